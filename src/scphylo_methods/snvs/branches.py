"""Moving the SNVs of a tree of cells to a tree of clones."""

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.tree import Tree
from scphylo_core.tree.events import COLUMNS

SNV_KINDS = ("snv", "snv_loss")
# An SNV is clonal in a clone if this share of its cells has it. The others may be strays.
_CLONAL_SHARE = 0.9
# A branch can found a clone with this share of the SNVs. Any branch gathers a few that thin reads have misplaced.
_FOUNDING_SHARE = 0.01


def whole_snvs(tree: Tree) -> pd.DataFrame:
    """The gains and losses of those SNVs that are in all cells below their branch, with the gains first."""
    events = tree.events
    is_whole = events["kind"].isin(SNV_KINDS) & ~events.get("partial", np.False_)
    return events.loc[is_whole, list(COLUMNS)].sort_values("kind", kind="stable")


def has_many_snvs(tree: Tree) -> Bools:
    """Whether each node's branch has enough SNVs to found a clone. A branch above all cells needs none."""
    gains = whole_snvs(tree).query("kind == 'snv'")
    n_snvs = np.bincount(gains["node"], minlength=tree.n_nodes)
    return (n_snvs > _FOUNDING_SHARE * len(gains)) | (tree.sizes == tree.n_cells)


def snvs_on_clone_tree(placed: Tree, clone_tree: Tree) -> pd.DataFrame:
    """The :func:`whole_snvs` of `placed`, each on the highest branch of `clone_tree` in whose clones it is clonal.

    The trees are matched by the cells that both have. An SNV that is clonal in no clone is left out, and so is one
    that the cells at the root have too.
    """
    events = whole_snvs(placed)
    shares = _shares_below(placed, clone_tree)
    branch_of_node = _highest_branches(clone_tree, shares)
    events = events.assign(node=branch_of_node[events["node"].to_numpy(int)])
    events = events[events["node"] >= 0]
    is_gained = events["name"].isin(events.loc[events["kind"] == "snv", "name"])
    return events[is_gained].reset_index(drop=True)


def _shares_below(placed: Tree, clone_tree: Tree) -> Floats:
    """Nodes of `clone_tree` by nodes of `placed`: the share of a clone's cells below each; NaN if it has no cell."""
    rows = pd.Index(clone_tree.cells).get_indexer(placed.cells)
    is_shared = rows >= 0
    at_node = np.zeros((placed.n_nodes, clone_tree.n_nodes))
    np.add.at(at_node, (placed.cell_nodes[is_shared], clone_tree.cell_nodes[rows[is_shared]]), 1)
    n_cells = at_node.sum(axis=0)
    return (placed.subtree_sums(at_node) / np.where(n_cells > 0, n_cells, np.nan)).T


def _highest_branches(clone_tree: Tree, shares: Floats) -> Ints:
    """For each column of `shares` (nodes by groups of cells), the branch with the most clones that are all in it.

    It is -1 if there is none. Of branches with the same clones, it is the lowest.
    """
    is_clone = ~np.isnan(shares)
    n_inside = clone_tree.subtree_sums((shares >= _CLONAL_SHARE).astype(int))
    n_clones = clone_tree.subtree_sums(is_clone.astype(int))
    n_explained = np.where(n_inside == n_clones, n_inside, 0)

    # A child comes before its parent here, and so wins a tie.
    lowest_first = clone_tree.postorder
    best = lowest_first[n_explained[lowest_first].argmax(axis=0)]
    is_found = n_explained.max(axis=0) > 0
    is_in_root_cells = (best == clone_tree.root) & is_clone[clone_tree.root]
    return np.where(is_found & ~is_in_root_cells, best, -1)
