"""The share of the variance among cells that the clades of a tree explain.

The tree is cut greedily into ten groups. The share is the sum of squares between them over the total sum of squares,
and is NaN if the cells do not vary.
"""

from collections.abc import Iterator

import numpy as np

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.phylo.cutting import CladePartition, between_groups, group_moments
from scphylo_core.runtime.parallel import blocks
from scphylo_core.tree import Tree
from scphylo_data.inputs.states import States
from scphylo_methods.copy_number.profiles import call_profiles, relative_profiles

# The groups that are cut from a tree. A fixed number keeps trees comparable.
_GROUPS = 10
# A group has at least this many cells, and at least 1% of all.
_FEWEST_CELLS = 5

# Cells by features, a block at a time: the positions of some of the tree's cells, and their rows.
_Blocks = Iterator[tuple[slice, Floats]]


def explained_in_states(tree: Tree, states: States) -> float:
    """The explained share of the variance of ploidy-normalised copy number."""
    return _explained_by(_cut_groups(tree, _profile_blocks(tree, states)))


def explained_in_calls(tree: Tree, calls: Ints) -> float:
    """The explained share of the variance of the variant `calls`, which are the tree's cells by sites."""
    return _explained_by(_cut_groups(tree, call_profiles(calls)))


def explained_held_out(tree: Tree, training: States, held_out: States) -> float:
    """The share of the variance of the `held_out` states between groups that were cut to fit the `training` states."""
    partition = _cut_groups(tree, _profile_blocks(tree, training))
    _, group_of_cell, group_sizes = np.unique(partition.labels(), return_inverse=True, return_counts=True)
    n_groups = len(group_sizes)
    sums, total = group_moments(_profile_blocks(tree, held_out), group_of_cell, n_groups)
    if not total:
        return np.nan
    return between_groups(sums, group_sizes, np.arange(n_groups)) / total


def _cut_groups(tree: Tree, values: Floats | _Blocks) -> CladePartition:
    """Up to ten groups of the tree's cells. Each cut is the one that most lowers the sum of squares within groups."""
    partition = CladePartition(tree, values, max(_FEWEST_CELLS, tree.n_cells // 100))
    while len(partition.founders) < _GROUPS:
        if not partition.cut():
            break
    return partition


def _explained_by(partition: CladePartition) -> float:
    """The explained share of the variance of the values on which `partition` was cut."""
    return 1 - partition.within() / partition.total if partition.total else np.nan


def _profile_blocks(tree: Tree, states: States) -> _Blocks:
    """The relative profiles of the tree's cells. These are in the order of the AnnData, so reading goes forwards."""
    rows = states.adata.obs_names.get_indexer(tree.cells)
    reference = states.reference
    for part in blocks(len(rows), len(states.bins)):
        yield part, relative_profiles(states.rows(rows[part]), reference)
