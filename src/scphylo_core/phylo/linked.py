"""A tree of markers that can be edited in time proportional to the change. The last node is the root."""

from typing import NamedTuple

import numpy as np

from scphylo_core.numerics.arrays import Array, Bools, Floats, Ints
from scphylo_core.numerics.jit import inlined, kernel
from scphylo_core.numerics.rng import uniform
from scphylo_core.tree.recursions import traverse


class Linked(NamedTuple):
    """A tree that keeps the children and the cells of each node as linked lists, which end at -1.

    Attributes
    ----------
    parent
        Each node's parent, shape (n_nodes,). It is -1 for the root, and for a marker that is not in the tree.
    first_child
        The start of each node's list of children, shape (n_nodes,).
    next_sibling
        The node after each node in its parent's list, shape (n_nodes,).
    own
        The number of cells at each node itself, shape (n_nodes,).
    size
        The number of cells at or below each node, shape (n_nodes,).
    cell_node
        The node of each cell, shape (n_cells,).
    first_cell
        The start of each node's list of cells, shape (n_nodes,).
    next_cell
        The cell after each cell in its node's list, shape (n_cells,).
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
    """Return a :class:`Linked` tree over these two int32 arrays. They are not copied, so every edit changes them."""
    n_nodes = len(parent)
    tree = Linked(
        parent=parent,
        first_child=np.empty(n_nodes, np.int32),
        next_sibling=np.empty(n_nodes, np.int32),
        own=np.empty(n_nodes, np.int32),
        size=np.empty(n_nodes, np.int32),
        cell_node=cell_node,
        first_cell=np.empty(n_nodes, np.int32),
        next_cell=np.empty_like(cell_node),
    )
    relink(tree)
    return tree


@kernel
def relink(tree: Linked) -> None:
    """Rebuild the lists and counts from `parent` and `cell_node`. A marker with parent -1 is left out."""
    parent, first_child, next_sibling, n_cells_at, size, cell_node, first_cell, next_cell = tree
    n_nodes = len(parent)
    for node in range(n_nodes):
        first_child[node] = -1
        first_cell[node] = -1
        n_cells_at[node] = 0
        size[node] = 0

    for node in range(n_nodes):
        if parent[node] >= 0:
            next_sibling[node] = first_child[parent[node]]
            first_child[parent[node]] = node
    for cell in range(len(cell_node) - 1, -1, -1):
        node = cell_node[cell]
        next_cell[cell] = first_cell[node]
        first_cell[node] = cell
        n_cells_at[node] += 1
        size[node] += 1

    order = np.empty(n_nodes, np.int32)
    first = np.empty(n_nodes, np.int32)
    last = np.empty(n_nodes, np.int32)
    n_reached = traverse(parent, order, first, last)
    for rank in range(n_reached - 1, 0, -1):
        node = order[rank]
        size[parent[node]] += size[node]


@kernel
def contract(tree: Linked, marker: int) -> None:
    """Take the node `marker` out of the tree. Its children and cells pass to its parent."""
    parent, first_child, next_sibling, n_cells_at, _, cell_node, first_cell, next_cell = tree
    above = parent[marker]
    if first_child[above] == marker:
        first_child[above] = next_sibling[marker]
    else:
        previous_sibling = first_child[above]
        while next_sibling[previous_sibling] != marker:
            previous_sibling = next_sibling[previous_sibling]
        next_sibling[previous_sibling] = next_sibling[marker]

    _move_list(marker, above, parent, first_child, next_sibling)
    _move_list(marker, above, cell_node, first_cell, next_cell)
    n_cells_at[above] += n_cells_at[marker]
    n_cells_at[marker] = 0
    parent[marker] = -1


@inlined
def _move_list(source: int, target: int, node_of_item: Ints, first_item: Ints, next_item: Ints) -> None:
    """Move all items, which are children or cells, from the list of the node `source` to the front of `target`'s."""
    item = first_item[source]
    last_item = -1
    while item >= 0:
        node_of_item[item] = target
        last_item = item
        item = next_item[item]
    if last_item >= 0:
        next_item[last_item] = first_item[target]
        first_item[target] = first_item[source]
        first_item[source] = -1


@kernel
def insert(tree: Linked, marker: int, above: int, takes: Bools, code: Ints, chance: Floats, stream: Array) -> None:
    """Put a marker into the tree as a child of `above`, and move some children and cells of `above` under it.

    Parameters
    ----------
    tree
        The tree, which is changed in place.
    marker
        A node that is not in the tree.
    above
        The marker's new parent.
    takes
        Whether each node moves under the marker, shape (n_nodes,). Only the children of `above` are looked up.
    code
        An index into `chance` for each cell, such as its observed call, shape (n_cells,).
    chance
        For each code, the probability that a cell at `above` moves to the marker.
    stream
        The random stream, from which one number is drawn for each cell at `above`.
    """
    parent, first_child, next_sibling, n_cells_at, size, cell_node, first_cell, next_cell = tree

    # The list of children starts anew with the marker, and each former child then joins one list or the other.
    child = first_child[above]
    first_child[above] = marker
    next_sibling[marker] = -1
    parent[marker] = above
    n_cells_in_children = 0
    while child >= 0:
        following_child = next_sibling[child]
        new_parent = marker if takes[child] else above
        n_cells_in_children += size[child] if takes[child] else 0
        parent[child] = new_parent
        next_sibling[child] = first_child[new_parent]
        first_child[new_parent] = child
        child = following_child

    # A cell that moves is unlinked from the list of `above`, and put at the front of the marker's.
    n_cells_moved = 0
    last_staying_cell = -1
    cell = first_cell[above]
    while cell >= 0:
        following_cell = next_cell[cell]
        if uniform(stream) < chance[code[cell]]:
            if last_staying_cell < 0:
                first_cell[above] = following_cell
            else:
                next_cell[last_staying_cell] = following_cell
            cell_node[cell] = marker
            next_cell[cell] = first_cell[marker]
            first_cell[marker] = cell
            n_cells_moved += 1
        else:
            last_staying_cell = cell
        cell = following_cell

    n_cells_at[above] -= n_cells_moved
    n_cells_at[marker] = n_cells_moved
    size[marker] = n_cells_moved + n_cells_in_children


@inlined
def touch(parent: Ints, node: int, is_touched: Bools, touched: Ints, n_touched: int) -> int:
    """Add `node` and its ancestors to the list `touched[:n_touched]`, and return the list's new length.

    The list keeps parents before their children, and `is_touched`, shape (n_nodes,), marks the nodes in it. A sum over
    subtrees can then visit these nodes alone.
    """
    low = n_touched
    while node >= 0 and not is_touched[node]:
        is_touched[node] = True
        touched[n_touched] = node
        n_touched += 1
        node = parent[node]

    # The new nodes were added from the bottom up, so they are reversed.
    high = n_touched - 1
    while low < high:
        touched[low], touched[high] = touched[high], touched[low]
        low += 1
        high -= 1
    return n_touched
