"""Placing new cells on a tree by the markers that they show."""

import numpy as np
from scipy import sparse

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.phylo.clades import NO_CLADE, best_clades
from scphylo_core.runtime.parallel import blocks
from scphylo_core.tree import Tree


def place_cells(tree: Tree, fitted: Ints, new: Ints, weights: Floats) -> tuple[Ints, Floats]:
    """The likeliest node of each row of `new`, and its posterior probability.

    The tree's own cells, whose markers are `fitted`, give each marker its branch and its error rates, and
    each node its prior. A marker's branch may be where it appears or where it disappears.
    """
    gained = best_clades(tree, fitted)
    lost = best_clades(tree, np.where(fitted < 0, fitted, 1 - fitted))
    is_lost = lost.errors < gained.errors
    node, hits, false_alarms, misses, rejections = np.where(is_lost, lost, gained)
    inside = (hits + 1) / (hits + false_alarms + 2)
    outside = (misses + 1) / (misses + rejections + 2)
    if_shown = np.log(inside / outside)
    if_not = np.log((1 - inside) / (1 - outside))
    for_one, for_zero = weights * np.where(is_lost, [if_not, if_shown], [if_shown, if_not])
    used = np.flatnonzero(node != NO_CLADE)
    on_branch = sparse.csr_array((np.ones(len(used)), (node[used], used)), (tree.n_nodes, len(node)))
    # Half a cell keeps every branching open to newcomers; a branch over one cell or none has nothing to offer.
    is_open = (tree.sizes > 1) | (tree.parent < 0)
    holder = tree.nearest_marked(is_open)[tree.cell_nodes]
    prior = np.where(is_open, np.log(np.bincount(holder, minlength=tree.n_nodes) + 0.5), -np.inf)

    nodes = np.empty(len(new), int)
    probabilities = np.empty(len(new))
    for rows in blocks(len(new), max(tree.n_nodes, len(node))):
        evidence = (new[rows] == 1) * for_one + (new[rows] == 0) * for_zero
        scores = tree.path_sums(on_branch @ evidence.T) + prior[:, None]
        nodes[rows] = scores.argmax(axis=0)
        probabilities[rows] = 1 / np.exp(scores - scores.max(axis=0)).sum(axis=0)
    return nodes, probabilities
