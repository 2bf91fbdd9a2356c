"""The fewest events between two profiles of one chromosome (Schwarz et al. 2014; Zeira, Zehavi and Shamir 2017).

An event adds or removes one copy over a run of segments, and passes over those at 0. Some shortest script has all
losses before all gains, so it is enough to know how many of each cover each segment. Going along the chromosome, the
events that are open can be extended for free. What they are worth fits in three numbers: the `losses` and the `gains`
that are open, and the `pairs` of one more of each that could be open for the price of one event.
"""

import numpy as np

from scphylo_core.numerics.arrays import Ints
from scphylo_core.numerics.jit import inlined, kernel, whole
from scphylo_core.phylo.fewest_events.lineage import Lineage

# More events than any history has: the price of regaining a segment from 0.
IMPOSSIBLE = 1 << 24
# A gap is short if the events on both sides are this many times as long.
_FLANK = 4


@inlined
def advance(before: int, after: int, losses: int, gains: int, pairs: int) -> tuple[int, int, int, int]:
    """The events that one more segment adds, and the new `losses`, `gains` and `pairs`. -1 is a missing `after`."""
    cost = 0
    if after > 0 and before == 0:
        cost = IMPOSSIBLE
    elif after == 0:
        cost = max(before - losses, 0)
        shared = min(cost, pairs)
        losses = losses + cost
        gains = gains + shared
        pairs = pairs - shared
    elif after > 0:
        change = after - before
        lost = min(max(min(losses, gains - change), -change, 0), before - 1)
        short = lost - losses
        lacking = lost + change - gains
        cost = max(0, short, lacking, short + lacking - pairs)
        pairs = min(max(max(losses, gains - change) + pairs, lost), before - 1) - lost
        losses = lost
        gains = lost + change
    return cost, losses, gains, pairs


@kernel
def event_distance(before: Ints, after: Ints, factor: int) -> int:
    """The fewest events that turn `factor` times `before` into `after`."""
    total = losses = gains = pairs = 0
    for i in range(len(before)):
        cost, losses, gains, pairs = advance(factor * whole(before[i]), whole(after[i]), losses, gains, pairs)
        total += cost
    return total


@kernel
def count_events(lineage: Lineage, states: Ints) -> int:
    """The gains and losses on all branches, for `states` of nodes by segments."""
    total = 0
    for node in range(1, len(states)):
        total += event_distance(states[lineage.parent[node]], states[node], lineage.factor[node])
    return total


def shortest_script(lineage: Lineage, states: Ints) -> Ints:
    """The events on all branches, as rows of node, first segment, last segment and change.

    `states` is nodes by segments; its missing entries get the states that the events give them.
    Within a branch any doubling applies first, and then the losses.
    """
    events = np.empty((4 * len(states), 4), np.int64)
    while (n_events := _script(lineage.parent, lineage.factor, states, events)) > len(events):
        events = np.empty((n_events, 4), np.int64)
    return events[:n_events]


@kernel
def _script(parent: Ints, factor: Ints, states: Ints, events: Ints) -> int:
    n_segments = states.shape[1]
    n_events = whole(0)
    depth = np.empty((2, n_segments), np.int64)
    before = np.empty(n_segments, np.int64)
    for node in range(1, len(parent)):
        after = states[node]
        for i in range(n_segments):
            before[i] = factor[node] * states[parent[node], i]
        _cover(before, after, depth)
        for side in range(2):
            _bridge(depth[side], depth, before)
        for side in range(2):
            n_events = _peel(node, 2 * side - 1, depth[side], before, events, n_events)
        for i in range(n_segments):
            after[i] = before[i]
    return n_events


@kernel
def _cover(before: Ints, after: Ints, depth: Ints) -> None:
    """Fill in how many losses and gains (rows) cover each segment, with no more overlap than is needed."""
    n_segments = len(before)
    losses = 0
    gains = 0
    pairs = 0
    spare = np.empty(n_segments, np.int64)
    for i in range(n_segments):
        _, losses, gains, pairs = advance(before[i], whole(after[i]), losses, gains, pairs)
        depth[0, i] = losses
        spare[i] = pairs
    losses = gains = 0
    for i in range(n_segments - 1, -1, -1):
        if after[i] == 0:
            losses = max(losses, before[i])
        elif after[i] > 0:
            change = after[i] - before[i]
            free = depth[0, i]
            paired = min(losses, gains - change, free + spare[i])
            losses = max(paired, min(max(losses, gains - change, -change, 0), free))
            gains = losses + change
        depth[0, i] = losses
        depth[1, i] = gains
    # Where a segment asks nothing, an event was carried leftwards whether or not it is needed there.
    losses = gains = 0
    for i in range(n_segments):
        if after[i] <= 0:
            depth[0, i], depth[1, i] = (
                max(min(depth[0, i], losses), before[i] * (after[i] == 0)),
                min(depth[1, i], gains),
            )
        losses = depth[0, i]
        gains = depth[1, i]


@kernel
def _bridge(own: Ints, depth: Ints, before: Ints) -> None:
    """Tell two long events with a short gap as one event and a short opposite one, which are as few.

    `own` is a row of `depth`. So a chromosome with a dip at its centromere is gained whole, not arm by arm.
    """
    start = 0
    for stop in range(1, len(own)):
        if own[stop] == own[start]:
            continue
        low = start
        high = stop
        has_copies = True
        while low and own[low - 1] > own[start]:
            low -= 1
        while high < len(own) and own[high] > own[start]:
            high += 1
        for i in range(start, stop):
            has_copies &= depth[0, i] + 1 < before[i]
        if has_copies and _FLANK * (stop - start) <= min(start - low, high - stop):
            for i in range(start, stop):
                depth[0, i], depth[1, i] = depth[0, i] + 1, depth[1, i] + 1
        start = stop


@kernel
def _peel(node: int, sign: int, depth: Ints, profile: Ints, events: Ints, n_events: int) -> int:
    """Cut `depth` into nested runs, the widest first, and apply them. Rows that do not fit are counted."""
    n_segments = len(depth)
    for start in range(n_segments):
        while depth[start]:
            stop = start
            copies = depth[start]
            while stop < n_segments and depth[stop]:
                stop, copies = stop + 1, min(copies, depth[stop])
            first = n_segments
            last = -1
            for i in range(start, stop):
                depth[i] -= copies
                if profile[i]:
                    first = min(first, i)
                    last = i
                    profile[i] = max(0, profile[i] + sign * copies)
            if last >= 0 and n_events < len(events):
                events[n_events, 0] = node
                events[n_events, 1] = first
                events[n_events, 2] = last
                events[n_events, 3] = sign * copies
            n_events += last >= 0
    return n_events
