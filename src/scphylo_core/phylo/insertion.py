"""Putting markers into a tree greedily: the Bayes estimator of the sitka paper's section 9.4.5.

The expected L1 loss of a tree falls by 2m - 1 for each cell put under a marker that it carries with
probability m. Markers enter one at a time, the one with the greatest gain first, each over any set of
the children and cells of one node.
"""

import heapq

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Array, Bools, Floats, Ints
from scphylo_core.numerics.jit import kernel
from scphylo_core.phylo.linked import Linked, allocate, insert, touch
from scphylo_core.tree import Tree
from scphylo_core.tree.reshape import keep_nodes
from scphylo_core.tree.splits import Topology


def greedy_consensus(shares: Floats) -> Topology:
    """The consensus of `shares` (cells by markers); the root is last."""
    return insert_markers(shares, np.array([-1]), np.zeros(len(shares), int))


def insert_markers(shares: Floats, parent: Ints, cell_node: Ints) -> Topology:
    """Add markers to a tree whose root is its last node. They become the first nodes, and the rest move up."""
    n_cells, n_markers = shares.shape
    n_nodes = n_markers + len(parent)
    start, cells, values = _by_marker(shares)
    parent = np.concatenate([np.full(n_markers, -1), parent[:-1] + n_markers, [-1]])
    tree = allocate(parent.astype(np.int32), (cell_node + n_markers).astype(np.int32))
    scratch = (
        np.zeros((2, n_nodes)),
        np.zeros((2, n_nodes), bool),
        np.empty(n_nodes, np.int32),
    )
    code = np.zeros(n_cells, np.uint8)
    chance = np.array([0.0, 1.0])
    stream = np.ones(4, np.uint64)

    def weigh(marker: int) -> tuple[float, int]:
        run = slice(start[marker], start[marker + 1])
        return _best_place(tree, cells[run], values[run], *scratch)

    # A marker's gain can only fall as others enter, so a stale gain is an upper bound.
    queue = [(-weigh(marker)[0], marker) for marker in range(n_markers)]
    heapq.heapify(queue)
    while queue:
        marker = heapq.heappop(queue)[1]
        gain, above = weigh(marker)
        if queue and gain < -queue[0][0] - 1e-6:
            heapq.heappush(queue, (-gain, marker))
            continue
        run = slice(start[marker], start[marker + 1])
        code[cells[run]] = values[run] > 0.5
        insert(tree, marker, above, scratch[1][1], code, chance, stream)
        code[cells[run]] = 0
    return Topology(tree.parent, tree.cell_node)


def _by_marker(shares: Floats) -> tuple[Ints, Ints, Floats]:
    start = np.append(0, np.cumsum(np.count_nonzero(shares, axis=0)))
    cells = np.empty(start[-1], np.int32)
    values = np.empty(start[-1], np.float32)
    _transpose(np.ascontiguousarray(shares, np.float32), start.copy(), cells, values)
    return start, cells, values


@kernel
def _transpose(shares: Floats, cursor: Ints, cells: Ints, values: Floats) -> None:
    for cell in range(shares.shape[0]):
        for marker in range(shares.shape[1]):
            if shares[cell, marker] != 0:
                cells[cursor[marker]] = cell
                values[cursor[marker]] = shares[cell, marker]
                cursor[marker] += 1


@kernel
def _best_place(
    tree: Linked, cells: Ints, shares: Floats, sums: Floats, flags: Bools, touched: Ints
) -> tuple[float, int]:
    """The greatest gain of a marker and the node to put it below; `flags[1]` marks the children to take."""
    parent = tree.parent
    size = tree.size
    cell_node = tree.cell_node
    mass = sums[0]
    gain = sums[1]
    is_touched = flags[0]
    takes = flags[1]
    root = len(parent) - 1
    n_touched = touch(parent, root, is_touched, touched, 0)
    for i in range(len(cells)):
        node = cell_node[cells[i]]
        mass[node] += shares[i]
        gain[node] += max(2.0 * shares[i] - 1.0, 0.0)
        if not is_touched[node]:
            n_touched = touch(parent, node, is_touched, touched, n_touched)
    best = root
    best_gain = 0.0
    for i in range(n_touched - 1, -1, -1):
        node = touched[i]
        if gain[node] > best_gain + 1e-9:
            best = node
            best_gain = gain[node]
        if node != root:
            mass[parent[node]] += mass[node]
            gain[parent[node]] += max(2.0 * mass[node] - size[node], 0.0)
    child = tree.first_child[best]
    while child >= 0:
        takes[child] = 2.0 * mass[child] > size[child] + 1e-6
        child = tree.next_sibling[child]
    for i in range(n_touched):
        node = touched[i]
        is_touched[node] = False
        mass[node] = gain[node] = 0.0
    return best_gain, best


def with_new_branches(tree: Tree, shares: Floats, events: pd.DataFrame) -> Tree:
    """The tree with a branch for each of `events`, which cells carry with the probabilities `shares`.

    The new nodes come first, and may be empty. All clades of `tree` remain.
    """
    tree = keep_nodes(tree, tree.preorder[::-1])
    n_new = len(events)
    parent, cell_nodes = insert_markers(shares, tree.parent, tree.cell_nodes)

    def extended(values: Array | None, fill: object) -> Array | None:
        return None if values is None else np.append(np.full(n_new, fill, values.dtype), values)

    earlier = tree.events
    return Tree(
        parent,
        tree.cells,
        cell_nodes,
        lengths=extended(tree.lengths, 0),
        supports=extended(tree.supports, np.nan),
        names=extended(tree.names, ""),
        events=pd.concat([earlier.assign(node=earlier["node"] + n_new), events.assign(node=np.arange(n_new))]),
    )
