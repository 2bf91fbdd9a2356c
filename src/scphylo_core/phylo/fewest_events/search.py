"""The ancestors that need the fewest events: a first guess, and then one node after another."""

import numpy as np

from scphylo_core.numerics.arrays import Bools, Ints
from scphylo_core.numerics.jit import kernel, whole
from scphylo_core.phylo.fewest_events.distance import count_events, event_distance
from scphylo_core.phylo.fewest_events.exact import improve_exactly
from scphylo_core.phylo.fewest_events.lineage import Lineage
from scphylo_core.phylo.fewest_events.median import median
from scphylo_core.phylo.fewest_events.start import guess_ancestors

# An event weighs this much; one above the node a little less or more, which moves tied events up or down the tree.
_EVENT = 64
_UPWARDS = 63
_DOWNWARDS = 65
# A node with more children than this has what most of them share, as the first guess says.
_MOST_CHILDREN = 24
# Bounds the passes over the tree in one direction.
_MOST_PASSES = 12
# Up to this many nodes, a search whose cost grows with their square is affordable.
_SMALL_TREE = 16


def fill_ancestors(lineage: Lineage, states: Ints) -> None:
    """Fill in the inner nodes of `states`, which is nodes by the segments of one chromosome, as int16.

    Row 0 must be flat, and no leaf may have a segment that it lacks. Leaves may have missing states (-1).
    """
    guess_ancestors(lineage, states)
    _up_and_down(lineage, states, np.ones(len(states), bool))
    if len(states) > _SMALL_TREE or (n_events := count_events(lineage, states)) <= 1:
        return
    if improve_exactly(lineage, states, n_events):
        _settle(lineage, states, _DOWNWARDS, np.ones(len(states), bool))
    else:
        _shake(lineage, states)


def _up_and_down(lineage: Lineage, states: Ints, is_stale: Bools) -> None:
    """Move tied events up the tree, where they may merge, and then as far down as they go."""
    _settle(lineage, states, _UPWARDS, is_stale)
    _settle(lineage, states, _DOWNWARDS, np.ones(len(states), bool))


def _shake(lineage: Lineage, states: Ints) -> None:
    """Escape where no single node can do better: give each the profile of a relative, and let the others follow."""
    parent = lineage.parent
    fewest = count_events(lineage, states)
    for node in np.unique(parent)[2:].tolist():
        is_next = (parent == node) | (np.arange(len(parent)) == parent[node])
        for donor in np.flatnonzero(is_next | (parent == parent[node])).tolist():
            profile = np.maximum(states[donor], 1) * (states[node] > 0)
            if fewest > 2 and not np.array_equal(profile, states[node]):
                trial = states.copy()
                trial[node] = profile
                _up_and_down(lineage, trial, is_next.copy())
                if (events := count_events(lineage, trial)) < fewest:
                    states[:] = trial
                    fewest = events


@kernel
def _settle(lineage: Lineage, states: Ints, weight_above: int, is_stale: Bools) -> None:
    """Improve the stale nodes, and the neighbours of each that changes, until none does."""
    n_nodes = len(states)
    for _ in range(_MOST_PASSES):
        for rank in range(1, n_nodes):
            node = n_nodes - rank if weight_above < _EVENT else rank
            children = lineage.children[lineage.bounds[node] : lineage.bounds[node + 1]]
            if is_stale[node] and 0 < len(children) <= _MOST_CHILDREN:
                is_stale[node] = False
                if _improve(lineage, states, node, children, weight_above):
                    is_stale[lineage.parent[node]] = True
                    for child in children:
                        is_stale[child] = True


@kernel
def _improve(lineage: Lineage, states: Ints, node: int, children: Ints, weight_above: int) -> bool:
    n_around = 1 + len(children)
    n_segments = states.shape[1]
    own = states[node]
    above = states[lineage.parent[node]]
    factors = np.ones(n_around, np.int64)
    weights = np.full(n_around, weight_above)
    now = weight_above * event_distance(above, own, lineage.factor[node])
    for j in range(1, n_around):
        factors[j] = lineage.factor[children[j - 1]]
        weights[j] = _EVENT
        now += _EVENT * event_distance(own, states[children[j - 1]], factors[j])
    if not now:
        return False

    # Segments that none of these nodes tells apart are taken as one.
    firsts = np.empty(n_segments + 1, np.int64)
    n_runs = 0
    for i in range(n_segments):
        is_first = i == 0 or own[i] != own[i - 1] or above[i] != above[i - 1]
        for child in children:
            is_first |= states[child, i] != states[child, i - 1]
        firsts[n_runs] = i
        n_runs += is_first
    firsts[n_runs] = n_segments
    around = np.empty((n_around, n_runs), np.int64)
    profile = np.empty(n_runs, np.int64)
    for run in range(n_runs):
        around[0, run] = lineage.factor[node] * whole(above[firsts[run]])
        profile[run] = own[firsts[run]]
        for j in range(1, n_around):
            around[j, run] = states[children[j - 1], firsts[run]]
    if median(around, factors, weights, profile) >= now:
        return False
    for run in range(n_runs):
        for i in range(firsts[run], firsts[run + 1]):
            own[i] = profile[run]
    return True
