"""Resampling the node of each cell: an exact Gibbs move, as cells are independent given the marker tree.

A cell's log weight at a node is the sum of its log-likelihood ratios over the markers from the root to that node.
Cells go down the tree a *tile* at a time, so that these sums vectorise. For the same reason the tables of nodes by
cells are flat: the value of a cell at the node in preorder position p is at `p * _TILE + cell`.
"""

import numpy as np

from scphylo.plugin import kernel, uniform
from scphylo_core.numerics.arrays import Array, Floats, Ints
from scphylo_core.numerics.jit import inlined
from scphylo_core.numerics.logspace import NEGLIGIBLE, quick_exp
from scphylo_core.tree.recursions import traverse
from scphylo_sitka.model.sparse_markers import ONE, ZERO, SparseMarkers

# The cells in a tile.
_TILE = 32
# A node whose log weight lies this far from a cell's best is never drawn.
_NEGLIGIBLE_GAP = np.float32(-NEGLIGIBLE)


@kernel
def move_cells(observed: SparseMarkers, parent: Ints, cell_node: Ints, log_ratio: Floats, stream: Array) -> None:
    """Draw `cell_node` afresh, given the marker tree `parent`. `log_ratio` is from :func:`log_ratios`."""
    entries = observed.entries
    cell_start = observed.cell_start
    n_nodes = len(parent)
    order = np.empty(n_nodes, np.int32)
    position = np.empty(n_nodes, np.int32)
    subtree_end = np.empty(n_nodes, np.int32)
    traverse(parent, order, position, subtree_end)

    # Every cell gets the ratio of a call of 0 at every marker, and a correction for each of its entries.
    parent_position = np.empty(n_nodes, np.int32)
    if_zero = np.empty(n_nodes, np.float32)
    correction = np.empty(2 * n_nodes, np.float32)
    for marker in range(n_nodes - 1):
        parent_position[position[marker]] = position[parent[marker]]
        if_zero[position[marker]] = log_ratio[ZERO, marker]
        correction[2 * marker] = log_ratio[ONE, marker] - log_ratio[ZERO, marker]
        correction[2 * marker + 1] = -log_ratio[ZERO, marker]

    log_weight = np.zeros(n_nodes * _TILE, np.float32)
    highest = np.empty(_TILE, np.float32)
    cumulative = np.zeros((n_nodes + 1) * _TILE, np.float32)
    candidates = np.empty(n_nodes, np.int32)
    for tile_start in range(0, len(cell_node), _TILE):
        n_cells = min(_TILE, len(cell_node) - tile_start)
        for cell in range(n_cells):
            for i in range(cell_start[tile_start + cell], cell_start[tile_start + cell + 1]):
                marker = entries[i] >> 1
                log_weight[position[marker] * _TILE + cell] = correction[entries[i]]
        _sum_along_paths(log_weight, parent_position, if_zero, highest)
        n_candidates = _accumulate_weights(log_weight, highest, cumulative, candidates)

        for cell in range(n_cells):
            total = cumulative[n_candidates * _TILE + cell]
            drawn = _first_to_reach(uniform(stream) * total, cumulative, n_candidates, cell)
            cell_node[tile_start + cell] = order[candidates[drawn]]


@kernel
def _sum_along_paths(log_weight: Floats, parent_position: Ints, if_zero: Floats, highest: Floats) -> None:
    """Turn the corrections in `log_weight` into log weights, and leave each cell's highest one in `highest`."""
    for cell in range(len(highest)):
        highest[cell] = 0
    for node in range(1, len(parent_position)):
        # With unsigned indices numba needs no test for negative ones, which would keep the loop from vectorising.
        row = np.uint64(node * _TILE)
        parent_row = np.uint64(parent_position[node] * _TILE)
        node_if_zero = if_zero[node]
        for cell in range(np.uint64(len(highest))):
            total = log_weight[row + cell] + log_weight[parent_row + cell] + node_if_zero
            log_weight[row + cell] = total
            highest[cell] = total if total > highest[cell] else highest[cell]


@kernel
def _accumulate_weights(log_weight: Floats, highest: Floats, cumulative: Floats, candidates: Ints) -> int:
    """List the `candidates`, which are the nodes that some cell of the tile could draw, and return their number.

    Row k of `cumulative` receives each cell's summed weight of the first k candidates. `log_weight` is set back to 0.
    """
    n_candidates = 0
    width = np.uint64(len(highest))
    for node in range(len(candidates)):
        row = np.uint64(node * _TILE)
        # A loop that stopped at the first such cell would not vectorise.
        is_candidate = np.int32(0)
        for cell in range(width):
            is_near_best = np.int32(log_weight[row + cell] - highest[cell] > _NEGLIGIBLE_GAP)
            is_candidate = np.int32(is_candidate | is_near_best)
        if not is_candidate:
            continue

        previous_row = np.uint64(n_candidates * _TILE)
        candidates[n_candidates] = node
        n_candidates += 1
        for cell in range(width):
            gap = log_weight[row + cell] - highest[cell]
            weight = quick_exp(gap if gap > _NEGLIGIBLE_GAP else _NEGLIGIBLE_GAP)
            counted = weight if gap > _NEGLIGIBLE_GAP else np.float32(0)
            cumulative[previous_row + width + cell] = cumulative[previous_row + cell] + counted
    log_weight[:] = 0
    return n_candidates


@inlined
def _first_to_reach(target: float, cumulative: Floats, n_candidates: int, cell: int) -> int:
    """The first candidate at which the cell's cumulative weight reaches `target`, found by bisection."""
    low = 0
    high = n_candidates - 1
    while low < high:
        middle = (low + high) >> 1
        falls_short = cumulative[(middle + 1) * _TILE + cell] < target
        low = middle + 1 if falls_short else low
        high = high if falls_short else middle
    return low
