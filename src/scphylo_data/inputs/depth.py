"""Finding the read counts of cells by bins, and what the user knows of their ploidy."""

import re
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from scphylo_core.depth.genome import Genome
from scphylo_core.depth.scales import PLOIDIES, SAME_SCALE, USUAL_PLOIDIES
from scphylo_core.numerics.arrays import Array, Bools, Floats, Ints
from scphylo_core.runtime.errors import InputError, MissingError, examples
from scphylo_core.runtime.parallel import blocks
from scphylo_core.runtime.progress import notify
from scphylo_data.genome import Bins, as_numbers
from scphylo_data.inputs.control import find_control
from scphylo_data.inputs.kinds import was_counted
from scphylo_data.inputs.masks import BinEvidence
from scphylo_data.inputs.matrices import INSPECTED_CELLS, dense, read_rows
from scphylo_data.inputs.root import DIPLOID, root_copy_number
from scphylo_data.inputs.states import MISSING, is_sparse_counts, looks_like_counts
from scphylo_data.storage.checks import check_adata, layer_names

# Bins are joined until the median cell has this many reads in each.
_MIN_READS_PER_BIN = 15
# A ploidy or a window of two, as it is typed on a command line.
_TYPED_PLOIDY = re.compile(r"(?P<low>\d+\.?\d*)(?:\s*[-,: ]\s*(?P<high>\d+\.?\d*))?")


@dataclass(frozen=True)
class Depth:
    """The read depth of the cells, ready for a copy-number caller.

    Attributes
    ----------
    bins
        The given bins, in genome order.
    genome
        The bins in which depth can be measured, each of which is one or more of the given bins.
    rows
        The positions in the AnnData of the cells that have reads.
    depth
        Those cells by the bins of `genome`: their counts over the bins' exposure, as float32.
    reads
        The mean count of each of those cells in a bin of `genome`.
    gaps
        Those cells by the given bins, in genome order: where the count was missing.
    has_gc
        Whether the GC content of any bin is known.
    masked
        For each given bin, in genome order, why it is left out of `genome`, or "" if it is not.
    """

    bins: Bins
    genome: Genome
    rows: Ints
    depth: Floats
    reads: Floats
    gaps: sparse.csr_array
    has_gc: bool
    masked: Array | None = None

    def is_missing(self, part: slice) -> Bools:
        """Whether each count was missing, for a slice of the cells in `rows` by the given bins."""
        return self.gaps[part].toarray()


class _CountMatrix:
    """The matrix of an AnnData that holds read counts, read a block of cells at a time so that it can stay on disk."""

    def __init__(self, adata: AnnData, layer: str | None) -> None:
        layers = layer_names(adata)
        if layer not in (None, "X", *layers):
            raise MissingError(f"There is no layer {layer!r}. On offer: {examples(['X', *layers], 20)}.")
        if not layer:
            layer = "reads" if "reads" in layers else "X"
        matrix = adata.layers[layer] if layer in layers else adata.X

        self.label = f"`layers[{layer!r}]`" if layer in layers else "`X`"
        self.was_counted = layer not in layers and was_counted(adata)
        if layers:
            self.cure = f"Name the layer of the counts with `layer=`: {examples(layers, 20)}."
        else:
            self.cure = "See `sp.io.count_reads`."
        if matrix is None or not adata.n_vars:
            raise MissingError(f"{self.label} is empty, but read counts are needed. {self.cure}")

        self.bins = Bins.from_var(adata.var)
        self.cell_names = adata.obs_names
        self.row_blocks = blocks(*adata.shape)
        self._matrix = matrix.tocsr() if sparse.issparse(matrix) else matrix

    def read(self, rows: slice) -> Floats:
        """The checked counts of some cells by bins in genome order, as float32, with NaN for missing."""
        counts = np.asarray(dense(read_rows(self._matrix, rows)), np.float32)
        counts = counts.take(self.bins.columns, axis=1)
        counts[counts == MISSING] = np.nan

        is_bad = (counts < 0) | np.isinf(counts)
        if is_bad.any():
            row, column = np.argwhere(is_bad)[0]
            raise InputError(
                f"{self.label} holds {counts[row, column]:g} for cell {self.cell_names[rows][row]!r} in bin "
                f"{self.bins.names[column]!r}, which is no count of reads. {self.cure}"
            )
        return counts


def find_depth(adata: AnnData, layer: str | None = None) -> Depth:
    """The depth from the counts in `layer`, else in `layers["reads"]`, else in X. NaN and -1 are missing.

    It is relative to the control in `var["normal_reads"]`, if there is one. Bins in which reads mislead are left out.
    """
    check_adata(adata)
    matrix = _CountMatrix(adata, layer)
    bins = matrix.bins
    reads_per_cell, reads_per_bin = _total_reads(matrix)

    median_reads = np.median(reads_per_cell[reads_per_cell > 0])
    n_joined = int(np.ceil(_MIN_READS_PER_BIN * np.count_nonzero(reads_per_bin) / median_reads))
    evidence = BinEvidence.of(adata, bins)
    evidence = replace(evidence, control=find_control(adata, bins, evidence.mappability))
    sample = _filled_from_neighbours(matrix.read(evidence.sampled_cells(adata.n_obs)), bins.widths)
    genome, reasons = evidence.mask(reads_per_bin, np.nan_to_num(sample), n_joined)
    if n_joined > 1:
        notify(f"scphylo: the bins hold few reads, so {n_joined} at a time are called together.")

    return _measure_depth(matrix, genome, reasons, has_gc=bool((evidence.gc > 0).any()))


def missing_counts(adata: AnnData) -> Ints:
    """The number of cells whose count or depth ratio is missing in each bin, in genome order."""
    has_only_ratios = adata.X is None and "reads" not in adata.layers
    matrix = _CountMatrix(adata, "rdr" if has_only_ratios else None)
    return np.sum([np.isnan(matrix.read(rows)).sum(axis=0) for rows in matrix.row_blocks], axis=0)


def _total_reads(matrix: _CountMatrix) -> tuple[Floats, Floats]:
    """The reads of each cell, and those of each bin. The matrix is refused if no block of it looks like counts."""
    reads_per_cell = np.zeros(len(matrix.cell_names))
    reads_per_bin = np.zeros(len(matrix.bins))
    has_counts = matrix.was_counted
    for rows in matrix.row_blocks:
        counts = np.nan_to_num(matrix.read(rows))
        reads_per_cell[rows] = counts.sum(axis=1, dtype=float)
        reads_per_bin += counts.sum(axis=0, dtype=float)
        inspected = counts[:INSPECTED_CELLS]
        has_counts = has_counts or looks_like_counts(inspected) or is_sparse_counts(inspected, matrix.bins)

    if not has_counts or not reads_per_cell.any():
        raise InputError(
            f"{matrix.label} is empty, or looks like copy numbers or ratios rather than read counts. {matrix.cure}"
        )
    return reads_per_cell, reads_per_bin


def _measure_depth(matrix: _CountMatrix, genome: Genome, reasons: Array, *, has_gc: bool) -> Depth:
    """The depth in the bins of `genome`, for the cells that have reads there."""
    n_cells = len(matrix.cell_names)
    depth = np.empty((n_cells, len(genome)), np.float32)
    mean_reads = np.empty(n_cells)
    is_used_bin = genome.home >= 0
    gaps = []
    for rows in matrix.row_blocks:
        counts = matrix.read(rows)
        is_missing = np.isnan(counts) & is_used_bin
        gaps.append(sparse.csr_array(is_missing))
        if is_missing.any():
            counts = _filled_from_neighbours(counts, matrix.bins.widths)
        joined_counts = genome.gathered(np.nan_to_num(counts))
        depth[rows] = joined_counts / genome.exposure
        mean_reads[rows] = joined_counts.mean(axis=1)

    cells_with_reads = np.flatnonzero(mean_reads > 0)
    if len(cells_with_reads) < n_cells:
        depth = depth[cells_with_reads]
    return Depth(
        bins=matrix.bins,
        genome=genome,
        rows=cells_with_reads,
        depth=depth,
        reads=mean_reads[cells_with_reads],
        gaps=sparse.vstack(gaps, "csr")[cells_with_reads],
        has_gc=has_gc,
        masked=reasons,
    )


def _filled_from_neighbours(counts: Floats, widths: Ints) -> Floats:
    """Cells by bins, in which a missing count has the reads per base of the last known bin, or else of the next.

    That keeps a gap from looking like a deletion.
    """
    if not np.isnan(counts).any():
        return counts
    reads_per_base = pd.DataFrame(counts / widths).ffill(axis=1).bfill(axis=1)
    return reads_per_base.to_numpy(np.float32) * widths


def ploidy_windows(adata: AnnData, ploidy: Any, highest: float = USUAL_PLOIDIES[1]) -> Floats:
    """The window of ploidies that the argument `ploidy` allows each cell, as cells by (lowest, highest).

    A single number is widened to a window around it. Where `ploidy` says nothing, the window goes from the lowest usual
    ploidy up to `highest`. Those hold for a diploid root, and are scaled for any other.
    """
    windows = _given_windows(adata, ploidy)
    low, high = windows.T
    is_impossible = (high < PLOIDIES[0]) | (low > PLOIDIES[-1])
    if is_impossible.any():
        raise InputError(
            f"`ploidy` is a mean copy number from {PLOIDIES[0]:g} to {PLOIDIES[-1]:.0f}, not {low[is_impossible][0]:g}."
        )

    is_single_number = low == high
    widened = np.where(is_single_number[:, None], windows * [1 / SAME_SCALE, SAME_SCALE], windows)
    default_window = np.array([USUAL_PLOIDIES[0], highest]) * root_copy_number(adata) / DIPLOID
    return np.where(np.isnan(windows), default_window, widened)


def _given_windows(adata: AnnData, ploidy: Any) -> Floats:
    """Cells by (lowest, highest) as `ploidy` gives them: equal for a single number, and NaN where it says nothing."""
    if isinstance(ploidy, str):
        typed = _TYPED_PLOIDY.fullmatch(ploidy)
        if ploidy in adata.obs or typed is None:
            per_cell = _ploidy_column(adata, ploidy)
            return np.column_stack([per_cell, per_cell])
        ploidy = (float(typed["low"]), float(typed["high"] or typed["low"]))

    is_number = isinstance(ploidy, Real) and not isinstance(ploidy, bool) and np.isfinite(float(ploidy))
    if ploidy is None or is_number:
        return np.full((adata.n_obs, 2), ploidy, float)
    is_pair = np.shape(ploidy) == (2,) and all(isinstance(end, Real) for end in ploidy)
    if is_pair and ploidy[0] <= ploidy[1]:
        return np.tile(np.array(ploidy, float), (adata.n_obs, 1))
    raise InputError(f"`ploidy` must be a number, a window of low and high, or a column of `obs`, not {ploidy!r}.")


def _ploidy_column(adata: AnnData, name: str) -> Floats:
    """Each cell's ploidy from a column of `obs`, with NaN for missing."""
    if name not in adata.obs:
        raise MissingError(f"`obs` has no column {name!r} for `ploidy`, only {examples(adata.obs.columns, 10)}.")
    column = adata.obs[name]
    ploidies = as_numbers(column)
    is_not_a_number = np.isnan(ploidies) & column.notna().to_numpy()
    if is_not_a_number.any():
        raise InputError(f"`obs[{name!r}]` must hold numbers to serve as `ploidy`, or be missing. Convert it.")
    return ploidies
