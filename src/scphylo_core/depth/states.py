"""Whole numbers of copies for a block of cells whose scales are known."""

import numpy as np

from scphylo_core.depth.bias import bias_given_states
from scphylo_core.depth.genome import Genome
from scphylo_core.depth.segments import (
    AMPLIFIED_DEPTH,
    AMPLIFIED_LEVELS,
    precisions,
    segment_at_own_prices,
    stretch_means,
    usual_depth,
)
from scphylo_core.numerics.arrays import Floats, Ints

# A segment gets the state nearest to its mean, up to this.
_MOST_COPIES = 1000
# The copies that a segment without any seems to have, from misplaced reads.
_BACKGROUND = 0.05
# A bin helps to refit the scale if its state is below this multiple of the ploidy, and its depth is near that state:
# within this many copies, plus this share of the state.
_MODERATE_DEPTH = 3
_COPIES_OFF = 0.5
_SHARE_OFF = 0.2


def call_states(depth: Floats, scales: Floats, genome: Genome, prices: Floats) -> tuple[Floats, Ints]:
    """Call whole copy numbers. Bias and scale are fitted again to a first call, and the states then called again.

    Parameters
    ----------
    depth
        Corrected depth with a mean of 1 in each cell, shape (n_cells, n_bins).
    scales
        Each cell's ploidy, shape (n_cells,).
    genome
        The bins.
    prices
        The price of a cut before each bin, shape (n_bins,).

    Returns
    -------
    The depth in copies and the int16 states, both of shape (n_cells, n_bins).
    """
    copies = depth * scales.astype(np.float32)[:, None]
    first_states = _rounded_segments(copies, scales, genome, prices)
    if genome.terms.size:
        copies = copies / bias_given_states(copies, first_states, genome.terms)
    copies *= _scale_corrections(copies, first_states, scales, genome)[:, None]
    states = _rounded_segments(copies, scales, genome, prices)
    return copies, states.astype(np.int16)


def mean_copies(states: Ints, genome: Genome) -> Floats:
    """Return each cell's mean state by length, shape (n_cells,). Amplifications are capped as they are in its depth."""
    return usual_depth(states.astype(np.float32), genome).ravel()


def _scale_corrections(copies: Floats, states: Floats, ploidies: Floats, genome: Genome) -> Floats:
    """Return the factor that makes each cell's depth match its states on average, shape (n_cells,)."""
    is_moderate = (states > 0) & (states < _MODERATE_DEPTH * ploidies[:, None])
    is_near_state = np.abs(copies - states) < _COPIES_OFF + _SHARE_OFF * states
    is_used = is_moderate & is_near_state
    observed = (copies * is_used) @ genome.shares
    called = (states * is_used) @ genome.shares
    return np.divide(called, observed, out=np.ones_like(observed), where=observed > 0)


def _rounded_segments(copies: Floats, ploidies: Floats, genome: Genome, prices: Floats) -> Floats:
    """Segment depth that is in copies, and return the rounded mean of each bin's segment, shape (n_cells, n_bins)."""
    ploidy = ploidies.astype(np.float32)[:, None]
    roots = np.sqrt(copies / ploidy)
    precision = precisions(roots, genome)
    is_cut, weights = segment_at_own_prices(roots, precision, prices, _state_levels(ploidy))

    segment_copies, segment_lengths = stretch_means(copies, weights, is_cut)
    segment_states = np.rint(segment_copies.clip(0, _MOST_COPIES))
    return np.repeat(segment_states, segment_lengths).reshape(copies.shape)


def _state_levels(ploidy: Floats) -> Floats:
    """Return the root depths among which cuts are sought, shape (n_cells, n_levels), for ploidies (n_cells, 1).

    They are those of the whole numbers up to an amplification, and then the coarse levels of amplifications.
    """
    whole_numbers = np.arange(AMPLIFIED_DEPTH * ploidy.max() + 1).clip(_BACKGROUND)
    whole_levels = np.sqrt((whole_numbers / ploidy).clip(max=AMPLIFIED_DEPTH))
    amplified_levels = np.tile(AMPLIFIED_LEVELS, (len(ploidy), 1))
    return np.hstack([whole_levels, amplified_levels]).astype(np.float32)
