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
_LEAST_READS = 0.1
_LEAST_MAPPABILITY = 0.5
# Bins of up to this many bases are narrow: most neighbours share a copy number, and also some of their noise.
_NARROW = 1_200_000


@dataclass(frozen=True)
class Genome:
    """The bins that are used, in order. Each is one or more of the given bins.

    Attributes
    ----------
    home
        For each given bin, the used one that it is part of, or -1.
    chromosome, widths
        A number for each used bin's chromosome, and its bases.
    exposure
        What its reads are proportional to, with a median of 1.
    terms
        Bins by the terms of their bias; it may be empty.
    """

    home: Ints
    chromosome: Ints
    widths: Floats
    exposure: Floats
    terms: Floats

    @classmethod
    def of(
        cls, chromosome: Ints, widths: Ints, pooled: Floats, gc: Floats, mappability: Floats, n_joined: int = 1
    ) -> Self:
        """From the `pooled` reads of each given bin, and tracks that are NaN where unknown. Runs of bins are joined."""
        density = pooled / widths
        has_gc = gc > 0
        is_used = (density > _LEAST_READS * np.median(density[pooled > 0])) & ~(mappability < _LEAST_MAPPABILITY)
        # An unknown GC content marks a gap, unless the track leaves out most of the chromosome.
        is_used &= has_gc | (np.bincount(chromosome, has_gc) < np.bincount(chromosome) / 2)[chromosome]
        used = np.flatnonzero(is_used)
        rank = np.arange(len(used)) - np.searchsorted(chromosome[used], chromosome[used])
        home = np.full(len(widths), -1)
        home[used] = np.cumsum(rank % n_joined == 0) - 1

        def mean(track: Floats) -> Floats:
            known = widths[used] * (track[used] > 0)
            total = np.bincount(home[used], known * np.nan_to_num(track[used]))
            bases = np.bincount(home[used], known)
            return np.divide(total, bases, out=np.full(len(total), np.nan), where=bases > 0)

        bases = np.bincount(home[used], widths[used]).astype(float)
        mappable = mean(mappability)
        exposure = bases * np.nan_to_num(mappable, nan=float(np.nanmedian(mappable)) if (mappable > 0).any() else 1)
        exposure = (exposure / np.median(exposure) if len(used) else exposure).astype(np.float32)
        return cls(home, chromosome[used][rank % n_joined == 0], bases, exposure, bias_terms(mean(gc), mappable))

    def __len__(self) -> int:
        return len(self.widths)

    @cached_property
    def opens_chromosome(self) -> Bools:
        """Whether each bin is the first of its chromosome."""
        return np.diff(self.chromosome, prepend=-1) != 0

    @cached_property
    def shares(self) -> Floats:
        """Each bin's share of the bases."""
        return (self.widths / self.widths.sum()).astype(np.float32)

    @cached_property
    def is_narrow(self) -> bool:
        """Whether the bins are far shorter than most events."""
        return bool(np.median(self.widths) <= _NARROW)

    def gathered(self, values: Floats) -> Floats:
        """Cells by used bins: the sums of cells by given bins."""
        used = np.flatnonzero(self.home >= 0)
        join = sparse.csr_array((np.ones(len(used), np.float32), (used, self.home[used])), (len(self.home), len(self)))
        return values[:, used] if len(used) == len(self) else np.ascontiguousarray(values @ join)

    def spread(self, values: Array, missing: float) -> Array:
        """Cells by given bins, from cells by used bins."""
        return np.where(self.home >= 0, values[:, self.home], values.dtype.type(missing))

    def normalised(self, depth: Floats) -> Floats:
        """Each row over its mean by length."""
        return depth / (depth @ self.shares)[:, None].clip(1e-30)

    def parts(self, n_cells: int) -> list[slice]:
        """The blocks in which cells are worked on."""
        return blocks(n_cells, len(self), 500_000)
