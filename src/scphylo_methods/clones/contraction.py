"""The tree of the clones, as the tree of cells with each clone contracted to a node."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Ints
from scphylo_core.runtime.errors import examples, warn
from scphylo_core.tree import Tree
from scphylo_data.storage.palette import NORMAL


class Contraction(NamedTuple):
    """A tree of clones. Its node 0 is the normal genome, and the others follow in the order of the pictures.

    Attributes
    ----------
    parent
        The parent of each node.
    sources
        For each node, the node of the tree of cells that it stands for; -1 for the normal genome.
    clone_nodes
        The node of each clone.
    """

    parent: Ints
    sources: Ints
    clone_nodes: Ints


def contract(tree: Tree, codes: Ints, names: list[str], order: Ints) -> Contraction:
    """The contraction of `tree`, whose cells have the clones `names[codes]`; -1 is no clone.

    A clone stands at the last common ancestor of its cells, so one that others descend from is an inner node. Where
    the lineages of several clones part outside any clone, their ancestor is a node without a name. The nodes are
    numbered as they come in `order`, a preorder of `tree`.
    """
    tumour_clones = [code for code, name in enumerate(names) if name != NORMAL]
    tops = np.array([tree.common_ancestor(tree.cell_nodes[codes == code]) for code in tumour_clones], int)
    clone_sizes = np.bincount(codes[codes >= 0], minlength=len(names))[tumour_clones]

    in_whole_clones = tree.subtree_sums(np.bincount(tops, clone_sizes, minlength=tree.n_nodes))
    in_any_clone = tree.subtree_sums(
        np.bincount(tree.cell_nodes[np.isin(codes, tumour_clones)], minlength=tree.n_nodes)
    )
    leads_to_clone = (in_whole_clones > 0) & (tree.parent >= 0)
    is_fork = np.bincount(tree.parent[leads_to_clone], minlength=tree.n_nodes) >= 2
    is_kept = is_fork & (in_whole_clones == in_any_clone)
    is_kept[tops] = True

    kept = order[is_kept[order]]
    # The last entry stands for the node -1, above the root.
    new_ids = np.zeros(tree.n_nodes + 1, int)
    new_ids[kept] = 1 + np.arange(len(kept))
    holders = new_ids[np.append(tree.nearest_marked(is_kept), -1)]
    clone_nodes = np.zeros(len(names), int)
    clone_nodes[tumour_clones] = new_ids[tops]
    contraction = Contraction(np.append(-1, holders[tree.parent[kept]]), np.append(-1, kept), clone_nodes)
    return _with_a_node_for_each_clone(contraction, names)


def _with_a_node_for_each_clone(contraction: Contraction, names: list[str]) -> Contraction:
    """The contraction in which clones with the same last common ancestor hang side by side from it.

    Clones that we cut never have the same one, but another method's clones need not follow the tree.
    """
    clone_nodes = contraction.clone_nodes.copy()
    n_clones_at_node = np.bincount(clone_nodes, minlength=1)
    sharing = np.flatnonzero(n_clones_at_node[clone_nodes] > 1)
    if not len(sharing):
        return contraction
    warn(
        f"The clones {examples([names[clone] for clone in sharing], 10)} are not separate pieces of the tree of cells, "
        "so the tree of clones shows no events of their own. Compare their profiles instead."
    )
    shared_nodes = clone_nodes[sharing]
    clone_nodes[sharing] = len(contraction.parent) + np.arange(len(sharing))
    return Contraction(
        np.append(contraction.parent, shared_nodes),
        np.append(contraction.sources, contraction.sources[shared_nodes]),
        clone_nodes,
    )


def events_on_paths(contraction: Contraction, tree: Tree, events: pd.DataFrame) -> pd.DataFrame:
    """The `events` of `tree` that lie on each contracted branch, from the top down.

    `node` is then the node of the contraction, and `tree_node` the one in `tree`.
    """
    tree_nodes = events["node"].to_numpy(int)
    top_down = np.argsort(tree.depths[tree_nodes], kind="stable")
    rows = [np.array([], int)]
    for node in range(1, len(contraction.parent)):
        is_on_path = tree.is_under(contraction.sources[node], tree_nodes)
        above = contraction.parent[node]
        if above != 0:
            is_on_path &= ~tree.is_under(contraction.sources[above], tree_nodes)
        rows.append(top_down[is_on_path[top_down]])
    nodes = np.repeat(np.arange(len(rows)), [len(own) for own in rows])
    chosen = np.concatenate(rows)
    return events.iloc[chosen].assign(node=nodes, tree_node=tree_nodes[chosen]).reset_index(drop=True)
