"""Cutting a tree of cells into clones."""

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.phylo.cutting import CladePartition
from scphylo_core.runtime.errors import InputError
from scphylo_core.tree import Tree
from scphylo_data.clones.contrasts import Features
from scphylo_data.inputs.genotypes import find_calls
from scphylo_data.inputs.kinds import holds_variants
from scphylo_data.inputs.states import States, find_states

# The most clones chosen unasked, which is the number of distinct colours.
_MOST_CHOSEN = 20
# A cut makes a major clone if it removes this share of the variance that was left ...
_LEAST_SHARE = 0.03
# ... and as much as this many cells hold.
_LEAST_CELLS = 6
# The shares of the cells in the smallest clone and subclone; smaller groups are mostly chance.
_CLONE_SHARE, _SUBCLONE_SHARE = 0.01, 0.004
# Cuts in a row that find only noise, after which a clone is cut no further.
_MOST_FAILURES = 15


def states_or_calls(adata: AnnData, layer: str | None) -> States | pd.DataFrame:
    """What clones are cut by, for either kind of AnnData."""
    return (
        pd.DataFrame(find_calls(adata, layer), adata.obs_names) if holds_variants(adata) else find_states(adata, layer)
    )


def cut_clones(
    tree: Tree, features: Features, n_clones: int | None, min_cells: int | None = None, *, at_most: bool = False
) -> CladePartition:
    """The major clones of `tree`, whose cells are the rows of `features`.

    With `at_most`, a tree that gives fewer than `n_clones` is no error.
    """
    smallest = min_cells or _smallest(tree.n_cells, _CLONE_SHARE)
    if n_clones is None:
        partition = CladePartition(tree, features.values, smallest)
        _cut_while_distinct(partition, features)
    else:
        partition = _cut_into(tree, features.values, n_clones, smallest, may_shrink=min_cells is None)
        if len(partition.founders) < n_clones and not at_most:
            raise InputError(
                f"This tree gives at most {len(partition.founders)} clones of {partition.smallest} or more tumour "
                f"cells, not {n_clones}. Ask for fewer{', or lower `min_cells`' * (partition.smallest > 1)}."
            )
    partition.refine()
    return partition


def cut_subclones(tree: Tree, features: Features, clones: Ints, most: int, min_cells: int | None = None) -> Ints:
    """For each cell, the number of its subclone within its clone, from the largest down. There are `most` at most."""
    smallest = min_cells or _smallest(tree.n_cells, _SUBCLONE_SHARE)
    members = [np.flatnonzero(clones == clone) for clone in range(clones.max() + 1)]
    partitions, found = [], []
    for clone, rows in enumerate(members):
        own, n_failed = features.rows(rows), 0
        partition = CladePartition(tree.replace(events=None).subset(tree.cells[rows]), own.values, smallest)
        while n_failed < _MOST_FAILURES and len(partition.founders) < 2 * most and (cut := partition.cut()):
            is_real = _parts_differ(partition, cut.node, own)
            n_failed = 0 if is_real else n_failed + 1
            found += [(cut.gain, clone, cut.node)] * is_real
        partitions.append(partition)
    kept, numbers = sorted(found, reverse=True)[: max(0, most - len(members))], np.empty(len(clones), int)
    for clone, (rows, partition) in enumerate(zip(members, partitions, strict=True)):
        partition.founders = [0, *(node for _, owner, node in kept if owner == clone)]
        numbers[rows] = by_size(partition.labels())
    return numbers


def by_size(groups: Ints) -> Ints:
    """The groups numbered from 0, the largest first."""
    _, group, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    return np.argsort(np.argsort(-sizes, kind="stable"))[group]


def _smallest(n_cells: int, share: float) -> int:
    """That share of the cells, and at least 5 if there are 25."""
    return max(min(5, max(1, n_cells // 5)), int(n_cells * share + 1e-9))


def _parts_differ(partition: CladePartition, founder: int, features: Features) -> bool:
    """Whether a group differs from the one that it was cut from."""
    labels, source = partition.labels(), partition.groups()[partition.tree.parent[founder]]
    return features.differ(np.flatnonzero(labels == founder), np.flatnonzero(labels == source))


def _cut_into(tree: Tree, values: Floats, n_clones: int, smallest: int, may_shrink: bool) -> CladePartition:
    while True:
        partition = CladePartition(tree, values, smallest)
        while len(partition.founders) < n_clones and partition.cut():
            pass
        if len(partition.founders) == n_clones or smallest == 1 or not may_shrink:
            return partition
        smallest //= 2


def _cut_while_distinct(partition: CladePartition, features: Features) -> None:
    """Cut, and keep all cuts up to the last one that makes a major clone."""
    n_kept = 1
    while len(partition.founders) < _MOST_CHOSEN and (cut := partition.cut()):
        left = partition.within()
        noise = left / max(1, partition.tree.n_cells - len(partition.founders))
        is_major = cut.gain > max(_LEAST_SHARE * (left + cut.gain), _LEAST_CELLS * noise)
        if is_major and _parts_differ(partition, cut.node, features):
            n_kept = len(partition.founders)
    del partition.founders[n_kept:]
