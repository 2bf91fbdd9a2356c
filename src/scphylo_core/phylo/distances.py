"""Distances between the rows of a matrix of whole numbers, some of them missing."""

from functools import partial

import numpy as np
from scipy.spatial.distance import cdist

from scphylo_core.numerics.arrays import Bools, Floats
from scphylo_core.runtime.parallel import ExecutorLike, blocks, stream_tasks


def pairwise_distances(
    rows: Floats, metric: str, n_jobs: int | None = None, executor: ExecutorLike | None = None
) -> Floats:
    """The square matrix of "euclidean" or "manhattan" distances.

    NaN is skipped, and the sum scaled up to all columns. Rows with no column in common get the mean distance.
    """
    rows = rows[:, ~np.isnan(rows[:-1]).all(axis=0)]
    known = ~np.isnan(rows)
    task = partial(_sums, np.nan_to_num(rows).astype(float), None if known.all() else known, metric)
    # Matrix products are much faster per entry than a loop over pairs.
    parts = blocks(len(rows), rows.size, 300_000_000 if metric == "manhattan" and known.all() else 8_000_000_000)
    sums = np.empty((len(rows), len(rows)))
    for part, block in stream_tasks(task, lambda part: part, parts, "distances", n_jobs=n_jobs, executor=executor):
        sums[part, part.start :] = block
        sums[part.start :, part] = block.T
    if (is_apart := np.isnan(sums)).any():
        sums[is_apart] = sums[~is_apart].mean()
    np.fill_diagonal(sums, 0)
    return np.sqrt(sums, out=sums) if metric == "euclidean" else sums


def _sums(values: Floats, known: Bools | None, metric: str, part: slice) -> Floats:
    """The summed differences between the rows `part` and all rows from there on; NaN without a shared column."""
    values = values[part.start :]
    n_rows = part.stop - part.start
    if known is None:
        return _squared(values, None, n_rows) if metric == "euclidean" else cdist(values[:n_rows], values, "cityblock")
    is_known = known[part.start :]
    weights = is_known.astype(float)
    if metric == "euclidean":
        sums = _squared(values, weights, n_rows)
    else:
        # |a - b| is the width of the thresholds that lie between a and b.
        levels = np.unique(values[is_known])
        sums = np.zeros((n_rows, len(values)))
        for level, width in zip(levels[1:], np.diff(levels), strict=True):
            sums += width * _squared((values >= level) * weights, weights, n_rows)
    shared = weights[:n_rows] @ weights.T
    return np.where(shared > 0, sums * (values.shape[1] / np.maximum(shared, 1)), np.nan)


def _squared(values: Floats, weights: Floats | None, n_rows: int) -> Floats:
    """Sums of squared differences over shared columns, by matrix products, which are exact for whole numbers."""
    sums = -2 * (values[:n_rows] @ values.T)
    if weights is None:
        own = np.einsum("ij,ij->i", values, values)
        return sums + own[:n_rows, None] + own
    squares = values**2
    return sums + squares[:n_rows] @ weights.T + weights[:n_rows] @ squares.T
