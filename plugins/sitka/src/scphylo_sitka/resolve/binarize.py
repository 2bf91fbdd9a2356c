"""A first binary tree: each polytomy is parted by clustering its children."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.cluster.hierarchy import linkage
from scipy.spatial.distance import squareform

from scphylo.plugin import Tree
from scphylo_core.numerics.arrays import Bools, Floats, Ints

# A larger polytomy is first cut into runs of this many children, which bounds the matrix of distances.
_MOST_CLUSTERED = 1500


class _Subtree(NamedTuple):
    """A finished part of the binary tree: its `top` node, and the one `cell` that stands for it in the clustering."""

    top: int
    cell: int


def binarize(tree: Tree, calls: Ints, weights: Floats) -> Ints:
    """The `parent` array of a binary tree that has all clades of `tree`, with cell i as node i.

    `calls` is cells by markers, with -1 for missing, and `weights` has one value for each marker.
    """
    tree = tree.simplify()
    features = _weighted_features(calls, weights)
    parent = np.full(2 * tree.n_cells - 1, -1)
    next_node = tree.n_cells

    subtrees_at: list[list[_Subtree]] = [[] for _ in range(tree.n_nodes)]
    for cell, node in enumerate(tree.cell_nodes.tolist()):
        subtrees_at[node].append(_Subtree(top=cell, cell=cell))

    # A simplified tree has its root at 0, and parents before children.
    for node in range(tree.n_nodes - 1, -1, -1):
        subtrees = subtrees_at[node]
        while len(subtrees) > 1:
            group = subtrees[:_MOST_CLUSTERED]
            subtrees = subtrees[_MOST_CLUSTERED:]
            for left, right in _merges(features, [subtree.cell for subtree in group]):
                parent[group[left].top] = next_node
                parent[group[right].top] = next_node
                group.append(_Subtree(top=next_node, cell=group[left].cell))
                next_node += 1
            subtrees.append(group[-1])
        if node > 0:
            subtrees_at[tree.parent[node]].append(subtrees[0])
    return parent


def _weighted_features(calls: Ints, weights: Floats) -> sparse.csr_array:
    """Cells by markers, such that the product of two rows is the summed weight of the rarer calls that they share."""
    n_markers = calls.shape[1]
    cell, marker = np.divmod(np.flatnonzero(_has_rarer_call(calls)), max(1, n_markers))
    values = np.sqrt(weights, dtype=np.float32)[marker]
    return sparse.csr_array((values, (cell, marker)), calls.shape)


def _has_rarer_call(calls: Ints) -> Bools:
    """Cells by markers: whether the call is 1, or, for a marker that most cells have, whether it is 0."""
    is_common = (calls == 1).mean(axis=0) > 0.5
    rarer_call = np.where(is_common, 0, 1).astype(calls.dtype)
    return calls == rarer_call


def _merges(features: sparse.csr_array, cells: list[int]) -> list[list[int]]:
    """The pairs that average linkage joins, in order. As in SciPy, each new cluster is numbered after all others."""
    if len(cells) == 2:
        return [[0, 1]]
    # What two cells share, rather than how they differ, says how long they were one lineage.
    rows = features[cells]
    shared = (rows @ rows.T).toarray().astype(float)
    distances = squareform(shared.max() - shared, checks=False)
    return linkage(distances, "average")[:, :2].astype(int).tolist()
