"""Ancestral copy numbers by parsimony."""

import numpy as np

from scphylo_core.numerics.arrays import Ints
from scphylo_core.numerics.jit import kernel
from scphylo_core.runtime.parallel import interruptible


def ancestral_states(parent: Ints, order: Ints, known: Ints) -> Ints:
    """Fill in the -1 entries of `known` (nodes by bins) so that the sum of changes on branches is least.

    A change from a to b costs |a - b|, and nothing is regained from 0 unless the known states demand it.
    Ties keep the parent's state, which puts each change as late as it can be.
    """
    by_bin = np.array(known.T, np.int16, order="C")
    interruptible(_sankoff, np.array(parent, np.int32), np.array(order, np.int32), by_bin)
    return by_bin.T


@kernel
def _sankoff(parent: Ints, order: Ints, states: Ints) -> None:
    regain = 1e6
    forbidden = 1e12
    for column in states:
        n_states = 1
        for state in column:
            n_states = max(n_states, state + 1)
        cost = np.zeros((len(parent), n_states))
        cheapest = np.empty(n_states)
        for i in range(len(order) - 1, -1, -1):
            node = order[i]
            for state in range(n_states):
                cost[node, state] += forbidden if 0 <= column[node] != state else 0.0
                cheapest[state] = min(cost[node, state], cheapest[state - 1] + 1 if state else np.inf)
            for state in range(n_states - 2, -1, -1):
                cheapest[state] = min(cheapest[state], cheapest[state + 1] + 1 + (regain if state == 0 else 0))
            for state in range(n_states if i else 0):
                cost[parent[node], state] += cheapest[state]
        for i in range(len(order)):
            node = order[i]
            above = column[parent[node]]
            least = np.inf
            for state in range(n_states):
                total = cost[node, state]
                if i:
                    total += 1.0001 * abs(state - above) + (regain if above == 0 and state else 0)
                if total < least:
                    column[node] = state
                    least = total
