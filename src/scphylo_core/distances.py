"""Distances between the rows of a matrix of whole numbers, some of them missing."""

import numpy as np
from scipy.spatial.distance import pdist, squareform

from scphylo_core.arrays import Floats


def pairwise_distances(rows: Floats, metric: str) -> Floats:
    """The square matrix of "euclidean" or "manhattan" distances.

    NaN is skipped, and the sum scaled up to all columns. Rows with no column in common get the mean distance.
    """
    rows = rows[:, ~np.isnan(rows[:-1]).all(axis=0)]
    known = ~np.isnan(rows)
    values = np.nan_to_num(rows).astype(float)
    if metric == "manhattan" and known.all():
        return squareform(pdist(values, "cityblock"))
    if metric == "euclidean":
        sums = _squared(values, known)
    else:
        # |a - b| is the width of the thresholds that lie between a and b.
        levels, sums = np.unique(values[known]), np.zeros((len(rows), len(rows)))
        for level, width in zip(levels[1:], np.diff(levels), strict=True):
            sums += width * _squared(((values >= level) & known).astype(float), known)
    if not known.all():
        shared = known.astype(np.float32) @ known.astype(np.float32).T
        sums *= rows.shape[1] / np.maximum(shared, 1, dtype=float)
        sums[shared == 0] = sums[shared > 0].mean()
    np.fill_diagonal(sums, 0)
    return np.sqrt(sums, out=sums) if metric == "euclidean" else sums


def _squared(values: Floats, known: np.ndarray) -> Floats:
    """Sums of squared differences over shared columns, by matrix products, which are exact for whole numbers."""
    sums = values @ values.T
    sums *= -2
    own = (values**2).sum(axis=1)[:, None] if known.all() else values**2 @ known.T.astype(float)
    sums += own
    sums += own.T
    return sums
