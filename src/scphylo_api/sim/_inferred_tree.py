"""The tree of clones that copy-number cells would give: the true one, without what they cannot show.

These are experiments 13 to 15 of the SCsnvcna paper.
"""

import numpy as np

from scphylo_core.numerics.arrays import Array, Bools, Floats, Ints
from scphylo_core.tree import Tree
from scphylo_core.tree.reshape import keep_nodes


def infer_clone_tree(
    tree: Tree,
    abundances: Array,
    random: np.random.Generator,
    *,
    silent_nodes: float,
    missing_leaves: float,
    is_bulk: bool,
) -> tuple[Tree, Floats]:
    """The tree that the copy-number cells give, and the share of those cells under each of its nodes.

    Parameters
    ----------
    tree
        The true tree.
    abundances
        The share or the number of copy-number cells at each of its nodes. Only leaves have any.
    silent_nodes
        The share of inner nodes whose children do not differ in copy number.
    missing_leaves
        The share of clones that are missed.
    is_bulk
        Whether the tree joins bulk samples, so that it has an inner node only where their lineages part.
    """
    abundances = _without_missed_clones(abundances, missing_leaves, random)
    is_sampled = tree.subtree_sums(abundances) > 0

    inner_nodes = np.flatnonzero(tree.n_children > 0)
    silent = random.choice(inner_nodes, round(silent_nodes * len(inner_nodes)), replace=False)
    is_kept = ~np.isin(tree.parent, silent)
    if missing_leaves or is_bulk:
        is_kept &= is_sampled
    if is_bulk:
        is_root = tree.parent < 0
        n_sampled_children = np.bincount(tree.parent[is_sampled & ~is_root], minlength=tree.n_nodes)
        is_kept &= (n_sampled_children != 1) | is_root

    is_kept, destinations = _keep_cells_at_leaves(tree, is_kept, has_cells=abundances > 0)
    kept_nodes = np.flatnonzero(is_kept)
    inferred = keep_nodes(tree, kept_nodes)
    kept_abundances = np.bincount(destinations, weights=abundances, minlength=tree.n_nodes)[kept_nodes]
    return inferred, inferred.subtree_sums(kept_abundances) / kept_abundances.sum()


def _without_missed_clones(abundances: Array, missed_share: float, random: np.random.Generator) -> Floats:
    """The abundance at each node, with 0 for a share of the clones. The smaller a clone, the likelier it is missed."""
    abundances = abundances.astype(float)
    clones = np.flatnonzero(abundances)
    rarity = 1 / abundances[clones]
    n_missed = int(missed_share * len(clones))
    missed = random.choice(clones, n_missed, replace=False, p=rarity / rarity.sum())
    abundances[missed] = 0
    return abundances


def _keep_cells_at_leaves(tree: Tree, is_kept: Bools, *, has_cells: Bools) -> tuple[Bools, Ints]:
    """The nodes to keep so that all cells end at leaves, and for each node the kept one that its cells go to.

    The cells of a dropped leaf go to its nearest kept ancestor. If that is still an inner node, then one of the dropped
    leaves below it is kept after all, and stands for them all.
    """
    kept_ancestor = tree.nearest_marked(is_kept)
    parents_of_kept = tree.parent[is_kept & (tree.parent >= 0)]
    kept_inner_nodes = kept_ancestor[parents_of_kept]
    is_stranded = has_cells & ~is_kept & np.isin(kept_ancestor, kept_inner_nodes)

    is_kept = is_kept.copy()
    representative = np.arange(tree.n_nodes)
    for ancestor in np.unique(kept_ancestor[is_stranded]):
        leaves = np.flatnonzero(is_stranded & (kept_ancestor == ancestor))
        is_kept[leaves[0]] = True
        representative[leaves] = leaves[0]
    return is_kept, tree.nearest_marked(is_kept)[representative]
