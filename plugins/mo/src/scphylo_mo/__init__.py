"""The MO back end: the order of mutations on a given tree."""

from scphylo_mo.entry import mo
from scphylo_tl.plugin import Backend, hookimpl


@hookimpl
def scphylo_backends() -> list[Backend]:
    """Offer `sp.tl.mo`."""
    return [Backend("mo", mo, reads="variants")]
