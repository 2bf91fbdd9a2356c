"""Subtree pruning and regrafting: moving subtrees to the branches where they fit best, or to branches drawn by fit.

The prior of a tree is Yule's, which is the product of 1 / (size - 1) over its inner nodes. It settles what the markers
leave open. A branch is named by the node below it.
"""

from typing import NamedTuple

import numpy as np

from scphylo.plugin import kernel, uniform
from scphylo_core.numerics.arrays import Array, Floats, Ints
from scphylo_core.numerics.jit import inlined, whole
from scphylo_core.tree.recursions import preorder, subtree_sums
from scphylo_sitka.resolve.messages import Messages, attachment_log_likelihood, descend, join, refresh_outside, sibling

# The stream with which :func:`regraft` takes the best branch instead of drawing one.
NO_STREAM = np.empty(0, np.uint64)
# Smaller gains are rounding errors, and would have identical cells trade places for ever.
_LEAST_GAIN = 0.02


class Reach(NamedTuple):
    """How far a subtree's new place is sought.

    It is at most `radius` branches away, and not beyond a branch that is `slack` log units worse than the best so far.
    """

    radius: int
    slack: float


class _Cut(NamedTuple):
    """A pruned subtree.

    Attributes
    ----------
    moving
        Its top node.
    joint
        The parent of that node, which goes along to attach it again.
    origin
        Its former sibling, so the branch from which it was cut.
    height
        How many branches above the origin the search for a new place begins.
    """

    moving: int
    joint: int
    origin: int
    height: int


class _Path(NamedTuple):
    """The way down to the branch that is being scored, with the subtree taken out. Depth 0 is where the search begins.

    Attributes
    ----------
    to_origin
        The node at each depth on the way to the origin.
    outside
        Depths by markers: the message from outside at each depth on the present way.
    prior_cost
        At each depth, what the log prior loses at the nodes above it if their clades gain the subtree's cells.
    waiting_node, waiting_depth, waiting_distance
        A stack of the branches still to be scored, each with its depth and its distance from the origin.
    """

    to_origin: Ints
    outside: Floats
    prior_cost: Floats
    waiting_node: Ints
    waiting_depth: Ints
    waiting_distance: Ints


def regraft_all(tree: Messages, reach: Reach, stream: Array) -> None:
    """Move every node of the tree once, as :func:`regraft` does."""
    n_nodes = len(tree.parent)
    order, _, _ = preorder(tree.parent)
    sizes = clade_sizes(tree, order)
    regraft(tree, np.arange(n_nodes, dtype=np.int32), reach, sizes, np.zeros(n_nodes, np.int8), stream)


def clade_sizes(tree: Messages, order: Ints) -> Floats:
    """The number of leaves under each node. `order` is a preorder of the tree."""
    is_leaf = np.arange(len(order)) < tree.n_leaves
    return subtree_sums(tree.parent, order, is_leaf)


@kernel
def regraft(tree: Messages, nodes: Ints, reach: Reach, sizes: Floats, has_moved: Ints, stream: Array) -> float:
    """Move each of `nodes`, with its subtree, to its best branch within `reach`. Returns the log posterior gained.

    Unless `stream` is NO_STREAM, the branch is drawn by its posterior probability instead. `sizes` counts the cells
    under each node, and is kept current. `has_moved` is set to 1 at a moved node and at its old and new siblings.
    """
    n_nodes = len(tree.parent)
    # A way down is longest if it leaves the one to the origin at its very end, and then goes the whole radius.
    most_depths = 2 * reach.radius + 2
    path = _Path(
        to_origin=np.empty(n_nodes, np.int32),
        outside=np.empty((most_depths, tree.below.shape[1]), np.float32),
        prior_cost=np.zeros(most_depths),
        waiting_node=np.empty(most_depths + 2, np.int32),
        waiting_depth=np.empty(most_depths + 2, np.int32),
        waiting_distance=np.empty(most_depths + 2, np.int32),
    )
    total_gain = 0.0
    for moving in nodes:
        if tree.parent[moving] < 0:
            continue
        cut = _prune(tree, moving, reach.radius, sizes, path)
        _descend_to_origin(tree, cut, sizes, path)
        target, gain = _choose_branch(tree, cut, reach, sizes, path, stream)
        _attach(tree, cut, target, sizes)

        if target == cut.origin:
            # Only the messages that the pruning changed need to be put back.
            _update_below(tree, cut.joint, cut.height + 1, cut.height + 1)
        else:
            _update_below(tree, cut.joint, most_depths, n_nodes)
            tree.version[0] += 1
            has_moved[moving] = 1
            has_moved[cut.origin] = 1
            has_moved[target] = 1
            total_gain += gain
    return total_gain


@inlined
def _prune(tree: Messages, moving: int, radius: int, sizes: Floats, path: _Path) -> _Cut:
    """Take the subtree of `moving` out of the tree, and set the message at depth 0 of `path`."""
    parent = tree.parent
    joint = whole(parent[moving])
    origin = sibling(tree, moving)
    top = parent[moving]
    height = whole(0)
    while height < radius and parent[top] >= 0:
        top = parent[top]
        height += 1

    # The subtree lies within the clade of `top`, so pruning it leaves this message as it is.
    refresh_outside(tree, top, path.to_origin)
    for marker in range(tree.outside.shape[1]):
        path.outside[0, marker] = tree.outside[top, marker]

    _substitute(tree, joint, origin)
    above_origin = whole(parent[origin])
    _update_below(tree, above_origin, height, height)
    _resize(parent, sizes, above_origin, -sizes[moving])
    return _Cut(whole(moving), joint, origin, height)


@inlined
def _descend_to_origin(tree: Messages, cut: _Cut, sizes: Floats, path: _Path) -> None:
    """Fill in `path` for the way from the top of the search down to the origin."""
    node = cut.origin
    for depth in range(cut.height, -1, -1):
        path.to_origin[depth] = node
        node = tree.parent[node]

    for depth in range(1, cut.height + 1):
        node = path.to_origin[depth]
        descend(path.outside[depth - 1], tree.below[sibling(tree, node)], tree.model, path.outside[depth])
        path.prior_cost[depth] = path.prior_cost[depth - 1] + _growth_cost(sizes[tree.parent[node]], sizes[cut.moving])


@inlined
def _choose_branch(
    tree: Messages, cut: _Cut, reach: Reach, sizes: Floats, path: _Path, stream: Array
) -> tuple[int, float]:
    """The branch for the pruned subtree, and by how much its log posterior exceeds that of the origin.

    The search climbs from the origin. From each node on its way it goes depth first into the clade beside the way.
    """
    to_origin, outside, prior_cost, waiting_node, waiting_depth, waiting_distance = path
    children = tree.children
    below = tree.below
    moving_size = sizes[cut.moving]
    is_drawing = len(stream) > 0

    origin_score = attachment_log_likelihood(outside[cut.height], below[cut.origin], below[cut.moving], tree.model)
    origin_score -= prior_cost[cut.height] + _joint_cost(sizes[cut.origin], moving_size)
    best_score = origin_score
    target = cut.origin
    target_score = origin_score
    # The branch with the highest key is taken.
    target_key = origin_score + (_gumbel(stream) if is_drawing else _LEAST_GAIN)

    for fork_depth in range(cut.height, -1, -1):
        waiting_node[0] = to_origin[fork_depth]
        waiting_depth[0] = fork_depth
        waiting_distance[0] = cut.height - fork_depth
        n_waiting = 1
        while n_waiting:
            n_waiting -= 1
            node = waiting_node[n_waiting]
            depth = waiting_depth[n_waiting]
            distance = waiting_distance[n_waiting]
            is_fork = depth == fork_depth
            if not is_fork:
                descend(outside[depth - 1], below[sibling(tree, node)], tree.model, outside[depth])
                prior_cost[depth] = prior_cost[depth - 1] + _growth_cost(sizes[tree.parent[node]], moving_size)

            score = origin_score
            if node != cut.origin:
                score = attachment_log_likelihood(outside[depth], below[node], below[cut.moving], tree.model)
                score -= prior_cost[depth] + _joint_cost(sizes[node], moving_size)
            best_score = max(best_score, score)
            key = score + _gumbel(stream) if is_drawing else score
            if key > target_key and node != cut.origin:
                target = node
                target_score = score
                target_key = key

            if score < best_score - reach.slack:
                if is_fork:
                    # All branches that are left lie beyond this one.
                    return target, target_score - origin_score
            elif children[node, 0] >= 0 and distance < reach.radius:
                for child in children[node]:
                    leads_to_origin = is_fork and depth < cut.height and child == to_origin[depth + 1]
                    if not leads_to_origin:
                        waiting_node[n_waiting] = child
                        waiting_depth[n_waiting] = depth + 1
                        waiting_distance[n_waiting] = distance + 1
                        n_waiting += 1
    return target, target_score - origin_score


@inlined
def _attach(tree: Messages, cut: _Cut, target: int, sizes: Floats) -> None:
    """Put the pruned subtree on the branch above `target`. The messages are left as they are."""
    _substitute(tree, target, cut.joint)
    tree.parent[target] = cut.joint
    tree.children[cut.joint, 0] = cut.moving
    tree.children[cut.joint, 1] = target
    sizes[cut.joint] = sizes[target]
    _resize(tree.parent, sizes, cut.joint, sizes[cut.moving])


@inlined
def _growth_cost(size: float, added: float) -> float:
    """What the log prior loses if a clade of `size` cells gains `added` more."""
    return np.log1p(added / (size - 1))


@inlined
def _joint_cost(size: float, added: float) -> float:
    """What the log prior loses by a new node that joins clades of these two sizes."""
    return np.log(size + added - 1)


@kernel
def _gumbel(stream: Array) -> float:
    """A standard Gumbel draw. With one added to each log weight, the highest is a draw by the weights."""
    return -np.log(-np.log(uniform(stream)))


@kernel
def _substitute(tree: Messages, old: int, new: int) -> None:
    """Hang the node `new` where `old` hangs."""
    above = tree.parent[old]
    tree.parent[new] = above
    if above >= 0:
        side = 0 if tree.children[above, 0] == old else 1
        tree.children[above, side] = new


@kernel
def _resize(parent: Ints, sizes: Floats, node: int, change: float) -> None:
    """Add `change` to the sizes of `node` and of its ancestors."""
    while node >= 0:
        sizes[node] += change
        node = parent[node]


@kernel
def _update_below(tree: Messages, node: int, fewest_levels: int, most_levels: int) -> None:
    """Recompute `below` from `node` upwards: for `fewest_levels`, and then up to `most_levels` while it changes."""
    below = tree.below
    for level in range(most_levels):
        if node < 0:
            return
        has_changed = join(below[tree.children[node, 0]], below[tree.children[node, 1]], tree.model, below[node])
        if level >= fewest_levels and not has_changed:
            return
        node = tree.parent[node]
