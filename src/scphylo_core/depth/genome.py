"""The bins in which depth can be measured, and what is known of their bias."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from scphylo_core.depth.bias import bias_terms
from scphylo_core.numerics.arrays import Array, Bools, Floats, Ints
from scphylo_core.runtime.parallel import blocks

# A bin is left out if all cells together have less than this share of the usual reads there, or if it maps so badly.
LEAST_READS = 0.1
_LEAST_MAPPABILITY = 0.5
# Bins of up to this many bases are narrow: most neighbours share a copy number, and also some of their noise.
_NARROW = 1_200_000
# The entries in a block of cells. Several arrays of this size are alive at once in each thread.
_BLOCK_ENTRIES = 500_000
# A cell's mean depth is raised to this before dividing by it, so that a cell without reads stays at 0.
_LEAST_MEAN_DEPTH = 1e-30


@dataclass(frozen=True)
class Genome:
    """The bins in which depth is measured, in genome order.

    The bins of the data are called given bins. Each used bin joins one or more of them, and some are left out.

    Attributes
    ----------
    home
        The used bin that each given bin is part of, or -1, shape (n_given_bins,).
    chromosome
        A number for each used bin's chromosome, shape (n_bins,).
    widths
        The number of bases in each used bin, shape (n_bins,).
    exposure
        The reads that one copy is expected to give in each used bin, scaled to a median of 1, shape (n_bins,). They
        come from a diploid control, or else are proportional to the bin's width times its mappability.
    terms
        The regressors of bias, shape (n_bins, n_terms). There may be no terms.
    """

    home: Ints
    chromosome: Ints
    widths: Floats
    exposure: Floats
    terms: Floats

    @classmethod
    def of(
        cls,
        chromosome: Ints,
        widths: Ints,
        pooled: Floats,
        gc: Floats,
        mappability: Floats,
        n_joined: int = 1,
        *,
        exposure: Floats | None = None,
        is_masked: Bools | None = None,
    ) -> Self:
        """Return the genome of those given bins in which depth can be measured.

        All arrays have the shape (n_given_bins,), and are in genome order.

        Parameters
        ----------
        chromosome
            A number for each bin's chromosome, which never falls.
        widths
            The number of bases in each bin.
        pooled
            The reads of all cells together in each bin.
        gc, mappability
            Each bin's GC content and mappability, from 0 to 1, or NaN where unknown.
        n_joined
            The number of neighbouring given bins that are joined into each used bin.
        exposure
            The reads that one copy gives in each bin, on any scale; by default the bin's :func:`mappable_bases`.
        is_masked
            Whether each bin is left out; by default the :func:`unmeasurable_bins` are.
        """
        if is_masked is None:
            causes = unmeasurable_bins(chromosome, widths, pooled, gc, mappability)
            is_masked = np.logical_or.reduce(list(causes.values()))
        kept = np.flatnonzero(~is_masked)
        kept_chromosome = chromosome[kept]
        rank_on_chromosome = np.arange(len(kept)) - np.searchsorted(kept_chromosome, kept_chromosome)
        opens_used_bin = rank_on_chromosome % n_joined == 0
        home = np.full(len(widths), -1)
        home[kept] = np.cumsum(opens_used_bin) - 1

        used_widths = np.bincount(home[kept], widths[kept]).astype(float)
        used_gc = _mean_by_length(gc[kept], widths[kept], home[kept])
        used_mappability = _mean_by_length(mappability[kept], widths[kept], home[kept])
        if exposure is None:
            used_exposure = mappable_bases(used_widths, used_mappability)
        else:
            used_exposure = np.bincount(home[kept], exposure[kept]).astype(float)
        if len(kept):
            used_exposure = used_exposure / np.median(used_exposure)
        return cls(
            home=home,
            chromosome=kept_chromosome[opens_used_bin],
            widths=used_widths,
            exposure=used_exposure.astype(np.float32),
            terms=bias_terms(used_gc, used_mappability),
        )

    def __len__(self) -> int:
        return len(self.widths)

    @cached_property
    def opens_chromosome(self) -> Bools:
        """Whether each used bin is the first of its chromosome, shape (n_bins,)."""
        return np.diff(self.chromosome, prepend=-1) != 0

    @cached_property
    def shares(self) -> Floats:
        """Each used bin's share of the bases, as float32, shape (n_bins,)."""
        return (self.widths / self.widths.sum()).astype(np.float32)

    @cached_property
    def is_narrow(self) -> bool:
        """Whether the bins are far shorter than most events."""
        return bool(np.median(self.widths) <= _NARROW)

    def gathered(self, values: Floats) -> Floats:
        """Return the sums of `values`, shape (n_cells, n_given_bins), in each used bin, shape (n_cells, n_bins)."""
        kept = np.flatnonzero(self.home >= 0)
        are_bins_joined = len(kept) != len(self)
        if not are_bins_joined:
            return values[:, kept]
        ones = np.ones(len(kept), np.float32)
        given_to_used = sparse.csr_array((ones, (kept, self.home[kept])), shape=(len(self.home), len(self)))
        return np.ascontiguousarray(values @ given_to_used)

    def spread(self, values: Array, missing: float) -> Array:
        """Return `values`, shape (n_cells, n_bins), for each given bin, shape (n_cells, n_given_bins).

        A given bin that was left out gets the value `missing`.
        """
        return np.where(self.home >= 0, values[:, self.home], values.dtype.type(missing))

    def normalised(self, depth: Floats) -> Floats:
        """Return `depth`, shape (n_cells, n_bins), divided by each cell's :meth:`mean_depth`."""
        return depth / self.mean_depth(depth)

    def mean_depth(self, depth: Floats) -> Floats:
        """Return each cell's mean `depth`, with bins weighted by their length, shape (n_cells, 1). It is never 0."""
        return (depth @ self.shares)[:, None].clip(_LEAST_MEAN_DEPTH)

    def parts(self, n_cells: int) -> list[slice]:
        """Return the blocks of rows in which `n_cells` cells are worked on."""
        return blocks(n_cells, len(self), _BLOCK_ENTRIES)


def unmeasurable_bins(
    chromosome: Ints, widths: Ints, pooled: Floats, gc: Floats, mappability: Floats
) -> dict[str, Bools]:
    """Return, for each reason, whether it keeps a given bin from being measured, shape (n_given_bins,).

    The arguments are those of :meth:`Genome.of`.
    """
    density = pooled / widths
    has_enough_reads = density > LEAST_READS * np.median(density[pooled > 0])
    # An unknown mappability, NaN, is not below the limit.
    maps_badly = mappability < _LEAST_MAPPABILITY
    # An unknown GC content marks a gap, unless the track leaves out most of the chromosome.
    has_gc = gc > 0
    chromosome_lacks_gc = np.bincount(chromosome, has_gc) < np.bincount(chromosome) / 2
    is_gap = ~has_gc & ~chromosome_lacks_gc[chromosome]
    return {"with few reads": ~has_enough_reads, "with low mappability": maps_badly, "without GC content": is_gap}


def _mean_by_length(track: Floats, widths: Ints, home: Ints) -> Floats:
    """Return the mean of a track's known values in each used bin, or NaN if it has none, shape (n_bins,)."""
    known_widths = widths * (track > 0)
    weighted_sums = np.bincount(home, known_widths * np.nan_to_num(track))
    known_bases = np.bincount(home, known_widths)
    return np.divide(weighted_sums, known_bases, out=np.full(len(known_bases), np.nan), where=known_bases > 0)


def mappable_bases(widths: Ints | Floats, mappability: Floats) -> Floats:
    """Return each bin's width times its mappability, shape (n_bins,). An unknown mappability is taken as usual."""
    is_any_known = (mappability > 0).any()
    usual_mappability = float(np.nanmedian(mappability)) if is_any_known else 1
    return widths.astype(float) * np.nan_to_num(mappability, nan=usual_mappability)
