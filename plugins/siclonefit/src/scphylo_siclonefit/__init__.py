"""The SiCloneFit back end: clones, their genotypes and their tree from noisy point mutations."""

from scphylo_siclonefit.entry import siclonefit
from scphylo_tl.plugin import Backend, hookimpl


@hookimpl
def scphylo_backends() -> list[Backend]:
    """Offer `sp.tl.siclonefit`."""
    return [Backend("siclonefit", siclonefit, reads="variants")]
