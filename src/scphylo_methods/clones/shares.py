"""Counting the cells of each clone, without the doublets."""

import re

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.numerics.arrays import Bools
from scphylo_data.storage.checks import obs_column
from scphylo_methods.clones.keys import labels_column


def likely_doublets(adata: AnnData, column: str | None) -> Bools:
    """Which cells are probably two, by the result whose clones are in `column`."""
    name = f"{column}".removesuffix("clone") + "doublet"
    is_ours = f"{column}".removesuffix("_clone") in adata.uns and name in adata.obs
    return (adata.obs[name] > 0.5).to_numpy() if is_ours else np.zeros(adata.n_obs, bool)


def count_clones(adata: AnnData, by: str, key: str | None) -> pd.DataFrame:
    """The groups of the column `by`, in their natural order, by the clones of `key`."""
    column = labels_column(adata, key)
    is_single = ~likely_doublets(adata, column)
    groups = obs_column(adata, by)
    counts = pd.crosstab(groups[is_single], obs_column(adata, column)[is_single])
    counts = counts.loc[counts.sum(axis=1) > 0, counts.sum() > 0]
    if groups.dtype.kind in "iuf" or getattr(groups.dtype, "ordered", False):
        return counts
    return counts.loc[sorted(counts.index, key=lambda label: re.sub(r"\d+", lambda n: n[0].zfill(20), str(label)))]
