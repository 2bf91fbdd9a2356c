"""One number for whether a cell's calls can be believed."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from scphylo_core.depth.genome import Genome
from scphylo_core.numerics.arrays import Floats, Ints


class _SoftCheck(NamedTuple):
    """A logistic curve. It gives a half at `midpoint`, and its log odds rise by one with each change of `step`."""

    midpoint: float
    step: float

    def score(self, values: Floats) -> Floats:
        """How well each value passes the check, from 0 to 1."""
        return expit((values - self.midpoint) / self.step)


_WHOLE_NUMBERS = _SoftCheck(midpoint=0.2, step=0.06)
_EVEN_AMPLIFICATION = _SoftCheck(midpoint=0.26, step=-0.025)
_FEW_BREAKPOINTS = _SoftCheck(midpoint=np.log(4), step=-0.2)
_ENOUGH_READS = _SoftCheck(midpoint=3, step=0.7)
# Added to the cost of each cell's breakpoints, and of the median cell's, so that a quiet sample allows some events too.
_FREE_BREAKPOINT_COST = 60
# This quantile of the absolute values of normal noise is its standard deviation, and outliers do not move it.
_ONE_DEVIATION = 0.68
# The least ploidy by which noise is divided, for a cell whose states are nearly all 0.
_LEAST_PLOIDY = 0.1


class CellMetrics(NamedTuple):
    """What the calls say about each cell.

    Attributes
    ----------
    ploidy
        Its mean state.
    overdispersion
        The noise of its depth beyond that of counting reads, as a coefficient of variation.
    breakpoint_cost
        The summed price of its changes of state. A breakpoint that other cells lack has a high price.
    """

    ploidy: Floats
    overdispersion: Floats
    breakpoint_cost: Floats

    @classmethod
    def concatenate(cls, blocks: Sequence["CellMetrics"]) -> "CellMetrics":
        """The metrics of several blocks of cells, one after the other."""
        return cls(
            ploidy=np.concatenate([block.ploidy for block in blocks]),
            overdispersion=np.concatenate([block.overdispersion for block in blocks]),
            breakpoint_cost=np.concatenate([block.breakpoint_cost for block in blocks]),
        )


def cell_metrics(copies: Floats, states: Ints, genome: Genome, prices: Floats, reads: Floats) -> CellMetrics:
    """The metrics of cells with these corrected depths and states (cells by bins), and these mean `reads` in a bin."""
    ploidy = states @ genome.shares
    root_deviation = np.quantile(np.abs(np.sqrt(copies) - np.sqrt(states)), _ONE_DEVIATION, axis=1)
    # At the mean depth, the difference of roots is half the relative difference.
    variation = 2 * root_deviation / np.sqrt(ploidy.clip(_LEAST_PLOIDY))
    poisson_variance = 1 / reads
    overdispersion = np.sqrt((variation**2 - poisson_variance).clip(0))

    is_breakpoint = np.diff(states, axis=1) != 0
    return CellMetrics(ploidy, overdispersion, breakpoint_cost=is_breakpoint @ prices[1:])


def cell_quality(fit: Floats, metrics: CellMetrics, reads: Floats) -> Floats:
    """Each cell's quality from 0 to 1, which is the product of four soft checks.

    `fit` is the score of each cell's ploidy, which is 1 if all of its segments lie on whole numbers. `reads` is its
    mean reads in a bin.
    """
    usual_cost = np.median(metrics.breakpoint_cost) + _FREE_BREAKPOINT_COST
    log_cost_ratio = np.log((metrics.breakpoint_cost + _FREE_BREAKPOINT_COST) / usual_cost)
    scores = [
        _WHOLE_NUMBERS.score(fit),
        _EVEN_AMPLIFICATION.score(metrics.overdispersion),
        _FEW_BREAKPOINTS.score(log_cost_ratio),
        _ENOUGH_READS.score(reads),
    ]
    return np.prod(scores, axis=0)
