"""Putting markers into a tree greedily: the Bayes estimator of the sitka paper's section 9.4.5.

The expected L1 loss of a tree falls by 2m - 1 for each cell put under a marker that it carries with
probability m. Markers enter one at a time, the one with the greatest gain first, each over any set of
the children and cells of one node.
"""

import heapq
from typing import NamedTuple

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Array, Bools, Floats, Ints
from scphylo_core.numerics.jit import kernel
from scphylo_core.phylo.linked import Linked, allocate, insert, touch
from scphylo_core.tree import Tree
from scphylo_core.tree.reshape import keep_nodes
from scphylo_core.tree.splits import Topology

# Gains are sums of rounded probabilities, so two that differ by less than this are tied.
_TIED_GAIN = 1e-6
# A node replaces the best one so far only if its gain is greater by this much.
_BETTER_GAIN = 1e-9


class _Carriers(NamedTuple):
    """The cells that may carry each marker, as in a sparse column matrix.

    Those of marker m are `cells[bounds[m]:bounds[m + 1]]`, and `probabilities` is parallel to `cells`.
    """

    bounds: Ints
    cells: Ints
    probabilities: Floats

    def of_marker(self, marker: int) -> tuple[Ints, Floats]:
        """Return the cells that may carry `marker`, and the probability that each does."""
        entries = slice(self.bounds[marker], self.bounds[marker + 1])
        return self.cells[entries], self.probabilities[entries]


class _Workspace(NamedTuple):
    """The arrays that `_best_place` works in, each of shape (n_nodes,). It leaves the first three at zero."""

    expected_carriers: Floats  # the expected number of the marker's carriers at or below the node
    gain: Floats  # the marker's gain if it is put below the node
    is_touched: Bools  # whether a possible carrier is at or below the node
    touched: Ints  # those nodes, with parents before children
    goes_under_marker: Bools  # the result, for each child of the best node


def greedy_consensus(shares: Floats) -> Topology:
    """Return the consensus tree of a posterior, in which marker m is node m, and the root is the last node.

    `shares` is the probability that each cell carries each marker, shape (n_cells, n_markers).
    """
    lone_root = np.array([-1])
    return insert_markers(shares, lone_root, np.zeros(len(shares), int))


def insert_markers(shares: Floats, parent: Ints, cell_node: Ints) -> Topology:
    """Return a tree with one more node for each marker. Marker m is node m, and the old ids rise by `n_markers`.

    Parameters
    ----------
    shares
        The probability that each cell carries each marker, shape (n_cells, n_markers).
    parent
        Each node's parent, shape (n_nodes,). The root must be the last node.
    cell_node
        The node of each cell, shape (n_cells,).
    """
    n_markers = shares.shape[1]
    carriers = _list_carriers(shares)
    tree = _with_unplaced_markers(parent, cell_node, n_markers)
    workspace = _new_workspace(len(tree.parent))
    is_carrier = np.zeros(len(shares), np.uint8)
    # `insert` moves cells at random, with a probability for each code. With 0 and 1, its stream decides nothing.
    move_probabilities = np.array([0.0, 1.0])
    stream = np.ones(4, np.uint64)

    # A marker's gain can only fall as others enter, so a stale gain is an upper bound. The heap holds negated gains.
    queue = []
    for marker in range(n_markers):
        gain, _ = _best_place(tree, *carriers.of_marker(marker), workspace)
        queue.append((-gain, marker))
    heapq.heapify(queue)

    while queue:
        _, marker = heapq.heappop(queue)
        cells, probabilities = carriers.of_marker(marker)
        gain, above = _best_place(tree, cells, probabilities, workspace)
        runner_up_gain = -queue[0][0] if queue else -np.inf
        if gain < runner_up_gain - _TIED_GAIN:
            heapq.heappush(queue, (-gain, marker))
            continue
        is_carrier[cells] = probabilities > 0.5
        insert(tree, marker, above, workspace.goes_under_marker, is_carrier, move_probabilities, stream)
        is_carrier[cells] = 0
    return Topology(tree.parent, tree.cell_node)


def _with_unplaced_markers(parent: Ints, cell_node: Ints, n_markers: int) -> Linked:
    """Return an editable copy of a tree whose root is last, after `n_markers` new nodes that are not attached yet."""
    new_parent = np.concatenate([np.full(n_markers, -1), parent[:-1] + n_markers, [-1]])
    new_cell_node = cell_node + n_markers
    return allocate(new_parent.astype(np.int32), new_cell_node.astype(np.int32))


def _new_workspace(n_nodes: int) -> _Workspace:
    """Return a blank workspace for a tree of `n_nodes`."""
    return _Workspace(
        expected_carriers=np.zeros(n_nodes),
        gain=np.zeros(n_nodes),
        is_touched=np.zeros(n_nodes, bool),
        touched=np.empty(n_nodes, np.int32),
        goes_under_marker=np.zeros(n_nodes, bool),
    )


def _list_carriers(shares: Floats) -> _Carriers:
    """Return the entries of `shares`, shape (n_cells, n_markers), that are not zero, marker by marker."""
    bounds = np.append(0, np.cumsum(np.count_nonzero(shares, axis=0)))
    n_entries = bounds[-1]
    cells = np.empty(n_entries, np.int32)
    probabilities = np.empty(n_entries, np.float32)
    _fill_carriers(np.ascontiguousarray(shares, np.float32), bounds.copy(), cells, probabilities)
    return _Carriers(bounds, cells, probabilities)


@kernel
def _fill_carriers(shares: Floats, next_entry: Ints, cells: Ints, probabilities: Floats) -> None:
    """Fill in the `cells` and `probabilities` of `_Carriers`. `next_entry` starts as a copy of its bounds."""
    n_cells, n_markers = shares.shape
    for cell in range(n_cells):
        for marker in range(n_markers):
            if shares[cell, marker] != 0:
                entry = next_entry[marker]
                cells[entry] = cell
                probabilities[entry] = shares[cell, marker]
                next_entry[marker] += 1


@kernel
def _best_place(tree: Linked, cells: Ints, probabilities: Floats, workspace: _Workspace) -> tuple[float, int]:
    """Return the greatest gain of a marker that `cells` carry with these `probabilities`, and the node to put it below.

    The children of that node which the marker should take are marked in `workspace.goes_under_marker`. Only nodes
    above a possible carrier are visited, so a rare marker takes little time in a large tree.
    """
    parent = tree.parent
    size = tree.size
    cell_node = tree.cell_node
    expected_carriers, gain, is_touched, touched, goes_under_marker = workspace
    root = len(parent) - 1

    # A marker below a node takes each of the node's cells that gains by it.
    n_touched = touch(parent, root, is_touched, touched, 0)
    for i in range(len(cells)):
        node = cell_node[cells[i]]
        expected_carriers[node] += probabilities[i]
        gain[node] += max(2.0 * probabilities[i] - 1.0, 0.0)
        if not is_touched[node]:
            n_touched = touch(parent, node, is_touched, touched, n_touched)

    # It also takes each child whose clade gains as a whole. Children are visited before their parents.
    best_node = root
    best_gain = 0.0
    for i in range(n_touched - 1, -1, -1):
        node = touched[i]
        if gain[node] > best_gain + _BETTER_GAIN:
            best_node = node
            best_gain = gain[node]
        if node != root:
            expected_carriers[parent[node]] += expected_carriers[node]
            gain[parent[node]] += max(2.0 * expected_carriers[node] - size[node], 0.0)

    child = tree.first_child[best_node]
    while child >= 0:
        goes_under_marker[child] = 2.0 * expected_carriers[child] > size[child] + _TIED_GAIN
        child = tree.next_sibling[child]

    for i in range(n_touched):
        node = touched[i]
        is_touched[node] = False
        expected_carriers[node] = 0.0
        gain[node] = 0.0
    return best_gain, best_node


def with_new_branches(tree: Tree, shares: Floats, events: pd.DataFrame) -> Tree:
    """Return the tree with a new branch for each of `events`. The new nodes come first, and may be empty.

    Parameters
    ----------
    tree
        A tree, all of whose clades remain.
    shares
        The probability that each cell carries each event, shape (n_cells, n_events).
    events
        One row per event, with at least the column `name`.
    """
    # `insert_markers` needs the root to be the last node.
    tree = keep_nodes(tree, tree.preorder[::-1])
    parent, cell_nodes = insert_markers(shares, tree.parent, tree.cell_nodes)

    n_new = len(events)
    old_events = tree.events
    old_events = old_events.assign(node=old_events["node"] + n_new)
    new_events = events.assign(node=np.arange(n_new))
    return Tree(
        parent,
        tree.cells,
        cell_nodes,
        lengths=_prepended(tree.lengths, n_new, fill=0),
        supports=_prepended(tree.supports, n_new, fill=np.nan),
        names=_prepended(tree.names, n_new, fill=""),
        events=pd.concat([old_events, new_events]),
    )


def _prepended(values: Array | None, n_new: int, fill: object) -> Array | None:
    """Return an array that a tree may lack, with `n_new` entries of `fill` in front."""
    if values is None:
        return None
    return np.append(np.full(n_new, fill, values.dtype), values)
