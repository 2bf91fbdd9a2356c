"""The SCsnvcna back end: SNVs from one set of cells on a copy-number tree from another."""

from scphylo_scsnvcna.entry import scsnvcna
from scphylo_tl.plugin import Backend, hookimpl


@hookimpl
def scphylo_backends() -> list[Backend]:
    """Offer `sp.tl.scsnvcna`."""
    return [Backend("scsnvcna", scsnvcna, reads="variants")]
