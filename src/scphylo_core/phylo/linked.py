"""A tree of markers that can be edited in time proportional to the change. The last node is the root."""

from typing import NamedTuple

import numpy as np

from scphylo_core.numerics.arrays import Array, Bools, Floats, Ints
from scphylo_core.numerics.jit import inlined, kernel
from scphylo_core.numerics.rng import uniform
from scphylo_core.tree.recursions import traverse


class Linked(NamedTuple):
    """The children and the cells of each node as linked lists, which end at -1.

    `own` counts the cells at a node, and `size` those at or below it.
    """

    parent: Ints
    first_child: Ints
    next_sibling: Ints
    own: Ints
    size: Ints
    cell_node: Ints
    first_cell: Ints
    next_cell: Ints


def allocate(parent: Ints, cell_node: Ints) -> Linked:
    """Lists over these two arrays, which every edit changes in place."""
    first_child, next_sibling, own, size, first_cell = np.empty((5, len(parent)), np.int32)
    tree = Linked(parent, first_child, next_sibling, own, size, cell_node, first_cell, np.empty_like(cell_node))
    relink(tree)
    return tree


@kernel
def relink(tree: Linked) -> None:
    """Rebuild the lists and counts from `parent` and `cell_node`. A marker with parent -1 is left out."""
    parent, first_child, next_sibling, own, size, cell_node, first_cell, next_cell = tree
    n_nodes = len(parent)
    for node in range(n_nodes):
        first_child[node] = first_cell[node] = -1
        own[node] = size[node] = 0
    for node in range(n_nodes):
        if parent[node] >= 0:
            next_sibling[node] = first_child[parent[node]]
            first_child[parent[node]] = node
    for cell in range(len(cell_node) - 1, -1, -1):
        node = cell_node[cell]
        next_cell[cell] = first_cell[node]
        first_cell[node] = cell
        own[node] += 1
        size[node] += 1
    order = np.empty(n_nodes, np.int32)
    reached = traverse(parent, order, np.empty(n_nodes, np.int32), np.empty(n_nodes, np.int32))
    for i in range(reached - 1, 0, -1):
        size[parent[order[i]]] += size[order[i]]


@kernel
def contract(tree: Linked, marker: int) -> None:
    """Take `marker` out of the tree; its children and cells pass to its parent."""
    parent, first_child, next_sibling, own, _, cell_node, first_cell, next_cell = tree
    above = parent[marker]
    if first_child[above] == marker:
        first_child[above] = next_sibling[marker]
    else:
        node = first_child[above]
        while next_sibling[node] != marker:
            node = next_sibling[node]
        next_sibling[node] = next_sibling[marker]
    _hand_over(marker, above, parent, first_child, next_sibling)
    _hand_over(marker, above, cell_node, first_cell, next_cell)
    own[above] += own[marker]
    own[marker] = 0
    parent[marker] = -1


@inlined
def _hand_over(source: int, target: int, holder: Ints, first: Ints, following: Ints) -> None:
    item = first[source]
    last = -1
    while item >= 0:
        holder[item] = target
        item, last = following[item], item
    if last >= 0:
        following[last] = first[target]
        first[target] = first[source]
        first[source] = -1


@kernel
def insert(tree: Linked, marker: int, above: int, takes: Bools, code: Ints, chance: Floats, stream: Array) -> None:
    """Put `marker` below `above`, over each child u with `takes[u]`, and each cell c with `chance[code[c]]`."""
    parent, first_child, next_sibling, own, size, cell_node, first_cell, next_cell = tree
    below = 0
    node = first_child[above]
    first_child[above] = marker
    next_sibling[marker] = -1
    parent[marker] = above
    while node >= 0:
        following = next_sibling[node]
        holder = marker if takes[node] else above
        below += size[node] if takes[node] else 0
        parent[node] = holder
        next_sibling[node] = first_child[holder]
        first_child[holder] = node
        node = following
    taken = 0
    before = -1
    cell = first_cell[above]
    while cell >= 0:
        following = next_cell[cell]
        if uniform(stream) < chance[code[cell]]:
            if before < 0:
                first_cell[above] = following
            else:
                next_cell[before] = following
            cell_node[cell] = marker
            next_cell[cell] = first_cell[marker]
            first_cell[marker] = cell
            taken += 1
        else:
            before = cell
        cell = following
    own[above] -= taken
    own[marker] = taken
    size[marker] = taken + below


@inlined
def touch(parent: Ints, node: int, is_touched: Bools, touched: Ints, n_touched: int) -> int:
    """Add `node` and its ancestors to `touched`, keeping parents before children. Returns the new length."""
    low = n_touched
    while node >= 0 and not is_touched[node]:
        is_touched[node] = True
        touched[n_touched] = node
        n_touched += 1
        node = parent[node]
    high = n_touched - 1
    while low < high:
        touched[low], touched[high] = touched[high], touched[low]
        low = low + 1
        high = high - 1
    return n_touched
