"""Counting the cells of each clone, without the doublets, and without mixing up the clones of different fits."""

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.numerics.arrays import Bools, Ints
from scphylo_core.runtime.errors import warn
from scphylo_data.inputs.samples import in_order
from scphylo_data.storage.checks import check_adata, obs_column
from scphylo_data.storage.palette import NORMAL
from scphylo_methods.clones.keys import labels_column


def likely_doublets(adata: AnnData, column: str | None) -> Bools:
    """Whether each cell is probably two, by the result whose clones are in `column`. All False if that does not say."""
    key = str(column).removesuffix("_clone")
    doublet_column = str(column).removesuffix("clone") + "doublet"
    if key not in adata.uns or doublet_column not in adata.obs:
        return np.zeros(adata.n_obs, bool)
    return (adata.obs[doublet_column] > 0.5).to_numpy()


def find_clones(adata: AnnData, clones: str | None = None) -> pd.Series:
    """Return each cell's clone, as categories. It is missing for a cell without one, and for a likely doublet.

    Each fit names its clones from A on. So if `anndata.concat` has joined several, a warning says so, and the clones
    are renamed as in `A (patient 1)`.

    Parameters
    ----------
    adata
        The cells.
    clones
        A column of `obs`, or the key of a result; by default `"clone"`, or else the only inferred clones.
    """
    check_adata(adata)
    column = labels_column(adata, clones)
    labels = obs_column(adata, column).astype("category")
    labels = labels.mask(likely_doublets(adata, column))

    fit_of_cell = _fit_of_cells(adata, column)
    if fit_of_cell.max() > 0:
        labels = _named_by_fit(labels, _fit_names(adata.obs, fit_of_cell))
        warn(
            f"The clones in `obs[{column!r}]` come from {fit_of_cell.max() + 1} separate fits, so one name stands for "
            f"unrelated clones. They are kept apart here, as in {labels.cat.categories[0]!r}. To compare samples of "
            "one patient, join them before you fit the tree."
        )
    return labels.cat.remove_unused_categories()


def count_clones(adata: AnnData, by: str, key: str | None) -> pd.DataFrame:
    """The number of cells, with a row for each group of the column `by` and a column for each clone of `key`."""
    clones = find_clones(adata, key)
    groups = obs_column(adata, by)
    counts = pd.crosstab(groups, clones)
    counts = counts.loc[counts.sum(axis=1) > 0, counts.sum() > 0]
    return counts.loc[[group for group in in_order(groups).cat.categories if group in counts.index]]


def _fit_of_cells(adata: AnnData, column: str) -> Ints:
    """The number of the fit that gave each cell its clone, by the marks that results leave on their cells; or -1."""
    for key in (column, column.removesuffix("_clone")):
        if f"{key}_stamp" in adata.obsm:
            return pd.factorize(np.asarray(adata.obsm[f"{key}_stamp"])[:, 0])[0]
        if f"{key}_node" in adata.obs:
            nodes = adata.obs[f"{key}_node"].astype("category")
            return pd.factorize(nodes.map(lambda node: str(node).partition(":")[0], na_action="ignore"))[0]
    return np.zeros(adata.n_obs, int)


def _fit_names(obs: pd.DataFrame, fit_of_cell: Ints) -> pd.Series:
    """A name for each cell's fit: its value in a column that parts the fits exactly, or else a number."""
    n_fits = len(np.unique(fit_of_cell))
    for _, values in obs.items():
        if values.nunique(dropna=False) == n_fits and (values.groupby(fit_of_cell).nunique() == 1).all():
            return values.astype(str)
    return "fit " + pd.Series(fit_of_cell + 1, obs.index).astype(str)


def _named_by_fit(labels: pd.Series, fits: pd.Series) -> pd.Series:
    """The labels with the name of their fit after them, in the order of the fits. Normal cells are alike in all."""
    names = labels.astype(str)
    names = names.where(names == NORMAL, names + " (" + fits + ")").where(labels.notna())
    order = np.lexsort((labels.cat.codes, pd.factorize(fits)[0]))
    categories = names.iloc[order].dropna().unique()
    return names.astype(pd.CategoricalDtype(list(categories))).rename(labels.name)
