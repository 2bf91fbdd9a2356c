"""The search: learn the markers' rates on the tree, improve the tree under those rates, and repeat."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.runtime.parallel import interruptible
from scphylo_core.runtime.progress import progress_bar
from scphylo_core.tree.recursions import preorder
from scphylo_sitka.resolve.expectations import (
    FALSE_NEGATIVE,
    FALSE_POSITIVE,
    N_EVENT_KINDS,
    EventCounts,
    expected_counts,
)
from scphylo_sitka.resolve.messages import GAIN, LOSS, ROOT_ODDS, WEIGHT, Messages, allocate, pass_messages, set_leaves
from scphylo_sitka.resolve.pieces import regraft_in_pieces
from scphylo_sitka.resolve.regraft import Reach


class _Effort(NamedTuple):
    """How far a subtree's new place is sought, and for how many rounds at most."""

    reach: Reach
    n_rounds: int


_THOROUGH = _Effort(Reach(radius=8, slack=25.0), n_rounds=8)
_QUICK = _Effort(Reach(radius=5, slack=10.0), n_rounds=2)
# Noisy calls of more entries than this get the quick search, as a longer one only fits their noise better.
_MANY_NOISY_CALLS = 4_000_000
# The steps of expectation maximisation before each round of regrafts.
_LEARNING_STEPS = 2
# After this many rounds, the search ends with the first that gains less than this many log units for each cell.
_FEWEST_ROUNDS = 3
_LEAST_GAIN_PER_CELL = 0.002
# A round moves the nodes within this many branches of the last round's moves. Every third round moves all nodes.
_NEAR_BRANCHES = 3
_FULL_ROUND_EVERY = 3
# The nodes in a piece of a large tree. That changes between rounds, so that subtrees can cross where the pieces met.
_PIECE_SIZES = (1300, 1000, 1700)

# The odds that the last ancestor of all cells has a marker that the normal genome lacks. Among few cells a gain on any
# one branch is likely, and the trunk must stay likelier still: the odds are then this many over the number of cells.
_LEAST_TRUNK_ODDS = 0.05
_MOST_TRUNK_ODDS = 0.5
_TRUNK_ODDS_TIMES_CELLS = 5
# The bounds on every learnt rate.
_LEAST_RATE = 1e-6
_MOST_RATE = 0.5
# For each kind of event, how many of them the prior of a marker's rate is worth.
_PRIOR_EVENTS = {GAIN: 3, LOSS: 3, FALSE_POSITIVE: 1, FALSE_NEGATIVE: 2}
# A rare marker has few cells to be missed in, so the prior of that rate must stay weak. It is worth no more cells than
# it would be at this rate.
_LEAST_FALSE_NEGATIVE_RATE = 0.1


@dataclass(frozen=True)
class Characters:
    """Markers as the search reads them.

    Attributes
    ----------
    calls
        Cells by markers: 1, 0, or -1 for missing.
    weights
        The factor of each marker's log-likelihood.
    is_absent_in_normal
        Whether the normal genome is known to lack each marker.
    families
        Markers with the same number here share the priors of their rates.
    """

    calls: Ints
    weights: Floats
    is_absent_in_normal: Bools
    families: Ints


def search(parent: Ints, characters: Characters, *, is_noisy: bool = False, n_jobs: int | None = None) -> Messages:
    """The tree at which a hill climb from the binary tree `parent` ends, with all of its messages current."""
    calls = characters.calls
    n_cells, n_markers = calls.shape
    n_nodes = len(parent)
    effort = _QUICK if is_noisy and calls.size > _MANY_NOISY_CALLS else _THOROUGH

    tree = interruptible(allocate, parent, n_markers)
    trunk_odds = np.clip(_TRUNK_ODDS_TIMES_CELLS / n_cells, _LEAST_TRUNK_ODDS, _MOST_TRUNK_ODDS)
    tree.model[ROOT_ODDS] = np.where(characters.is_absent_in_normal, trunk_odds, 1)
    tree.model[WEIGHT] = characters.weights
    _compute_messages(tree, calls, _first_rates(calls))

    is_active = np.ones(n_nodes, bool)
    with progress_bar("sitka: resolving", effort.n_rounds, "round") as bar:
        for n_done in range(1, effort.n_rounds + 1):
            for _ in range(_LEARNING_STEPS):
                rates = _learnt_rates(interruptible(expected_counts, tree, calls), characters.families)
                order = _compute_messages(tree, calls, rates)

            piece_size = _piece_size(n_nodes, n_done - 1)
            gain, has_moved = regraft_in_pieces(
                tree, order, is_active, effort.reach, piece_size=piece_size, n_jobs=n_jobs
            )
            _compute_messages(tree, calls, rates)
            bar.update()

            if n_done >= _FEWEST_ROUNDS and gain < _LEAST_GAIN_PER_CELL * n_cells:
                break
            next_is_full = (n_done + 1) % _FULL_ROUND_EVERY == 0
            is_active = np.ones(n_nodes, bool) if next_is_full else _is_near(tree.parent, has_moved)
    return tree


def _piece_size(n_nodes: int, n_rounds_done: int) -> int:
    """The nodes in a piece in the next round. A tree that would not fill two pieces stays whole."""
    if n_nodes <= 2 * _PIECE_SIZES[0]:
        return n_nodes
    return _PIECE_SIZES[n_rounds_done % len(_PIECE_SIZES)]


def _first_rates(calls: Ints) -> Floats:
    """The rates from which learning starts: kinds of event by markers."""
    n_cells, n_markers = calls.shape
    frequency = (calls == 1).mean(axis=0)
    rates = np.empty((N_EVENT_KINDS, n_markers))
    # The tree has about twice as many branches as cells, so each marker is expected to arise once.
    rates[GAIN] = 0.5 / n_cells
    rates[LOSS] = 0.002
    rates[FALSE_POSITIVE] = np.clip(frequency / 2, _LEAST_RATE, 0.1)
    rates[FALSE_NEGATIVE] = 0.1
    return rates


def _compute_messages(tree: Messages, calls: Ints, rates: Floats) -> Ints:
    """Compute all messages of `tree` under `rates` (kinds of event by markers). Returns its nodes in preorder."""
    tree.model[GAIN] = rates[GAIN]
    tree.model[LOSS] = rates[LOSS]
    if_zero = rates[FALSE_NEGATIVE] / (1 - rates[FALSE_POSITIVE])
    if_one = (1 - rates[FALSE_NEGATIVE]) / rates[FALSE_POSITIVE]
    interruptible(set_leaves, tree, calls, if_zero.astype(np.float32), if_one.astype(np.float32))
    order, _, _ = preorder(tree.parent)
    interruptible(pass_messages, tree, order)
    return order


def _learnt_rates(counts: EventCounts, families: Ints) -> Floats:
    """The M step: kinds of event by markers. Each rate is a posterior mean, under a Beta prior at its family's mean."""
    n_events = counts.happened.astype(float)
    n_trials = n_events + counts.avoided
    family_mean = np.empty_like(n_events)
    for family in np.unique(families):
        is_member = families == family
        # Half an event in one more trial, which is Jeffreys' prior, keeps the mean above 0.
        mean = (n_events[:, is_member].sum(axis=1) + 0.5) / (n_trials[:, is_member].sum(axis=1) + 1)
        family_mean[:, is_member] = mean[:, None]

    prior_trials = np.empty_like(family_mean)
    for kind, prior_events in _PRIOR_EVENTS.items():
        least_rate = _LEAST_FALSE_NEGATIVE_RATE if kind == FALSE_NEGATIVE else 0
        prior_trials[kind] = prior_events / np.maximum(family_mean[kind], least_rate)
    rates = (n_events + prior_trials * family_mean) / (n_trials + prior_trials)
    return np.clip(rates, _LEAST_RATE, _MOST_RATE)


def _is_near(parent: Ints, is_marked: Bools) -> Bools:
    """Whether each node is within a few branches of a marked one."""
    children = np.flatnonzero(parent >= 0)
    parents = parent[children]
    is_near = is_marked
    for _ in range(_NEAR_BRANCHES):
        widened = is_near.copy()
        widened[parents[is_near[children]]] = True
        widened[children] |= is_near[parents]
        is_near = widened
    return is_near
