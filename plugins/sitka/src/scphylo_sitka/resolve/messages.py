"""Felsenstein's pruning algorithm for binary markers on a binary tree, with a second pass from the root down.

A message is one number per marker: how much likelier some cells' data are if the marker is present at a
node than if it is absent. Branches keep such ratios within bounds, so float32 holds them without logarithms.
"""

from typing import NamedTuple

import numpy as np

from scphylo.plugin import kernel
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.numerics.jit import inlined, summing
from scphylo_core.numerics.logspace import quick_log

# The rows of `Messages.model`. They stay in one array, as the innermost loops pass them on in every call.
GAIN = 0
LOSS = 1
ROOT_ODDS = 2
WEIGHT = 3
N_MODEL_ROWS = 4
# A plain 1 would turn float32 arithmetic into float64.
UNITY = np.float32(1)
# A message that changes by less than this share need not be passed on.
_TOLERANCE = np.float32(1e-3)


class Messages(NamedTuple):
    """A binary tree whose leaves come first, with the messages at each node.

    Attributes
    ----------
    parent, children
        Each node's parent and its two children, with -1 for none.
    below
        Nodes by markers: the likelihood ratio of the cells in the node's clade.
    outside
        Nodes by markers: the odds that the marker is present at the node, given the cells outside its clade.
    model
        A column for each marker: its probabilities of a GAIN and of a LOSS on a branch, the prior odds that it is
        present at the root (ROOT_ODDS), and the WEIGHT of its log-likelihood.
    outside_version, version
        A node's row of `outside` is current if its `outside_version` equals `version[0]`. So raising that one number
        marks all rows as out of date.
    """

    parent: Ints
    children: Ints
    below: Floats
    outside: Floats
    model: Floats
    outside_version: Ints
    version: Ints

    @property
    def n_leaves(self) -> int:
        """The number of leaves."""
        return (len(self.parent) + 1) // 2

    def presence_probabilities(self, nodes: int | slice) -> Floats:
        """The posterior probability that each marker (the last axis) is present at these nodes."""
        odds = self.outside[nodes] * self.below[nodes]
        return odds / (1 + odds)


def allocate(parent: Ints, n_markers: int) -> Messages:
    """Room for the messages of the tree `parent`. Its `model` is left for the caller to fill in."""
    n_nodes = len(parent)
    below, outside = np.ones((2, n_nodes, n_markers), np.float32)
    return Messages(
        parent=np.array(parent, np.int32),
        children=children_of(parent),
        below=below,
        outside=outside,
        model=np.empty((N_MODEL_ROWS, n_markers), np.float32),
        outside_version=np.zeros(n_nodes, np.int64),
        version=np.ones(1, np.int64),
    )


def children_of(parent: Ints) -> Ints:
    """The two children of each node of a binary tree whose leaves come first: nodes by 2, with -1 at the leaves."""
    n_leaves = (len(parent) + 1) // 2
    children = np.full((len(parent), 2), -1, np.int32)
    # Sorted by their parents, the nodes are the root and then pairs of siblings.
    children[n_leaves:] = np.argsort(parent, kind="stable")[1:].reshape(-1, 2)
    return children


@inlined
def at_branch_top(ratio: np.float32, gain: np.float32, loss: np.float32) -> tuple[np.float32, np.float32]:
    """The likelihood of a clade with the message `ratio` if the marker is absent, and if present, at its parent."""
    if_absent = UNITY - gain + gain * ratio
    if_present = loss + (UNITY - loss) * ratio
    return if_absent, if_present


@inlined
def sibling(tree: Messages, node: int) -> int:
    """The other child of the node's parent."""
    above = tree.parent[node]
    return tree.children[above, 0] + tree.children[above, 1] - node


@kernel
def join(left: Floats, right: Floats, model: Floats, out: Floats) -> bool:
    """Put a node's `below` into `out`, given its children's. Returns whether `out` changed by enough to pass on."""
    gain = model[GAIN]
    loss = model[LOSS]
    # An integer, unlike a Boolean, lets the loop vectorise.
    has_changed = np.int32(0)
    for i in range(len(out)):
        left_absent, left_present = at_branch_top(left[i], gain[i], loss[i])
        right_absent, right_present = at_branch_top(right[i], gain[i], loss[i])
        ratio = left_present * right_present / (left_absent * right_absent)
        differs = np.int32(abs(ratio - out[i]) > _TOLERANCE * ratio)
        has_changed = np.int32(has_changed | differs)
        out[i] = ratio
    return has_changed != 0


@kernel
def descend(parent_outside: Floats, sibling_below: Floats, model: Floats, out: Floats) -> None:
    """Put a node's `outside` into `out`, given its parent's `outside` and its sibling's `below`."""
    gain = model[GAIN]
    loss = model[LOSS]
    for i in range(len(out)):
        parent_absent, parent_present = at_branch_top(sibling_below[i], gain[i], loss[i])
        parent_present *= parent_outside[i]
        present = parent_absent * gain[i] + parent_present * (UNITY - loss[i])
        absent = parent_absent * (UNITY - gain[i]) + parent_present * loss[i]
        out[i] = present / absent


@summing
def attachment_log_likelihood(outside: Floats, below: Floats, moving: Floats, model: Floats) -> float:
    """The log-likelihood, up to a constant, of attaching a clade above the node with the messages `outside`, `below`.

    `moving` is that clade's own `below`.
    """
    gain = model[GAIN]
    loss = model[LOSS]
    weight = model[WEIGHT]
    total = np.float32(0)
    for i in range(len(moving)):
        staying_absent, staying_present = at_branch_top(below[i], gain[i], loss[i])
        moving_absent, moving_present = at_branch_top(moving[i], gain[i], loss[i])
        # Dividing by 1 + moving keeps the terms small, and so their float32 sum precise.
        apart = (UNITY + outside[i] * below[i]) * (UNITY + moving[i])
        attached = staying_absent * moving_absent + outside[i] * staying_present * moving_present
        total += weight[i] * quick_log(attached / apart)
    return float(total)


@kernel
def refresh_outside(tree: Messages, node: int, path: Ints) -> None:
    """Bring `outside[node]` up to date, along with that of its ancestors. `path` is working space, an entry a node."""
    parent = tree.parent
    outside = tree.outside
    n_outdated = 0
    while node >= 0 and tree.outside_version[node] != tree.version[0]:
        path[n_outdated] = node
        n_outdated += 1
        node = parent[node]

    for i in range(n_outdated - 1, -1, -1):
        node = path[i]
        tree.outside_version[node] = tree.version[0]
        if parent[node] >= 0:
            descend(outside[parent[node]], tree.below[sibling(tree, node)], tree.model, outside[node])
        else:
            for marker in range(outside.shape[1]):
                outside[node, marker] = tree.model[ROOT_ODDS, marker]


@kernel
def set_leaves(tree: Messages, calls: Ints, if_zero: Floats, if_one: Floats) -> None:
    """Set the leaves' messages from `calls` (cells by markers), given each marker's likelihood ratio for 0 and for 1.

    A missing call has the ratio 1.
    """
    for cell in range(len(calls)):
        cell_calls = calls[cell]
        message = tree.below[cell]
        for marker in range(len(message)):
            # Reading both ratios, whatever the call, lets the loop vectorise.
            zero_ratio = if_zero[marker]
            one_ratio = if_one[marker]
            unless_zero = one_ratio if cell_calls[marker] == 1 else UNITY
            message[marker] = zero_ratio if cell_calls[marker] == 0 else unless_zero


@kernel
def pass_messages(tree: Messages, order: Ints) -> None:
    """Compute all messages from those of the leaves. `order` lists the nodes with parents before children."""
    below = tree.below
    for i in range(len(order) - 1, -1, -1):
        node = order[i]
        if tree.children[node, 0] >= 0:
            join(below[tree.children[node, 0]], below[tree.children[node, 1]], tree.model, below[node])

    tree.version[0] += 1
    path = np.empty(len(order), np.int32)
    for node in order:
        refresh_outside(tree, node, path)
