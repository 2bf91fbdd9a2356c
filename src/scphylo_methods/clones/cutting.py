"""Cutting a tree of cells into connected pieces. Each cut takes a clade out of a piece."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.phylo.cutting import CladePartition
from scphylo_core.runtime.parallel import blocks
from scphylo_core.tree import Tree
from scphylo_data.inputs.genotypes import find_calls
from scphylo_data.inputs.kinds import holds_variants
from scphylo_data.inputs.states import States, find_states
from scphylo_methods.clones.rules import CloneRules


def states_or_calls(adata: AnnData, layer: str | None) -> States | pd.DataFrame:
    """What clones are cut by: the copy numbers, or for variants a table of calls, cells by variants."""
    if holds_variants(adata):
        return pd.DataFrame(find_calls(adata, layer), adata.obs_names)
    return find_states(adata, layer)


def cut_into(tree: Tree, values: Floats, n_clones: int, smallest: int, may_shrink: bool) -> CladePartition:
    """The `n_clones` pieces that explain the most variance in `values` (cells by columns), or as many as there are.

    With `may_shrink`, they may have fewer cells than `smallest` if there are too few otherwise.
    """
    while True:
        partition = CladePartition(tree, values, smallest)
        while len(partition.founders) < n_clones and partition.cut():
            pass
        if len(partition.founders) == n_clones or smallest == 1 or not may_shrink:
            partition.refine()
            return partition
        smallest //= 2


def cut_while_distinct(tree: Tree, values: Floats, smallest: int, rules: CloneRules) -> CladePartition:
    """The pieces after the last cut that stands out from the noise and from the variance that was left."""
    partition = CladePartition(tree, values, smallest)
    n_kept = 1
    while len(partition.founders) < rules.most_clones and (cut := partition.cut()):
        if beats_noise(cut.gain, partition, rules) and cut.gain > rules.major_share * (partition.within() + cut.gain):
            n_kept = len(partition.founders)
    del partition.founders[n_kept:]
    partition.refine()
    return partition


def beats_noise(gain: float, partition: CladePartition, rules: CloneRules) -> bool:
    """Whether a cut that removed this sum of squares explains more than a few cells' noise could."""
    degrees_of_freedom = max(1, partition.tree.n_cells - len(partition.founders))
    return gain > rules.noise_cells * partition.within() / degrees_of_freedom


def leftover_clades(partition: CladePartition, rules: CloneRules) -> list[int]:
    """The clades that share a piece only because they were left over when others were cut out.

    A piece with other pieces below it stands for their ancestor. It is none if nearly all of its cells lie in large
    side clades, which branch off from the way to some of those pieces. Each of these should be a piece of its own.
    """
    tree = partition.tree
    groups = partition.groups()
    cells_at_node = np.bincount(tree.cell_nodes, minlength=tree.n_nodes)
    n_founders = tree.subtree_sums(np.isin(np.arange(tree.n_nodes), partition.founders))
    found = []
    for founder in partition.founders:
        is_own = groups == founder
        own_cells = tree.subtree_sums(cells_at_node * is_own)
        leads_to_all_nested = n_founders >= n_founders[founder] - 1
        is_side_clade = is_own & ~leads_to_all_nested & leads_to_all_nested[tree.parent]
        is_large = own_cells >= max(partition.smallest, rules.side_share * own_cells[founder])
        distinct = np.flatnonzero(is_side_clade & is_large)
        n_others = own_cells[founder] - own_cells[distinct].sum()
        if n_others < rules.side_share * own_cells[founder]:
            found += distinct.tolist()
    return found


def clades_below_trunk(partition: CladePartition) -> list[int]:
    """The largest clades that lack some of the cells, as far as they still belong to the piece at the root."""
    tree = partition.tree
    is_trunk = tree.sizes == tree.n_cells
    return np.flatnonzero(~is_trunk & is_trunk[tree.parent] & (partition.groups() == 0)).tolist()


class _Subclone(NamedTuple):
    """A possible subclone: the sum of squares that it explains, its clone, and its founder in that clone's tree."""

    gain: float
    clone: int
    founder: int


def cut_subclones(
    tree: Tree, values: Floats, clones: Ints, doubled: list[Bools], *, smallest: int, most: int, rules: CloneRules
) -> Ints:
    """For each cell, the number of its subclone within its clone, from the largest down; 0 for the clone -1.

    `doubled` marks the cells of each clade whose genome has doubled. Those come first, since `values` do not show
    ploidy. There are at most `most` subclones in all, or else one for each clone.
    """
    members = [np.flatnonzero(clones == clone) for clone in range(clones.max() + 1)]
    partitions = []
    found = []
    for clone, rows in enumerate(members):
        partition = CladePartition(tree.subset(tree.cells[rows]), _in_blocks(values, rows), smallest)
        for is_doubled in doubled:
            if smallest <= is_doubled[rows].sum() < len(rows):
                founder = partition.tree.mrca(tree.cells[rows[is_doubled[rows]]])
                partition.founders.append(founder)
                found.append(_Subclone(np.inf, clone, founder))
        while len(partition.founders) < most and (cut := partition.cut()) and beats_noise(cut.gain, partition, rules):
            found.append(_Subclone(cut.gain, clone, cut.node))
        partitions.append(partition)

    kept = sorted(found, reverse=True)[: max(0, most - len(members))]
    numbers = np.zeros(len(clones), int)
    for clone, (rows, partition) in enumerate(zip(members, partitions, strict=True)):
        partition.founders = [0, *(subclone.founder for subclone in kept if subclone.clone == clone)]
        numbers[rows] = by_size(partition.labels())
    return numbers


def _in_blocks(values: Floats, rows: Ints) -> Iterator[tuple[slice, Floats]]:
    """The `rows` of `values` a few at a time, as a copy of a million takes gigabytes."""
    return ((part, values[rows[part]]) for part in blocks(len(rows), values.shape[1]))


def by_size(groups: Ints) -> Ints:
    """The groups numbered from 0, the largest first. The group -1 stays as it is."""
    is_grouped = groups >= 0
    _, group, sizes = np.unique(groups[is_grouped], return_inverse=True, return_counts=True)
    numbers = np.full(len(groups), -1)
    numbers[is_grouped] = np.argsort(np.argsort(-sizes, kind="stable"))[group]
    return numbers
