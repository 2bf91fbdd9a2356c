"""Cutting each cell's depth into level stretches, more readily where other cells are cut too.

Depth is taken by its square root, whose noise hardly depends on the copy number.
"""

import numpy as np

from scphylo_core.depth.genome import Genome
from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.numerics.jit import kernel

# The roots of the depths that a stretch may have while the scale is unknown: finely up to 4 times the mean.
_LEVELS = np.concatenate([np.arange(0, 2, 0.05), np.geomspace(2, 10, 12)]).astype(np.float32)
# Noise below this, in root depth, is not believed: bias that no curve removes is about as large.
_LEAST_NOISE = 0.015
# In log units: the most that one bin counts against a level, and the price of a cut that no other cell has.
_OUTLIER = 8.0
_LONE_CUT = 9.0
# The price of a cut that all cells have, between narrow bins and between wide ones.
_NARROW_CUT = 2.5
_WIDE_CUT = 0.5
# Narrow neighbours share part of their noise, which their difference hides. The variance is this many times as large.
_SHARED_NOISE = 2.0


def precisions(roots: Floats, genome: Genome) -> Floats:
    """Cells by bins: one over the variance of each root depth, from the differences between neighbours."""
    inner = np.flatnonzero(~genome.opens_chromosome)
    exposure = genome.exposure
    if not len(inner):
        return np.full(roots.shape, _LEAST_NOISE**-2, np.float32)
    scaled = np.abs(roots[:, inner] - roots[:, inner - 1]) / np.sqrt(1 / exposure[inner] + 1 / exposure[inner - 1])
    # The lower third still measures noise where half of the neighbours differ in copy number.
    spread = np.quantile(scaled, 1 / 3, axis=1, keepdims=True) / 0.4307
    variance = np.maximum(spread**2 / exposure, _LEAST_NOISE**2) * (_SHARED_NOISE if genome.is_narrow else 1)
    return (1 / variance).astype(np.float32)


def cut_prices(n_cut: Ints, n_cells: int, genome: Genome) -> Floats:
    """The log odds against a cut before each bin, from how many of `n_cells` have one; 0 between chromosomes."""
    least = _NARROW_CUT if genome.is_narrow else _WIDE_CUT
    # A cell's own cut is no evidence for itself.
    share = (np.maximum(n_cut - 1, 0) / max(n_cells, 1)).clip(0, 0.5)
    return (np.log((1 - share) / (share + np.exp(-_LONE_CUT))).clip(least) * ~genome.opens_chromosome).astype(
        np.float32
    )


def find_cuts(roots: Floats, precision: Floats, prices: Floats, levels: Floats | None = None) -> Bools:
    """Cells by bins: where a stretch starts. `levels` has each cell's possible root depths, if its scale is known."""
    is_cut = np.empty(roots.shape, bool)
    _viterbi(roots, precision, prices, np.tile(_LEVELS, (len(roots), 1)) if levels is None else levels, is_cut)
    return is_cut | (prices == 0)


@kernel
def _viterbi(roots: Floats, precision: Floats, prices: Floats, levels: Floats, is_cut: Bools) -> None:
    n_bins = roots.shape[1]
    n_levels = levels.shape[1]
    cost = np.empty(n_levels, np.float32)
    best = np.empty(n_bins, np.int64)
    jumps = np.empty((n_bins, n_levels), np.bool_)
    for cell in range(len(roots)):
        own = levels[cell]
        least = np.float32(0)
        for level in range(n_levels):
            cost[level] = 0
        for i in range(n_bins):
            root = roots[cell, i]
            weight = np.float32(0.5) * precision[cell, i]
            price = prices[i]
            row = jumps[i]
            for level in range(n_levels):
                stay = cost[level] - least
                row[level] = stay > price
                cost[level] = min(stay, price) + min(weight * (root - own[level]) ** 2, np.float32(_OUTLIER))
            least = cost[0]
            best[i] = 0
            for level in range(1, n_levels):
                if cost[level] < least:
                    least = cost[level]
                    best[i] = level
        level = best[n_bins - 1]
        for i in range(n_bins - 1, 0, -1):
            is_cut[cell, i] = jumps[i, level]
            level = best[i - 1] if jumps[i, level] else level
        is_cut[cell, 0] = True


def stretch_means(depth: Floats, precision: Floats, is_cut: Bools) -> tuple[Floats, Ints]:
    """For the stretches of all cells in a row: their mean depth, and their number of bins."""
    starts = np.flatnonzero(is_cut)
    total = np.add.reduceat(precision.ravel(), starts)
    return np.add.reduceat((depth * precision).ravel(), starts) / total, np.diff(starts, append=is_cut.size)
