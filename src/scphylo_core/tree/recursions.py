"""The preorder of a tree, and sums over its subtrees and along its paths from the root.

A tree is a `parent` array of shape (n_nodes,), with -1 at the root. `order` lists the nodes with parents before their
children. Every function is a loop, so a tree may have any depth.
"""

from typing import NamedTuple

import numpy as np

from scphylo_core.numerics.arrays import Array, Ints
from scphylo_core.numerics.jit import kernel


class Traversal(NamedTuple):
    """A preorder of a tree, in which the subtree of node v is `order[first[v]:last[v]]`.

    Attributes
    ----------
    order
        The nodes with parents before their children, and siblings by rising id, shape (n_nodes,).
    first
        Each node's position in `order`, shape (n_nodes,).
    last
        The position just past each node's subtree, shape (n_nodes,).
    """

    order: Ints
    first: Ints
    last: Ints


@kernel
def traverse(parent: Ints, order: Ints, first: Ints, last: Ints) -> int:
    """Fill in the three arrays of a :class:`Traversal`. Kernels call this in place of :func:`preorder`.

    Returns the number of nodes reached from the root, which falls short if there is a cycle. Of several
    nodes without a parent, the last is the root.
    """
    n_nodes = len(parent)
    first_child = np.full(n_nodes, -1, np.int32)
    next_sibling = np.full(n_nodes, -1, np.int32)
    root = -1
    for node in range(n_nodes - 1, -1, -1):
        if parent[node] < 0:
            root = max(root, node)
        else:
            next_sibling[node] = first_child[parent[node]]
            first_child[parent[node]] = node

    n_reached = 0
    node = root
    while node >= 0:
        order[n_reached] = node
        first[node] = n_reached
        n_reached += 1
        if first_child[node] >= 0:
            node = first_child[node]
            continue
        # From a leaf, climb and close subtrees until a sibling is left to visit.
        while node >= 0:
            last[node] = n_reached
            if next_sibling[node] >= 0:
                node = next_sibling[node]
                break
            node = parent[node]
    return n_reached


@kernel
def add_up(parent: Ints, order: Ints, values: Array) -> None:
    """Replace each row of `values`, shape (n_nodes, n_columns), with the sum over the node's subtree."""
    for rank in range(len(order) - 1, 0, -1):
        node = order[rank]
        node_row = values[node]
        parent_row = values[parent[node]]
        for column in range(len(node_row)):
            parent_row[column] += node_row[column]


@kernel
def add_down(parent: Ints, order: Ints, values: Array) -> None:
    """Replace each row of `values`, shape (n_nodes, n_columns), with the sum along the node's path from the root."""
    for rank in range(1, len(order)):
        node = order[rank]
        node_row = values[node]
        parent_row = values[parent[node]]
        for column in range(len(node_row)):
            node_row[column] += parent_row[column]


def preorder(parent: Ints) -> Traversal:
    """Return the :class:`Traversal` of a tree, as int32. If there is a cycle, `order` lacks the nodes cut off by it."""
    order, first, last = np.empty((3, len(parent)), np.int32)
    n_reached = traverse(np.array(parent, np.int32), order, first, last)
    return Traversal(order[:n_reached], first, last)


def subtree_sums(parent: Ints, order: Ints, values: Array) -> Array:
    """Return the float64 sum of `values`, shape (n_nodes, ...), over each node's subtree, in the same shape."""
    sums = np.array(values, np.float64, order="C")
    rows = sums.reshape(len(parent), -1)
    add_up(np.array(parent, np.int32), np.array(order, np.int32), rows)
    return sums


def path_sums(parent: Ints, order: Ints, values: Array) -> Array:
    """Return the float64 sum of `values`, shape (n_nodes, ...), from the root down to each node, in the same shape."""
    sums = np.array(values, np.float64, order="C")
    rows = sums.reshape(len(parent), -1)
    add_down(np.array(parent, np.int32), np.array(order, np.int32), rows)
    return sums
