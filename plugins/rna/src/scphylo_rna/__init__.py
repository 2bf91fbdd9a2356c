"""The back end that gives RNA cells to the clones of DNA."""

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo.plugin import Backend, hookimpl
from scphylo_rna.entry import assign_rna


@hookimpl
def scphylo_backends() -> list[Backend]:
    """Offer `sp.tl.assign_rna`."""
    citation = "The model of RNA follows clonealign: Campbell et al. (2019), Genome Biology 20, 54."
    return [Backend("assign_rna", assign_rna, reads="anndata", key="clone", example=_example, citation=citation)]


def _example() -> tuple[AnnData, dict[str, Any]]:
    """Two clones, of which one has gained a chromosome and lost another, and RNA cells whose counts follow that."""
    var = pd.DataFrame(
        index=[f"{chromosome}:{start + 1}-{start + 100}" for chromosome in range(1, 21) for start in (0, 100)]
    )
    states = np.full((40, len(var)), 2)
    states[20:, :2] = 4
    states[20:, 12:14] = 1
    obs = pd.DataFrame({"clone": np.repeat(["A", "B"], 20)}, index=[f"cell{i}" for i in range(40)])
    counts = np.random.default_rng(0).poisson(20 * states)
    return AnnData(counts, obs=obs[[]], var=var), {"adata": AnnData(states, obs=obs, var=var)}
