"""The back end that calls copy numbers from read depth alone."""

from scphylo.plugin import Backend, hookimpl
from scphylo_depth.entry import call_cn


@hookimpl
def scphylo_backends() -> list[Backend]:
    """Offer `sp.tl.call_cn`."""
    return [Backend("call_cn", call_cn, reads="counts")]
