"""Estimating jitter: the number of bins by which callers misplace a change point.

A change point that many cells share makes a peak in the counts of steps. Jitter shows as an excess of steps right
beside the peaks, over the background a little further off.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from scphylo_core.numerics.arrays import Ints
from scphylo_data.genome import Bins
from scphylo_data.inputs.states import ALLELES, States, caller_keys
from scphylo_data.storage.store import is_simulated

# The most bins by which a change point may stray. Further off, it is taken for another event.
_MAX_JITTER = 3
# The distances from a peak, in bins, at which the background is measured.
_BACKGROUND = np.arange(_MAX_JITTER + 1, _MAX_JITTER + 6)
_RADIUS = _BACKGROUND[-1]
# A peak needs this many cells, and this share of all cells.
_PEAK_CELLS = 4
_PEAK_SHARE = 0.02
# An excess counts if it is over this share of the peak's height, and over this many standard errors.
_LEAST_EXCESS = 0.03
_STANDARD_ERRORS = 2
# With fewer peaks than this, the size of the excess is too uncertain to be used.
_ENOUGH_PEAKS = 10
# From this share of stray change points on, calls are noisy.
NOISY_SHARE = 0.06
# Bins whose upper quartile of widths is this many times the lower are segments, in which nothing strays by a bin.
_UNEVEN = 2


class JitterEstimate(NamedTuple):
    """How far, and how often, change points stray from their peaks.

    Attributes
    ----------
    n_bins
        The largest distance, from 0 to 3 bins, up to which there is an excess of steps.
    stray_share
        The excess at a distance of one bin, as a share of the peak's height; NaN if the peaks are too few to tell.
    """

    n_bins: int
    stray_share: float


def are_segments(bins: Bins) -> bool:
    """Whether the bins differ so much in width that they are segments."""
    narrow, wide = np.quantile(bins.widths, [0.25, 0.75])
    return bool(wide >= _UNEVEN * narrow)


def are_own_calls(states: States) -> bool:
    """Whether a stored caller made these states from reads in bins, rather than a simulation or another program."""
    adata = states.adata
    callers = [key for key in caller_keys(adata) if not is_simulated(adata, key)]
    layers = [f"{key}_{track}" for key in callers for track in ("state", *ALLELES)]
    return states.layer in layers and not are_segments(states.bins)


def jitter_of(states: States, step_counts: Ints, n_cells: int) -> JitterEstimate:
    """The jitter of :func:`estimate_jitter`, but at least that of noisy calls if these `states` were called here.

    Our callers cut all cells at the same places, so their change points look sharp however noisy the reads are.
    """
    estimate = estimate_jitter(step_counts, n_cells)
    if not are_own_calls(states):
        return estimate
    return JitterEstimate(max(estimate.n_bins, 1), float(np.fmax(estimate.stray_share, NOISY_SHARE)))


def estimate_jitter(step_counts: Ints, n_cells: int) -> JitterEstimate:
    """The jitter of `n_cells` cells, from how many of them step up and down at each place (two directions by steps)."""
    around_peaks = _counts_around_peaks(step_counts, n_cells)
    n_peaks = len(around_peaks)
    if n_peaks < 2:
        return JitterEstimate(0, np.nan)

    # From here on, column d is for the distance of d bins from the peak, on both sides together.
    heights = around_peaks[:, [_RADIUS]]
    to_the_right = around_peaks[:, _RADIUS:]
    to_the_left = around_peaks[:, _RADIUS::-1]
    shares = np.minimum((to_the_right + to_the_left) / heights, 1)
    background = shares[:, _BACKGROUND].mean(axis=1, keepdims=True)

    excess = shares[:, 1 : _MAX_JITTER + 1] - background
    mean_excess = excess.mean(axis=0)
    standard_error = excess.std(axis=0, ddof=1) / np.sqrt(n_peaks)
    has_excess = (mean_excess > _LEAST_EXCESS) & (mean_excess > _STANDARD_ERRORS * standard_error)
    # The jitter ends at the first distance without an excess.
    n_bins = int(np.logical_and.accumulate(has_excess).sum())
    stray_share = float(mean_excess[0]) if n_peaks >= _ENOUGH_PEAKS else np.nan
    return JitterEstimate(n_bins, stray_share)


def _counts_around_peaks(step_counts: Ints, n_cells: int) -> Ints:
    """The counts of steps within `_RADIUS` bins of each peak: peaks by places, with the peak in the middle."""
    around = sliding_window_view(np.pad(step_counts.ravel(), _RADIUS), 2 * _RADIUS + 1)
    heights = around[:, _RADIUS]
    is_common = heights >= max(_PEAK_CELLS, _PEAK_SHARE * n_cells)
    is_highest = heights >= around.max(axis=1)
    # Of several equally high places, only the first is a peak.
    is_first = heights > around[:, :_RADIUS].max(axis=1)
    return around[is_common & is_highest & is_first]
