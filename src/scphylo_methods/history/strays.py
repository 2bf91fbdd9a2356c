"""How far a sample's change points are called from their true places."""

import numpy as np
from scipy.special import gammainc

from scphylo_core.numerics.arrays import Ints
from scphylo_data.inputs.states import States
from scphylo_methods.markers.jitter import are_segments, jitter_of
from scphylo_methods.markers.track import count_steps

# Strays that are too few to measure are looked for within this many bins of a commoner change point.
_NEAR = 2
# They count if they are this many times as many as chance would put there, and this unlikely by chance.
_LEAST_ENRICHMENT = 3
_SIGNIFICANCE = 1e-3


def stray_reach(states: States, sample: Ints) -> int:
    """The number of bins by which change points stray in a `sample` (cells by bins) of `states`; 0 if none do."""
    bins = states.bins
    if are_segments(bins):
        return 0

    # The cells that step up, and down, into each bin.
    step_counts = np.zeros((2, len(bins)), np.int64)
    step_counts[:, 1:] = count_steps(sample)
    step_counts[:, bins.opens_chromosome] = 0

    jitter = jitter_of(states, step_counts, len(sample)).n_bins
    if jitter:
        # Two calls of one change point can stray in opposite directions.
        return 2 * jitter
    return _NEAR if _has_rare_strays(step_counts) else 0


def _has_rare_strays(step_counts: Ints) -> bool:
    """Whether more of the places next to a commoner, shared change point have a step than chance would give."""
    from scipy.ndimage import maximum_filter1d

    highest_nearby = maximum_filter1d(step_counts, 2 * _NEAR + 1, mode="constant")
    is_near = (highest_nearby > step_counts) & (highest_nearby > 1)
    n_observed = np.count_nonzero(step_counts[is_near])
    if not n_observed:
        return False

    # One is added so that the rate elsewhere is never 0.
    n_elsewhere = np.count_nonzero(step_counts[~is_near]) + 1
    n_expected = is_near.sum() * n_elsewhere / (~is_near).sum()
    # This is the probability that a Poisson count with that mean reaches the observed one.
    p_value = gammainc(n_observed, n_expected)
    return bool(n_observed >= _LEAST_ENRICHMENT * n_expected and p_value < _SIGNIFICANCE)
