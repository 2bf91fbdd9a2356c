"""How far a sample's change points are called from their true places."""

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import gammainc

from scphylo_core.numerics.arrays import Ints
from scphylo_core.runtime.parallel import blocks
from scphylo_data.genome import Bins
from scphylo_methods.markers.windows import estimate_jitter

# Strays that are too few to measure are looked for within this many bins of a commoner change point.
_NEAR = 2
# They count if they are this many times as many as chance would put there, and this unlikely by chance.
_EXCESS = 3
_CHANCE = 1e-3
# Bins whose upper quartile of widths is this many times the lower are segments, in which nothing strays by a bin.
_UNEVEN = 2


def stray_reach(states: Ints, bins: Bins) -> int:
    """How many bins the change points of these cells stray; 0 if nothing shows that they do."""
    narrow, wide = np.quantile(bins.widths, [0.25, 0.75])
    if wide >= _UNEVEN * narrow:
        return 0
    counts = _count_steps(states) * ~bins.opens_chromosome
    if jitter := estimate_jitter(counts, len(states))[0]:
        return 2 * jitter
    highest = maximum_filter1d(counts, 2 * _NEAR + 1, mode="constant")
    is_near = (highest > counts) & (highest > 1)
    expected = is_near.sum() * (np.count_nonzero(counts[~is_near]) + 1) / (~is_near).sum()
    found = np.count_nonzero(counts[is_near])
    return _NEAR * bool(found >= _EXCESS * expected and (gammainc(found, expected) if found else 1) < _CHANCE)


def _count_steps(states: Ints) -> Ints:
    """The cells that step up, and down (rows), into each bin."""
    counts = np.zeros((2, states.shape[1]), np.int64)
    for rows in blocks(*states.shape):
        before = states[rows, :-1]
        after = states[rows, 1:]
        counts[0, 1:] += np.count_nonzero((after > before) & (before >= 0), axis=0)
        counts[1, 1:] += np.count_nonzero((after < before) & (after >= 0), axis=0)
    return counts
