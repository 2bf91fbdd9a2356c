"""The CHISEL back end: haplotype-specific copy numbers from read counts."""

from scphylo.plugin import Backend, hookimpl
from scphylo_chisel.entry import chisel


@hookimpl
def scphylo_backends() -> list[Backend]:
    """Offer `sp.tl.chisel`."""
    citation = "Zaccaria and Raphael (2021), Nature Biotechnology 39, 207. doi:10.1038/s41587-020-0661-6"
    return [Backend("chisel", chisel, reads="counts", citation=citation)]
