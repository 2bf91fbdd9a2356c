"""The fewest events for certain, by Sankoff's parsimony over whole profiles, where these are few enough to list."""

from typing import NamedTuple

import numpy as np

from scphylo_core.numerics.arrays import Ints
from scphylo_core.numerics.jit import kernel
from scphylo_core.phylo.fewest_events.distance import event_distance
from scphylo_core.phylo.fewest_events.lineage import Lineage

# The most profiles that are listed; the work grows with their square.
_MOST_PROFILES = 4096


class _Candidates(NamedTuple):
    """The profiles that one node may have, and for each the fewest events in the node's subtree."""

    profiles: Ints  # shape (n_profiles, n_segments)
    costs: Ints  # shape (n_profiles,)


def improve_exactly(lineage: Lineage, states: Ints, n_events: int) -> bool:
    """Replace the ancestors in `states` by the best ones, if those need fewer events.

    Parameters
    ----------
    lineage
        The tree.
    states
        Copy numbers, shape (n_nodes, n_segments). Every profile with states up to the highest of these is tried.
    n_events
        The number of events that `states` needs now.

    Returns
    -------
    Whether the profiles were few enough to try. If so, `states` is now the best among them.
    """
    n_nodes, n_segments = states.shape
    n_states = int(states.max()) + 1
    if n_segments * np.log2(max(n_states, 2)) > np.log2(_MOST_PROFILES):
        return False
    candidates = _list_candidates(lineage, states, n_states)

    # From the leaves up: for each profile of a node's parent, the node's best profile.
    best_given_parent = {}
    for node in range(n_nodes - 1, 0, -1):
        costs = candidates[node].costs
        by_cost = np.argsort(costs, kind="stable")
        promising = by_cost[costs[by_cost] < n_events]
        above = candidates[lineage.parent[node]]
        choices = np.zeros(len(above.profiles), np.int64)
        _add_child(above, candidates[node], promising, lineage.factor[node], n_events, choices)
        best_given_parent[node] = choices

    # From the root down, which has only one profile.
    fewest_events = candidates[0].costs.item()
    if fewest_events < n_events:
        chosen = np.zeros(n_nodes, int)
        for node in range(1, n_nodes):
            parent_choice = chosen[lineage.parent[node]]
            chosen[node] = best_given_parent[node][parent_choice]
            states[node] = candidates[node].profiles[chosen[node]]
    return True


def _list_candidates(lineage: Lineage, states: Ints, n_states: int) -> list[_Candidates]:
    """Return the candidates of each node, at no cost yet: all profiles, or for the root and the leaves only theirs."""
    n_nodes, n_segments = states.shape
    grid = np.indices([n_states] * n_segments, np.int16)
    all_profiles = grid.reshape(n_segments, -1).T.copy()
    has_children = np.diff(lineage.bounds) > 0

    candidates = []
    for node in range(n_nodes):
        is_free = node > 0 and has_children[node]
        profiles = all_profiles if is_free else states[[node]]
        candidates.append(_Candidates(profiles, costs=np.zeros(len(profiles), np.int64)))
    return candidates


@kernel
def _add_child(above: _Candidates, child: _Candidates, promising: Ints, factor: int, limit: int, choices: Ints) -> None:
    """Add the fewest events on and below a child's branch to the cost of each profile `above`, up to `limit`.

    `promising` lists the child's profiles to try, by rising cost. `choices` gets the best one for each profile above.
    """
    parent_profiles, parent_costs = above
    child_profiles, child_costs = child
    for i in range(len(parent_profiles)):
        # A history that reaches the limit is no improvement, so dearer profiles need not be measured.
        least_cost = max(limit - parent_costs[i], 0)
        for j in promising:
            if child_costs[j] >= least_cost:
                break
            cost = child_costs[j] + event_distance(parent_profiles[i], child_profiles[j], factor)
            if cost < least_cost:
                least_cost = cost
                choices[i] = j
        parent_costs[i] += least_cost
