"""The profile of one node that needs the fewest events to its parent and children.

A beam search along the chromosome. A partial profile is known by its last state, and by the events that it leaves
open on each branch.
"""

import numpy as np

from scphylo_core.numerics.arrays import Ints
from scphylo_core.numerics.jit import inlined, kernel, whole
from scphylo_core.phylo.fewest_events.distance import IMPOSSIBLE, advance

# Partial profiles kept for each last state, and the most states tried at a segment.
_PER_STATE = 3
_MOST_STATES = 12
_BEAM = _PER_STATE * _MOST_STATES


def doubled_distance(before: Ints, after: Ints) -> int:
    """The fewest gains and losses that are found to turn `before` into `after`, with a doubling among them."""
    around = np.array([before, after], np.int64)
    profile = np.where(after < 0, around[0], (around[1] + 1) // 2)
    events = IMPOSSIBLE
    while (fewer := median(around, np.array([1, 2]), np.array([1, 1]), profile)) < events:
        events = fewer
    return events


@kernel
def median(around: Ints, factors: Ints, weights: Ints, profile: Ints) -> int:
    """Overwrite `profile` with the best that is found, and return its weighted events.

    `around` is neighbours by segments. Its first row is the parent, as it is after any doubling on the way down. The
    others are children, which inherit `factors` times the profile. An event counts by the `weights` of its branch.
    """
    n_around, n_segments = around.shape
    tried = np.empty((n_segments, _MOST_STATES), np.int64)
    back = np.empty((n_segments, _BEAM), np.int64)
    opened = np.zeros((_BEAM, n_around, 3), np.int64)
    extended = np.zeros((_BEAM, n_around, 3), np.int64)
    cost = np.zeros(_BEAM, np.int64)
    fresh = np.empty(_BEAM, np.int64)
    keys = np.empty(_BEAM, np.int64)
    trial = np.empty((n_around, 3), np.int64)
    n_live = 1
    for i in range(n_segments):
        n_states = _candidates(around, factors, i, whole(profile[i]), tried[i])
        for rank in range(n_states):
            state = tried[i, rank]
            slots = rank * _PER_STATE
            for slot in range(slots, slots + _PER_STATE):
                fresh[slot] = IMPOSSIBLE
                keys[slot] = -1
            for source in range(n_live):
                total = cost[source]
                key = 0
                for j in range(n_around if total < IMPOSSIBLE else 0):
                    before, after = (factors[j] * state, around[j, i]) if j else (around[0, i], state)
                    events, losses, gains, pairs = advance(
                        before, after, opened[source, j, 0], opened[source, j, 1], opened[source, j, 2]
                    )
                    trial[j, 0] = losses
                    trial[j, 1] = gains
                    trial[j, 2] = pairs
                    total = total + weights[j] * events
                    key = ((key * 31 + losses) * 37 + gains) * 41 + pairs
                slot = _rival(fresh, keys, slots, key)
                if total < fresh[slot]:
                    fresh[slot] = total
                    keys[slot] = key
                    back[i, slot] = source
                    for j in range(n_around):
                        for part in range(3):
                            extended[slot, j, part] = trial[j, part]
        cost, fresh, opened, extended, n_live = fresh, cost, extended, opened, n_states * _PER_STATE
    best = 0
    for slot in range(n_live):
        best = slot if cost[slot] < cost[best] else best
    total = cost[best]
    for i in range(n_segments - 1 if total < IMPOSSIBLE else -1, -1, -1):
        profile[i] = tried[i, best // _PER_STATE]
        best = back[i, best]
    return total


@inlined
def _rival(costs: Ints, keys: Ints, first: int, key: int) -> int:
    """Of the slots of one state, the one with the same open events; or else the worst."""
    worst = first
    for slot in range(first, first + _PER_STATE):
        worst = slot if keys[slot] == key or (keys[worst] != key and costs[slot] > costs[worst]) else worst
    return worst


@kernel
def _candidates(around: Ints, factors: Ints, i: int, present: int, states: Ints) -> int:
    """List the states worth trying at segment `i`: those of the node and its neighbours, and then one more or less."""
    lowest = 0
    n_states = 1
    states[0] = present
    for j in range(1, len(around)):
        lowest |= around[j, i] > 0
    for shift in (0, 1, -1):
        for j in range(len(around) + 1 if around[0, i] else 0):
            known = around[j, i] // factors[j] if j < len(around) else present
            is_new = known >= 0 and known + shift >= lowest and n_states < len(states)
            for rank in range(n_states):
                is_new &= states[rank] != known + shift
            if is_new:
                states[n_states] = known + shift
                n_states = n_states + 1
    return n_states
