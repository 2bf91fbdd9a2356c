"""A sample's own normal cells, and the bins in which even they are not diploid. `docs/masking.md` has the reasons."""

from itertools import pairwise

import numpy as np

from scphylo_core.depth.genome import Genome
from scphylo_core.numerics.arrays import Bools, Floats

# A stretch has about this many bases, and at least this many bins, so that its median ignores noise and centromeres.
_STRETCH_BASES = 20_000_000
_STRETCH_BINS = 7
# Differences in depth, where two copies have a depth of 1. Beyond half a copy, a depth rounds to another state.
_ONE_COPY = 0.5
_HALF_A_COPY = 0.25
_NEARLY_A_COPY = 0.4
# The fewest cells whose median is taken, and the fewest that make a tumour.
_FEWEST_CELLS = 3
# A pile-up of reads is at most about this long. Anything longer is taken for an event.
_LONGEST_PILE_UP = 4_000_000
# A difference of this many standard deviations of one cell's noise is clear.
_CLEAR_DEVIATIONS = 3
# An extreme depth is shared if no more than this share of the normal cells, or one cell, clearly lack it.
_STRAY_SHARE = 0.02
# The standard deviation of a normal distribution, over its median absolute deviation.
_DEVIATION_PER_MAD = 1.48
# Depths are raised to this before dividing by them.
_LEAST_DEPTH = 0.01


def flat_in_every_stretch(depth: Floats, genome: Genome, is_autosomal: Bools) -> Bools:
    """Return whether each cell has one copy number along all autosomes, short events aside, shape (n_cells,).

    This is the strict test, for cells that are to stand for the normal genome: one changed stretch fails it.
    `depth` is corrected for bias, and has the shape (n_cells, n_bins). `is_autosomal` has the shape (n_bins,).
    """
    return _is_flat(_stretch_levels(depth, genome, is_autosomal))


def extreme_in_normal_cells(depth: Floats, genome: Genome, is_autosomal: Bools) -> Bools:
    """Return whether the sample's normal cells all seem to have another copy number in each bin, shape (n_bins,).

    Flat cells count as normal only if the sample also holds a tumour that differs from them, and if they have no event
    in common. Otherwise they may be the tumour, so no bin is extreme.
    The arguments are those of :func:`flat_in_every_stretch`.
    """
    no_bins = np.zeros(len(genome), bool)
    levels = _stretch_levels(depth, genome, is_autosomal)
    is_flat = _is_flat(levels)
    if is_flat.sum() < _FEWEST_CELLS or not _holds_a_tumour(levels, is_flat):
        return no_bins

    flat_depth = depth[is_flat]
    flat_depth = flat_depth / np.median(flat_depth[:, is_autosomal], axis=1, keepdims=True).clip(_LEAST_DEPTH)
    profile = np.median(flat_depth, axis=0)
    normal_level = _normal_level(profile, genome, is_autosomal)
    if _has_an_event(profile - normal_level, genome):
        return no_bins

    # The noise of root depth hardly depends on the depth itself.
    root_residuals = np.abs(np.sqrt(flat_depth) - np.sqrt(profile))
    cell_noise = _DEVIATION_PER_MAD * np.median(root_residuals, axis=1, keepdims=True)
    clear_difference = _CLEAR_DEVIATIONS * cell_noise
    is_clear = np.abs(np.sqrt(profile) - np.sqrt(normal_level)) > np.median(clear_difference)
    is_extreme = is_clear & (np.abs(profile - normal_level) > _HALF_A_COPY)

    # An artefact is in every cell. What some flat cells lack is an event of the others.
    lacks_it = (np.abs(flat_depth - normal_level) < _HALF_A_COPY) & (root_residuals > clear_difference)
    is_shared = lacks_it.sum(axis=0) <= max(1, _STRAY_SHARE * len(flat_depth))
    return np.asarray(is_extreme & is_shared)


def _chromosomes(genome: Genome) -> list[slice]:
    """Return the bins of each chromosome."""
    borders = np.append(np.flatnonzero(genome.opens_chromosome), len(genome))
    return [slice(first, stop) for first, stop in pairwise(borders)]


def _stretch_levels(depth: Floats, genome: Genome, is_autosomal: Bools) -> Floats:
    """Return each cell's relative median depth in each stretch of the autosomes, shape (n_cells, n_stretches)."""
    bins_per_stretch = max(_STRETCH_BINS, _STRETCH_BASES / np.median(genome.widths))
    medians = []
    for its_bins in _chromosomes(genome):
        if is_autosomal[its_bins.start]:
            n_stretches = max(1, int((its_bins.stop - its_bins.start) / bins_per_stretch))
            medians += [np.median(part, axis=1) for part in np.array_split(depth[:, its_bins], n_stretches, axis=1)]
    if not medians:
        return np.zeros((len(depth), 1))
    levels = np.column_stack(medians)
    return levels / np.median(levels, axis=1, keepdims=True).clip(_LEAST_DEPTH)


def _is_flat(levels: Floats) -> Bools:
    """Return whether all of a cell's stretches round to the diploid state, shape (n_cells,)."""
    return np.asarray((np.abs(levels - 1) < _HALF_A_COPY).all(axis=1))


def _holds_a_tumour(levels: Floats, is_flat: Bools) -> bool:
    """Return whether some cells share the gain or the loss of a stretch, in comparison with the flat cells."""
    differences = levels - np.median(levels[is_flat], axis=0)
    n_gained = (differences > _NEARLY_A_COPY).sum(axis=0)
    n_lost = (differences < -_NEARLY_A_COPY).sum(axis=0)
    return bool(max(n_gained.max(), n_lost.max()) >= _FEWEST_CELLS)


def _normal_level(profile: Floats, genome: Genome, is_autosomal: Bools) -> Floats:
    """Return the depth that a normal cell should have: 1, or 0.5 on a single sex chromosome, shape (n_bins,)."""
    level = np.ones(len(genome))
    for its_bins in _chromosomes(genome):
        if not is_autosomal[its_bins.start] and np.median(profile[its_bins]) < 1 - _HALF_A_COPY:
            level[its_bins] = _ONE_COPY
    return level


def _has_an_event(excess: Floats, genome: Genome) -> bool:
    """Return whether a profile, given as its `excess` over the normal level, has a gain or a loss of some length.

    A loss lies level at one copy less. That tells it from the ragged dip where reads do not map.
    """
    from scipy.ndimage import median_filter

    is_gained = excess > _NEARLY_A_COPY
    is_lost = np.abs(excess + _ONE_COPY) < _ONE_COPY - _NEARLY_A_COPY
    bins_per_pile_up = round(_LONGEST_PILE_UP / np.median(genome.widths))
    window = 2 * bins_per_pile_up + 1
    for its_bins in _chromosomes(genome):
        for is_changed in (is_gained[its_bins], is_lost[its_bins]):
            fills_most_of_window = median_filter(is_changed, window, mode="constant")
            if fills_most_of_window.any():
                return True
    return False
