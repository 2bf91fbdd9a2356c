"""The probability that each cell carries each marker, from retained trees."""

import numpy as np

from scphylo.plugin import kernel, run_tasks
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.runtime.parallel import blocks
from scphylo_core.tree.recursions import preorder


def marginals(parents: Ints, cell_nodes: Ints, n_jobs: int | None = None) -> Floats:
    """Cells by markers, as float32, from `parents` (draws by nodes) and `cell_nodes` (draws by cells)."""
    n_draws, n_nodes = parents.shape
    first, last = np.stack([preorder(parent)[1:] for parent in parents], axis=1)
    shares = np.empty((cell_nodes.shape[1], n_nodes - 1), np.float32)

    def fill(rows: slice) -> None:
        _share_under(first, last, np.ascontiguousarray(cell_nodes[:, rows].T, np.int32), shares[rows])

    run_tasks(fill, blocks(len(shares), n_draws * n_nodes, 50_000_000), n_jobs=n_jobs)
    return shares


def closest_draw(parents: Ints, cell_nodes: Ints, shares: Floats) -> int:
    """The draw with the least L1 distance to the marginals: the paper's trace search estimator."""
    draws = zip(parents.astype(np.int32), cell_nodes.astype(np.int32), strict=True)
    return int(np.argmax([_closeness(parent, cell_node, shares) for parent, cell_node in draws]))


@kernel
def _closeness(parent: Ints, cell_node: Ints, shares: Floats) -> float:
    total = 0.0
    for cell in range(len(cell_node)):
        node = cell_node[cell]
        while parent[node] >= 0:
            total += 2.0 * shares[cell, node] - 1.0
            node = parent[node]
    return total


@kernel
def _share_under(first: Ints, last: Ints, nodes: Ints, shares: Floats) -> None:
    n_cells, n_draws = nodes.shape
    counts = np.empty(shares.shape[1], np.int32)
    for cell in range(n_cells):
        for marker in range(len(counts)):
            counts[marker] = 0
        for draw in range(n_draws):
            opens = first[draw]
            closes = last[draw]
            position = opens[nodes[cell, draw]]
            for marker in range(len(counts)):
                counts[marker] += np.int32((opens[marker] <= position) & (position < closes[marker]))
        for marker in range(len(counts)):
            shares[cell, marker] = counts[marker] / n_draws
