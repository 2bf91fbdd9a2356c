"""The SiCloneFit back end: clones, their genotypes and their tree from noisy point mutations."""

from scphylo_siclonefit.entry import siclonefit
from scphylo_tl.plugin import Backend, hookimpl


@hookimpl
def scphylo_backends() -> list[Backend]:
    """Offer `sp.tl.siclonefit`."""
    citation = "Zafar et al. (2019), Genome Research 29, 1847. doi:10.1101/gr.243121.118"
    return [Backend("siclonefit", siclonefit, reads="variants", citation=citation)]
