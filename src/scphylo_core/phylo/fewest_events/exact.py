"""The fewest events for certain, by Sankoff's parsimony over whole profiles, where these are few enough to list."""

import numpy as np

from scphylo_core.numerics.arrays import Ints
from scphylo_core.numerics.jit import kernel
from scphylo_core.phylo.fewest_events.distance import event_distance
from scphylo_core.phylo.fewest_events.lineage import Lineage

# The most profiles that are listed; the work grows with their square.
_MOST_PROFILES = 4096


def improve_exactly(lineage: Lineage, states: Ints, n_events: int) -> bool:
    """Replace the ancestors if any with states up to the highest there need fewer than `n_events`.

    Returns whether the profiles were few enough to try.
    """
    n_states = int(states.max()) + 1
    n_segments = states.shape[1]
    if n_segments * np.log2(max(n_states, 2)) > np.log2(_MOST_PROFILES):
        return False
    profiles = np.indices([n_states] * n_segments, np.int16).reshape(n_segments, -1).T.copy()
    is_inner = np.diff(lineage.bounds) > 0
    is_inner[0] = False
    options = [profiles if inner else row[None].copy() for inner, row in zip(is_inner, states, strict=True)]
    costs = [np.zeros(len(own), np.int64) for own in options]
    choices = {}
    for node in range(len(states) - 1, 0, -1):
        above = lineage.parent[node]
        ranks = np.argsort(costs[node], kind="stable")
        ranks = ranks[costs[node][ranks] < n_events]
        chosen = np.zeros(len(options[above]), np.int64)
        _add_cheapest(
            options[above], options[node], ranks, costs[node], lineage.factor[node], n_events, costs[above], chosen
        )
        choices[node] = chosen
    if costs[0][0] < n_events:
        taken = [0]
        for node in range(1, len(states)):
            taken.append(choices[node][taken[lineage.parent[node]]])
            states[node] = options[node][taken[node]]
    return True


@kernel
def _add_cheapest(
    above: Ints, below: Ints, ranks: Ints, costs: Ints, factor: int, limit: int, totals: Ints, chosen: Ints
) -> None:
    """Add to each profile `above` its best profile `below`. `ranks` lists those by rising cost."""
    for i in range(len(above)):
        least = max(limit - totals[i], 0)
        for j in ranks:
            if costs[j] >= least:
                break
            cost = costs[j] + event_distance(above[i], below[j], factor)
            if cost < least:
                least = cost
                chosen[i] = j
        totals[i] += least
