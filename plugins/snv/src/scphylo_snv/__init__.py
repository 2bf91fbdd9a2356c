"""The SNV back end: thin variant reads placed on a copy-number tree."""

from scphylo.plugin import Backend, hookimpl
from scphylo_snv.entry import place_snvs


@hookimpl
def scphylo_backends() -> list[Backend]:
    """Offer `sp.tl.place_snvs`."""
    citation = "Salehi, Dorri et al. (2023), Peer Community Journal 3, e63. doi:10.24072/pcjournal.292"
    return [Backend("place_snvs", place_snvs, reads="variants", citation=citation)]
