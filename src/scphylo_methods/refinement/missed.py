"""Clades that the starting tree missed.

A search can scatter the cells of a lone event over several branches, which then fail one by one. So each node
is offered a new child, which must then pass the test of any branch.
"""

import numpy as np

from scphylo_core.numerics.arrays import Bools, Ints
from scphylo_core.tree.splits import Topology
from scphylo_methods.refinement.profiles import count_calls
from scphylo_methods.refinement.sites import Sites


def split_by_marker(tree: Topology, observed: Ints, rows: Ints, has: Bools, sites: Sites) -> Topology:
    """The tree with a new child below each node, for the level marker that the node explains worst.

    That is the marker which the node lacks, and which its cells show over the most bins in all. Those cells move to
    the child. This finds short events that many cells share.
    """
    n_nodes = len(tree.parent)
    counts = count_calls(observed, rows, tree.cell_nodes, n_nodes)
    unexplained_bins = counts.shown * ~has * sites.n_bins
    worst_marker = unexplained_bins.argmax(axis=1)
    is_split = unexplained_bins.max(axis=1) > 0
    moves = is_split[tree.cell_nodes] & (observed[rows, worst_marker[tree.cell_nodes]] == 1)
    # The new child of node v is the node n_nodes + v.
    cell_nodes = tree.cell_nodes + np.where(moves, n_nodes, 0)
    return Topology(np.append(tree.parent, np.arange(n_nodes)), cell_nodes)


def split_by_chromosome(tree: Topology, observed: Ints, rows: Ints, has: Bools, sites: Sites) -> Topology:
    """The tree with a new child below each node, for the chromosome that the node explains worst.

    A cell's misfit on a chromosome is the length of the levels that it shows there and that its node lacks. The worst
    chromosome has the longest misfit that is reached by as many cells as the rarest marker needs. The cells with over
    half of that misfit move to the child. This finds long events that few cells share.
    """
    n_nodes = len(tree.parent)
    levels = np.flatnonzero(sites.n_bins)
    is_in_block = sites.block[levels, None] == np.arange(sites.block.max() + 1)
    is_unexplained = (observed[rows].take(levels, axis=1) == 1) & ~has[:, levels][tree.cell_nodes]
    misfits = is_unexplained @ (sites.n_bins[levels, None] * is_in_block).astype(np.float32)

    n_needed = max(2, round(sites.least_frequency * len(rows)))
    cell_nodes = tree.cell_nodes.copy()
    for node in np.flatnonzero(np.bincount(cell_nodes) > n_needed).tolist():
        cells = np.flatnonzero(tree.cell_nodes == node)
        shared_misfits = np.partition(misfits[cells], -n_needed, axis=0)[-n_needed]
        worst = shared_misfits.argmax()
        if shared_misfits[worst] > 0:
            moves = 2 * misfits[cells, worst] > shared_misfits[worst]
            cell_nodes[cells[moves]] = n_nodes + node
    return Topology(np.append(tree.parent, np.arange(n_nodes)), cell_nodes)
