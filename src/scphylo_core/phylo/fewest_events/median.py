"""The profile of one node that needs the fewest events to its parent and children.

This is the median problem, and it is solved approximately by a beam search along the chromosome. A partial profile is
known by its last state, and by the events that it leaves open on each branch. The beam has a few slots for each state
that is tried, and each slot holds one partial profile.
"""

import numpy as np

from scphylo_core.numerics.arrays import Ints
from scphylo_core.numerics.jit import inlined, kernel, whole
from scphylo_core.phylo.fewest_events.distance import IMPOSSIBLE, advance

# The most states that are tried at a segment, and the partial profiles that are kept for each.
_MOST_STATES = 12
_SLOTS_PER_STATE = 3
_N_SLOTS = _SLOTS_PER_STATE * _MOST_STATES
# The three numbers that describe the open events on a branch, as in `advance`. They share an array for speed.
_LOSSES = 0
_GAINS = 1
_PAIRS = 2
_N_COUNTS = 3


def doubled_distance(before: Ints, after: Ints) -> int:
    """Return the fewest gains and losses that are found to turn `before` into `after`, with a doubling among them.

    Both profiles have the shape (n_segments,), and `after` may have missing states (-1). The doubling is not counted.
    """
    # The profile just before the doubling is the median of a node with one child. The search starts at half of `after`.
    around = np.array([before, after], np.int64)
    before, after = around
    profile = np.where(after < 0, before, (after + 1) // 2)
    factors = np.array([1, 2])
    weights = np.array([1, 1])

    fewest_events = IMPOSSIBLE
    while True:
        n_events = median(around, factors, weights, profile)
        if n_events >= fewest_events:
            return fewest_events
        fewest_events = n_events


@kernel
def median(around: Ints, factors: Ints, weights: Ints, profile: Ints) -> int:
    """Overwrite a node's `profile` with the best one that is found, and return the weighted number of its events.

    Parameters
    ----------
    around
        The profiles of the node's neighbours, shape (n_neighbours, n_segments). The first is the parent, as it is
        after any doubling on the way down. The others are the children.
    factors
        For each child, 2 if its branch starts with a doubling, and else 1, shape (n_neighbours,). The first is 1.
    weights
        The weight of an event on the branch to each neighbour, shape (n_neighbours,).
    profile
        The node's present states, near which the search looks, shape (n_segments,). They stay as they are if no
        profile is possible, and the result is then at least `IMPOSSIBLE`.
    """
    n_neighbours, n_segments = around.shape
    # For tracing back: the states that were tried at each segment, and the slot that each slot was extended from.
    tried_states = np.empty((n_segments, _MOST_STATES), np.int64)
    came_from = np.empty((n_segments, _N_SLOTS), np.int64)
    # The beam before a segment, which starts as one empty profile, and the beam after it.
    n_used_slots = 1
    costs = np.zeros(_N_SLOTS, np.int64)
    open_events = np.zeros((_N_SLOTS, n_neighbours, _N_COUNTS), np.int64)
    next_costs = np.empty(_N_SLOTS, np.int64)
    next_open_events = np.zeros((_N_SLOTS, n_neighbours, _N_COUNTS), np.int64)
    next_hashes = np.empty(_N_SLOTS, np.int64)
    trial_open_events = np.empty((n_neighbours, _N_COUNTS), np.int64)

    for segment in range(n_segments):
        n_states = _list_candidates(around, factors, segment, whole(profile[segment]), tried_states[segment])
        for candidate in range(n_states):
            state = tried_states[segment, candidate]
            first_slot = candidate * _SLOTS_PER_STATE
            for slot in range(first_slot, first_slot + _SLOTS_PER_STATE):
                next_costs[slot] = IMPOSSIBLE
                next_hashes[slot] = -1

            for source in range(n_used_slots):
                cost = costs[source]
                if cost >= IMPOSSIBLE:
                    continue

                # Extend this partial profile by the state, on the branch to each neighbour.
                open_hash = 0
                for neighbour in range(n_neighbours):
                    if neighbour == 0:
                        before = around[neighbour, segment]
                        after = state
                    else:
                        before = factors[neighbour] * state
                        after = around[neighbour, segment]
                    n_events, losses, gains, pairs = advance(
                        before,
                        after,
                        open_events[source, neighbour, _LOSSES],
                        open_events[source, neighbour, _GAINS],
                        open_events[source, neighbour, _PAIRS],
                    )
                    trial_open_events[neighbour, _LOSSES] = losses
                    trial_open_events[neighbour, _GAINS] = gains
                    trial_open_events[neighbour, _PAIRS] = pairs
                    cost += weights[neighbour] * n_events
                    # A polynomial hash with small primes lets the open events be compared as one number.
                    open_hash = ((open_hash * 31 + losses) * 37 + gains) * 41 + pairs

                # Keep the extension if it beats the one that it competes with.
                slot = _contested_slot(next_costs, next_hashes, first_slot, open_hash)
                if cost < next_costs[slot]:
                    next_costs[slot] = cost
                    next_hashes[slot] = open_hash
                    came_from[segment, slot] = source
                    for neighbour in range(n_neighbours):
                        for count in range(_N_COUNTS):
                            next_open_events[slot, neighbour, count] = trial_open_events[neighbour, count]

        costs, next_costs = next_costs, costs
        open_events, next_open_events = next_open_events, open_events
        n_used_slots = n_states * _SLOTS_PER_STATE

    return _trace_back(costs, n_used_slots, tried_states, came_from, profile)


@inlined
def _trace_back(costs: Ints, n_used_slots: int, tried_states: Ints, came_from: Ints, profile: Ints) -> int:
    """Return the least cost in the last beam, and write the states that led to it into `profile` if it is possible."""
    best_slot = 0
    for slot in range(n_used_slots):
        if costs[slot] < costs[best_slot]:
            best_slot = slot
    least_cost = costs[best_slot]
    if least_cost < IMPOSSIBLE:
        for segment in range(len(tried_states) - 1, -1, -1):
            profile[segment] = tried_states[segment, best_slot // _SLOTS_PER_STATE]
            best_slot = came_from[segment, best_slot]
    return least_cost


@inlined
def _contested_slot(costs: Ints, hashes: Ints, first_slot: int, open_hash: int) -> int:
    """Return the slot, among those of one state, that has the same open events; or else the most costly one."""
    chosen = first_slot
    for slot in range(first_slot, first_slot + _SLOTS_PER_STATE):
        if hashes[slot] == open_hash or (hashes[chosen] != open_hash and costs[slot] > costs[chosen]):
            chosen = slot
    return chosen


@kernel
def _list_candidates(around: Ints, factors: Ints, segment: int, present_state: int, states: Ints) -> int:
    """Write the distinct states that are worth trying at a segment into `states`, and return their number.

    They are the node's present state and those of its neighbours, and then each of these with one copy more or less.
    """
    states[0] = present_state
    n_states = 1
    is_lost_in_parent = around[0, segment] == 0
    if is_lost_in_parent:
        return n_states

    # A segment that any child has cannot be at 0.
    n_neighbours = len(around)
    lowest_state = 0
    for child in range(1, n_neighbours):
        if around[child, segment] > 0:
            lowest_state = 1

    for shift in (0, 1, -1):
        # The node itself comes after its neighbours.
        for neighbour in range(n_neighbours + 1):
            base_state = present_state
            if neighbour < n_neighbours:
                base_state = around[neighbour, segment] // factors[neighbour]
            state = base_state + shift
            is_wanted = base_state >= 0 and state >= lowest_state and n_states < len(states)
            for listed in range(n_states):
                is_wanted &= states[listed] != state
            if is_wanted:
                states[n_states] = state
                n_states += 1
    return n_states
