"""Cutting a tree of cells into clones."""

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.numerics.arrays import Floats
from scphylo_core.phylo.cutting import CladePartition
from scphylo_core.runtime.errors import InputError
from scphylo_core.tree import Tree
from scphylo_data.clones.keys import clone_names
from scphylo_data.copy_number.ploidy import STATE_CAP
from scphylo_data.copy_number.profiles import call_profiles, coarse_profiles
from scphylo_data.inputs.genotypes import find_calls
from scphylo_data.inputs.kinds import holds_variants
from scphylo_data.inputs.states import States, find_states

# The most clones chosen unasked, which is the number of distinct colours.
_MOST_CHOSEN = 20
# A cut makes a new clone if it removes this share of the variance that was left ...
_LEAST_SHARE = 0.03
# ... and as much as this many cells hold,
_LEAST_CELLS = 6
# ... and the two parts differ by a whole event: this many copies, over one window.
_LEAST_STEP = 0.5


def states_or_calls(adata: AnnData, layer: str | None) -> States | pd.DataFrame:
    """What clones are cut by, for either kind of AnnData."""
    return (
        pd.DataFrame(find_calls(adata, layer), adata.obs_names) if holds_variants(adata) else find_states(adata, layer)
    )


def cut_clones(
    tree: Tree,
    data: States | pd.DataFrame,
    n_clones: int | None,
    min_cells: int | None = None,
    *,
    at_most: bool = False,
) -> CladePartition:
    """The partition behind `sp.tl.clones`, by states or by a table of calls.

    With `at_most`, a tree that gives fewer clones is no error.
    """
    if isinstance(data, States):
        values, shares = coarse_profiles(data)
        values, scale = values[data.adata.obs_names.get_indexer(tree.cells)], np.sqrt(shares).astype(np.float32)
        values -= values.mean(axis=0)
        values *= scale
        to_copies = max(float(np.clip(data.sample(200), 0, STATE_CAP).mean()), 1) / scale
    else:
        values, to_copies = call_profiles(data.loc[tree.cells].to_numpy()), np.ones(data.shape[1])
    smallest = min_cells or max(min(5, max(1, tree.n_cells // 5)), tree.n_cells // 100)
    if n_clones is None:
        partition = CladePartition(tree, values, smallest)
        _cut_while_distinct(partition, to_copies)
    else:
        partition = _cut_into(tree, values, n_clones, smallest, may_shrink=min_cells is None)
        if len(partition.founders) < n_clones and not at_most:
            raise InputError(
                f"This tree gives at most {len(partition.founders)} clones of {partition.smallest} or more cells, not "
                f"{n_clones}. Ask for fewer{', or lower `min_cells`' * (partition.smallest > 1)}."
            )
    partition.refine()
    return partition


def _cut_into(tree: Tree, values: Floats, n_clones: int, smallest: int, may_shrink: bool) -> CladePartition:
    while True:
        partition = CladePartition(tree, values, smallest)
        while len(partition.founders) < n_clones and partition.cut():
            pass
        if len(partition.founders) == n_clones or smallest == 1 or not may_shrink:
            return partition
        smallest //= 2


def _cut_while_distinct(partition: CladePartition, to_copies: Floats) -> None:
    """Cut, and keep all cuts up to the last one that makes a clone worth the name."""
    n_kept = 1
    while len(partition.founders) < _MOST_CHOSEN and (cut := partition.cut()):
        means, left = partition.means(), partition.within()
        source = partition.groups()[partition.tree.parent[cut.node]]
        step = np.abs((means[cut.node] - means[source]) * to_copies).max()
        noise = left / max(1, partition.tree.n_cells - len(partition.founders))
        if cut.gain > max(_LEAST_SHARE * (left + cut.gain), _LEAST_CELLS * noise) and step >= _LEAST_STEP:
            n_kept = len(partition.founders)
    del partition.founders[n_kept:]


def clone_labels(cut: CladePartition, cells: pd.Index) -> pd.Categorical:
    """The clone of each of `cells`: A, B, ... from the largest down, and missing outside the tree."""
    founders, group, sizes = np.unique(cut.labels(), return_inverse=True, return_counts=True)
    codes = np.full(len(cells), -1)
    codes[cells.get_indexer(cut.tree.cells)] = np.argsort(np.argsort(-sizes, kind="stable"))[group]
    return pd.Categorical.from_codes(codes, clone_names(len(founders)))
