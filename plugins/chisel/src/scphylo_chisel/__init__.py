"""The CHISEL back end: haplotype-specific copy numbers from read counts."""

from scphylo_chisel.entry import chisel
from scphylo_tl.plugin import Backend, hookimpl


@hookimpl
def scphylo_backends() -> list[Backend]:
    """Offer `sp.tl.chisel`."""
    return [Backend("chisel", chisel, reads="counts")]
