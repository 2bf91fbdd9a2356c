"""Cutting each cell's depth into segments of one level, more readily where other cells are cut too.

Depth is taken by its square root, whose noise hardly depends on the copy number.
"""

import numpy as np

from scphylo_core.depth.genome import Genome
from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.numerics.jit import kernel

# The root depths that a segment may have while the scale is unknown: a fine grid up to 4 times the mean depth, and a
# coarse one up to 100 times.
_LEVELS = np.concatenate([np.arange(0, 2, 0.05), np.geomspace(2, 10, 12)]).astype(np.float32)

# Noise below this, in root depth, is not believed: bias that no curve removes is about as large.
_LEAST_NOISE = 0.015
# Noise is measured by this quantile of the sizes of differences, which works even if half of the neighbours differ in
# copy number. For a normal distribution it lies at this many standard deviations.
_NOISE_QUANTILE = 1 / 3
_DEVIATIONS_AT_QUANTILE = 0.4307
# Narrow neighbours share part of their noise, which their difference hides. The variance is this many times as large.
_SHARED_NOISE = 2.0

# The most that one bin counts against a level, in log units, so that one wild bin makes no segment.
_OUTLIER = 8.0
# The price of a cut that no other cell has, in log units.
_LONE_CUT = 9.0
# The price of a cut that all cells have, between narrow bins and between wide ones.
_NARROW_CUT = 2.5
_WIDE_CUT = 0.5


def precisions(roots: Floats, genome: Genome) -> Floats:
    """Return one over the variance of each root depth, as float32, shape (n_cells, n_bins).

    `roots` is the square root of depth, in the same shape. A cell's noise is estimated from the differences between
    neighbouring bins, and a bin's variance falls in proportion to its exposure.
    """
    right = np.flatnonzero(~genome.opens_chromosome)
    if not len(right):
        return np.full(roots.shape, _LEAST_NOISE**-2, np.float32)
    left = right - 1
    exposure = genome.exposure
    relative_deviation = np.sqrt(1 / exposure[right] + 1 / exposure[left])
    differences = np.abs(roots[:, right] - roots[:, left]) / relative_deviation
    cell_deviation = np.quantile(differences, _NOISE_QUANTILE, axis=1, keepdims=True) / _DEVIATIONS_AT_QUANTILE

    variance = np.maximum(cell_deviation**2 / exposure, _LEAST_NOISE**2)
    if genome.is_narrow:
        variance *= _SHARED_NOISE
    return (1 / variance).astype(np.float32)


def cut_prices(n_cut: Ints, n_cells: int, genome: Genome) -> Floats:
    """Return the log odds against a cut before each bin, as float32, shape (n_bins,).

    `n_cut` counts, for each bin, how many of `n_cells` have a cut there. The price is 0 between chromosomes.
    """
    # A cell's own cut is no evidence for itself.
    n_other_cells_cut = np.maximum(n_cut - 1, 0)
    share_cut = (n_other_cells_cut / max(n_cells, 1)).clip(0, 0.5)
    log_odds = np.log((1 - share_cut) / (share_cut + np.exp(-_LONE_CUT)))

    lowest_price = _NARROW_CUT if genome.is_narrow else _WIDE_CUT
    prices = log_odds.clip(lowest_price).astype(np.float32)
    prices[genome.opens_chromosome] = 0
    return prices


def find_cuts(roots: Floats, precision: Floats, prices: Floats, levels: Floats | None = None) -> Bools:
    """Return whether a segment starts at each bin of each cell, shape (n_cells, n_bins).

    The segments minimise the squared error of the root depths plus the prices of the cuts, by the Viterbi algorithm.

    Parameters
    ----------
    roots
        The square root of depth, shape (n_cells, n_bins).
    precision
        One over the variance of each, from :func:`precisions`.
    prices
        The price of a cut before each bin, from :func:`cut_prices`. A segment always starts where it is 0.
    levels
        The root depths that a segment may have, shape (n_cells, n_levels). The default is a fine grid, for cells whose
        ploidy is unknown.
    """
    if levels is None:
        levels = np.tile(_LEVELS, (len(roots), 1))
    is_cut = np.empty(roots.shape, bool)
    _viterbi(roots, precision, prices, levels, is_cut)
    return is_cut | (prices == 0)


@kernel
def _viterbi(roots: Floats, precision: Floats, prices: Floats, levels: Floats, is_cut: Bools) -> None:
    """Fill in `is_cut` from each cell's cheapest path through its levels.

    A cut costs the same between any two levels, so a path either stays at its level or comes from the cheapest one.
    """
    n_cells, n_bins = roots.shape
    n_levels = levels.shape[1]
    # The cost of the best path that ends at each level, and what is needed to trace it back.
    cost = np.empty(n_levels, np.float32)
    cheapest_level = np.empty(n_bins, np.int64)
    arrives_by_cut = np.empty((n_bins, n_levels), np.bool_)
    for cell in range(n_cells):
        cell_levels = levels[cell]
        least_cost = np.float32(0)
        for level in range(n_levels):
            cost[level] = 0

        for i in range(n_bins):
            root = roots[cell, i]
            weight = np.float32(0.5) * precision[cell, i]
            price = prices[i]
            cuts_here = arrives_by_cut[i]
            for level in range(n_levels):
                # Costs are kept relative to the least, so that float32 stays precise along the genome.
                cost_of_staying = cost[level] - least_cost
                misfit = min(weight * (root - cell_levels[level]) ** 2, np.float32(_OUTLIER))
                cuts_here[level] = cost_of_staying > price
                cost[level] = min(cost_of_staying, price) + misfit
            least_cost = cost[0]
            cheapest_level[i] = 0
            for level in range(1, n_levels):
                if cost[level] < least_cost:
                    least_cost = cost[level]
                    cheapest_level[i] = level

        path_level = cheapest_level[n_bins - 1]
        for i in range(n_bins - 1, 0, -1):
            is_cut[cell, i] = arrives_by_cut[i, path_level]
            if arrives_by_cut[i, path_level]:
                path_level = cheapest_level[i - 1]
        is_cut[cell, 0] = True


def stretch_means(depth: Floats, precision: Floats, is_cut: Bools) -> tuple[Floats, Ints]:
    """Return the mean depth of each segment, weighted by `precision`, and its number of bins.

    The arguments have the shape (n_cells, n_bins). The results have the shape (n_segments,), and list the segments of
    one cell after another, so `np.repeat` of the two gives the flattened matrix of means.
    """
    starts = np.flatnonzero(is_cut)
    weighted_sums = np.add.reduceat((depth * precision).ravel(), starts)
    total_weights = np.add.reduceat(precision.ravel(), starts)
    lengths = np.diff(starts, append=is_cut.size)
    return weighted_sums / total_weights, lengths
