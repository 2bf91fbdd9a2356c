"""Bringing the coordinates of bins to one convention: counted from 1, with both ends included, in genome order.

The first 500 kb of a chromosome are 1-500000 here, but 0-500000 in BED, 0-499999 in some callers, and a mere start in
others.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.numerics.arrays import Array, Ints
from scphylo_core.runtime.parallel import blocks
from scphylo_data.formats.grid import Grid
from scphylo_data.genome import chromosome_column, region_name

COORDINATES = ["chr", "start", "end"]
# The bits for a position in a genome-wide coordinate; far more than any chromosome needs.
POSITION_BITS = 41
# Bins are nearly always a multiple of this many bases wide.
ROUND_WIDTH = 1000


class GenomeWide(NamedTuple):
    """Intervals on one axis for the whole genome, so that they can be sorted and compared as plain numbers.

    Above its `POSITION_BITS`, each `start` and `end` holds the index of its chromosome in `chromosomes`.
    """

    start: Ints
    end: Ints
    chromosomes: Array

    def frame(self) -> pd.DataFrame:
        """The intervals as a table of `chr`, `start` and `end` within the chromosome."""
        position_mask = (1 << POSITION_BITS) - 1
        chromosome = self.chromosomes[self.start >> POSITION_BITS]
        return pd.DataFrame({"chr": chromosome, "start": self.start & position_mask, "end": self.end & position_mask})


def genome_wide(intervals: pd.DataFrame) -> GenomeWide:
    """Put a table's `chr`, `start` and `end` on one axis, with the chromosomes in the order in which they appear."""
    codes, chromosomes = pd.factorize(intervals["chr"])
    offset = codes.astype(np.int64) << POSITION_BITS
    return GenomeWide(
        start=offset + intervals["start"].to_numpy(np.int64),
        end=offset + intervals["end"].to_numpy(np.int64),
        chromosomes=np.asarray(chromosomes, object),
    )


def one_based(bins: pd.DataFrame, zero_based: bool | None, *, is_usually_bed: bool = False) -> pd.DataFrame:
    """The bins with 1-based, closed coordinates; the very same table if it has those already.

    Unless `zero_based` says, bins are 0-based if one starts at 0 or most neighbours share a coordinate. Where the
    neighbours do not tell, they are if all coordinates are round, or if the format `is_usually_bed`.
    """
    start = bins["start"].to_numpy(np.int64)
    end = bins["end"].to_numpy(np.int64)
    axis = genome_wide(bins)
    # A half-open bin starts at the end of the one before it, and a closed bin one base later.
    n_half_open = np.isin(axis.start, axis.end[end > start]).sum()
    n_closed = np.isin(axis.start - 1, axis.end).sum()

    if zero_based is None:
        if (start == 0).any():
            zero_based = True
        elif n_half_open != n_closed:
            zero_based = bool(n_half_open > n_closed)
        else:
            zero_based = is_usually_bed or _are_round(start, end)
    if not zero_based:
        return bins

    # The end of a half-open bin counted from 0 is already that of a closed bin counted from 1.
    if n_closed > n_half_open or (start == end).all():
        end = end + 1
    return bins.assign(start=start + 1, end=np.maximum(end, start + 1))


def _are_round(start: Ints, end: Ints) -> bool:
    return bool((start % ROUND_WIDTH == 0).all() and (end % ROUND_WIDTH == 0).all() and (end > start).all())


def with_ends(bins: pd.DataFrame) -> pd.DataFrame:
    """Bins that had only a start, each ending where the next starts. A chromosome's last gets the median width."""
    ordered = bins.drop_duplicates(["chr", "start"]).sort_values(["chr", "start"])
    widths = ordered.groupby("chr")["start"].diff(-1).abs()
    usual_width = widths.median() if widths.notna().any() else 1
    widths = widths.fillna(usual_width).astype(np.int64)

    ends = ordered[["chr", "start"]].assign(end=ordered["start"] + widths - 1)
    return bins.drop(columns="end").merge(ends, how="left", on=["chr", "start"])


def to_sorted_adata(grid: Grid) -> AnnData:
    """The AnnData of cells by bins, with the bins named and in genome order. It takes over the grid's matrices."""
    var = grid.var.assign(chr=chromosome_column(grid.var["chr"])).reset_index(drop=True)
    annotations = var.columns.drop(COORDINATES)
    var = var[[*COORDINATES, *annotations]].sort_values(["chr", "start"])
    order = var.index.to_numpy()
    intervals = zip(var["chr"], var["start"], var["end"], strict=True)
    var.index = pd.Index([region_name(*interval) for interval in intervals])

    if (np.diff(order) < 0).any():
        # Sorting in place, a block of cells at a time, spares a second copy of each matrix.
        for matrix in grid.layers.values():
            for rows in blocks(*matrix.shape):
                matrix[rows] = matrix[rows].take(order, axis=1)
    states = grid.layers.pop("X")
    return AnnData(states, obs=grid.obs, var=var, layers=grid.layers)
