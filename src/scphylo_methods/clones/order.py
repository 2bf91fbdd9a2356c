"""The one order in which all pictures show the clones."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.numerics.arrays import Array, Ints
from scphylo_core.runtime.errors import InputError
from scphylo_core.tree import Tree
from scphylo_core.tree.reshape import sorted_preorder
from scphylo_data.storage.store import read_result, stored_keys


def gathered_preorder(tree: Tree, levels: Sequence[Ints]) -> Ints:
    """The nodes in a preorder that keeps the cells of each group together as far as the tree allows.

    Each of `levels` gives every cell the rank of its group, or -1 for none; earlier levels count more. Of siblings,
    the one with the lowest rank comes first. If several have it, those with no other group come first, so that they
    join up with their parent's cells. Ties go to the smaller clade.
    """
    keys = []
    for ranks in levels:
        is_ranked = ranks >= 0
        lowest = np.full(tree.n_nodes, tree.n_nodes + ranks.max(initial=0) + 1)
        highest = np.full(tree.n_nodes, -1)
        np.minimum.at(lowest, tree.cell_nodes[is_ranked], ranks[is_ranked])
        np.maximum.at(highest, tree.cell_nodes[is_ranked], ranks[is_ranked])
        keys += [_least_below(tree, lowest), -_least_below(tree, -highest)]
    by_keys = np.lexsort([tree.sizes, *keys[::-1]])
    return sorted_preorder(tree, np.argsort(by_keys))


def _least_below(tree: Tree, values: Ints) -> Ints:
    """For each node, the least of `values` in its subtree."""
    least = values.tolist()
    nodes = tree.postorder[:-1]
    for node, parent in zip(nodes.tolist(), tree.parent[nodes].tolist(), strict=True):
        least[parent] = min(least[parent], least[node])
    return np.array(least)


def ancestors_first(tree: Tree, groups: Ints) -> Ints:
    """For each cell, a rank of its group (or -1 for none) by which a group precedes those that descend from it."""
    position = np.argsort(sorted_preorder(tree, tree.sizes))
    is_grouped = groups >= 0
    _, group = np.unique(groups[is_grouped], return_inverse=True)
    members = pd.Series(tree.cell_nodes[is_grouped]).groupby(group)
    places = []
    for _, nodes in members:
        own = nodes.to_numpy()
        first = own[position[own].argmin()]
        last = own[position[own].argmax()]
        everyone = np.arange(tree.n_nodes)
        is_ancestor = tree.is_under(first, everyone) & tree.is_under(last, everyone)
        places.append((position[is_ancestor].max(), position[own].mean()))
    order = sorted(range(len(places)), key=places.__getitem__)
    ranks = np.full(len(groups), -1)
    ranks[is_grouped] = np.argsort(order)[group]
    return ranks


def node_ranks(adata: AnnData, key: str) -> Ints:
    """For each node of the clone tree that `sp.tl.clones` stored under `key`, its place in the order of the pictures.

    That is the order of the nodes themselves, unless the user has since put the categories in another order.
    """
    stored = read_result(adata, key)
    nodes = stored.table("clones")["node"]
    parent = stored.extra["parent"]
    categories = pd.Categorical(adata.obs[key]).categories.astype(str)
    nodes_in_order = nodes[categories.intersection(nodes.index, sort=False)]
    if nodes_in_order.index.equals(nodes.index.intersection(categories, sort=False)):
        return np.arange(len(parent))
    clone_tree = Tree(parent, nodes_in_order.index, nodes_in_order.to_numpy())
    return np.argsort(gathered_preorder(clone_tree, [np.arange(clone_tree.n_cells)]))


def stored_ranks(adata: AnnData, key: str, cells: Array) -> Ints:
    """For each of `cells`, the place of its clone in the order of :func:`node_ranks`; -1 for none."""
    nodes = read_result(adata, key).table("clones")["node"]
    rank_of_clone = pd.Series(node_ranks(adata, key)[nodes], nodes.index)
    labels = pd.Categorical(adata.obs[key]).rename_categories(str)
    ranks = rank_of_clone.reindex(labels.categories).fillna(-1).to_numpy(int)
    return np.append(ranks, -1)[labels.codes[adata.obs_names.get_indexer(cells)]]


def clone_levels(adata: AnnData, column: str) -> list[str]:
    """The keys of the clones and subclones of `sp.tl.clones` to which `column` belongs.

    The list is empty for any other column, and for clones that were regrouped or have lost their result.
    """
    keys = [key for key in stored_keys(adata, tool="clones") if _names_its_clones(adata, key)]
    if column not in keys:
        return []
    is_subclones = adata.uns[column]["params"].get("level") == "subclones"
    major = column.removesuffix("_sub") if is_subclones else column
    return [key for key in (major, f"{major}_sub") if key in keys]


def _names_its_clones(adata: AnnData, key: str) -> bool:
    """Whether `obs[key]` still holds the clones that the result `key` describes."""
    try:
        read_result(adata, key).check_clones()
    except InputError:
        return False
    return key in adata.obs
