"""Moving change points that were called a little off back to where a cell's ancestors have them."""

import numpy as np

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.numerics.jit import inlined, kernel
from scphylo_core.phylo.fewest_events.lineage import Lineage
from scphylo_core.phylo.fewest_events.start import UNBOUNDED, nearest_ranges


def align_change_points(lineage: Lineage, states: Ints, reach: int) -> None:
    """Move the change points of the leaves, in place, to where their ancestors have them nearby.

    Inner nodes get the parsimony of single bins, which puts a shared change point in the midst of its stray copies.

    Parameters
    ----------
    lineage
        The tree.
    states
        The copy numbers of one chromosome, with -1 for inner nodes and where missing, shape (n_nodes, n_bins).
    reach
        The most bins by which a change point is moved.
    """
    low = states.clip(0).astype(np.float32)
    high = np.where(states < 0, np.float32(UNBOUNDED), states)
    nearest_ranges(lineage, low, high)
    _align_from_root(lineage, low, high, states, reach)


@kernel
def _align_from_root(lineage: Lineage, low: Floats, high: Floats, states: Ints, reach: int) -> None:
    """From the root down, fill in each inner node from its range, and align each node's steps to its parent's."""
    n_nodes, n_bins = states.shape
    inherited = np.empty(n_bins, states.dtype)
    for node in range(1, n_nodes):
        profile = states[node]
        for i in range(n_bins):
            inherited[i] = lineage.factor[node] * states[lineage.parent[node], i]

        has_children = lineage.bounds[node + 1] > lineage.bounds[node]
        if has_children:
            for i in range(n_bins):
                nearest_in_range = min(max(inherited[i], low[node, i]), high[node, i])
                profile[i] = np.ceil(nearest_in_range)

        # Each step that differs from the parent's is offered to the bins around it, the nearest first.
        for source in range(1, n_bins):
            if _step(profile, source) == _step(inherited, source):
                continue
            for distance in range(1, reach + 1):
                for target in (source - distance, source + distance):
                    if 0 < target < n_bins:
                        _move_step(inherited, profile, source, target)


@inlined
def _step(profile: Ints, i: int) -> int:
    """Return the state of bin `i` less that of the bin before it, or 0 if either is missing."""
    are_both_known = min(profile[i], profile[i - 1]) >= 0
    return profile[i] - profile[i - 1] if are_both_known else 0


@kernel
def _move_step(inherited: Ints, profile: Ints, source: int, target: int) -> None:
    """Move the part of the step at `source` that the parent does not have there, and has at `target` instead."""
    # Steps are measured in the direction of the one that is moved.
    source_step = _step(profile, source)
    target_step = _step(profile, target)
    sign = 1 if source_step > 0 else -1
    surplus_at_source = sign * source_step - max(sign * _step(inherited, source), 0)
    lack_at_target = sign * _step(inherited, target) - max(sign * target_step, 0)
    n_copies = min(surplus_at_source, lack_at_target)
    if n_copies <= 0:
        return
    if target_step == 0:
        # After a doubling a step is higher than the parent's, and moves as a whole.
        n_copies = surplus_at_source

    # The bins between the two places change, unless one of them is missing or would fall below 0.
    direction = sign if target < source else -sign
    change = n_copies * direction
    first = min(source, target)
    stop = max(source, target)
    for i in range(first, stop):
        if min(profile[i], profile[i] + change) < 0:
            return
    for i in range(first, stop):
        profile[i] += change
