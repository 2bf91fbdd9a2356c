"""Describing clones that the user gave, which need not follow the tree of cells."""

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Ints
from scphylo_core.tree import Tree
from scphylo_data.storage.palette import NORMAL

# A label that is no piece of the tree branches off at the lowest node that has this share of its cells below it.
_BULK_SHARE = 0.75


def scattered_labels(tree: Tree, labels: pd.Categorical) -> list[str]:
    """The labels that are no connected piece of the tree. `labels` has one for each of its cells.

    The way between two cells of such a label leads through a node that belongs to another label. Normal cells may lie
    anywhere.
    """
    at_node = _cells_at_nodes(tree, labels)
    at_node[:, labels.categories == NORMAL] = 0
    below = tree.subtree_sums(at_node)
    sizes = below[tree.root]
    has_all = (below == sizes) & (sizes > 0)
    last_ancestors = np.where(has_all, tree.depths[:, None], -1).argmax(axis=0)
    is_on_way = (below > 0) & ~has_all
    is_on_way[last_ancestors, np.arange(len(sizes))] = sizes > 0

    # A node belongs to the label with the most cells on it, and failing that, to the one with the most below it.
    claims = np.where(is_on_way, at_node * (tree.n_cells + 1) + below, -1)
    is_owner = claims.argmax(axis=1)[:, None] == np.arange(len(sizes))
    return list(labels.categories[(is_on_way & ~is_owner).any(axis=0)])


def tree_of_labels(tree: Tree, labels: pd.Categorical) -> Tree:
    """The tree in which all cells of a label are in one leaf, which hangs from the node that has the bulk of them."""
    below = tree.subtree_sums(_cells_at_nodes(tree, labels))
    has_bulk = below >= _BULK_SHARE * below[tree.root]
    bulk_nodes = np.where(has_bulk, tree.depths[:, None], -1).argmax(axis=0)
    bulk_nodes[labels.categories == NORMAL] = tree.root
    has_label = labels.codes >= 0
    leaves = tree.n_nodes + labels.codes[has_label].astype(int)
    return Tree(np.append(tree.parent, bulk_nodes), tree.cells[has_label], leaves).simplify()


def _cells_at_nodes(tree: Tree, labels: pd.Categorical) -> Ints:
    """The number of cells on each node, as nodes by labels."""
    counts = np.zeros((tree.n_nodes, len(labels.categories)), int)
    has_label = labels.codes >= 0
    np.add.at(counts, (tree.cell_nodes[has_label], labels.codes[has_label]), 1)
    return counts
