"""How sure each event is, against the histories that fit nearly as well."""

from collections.abc import Sequence

import numpy as np

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_panel.fitting import Fit
from scphylo_panel.history import History

# An event is another one if the share of its cells differs by more than this, in the log.
_SAME_CELLS = 0.08


def event_supports(best: Fit, rivals: Sequence[Fit]) -> Floats:
    """Clones by sites: the weight of `best` against the best rival for each other place of the event there.

    A rival gives it another place if it lacks the event, gives it other cells, does not have most events of the
    branch above before it, or has it under a commoner one of another branch. So a rare stray does not shake the trunk.
    """
    history = best.history
    before = history.inherited
    after = history.genotypes
    supports = np.full(after.shape, np.nan)
    frequency = _frequencies(history)
    theirs = [_frequencies(rival.history) for rival in rivals]
    for node, site in zip(*np.nonzero(before != after), strict=True):
        above = history.parent[node]
        state = after[node, site]
        is_earlier = (before[above] != after[above]) & (before[node] == after[node]) & (node > 0)
        is_apart = ~after[history.under(node)].any(axis=0) & (frequency[1] >= frequency[1, site])
        places: dict[tuple[object, ...], float] = {}
        for rival, frequencies in zip(rivals, theirs, strict=True):
            old = rival.history.inherited
            new = rival.history.genotypes
            nodes = np.flatnonzero(_has_event(old[:, site], new[:, site], state))
            is_moved = 2 * (is_earlier & (old[nodes] != before[node])).sum(axis=1) > is_earlier.sum()
            is_moved |= (is_apart & (new[nodes] > 0)).any(axis=1)
            change = np.log(frequencies[state, site] / frequency[state, site])
            if is_moved.all() or abs(change) > _SAME_CELLS:
                place = (*map(bytes, old[nodes][:, is_earlier | is_apart]), round(change / _SAME_CELLS / 2))
                places[place] = max(places.get(place, 0), np.exp(rival.score - best.score))
        supports[node, site] = 1 / (1 + sum(places.values()))
    return supports


def _has_event(old: Ints, new: Ints, state: int) -> Bools:
    """A mutation that is pure at once counts as gained, too."""
    return (old == 0) & (new > 0) if state == 1 else (old != state) & (new == state)


def _frequencies(history: History) -> Floats:
    """The share of the cells (by site) that have lost the variant, that have gained it, and that are pure."""
    shares = history.shares.mean(axis=0)
    genotypes = history.genotypes
    is_gained = genotypes > 0
    for node in range(1, len(history)):
        is_gained[node] |= is_gained[history.parent[node]]
    return shares @ np.array([is_gained & (genotypes == 0), is_gained, genotypes == 2]) + 1e-9
