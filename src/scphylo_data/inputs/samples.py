"""The samples or time points that the cells come from."""

import numpy as np
from anndata import AnnData

from scphylo_core.numerics.arrays import Array
from scphylo_core.runtime.errors import MissingError, examples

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
    labels = adata.obs.get(column or "sample")
    if labels is None:
        return no_samples
    if column is None and labels.nunique() > adata.n_obs / _FEWEST_CELLS_PER_SAMPLE:
        return no_samples
    return labels.astype(str).where(labels.notna(), "").to_numpy(object)
