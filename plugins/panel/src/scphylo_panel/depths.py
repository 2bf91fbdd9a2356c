"""From the reads in a panel's amplicons to each cell's depth in its regions, freed of technical patterns."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from scphylo.plugin import Regions
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_panel.constants import Constants
from scphylo_panel.coverage import Coverage, robust_weights, standardised

# Amplicons with gaps up to this many bases are pooled, which makes about one region of each gene.
_GAP = 200_000
# A region with fewer reads in the mean cell of a sample tells nothing there.
FEWEST_READS = 3
# A depth is measured against the cell's other regions, so a sample needs this many.
_FEWEST_REGIONS = 4
# Regions of unknown place are left out of the technical patterns in runs of this many, as a gene's amplicons are.
_UNPLACED_RUN = 8
# A cell's noise is pooled with so many imagined regions of the usual spread.
_IMAGINED_REGIONS = 8
# No region's depth is trusted to be steadier than this, in the root of the relative depth.
_LEAST_SPREAD = 0.03
_ROBUST_STEPS = 4
# A technical pattern is spread over this share of the regions. Normally distributed loadings would give a third.
_LEAST_TOUCHED = 0.28


@dataclass(frozen=True)
class Depths:
    """The reads in a panel's regions, which are its amplicons pooled by place.

    Attributes
    ----------
    places
        The `chr`, `start` and `end` of each region, by its name. The regions of a chromosome are adjacent.
    reads
        Regions by cells.
    region_of_amplicon
        The number of each amplicon's region, by the amplicon's name.
    """

    places: pd.DataFrame
    reads: Ints
    region_of_amplicon: pd.Series

    @classmethod
    def pooled(cls, amplicons: Regions) -> "Depths":
        """Pool the amplicons that lie together. A region is named by its place, if that is known."""
        table = amplicons.places.assign(
            name=amplicons.places.index,
            column=np.arange(len(amplicons.places)),
            rank=pd.factorize(amplicons.places["chr"])[0],
        )
        table = table.sort_values(["rank", "start"], kind="stable")
        is_far = table["start"] - table["end"].shift() > _GAP
        starts_region = (table["rank"].diff() != 0) | (table["start"] < 0) | is_far
        region_of_amplicon = starts_region.cumsum() - 1

        columns = {"chr": "first", "start": "min", "end": "max", "name": "first"}
        places = table.groupby(region_of_amplicon.to_numpy()).agg(columns)
        spans = places["chr"] + ":" + places["start"].astype(str) + "-" + places["end"].astype(str)
        places.index = pd.Index(places.pop("name").where(places["start"] < 0, spans), dtype=object)
        # An amplicon that a sample lacks has a negative count.
        reads = np.add.reduceat(np.maximum(amplicons.reads.T[table["column"]], 0), np.flatnonzero(starts_region))
        return cls(places, reads, region_of_amplicon)

    @classmethod
    def none(cls, n_cells: int) -> "Depths":
        """The depths of a sample that has no regions."""
        places = pd.DataFrame({"chr": np.empty(0, object), "start": np.empty(0, int), "end": np.empty(0, int)})
        return cls(places, np.empty((0, n_cells), int), pd.Series(dtype=int))

    @property
    def groups(self) -> Ints:
        """For each region, a number that it shares with those that one event is likely to take in."""
        chromosome = pd.factorize(self.places["chr"])[0]
        run = len(chromosome) + np.arange(len(chromosome)) // _UNPLACED_RUN
        return np.where(self.places["chr"] != "", chromosome, run)


def unknown_coverage(depths: Depths, constants: Constants) -> Coverage:
    """A coverage that tells nothing, for the search of the first tree."""
    shape = depths.reads.shape
    return Coverage(np.ones(shape, np.float32), np.zeros(shape, np.float32), constants.region_dropout)


def measure_coverage(depths: Depths, samples: Ints, expected: Floats, clones: Ints, constants: Constants) -> Coverage:
    """Normalise the depths of each sample, whose first cells are `samples`.

    `expected` (regions by cells) is the root of the relative depth that a cell's copies should give, and `clones` has
    each cell's clone. Both come from the tree so far, and keep true changes from being taken for noise.
    """
    coverage = unknown_coverage(depths, constants)
    # Amplicons of unknown place may be of one gene, and would then count one chance dropout many times.
    is_placed = (depths.places["chr"] != "").to_numpy()
    if not is_placed.any():
        return coverage
    for low, high in pairwise(samples):
        regions = np.flatnonzero(depths.reads[:, low:high].mean(axis=1) >= FEWEST_READS)
        cells = low + np.flatnonzero(depths.reads[regions, low:high].any(axis=0))
        if len(regions) < _FEWEST_REGIONS or len(cells) <= len(regions):
            continue
        block = np.ix_(regions, cells)
        roots = _relative_roots(depths.reads[block], expected[block])
        groups = depths.groups[regions]
        roots -= _technical_part(roots - expected[block], clones[cells], groups, constants.least_factor)

        residuals = _within_clones(roots - expected[block], clones[cells])
        is_usable = is_placed[regions, None] & (_spreads(residuals) <= constants.most_spread)
        centres = roots.mean(axis=1, keepdims=True)
        coverage.depths[block] = roots / centres
        coverage.precisions[block] = is_usable * (centres / _spreads(roots)) ** 2 / _cell_variances(residuals)
    return standardised(coverage, samples)


def _within_clones(values: Floats, clones: Ints) -> Floats:
    """The `values` (regions by cells) less their means in each cell's clone."""
    centred = values.copy()
    for clone in np.unique(clones):
        centred[:, clones == clone] -= values[:, clones == clone].mean(axis=1, keepdims=True)
    return centred


def _spreads(residuals: Floats) -> Floats:
    """Regions by one: the standard deviation of each region's residuals."""
    return np.maximum(residuals.std(axis=1, keepdims=True), np.float32(_LEAST_SPREAD))


def _relative_roots(reads: Ints, expected: Floats) -> Floats:
    """Regions by cells: the root of the reads, scaled by region and by cell to be nearest to the `expected`."""
    roots = np.sqrt(reads / reads.sum(axis=0), dtype=np.float32)
    for _ in range(_ROBUST_STEPS):
        roots *= expected.mean(axis=1, keepdims=True) / roots.mean(axis=1, keepdims=True)
        residuals = roots - expected
        spreads = _spreads(residuals)
        weights = robust_weights((residuals / spreads) ** 2) / spreads**2
        roots /= (weights * expected * roots).sum(axis=0) / (weights * expected**2).sum(axis=0)
    return roots


def _technical_part(residuals: Floats, clones: Ints, groups: Ints, least_factor: float) -> Floats:
    """Regions by cells: the part of the residuals that the strong patterns of the other chromosomes predict.

    Droplets differ in ways that touch the whole panel, such as how well they amplify GC-rich DNA. The patterns are the
    principal components within the clones. A region's own chromosome is left out, so its deletion is not removed.
    """
    within_clones = _within_clones(residuals, clones)
    spreads = _spreads(within_clones)
    scores = within_clones / spreads
    n_regions, n_cells = scores.shape
    correlations = scores @ scores.T / n_cells
    # Independent noise gives no component with more variance than this.
    most_by_chance = (1 + np.sqrt(n_regions / n_cells)) ** 2

    coefficients = np.zeros_like(correlations)
    for group in np.unique(groups):
        is_own = groups == group
        variances, components = np.linalg.eigh(correlations[np.ix_(~is_own, ~is_own)])
        # This counts the regions that a component is spread over. A hidden clone's is spread over few.
        n_touched = 1 / (components**4).sum(axis=0)
        is_strong = (variances > least_factor * most_by_chance) & (n_touched > _LEAST_TOUCHED * len(components))
        inverse = (components[:, is_strong] / variances[is_strong]) @ components[:, is_strong].T
        coefficients[np.ix_(is_own, ~is_own)] = correlations[np.ix_(is_own, ~is_own)] @ inverse
    return spreads * (coefficients @ (residuals / spreads))


def _cell_variances(residuals: Floats) -> Floats:
    """The variance of each cell's residuals, over the usual one."""
    squared_scores = (residuals / _spreads(residuals)) ** 2
    capped = squared_scores * robust_weights(squared_scores)
    return (capped.sum(axis=0) + _IMAGINED_REGIONS) / (len(residuals) + _IMAGINED_REGIONS)
