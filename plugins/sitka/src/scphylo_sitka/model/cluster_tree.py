"""The search over binary trees of clusters, by pruning and regrafting subtrees.

A marker's *gain* on a clade is its weighted log-likelihood if it arises there, with its best error rates, less that of
its being noise. The score of a tree is the sum over the markers of the gain on each one's best clade.
"""

from typing import NamedTuple

import numpy as np

from scphylo.plugin import kernel
from scphylo_core.numerics.arrays import Array, Bools, Floats, Ints
from scphylo_core.numerics.jit import inlined, summing, whole
from scphylo_core.numerics.logspace import quick_log
from scphylo_core.numerics.rng import shuffle

# How many nodes have their children tried as a subtree's new place, beyond those above its old one.
_MOST_OPENED = 15
# The old place wins ties, and differences that are only rounding, by this factor and this many log units.
_STAYING_FACTOR = 1 + 1e-6
_STAYING_BONUS = 0.1
# The log-likelihood of a clade on which a marker would need an error rate above a half.
_RULED_OUT = np.float32(-1e30)


class ClusterTree(NamedTuple):
    """A binary tree whose leaves are clusters of cells.

    Attributes
    ----------
    parent, children
        Each node's parent and its two children, with -1 for none.
    size
        The cells in each node's clade.
    n_ones
        Nodes by markers: the cells of the clade in which the marker is called 1.
    gain, best_below
        Nodes by markers: the gain on the node's clade, and the highest gain on that clade or any within it.
    """

    parent: Ints
    children: Ints
    size: Ints
    n_ones: Floats
    gain: Floats
    best_below: Floats


class MarkerTotals(NamedTuple):
    """Each marker's ones among all `n_cells`, its log-likelihood if they are all noise, and its weight; as float32."""

    n_ones: Floats
    as_noise: Floats
    weight: Floats
    n_cells: np.float32


class _Frontier(NamedTuple):
    """Working space of the search for a pruned subtree's best place.

    Attributes
    ----------
    nodes
        The nodes that have been reached, and whose children have not.
    priority
        For each node, how soon it is opened: the highest goes first.
    is_on_old_path
        Whether each node lies on the path from the root to the subtree's old place.
    best_outside
        Nodes by markers: the highest gain outside the node's clade, if the subtree is attached above the node.
    """

    nodes: Ints
    priority: Floats
    is_on_old_path: Bools
    best_outside: Floats


@kernel
def regraft_all(tree: ClusterTree, totals: MarkerTotals, order: Ints, stream: Array) -> int:
    """Shuffle the nodes in `order`, and move each one's subtree to the best place found. Returns how many moved.

    The gains of `tree` need not be set before, and are current afterwards.
    """
    parent = tree.parent
    children = tree.children
    n_nodes = len(parent)
    frontier = _Frontier(
        nodes=np.empty(n_nodes, np.int64),
        priority=np.empty(n_nodes),
        is_on_old_path=np.zeros(n_nodes, np.bool_),
        best_outside=np.empty(tree.gain.shape, np.float32),
    )
    root = 0
    while parent[root] >= 0:
        root = parent[root]
    _recount_all(tree, totals, root)

    n_moved = 0
    shuffle(stream, order)
    for pruned in order:
        if pruned == root:
            continue
        # The subtree takes its parent along, as the joint by which it is attached again.
        joint = parent[pruned]
        origin = _sibling(parent, children, pruned)
        root = _substitute(parent, children, joint, origin, root)
        _recount(tree, totals, parent[origin], whole(-1))

        target = _best_place(tree, totals, pruned, origin, root, frontier)
        if target != origin:
            n_moved += 1

        root = _substitute(parent, children, target, joint, root)
        parent[target] = joint
        children[joint, 0] = pruned
        children[joint, 1] = target
        _recount(tree, totals, joint, whole(-1))
    return n_moved


@inlined
def _best_place(
    tree: ClusterTree, totals: MarkerTotals, pruned: int, origin: int, root: int, frontier: _Frontier
) -> int:
    """The node above which the subtree `pruned` scores best, by a best-first search down from the root.

    The path to `origin`, above which the subtree was attached before, is always followed.
    """
    parent, children, size, n_ones, _, best_below = tree
    waiting, priority, is_on_old_path, best_outside = frontier
    node = origin
    while node >= 0:
        is_on_old_path[node] = True
        node = parent[node]

    best_node = origin
    best_score = -np.inf
    waiting[0] = root
    n_waiting = 1
    n_scored = 0
    n_opened = 0
    while n_waiting:
        for i in range(n_scored, n_waiting):
            node = waiting[i]
            _clade_gains(n_ones[node], n_ones[pruned], size[node] + size[pruned], totals, best_outside[node])
            if node == root:
                above = best_below[pruned]
                beside = above
            else:
                above = best_outside[parent[node]]
                beside = best_below[_sibling(parent, children, node)]
            score = _tree_score(best_outside[node], above, beside, best_below[node])
            if node == origin:
                score = score * _STAYING_FACTOR + _STAYING_BONUS
            if score > best_score:
                best_node = node
                best_score = score
            priority[node] = np.inf if is_on_old_path[node] else score
            is_on_old_path[node] = False

        node = _take_most_promising(waiting, n_waiting, priority)
        n_waiting -= 1
        n_scored = n_waiting
        if children[node, 0] >= 0:
            if priority[node] < np.inf:
                n_opened += 1
            if n_opened > _MOST_OPENED:
                break
            waiting[n_waiting] = children[node, 0]
            waiting[n_waiting + 1] = children[node, 1]
            n_waiting += 2
    return best_node


@inlined
def _take_most_promising(waiting: Ints, n_waiting: int, priority: Floats) -> int:
    """Remove the node of the highest priority from `waiting`, and return it. The last node takes its place."""
    best = 0
    for i in range(n_waiting):
        if priority[waiting[i]] > priority[waiting[best]]:
            best = i
    node = waiting[best]
    waiting[best] = waiting[n_waiting - 1]
    return node


@inlined
def _sibling(parent: Ints, children: Ints, node: int) -> int:
    """The other child of the node's parent."""
    return children[parent[node], 0] + children[parent[node], 1] - node


@inlined
def _substitute(parent: Ints, children: Ints, old: int, new: int, root: int) -> int:
    """Hang the node `new` where `old` hangs. Returns the root, which is `new` if it was `old`."""
    above = parent[old]
    parent[new] = above
    if above < 0:
        return new
    side = 0 if children[above, 0] == old else 1
    children[above, side] = new
    return root


@inlined
def _recount_all(tree: ClusterTree, totals: MarkerTotals, root: int) -> None:
    """Bring every node up to date, children before parents."""
    n_nodes = len(tree.parent)
    breadth_first = np.empty(n_nodes, np.int64)
    breadth_first[0] = root
    n_listed = 1
    for i in range(n_nodes):
        for child in tree.children[breadth_first[i]]:
            if child >= 0:
                breadth_first[n_listed] = child
                n_listed += 1
    for i in range(n_nodes - 1, -1, -1):
        node = breadth_first[i]
        _recount(tree, totals, node, tree.parent[node])


@kernel
def _recount(tree: ClusterTree, totals: MarkerTotals, node: int, stop: int) -> None:
    """Bring the counts and gains up to date, from `node` upwards until `stop`, which is left out."""
    parent, children, size, n_ones, gain, best_below = tree
    n_markers = gain.shape[1]
    while node != stop:
        left = children[node, 0]
        right = children[node, 1]
        node_gain = gain[node]
        if left < 0:
            _clade_gains(n_ones[node], np.zeros(n_markers, np.float32), size[node], totals, node_gain)
            best_left = node_gain
            best_right = node_gain
        else:
            size[node] = size[left] + size[right]
            node_ones = n_ones[node]
            left_ones = n_ones[left]
            right_ones = n_ones[right]
            for marker in range(n_markers):
                node_ones[marker] = left_ones[marker] + right_ones[marker]
            _clade_gains(left_ones, right_ones, size[node], totals, node_gain)
            best_left = best_below[left]
            best_right = best_below[right]

        best = best_below[node]
        for marker in range(n_markers):
            best[marker] = max(node_gain[marker], max(best_left[marker], best_right[marker]))
        node = parent[node]


@summing
def _tree_score(best_outside: Floats, above: Floats, beside: Floats, below: Floats) -> float:
    """The sum over the markers of their best gain anywhere, given the best ones above, beside and below a node.

    `best_outside` comes with the gains on the new clade of the node and the pruned subtree. It is raised to the best
    gains outside the node's own clade.
    """
    total = np.float32(0)
    for marker in range(len(best_outside)):
        best_outside[marker] = max(best_outside[marker], max(above[marker], beside[marker]))
        total += max(best_outside[marker], below[marker])
    return float(total)


@summing
def _clade_gains(left_ones: Floats, right_ones: Floats, size: int, totals: MarkerTotals, gains: Floats) -> None:
    """Fill in each marker's gain, or 0 if that is higher, on a clade of `size` cells whose parts have these ones."""
    all_ones, as_noise, weight, n_cells = totals
    n_inside = np.float32(size)
    size_terms = _x_log_x(n_inside) + _x_log_x(n_cells - n_inside)
    for marker in range(len(gains)):
        count_terms = _count_terms(left_ones[marker] + right_ones[marker], n_inside, all_ones[marker], n_cells)
        gain = weight[marker] * (count_terms - size_terms - as_noise[marker])
        gains[marker] = max(gain, np.float32(0))


@inlined
def _count_terms(
    ones_inside: np.float32, n_inside: np.float32, all_ones: np.float32, n_cells: np.float32
) -> np.float32:
    """The sum of n log n over the ones and the zeros, inside and outside a clade; very low if most of either err.

    Less the same sum over the sizes of the two sides, it is the log-likelihood at the best error rates, as in a G-test.
    """
    ones_outside = all_ones - ones_inside
    n_outside = n_cells - n_inside
    total = _x_log_x(ones_inside) + _x_log_x(n_inside - ones_inside)
    total = total + _x_log_x(ones_outside) + _x_log_x(n_outside - ones_outside)
    is_common_inside = ones_inside + ones_inside >= n_inside
    is_rare_outside = ones_outside + ones_outside <= n_outside
    return total if is_common_inside & is_rare_outside else _RULED_OUT


@inlined
def _x_log_x(count: np.float32) -> np.float32:
    """The count times its logarithm, and 0 for a count of 0."""
    return count * quick_log(max(count, np.float32(1)))
