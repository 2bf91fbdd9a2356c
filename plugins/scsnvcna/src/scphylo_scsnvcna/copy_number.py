"""Which clones an SNV cell can be of, by its own coarse copy numbers."""

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo.plugin import MISSING, InputError, Tree, find_states, states_on_bins
from scphylo_core.numerics.arrays import Bools, Floats
from scphylo_core.runtime.errors import examples

# A state marks a clade if this share of its cells have it, and less than that share of the others.
_INSIDE = 0.9
_OUTSIDE = 0.05
# Bins that must mark a clade before a cell is tied to it; fewer could match by chance.
_LEAST_MARKS = 10


def matching_nodes(snvs: AnnData, own: AnnData, cn: AnnData, tree: Tree, cells: Tree, least_match: float) -> Bools:
    """SNV cells by nodes: the clades of whose marks the cell's `own` copy numbers show `least_match` or more.

    `cells` is the tree that holds the copy-number cells; `tree` is the same with a leaf for those of inner nodes.
    """
    own_states = find_states(own)
    states = find_states(cn)
    rows = own.obs_names.get_indexer(snvs.obs_names)
    if (rows < 0).all():
        raise InputError(f"`own_cn` has none of the SNV cells, only {examples(own.obs_names)}. Make the names agree.")
    coarse = states_on_bins(states, own_states.bins)[cn.obs_names.get_indexer(cells.cells)]
    if (coarse < 0).all():
        raise InputError("No bin of `own_cn` is covered by the bins of the copy-number cells. Check the genome build.")
    leaf = pd.Index(tree.names).get_indexer(np.asarray(cells.names)[cells.cell_nodes])
    observed = np.where(rows[:, None] < 0, MISSING, own_states.load()[rows])

    def count(flags: Bools) -> Floats:
        per_node = np.zeros((tree.n_nodes, flags.shape[1]))
        np.add.at(per_node, leaf, flags)
        return tree.subtree_sums(per_node)

    known = count(coarse >= 0)
    matched = np.zeros((snvs.n_obs, tree.n_nodes))
    is_mark = np.zeros(known.shape, bool)
    for state in np.setdiff1d(coarse, [MISSING, 2]):
        inside = count(coarse == state)
        marks = (
            (inside >= _INSIDE * known)
            & (inside > 0)
            & (inside[tree.root] - inside < _OUTSIDE * (known[tree.root] - known))
        )
        matched += (observed == state) @ marks.T.astype(float)
        is_mark |= marks
    seen = (observed >= 0) @ is_mark.T.astype(float)
    return (seen >= _LEAST_MARKS) & (matched >= least_match * seen)
