"""The probability that each cell carries each marker, from retained trees."""

import numpy as np

from scphylo.plugin import kernel, run_tasks
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.runtime.parallel import blocks
from scphylo_core.tree.recursions import preorder

# The cells times draws times nodes that one task covers.
_TASK_SIZE = 50_000_000


def marginals(parents: Ints, cell_nodes: Ints, n_jobs: int | None = None) -> Floats:
    """The share of the draws in which each cell carries each marker: cells by markers, as float32.

    `parents` is draws by nodes, and `cell_nodes` is draws by cells.
    """
    n_draws, n_nodes = parents.shape
    n_cells = cell_nodes.shape[1]
    position = np.empty((n_draws, n_nodes), np.int32)
    subtree_end = np.empty((n_draws, n_nodes), np.int32)
    for draw, parent in enumerate(parents):
        _, position[draw], subtree_end[draw] = preorder(parent)
    probabilities = np.empty((n_cells, n_nodes - 1), np.float32)

    def fill(rows: slice) -> None:
        nodes = np.ascontiguousarray(cell_nodes[:, rows].T, np.int32)
        _share_of_draws(position, subtree_end, nodes, probabilities[rows])

    run_tasks(fill, blocks(n_cells, n_draws * n_nodes, _TASK_SIZE), n_jobs=n_jobs)
    return probabilities


def closest_draw(parents: Ints, cell_nodes: Ints, probabilities: Floats) -> int:
    """The index of the draw with the least L1 distance to the marginals: the paper's trace search estimator."""
    draws = zip(parents.astype(np.int32), cell_nodes.astype(np.int32), strict=True)
    closeness = [_closeness(parent, cell_node, probabilities) for parent, cell_node in draws]
    return int(np.argmax(closeness))


@kernel
def _closeness(parent: Ints, cell_node: Ints, probabilities: Floats) -> float:
    """A constant less the tree's L1 distance to the marginals. A marker that a cell carries costs 1 - p, and not p."""
    total = 0.0
    for cell in range(len(cell_node)):
        node = cell_node[cell]
        while parent[node] >= 0:
            total += 2.0 * probabilities[cell, node] - 1.0
            node = parent[node]
    return total


@kernel
def _share_of_draws(position: Ints, subtree_end: Ints, nodes: Ints, probabilities: Floats) -> None:
    """Fill in `probabilities` (cells by markers) for the cells at `nodes` (cells by draws).

    In each draw, a node is below a marker if its `position` in preorder is within the marker's subtree.
    """
    n_cells, n_draws = nodes.shape
    n_markers = probabilities.shape[1]
    counts = np.empty(n_markers, np.int32)
    for cell in range(n_cells):
        for marker in range(n_markers):
            counts[marker] = 0
        for draw in range(n_draws):
            start = position[draw]
            stop = subtree_end[draw]
            cell_position = start[nodes[cell, draw]]
            for marker in range(n_markers):
                carries = (start[marker] <= cell_position) & (cell_position < stop[marker])
                counts[marker] += np.int32(carries)
        for marker in range(n_markers):
            probabilities[cell, marker] = counts[marker] / n_draws
