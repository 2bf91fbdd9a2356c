"""Distances between the rows of a matrix of whole numbers, some of them missing."""

from functools import partial

import numpy as np
from scipy.spatial.distance import cdist

from scphylo_core.numerics.arrays import Bools, Floats
from scphylo_core.runtime.parallel import ExecutorLike, blocks, stream_tasks

# The differences that one block of work computes. Matrix products are much faster than a loop over pairs of rows.
_BLOCK_BY_LOOP = 300_000_000
_BLOCK_BY_PRODUCTS = 8_000_000_000


def pairwise_distances(
    rows: Floats, metric: str, n_jobs: int | None = None, executor: ExecutorLike | None = None
) -> Floats:
    """Return the distances between all rows, shape (n_rows, n_rows).

    A pair is compared on the columns that both rows have, and the sum is scaled up to all columns. A pair with no
    column in common gets the mean of the other sums.

    Parameters
    ----------
    rows
        Whole numbers as floats, with NaN where missing, shape (n_rows, n_columns). The last row is taken for an
        outgroup, so a column that only it has is left out.
    metric
        `"euclidean"` or `"manhattan"`.
    n_jobs, executor
        Where to run.
    """
    is_empty_column = np.isnan(rows[:-1]).all(axis=0)
    rows = rows[:, ~is_empty_column]
    is_known = ~np.isnan(rows)
    is_complete = is_known.all()
    task = partial(_summed_differences, np.nan_to_num(rows).astype(float), None if is_complete else is_known, metric)
    uses_loop = metric == "manhattan" and is_complete
    parts = blocks(len(rows), rows.size, _BLOCK_BY_LOOP if uses_loop else _BLOCK_BY_PRODUCTS)

    # Each block is a band of the upper triangle, and is mirrored into the lower one.
    sums = np.empty((len(rows), len(rows)))
    for part, block in stream_tasks(task, lambda part: part, parts, "distances", n_jobs=n_jobs, executor=executor):
        sums[part, part.start :] = block
        sums[part.start :, part] = block.T

    shares_no_column = np.isnan(sums)
    if shares_no_column.any():
        sums[shares_no_column] = sums[~shares_no_column].mean()
    np.fill_diagonal(sums, 0)
    if metric == "euclidean":
        np.sqrt(sums, out=sums)
    return sums


def _summed_differences(values: Floats, is_known: Bools | None, metric: str, part: slice) -> Floats:
    """Return the sums of squared or absolute differences between the rows `part` and all rows from its start on.

    The shape is (n_part_rows, n_later_rows), with NaN for a pair that shares no column. `values` is 0 where a value is
    missing, and `is_known` is None if none is.
    """
    values = values[part.start :]
    n_part_rows = part.stop - part.start
    if is_known is None:
        if metric == "euclidean":
            return _squared_differences(values, None, n_part_rows)
        return cdist(values[:n_part_rows], values, "cityblock")

    is_known = is_known[part.start :]
    weights = is_known.astype(float)
    if metric == "euclidean":
        sums = _squared_differences(values, weights, n_part_rows)
    else:
        sums = _absolute_differences(values, weights, n_part_rows, levels=np.unique(values[is_known]))

    n_columns = values.shape[1]
    n_shared = weights[:n_part_rows] @ weights.T
    sums *= n_columns / np.maximum(n_shared, 1)
    sums[n_shared == 0] = np.nan
    return sums


def _squared_differences(values: Floats, weights: Floats | None, n_part_rows: int) -> Floats:
    """Return the sums of squared differences between the first `n_part_rows` rows and all, shape (n_part_rows, n_rows).

    `weights` is 1 where a value is known and 0 elsewhere, or None if all are known. Expanding (a - b)^2 turns the sums
    into matrix products, which are exact for whole numbers.
    """
    cross_terms = -2 * (values[:n_part_rows] @ values.T)
    if weights is None:
        squared_norms = np.einsum("ij,ij->i", values, values)
        return cross_terms + squared_norms[:n_part_rows, None] + squared_norms
    squares = values**2
    return cross_terms + squares[:n_part_rows] @ weights.T + weights[:n_part_rows] @ squares.T


def _absolute_differences(values: Floats, weights: Floats, n_part_rows: int, levels: Floats) -> Floats:
    """Return the sums of absolute differences between the first `n_part_rows` rows and all, over their shared columns.

    `levels` holds the distinct known values in order. An absolute difference is the sum of the steps between levels
    that one value has climbed and the other has not, and for such 0/1 values it equals the squared difference.
    """
    sums = np.zeros((n_part_rows, len(values)))
    for level, step in zip(levels[1:], np.diff(levels), strict=True):
        sums += step * _squared_differences((values >= level) * weights, weights, n_part_rows)
    return sums
