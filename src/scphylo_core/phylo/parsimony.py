"""Ancestral copy numbers by Sankoff's parsimony, one bin at a time."""

import numpy as np

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.numerics.jit import inlined, kernel
from scphylo_core.runtime.parallel import interruptible

# The cost of regaining a bin from 0, and that of contradicting a known state. Each outweighs any sum of lesser costs.
_REGAIN_COST = 1e6
_CONTRADICTION_COST = 1e12
# When states are chosen, a change of one copy above a node costs this much. It breaks ties for the parent's state.
_EARLY_CHANGE_COST = 1.0001


def ancestral_states(parent: Ints, order: Ints, known: Ints) -> Ints:
    """Return the states of all nodes that make the sum of the changes on the branches least.

    A change from a to b costs `abs(a - b)`, and nothing is regained from 0 unless the known states demand it.
    Ties keep the parent's state, which puts each change as late as it can be.

    Parameters
    ----------
    parent
        Each node's parent, or -1 for the root, shape (n_nodes,).
    order
        The nodes with parents before their children.
    known
        The states that are fixed, and -1 for those to be found, shape (n_nodes, n_bins).

    Returns
    -------
    The int16 states, shape (n_nodes, n_bins).
    """
    states_by_bin = np.array(known.T, np.int16, order="C")
    interruptible(_sankoff, np.array(parent, np.int32), np.array(order, np.int32), states_by_bin)
    return states_by_bin.T


@kernel
def _sankoff(parent: Ints, order: Ints, states_by_bin: Ints) -> None:
    """Fill in the unknown entries of `states_by_bin`, shape (n_bins, n_nodes)."""
    for states in states_by_bin:
        subtree_costs = _subtree_costs(parent, order, states)
        _choose_states(parent, order, subtree_costs, states)


@inlined
def _subtree_costs(parent: Ints, order: Ints, known: Ints) -> Floats:
    """Return the least cost of each node's subtree in one bin, given the node's state, shape (n_nodes, n_states)."""
    n_states = 1
    for state in known:
        n_states = max(n_states, state + 1)
    costs = np.zeros((len(parent), n_states))
    # For each state of a node's parent, the least cost of the node's subtree and of the branch above it.
    with_branch = np.empty(n_states)

    for rank in range(len(order) - 1, -1, -1):
        node = order[rank]
        # Costs are linear in the change, so one sweep for losses and one for gains replace a loop over pairs of states.
        by_loss = np.inf
        for state in range(n_states):
            if known[node] >= 0 and known[node] != state:
                costs[node, state] += _CONTRADICTION_COST
            with_branch[state] = min(costs[node, state], by_loss)
            by_loss = with_branch[state] + 1
        for state in range(n_states - 2, -1, -1):
            by_gain = with_branch[state + 1] + 1
            if state == 0:
                by_gain += _REGAIN_COST
            with_branch[state] = min(with_branch[state], by_gain)

        if rank > 0:
            for state in range(n_states):
                costs[parent[node], state] += with_branch[state]
    return costs


@inlined
def _choose_states(parent: Ints, order: Ints, subtree_costs: Floats, states: Ints) -> None:
    """From the root down, give each node in `states` its cheapest state in one bin, given that of its parent."""
    for rank in range(len(order)):
        node = order[rank]
        parent_state = states[parent[node]]
        least_cost = np.inf
        for state in range(subtree_costs.shape[1]):
            cost = subtree_costs[node, state]
            if rank > 0:
                branch_cost = _EARLY_CHANGE_COST * abs(state - parent_state)
                if parent_state == 0 and state > 0:
                    branch_cost += _REGAIN_COST
                cost += branch_cost
            if cost < least_cost:
                states[node] = state
                least_cost = cost
