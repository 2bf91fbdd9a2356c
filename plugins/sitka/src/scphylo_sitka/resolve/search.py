"""The search: learn the markers' rates on the tree, improve the tree under those rates, and repeat."""

from dataclasses import dataclass

import numpy as np

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.runtime.parallel import blocks, interruptible
from scphylo_core.runtime.progress import progress_bar
from scphylo_core.tree.recursions import preorder, subtree_sums
from scphylo_sitka.resolve.expectations import expected_counts
from scphylo_sitka.resolve.messages import ROOT, WEIGHT, Messages, allocate, propagate
from scphylo_sitka.resolve.regraft import regraft

# Branches that a subtree may travel in one move; the consensus has put it close.
_RADIUS = 8
# Log units below the best place at which a path is given up.
_SLACK = 25.0
# A bound on the rounds of regrafts, whose gains fall off quickly.
_MOST_ROUNDS = 8
# The odds that the last ancestor of all cells has a marker that the normal genome lacks.
_TRUNK_ODDS = 0.05
# How many gains, losses, false positives and false negatives the prior of a marker's rate is worth.
_PRIOR_EVENTS = np.array([3, 3, 1, 2])[:, None]


@dataclass(frozen=True)
class Characters:
    """Markers as the search reads them.

    Attributes
    ----------
    observed
        Cells by markers: 1, 0, or -1 for missing.
    orients
        Whether the normal genome is known to lack each marker.
    families
        Markers with the same number here share the priors of their rates.
    """

    observed: Ints
    weights: Floats
    orients: Bools
    families: Ints


def search(parent: Ints, characters: Characters) -> Messages:
    """Climb from the binary tree `parent`; the result's messages are all current."""
    observed = characters.observed
    n_cells, n_markers = observed.shape
    tree = interruptible(allocate, parent, n_markers)
    # Among few cells a gain on any one branch is likely, and the trunk must stay likelier still.
    trunk_odds = np.clip(5 / n_cells, _TRUNK_ODDS, 0.5)
    tree.model[ROOT], tree.model[WEIGHT] = np.where(characters.orients, trunk_odds, 1), characters.weights
    rates: Floats = np.empty((4, n_markers))
    rates[0], rates[1], rates[3] = 0.5 / n_cells, 0.002, 0.1
    rates[2] = np.clip((observed == 1).mean(axis=0) / 2, 1e-6, 0.1)

    order = _propagate(tree, observed, rates)
    is_active = np.ones(len(parent), bool)
    with progress_bar("sitka: resolving", _MOST_ROUNDS, "round") as bar:
        for round_number in range(_MOST_ROUNDS):
            for _ in range(2):
                rates = _learn(interruptible(expected_counts, tree, observed), characters.families)
                order = _propagate(tree, observed, rates)
            nodes, moved = order[is_active[order]], np.zeros(len(parent), np.int8)
            sizes = subtree_sums(tree.parent, order, np.arange(len(parent)) < n_cells)
            # A call that Ctrl-C abandons runs to its end, so each is kept short.
            won = sum(
                interruptible(regraft, tree, nodes[part], _RADIUS, _SLACK, sizes, moved, np.empty(0, np.uint64))
                for part in blocks(len(nodes), n_markers)
            )
            order = _propagate(tree, observed, rates)
            bar.update()
            if won < 0.002 * n_cells and round_number > 1:
                break
            is_active = _near(tree.parent, moved > 0) | (round_number % 3 == 1)
    return tree


def _propagate(tree: Messages, observed: Ints, rates: Floats) -> Ints:
    gain, loss, fp, fn = rates
    tree.model[:2] = gain, loss
    order = preorder(tree.parent)[0]
    interruptible(propagate, tree, order, observed, np.array([fn / (1 - fp), (1 - fn) / fp], np.float32))
    return order


def _learn(counts: Floats, families: Ints) -> Floats:
    """Each marker's four rates, drawn towards the means of its family."""
    happened, chances = counts[:, 0].astype(float), counts.sum(axis=1, dtype=float)
    mean = np.empty_like(happened)
    for family in np.unique(families):
        members = families == family
        mean[:, members] = ((happened[:, members].sum(axis=1) + 0.5) / (chances[:, members].sum(axis=1) + 1))[:, None]
    # A rare marker has few cells to miss it in, so the prior of that rate must stay weak.
    strength = _PRIOR_EVENTS / np.maximum(mean, np.array([0, 0, 0, 0.1])[:, None])
    return np.clip((happened + strength * mean) / (chances + strength), 1e-6, 0.5)


def _near(parent: Ints, marked: Bools) -> Bools:
    """The nodes within three branches of a marked one."""
    below = np.flatnonzero(parent >= 0)
    for _ in range(3):
        reached = marked.copy()
        reached[parent[below[marked[below]]]] = True
        reached[below] |= marked[parent[below]]
        marked = reached
    return marked
