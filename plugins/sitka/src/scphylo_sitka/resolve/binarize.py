"""A first binary tree: each polytomy is parted by clustering its children."""

import numpy as np
from scipy import sparse
from scipy.cluster.hierarchy import linkage
from scipy.spatial.distance import squareform

from scphylo.plugin import Tree
from scphylo_core.numerics.arrays import Floats, Ints

# A larger polytomy is first cut into runs of this many children, which bounds the matrix of distances.
_MOST_CLUSTERED = 1500


def binarize(tree: Tree, observed: Ints, weights: Floats) -> Ints:
    """The `parent` array of a binary tree that has all clades of `tree`, with cell i as node i."""
    tree, n_cells = tree.simplify(), tree.n_cells
    shown = (observed == 1) ^ ((observed == 1).mean(axis=0) > 0.5) & (observed >= 0)
    row, marker = np.divmod(np.flatnonzero(shown), max(1, shown.shape[1]))
    rows = sparse.csr_array((np.sqrt(weights, dtype=np.float32)[marker], (row, marker)), shown.shape)
    parent = np.full(2 * n_cells - 1, -1)
    next_id = n_cells
    # A subtree is its top node and one of its cells, which stands for it.
    subtrees: list[list[tuple[int, int]]] = [[] for _ in range(tree.n_nodes)]
    for cell, node in enumerate(tree.cell_nodes.tolist()):
        subtrees[node].append((cell, cell))
    for node in range(tree.n_nodes - 1, -1, -1):
        parts = subtrees[node]
        while len(parts) > 1:
            group = parts[:_MOST_CLUSTERED]
            parts = parts[_MOST_CLUSTERED:]
            for left, right in _joins(rows, [cell for _, cell in group]):
                parent[[group[left][0], group[right][0]]] = next_id
                group.append((next_id, group[left][1]))
                next_id += 1
            parts.append(group[-1])
        if node:
            subtrees[tree.parent[node]].append(parts[0])
    return parent


def _joins(rows: sparse.csr_array, cells: list[int]) -> list[list[int]]:
    if len(cells) == 2:
        return [[0, 1]]
    # What two cells share, rather than how they differ, says how long they were one lineage.
    own = rows[cells]
    shared = (own @ own.T).toarray().astype(float)
    return linkage(squareform(shared.max() - shared, checks=False), "average")[:, :2].astype(int).tolist()
