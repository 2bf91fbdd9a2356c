"""Cells that seem to have regained a segment that their ancestor had lost."""

import numpy as np

from scphylo_core.numerics.arrays import Ints
from scphylo_core.numerics.jit import kernel
from scphylo_core.phylo.fewest_events.lineage import Lineage


@kernel
def overrule_regains(lineage: Lineage, states: Ints, trust: float) -> None:
    """Set a leaf's state to 0 where believing it would take more than `trust` further losses, or the root lacks it.

    Without this, one wrong call in a deletion that all cells share makes every other lineage lose it by itself.
    """
    n_nodes, n_segments = states.shape
    # The cost of each subtree if its top has the segment, and if it has lost it.
    kept = np.empty(n_nodes)
    lost = np.empty(n_nodes)
    is_gone = np.empty(n_nodes, np.bool_)
    for i in range(n_segments):
        for node in range(n_nodes):
            kept[node] = np.inf if states[node, i] == 0 else 0.0
            lost[node] = trust * (states[node, i] > 0)
        for node in range(n_nodes - 1, 0, -1):
            kept[lineage.parent[node]] += min(kept[node], lost[node] + 1)
            lost[lineage.parent[node]] += lost[node]
        is_gone[0] = states[0, i] == 0
        for node in range(1, n_nodes):
            is_gone[node] = is_gone[lineage.parent[node]] or lost[node] + 1 < kept[node]
            if is_gone[node] and states[node, i] > 0:
                states[node, i] = 0
