"""One number for whether a cell's calls can be believed."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from scphylo_core.depth.genome import Genome
from scphylo_core.depth.states import mean_copies
from scphylo_core.numerics.arrays import Floats, Ints


class _SoftCheck(NamedTuple):
    """A logistic curve. It gives a half at `midpoint`, and its log odds rise by one with each change of `step`."""

    midpoint: float
    step: float

    def score(self, values: Floats) -> Floats:
        """How well each value passes the check, from 0 to 1."""
        return expit((values - self.midpoint) / self.step)


# Of the score of the ploidy, with what counting noise takes from it added back.
_WHOLE_NUMBERS = _SoftCheck(midpoint=0.2, step=0.06)
# Of the roughness, which is a coefficient of variation.
_SMOOTH_DEPTH = _SoftCheck(midpoint=0.16, step=-0.01)
# Of the log of the reads per megabase.
_ENOUGH_READS = _SoftCheck(midpoint=np.log(2), step=0.2)
_MEGABASE = 1_000_000
# The least ploidy by which reads are divided, for a cell whose states are nearly all 0.
_LEAST_PLOIDY = 0.1


class CellMetrics(NamedTuple):
    """What the calls say about each cell. Each array has the shape (n_cells,).

    Attributes
    ----------
    ploidy
        Its mean state, with amplifications capped.
    possible_score
        The score of its ploidy that is expected if its states are right, and its only noise is that of counting.
    """

    ploidy: Floats
    possible_score: Floats

    @classmethod
    def concatenate(cls, blocks: Sequence["CellMetrics"]) -> "CellMetrics":
        """The metrics of several blocks of cells, one after the other."""
        return cls(
            ploidy=np.concatenate([block.ploidy for block in blocks]),
            possible_score=np.concatenate([block.possible_score for block in blocks]),
        )


def cell_metrics(states: Ints, genome: Genome, reads: Floats) -> CellMetrics:
    """The metrics of cells with these states (cells by bins), and these mean `reads` in a bin."""
    ploidy = mean_copies(states, genome)
    reads_per_copy = reads / ploidy.clip(_LEAST_PLOIDY)
    return CellMetrics(ploidy, _possible_scores(states, genome, reads_per_copy))


def _possible_scores(states: Ints, genome: Genome, reads_per_copy: Floats) -> Floats:
    """The mean of `cos(2 * pi * copies)` that Poisson noise leaves to each cell's segments, shape (n_cells,)."""
    n_cells, n_bins = states.shape
    is_cut = (np.diff(states, prepend=0) != 0) | genome.opens_chromosome
    # The segments of all cells lie end to end, as in the flattened matrix.
    starts = np.flatnonzero(is_cut)
    cells = starts // n_bins
    shares = np.add.reduceat(np.tile(genome.shares, n_cells), starts)
    exposures = np.add.reduceat(np.tile(genome.exposure / genome.exposure.mean(), n_cells), starts)

    variances = states.ravel()[starts] / (reads_per_copy[cells] * exposures)
    # This is the mean of the cosine for a normal error of that variance.
    scores = np.exp(-2 * np.pi**2 * variances)
    return np.bincount(cells, shares * scores, n_cells).astype(float)


def cell_quality(fit: Floats, metrics: CellMetrics, roughness: Floats, genome: Genome, reads: Floats) -> Floats:
    """Each cell's quality from 0 to 1, which is the product of three soft checks.

    `fit` is the score of each cell's ploidy, which is 1 if all of its segments lie on whole numbers. `roughness` is
    the variation of its depth over a few megabases, and `reads` its mean reads in a bin.
    """
    reads_per_megabase = reads * _MEGABASE / genome.widths.mean()
    scores = [
        _WHOLE_NUMBERS.score(fit + 1 - metrics.possible_score),
        _SMOOTH_DEPTH.score(roughness),
        _ENOUGH_READS.score(np.log(reads_per_megabase)),
    ]
    return np.prod(scores, axis=0)
