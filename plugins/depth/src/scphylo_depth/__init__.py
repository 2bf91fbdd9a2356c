"""The back end that calls copy numbers from read depth alone."""

from scphylo_depth.entry import call_cn
from scphylo_tl.plugin import Backend, hookimpl


@hookimpl
def scphylo_backends() -> list[Backend]:
    """Offer `sp.tl.call_cn`."""
    return [Backend("call_cn", call_cn, reads="counts")]
