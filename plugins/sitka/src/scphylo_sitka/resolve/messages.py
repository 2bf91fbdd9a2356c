"""The pruning algorithm for binary markers on a binary tree.

A message is one number per marker: how much likelier some cells' data are if the marker is present at a
node than if it is absent. Branches keep such ratios within bounds, so float32 holds them without logarithms.
"""

from typing import NamedTuple

import numpy as np

from scphylo.plugin import kernel
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.numerics.jit import inlined, summing
from scphylo_core.numerics.logspace import quick_log

# The rows of `Messages.model`. ROOT is the prior odds that the marker is present at the root.
GAIN = 0
LOSS = 1
ROOT = 2
WEIGHT = 3
# A plain 1 would turn float32 arithmetic into float64.
_ONE = np.float32(1)


class Messages(NamedTuple):
    """A binary tree whose leaves come first, with what each node hears from `below` and from `outside`.

    A row of `outside` is current if its entry in `fresh` equals `clock[0]`.
    """

    parent: Ints
    children: Ints
    below: Floats
    outside: Floats
    model: Floats
    fresh: Ints
    clock: Ints


def allocate(parent: Ints, n_markers: int) -> Messages:
    """Room for the messages of the tree `parent`."""
    n_nodes = len(parent)
    children = np.full((n_nodes, 2), -1, np.int32)
    children[(n_nodes + 1) // 2 :] = np.argsort(parent, kind="stable")[1:].reshape(-1, 2)
    below, outside = np.ones((2, n_nodes, n_markers), np.float32)
    model = np.empty((4, n_markers), np.float32)
    fresh = np.zeros(n_nodes, np.int64)
    return Messages(np.array(parent, np.int32), children, below, outside, model, fresh, np.ones(1, np.int64))


@inlined
def lift(ratio: np.float32, gain: np.float32, loss: np.float32) -> tuple[np.float32, np.float32]:
    """The likelihood of a subtree if the marker is absent, and if it is present, at the top of its branch."""
    return _ONE - gain + gain * ratio, loss + (_ONE - loss) * ratio


@inlined
def sibling(tree: Messages, node: int) -> int:
    """The other child of the node's parent."""
    up = tree.parent[node]
    return tree.children[up, 0] + tree.children[up, 1] - node


@kernel
def join(left: Floats, right: Floats, model: Floats, out: Floats) -> bool:
    """A node's message from its children's. Returns whether that changed `out` by enough to pass on."""
    gain = model[GAIN]
    loss = model[LOSS]
    changed = np.int32(0)
    for i in range(len(out)):
        left0, left1 = lift(left[i], gain[i], loss[i])
        right0, right1 = lift(right[i], gain[i], loss[i])
        ratio = left1 * right1 / (left0 * right0)
        changed = np.int32(changed | np.int32(abs(ratio - out[i]) > np.float32(1e-3) * ratio))
        out[i] = ratio
    return changed != 0


@kernel
def descend(above: Floats, beside: Floats, model: Floats, out: Floats) -> None:
    """What a node hears from outside, given what its parent hears and what its sibling says."""
    gain = model[GAIN]
    loss = model[LOSS]
    for i in range(len(out)):
        absent, present = lift(beside[i], gain[i], loss[i])
        present *= above[i]
        out[i] = (absent * gain[i] + present * (_ONE - loss[i])) / (absent * (_ONE - gain[i]) + present * loss[i])


@summing
def attachment_gain(outside: Floats, below: Floats, moving: Floats, model: Floats) -> float:
    """The log-likelihood, up to a constant, of attaching `moving` above the node with these two messages."""
    gain = model[GAIN]
    loss = model[LOSS]
    weight = model[WEIGHT]
    total = np.float32(0)
    for i in range(len(moving)):
        staying0, staying1 = lift(below[i], gain[i], loss[i])
        moving0, moving1 = lift(moving[i], gain[i], loss[i])
        # Dividing by 1 + moving keeps the terms small, and so their float32 sum precise.
        apart = (_ONE + outside[i] * below[i]) * (_ONE + moving[i])
        total += weight[i] * quick_log((staying0 * moving0 + outside[i] * staying1 * moving1) / apart)
    return float(total)


@kernel
def refresh_outside(tree: Messages, node: int, path: Ints) -> None:
    """Bring `outside[node]` up to date; `path` is scratch space."""
    parent = tree.parent
    outside = tree.outside
    depth = 0
    while node >= 0 and tree.fresh[node] != tree.clock[0]:
        path[depth] = node
        depth = depth + 1
        node = parent[node]
    for i in range(depth - 1, -1, -1):
        node = path[i]
        tree.fresh[node] = tree.clock[0]
        if parent[node] >= 0:
            descend(outside[parent[node]], tree.below[sibling(tree, node)], tree.model, outside[node])
        else:
            for marker in range(outside.shape[1]):
                outside[node, marker] = tree.model[ROOT, marker]


@kernel
def propagate(tree: Messages, order: Ints, observed: Ints, shown: Floats) -> None:
    """Compute all messages. A cell that shows 0 or 1 says `shown[0]` or `shown[1]`, and a missing one nothing."""
    if_zero = shown[0]
    if_one = shown[1]
    for cell in range(len(observed)):
        calls = observed[cell]
        out = tree.below[cell]
        for marker in range(len(out)):
            zero = if_zero[marker]
            one = if_one[marker]
            out[marker] = zero if calls[marker] == 0 else one if calls[marker] == 1 else _ONE
    pass_messages(tree, order)


@kernel
def pass_messages(tree: Messages, order: Ints) -> None:
    """Compute all messages from what the cells say."""
    below = tree.below
    for i in range(len(order) - 1, -1, -1):
        node = order[i]
        if tree.children[node, 0] >= 0:
            join(below[tree.children[node, 0]], below[tree.children[node, 1]], tree.model, below[node])
    tree.clock[0] += 1
    path = np.empty(len(order), np.int32)
    for node in order:
        refresh_outside(tree, node, path)
