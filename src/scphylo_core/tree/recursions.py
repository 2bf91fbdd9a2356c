"""Sums over subtrees and along root paths, and the traversal that they rest on.

A tree is a `parent` array with -1 at the root. `order` lists the nodes with parents before children.
"""

import numpy as np

from scphylo_core.numerics.arrays import Array, Ints
from scphylo_core.numerics.jit import kernel


@kernel
def traverse(parent: Ints, order: Ints, first: Ints, last: Ints) -> int:
    """Fill in a preorder, with children by rising id; the subtree of v is `order[first[v]:last[v]]`.

    Returns the number of nodes reached from the root, which falls short if there is a cycle. Of several
    nodes without a parent, the last is the root.
    """
    n = len(parent)
    child = np.full(n, -1, np.int32)
    sibling = np.full(n, -1, np.int32)
    node = -1
    for v in range(n - 1, -1, -1):
        if parent[v] < 0:
            node = max(node, v)
        else:
            sibling[v] = child[parent[v]]
            child[parent[v]] = v
    reached = 0
    while node >= 0:
        order[reached] = node
        first[node] = reached
        reached += 1
        if child[node] >= 0:
            node = child[node]
            continue
        while node >= 0:
            last[node] = reached
            if sibling[node] >= 0:
                node = sibling[node]
                break
            node = parent[node]
    return reached


@kernel
def add_up(parent: Ints, order: Ints, values: Array) -> None:
    """Replace each row of `values` (nodes by columns) with the sum over the node's subtree."""
    for i in range(len(order) - 1, 0, -1):
        below = values[order[i]]
        above = values[parent[order[i]]]
        for j in range(len(below)):
            above[j] += below[j]


@kernel
def add_down(parent: Ints, order: Ints, values: Array) -> None:
    """Replace each row of `values` (nodes by columns) with the sum along the node's path from the root."""
    for i in range(1, len(order)):
        below = values[order[i]]
        above = values[parent[order[i]]]
        for j in range(len(below)):
            below[j] += above[j]


def preorder(parent: Ints) -> tuple[Ints, Ints, Ints]:
    """The `order`, `first` and `last` of :func:`traverse`; `order` is short if there is a cycle."""
    order, first, last = np.empty((3, len(parent)), np.int32)
    reached = traverse(np.array(parent, np.int32), order, first, last)
    return order[:reached], first, last


def subtree_sums(parent: Ints, order: Ints, values: Array) -> Array:
    """For each node, the float64 sum of `values` (one entry or row per node) over its subtree."""
    sums = np.array(values, np.float64, order="C")
    add_up(np.array(parent, np.int32), np.array(order, np.int32), sums.reshape(len(parent), -1))
    return sums


def path_sums(parent: Ints, order: Ints, values: Array) -> Array:
    """For each node, the float64 sum of `values` (one entry or row per node) from the root down to it."""
    sums = np.array(values, np.float64, order="C")
    add_down(np.array(parent, np.int32), np.array(order, np.int32), sums.reshape(len(parent), -1))
    return sums
