"""The shares of cells under the nodes of a tree, and the leaves that a cell may be at."""

import numpy as np

from scphylo_core.numerics.arrays import Bools, Floats
from scphylo_core.runtime.errors import InputError, examples
from scphylo_core.tree import Tree

# Shares that were rounded to two decimals may be this far off, for each term of a sum.
_ROUNDING = 0.005


def checked_prevalences(tree: Tree, given: Floats) -> Floats:
    """Every node's share, from `given`, which may be NaN for inner nodes. Refuses shares that do not add up."""
    names = np.asarray(tree.names)
    is_leaf = tree.is_leaf
    if (odd := (is_leaf & np.isnan(given)) | (given < 0) | (given > 1 + _ROUNDING)).any():
        node = odd.argmax()
        raise InputError(
            f"The prevalence of node {names[node]!r} is {'missing' if np.isnan(given[node]) else f'{given[node]:g}'}, "
            "but every leaf needs a share from 0 to 1. Divide counts or percentages by their total."
        )
    own = given.copy()
    n_terms = np.where(np.isnan(given), 0, 1)
    for node in tree.postorder[~is_leaf[tree.postorder]].tolist():
        children = tree.children(node)
        total = own[children].sum()
        n_summed = n_terms[children].sum()
        if np.isnan(own[node]):
            own[node] = total
            n_terms[node] = n_summed
        elif abs(own[node] - total) > _ROUNDING * min(n_summed + 1, 6):
            raise InputError(
                f"The prevalences do not add up: node {names[node]!r} has {own[node]:.4g}, but its children "
                f"{examples(names[children], 5)} have {total:.4g} together. A node's share is that of all cells "
                "under it; give cells that belong to an inner node a leaf of their own."
            )
    sums = tree.subtree_sums(np.where(is_leaf, given, 0))
    if abs(own[tree.root] - 1) > _ROUNDING * min(n_terms[tree.root], 6) or not sums[tree.root]:
        raise InputError(
            f"The prevalences do not add up: the root {names[tree.root]!r} has {own[tree.root]:.4g} under it, not 1. "
            "Divide them by their total."
        )
    return sums / sums[tree.root]


def leaves_under(tree: Tree, listed: Bools) -> Bools:
    """Cells by nodes: the leaves that each cell may sit on, given the nodes that are `listed` for it.

    Of nested nodes the lower one counts, and of separate ones any. A cell without any may sit on every leaf.
    """
    marks = listed.T.astype(float)
    lowest = listed.T & (tree.subtree_sums(marks) == marks)
    return ((tree.path_sums(lowest) > 0).T | ~listed.any(axis=1, keepdims=True)) & tree.is_leaf
