"""The bins in which reads mislead, which all callers of copy number leave out. `docs/masking.md` has the model."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.depth._normal_cells import extreme_in_normal_cells, flat_in_every_stretch
from scphylo_core.depth.genome import Genome, mappable_bases, unmeasurable_bins
from scphylo_core.numerics.arrays import Array, Bools, Floats, Ints
from scphylo_core.runtime.errors import InputError
from scphylo_core.runtime.progress import notify
from scphylo_data.genome import Bins, as_numbers, find_column
from scphylo_data.genome.bands import known_assemblies, known_assembly
from scphylo_data.inputs.control import Control

# The column of `var` that says whether a bin lies in a satellite band.
SATELLITE = "satellite"
# A bin that maps this well is ordinary sequence, whatever its band's stain.
_WELL_MAPPED = 0.9
# A track with a value above this is in per cent.
_LARGEST_SHARE = 1.5
# Normal cells are sought among at most this many evenly spaced cells.
_CELLS_SAMPLED = 400


@dataclass(frozen=True)
class BinEvidence:
    """What is known of the bins apart from the cells' reads. Each array has the shape (n_bins,), in genome order.

    Attributes
    ----------
    bins
        The bins.
    gc, mappability
        Shares from 0 to 1, or NaN where unknown.
    is_satellite
        Whether a bin lies in a satellite band, and is not known to map well.
    control
        The diploid control, if one is used.
    """

    bins: Bins
    gc: Floats
    mappability: Floats
    is_satellite: Bools
    control: Control | None = None

    @classmethod
    def of(cls, adata: AnnData, bins: Bins) -> Self:
        """Return what `var` and a genome that was recognised in the alignments say of the bins, without a control."""
        genome = str(adata.uns.get("genome")).lower()
        if SATELLITE in adata.var:
            in_bands = adata.var[SATELLITE].to_numpy(bool, na_value=False)[bins.columns]
        elif genome in known_assemblies():
            in_bands = known_assembly(known_assemblies()[genome]).satellite_bins(bins)
        else:
            in_bands = np.zeros(len(bins), bool)
        mappability = bin_track(adata, bins, "map", "mappability")
        return cls(bins, bin_track(adata, bins, "gc", "gc_content"), mappability, is_satellite(in_bands, mappability))

    @property
    def exposure(self) -> Floats:
        """The reads that one copy is expected to give in each bin, on an arbitrary scale, shape (n_bins,)."""
        if self.control is None:
            return mappable_bases(self.bins.widths, self.mappability)
        return self.control.exposure

    @staticmethod
    def sampled_cells(n_cells: int) -> slice:
        """Return the evenly spaced cells among which normal ones are sought."""
        return slice(None, None, 1 + n_cells // _CELLS_SAMPLED)

    def mask(self, pooled: Floats, sample: Floats, n_joined: int = 1) -> tuple[Genome, Array]:
        """Return the bins in which depth can be measured, and why each bin is masked, or "". That is also reported.

        Parameters
        ----------
        pooled
            The reads of all cells together, shape (n_bins,).
        sample
            The reads of the cells at :meth:`sampled_cells`, shape (n_sampled_cells, n_bins).
        n_joined
            The number of neighbouring bins that are called together.
        """
        causes = self._known_causes(pooled)
        genome = self._genome(pooled, causes, n_joined)
        is_extreme = extreme_in_normal_cells(_corrected(sample, genome), genome, self._is_autosomal(genome))
        causes["extreme in the normal cells"] = genome.spread(is_extreme[None], missing=False)[0]

        reasons = _first_reasons(causes)
        if any(reasons):
            notify(f"scphylo: masked {_tally(reasons)}. They get no copy number.")
        return self._genome(pooled, causes, n_joined), reasons

    def flat_cells(self, counts: Floats) -> Bools:
        """Return whether each cell of `counts`, shape (n_cells, n_bins), has no long gain or loss on an autosome."""
        pooled = counts.sum(axis=0)
        genome = self._genome(pooled, self._known_causes(pooled), n_joined=1)
        return flat_in_every_stretch(_corrected(counts, genome), genome, self._is_autosomal(genome))

    @property
    def _chromosome(self) -> Ints:
        return np.cumsum(self.bins.opens_chromosome, dtype=np.int64)

    def _known_causes(self, pooled: Floats) -> dict[str, Bools]:
        """For each reason that needs no normal cells, whether it masks each bin."""
        causes = {"in satellite bands": self.is_satellite}
        if self.control is not None:
            causes["empty in the control"] = self.control.is_empty
        return causes | unmeasurable_bins(self._chromosome, self.bins.widths, pooled, self.gc, self.mappability)

    def _genome(self, pooled: Floats, causes: dict[str, Bools], n_joined: int) -> Genome:
        """The genome without the bins that any of the `causes` masks."""
        is_masked = np.any(list(causes.values()), axis=0)
        if is_masked.all():
            raise InputError(
                f"No bin is left to call, as {_tally(_first_reasons(causes))} are masked. "
                "Check the columns 'map', 'satellite' and 'normal_reads' of `var`, or drop them."
            )
        tracks = (self._chromosome, self.bins.widths, pooled, self.gc, self.mappability)
        return Genome.of(*tracks, n_joined, exposure=self.exposure, is_masked=is_masked)

    def _is_autosomal(self, genome: Genome) -> Bools:
        """Whether each bin of `genome` is on an autosome."""
        return ~np.isin(genome.chromosome, self._chromosome[self.bins.is_sex])


def is_satellite(in_bands: Bools, mappability: Floats) -> Bools:
    """Whether each bin lies in a satellite band, unless its mappability shows that it is ordinary sequence."""
    return in_bands & ~(mappability >= _WELL_MAPPED)


def bin_track(adata: AnnData, bins: Bins, *spellings: str) -> Floats:
    """A column of `var` in genome order, as shares from 0 to 1; NaN where it is negative, missing or absent."""
    column = find_column(adata.var, spellings)
    if column is None:
        return np.full(len(bins), np.nan)
    values = as_numbers(column)[bins.columns]
    is_per_cent = (values > _LARGEST_SHARE).any()
    shares = values / 100 if is_per_cent else values
    return np.where(values >= 0, shares, np.nan)


def _corrected(counts: Floats, genome: Genome) -> Floats:
    """The depth of some cells in the bins of `genome`, corrected as the callers will correct it."""
    # The kernels are set up only when they are needed, which keeps `import scphylo` quick.
    from scphylo_core.depth.profiles import correct_bias

    depth = genome.gathered(counts.astype(np.float32)) / genome.exposure
    correct_bias(depth, genome, n_jobs=1)
    return depth


def _first_reasons(causes: dict[str, Bools]) -> Array:
    """For each bin, the first of the `causes` that holds, or ""."""
    return np.select(list(causes.values()), list(causes), default="").astype(object)


def _tally(reasons: Array) -> str:
    """How many bins are masked, and for which reasons, as part of a sentence."""
    counts = pd.Series(reasons[reasons != ""]).value_counts()
    listed = ", ".join(f"{count:,} {reason}" for reason, count in counts.items())
    return f"{counts.sum():,} of {len(reasons):,} bins ({listed})"
