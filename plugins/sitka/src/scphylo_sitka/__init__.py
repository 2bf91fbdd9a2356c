"""The sitka back end: trees of cells from copy-number states."""

from scphylo.plugin import Backend, hookimpl
from scphylo_sitka.entry import sitka


@hookimpl
def scphylo_backends() -> list[Backend]:
    """Offer `sp.tl.sitka`."""
    citation = "Salehi, Dorri et al. (2023), Peer Community Journal 3, e63. doi:10.24072/pcjournal.292"
    return [Backend("sitka", sitka, citation=citation)]
