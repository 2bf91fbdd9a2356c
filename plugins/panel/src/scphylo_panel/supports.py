"""How sure each event is, against the histories that fit nearly as well."""

from collections.abc import Sequence

import numpy as np

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_panel.fitting import Fit
from scphylo_panel.history import GAINED, HETEROZYGOUS, HOMOZYGOUS, LOST, WILD, History

# An event is another one if the share of its cells differs by more than this, in the log.
_SAME_CELLS = 0.08
_TINY_SHARE = 1e-9


def event_supports(best: Fit, rivals: Sequence[Fit], n_sites: int) -> Floats:
    """Clones by columns: the weight of `best` against the best rival for each other place of the event there.

    A rival gives the event another place if it lacks it, gives it other cells, does not have most events of the branch
    above before it, or has it under a commoner mutation of another branch. So a rare stray does not shake the trunk.
    The support is NaN where there is no event.
    """
    history = best.history
    supports = np.full(history.states.shape, np.nan)
    shares = _event_shares(history, n_sites)
    rival_shares = [_event_shares(rival.history, n_sites) for rival in rivals]
    for node, column in np.argwhere(history.is_event).tolist():
        state = history.states[node, column]
        is_earlier = history.is_event[history.parent[node]] & ~history.is_event[node] & ~history.is_founder[node]
        is_commoner = shares[HETEROZYGOUS] >= shares[HETEROZYGOUS, column]
        is_elsewhere = ~history.states[history.under(node)].any(axis=0) & is_commoner

        weight_of_place: dict[tuple[object, ...], float] = {}
        for rival, their_shares in zip(rivals, rival_shares, strict=True):
            nodes = _nodes_with_event(rival.history, column, state, is_site=column < n_sites)
            inherited = rival.history.inherited[nodes]
            n_lacking = (is_earlier & (inherited != history.inherited[node])).sum(axis=1)
            is_under_other = (is_elsewhere & (rival.history.states[nodes] > 0)).any(axis=1)
            is_moved = (2 * n_lacking > is_earlier.sum()) | is_under_other
            change_in_cells = np.log(their_shares[state, column] / shares[state, column])
            if is_moved.all() or abs(change_in_cells) > _SAME_CELLS:
                ancestry = map(bytes, inherited[:, is_earlier | is_elsewhere])
                place = (*ancestry, round(change_in_cells / _SAME_CELLS / 2))
                weight_of_place[place] = max(weight_of_place.get(place, 0), np.exp(rival.score - best.score))
        supports[node, column] = 1 / (1 + sum(weight_of_place.values()))
    return supports


def _nodes_with_event(history: History, column: int, state: int, *, is_site: bool) -> Ints:
    """The clones whose branch leads to `state`. A mutation that is homozygous at once counts as gained, too."""
    before = history.inherited[:, column]
    after = history.states[:, column]
    if is_site and state == HETEROZYGOUS:
        return np.flatnonzero((before == WILD) & (after != WILD))
    return np.flatnonzero((before != state) & (after == state))


def _event_shares(history: History, n_sites: int) -> Floats:
    """States by columns: the share of the cells that descend from an event which leads to the state."""
    states = history.states
    was_gained: Bools = states != WILD
    for node in np.flatnonzero(~history.is_founder):
        was_gained[node] |= was_gained[history.parent[node]]

    has_had_event = np.empty((3, *states.shape), bool)
    has_had_event[WILD] = was_gained & (states == WILD)
    has_had_event[HETEROZYGOUS] = was_gained
    has_had_event[HOMOZYGOUS] = states == HOMOZYGOUS
    for state in (LOST, GAINED):
        has_had_event[state, :, n_sites:] = states[:, n_sites:] == state
    return history.shares.mean(axis=0) @ has_had_event + _TINY_SHARE
