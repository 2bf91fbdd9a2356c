"""The likelihood of a droplet's depth in a region, given its copy number there.

Each copy is amplified on its own, so the variance of the depth grows with the copies. The square root of the relative
depth therefore has about one spread at all copy numbers. It is taken to follow Student's t distribution.
In a few droplets one copy of the whole region drops out, which looks like a deletion in that cell alone.
"""

from typing import NamedTuple

import numpy as np

from scphylo.plugin import kernel
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.numerics.jit import inlined, summing
from scphylo_core.numerics.logspace import quick_log

# This share of a region's depth does not follow its copies. Deletions in real panels leave half to two thirds.
BACKGROUND = 0.15
# The number of copies in each state of a region, and the root of the relative depth that is expected with it.
COPIES = np.array([2, 1, 3])
EXPECTED_ROOT = np.sqrt(BACKGROUND + (1 - BACKGROUND) * COPIES / 2)
# With this number, the density is a fourth power, and needs no logarithm.
DEGREES_OF_FREEDOM = 7
# Copy numbers never explain more than this leaves of a region's spread, even in data without noise.
_LEAST_SPREAD = 0.1
_STANDARDISING_STEPS = 20


class Coverage(NamedTuple):
    """The cells' depths, each as regions by cells.

    Attributes
    ----------
    depths
        The root of the relative depth. It has the centre 1 in each sample, if no clone is taken to have changed it.
    precisions
        One over the squared scale of that root, under the same assumption. It is 0 where the depth is unknown.
    dropout
        The share of the droplets in which a copy drops out.
    """

    depths: Floats
    precisions: Floats
    dropout: float


class Levels(NamedTuple):
    """The fitted depth of each region that a clone has changed.

    Attributes
    ----------
    normal
        Regions by samples: the root of the relative depth of two copies. Each sample has its own, as batches differ.
    spread
        For each region, the factor on the scale of its depths.
    """

    normal: Floats
    spread: Floats


@inlined
def _root(copies: float) -> float:
    """The root of the relative depth that is expected with so many copies."""
    return np.sqrt(BACKGROUND + (1 - BACKGROUND) * copies / 2)


@inlined
def _density(depth: np.float32, centre: np.float32, precision: np.float32) -> np.float32:
    """The density of Student's t distribution with `DEGREES_OF_FREEDOM`, without its constant factor."""
    root = np.float32(DEGREES_OF_FREEDOM) / (
        np.float32(DEGREES_OF_FREEDOM) + precision * (depth - centre) * (depth - centre)
    )
    square = root * root
    return square * square


@kernel
def region_log_ratio(
    coverage: Coverage, samples: Ints, levels: Levels, region: int, copies: float, out: Floats
) -> None:
    """Write each cell's log-likelihood with so many `copies` to `out`, less that if no clone has changed the region."""
    tightening = np.float32(1 / levels.spread[region] ** 2)
    log_spread = np.float32(np.log(levels.spread[region]))
    dropout_odds = np.float32(coverage.dropout / (1 - coverage.dropout))
    one = np.float32(1)
    usual_dropped = np.float32(_root(1.0))
    for sample in range(len(samples) - 1):
        whole = np.float32(levels.normal[region, sample] * _root(copies))
        dropped = np.float32(levels.normal[region, sample] * _root(copies - 1))
        depths = coverage.depths[region, samples[sample] : samples[sample + 1]]
        precisions = coverage.precisions[region, samples[sample] : samples[sample + 1]]
        log_ratios = out[samples[sample] : samples[sample + 1]]
        for cell in range(len(depths)):
            depth = depths[cell]
            usual = precisions[cell]
            tighter = usual * tightening
            unchanged = _density(depth, one, usual) + dropout_odds * _density(depth, usual_dropped, usual)
            changed = _density(depth, whole, tighter) + dropout_odds * _density(depth, dropped, tighter)
            log_ratio = quick_log(changed / unchanged) - log_spread
            log_ratios[cell] = log_ratio if usual > 0 else np.float32(0)


@summing
def _level_sums(
    depths: Floats, precisions: Floats, probabilities: Floats, copies: float, normal: float, dropout: float
) -> tuple[float, float, float]:
    """EM's weighted sums for the cells with so many `copies`: of root times root, root times depth, and depth squared.

    The root is that of the relative depth which is expected, with or without a dropout.
    """
    whole = np.float32(_root(copies))
    dropped = np.float32(_root(copies - 1))
    level = np.float32(normal)
    dropout_odds = np.float32(dropout / (1 - dropout))
    degrees = np.float32(DEGREES_OF_FREEDOM)
    root_by_root = np.float32(0)
    root_by_depth = np.float32(0)
    depth_by_depth = np.float32(0)
    for cell in range(len(depths)):
        depth = depths[cell]
        precision = precisions[cell]
        if_whole = _density(depth, level * whole, precision)
        if_dropped = dropout_odds * _density(depth, level * dropped, precision)
        weight = probabilities[cell] * precision * (degrees + np.float32(1)) / (if_whole + if_dropped)
        as_whole = weight * if_whole / (degrees + precision * (depth - level * whole) * (depth - level * whole))
        as_dropped = weight * if_dropped / (degrees + precision * (depth - level * dropped) * (depth - level * dropped))
        root_by_root += as_whole * whole * whole + as_dropped * dropped * dropped
        root_by_depth += (as_whole * whole + as_dropped * dropped) * depth
        depth_by_depth += (as_whole + as_dropped) * depth * depth
    return float(root_by_root), float(root_by_depth), float(depth_by_depth)


@kernel
def fit_level(
    coverage: Coverage, samples: Ints, levels: Levels, region: int, copies: Floats, probabilities: Floats
) -> None:
    """Make one step of EM for a region's levels, in place.

    `probabilities` has a row for each of the numbers of `copies`, and a column for each cell.
    """
    variance = levels.spread[region] ** 2
    precisions = coverage.precisions[region].copy()
    # One imagined cell, at the level 1 and with the spread 1, stands in where there are no reads.
    n_cells = 1
    squared_residuals = 1.0
    for cell in range(len(precisions)):
        precisions[cell] /= variance
        n_cells += precisions[cell] > 0

    for sample in range(len(samples) - 1):
        low = samples[sample]
        high = samples[sample + 1]
        root_by_root = 1.0
        root_by_depth = 1.0
        depth_by_depth = 1.0
        for row in range(len(copies)):
            by_root, by_depth, squared = _level_sums(
                coverage.depths[region, low:high],
                precisions[low:high],
                probabilities[row, low:high],
                copies[row],
                levels.normal[region, sample],
                coverage.dropout,
            )
            root_by_root += by_root
            root_by_depth += by_depth
            depth_by_depth += squared
        levels.normal[region, sample] = root_by_depth / root_by_root
        squared_residuals += variance * max(depth_by_depth - root_by_depth**2 / root_by_root, 0.0)
    levels.spread[region] = max(np.sqrt(squared_residuals / n_cells), _LEAST_SPREAD)


def standardised(coverage: Coverage, samples: Ints) -> Coverage:
    """The coverage rescaled so that, with no clone changing a region, its best level and spread are 1."""
    n_regions, n_cells = coverage.depths.shape
    levels = Levels(normal=np.ones((n_regions, len(samples) - 1)), spread=np.ones(n_regions))
    all_cells = np.ones((1, n_cells), np.float32)
    for region in np.flatnonzero(coverage.precisions.any(axis=1)).tolist():
        for _ in range(_STANDARDISING_STEPS):
            fit_level(coverage, samples, levels, region, np.array([2.0]), all_cells)
    normal = np.repeat(levels.normal, np.diff(samples), axis=1).astype(np.float32)
    scales = levels.spread[:, None].astype(np.float32) / normal
    return coverage._replace(depths=coverage.depths / normal, precisions=coverage.precisions / scales**2)


def robust_weights(squared_scores: Floats) -> Floats:
    """The weight that each value has in fitting Student's t distribution, from its squared distance in scales."""
    return (DEGREES_OF_FREEDOM + 1) / (DEGREES_OF_FREEDOM + squared_scores)
