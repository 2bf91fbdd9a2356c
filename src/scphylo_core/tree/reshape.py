"""Making a tree of another shape from a tree."""

from typing import TypeVar

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Array, Bools, Ints
from scphylo_core.tree.base import BaseTree
from scphylo_core.tree.recursions import preorder

AnyTree = TypeVar("AnyTree", bound=BaseTree)


def under_new_root(parent: Ints) -> Ints:
    """The parents with one more node, the last, above the old root."""
    return np.append(np.where(parent < 0, len(parent), parent), -1)


def keep_nodes(tree: AnyTree, nodes: Ints) -> AnyTree:
    """The tree over `nodes`, numbered in that order, which must include the root.

    Cells and children of a dropped node pass to its closest kept ancestor; its length and events are lost.
    """
    new_id = np.full(tree.n_nodes, -1)
    new_id[nodes] = np.arange(len(nodes))
    holder = new_id[tree.nearest_marked(new_id >= 0)]
    above = tree.parent[nodes]
    events = tree.events
    events["node"] = new_id[events["node"].to_numpy()]
    return type(tree)(
        np.where(above < 0, -1, holder[above]),
        tree.cells,
        holder[tree.cell_nodes],
        lengths=_take(tree.lengths, nodes),
        supports=_take(tree.supports, nodes),
        names=_take(tree.names, nodes),
        events=events[events["node"] >= 0],
    )


def simplify(tree: AnyTree) -> AnyTree:
    """See :meth:`Tree.simplify`."""
    heads = run_heads(tree)
    occupied = tree.sizes > 0
    events = tree.events
    events = events[occupied[events["node"].to_numpy()]]
    events = events.assign(node=heads[events["node"].to_numpy()])
    joined = tree.replace(events=events)
    if tree.lengths is not None:
        joined = joined.replace(lengths=pd.Series(tree.lengths).groupby(heads).transform("sum", min_count=1))
    if tree.supports is not None:
        joined = joined.replace(supports=pd.Series(tree.supports).groupby(heads).transform("max"))
    kept: Bools = (heads == np.arange(tree.n_nodes)) & (occupied | (tree.parent < 0))
    return keep_nodes(joined, tree.preorder[kept[tree.preorder]])


def run_heads(tree: BaseTree) -> Ints:
    """For each node, the top of the run of branches over the same cells. The root is in no run."""
    sizes = tree.sizes
    return tree.nearest_marked((sizes != sizes[tree.parent]) | (tree.parent == tree.root) | (tree.parent < 0))


def ladderize(tree: AnyTree) -> AnyTree:
    """See :meth:`Tree.ladderize`."""
    return keep_nodes(tree, sorted_preorder(tree, tree.sizes))


def sorted_preorder(tree: BaseTree, keys: Array) -> Ints:
    """The nodes in preorder, with siblings in the order of their `keys`."""
    by_key = np.argsort(keys, kind="stable")
    rank = np.argsort(by_key)
    above = tree.parent[by_key]
    return by_key[preorder(np.where(above < 0, -1, rank[above]))[0]]


def reroot(tree: AnyTree, node: int) -> AnyTree:
    """See :meth:`Tree.reroot`."""
    path = tree.preorder[tree.is_under(node, tree.preorder)]
    parent = tree.parent.copy()
    parent[path[:-1]] = path[1:]
    parent[node] = -1
    # A reversed branch now lies above what was its upper end.
    source = np.arange(tree.n_nodes)
    source[path] = np.roll(path, -1)
    events = tree.events
    events["node"] = np.argsort(source)[events["node"].to_numpy()]
    lengths = _take(tree.lengths, source)
    supports = _take(tree.supports, source)
    return tree.replace(parent=parent, lengths=lengths, supports=supports, events=events)


def collapse_groups(tree: AnyTree, groups: Ints, names: list[str]) -> AnyTree:
    """The tree with one cell for each group, in a leaf of length 0 below the last ancestor of the group's cells.

    `groups` gives each cell's position in `names`, or -1. Branches that lead to no group are left empty.
    """
    ancestors = [tree.mrca(tree.cells[groups == group]) for group in range(len(names))]
    lengths = None if tree.lengths is None else np.append(tree.lengths, np.zeros(len(names)))
    leaves = tree.n_nodes + np.arange(len(names))
    return type(tree)(np.append(tree.parent, ancestors), names, leaves, lengths=lengths, events=tree.events)


def _take(values: Array | None, nodes: Ints) -> Array | None:
    return None if values is None else values[nodes]
