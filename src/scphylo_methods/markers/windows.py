"""Choosing the stretches of genome that markers look at, from how often cells step at each place.

Step i lies between the slots i and i + 1 of a track.
"""

import numpy as np

from scphylo_core.numerics.arrays import Bools, Ints
from scphylo_methods.markers.track import LEVEL, PAD

# Bins by which a change point may stray; further off, it is taken for another event.
MAX_JITTER = 3
# Change points this far from a peak are taken for other events, and measure the background.
_BACKGROUND = np.arange(MAX_JITTER + 1, MAX_JITTER + 6)


def estimate_jitter(counts: Ints, n_cells: int) -> tuple[int, float]:
    """How many bins change points stray from their peaks, and the number one bin off relative to the peaks'.

    `counts` holds the cells that step up and down at each place. Strays are the excess of change points
    beside a peak over those a little further off. Their number is NaN if the peaks are too few to tell.
    """
    reach = _BACKGROUND[-1]
    around = np.lib.stride_tricks.sliding_window_view(np.pad(counts.ravel(), reach), 2 * reach + 1)
    height = around[:, reach]
    is_peak = (height >= max(4, 0.02 * n_cells)) & (height > around[:, :reach].max(axis=1))
    peaks = around[is_peak & (height >= around.max(axis=1))]
    if len(peaks) < 2:
        return 0, np.nan
    beside = np.minimum((peaks[:, reach:] + peaks[:, reach::-1]) / peaks[:, [reach]], 1)
    excess = beside[:, 1 : MAX_JITTER + 1] - beside[:, _BACKGROUND].mean(axis=1, keepdims=True)
    mean = excess.mean(axis=0)
    error = excess.std(axis=0, ddof=1) / np.sqrt(len(peaks))
    jitter = int(np.cumprod((mean > 0.03) & (mean > 2 * error)).sum())
    return jitter, float(mean[0]) if len(peaks) >= 10 else np.nan


def step_windows(measure: int, counts: Ints, usable: Bools, jitter: int, least: float) -> Ints:
    """The paper's jitter fix: in order of density, each free step absorbs its free neighbours.

    Windows that cannot reach `least` cells are left out. `usable` is False between chromosomes.
    """
    free = usable.tolist()
    heights = counts.tolist()
    windows = []
    candidates = np.flatnonzero(usable & (counts * (2 * jitter + 1) >= least))
    for centre in candidates[np.argsort(-counts[candidates], kind="stable")].tolist():
        if not free[centre]:
            continue
        low = high = centre
        while low > max(0, centre - jitter) and free[low - 1]:
            low -= 1
        while high < min(len(free) - 1, centre + jitter) and free[high + 1]:
            high += 1
        free[low : high + 1] = [False] * (high + 1 - low)
        if sum(heights[low : high + 1]) >= least:
            windows.append((measure, low, centre, high + 1))
    return np.array(windows, np.int64).reshape(-1, 4)


def level_windows(slots: Ints, centres: Ints, counts: Ints, spacing: int) -> Ints:
    """Cut chromosomes at the steps `centres`, the most common first, keeping cuts `spacing` bins apart."""
    is_pad = slots == PAD
    cut = is_pad[:-1] | is_pad[1:]
    for centre in centres[np.argsort(-counts, kind="stable")].tolist():
        if not cut[max(0, centre - spacing + 1) : centre + spacing].any():
            cut[centre] = True
    cuts = np.flatnonzero(cut)
    low = cuts[:-1] + 1
    high = cuts[1:]
    return np.column_stack([np.full(len(low), LEVEL), low, low, high])[~is_pad[low]]
