"""The SiCloneFit back end: clones, their genotypes and their tree from noisy point mutations."""

from scphylo.plugin import Backend, hookimpl
from scphylo_siclonefit.entry import siclonefit


@hookimpl
def scphylo_backends() -> list[Backend]:
    """Offer `sp.tl.siclonefit`."""
    citation = "Zafar et al. (2019), Genome Research 29, 1847. doi:10.1101/gr.243121.118"
    return [Backend("siclonefit", siclonefit, reads="variants", citation=citation)]
