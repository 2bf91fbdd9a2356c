"""Which leaves an SNV cell may sit on: by the user's word, or by its own coarse copy numbers."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo.plugin import MISSING, InputError, PrevalenceTree, Tree, find_states, states_on_bins
from scphylo_core.numerics.arrays import Bools, Floats
from scphylo_core.phylo.prevalence import leaves_under
from scphylo_core.runtime.errors import examples
from scphylo_scsnvcna.names import listed_nodes

# A state marks a clade if this share of its cells have it, and less than that share of the others.
_INSIDE = 0.9
_OUTSIDE = 0.05
# The normal state, which marks no clade.
_DIPLOID = 2
# Bins that must mark a clade before a cell is tied to it; fewer could match by chance.
_LEAST_MARKS = 10


def with_given_constraints(
    snvs: AnnData, backbone: PrevalenceTree, constraints: str | Mapping[Any, Any]
) -> PrevalenceTree:
    """The backbone in which cells also obey `constraints`: nodes by cell, or the column of `obs` with those."""
    if isinstance(constraints, str) and constraints not in snvs.obs:
        raise InputError(f"`obs` has no column {constraints!r} for `constraints`, only {examples(snvs.obs, 10)}.")
    mapping = snvs.obs[constraints] if isinstance(constraints, str) else constraints
    is_listed = listed_nodes(mapping, snvs.obs_names, backbone.names, "`constraints`", "cell")
    return constrained(snvs, backbone, is_listed, "`constraints`")


def constrained(snvs: AnnData, backbone: PrevalenceTree, is_listed: Bools, source: str) -> PrevalenceTree:
    """The backbone in which cells must also sit under the nodes that the argument `source` lists (cells by nodes)."""
    allowed = backbone.allowed & leaves_under(backbone.tree, is_listed)
    without_leaf = np.flatnonzero(~allowed.any(axis=1))
    if len(without_leaf):
        cell = without_leaf[0]
        raise InputError(
            f"The constraints on cell {snvs.obs_names[cell]!r} are contradictory: {source} puts it under "
            f"{examples(backbone.names[is_listed[cell]])}, but the others allow only "
            f"{examples(backbone.names[backbone.allowed[cell]])}. Drop one of them. "
            f"Cells like it: {len(without_leaf) - 1}."
        )
    return replace(backbone, allowed=allowed)


def matching_nodes(
    snvs: AnnData, own_cn: AnnData, cn: AnnData, tree: Tree, clone_tree: Tree, least_match: float
) -> Bools:
    """SNV cells by nodes: whether the cell's states in `own_cn` show at least `least_match` of the clade's marks.

    `clone_tree` holds the copy-number cells `cn`; `tree` is the same with a leaf for those of inner nodes. This is
    section 7 of the paper's supplement.
    """
    own_states = find_states(own_cn)
    cn_states = find_states(cn)
    rows = own_cn.obs_names.get_indexer(snvs.obs_names)
    if (rows < 0).all():
        raise InputError(
            f"`own_cn` has none of the SNV cells, only {examples(own_cn.obs_names)}. Make the names agree."
        )
    coarse = states_on_bins(cn_states, own_states.bins)[cn.obs_names.get_indexer(clone_tree.cells)]
    if (coarse < 0).all():
        raise InputError("No bin of `own_cn` is covered by the bins of the copy-number cells. Check the genome build.")
    leaf = pd.Index(tree.names).get_indexer(np.asarray(clone_tree.names)[clone_tree.cell_nodes])
    observed = np.where(rows[:, None] < 0, MISSING, own_states.load()[rows])

    def count_in_clades(flags: Bools) -> Floats:
        """Nodes by bins: the copy-number cells under each node whose flag (cells by bins) is set."""
        per_node = np.zeros((tree.n_nodes, flags.shape[1]))
        np.add.at(per_node, leaf, flags)
        return tree.subtree_sums(per_node)

    known_inside = count_in_clades(coarse >= 0)
    known_outside = known_inside[tree.root] - known_inside
    n_marks_shown = np.zeros((snvs.n_obs, tree.n_nodes))
    has_mark = np.zeros(known_inside.shape, bool)
    for state in np.setdiff1d(coarse, [MISSING, _DIPLOID]):
        inside = count_in_clades(coarse == state)
        outside = inside[tree.root] - inside
        is_mark = (inside > 0) & (inside >= _INSIDE * known_inside) & (outside < _OUTSIDE * known_outside)
        n_marks_shown += (observed == state) @ is_mark.T.astype(float)
        has_mark |= is_mark
    n_marks_covered = (observed >= 0) @ has_mark.T.astype(float)
    return (n_marks_covered >= _LEAST_MARKS) & (n_marks_shown >= least_match * n_marks_covered)
