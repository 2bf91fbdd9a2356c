"""The MO back end: the order of mutations on a given tree."""

from scphylo.plugin import Backend, hookimpl
from scphylo_mo.entry import mo


@hookimpl
def scphylo_backends() -> list[Backend]:
    """Offer `sp.tl.mo`."""
    citation = "Gao, Gaither, Chifman and Kubatko (2020), bioRxiv. doi:10.1101/2020.05.06.081398"
    return [Backend("mo", mo, reads="variants", citation=citation)]
