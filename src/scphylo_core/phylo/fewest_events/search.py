"""The ancestors that need the fewest events: a first guess, and then one node after another."""

import numpy as np

from scphylo_core.numerics.arrays import Bools, Ints
from scphylo_core.numerics.jit import inlined, kernel, whole
from scphylo_core.phylo.fewest_events.distance import count_events, event_distance
from scphylo_core.phylo.fewest_events.exact import improve_exactly
from scphylo_core.phylo.fewest_events.lineage import Lineage
from scphylo_core.phylo.fewest_events.median import median
from scphylo_core.phylo.fewest_events.start import guess_ancestors

# An event below a node weighs this much. One above it weighs a little less or more, which moves tied events up or down.
_EVENT_WEIGHT = 64
_WEIGHT_MOVING_UP = 63
_WEIGHT_MOVING_DOWN = 65
# A node with more children than this has what most of them share, as the first guess says.
_MOST_CHILDREN = 24
# The most passes over the tree in one direction.
_MOST_PASSES = 12
# Up to this many nodes, a search whose cost grows with their square is affordable.
_SMALL_TREE = 16


def fill_ancestors(lineage: Lineage, states: Ints) -> None:
    """Give the inner nodes the profiles that need the fewest events, as far as a local search finds them.

    Parameters
    ----------
    lineage
        The tree.
    states
        The int16 copy numbers of one chromosome, shape (n_nodes, n_segments), whose inner nodes are overwritten. The
        root, in row 0, must have one state throughout, and no leaf may have a segment that the root lacks. Leaves may
        have missing states (-1).
    """
    n_nodes = len(states)
    guess_ancestors(lineage, states)
    _improve_up_and_down(lineage, states, is_stale=np.ones(n_nodes, bool))
    if n_nodes > _SMALL_TREE:
        return

    n_events = count_events(lineage, states)
    if n_events <= 1:
        return
    is_optimal = improve_exactly(lineage, states, n_events)
    if is_optimal:
        # The exact search breaks ties in no particular way, and tied events belong on the latest branch.
        _improve_stale_nodes(lineage, states, _WEIGHT_MOVING_DOWN, np.ones(n_nodes, bool))
    else:
        _restart_from_relatives(lineage, states, n_events)


def _improve_up_and_down(lineage: Lineage, states: Ints, is_stale: Bools) -> None:
    """Move tied events up the tree from the stale nodes, so that they may merge, and then as far down as they go."""
    _improve_stale_nodes(lineage, states, _WEIGHT_MOVING_UP, is_stale)
    _improve_stale_nodes(lineage, states, _WEIGHT_MOVING_DOWN, np.ones(len(states), bool))


def _restart_from_relatives(lineage: Lineage, states: Ints, n_events: int) -> None:
    """Try to escape a local optimum of `n_events`: give each ancestor a relative's profile, and search from there."""
    parent = lineage.parent
    ancestors = np.unique(parent[parent > 0])
    for node in ancestors.tolist():
        is_neighbour = parent == node
        is_neighbour[parent[node]] = True
        has_same_parent = parent == parent[node]

        for relative in np.flatnonzero(is_neighbour | has_same_parent).tolist():
            if n_events <= 2:
                return
            # The node keeps its own zeros and takes no others, so that no branch has to regain a segment.
            profile = np.where(states[node] > 0, np.maximum(states[relative], 1), 0)
            if np.array_equal(profile, states[node]):
                continue
            trial = states.copy()
            trial[node] = profile
            _improve_up_and_down(lineage, trial, is_stale=is_neighbour.copy())
            n_trial_events = count_events(lineage, trial)
            if n_trial_events < n_events:
                states[:] = trial
                n_events = n_trial_events


@kernel
def _improve_stale_nodes(lineage: Lineage, states: Ints, weight_above: int, is_stale: Bools) -> None:
    """Improve each node that `is_stale`, and then the neighbours of each one that changes, in several passes.

    `weight_above` is the weight of an event on the branch above a node. The passes run the way that it moves events.
    """
    n_nodes = len(states)
    runs_upwards = weight_above < _EVENT_WEIGHT
    for _ in range(_MOST_PASSES):
        for rank in range(1, n_nodes):
            node = n_nodes - rank if runs_upwards else rank
            children = lineage.children[lineage.bounds[node] : lineage.bounds[node + 1]]
            if is_stale[node] and 0 < len(children) <= _MOST_CHILDREN:
                is_stale[node] = False
                has_changed = _improve_node(lineage, states, node, children, weight_above)
                if has_changed:
                    is_stale[lineage.parent[node]] = True
                    for child in children:
                        is_stale[child] = True


@kernel
def _improve_node(lineage: Lineage, states: Ints, node: int, children: Ints, weight_above: int) -> bool:
    """Replace a node's profile by the median of its neighbours, if that lowers the cost. Returns whether it did."""
    profile = states[node]
    parent_profile = states[lineage.parent[node]]

    # As `median` takes them, the neighbours are the parent and then the children.
    n_neighbours = 1 + len(children)
    factors = np.ones(n_neighbours, np.int64)
    weights = np.full(n_neighbours, weight_above)
    present_cost = weight_above * event_distance(parent_profile, profile, lineage.factor[node])
    for neighbour in range(1, n_neighbours):
        child = children[neighbour - 1]
        factors[neighbour] = lineage.factor[child]
        weights[neighbour] = _EVENT_WEIGHT
        present_cost += _EVENT_WEIGHT * event_distance(profile, states[child], factors[neighbour])
    if present_cost == 0:
        return False

    # A run of segments that none of these nodes tells apart is searched as one segment.
    run_starts = np.empty(len(profile) + 1, np.int64)
    n_runs = _find_runs(profile, parent_profile, states, children, run_starts)
    around = np.empty((n_neighbours, n_runs), np.int64)
    run_states = np.empty(n_runs, np.int64)
    for run in range(n_runs):
        segment = run_starts[run]
        run_states[run] = profile[segment]
        around[0, run] = lineage.factor[node] * whole(parent_profile[segment])
        for neighbour in range(1, n_neighbours):
            around[neighbour, run] = states[children[neighbour - 1], segment]

    if median(around, factors, weights, run_states) >= present_cost:
        return False
    for run in range(n_runs):
        for segment in range(run_starts[run], run_starts[run + 1]):
            profile[segment] = run_states[run]
    return True


@inlined
def _find_runs(profile: Ints, parent_profile: Ints, states: Ints, children: Ints, run_starts: Ints) -> int:
    """Return the number of runs of segments over which a node, its parent and its children are all constant.

    `run_starts` gets the first segment of each run, and after those the number of segments.
    """
    n_segments = len(profile)
    n_runs = 0
    for i in range(n_segments):
        starts_run = i == 0 or profile[i] != profile[i - 1] or parent_profile[i] != parent_profile[i - 1]
        for child in children:
            starts_run |= states[child, i] != states[child, i - 1]
        if starts_run:
            run_starts[n_runs] = i
            n_runs += 1
    run_starts[n_runs] = n_segments
    return n_runs
