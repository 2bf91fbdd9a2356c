"""A first guess at the ancestors, from the parsimony of change points.

An event is two change points, and where nothing is at 0 the events on a branch are half the sum of the changes in
them. So each change point gets the range of heights that Farris's parsimony allows at a node. From the root down,
each node then takes the real profile, whose steps add up to nothing, that best fits its parent and those ranges.
"""

import numpy as np

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.numerics.jit import inlined, kernel
from scphylo_core.phylo.fewest_events.lineage import Lineage

# Copies by which a profile may differ from the parsimony of single segments. The later search can go further.
_REACH = 3
_WIDTH = 2 * _REACH + 1
# Stands for a range without bounds, and for a state that is not allowed.
UNBOUNDED = 1e6
# Settles ties in favour of the parent's state.
_TIE = 1e-4


def guess_ancestors(lineage: Lineage, states: Ints) -> None:
    """Fill in the rows of `states` (nodes by segments) that have both a parent and children."""
    # Beyond its ends a chromosome is taken to be normal, so that an event that reaches one makes a step there.
    ends = states[0, 0] * lineage.multiples[:, None]
    padded = np.hstack([ends, states, ends], dtype=np.float32)
    is_known = padded >= 0
    heights = np.diff(padded, axis=1)
    are_known = is_known[:, 1:] & is_known[:, :-1]
    steps = np.stack([np.where(are_known, heights, -UNBOUNDED), np.where(are_known, heights, UNBOUNDED)])
    levels = np.stack([padded.clip(0), np.where(is_known, padded, UNBOUNDED)])
    for ranges in (steps, levels):
        nearest_ranges(lineage, ranges[0], ranges[1])
    _descend(lineage, steps, levels, padded, padded > 0)
    states[:] = padded[:, 1:-1]


@kernel
def nearest_ranges(lineage: Lineage, low: Floats, high: Floats) -> None:
    """From the leaves up, the range of values that is nearest to the ranges of a node's children."""
    for node in range(len(low) - 1, 0, -1):
        children = lineage.children[lineage.bounds[node] : lineage.bounds[node + 1]]
        if len(children) == 2:
            # The middle of four ends needs no search, and this loop vectorises.
            one, other = children
            to_one = np.float32(1 / lineage.factor[one])
            to_other = np.float32(1 / lineage.factor[other])
            for i in range(low.shape[1]):
                start = max(low[one, i] * to_one, low[other, i] * to_other)
                end = min(high[one, i] * to_one, high[other, i] * to_other)
                low[node, i] = min(start, end)
                high[node, i] = max(start, end)
            continue
        ends = np.empty(2 * len(children), np.float32)
        for i in range(low.shape[1] if len(children) else 0):
            for rank, child in enumerate(children):
                ends[2 * rank] = low[child, i] / lineage.factor[child]
                ends[2 * rank + 1] = high[child, i] / lineage.factor[child]
            low[node, i], high[node, i] = _middle(ends)


@inlined
def _middle(values: Floats) -> tuple[float, float]:
    """The two middle ones of an even number of values, of which few are distinct."""
    lower = -np.inf
    upper = -np.inf
    n_below = 0
    while 2 * n_below <= len(values):
        passed = upper
        upper = np.inf
        count = 0
        for value in values:
            if passed < value <= upper:
                upper, count = value, 1 + count * (value == upper)
        lower = upper if 2 * n_below < len(values) else lower
        n_below += count
    return lower, upper


@kernel
def _descend(lineage: Lineage, steps: Floats, levels: Floats, states: Floats, is_present: Bools) -> None:
    n_nodes, n_slots = states.shape
    for node in range(n_nodes - 1, 0, -1):
        for i in range(n_slots):
            is_present[lineage.parent[node], i] |= is_present[node, i]
    guide = np.empty(n_slots)
    back = np.empty((n_slots, _WIDTH), np.int64)
    cost = np.empty(_WIDTH)
    fresh = np.empty(_WIDTH)
    price = np.empty(2 * _WIDTH - 1)
    for node in range(1, n_nodes):
        children = lineage.children[lineage.bounds[node] : lineage.bounds[node + 1]]
        if not len(children):
            continue
        above = states[lineage.parent[node]]
        factor = lineage.factor[node]
        for i in range(n_slots):
            guide[i] = np.rint(min(max(factor * above[i], levels[0, node, i]), levels[1, node, i]))
            guide[i] = max(guide[i], 1.0 * is_present[node, i]) if above[i] or i == 0 or i == n_slots - 1 else 0.0
        for offset in range(_WIDTH):
            cost[offset] = 0.0 if offset == _REACH else UNBOUNDED
        for i in range(1, n_slots):
            for jump in range(len(price)):
                step = guide[i] - guide[i - 1] + jump - (_WIDTH - 1)
                price[jump] = abs(step - factor * (above[i] - above[i - 1]))
                for child in children:
                    scaled = step * lineage.factor[child]
                    price[jump] += max(0.0, steps[0, child, i - 1] - scaled, scaled - steps[1, child, i - 1])
            for offset in range(_WIDTH):
                state = guide[i] + offset - _REACH
                least = np.inf
                for earlier in range(_WIDTH):
                    if cost[earlier] + price[offset - earlier + _WIDTH - 1] < least:
                        least = cost[earlier] + price[offset - earlier + _WIDTH - 1]
                        back[i, offset] = earlier
                is_allowed = state >= is_present[node, i] and (above[i] > 0 or state == 0)
                fresh[offset] = least + (_TIE * abs(state - factor * above[i]) if is_allowed else UNBOUNDED)
            cost, fresh = fresh, cost
        offset = _REACH
        for i in range(n_slots - 2, 0, -1):
            offset = back[i + 1, offset]
            states[node, i] = guide[i] + offset - _REACH
