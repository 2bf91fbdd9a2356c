"""Reading SciPy's linkage matrix as a tree.

The matrix for n cells has n - 1 rows. The clusters 0 to n - 1 are the cells, and row i merges two earlier clusters
into the cluster n + i.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.runtime.errors import InputError
from scphylo_core.tree.recursions import preorder

_CURE = "Pass the result of `scipy.cluster.hierarchy.linkage` as it is."


class _Merges(NamedTuple):
    """The two clusters that each row of a linkage matrix merges, shape (n - 1, 2), and at what height, (n - 1,)."""

    pairs: Ints
    heights: Floats


def linkage_fields(merges: ArrayLike, cell_names: Iterable[str]) -> dict[str, Any]:
    """Return the arguments of `Tree` for a linkage matrix, with the nodes in preorder."""
    pairs, merge_heights = _checked_merges(merges)
    names = list(cell_names)
    n_cells = len(pairs) + 1
    if len(names) != n_cells:
        raise InputError(
            f"`merges` joins {n_cells} cells, but `cell_names` has {len(names)} names. "
            "Give one name for each row of the data that were clustered, in the same order."
        )

    # A first numbering runs through the merges backwards. It keeps the two clusters of a merge in their order.
    root_cluster = 2 * n_cells - 2
    clusters = np.append(root_cluster, pairs[::-1].ravel())
    parent_clusters = np.repeat(np.arange(root_cluster, n_cells - 1, -1), 2)
    position_of_cluster = np.argsort(clusters)
    parent = np.append(-1, position_of_cluster[parent_clusters])

    # Newick text lists the nodes in preorder.
    traversal = preorder(parent)
    clusters = clusters[traversal.order]
    parent = np.append(-1, traversal.first[parent[traversal.order[1:]]])

    heights = np.append(np.zeros(n_cells), merge_heights)[clusters]
    lengths = np.maximum(heights[parent] - heights, 0)
    lengths[0] = np.nan
    leaves = np.flatnonzero(clusters < n_cells)
    cells = [names[cluster] for cluster in clusters[leaves]]
    return {"parent": parent, "cells": cells, "cell_nodes": leaves, "lengths": lengths}


def _checked_merges(merges: ArrayLike) -> _Merges:
    """Return the columns of a linkage matrix, or raise an error that says why it describes no tree."""
    try:
        matrix = np.asarray(merges, float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"`merges` must be a matrix of numbers, but this {type(merges).__name__} is not. {_CURE}"
        ) from error
    if matrix.ndim != 2 or matrix.shape[1] != 4 or len(matrix) == 0:
        raise InputError(
            f"`merges` must have four columns and one or more rows, but has the shape {matrix.shape}. {_CURE}"
        )
    pairs = matrix[:, :2]
    heights = matrix[:, 2]

    n_cells = len(matrix) + 1
    n_clusters_before = n_cells + np.arange(len(matrix))
    is_cluster = (pairs == np.round(pairs)) & (pairs >= 0) & (pairs < n_clusters_before[:, None])
    if not is_cluster.all():
        row, side = np.argwhere(~is_cluster)[0]
        raise InputError(
            f"Row {row} of `merges` names the cluster {pairs[row, side]:g}, but only the clusters 0 to "
            f"{n_clusters_before[row] - 1} exist by then. {_CURE}"
        )

    pairs = pairs.astype(np.int64)
    times_merged = np.bincount(pairs.ravel())
    if times_merged.max() > 1:
        raise InputError(f"`merges` uses the cluster {times_merged.argmax()} more than once. {_CURE}")

    is_height = np.isfinite(heights) & (heights >= 0)
    if not is_height.all():
        row = is_height.argmin()
        raise InputError(
            f"Row {row} of `merges` has the height {heights[row]:g}, but heights must be finite and not negative. "
            "Check the distances that were clustered."
        )
    return _Merges(pairs, heights)
