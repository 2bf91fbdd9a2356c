"""The sitka back end: trees of cells from copy-number states."""

from collections.abc import Mapping
from typing import Any

from scphylo.plugin import Backend, hookimpl
from scphylo_sitka.entry import sitka

_PAPER = "Salehi, Dorri et al. (2023), Peer Community Journal 3, e63. doi:10.24072/pcjournal.292"
# The stored parameters do not say what the input was, so each text has to hold for every input.
_CITATIONS = {
    "paper": _PAPER,
    "clone": (
        "The tree comes from scphylo's own extension of sitka, which also refines the tree if its markers are made "
        f"from copy numbers. It is built on the sampler of {_PAPER}"
    ),
    "cell": (
        "The tree comes from scphylo's own search for a binary tree. For copy numbers or markers, that search is "
        f"built on the sampler of {_PAPER}"
    ),
}


def citation(params: Mapping[str, Any]) -> str:
    """The text that credits a result with these stored parameters. Only `preset="paper"` is the published method."""
    return _CITATIONS[params.get("preset", "clone")]


@hookimpl
def scphylo_backends() -> list[Backend]:
    """Offer `sp.tl.sitka`."""
    return [Backend("sitka", sitka, citation=citation)]
