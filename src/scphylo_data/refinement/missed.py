"""Clades that the starting tree missed.

A search can scatter the cells of a lone event over several branches, which then fail one by one.
"""

import numpy as np

from scphylo_core.numerics.arrays import Bools, Ints
from scphylo_core.tree.splits import Topology
from scphylo_data.refinement.profiles import count_calls
from scphylo_data.refinement.sites import Sites


def with_missed_clades(tree: Topology, observed: Ints, rows: Ints, has: Bools, sites: Sites) -> Topology:
    """The tree with a new child below each node, for the long level marker that the node explains worst.

    That is the marker which the node lacks, and which its cells show over the most bins in all. Those cells move to
    the child. This only proposes clades: each must then pass the same test as any other.
    """
    n_nodes = len(tree.parent)
    counts = count_calls(observed, rows, tree.cell_nodes, n_nodes)
    unexplained_bins = counts.shown * ~has * (sites.n_bins * sites.is_long)
    worst = unexplained_bins.argmax(axis=1)
    is_proposed = unexplained_bins.max(axis=1) > 0
    moves = is_proposed[tree.cell_nodes] & (observed[rows, worst[tree.cell_nodes]] == 1)
    parent = np.append(tree.parent, np.arange(n_nodes))
    return Topology(parent, tree.cell_nodes + n_nodes * moves)
