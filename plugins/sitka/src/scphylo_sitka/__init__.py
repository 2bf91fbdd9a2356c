"""The sitka back end: trees of cells from copy-number states."""

from scphylo_sitka.entry import sitka
from scphylo_tl.plugin import Backend, hookimpl


@hookimpl
def scphylo_backends() -> list[Backend]:
    """Offer `sp.tl.sitka`."""
    return [Backend("sitka", sitka)]
