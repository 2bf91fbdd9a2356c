"""A first guess at the ancestors, from the parsimony of change points.

An event is two change points, and where nothing is at 0 the events on a branch are half the sum of the changes in
them. So each change point gets the range of heights that Farris's parsimony allows at a node. From the root down,
each node then takes the real profile, whose steps add up to nothing, that best fits its parent and those ranges.

Here a chromosome is padded with one normal segment at each end, and a step is a segment's state less the previous one.
"""

from typing import NamedTuple

import numpy as np

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.numerics.jit import inlined, kernel
from scphylo_core.phylo.fewest_events.lineage import Lineage

# A profile may differ by this many copies from its guide, the parsimony of single segments. The later search can go
# further. A state is held as an offset, from 0 for the lowest to `_REACH` for that of the guide.
_REACH = 3
_N_OFFSETS = 2 * _REACH + 1
# From one segment to the next, the offset can rise or fall by up to this much.
_MOST_JUMP = _N_OFFSETS - 1
# Stands for a range without bounds, and for a state that is not allowed.
UNBOUNDED = 1e6
# The cost of each copy by which a state differs from the parent's. It only breaks ties.
_TIE_COST = 1e-4


class _Ranges(NamedTuple):
    """The lowest and the highest value that parsimony allows at each node, both float32, shape (n_nodes, n_columns)."""

    low: Floats
    high: Floats


class _Trellis(NamedTuple):
    """The arrays that the Viterbi search for one node's profile works in. They are reused from node to node."""

    guide: Floats  # the state at the middle offset, shape (n_segments,)
    came_from: Ints  # the best offset at the previous segment, shape (n_segments, _N_OFFSETS)
    costs: Floats  # the cost of the best path to each offset at the previous segment, shape (_N_OFFSETS,)
    next_costs: Floats  # that at the present segment
    jump_costs: Floats  # the cost of each change of offset, from -_MOST_JUMP to _MOST_JUMP


def guess_ancestors(lineage: Lineage, states: Ints) -> None:
    """Overwrite the rows of `states`, shape (n_nodes, n_segments), whose nodes have both a parent and children.

    The root must have one state throughout, and leaves may have missing states (-1).
    """
    # Beyond its ends a chromosome is taken to be normal, so that an event that reaches one makes a step there.
    normal_states = states[0, 0] * lineage.multiples[:, None]
    padded = np.hstack([normal_states, states, normal_states], dtype=np.float32)
    is_known = padded >= 0
    state_ranges = _Ranges(low=padded.clip(0), high=np.where(is_known, padded, UNBOUNDED))
    nearest_ranges(lineage, state_ranges.low, state_ranges.high)

    steps = np.diff(padded, axis=1)
    is_step_known = is_known[:, 1:] & is_known[:, :-1]
    step_ranges = _Ranges(
        low=np.where(is_step_known, steps, -UNBOUNDED), high=np.where(is_step_known, steps, UNBOUNDED)
    )
    nearest_ranges(lineage, step_ranges.low, step_ranges.high)

    n_segments = padded.shape[1]
    trellis = _Trellis(
        guide=np.empty(n_segments),
        came_from=np.empty((n_segments, _N_OFFSETS), np.int64),
        costs=np.empty(_N_OFFSETS),
        next_costs=np.empty(_N_OFFSETS),
        jump_costs=np.empty(2 * _MOST_JUMP + 1),
    )
    _choose_profiles(lineage, state_ranges, step_ranges, padded, padded > 0, trellis)
    states[:] = padded[:, 1:-1]


@kernel
def nearest_ranges(lineage: Lineage, low: Floats, high: Floats) -> None:
    """From the leaves up, give each inner node the range of values that is nearest to its children's ranges.

    This is the first pass of Farris's parsimony: the range lies between the two middle ones of the children's ends.
    `low` and `high` are float32, shape (n_nodes, n_columns). The root and the leaves keep their rows.
    """
    n_nodes, n_columns = low.shape
    for node in range(n_nodes - 1, 0, -1):
        children = lineage.children[lineage.bounds[node] : lineage.bounds[node + 1]]
        if len(children) == 2:
            # The middle of four ends needs no search, and this loop vectorises. A doubled child counts by half.
            left, right = children
            left_scale = np.float32(1 / lineage.factor[left])
            right_scale = np.float32(1 / lineage.factor[right])
            for i in range(n_columns):
                higher_low = max(low[left, i] * left_scale, low[right, i] * right_scale)
                lower_high = min(high[left, i] * left_scale, high[right, i] * right_scale)
                low[node, i] = min(higher_low, lower_high)
                high[node, i] = max(higher_low, lower_high)
        elif len(children) > 0:
            ends = np.empty(2 * len(children), np.float32)
            for i in range(n_columns):
                for rank, child in enumerate(children):
                    ends[2 * rank] = low[child, i] / lineage.factor[child]
                    ends[2 * rank + 1] = high[child, i] / lineage.factor[child]
                low[node, i], high[node, i] = _middle_two(ends)


@inlined
def _middle_two(values: Floats) -> tuple[float, float]:
    """Return the two middle ones of an even number of values.

    Few of the values are distinct, so walking through those in rising order is faster than sorting.
    """
    lower = -np.inf
    upper = -np.inf
    n_passed = 0
    while 2 * n_passed <= len(values):
        # Move `upper` on to the next distinct value, and count how often that occurs.
        previous = upper
        upper = np.inf
        n_equal = 0
        for value in values:
            if previous < value <= upper:
                n_equal = n_equal + 1 if value == upper else 1
                upper = value
        if 2 * n_passed < len(values):
            lower = upper
        n_passed += n_equal
    return lower, upper


@kernel
def _choose_profiles(
    lineage: Lineage, state_ranges: _Ranges, step_ranges: _Ranges, states: Floats, is_needed: Bools, trellis: _Trellis
) -> None:
    """From the root down, overwrite each inner node's row of the padded `states`.

    `is_needed` starts as whether each node has each segment, and becomes whether any of its descendants does.
    """
    n_nodes, n_segments = states.shape
    for node in range(n_nodes - 1, 0, -1):
        for i in range(n_segments):
            is_needed[lineage.parent[node], i] |= is_needed[node, i]

    guide = trellis.guide
    low, high = state_ranges
    for node in range(1, n_nodes):
        is_leaf = lineage.bounds[node] == lineage.bounds[node + 1]
        if is_leaf:
            continue
        # The guide is the state in the node's range that is nearest to its parent's, with nothing regained from 0.
        for i in range(n_segments):
            inherited = lineage.factor[node] * states[lineage.parent[node], i]
            is_padding = i == 0 or i == n_segments - 1
            if inherited == 0 and not is_padding:
                guide[i] = 0.0
            else:
                nearest = np.rint(min(max(inherited, low[node, i]), high[node, i]))
                lowest_allowed = 1.0 if is_needed[node, i] else 0.0
                guide[i] = max(nearest, lowest_allowed)
        _fit_profile(lineage, node, step_ranges, states, is_needed, trellis)


@inlined
def _fit_profile(
    lineage: Lineage, node: int, step_ranges: _Ranges, states: Floats, is_needed: Bools, trellis: _Trellis
) -> None:
    """Give `node` the profile near its guide whose steps best fit its parent's steps and its children's ranges.

    This is the Viterbi algorithm over offsets from the guide. The path starts and ends on the guide, at the padding.
    """
    guide, came_from, costs, next_costs, jump_costs = trellis
    lowest_steps, highest_steps = step_ranges
    children = lineage.children[lineage.bounds[node] : lineage.bounds[node + 1]]
    parent_profile = states[lineage.parent[node]]
    factor = lineage.factor[node]
    n_segments = len(guide)

    for offset in range(_N_OFFSETS):
        costs[offset] = 0.0 if offset == _REACH else UNBOUNDED
    for i in range(1, n_segments):
        # A step costs its distance from the parent's step, and from the range of each child's.
        inherited_step = factor * (parent_profile[i] - parent_profile[i - 1])
        for jump in range(len(jump_costs)):
            step = guide[i] - guide[i - 1] + jump - _MOST_JUMP
            jump_costs[jump] = abs(step - inherited_step)
            for child in children:
                child_step = step * lineage.factor[child]
                shortfall = lowest_steps[child, i - 1] - child_step
                excess = child_step - highest_steps[child, i - 1]
                jump_costs[jump] += max(0.0, shortfall, excess)

        for offset in range(_N_OFFSETS):
            least_cost = np.inf
            for previous_offset in range(_N_OFFSETS):
                cost = costs[previous_offset] + jump_costs[offset - previous_offset + _MOST_JUMP]
                if cost < least_cost:
                    least_cost = cost
                    came_from[i, offset] = previous_offset

            # A state must leave a copy for descendants that have one, and cannot be regained from 0.
            state = guide[i] + offset - _REACH
            is_allowed = state >= is_needed[node, i] and (parent_profile[i] > 0 or state == 0)
            state_cost = _TIE_COST * abs(state - factor * parent_profile[i]) if is_allowed else UNBOUNDED
            next_costs[offset] = least_cost + state_cost
        costs, next_costs = next_costs, costs

    path_offset = _REACH
    for i in range(n_segments - 2, 0, -1):
        path_offset = came_from[i + 1, path_offset]
        states[node, i] = guide[i] + path_offset - _REACH
