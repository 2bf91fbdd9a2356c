"""Counting the cells of each clone, without the doublets."""

import re

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.numerics.arrays import Bools
from scphylo_data.storage.checks import obs_column
from scphylo_methods.clones.keys import labels_column


def likely_doublets(adata: AnnData, column: str | None) -> Bools:
    """Whether each cell is probably two, by the result whose clones are in `column`. All False if that does not say."""
    key = str(column).removesuffix("_clone")
    doublet_column = str(column).removesuffix("clone") + "doublet"
    if key not in adata.uns or doublet_column not in adata.obs:
        return np.zeros(adata.n_obs, bool)
    return (adata.obs[doublet_column] > 0.5).to_numpy()


def count_clones(adata: AnnData, by: str, key: str | None) -> pd.DataFrame:
    """The number of cells, with a row for each group of the column `by` and a column for each clone of `key`."""
    column = labels_column(adata, key)
    is_single = ~likely_doublets(adata, column)
    groups = obs_column(adata, by)
    counts = pd.crosstab(groups[is_single], obs_column(adata, column)[is_single])
    counts = counts.loc[counts.sum(axis=1) > 0, counts.sum() > 0]
    has_own_order = groups.dtype.kind in "iuf" or getattr(groups.dtype, "ordered", False)
    if has_own_order:
        return counts
    return counts.loc[sorted(counts.index, key=_natural_order)]


def _natural_order(label: object) -> str:
    """A sorting key that pads the numbers in a label with zeros, so that X2 comes before X10."""
    return re.sub(r"\d+", lambda number: number.group().zfill(20), str(label))
