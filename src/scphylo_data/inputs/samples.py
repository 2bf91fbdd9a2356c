"""The libraries, samples or time points that the cells come from, and their order."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.numerics.arrays import Array
from scphylo_core.runtime.errors import MissingError, examples, warn
from scphylo_data.genome import find_column

# The columns of `obs` for the file or chip that a cell was sequenced in, and for the piece of tissue that it is from.
LIBRARY = "library"
SAMPLE = "sample"
# DLP+ names a cell by its sample, its library, and its row and column on the chip. R writes dots for the hyphens.
_DLP_NAME = r"[-.]([^-.]+)[-.]R\d+[-.]C\d+$"
# With fewer cells than this for each value, the column `sample` names cells or wells rather than samples.
_FEWEST_CELLS_PER_SAMPLE = 10


def sample_of_cells(adata: AnnData, column: str | None = None) -> Array:
    """Return the name of each cell's sample, shape (n_cells,). It is empty for a cell without one.

    Parameters
    ----------
    adata
        The cells.
    column
        The column of `obs` with the samples. By default that is `"sample"`, unless it has more than one value for
        every ten cells, in which case no cell has a sample.
    """
    if column is not None and column not in adata.obs:
        raise MissingError(f"`obs` has no column {column!r} for `samples`. It has: {examples(adata.obs.columns, 20)}.")
    no_samples = np.full(adata.n_obs, "", object)
    labels = adata.obs.get(column or SAMPLE)
    if labels is None:
        return no_samples
    if column is None and labels.nunique() > adata.n_obs / _FEWEST_CELLS_PER_SAMPLE:
        return no_samples
    return labels.astype(str).where(labels.notna(), "").to_numpy(object)


def library_of_cells(adata: AnnData) -> pd.Series | None:
    """Each cell's library, from `obs` or else from names like those of DLP+; None if it is not known."""
    column = find_column(adata.obs, (LIBRARY, "library_id"))
    if column is None and re.search(_DLP_NAME, adata.obs_names[0]):
        column = adata.obs_names.to_series().str.extract(_DLP_NAME, expand=False)
    return column


def in_order(values: pd.Series) -> pd.Series:
    """The values as ordered categories, without unused ones.

    Numbers, dates and ordered categories keep their order. Other labels are sorted with their numbers as numbers, so
    that X2 comes before X10.
    """
    labels = values.astype("category").cat.remove_unused_categories()
    if labels.cat.ordered or labels.cat.categories.dtype.kind in "iufmM":
        return labels.cat.as_ordered()
    return labels.cat.reorder_categories(sorted(labels.cat.categories, key=_natural_order), ordered=True)


def _natural_order(label: object) -> str:
    """A sorting key that pads the numbers in a label with zeros."""
    return re.sub(r"\d+", lambda number: number.group().zfill(20), str(label))


def in_order_of_rows(values: pd.Series) -> pd.Series:
    """The labels of a sheet's column as ordered categories, in the order in which they appear, unless they have one."""
    if getattr(values.dtype, "ordered", False):
        return values
    labels = values.astype(object).map(str, na_action="ignore")
    return labels.astype(pd.CategoricalDtype(list(labels.dropna().unique()), ordered=True))


def with_sheet_columns(
    obs: pd.DataFrame, columns: pd.DataFrame, suffix: str, sample_columns: Sequence[str] = (SAMPLE,)
) -> pd.DataFrame:
    """`obs` with these columns. One that would change values which are there gets the `suffix`, with a warning.

    The first of the `sample_columns`, in any case, is also stored as `sample`. That replaces the libraries if they
    stood in for samples.
    """
    # A DataFrame's columns may be numbered, but h5ad needs names.
    columns = columns.rename(columns=str)
    are_samples_unknown = SAMPLE not in obs or (LIBRARY in obs and _are_same(obs[SAMPLE], obs[LIBRARY]))
    samples = find_column(columns, sample_columns)
    if samples is not None and are_samples_unknown:
        obs = obs.assign(**{SAMPLE: samples})

    renamed = {name: name + suffix for name in columns if name in obs and not _are_same(columns[name], obs[name])}
    if renamed:
        warn(f"`obs` has other values under {examples(renamed)}, so the new columns end in {suffix!r}.")
    # Equal values replace those that are there only for the sake of their order.
    repeats = [name for name in columns if name in obs and name not in renamed]
    needless = [name for name in repeats if not getattr(columns[name].dtype, "ordered", False)]
    return obs.assign(**columns.drop(columns=needless).rename(columns=renamed))


def _are_same(first: pd.Series, second: pd.Series) -> bool:
    return first.astype(str).equals(second.astype(str))
