"""Moving a subtree of markers with the cells summed out.

The move keeps to the region below one node, whose markers and cells it leaves there, so the choice of region
and the chance of taking it up are the same before and after. Within the region it is a Gibbs move: a subtree
gets a new parent with the places of the region's cells summed out, and then the cells are drawn again.
"""

import numpy as np

from scphylo.plugin import categorical, integer, kernel, log_add, uniform
from scphylo_core.numerics.arrays import Array, Floats, Ints
from scphylo_core.numerics.jit import whole
from scphylo_core.phylo.linked import Linked, relink
from scphylo_core.tree.recursions import traverse
from scphylo_sitka.model.evidence import Evidence
from scphylo_sitka.model.marker_move import ONE, ZERO

# Regions of more nodes times cells than this are never taken up.
_LARGEST = 2_000_000


@kernel
def move_subtrees(evidence: Evidence, tree: Linked, ratio: Floats, n_tries: int, budget: float, stream: Array) -> None:
    """Try `n_tries` random regions; one of more than `budget` nodes times cells is taken up that much less often."""
    parent = tree.parent
    cell_node = tree.cell_node
    n_nodes = len(parent)
    order = np.empty(n_nodes, np.int32)
    first = np.empty(n_nodes, np.int32)
    last = np.empty(n_nodes, np.int32)
    column = np.full(len(cell_node), -1, np.int32)
    traverse(parent, order, first, last)
    for _ in range(n_tries):
        top = integer(stream, n_nodes)
        nodes = order[first[top] : last[top]]
        work = len(nodes) * max(1, tree.size[top])
        if len(nodes) < 3 or work > _LARGEST or uniform(stream) * work > budget:
            continue
        cells = np.empty(tree.size[top], np.int32)
        n_cells = whole(0)
        for node in nodes:
            cell = tree.first_cell[node]
            while cell >= 0:
                cells[n_cells] = cell
                column[cell] = n_cells
                n_cells = n_cells + 1
                cell = tree.next_cell[cell]
        scores = _scores(evidence, parent, nodes, first, column, n_cells, ratio)
        low = 1 + integer(stream, len(nodes) - 1)
        high = last[nodes[low]] - first[top]
        former = first[parent[nodes[low]]] - first[top]
        target = _draw_parent(scores, low, high, former, stream)
        parent[nodes[low]] = nodes[target]
        for i in range(n_cells):
            for row in range(low, high):
                scores[i, row] += scores[i, target] - scores[i, former]
            cell_node[cells[i]] = nodes[categorical(stream, scores[i], len(nodes))]
            column[cells[i]] = -1
        relink(tree)
        traverse(parent, order, first, last)


@kernel
def _scores(
    evidence: Evidence, parent: Ints, nodes: Ints, first: Ints, column: Ints, n_cells: int, ratio: Floats
) -> Floats:
    """Cells by `nodes`, which are a subtree in preorder: the log weight of each place, relative to the top."""
    scores = np.zeros((n_cells, len(nodes)))
    above = np.empty(len(nodes), np.int32)
    for row in range(1, len(nodes)):
        marker = nodes[row]
        above[row] = first[parent[marker]] - first[nodes[0]]
        for i in range(evidence.start[marker], evidence.start[marker + 1]):
            if column[evidence.cells[i]] >= 0:
                shown = ratio[ONE, marker] if i < evidence.split[marker] else 0.0
                scores[column[evidence.cells[i]], row] = shown - ratio[ZERO, marker]
    for i in range(n_cells):
        for row in range(1, len(nodes)):
            scores[i, row] += scores[i, above[row]] + ratio[ZERO, nodes[row]]
    return scores


@kernel
def _draw_parent(scores: Floats, low: int, high: int, former: int, stream: Array) -> int:
    """A new parent for the subtree in the columns from `low` up to `high`, whose parent is now `former`."""
    n_nodes = scores.shape[1]
    log_weight = np.zeros(n_nodes)
    for row in scores:
        inside = outside = -np.inf
        for node in range(n_nodes):
            if low <= node < high:
                inside = log_add(inside, row[node])
            else:
                outside = log_add(outside, row[node])
        for node in range(n_nodes):
            log_weight[node] += log_add(0.0, inside - outside - row[former] + row[node])
    for node in range(low, high):
        log_weight[node] = -np.inf
    return categorical(stream, log_weight, n_nodes)
