"""The back end that estimates the fitness of clones from a time series."""

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo.plugin import Backend, hookimpl
from scphylo_fitness.entry import fitness


@hookimpl
def scphylo_backends() -> list[Backend]:
    """Offer `sp.tl.fitness`."""
    citation = (
        "Fitness is by scphylo's own model, after the question of fitClone: Salehi et al. (2021), Nature 595, 585-590."
    )
    return [Backend("fitness", fitness, reads="anndata", example=_example, citation=citation)]


def _example() -> tuple[AnnData, dict[str, Any]]:
    """Three passages, in which the clone B overtakes A."""
    clones = np.repeat(list("ABABAB"), [18, 2, 10, 10, 3, 17])
    obs = pd.DataFrame({"clone": clones, "passage": np.repeat([1, 2, 3], 20)}, index=[f"cell{i}" for i in range(60)])
    return AnnData(obs=obs), {"time": "passage"}
