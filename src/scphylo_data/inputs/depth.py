"""Finding the read counts of cells by bins, and what the user knows of their ploidy."""

import re
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from scphylo_core.depth.genome import Genome
from scphylo_core.depth.scales import PLOIDIES, SAME_SCALE, USUAL_PLOIDIES
from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.runtime.errors import InputError, MissingError, examples
from scphylo_core.runtime.parallel import blocks
from scphylo_core.runtime.progress import notify
from scphylo_data.genome import Bins, find_column
from scphylo_data.inputs.states import MISSING, is_sparse_counts, looks_like_counts
from scphylo_data.storage.checks import check_adata, layer_names

# Bins are joined until the median cell has this many reads in each.
_LEAST_READS = 15
# A number or a window, as on a command line.
_TYPED = re.compile(r"(\d+\.?\d*)(?:\s*[-,: ]\s*(\d+\.?\d*))?")


@dataclass(frozen=True)
class Depth:
    """What :func:`find_depth` finds.

    Attributes
    ----------
    rows
        The cells that have reads.
    depth
        Those cells by the bins of `genome`: their counts over the bins' exposure, as float32.
    reads
        Their mean reads in such a bin.
    gaps
        Those cells by the given bins, in genome order: where the count was missing.
    """

    bins: Bins
    genome: Genome
    rows: Ints
    depth: Floats
    reads: Floats
    gaps: sparse.csr_array
    has_gc: bool

    def is_missing(self, part: slice) -> Bools:
        """The `gaps` of some of the `rows`."""
        return self.gaps[part].toarray()


def bin_track(adata: AnnData, bins: Bins, *spellings: str) -> Floats:
    """A column of `var` in genome order, as shares from 0 to 1; NaN where it is negative, missing or absent."""
    if (column := find_column(adata.var, spellings)) is None:
        return np.full(len(bins), np.nan)
    values = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(float)[bins.columns]
    return np.where(values >= 0, values / (100 if (values > 1.5).any() else 1), np.nan)


def find_depth(adata: AnnData, layer: str | None = None) -> Depth:
    """The counts in `layer`, else in `layers["reads"]`, else in X. NaN and -1 are missing."""
    check_adata(adata)
    layers = layer_names(adata)
    if layer not in (None, "X", *layers):
        raise MissingError(f"There is no layer {layer!r}. On offer: {examples(['X', *layers], 20)}.")
    name = layer or ("reads" if "reads" in layers else "X")
    matrix, label = (adata.layers[name], f"`layers[{name!r}]`") if name in layers else (adata.X, "`X`")
    offer = (
        f"Name the layer of the counts with `layer=`: {examples(layers, 20)}." if layers else "See `sp.io.count_reads`."
    )
    if matrix is None or not adata.n_vars:
        raise MissingError(f"{label} is empty, but read counts are needed. {offer}")
    bins = Bins.from_var(adata.var)
    matrix = matrix.tocsr() if sparse.issparse(matrix) else matrix

    def read(rows: slice) -> Floats:
        block = matrix[rows]
        block = block.compute() if hasattr(block, "compute") else block
        values = np.asarray(block.toarray() if sparse.issparse(block) else block, np.float32).take(bins.columns, axis=1)
        values[values == MISSING] = np.nan
        if (bad := (values < 0) | np.isinf(values)).any():
            row, column = np.argwhere(bad)[0]
            raise InputError(
                f"{label} holds {values[row, column]:g} for cell {adata.obs_names[rows][row]!r} in bin "
                f"{bins.names[column]!r}, which is no count of reads. {offer}"
            )
        return values

    parts = blocks(*adata.shape)
    pooled = np.zeros(len(bins))
    totals = np.zeros(adata.n_obs)
    n_counts = 0
    for rows in parts:
        values = np.nan_to_num(read(rows))
        totals[rows] = values.sum(axis=1, dtype=float)
        pooled += values.sum(axis=0, dtype=float)
        n_counts += looks_like_counts(values[:200]) or is_sparse_counts(values[:200])
    if not n_counts:
        raise InputError(f"{label} is empty, or looks like copy numbers or ratios rather than read counts. {offer}")
    n_joined = int(np.ceil(_LEAST_READS * np.count_nonzero(pooled) / np.median(totals[totals > 0])))
    gc = bin_track(adata, bins, "gc", "gc_content")
    mappability = bin_track(adata, bins, "map", "mappability")
    genome = Genome.of(np.cumsum(bins.opens_chromosome), bins.widths, pooled, gc, mappability, n_joined)
    if not len(genome):
        raise InputError("No bin has both reads and a mappability of 0.5. Check `var['map']`, or drop it.")
    if n_joined > 1:
        notify(f"scphylo: the bins hold few reads, so {n_joined} at a time are called together.")

    depth = np.empty((adata.n_obs, len(genome)), np.float32)
    reads = np.empty(adata.n_obs)
    gaps = []
    for rows in parts:
        values = read(rows)
        gaps.append(sparse.csr_array(is_missing := np.isnan(values) & (genome.home >= 0)))
        if is_missing.any():
            # A neighbour's count keeps a gap from looking like a deletion.
            values = pd.DataFrame(values / bins.widths).ffill(axis=1).bfill(axis=1).to_numpy(np.float32) * bins.widths
        counts = genome.gathered(np.nan_to_num(values))
        depth[rows] = counts / genome.exposure
        reads[rows] = counts.mean(axis=1)
    kept = np.flatnonzero(reads > 0)
    depth = depth if len(kept) == adata.n_obs else depth[kept]
    return Depth(bins, genome, kept, depth, reads[kept], sparse.vstack(gaps, "csr")[kept], bool((gc > 0).any()))


def ploidy_windows(adata: AnnData, ploidy: Any, highest: float = USUAL_PLOIDIES[1]) -> Floats:
    """Cells by the lowest and the highest ploidy that the argument `ploidy` allows; up to `highest` if it is silent."""
    if isinstance(ploidy, str) and ploidy not in adata.obs and (typed := _TYPED.fullmatch(ploidy)):
        ploidy = float(typed[1]), float(typed[2] or typed[1])
    if isinstance(ploidy, str):
        if ploidy not in adata.obs:
            raise MissingError(f"`obs` has no column {ploidy!r} for `ploidy`, only {examples(adata.obs.columns, 10)}.")
        column = adata.obs[ploidy]
        guides = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(float)
        if (np.isnan(guides) & column.notna().to_numpy()).any():
            raise InputError(f"`obs[{ploidy!r}]` must hold numbers to serve as `ploidy`, or be missing. Convert it.")
        given = np.column_stack([guides, guides])
    elif ploidy is None or (isinstance(ploidy, Real) and not isinstance(ploidy, bool) and np.isfinite(float(ploidy))):
        given = np.full((adata.n_obs, 2), ploidy, float)
    elif np.shape(ploidy) == (2,) and all(isinstance(end, Real) for end in ploidy) and ploidy[0] <= ploidy[1]:
        given = np.tile(np.array(ploidy, float), (adata.n_obs, 1))
    else:
        raise InputError(f"`ploidy` must be a number, a window of low and high, or a column of `obs`, not {ploidy!r}.")
    if (is_odd := (given[:, 1] < PLOIDIES[0]) | (given[:, 0] > PLOIDIES[-1])).any():
        raise InputError(
            f"`ploidy` is a mean copy number from {PLOIDIES[0]:g} to {PLOIDIES[-1]:.0f}, not {given[is_odd][0, 0]:g}."
        )
    widened = np.where(given[:, :1] == given[:, 1:], given * [1 / SAME_SCALE, SAME_SCALE], given)
    return np.where(np.isnan(given), (USUAL_PLOIDIES[0], highest), widened)
