"""The search: learn the markers' rates on the tree, improve the tree under those rates, and repeat."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.runtime.parallel import interruptible
from scphylo_core.runtime.progress import progress_bar
from scphylo_core.tree.recursions import preorder, subtree_sums
from scphylo_sitka.resolve.expectations import expected_counts
from scphylo_sitka.resolve.messages import ROOT, WEIGHT, Messages, allocate, propagate
from scphylo_sitka.resolve.pieces import cut_pieces, move_in_pieces
from scphylo_sitka.resolve.regraft import regraft


class Effort(NamedTuple):
    """How many branches a subtree may travel, how far below its best a path may fall, and the most rounds."""

    radius: int
    slack: float
    n_rounds: int


_THOROUGH = Effort(8, 25.0, 8)
_QUICK = Effort(5, 10.0, 2)
# Noisy calls of more entries than this get the quick search, as a longer one only fits their noise better.
_MANY_NOISY = 4_000_000
# Nodes in a piece of a large tree. It changes between rounds, so that subtrees can cross where the pieces met.
_PIECES = (1300, 1000, 1700)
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


def search(parent: Ints, characters: Characters, *, is_noisy: bool = False, n_jobs: int | None = None) -> Messages:
    """Climb from the binary tree `parent`; the result's messages are all current."""
    observed = characters.observed
    n_cells, n_markers = observed.shape
    tree = interruptible(allocate, parent, n_markers)
    # Among few cells a gain on any one branch is likely, and the trunk must stay likelier still.
    trunk_odds = np.clip(5 / n_cells, _TRUNK_ODDS, 0.5)
    tree.model[ROOT] = np.where(characters.orients, trunk_odds, 1)
    tree.model[WEIGHT] = characters.weights
    rates: Floats = np.empty((4, n_markers))
    rates[0] = 0.5 / n_cells
    rates[1] = 0.002
    rates[3] = 0.1
    rates[2] = np.clip((observed == 1).mean(axis=0) / 2, 1e-6, 0.1)

    order = _propagate(tree, observed, rates)
    is_active = np.ones(len(parent), bool)
    effort = _QUICK if is_noisy and observed.size > _MANY_NOISY else _THOROUGH
    with progress_bar("sitka: resolving", effort.n_rounds, "round") as bar:
        for round_number in range(effort.n_rounds):
            for _ in range(2):
                rates = _learn(interruptible(expected_counts, tree, observed), characters.families)
                order = _propagate(tree, observed, rates)
            sizes = subtree_sums(tree.parent, order, np.arange(len(parent)) < n_cells)
            least = _PIECES[round_number % len(_PIECES)]
            is_top = cut_pieces(tree.parent, order, least if len(parent) > 2 * _PIECES[0] else len(parent))
            won, moved = move_in_pieces(tree, order, is_top, is_active, sizes, partial(_move, effort), n_jobs)
            order = _propagate(tree, observed, rates)
            bar.update()
            if won < 0.002 * n_cells and round_number > 1:
                break
            is_active = _near(tree.parent, moved) | (round_number % 3 == 1)
    return tree


def _move(effort: Effort, tree: Messages, nodes: Ints, sizes: Floats, moved: Ints) -> float:
    return regraft(tree, nodes, effort.radius, effort.slack, sizes, moved, np.empty(0, np.uint64))


def _propagate(tree: Messages, observed: Ints, rates: Floats) -> Ints:
    gain, loss, fp, fn = rates
    tree.model[:2] = gain, loss
    order = preorder(tree.parent)[0]
    interruptible(propagate, tree, order, observed, np.array([fn / (1 - fp), (1 - fn) / fp], np.float32))
    return order


def _learn(counts: Floats, families: Ints) -> Floats:
    """Each marker's four rates, drawn towards the means of its family."""
    happened = counts[:, 0].astype(float)
    chances = counts.sum(axis=1, dtype=float)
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
