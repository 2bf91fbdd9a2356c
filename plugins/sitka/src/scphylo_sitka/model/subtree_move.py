"""Moving a subtree of markers with the cells summed out.

The move keeps to the *region* below one node, whose markers and cells it leaves there. So the choice of region and the
probability of taking it up are the same before and after. Within the region it is a Gibbs move: a subtree gets a new
parent with the places of the region's cells summed out, and then the cells are drawn again.
"""

from typing import NamedTuple

import numpy as np

from scphylo.plugin import categorical, integer, kernel, log_add, uniform
from scphylo_core.numerics.arrays import Array, Floats, Ints
from scphylo_core.numerics.jit import inlined, whole
from scphylo_core.phylo.linked import Linked, relink
from scphylo_core.tree.recursions import traverse
from scphylo_sitka.model.sparse_markers import ONE, ZERO, SparseMarkers

# With fewer nodes, no subtree of a region has another parent to go to.
_FEWEST_NODES = 3
# Regions of more nodes times cells than this are never taken up.
_LARGEST_REGION = 2_000_000


class _Region(NamedTuple):
    """The `nodes` of a subtree in preorder, and the `cells` at them.

    `row_of_cell` has, for every cell of the tree, its place in `cells`, or -1 if it is outside the region.
    """

    nodes: Ints
    cells: Ints
    row_of_cell: Ints


@kernel
def move_subtrees(
    observed: SparseMarkers, tree: Linked, log_ratio: Floats, n_tries: int, budget: float, stream: Array
) -> None:
    """Try `n_tries` random regions. One of more than `budget` nodes times cells is taken up that much less often."""
    parent = tree.parent
    n_nodes = len(parent)
    order = np.empty(n_nodes, np.int32)
    position = np.empty(n_nodes, np.int32)
    subtree_end = np.empty(n_nodes, np.int32)
    traverse(parent, order, position, subtree_end)
    row_of_cell = np.full(len(tree.cell_node), -1, np.int32)

    for _ in range(n_tries):
        top = integer(stream, n_nodes)
        nodes = order[position[top] : subtree_end[top]]
        work = len(nodes) * max(1, tree.size[top])
        if len(nodes) < _FEWEST_NODES or work > _LARGEST_REGION or uniform(stream) * work > budget:
            continue
        cells = _list_cells(tree, nodes, row_of_cell)
        log_weight = _cell_log_weights(observed, _Region(nodes, cells, row_of_cell), parent, position, log_ratio)

        # These four are columns of `log_weight`, which are places in `nodes`.
        start = 1 + integer(stream, len(nodes) - 1)
        stop = subtree_end[nodes[start]] - position[top]
        former_parent = position[parent[nodes[start]]] - position[top]
        new_parent = _draw_parent(log_weight, start, stop, former_parent, stream)
        parent[nodes[start]] = nodes[new_parent]

        for row in range(len(cells)):
            for column in range(start, stop):
                log_weight[row, column] += log_weight[row, new_parent] - log_weight[row, former_parent]
            tree.cell_node[cells[row]] = nodes[categorical(stream, log_weight[row], len(nodes))]
            row_of_cell[cells[row]] = -1
        relink(tree)
        traverse(parent, order, position, subtree_end)


@inlined
def _list_cells(tree: Linked, nodes: Ints, row_of_cell: Ints) -> Ints:
    """The cells at `nodes`, which are a subtree in preorder. Each one's place in the list goes to `row_of_cell`."""
    cells = np.empty(tree.size[nodes[0]], np.int32)
    n_listed = whole(0)
    for node in nodes:
        cell = tree.first_cell[node]
        while cell >= 0:
            cells[n_listed] = cell
            row_of_cell[cell] = n_listed
            n_listed += 1
            cell = tree.next_cell[cell]
    return cells


@kernel
def _cell_log_weights(
    observed: SparseMarkers, region: _Region, parent: Ints, position: Ints, log_ratio: Floats
) -> Floats:
    """The log weight of each place of each cell, relative to the top of the region: its cells by its nodes."""
    nodes, cells, row_of_cell = region
    log_weight = np.zeros((len(cells), len(nodes)))
    parent_column = np.empty(len(nodes), np.int32)

    # First comes what each call that is not 0 adds to the ratio of a 0.
    for column in range(1, len(nodes)):
        marker = nodes[column]
        parent_column[column] = position[parent[marker]] - position[nodes[0]]
        for i in range(observed.marker_start[marker], observed.marker_start[marker + 1]):
            row = row_of_cell[observed.cells[i]]
            if row >= 0:
                ratio = log_ratio[ONE, marker] if i < observed.missing_start[marker] else 0.0
                log_weight[row, column] = ratio - log_ratio[ZERO, marker]

    for row in range(len(cells)):
        for column in range(1, len(nodes)):
            log_weight[row, column] += log_weight[row, parent_column[column]] + log_ratio[ZERO, nodes[column]]
    return log_weight


@kernel
def _draw_parent(cell_log_weights: Floats, start: int, stop: int, former_parent: int, stream: Array) -> int:
    """The column of a new parent for the subtree in the columns from `start` up to `stop`."""
    n_nodes = cell_log_weights.shape[1]
    parent_log_weight = np.zeros(n_nodes)
    for at_node in cell_log_weights:
        inside = -np.inf
        outside = -np.inf
        for node in range(n_nodes):
            if start <= node < stop:
                inside = log_add(inside, at_node[node])
            else:
                outside = log_add(outside, at_node[node])
        # The cell's weight outside the subtree stays. That inside it changes by the ratio of the two parents' weights.
        log_odds_inside = inside - outside - at_node[former_parent]
        for node in range(n_nodes):
            parent_log_weight[node] += log_add(0.0, log_odds_inside + at_node[node])

    for node in range(start, stop):
        parent_log_weight[node] = -np.inf
    return categorical(stream, parent_log_weight, n_nodes)
