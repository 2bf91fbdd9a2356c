"""One number for whether a cell's calls can be believed."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from scphylo_core.depth.genome import Genome
from scphylo_core.depth.states import call_states
from scphylo_core.numerics.arrays import Floats, Ints

# For each sign, the value at which it halves the quality, and the change that moves its log odds by one.
_FIT = (0.2, 0.06)
_ROUGHNESS = (0.26, -0.025)
_CUTS = (np.log(4), -0.2)
_READS = (3, 0.7)
# Added to the price of each cell's cuts, and of the median cell's, so that a quiet sample allows some events too.
_FREE_CUTS = 60


class Signs(NamedTuple):
    """Each cell's mean state, its noise from bin to bin beyond that of counting, and the summed price of its cuts."""

    ploidy: Floats
    roughness: Floats
    cuts: Floats


def call_block(genome: Genome, prices: Floats, block: tuple[Floats, Floats, Floats]) -> tuple[Floats, Ints, Signs]:
    """From some cells' depths, ploidies and reads to their corrected depths, their states and the signs of those."""
    depth, ploidy, reads = block
    corrected, called = call_states(depth, ploidy, genome, prices)
    return corrected, called, signs_of(corrected, called, genome, prices, reads)


def signs_of(copies: Floats, states: Ints, genome: Genome, prices: Floats, reads: Floats) -> Signs:
    """From the corrected depth and the states of some cells, and their `reads` per bin."""
    ploidy = states @ genome.shares
    # At the mean depth, the difference of roots is half the relative difference.
    noise = 2 * np.quantile(np.abs(np.sqrt(copies) - np.sqrt(states)), 0.68, axis=1) / np.sqrt(ploidy.clip(0.1))
    return Signs(ploidy, np.sqrt((noise**2 - 1 / reads).clip(0)), (np.diff(states, axis=1) != 0) @ prices[1:])


def quality(fit: Floats, signs: Signs, reads: Floats) -> Floats:
    """The product of four soft checks: whole numbers, even amplification, few cuts of its own, and `reads` per bin."""
    cuts = np.log((signs.cuts + _FREE_CUTS) / (np.median(signs.cuts) + _FREE_CUTS))
    checks = ((fit, _FIT), (signs.roughness, _ROUGHNESS), (cuts, _CUTS), (reads, _READS))
    return np.prod([expit((values - half) / step) for values, (half, step) in checks], axis=0)
