"""The shares of cells under the nodes of a tree, and the leaves that a cell may be at."""

import numpy as np

from scphylo_core.numerics.arrays import Bools, Floats
from scphylo_core.runtime.errors import InputError, examples
from scphylo_core.tree import Tree

# Shares that were rounded to two decimals may be this far off, for each term of a sum.
_ROUNDING = 0.005
# Rounding errors tend to cancel, so a sum is allowed those of at most this many terms.
_MOST_ROUNDED_TERMS = 6


def checked_prevalences(tree: Tree, given: Floats) -> Floats:
    """Return the share of the cells under each node, shape (n_nodes,), or raise an error if the shares do not add up.

    Parameters
    ----------
    tree
        A tree whose nodes have names.
    given
        The share under each node as a user gave it, shape (n_nodes,). It may be rounded, and NaN for inner nodes.
        The result is summed from the leaves, and scaled to exactly 1 at the root.
    """
    names = np.asarray(tree.names)
    _check_range(tree, given)
    root_share, n_root_terms = _checked_root_share(tree, given)

    leaf_sums = tree.subtree_sums(np.where(tree.is_leaf, given, 0))
    if abs(root_share - 1) > _tolerance(n_root_terms) or leaf_sums[tree.root] == 0:
        raise InputError(
            f"The prevalences do not add up: the root {names[tree.root]!r} has {root_share:.4g} under it, not 1. "
            "Divide them by their total."
        )
    return leaf_sums / leaf_sums[tree.root]


def _tolerance(n_terms: int) -> float:
    """Return how far a sum of this many rounded shares may be off."""
    return _ROUNDING * min(n_terms, _MOST_ROUNDED_TERMS)


def _check_range(tree: Tree, given: Floats) -> None:
    """Raise an error if a leaf has no share, or if any share is outside the range from 0 to 1."""
    is_missing = tree.is_leaf & np.isnan(given)
    is_invalid = is_missing | (given < 0) | (given > 1 + _ROUNDING)
    if is_invalid.any():
        node = is_invalid.argmax()
        name = np.asarray(tree.names)[node]
        value = "missing" if is_missing[node] else f"{given[node]:g}"
        raise InputError(
            f"The prevalence of node {name!r} is {value}, "
            "but every leaf needs a share from 0 to 1. Divide counts or percentages by their total."
        )


def _checked_root_share(tree: Tree, given: Floats) -> tuple[float, int]:
    """Return the root's share, and the number of given shares that it is the sum of.

    From the leaves up, a node without a share gets the sum of its children's. One with a share must match that sum.
    """
    names = np.asarray(tree.names)
    shares = given.copy()
    n_terms = np.where(np.isnan(given), 0, 1)
    inner_nodes = tree.postorder[~tree.is_leaf[tree.postorder]]
    for node in inner_nodes.tolist():
        children = tree.children(node)
        children_share = shares[children].sum()
        n_children_terms = n_terms[children].sum()
        if np.isnan(shares[node]):
            shares[node] = children_share
            n_terms[node] = n_children_terms
        elif abs(shares[node] - children_share) > _tolerance(n_children_terms + 1):
            raise InputError(
                f"The prevalences do not add up: node {names[node]!r} has {shares[node]:.4g}, but its children "
                f"{examples(names[children], 5)} have {children_share:.4g} together. A node's share is that of all "
                "cells under it; give cells that belong to an inner node a leaf of their own."
            )
    return shares[tree.root], n_terms[tree.root]


def leaves_under(tree: Tree, listed: Bools) -> Bools:
    """Return whether each cell may sit on each node, shape (n_cells, n_nodes). Only leaves are ever allowed.

    `listed`, in the same shape, marks the nodes that each cell is said to be under. Of nested nodes the lower one
    counts, and of separate ones any. A cell without a listed node may sit on every leaf.
    """
    is_listed = listed.T
    n_listed_in_subtree = tree.subtree_sums(is_listed)
    is_lowest_listed = is_listed & (n_listed_in_subtree == 1)
    is_under_listed = tree.path_sums(is_lowest_listed) > 0
    is_unconstrained = ~listed.any(axis=1, keepdims=True)
    return (is_under_listed.T | is_unconstrained) & tree.is_leaf
