"""Cells that seem to have regained a segment that their ancestor had lost."""

import numpy as np

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.numerics.jit import kernel
from scphylo_core.phylo.fewest_events.lineage import Lineage


@kernel
def overrule_regains(lineage: Lineage, states: Ints, trust: float | Floats) -> None:
    """Set a leaf's state to 0, in place, where an ancestor is better taken to have lost the segment.

    Without this, one wrong call in a deletion that all cells share makes every other lineage lose it by itself. The
    method is Dollo parsimony on each segment, in which a leaf may be overruled at a price. A segment that the root
    lacks is removed from every leaf.

    Parameters
    ----------
    lineage
        The tree.
    states
        Copy numbers, with -1 for inner nodes and where missing, shape (n_nodes, n_segments).
    trust
        The price of overruling one leaf, in losses: one number for all, or an array of shape (n_nodes,).
    """
    parent = lineage.parent
    n_nodes, n_segments = states.shape
    prices = trust * np.ones(n_nodes)
    # The cost of each node's subtree if the node has the segment, and if it has lost it.
    cost_if_kept = np.empty(n_nodes)
    cost_if_lost = np.empty(n_nodes)
    is_lost = np.empty(n_nodes, np.bool_)
    for segment in range(n_segments):
        for node in range(n_nodes):
            cost_if_kept[node] = np.inf if states[node, segment] == 0 else 0.0
            cost_if_lost[node] = prices[node] * (states[node, segment] > 0)

        # From the leaves up. Below a node that has the segment, a child keeps it, or loses it by one event.
        for node in range(n_nodes - 1, 0, -1):
            cost_if_kept[parent[node]] += min(cost_if_kept[node], cost_if_lost[node] + 1)
            cost_if_lost[parent[node]] += cost_if_lost[node]

        is_lost[0] = states[0, segment] == 0
        for node in range(1, n_nodes):
            is_loss_cheaper = cost_if_lost[node] + 1 < cost_if_kept[node]
            is_lost[node] = is_lost[parent[node]] or is_loss_cheaper
            if is_lost[node] and states[node, segment] > 0:
                states[node, segment] = 0
