"""Moving change points that were called a little off back to where a cell's ancestors have them."""

import numpy as np

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.numerics.jit import inlined, kernel
from scphylo_core.phylo.fewest_events.lineage import Lineage
from scphylo_core.phylo.fewest_events.start import UNBOUNDED, nearest_ranges


def align_change_points(lineage: Lineage, states: Ints, reach: int) -> None:
    """Move the change points of the leaves of `states` (nodes by the bins of one chromosome) by up to `reach` bins.

    Inner nodes get the parsimony of single bins, which puts a shared change point in the midst of its strays.
    """
    low = states.clip(0).astype(np.float32)
    high = np.where(states < 0, np.float32(UNBOUNDED), states)
    nearest_ranges(lineage, low, high)
    _descend(lineage, low, high, states, reach)


@kernel
def _descend(lineage: Lineage, low: Floats, high: Floats, states: Ints, reach: int) -> None:
    above = np.empty(states.shape[1], states.dtype)
    for node in range(1, len(states)):
        own = states[node]
        is_inner = lineage.bounds[node + 1] > lineage.bounds[node]
        for i in range(len(own)):
            above[i] = lineage.factor[node] * states[lineage.parent[node], i]
        for i in range(len(own) if is_inner else 0):
            own[i] = np.ceil(min(max(above[i], low[node, i]), high[node, i]))
        for i in range(1, len(own)):
            for distance in range(1, reach + 1 if _step(own, i) != _step(above, i) else 0):
                for target in (i - distance, i + distance):
                    if 0 < target < len(own):
                        _move(above, own, i, target)


@inlined
def _step(profile: Ints, i: int) -> int:
    return profile[i] - profile[i - 1] if min(profile[i], profile[i - 1]) >= 0 else 0


@kernel
def _move(above: Ints, own: Ints, source: int, target: int) -> None:
    """Move as much of the step into `source` as the parent does not have there, and has at `target` instead."""
    sign = 1 if _step(own, source) > 0 else -1
    surplus = sign * _step(own, source) - max(sign * _step(above, source), 0)
    lack = sign * _step(above, target) - max(sign * _step(own, target), 0)
    if min(surplus, lack) <= 0:
        return
    # After a doubling a step is higher than the parent's, and moves as a whole.
    shift = (min(surplus, lack) if _step(own, target) else surplus) * (sign if target < source else -sign)
    first = min(source, target)
    stop = max(source, target)
    for i in range(first, stop):
        if min(own[i], own[i] + shift) < 0:
            return
    for i in range(first, stop):
        own[i] += shift
