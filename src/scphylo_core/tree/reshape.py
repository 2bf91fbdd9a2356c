"""Making a tree of another shape from a tree: pruning, sorting, rerooting and collapsing."""

from typing import TypeVar

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Array, Ints
from scphylo_core.tree.base import BaseTree
from scphylo_core.tree.recursions import preorder

AnyTree = TypeVar("AnyTree", bound=BaseTree)


def under_new_root(parent: Ints) -> Ints:
    """Return the parent array with one more node, the last, above the old root, shape (n_nodes + 1,)."""
    new_root = len(parent)
    attached = np.where(parent < 0, new_root, parent)
    return np.append(attached, -1)


def keep_nodes(tree: AnyTree, nodes: Ints) -> AnyTree:
    """Return the tree over `nodes`, which must include the root, numbered in that order.

    The cells and children of a dropped node pass to its closest kept ancestor. Its length and events are lost.
    """
    new_id = np.full(tree.n_nodes, -1)
    new_id[nodes] = np.arange(len(nodes))
    kept_ancestor = new_id[tree.nearest_marked(new_id >= 0)]
    old_parent = tree.parent[nodes]
    new_parent = np.where(old_parent < 0, -1, kept_ancestor[old_parent])

    events = tree.events
    events["node"] = new_id[events["node"].to_numpy()]
    return type(tree)(
        new_parent,
        tree.cells,
        kept_ancestor[tree.cell_nodes],
        lengths=_take(tree.lengths, nodes),
        supports=_take(tree.supports, nodes),
        names=_take(tree.names, nodes),
        events=events[events["node"] >= 0],
    )


def simplify(tree: AnyTree) -> AnyTree:
    """Return the tree without empty branches, and with each run of branches over the same cells joined into one.

    A joined branch has the summed length, the highest support and all the events. Nodes are numbered in preorder.
    """
    heads = run_heads(tree)
    has_cells = tree.sizes > 0

    # The top branch of each run takes over all that lies on the run.
    events = tree.events
    events = events[has_cells[events["node"].to_numpy()]]
    events = events.assign(node=heads[events["node"].to_numpy()])
    joined = tree.replace(events=events)
    if tree.lengths is not None:
        run_lengths = pd.Series(tree.lengths).groupby(heads).transform("sum", min_count=1)
        joined = joined.replace(lengths=run_lengths)
    if tree.supports is not None:
        run_supports = pd.Series(tree.supports).groupby(heads).transform("max")
        joined = joined.replace(supports=run_supports)

    is_head = heads == np.arange(tree.n_nodes)
    is_root = tree.parent < 0
    is_kept = is_head & (has_cells | is_root)
    return keep_nodes(joined, tree.preorder[is_kept[tree.preorder]])


def run_heads(tree: BaseTree) -> Ints:
    """Return the top node of each node's run, shape (n_nodes,).

    A run is a path of branches that all have the same cells below them. The root is in no run, and is its own head.
    """
    sizes = tree.sizes
    differs_from_parent = sizes != sizes[tree.parent]
    is_root_or_its_child = (tree.parent < 0) | (tree.parent == tree.root)
    return tree.nearest_marked(differs_from_parent | is_root_or_its_child)


def ladderize(tree: AnyTree) -> AnyTree:
    """Return the tree numbered in preorder, with smaller clades before their larger siblings."""
    return keep_nodes(tree, sorted_preorder(tree, tree.sizes))


def sorted_preorder(tree: BaseTree, keys: Array) -> Ints:
    """Return the nodes in preorder, with siblings sorted by their `keys`. Both have the shape (n_nodes,)."""
    # A preorder visits siblings by rising id, so the nodes are renumbered by their keys for it.
    old_id = np.argsort(keys, kind="stable")
    new_id = np.argsort(old_id)
    old_parent = tree.parent[old_id]
    new_parent = np.where(old_parent < 0, -1, new_id[old_parent])
    return old_id[preorder(new_parent).order]


def reroot(tree: AnyTree, node: int) -> AnyTree:
    """Return the tree rooted at `node`. Nodes keep their ids; lengths, supports and events stay with their branch."""
    path_from_root = tree.preorder[tree.is_under(node, tree.preorder)]
    parent = tree.parent.copy()
    parent[path_from_root[:-1]] = path_from_root[1:]
    parent[node] = -1

    # A branch is known by the node below it. On the reversed path, that is the node which was its upper end.
    old_branch = np.arange(tree.n_nodes)
    old_branch[path_from_root] = np.roll(path_from_root, -1)
    new_branch = np.argsort(old_branch)
    events = tree.events
    events["node"] = new_branch[events["node"].to_numpy()]
    lengths = _take(tree.lengths, old_branch)
    supports = _take(tree.supports, old_branch)
    return tree.replace(parent=parent, lengths=lengths, supports=supports, events=events)


def collapse_groups(tree: AnyTree, groups: Ints, names: list[str]) -> AnyTree:
    """Return the tree with one cell for each group, in a new leaf of length 0 below the group's common ancestor.

    Branches that lead to no group are left empty.

    Parameters
    ----------
    tree
        A tree of cells.
    groups
        The position in `names` of each cell's group, or -1 for none, shape (n_cells,).
    names
        The names of the groups, which become the cells of the result.
    """
    n_groups = len(names)
    ancestors = [tree.mrca(tree.cells[groups == group]) for group in range(n_groups)]
    parent = np.append(tree.parent, ancestors)
    new_leaves = tree.n_nodes + np.arange(n_groups)
    lengths = None if tree.lengths is None else np.append(tree.lengths, np.zeros(n_groups))
    return type(tree)(parent, names, new_leaves, lengths=lengths, events=tree.events)


def _take(values: Array | None, nodes: Ints) -> Array | None:
    """Return the entries for `nodes` of an array that a tree may lack."""
    return None if values is None else values[nodes]
