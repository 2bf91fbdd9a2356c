"""Clades that the chains missed. They can scatter the cells of a lone event over branches that then fail one by one."""

import numpy as np

from scphylo_core.numerics.arrays import Bools, Ints
from scphylo_core.tree.splits import Topology
from scphylo_sitka.refine.sites import Sites

# An event is plain from this many times the reach of the jitter. A cell has it with this share of its length.
_PLAIN, _ALIKE = 4, 0.6
# The cells, and the share of all, that must have it.
_LEAST_CELLS, _LEAST_SHARE = 8, 0.01


def with_missed_clades(tree: Topology, observed: Ints, rows: Ints, has: Bools, sites: Sites) -> Topology:
    """Each node gets a child for the longest plain event that it lacks, and that enough of its cells show."""
    parent, nodes, levels = tree.parent, tree.cell_nodes.copy(), np.flatnonzero(sites.n_bins)
    least = max(_LEAST_CELLS, round(_LEAST_SHARE * len(rows)))
    lengths = (sites.n_bins[levels, None] * (sites.block[levels, None] == np.unique(sites.block))).astype(np.float32)
    for node in np.flatnonzero(np.bincount(nodes) > 2 * least).tolist():
        own = np.flatnonzero(nodes == node)
        shown = observed[rows[own]].take(levels, axis=1) == 1
        extents = shown @ (lengths * ~has[node, levels, None])
        longest = np.partition(extents, -least, axis=0)[-least]
        chosen = own[extents[:, longest.argmax()] >= max(_PLAIN * sites.reach, _ALIKE * longest.max())]
        if least <= len(chosen) < len(own):
            nodes[chosen], parent = len(parent), np.append(parent, node)
    return Topology(parent, nodes)
