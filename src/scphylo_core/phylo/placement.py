"""Placing new cells on a tree by the markers that they show."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.phylo.clades import NO_CLADE, Matches, best_clades
from scphylo_core.runtime.parallel import blocks
from scphylo_core.tree import Tree

# The prior counts this many more cells at each node, so that a node without cells stays open to new ones.
_PSEUDO_CELLS = 0.5


class _MarkerBranches(NamedTuple):
    """The branch of each marker, and what a call of it says. Each array has the shape (n_markers,)."""

    node: Ints  # the node below the branch, or NO_CLADE
    log_ratio_of_one: Floats  # the weighted log-likelihood ratio for being under the node, from the call 1
    log_ratio_of_zero: Floats  # that from the call 0


def place_cells(tree: Tree, fitted: Ints, new: Ints, weights: Floats) -> tuple[Ints, Floats]:
    """Place new cells on the nodes of a tree by a naive Bayes classifier.

    The tree's own cells give each marker its branch and its error rates, and each node its prior. A marker's branch
    may be where it appears or where it disappears.

    Parameters
    ----------
    tree
        The tree, which is not changed.
    fitted
        The calls of the tree's cells: 0, 1, or -1 where missing, shape (n_cells, n_markers).
    new
        The calls of the new cells, shape (n_new, n_markers).
    weights
        A factor on each marker's log-likelihood, shape (n_markers,).

    Returns
    -------
    The likeliest node of each new cell, and its posterior probability, both of shape (n_new,).
    """
    markers = _locate_markers(tree, fitted, weights)
    n_markers = len(markers.node)
    located = np.flatnonzero(markers.node != NO_CLADE)
    positions = (markers.node[located], located)
    is_on_branch = sparse.csr_array((np.ones(len(located)), positions), shape=(tree.n_nodes, n_markers))
    log_prior = _log_prior(tree)

    nodes = np.empty(len(new), int)
    probabilities = np.empty(len(new))
    for rows in blocks(len(new), max(tree.n_nodes, n_markers)):
        calls = new[rows]
        log_ratios = (calls == 1) * markers.log_ratio_of_one + (calls == 0) * markers.log_ratio_of_zero
        # A cell at a node is under every branch on the path from the root. The shape is (n_nodes, n_rows).
        log_posterior = tree.path_sums(is_on_branch @ log_ratios.T) + log_prior[:, None]
        nodes[rows] = log_posterior.argmax(axis=0)
        probabilities[rows] = 1 / np.exp(log_posterior - log_posterior.max(axis=0)).sum(axis=0)
    return nodes, probabilities


def _locate_markers(tree: Tree, calls: Ints, weights: Floats) -> _MarkerBranches:
    """Return the branch on which each marker is gained or lost, and the evidence that its calls give."""
    as_gain = best_clades(tree, calls)
    as_loss = best_clades(tree, np.where(calls < 0, calls, 1 - calls))
    is_loss = as_loss.errors < as_gain.errors
    matches = Matches(*np.where(is_loss, as_loss, as_gain))

    # How often a cell shows the derived call, which is 0 for a loss, by Laplace's rule of succession.
    rate_inside = (matches.true_positives + 1) / (matches.true_positives + matches.false_positives + 2)
    rate_outside = (matches.false_negatives + 1) / (matches.false_negatives + matches.true_negatives + 2)
    if_derived = np.log(rate_inside / rate_outside)
    if_ancestral = np.log((1 - rate_inside) / (1 - rate_outside))
    return _MarkerBranches(
        node=matches.node,
        log_ratio_of_one=weights * np.where(is_loss, if_ancestral, if_derived),
        log_ratio_of_zero=weights * np.where(is_loss, if_derived, if_ancestral),
    )


def _log_prior(tree: Tree) -> Floats:
    """Return the log of each node's prior weight, which follows its number of cells, shape (n_nodes,)."""
    # A branch over one cell or none is no clade to join, so its cell counts for the clade above it.
    is_candidate = (tree.sizes > 1) | (tree.parent < 0)
    candidate_of_cell = tree.nearest_marked(is_candidate)[tree.cell_nodes]
    n_cells_at = np.bincount(candidate_of_cell, minlength=tree.n_nodes)
    return np.where(is_candidate, np.log(n_cells_at + _PSEUDO_CELLS), -np.inf)
