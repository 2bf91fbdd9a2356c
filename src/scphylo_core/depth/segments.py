"""Cutting each cell's depth into segments of one level, more readily where other cells are cut too.

Depth is taken by its square root, whose noise hardly depends on the copy number.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from scphylo_core.depth._windows import window_means, window_starts
from scphylo_core.depth.genome import Genome
from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.numerics.jit import kernel

# Depth above this multiple of a cell's usual depth is an amplification. Noise does not raise a bin so far.
AMPLIFIED_DEPTH = 4.0
_AMPLIFIED_ROOT = AMPLIFIED_DEPTH**0.5
# The root depths that an amplification may have, up to 700 times the usual depth. They lie far apart, so each stands
# for all root depths within this share of it, which reaches halfway to the next.
AMPLIFIED_LEVELS = _AMPLIFIED_ROOT * 1.2 ** np.arange(0.5, 15)
_AMPLIFIED_TOLERANCE = 0.1
# The root depths that a segment may have while the scale is unknown.
_LEVELS = np.concatenate([np.arange(0, _AMPLIFIED_ROOT, 0.05), AMPLIFIED_LEVELS]).astype(np.float32)

# Noise below this, in root depth, is not believed: bias that no curve removes is about as large.
_LEAST_NOISE = 0.015
# Noise is measured between windows of this many bases, since finer bins may share most of theirs. A small genome
# is cut into this many instead.
_NOISE_WINDOW = 500_000
_FEWEST_NOISE_WINDOWS = 1000
# It is measured by this quantile of the sizes of differences, which works even if half of the neighbours differ in
# copy number. For a normal distribution it lies at this many standard deviations.
_NOISE_QUANTILE = 1 / 3
_DEVIATIONS_AT_QUANTILE = 0.4307
# Narrow neighbours share part of their noise, which their difference hides. The variance is this many times as large.
_SHARED_NOISE = 2.0

# The most that a bin counts against a level, in log units, unless it is amplified. One wild bin thus makes no segment.
_OUTLIER = 8.0
# The price of a cut that no other cell has, in log units.
_LONE_CUT = 9.0
# The price of a cut that all cells have, between narrow bins and between wide ones.
_NARROW_CUT = 2.5
_WIDE_CUT = 0.5
# A cell is cut again up to this many times, for as long as its own prices rise by this much.
_REPRICING_ROUNDS = 4
_LEAST_REPRICING = 0.3
# A wild bin keeps this share of its weight in its segment's mean, so that a segment of wild bins alone has a mean too.
_WILD_WEIGHT = 1e-3


class Segments(NamedTuple):
    """The segments of some cells. Both arrays have the shape (n_cells, n_bins).

    Attributes
    ----------
    is_cut
        Whether a segment starts at each bin.
    weights
        Each bin's weight in the mean of its segment: its precision, or next to nothing if the bin is wild.
    """

    is_cut: Bools
    weights: Floats


def usual_depth(depth: Floats, genome: Genome) -> Floats:
    """Return each cell's mean depth by length with its amplifications capped, shape (n_cells, 1). It is never 0.

    A few bins of hundreds of copies can hold much of a cell's reads, and would move the plain mean. The cap is
    `AMPLIFIED_DEPTH` times the median of the bins that have reads.
    """
    n_bins = depth.shape[1]
    n_empty = (depth == 0).sum(axis=1, keepdims=True)
    middle = (n_empty + n_bins - 1) // 2
    median = np.take_along_axis(np.sort(depth), middle, axis=1)
    return genome.mean_depth(np.minimum(depth, AMPLIFIED_DEPTH * median))


def precisions(roots: Floats, genome: Genome) -> Floats:
    """Return one over the variance of each root depth, as float32, shape (n_cells, n_bins).

    `roots` is the square root of depth, in the same shape. A cell's noise is estimated from the differences between
    neighbouring windows of 500 kb, or wider bins, and a bin's variance falls in proportion to its exposure.
    """
    starts = window_starts(genome, _NOISE_WINDOW, _FEWEST_NOISE_WINDOWS)
    right = np.flatnonzero(~genome.opens_chromosome[starts])
    if not len(right):
        return np.full(roots.shape, _LEAST_NOISE**-2, np.float32)
    left = right - 1
    window_roots = window_means(roots, genome.exposure, starts)
    window_exposure = np.add.reduceat(genome.exposure, starts)
    relative_deviation = np.sqrt(1 / window_exposure[right] + 1 / window_exposure[left])
    differences = np.abs(window_roots[:, right] - window_roots[:, left]) / relative_deviation
    cell_deviation = np.quantile(differences, _NOISE_QUANTILE, axis=1, keepdims=True) / _DEVIATIONS_AT_QUANTILE

    variance = np.maximum(cell_deviation**2 / genome.exposure, _LEAST_NOISE**2)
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
        The price of a cut before each bin, shape (n_bins,) as from :func:`cut_prices`, or (n_cells, n_bins). A segment
        always starts where it is 0.
    levels
        The root depths that a segment may have, shape (n_cells, n_levels). The default is a fine grid, for cells whose
        ploidy is unknown.
    """
    return segment(roots, precision, prices, levels).is_cut


def segment(roots: Floats, precision: Floats, prices: Floats, levels: Floats | None = None) -> Segments:
    """Return the :class:`Segments` of each cell. The arguments are those of :func:`find_cuts`."""
    if levels is None:
        levels = np.tile(_LEVELS, (len(roots), 1))
    tolerances = levels * (levels > _AMPLIFIED_ROOT) * np.float32(_AMPLIFIED_TOLERANCE)
    cell_prices = np.broadcast_to(prices, roots.shape).astype(np.float32, order="C")
    is_cut = np.empty(roots.shape, bool)
    is_wild = np.empty(roots.shape, bool)
    _viterbi(roots, precision, cell_prices, levels, tolerances, is_cut, is_wild)
    weights = np.where(is_wild, np.float32(_WILD_WEIGHT) * precision, precision)
    return Segments(is_cut | (prices == 0), weights)


def segment_at_own_prices(roots: Floats, precision: Floats, prices: Floats, levels: Floats | None = None) -> Segments:
    """Return the :class:`Segments` of each cell, at prices that suit its own number of cuts.

    A cell with a tenth of the cuts that the sample's `prices`, shape (n_bins,), expect has a tenth of the odds of each.
    Thus the many cuts of a tumour are not cheap for the diploid cells beside it. Cells are cut and repriced in turn.
    The other arguments are those of :func:`find_cuts`.
    """
    has_price = prices > 0
    n_expected = expit(-prices[has_price]).sum()
    segments = segment(roots, precision, prices, levels)
    surcharges = np.zeros(len(roots))
    for _ in range(_REPRICING_ROUNDS):
        n_cuts = (segments.is_cut & has_price).sum(axis=1)
        new_surcharges = np.log((n_expected + 1) / (n_cuts + 1))
        cells = np.flatnonzero(new_surcharges > surcharges + _LEAST_REPRICING)
        if not len(cells):
            break
        surcharges[cells] = new_surcharges[cells]
        own_prices = np.minimum(prices + surcharges[cells, None], _LONE_CUT) * has_price
        repriced = segment(roots[cells], precision[cells], own_prices, None if levels is None else levels[cells])
        segments.is_cut[cells] = repriced.is_cut
        segments.weights[cells] = repriced.weights
    return segments


@kernel
def _misfit(root: np.float32, level: np.float32, tolerance: np.float32, weight: np.float32) -> np.float32:
    """Return the cost of a bin at a level, in log units. `weight` is half of the bin's precision.

    Only the level of an amplification has a `tolerance` above 0, within which depths fit it perfectly.

    A wild bin may have any depth up to `AMPLIFIED_DEPTH` times the level or the usual depth, whichever is higher. In
    an amplification it may be as many times lower. The cost is capped within that range, and grows again outside it.
    """
    distance = max(abs(root - level) - tolerance, np.float32(0))
    highest_wild_root = np.float32(_AMPLIFIED_ROOT) * max(level, np.float32(1))
    lowest_wild_root = level / np.float32(_AMPLIFIED_ROOT) if tolerance > 0 else np.float32(0)
    excess = max(root - highest_wild_root, lowest_wild_root - root, np.float32(0))
    return min(weight * distance * distance, np.float32(_OUTLIER) + weight * excess * excess)


@kernel
def _viterbi(
    roots: Floats, precision: Floats, prices: Floats, levels: Floats, tolerances: Floats, is_cut: Bools, is_wild: Bools
) -> None:
    """Fill in `is_cut` and `is_wild` from each cell's cheapest path through its levels.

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
        cell_tolerances = tolerances[cell]
        least_cost = np.float32(0)
        for level in range(n_levels):
            cost[level] = 0

        for i in range(n_bins):
            root = roots[cell, i]
            weight = np.float32(0.5) * precision[cell, i]
            price = prices[cell, i]
            cuts_here = arrives_by_cut[i]
            for level in range(n_levels):
                # Costs are kept relative to the least, so that float32 stays precise along the genome.
                cost_of_staying = cost[level] - least_cost
                misfit = _misfit(root, cell_levels[level], cell_tolerances[level], weight)
                cuts_here[level] = cost_of_staying > price
                cost[level] = min(cost_of_staying, price) + misfit
            least_cost = cost[0]
            cheapest_level[i] = 0
            for level in range(1, n_levels):
                if cost[level] < least_cost:
                    least_cost = cost[level]
                    cheapest_level[i] = level

        path_level = cheapest_level[n_bins - 1]
        for i in range(n_bins - 1, -1, -1):
            weight = np.float32(0.5) * precision[cell, i]
            misfit = _misfit(roots[cell, i], cell_levels[path_level], cell_tolerances[path_level], weight)
            is_wild[cell, i] = misfit >= _OUTLIER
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
