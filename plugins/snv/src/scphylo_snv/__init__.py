"""The SNV back end: thin variant reads placed on a copy-number tree."""

from typing import Any

from anndata import AnnData

from scphylo_data import datasets
from scphylo_snv.entry import place_snvs
from scphylo_tl.plugin import Backend, hookimpl


@hookimpl
def scphylo_backends() -> list[Backend]:
    """Offer `sp.tl.place_snvs`."""
    return [Backend("place_snvs", place_snvs, reads="variants", example=_example)]


def _example() -> tuple[AnnData, dict[str, Any]]:
    snvs, cn = datasets.paired(60, n_snvs=20)
    return snvs, {"cn": cn}
