"""The back end that finds the fewest migrations of clones between sites."""

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo.plugin import Backend, Tree, hookimpl
from scphylo_seeding.entry import seeding


@hookimpl
def scphylo_backends() -> list[Backend]:
    """Offer `sp.tl.seeding`."""
    citation = "Migrations are counted as by MACHINA: El-Kebir, Satas and Raphael (2018), Nature Genetics 50, 718-726."
    return [Backend("seeding", seeding, reads="anndata", example=_example, citation=citation)]


def _example() -> tuple[AnnData, dict[str, Any]]:
    """A clone in the primary, whose descendant is in two metastases."""
    obs = pd.DataFrame({"site": np.repeat(["breast", "liver", "lung"], 5)}, index=[f"cell{i}" for i in range(15)])
    tree = Tree([-1, 0], obs.index, np.repeat([0, 1], [5, 10]), names=["A", "B"])
    return AnnData(obs=obs), {"site": "site", "primary": "breast", "tree": tree}
