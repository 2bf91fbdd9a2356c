"""The copy number of each cell at each SNV, and the clades that have lost copies.

A matrix of `copies` is cells by bins, with each cell's ploidy as a last column.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo.plugin import Bins, InputError, States, Tree, cell_ploidies, find_states, variant_places, warn
from scphylo_core.numerics.arrays import Array, Bools, Ints
from scphylo_core.runtime.errors import examples
from scphylo_core.runtime.parallel import blocks

# The column of the ploidies.
PLOIDY = -1
# Without copy numbers this many are assumed, which offers shares of a quarter, a half and all.
UNKNOWN_COPIES = 4
# A clade has lost copies if it has less than this share of those beside it, each relative to its ploidy.
_LOSS = 0.8
# A clade with over this share of the cells is compared with at least this many copies, relative to the ploidy.
_LARGE_CLADE = 0.1
_LEAST_BESIDE_LARGE = 0.75
# A loss is looked for in clades with at least this share of the cells, and so many are kept for each bin.
_SMALLEST_CLADE = 0.01
_MOST_LOSSES = 6
# Bins that are compared at a time, which bounds the memory.
_BINS_AT_ONCE = 200


def copy_numbers(snvs: AnnData, cn: AnnData | None, layer: str | None, cells: pd.Index) -> tuple[Ints, Ints]:
    """The `copies` of these cells as int8, and each site's column in them, which is `PLOIDY` outside all bins.

    A read proves that a copy is there, so 0 counts as 1. A missing state counts as the ploidy.
    """
    if cn is None:
        return np.full((len(cells), 1), UNKNOWN_COPIES, np.int8), np.full(snvs.n_vars, PLOIDY)
    source = find_states(cn, layer)
    column = _locate_sites(snvs, source.bins)

    # The source may be on disk, so it is read once, and the ploidies are taken from the copy in memory.
    states = source.load()
    bins_in_order = replace(source.bins, columns=np.arange(len(source.bins)))
    ploidies = cell_ploidies(States(AnnData(states), None, bins_in_order))
    ploidies = np.rint(np.nan_to_num(ploidies, nan=2)).astype(np.int16)

    rows = cn.obs_names.get_indexer(cells)
    copies = np.empty((len(cells), states.shape[1] + 1), np.int8)
    for part in blocks(*copies.shape):
        called = states[rows[part]]
        ploidy = ploidies[rows[part], None]
        filled = np.where(called < 0, ploidy, called)
        copies[part] = np.hstack([filled, ploidy]).clip(1, np.iinfo(np.int8).max)
    return copies, column


def _locate_sites(snvs: AnnData, bins: Bins) -> Ints:
    """The bin of each site; -1, with a warning, for one outside all bins."""
    chromosome, position = variant_places(snvs)
    if not (position > 0).any():
        raise InputError("The variants have no positions. Add the columns 'chr' and 'pos' to `snvs.var`.")
    column = bins.locate(chromosome, position)
    outside = [f"{chromosome[site]}:{position[site]}" for site in np.flatnonzero(column < 0)]
    if outside:
        warn(
            f"{len(outside)} of {len(column)} sites lie outside all bins ({examples(outside)}). Each cell's "
            "ploidy stands in there."
        )
    return column


def borrowed_copies(tree: Tree, copies: Ints, nodes: Ints) -> Ints:
    """The `copies` for cells without states at `nodes`: those of the cell in the middle of each clade."""
    middle = tree.spans[nodes].sum(axis=1) // 2
    return copies[tree.cell_order[middle]]


def copy_losses(tree: Tree, copies: Ints, has_states: Bools) -> Ints:
    """For each column of `copies` (rows), the largest clades that have lost copies there, padded with -1.

    Only the cells that have states of their own count. The row of the ploidy has no losses.
    """
    n_bins = copies.shape[1] - 1
    losses = np.full((n_bins + 1, _MOST_LOSSES), -1, np.int32)
    cells = tree.cell_order
    n_known = _clade_sums(tree, np.append(0, np.cumsum(has_states[cells])), np.arange(tree.n_nodes))
    is_large_enough = n_known >= max(2, _SMALLEST_CLADE * n_known.max())
    has_cells_beside = (tree.parent >= 0) & (n_known < n_known[tree.parent])
    nodes = np.flatnonzero(is_large_enough & has_cells_beside)
    if not len(nodes):
        return losses

    nodes = nodes[np.argsort(-n_known[nodes], kind="stable")]
    parents = tree.parent[nodes]
    n_inside = n_known[nodes, None]
    n_beside = n_known[parents, None] - n_inside
    # Where only a doubling lifts the others, a lone copy has still lost its fellow.
    least_beside = np.where(tree.sizes[nodes, None] > _LARGE_CLADE * len(cells), _LEAST_BESIDE_LARGE, 0.0)
    ploidies = copies[cells, PLOIDY, None].astype(np.float32)
    for start in range(0, n_bins, _BINS_AT_ONCE):
        bins = np.arange(start, min(start + _BINS_AT_ONCE, n_bins))
        relative_copies = copies[np.ix_(cells, bins)] / ploidies * has_states[cells, None]
        running = np.vstack([np.zeros(len(bins)), np.cumsum(relative_copies, axis=0, dtype=float)])
        inside = _clade_sums(tree, running, nodes)
        beside = _clade_sums(tree, running, parents) - inside
        is_lost = inside / n_inside < _LOSS * np.maximum(beside / n_beside, least_beside)

        rank = np.cumsum(is_lost, axis=0) - 1
        row, column = np.nonzero(is_lost & (rank < _MOST_LOSSES))
        losses[bins[column], rank[row, column]] = nodes[row]
    return losses


def _clade_sums(tree: Tree, running: Array, nodes: Ints) -> Array:
    """The sums over the cells under `nodes`, from the `running` sums over `tree.cell_order`, which start with 0."""
    start, stop = tree.spans[nodes].T
    return running[stop] - running[start]
