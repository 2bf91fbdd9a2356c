"""The thresholds that turn the values in windows into binary markers."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.runtime.parallel import blocks
from scphylo_methods.copy_number.ploidy import STATE_CAP
from scphylo_methods.markers.measuring import LEVEL, MAX_VALUE, Windows, reaches_chromosome_end
from scphylo_methods.markers.track import Track

# The highest step at a chromosome's end that gets a marker of its own.
_HIGHEST_END_STEP = 3


class Thresholds(NamedTuple):
    """The definitions of some markers. Each array has one entry per marker.

    Attributes
    ----------
    window
        The position of the marker's window among the windows that were measured.
    threshold, is_loss
        A cell shows the marker if its value in that window is at least the threshold, or for a loss at most that.
    frequency
        The share of the cells with a known value that show the marker, in the sample on which it was chosen.
    """

    window: Ints
    threshold: Ints
    is_loss: Bools
    frequency: Floats

    def of(self, markers: Ints | Bools) -> "Thresholds":
        """The definitions of the chosen markers alone."""
        return Thresholds(self.window[markers], self.threshold[markers], self.is_loss[markers], self.frequency[markers])

    def apply(self, values: Ints) -> Ints:
        """The markers (cells by markers: 1, 0, or -1 for missing) of int8 `values` (cells by windows)."""
        marker_values = values.take(self.window, axis=1)
        # A value is at most t if it does not reach t + 1, so one comparison serves for gains and losses.
        bounds = (self.threshold + self.is_loss).astype(np.int8)
        is_shown = (marker_values >= bounds) ^ self.is_loss
        # Shifting out all but the sign bit gives -1 for a missing value and 0 for any other, faster than a mask.
        return is_shown.view(np.int8) | (marker_values >> 7)


def join_thresholds(parts: Sequence[Thresholds]) -> Thresholds:
    """The markers of all `parts`, one after the other."""
    return Thresholds(
        window=np.concatenate([part.window for part in parts]),
        threshold=np.concatenate([part.threshold for part in parts]),
        is_loss=np.concatenate([part.is_loss for part in parts]),
        frequency=np.concatenate([part.frequency for part in parts]),
    )


def find_thresholds(track: Track, windows: Windows, values: Ints, min_cells: float) -> Thresholds:
    """All markers that at least `min_cells` cells show, by window. `values` is cells by windows."""
    is_level = windows["measure"] == LEVEL
    is_at_end = reaches_chromosome_end(windows, track.slots)
    n_known = _count_reaching(values, np.arange(len(windows)), 0)

    parts = []
    for bound in range(1, max(STATE_CAP, 2 * track.baseline) + 1):
        # A step is only there or not. But at a chromosome's end, a second gain or loss makes the first one's higher.
        is_tried = is_level | (bound == 1) | (is_at_end & (bound <= _HIGHEST_END_STEP))
        tried = np.flatnonzero(is_tried)
        n_reaching = _count_reaching(values, tried, bound)

        # Up to the normal state, the event is to fall short of the bound.
        is_loss = is_level[tried] & (bound <= track.normal_state)
        threshold = np.where(is_loss, bound - 1, bound)
        n_showing = np.where(is_loss, n_known[tried] - n_reaching, n_reaching)
        frequency = n_showing / np.maximum(n_known[tried], 1)

        # Clonal change points make the trunk. Clonal levels would only tie outlying cells together.
        is_clonal_level = is_level[tried] & (n_known[tried] - n_showing < min_cells)
        is_kept = (n_showing >= min_cells) & ~is_clonal_level
        parts.append(Thresholds(tried, threshold, is_loss, frequency).of(is_kept))

    thresholds = join_thresholds(parts)
    return thresholds.of(np.argsort(thresholds.window, kind="stable"))


def _count_reaching(values: Ints, columns: Ints, bound: int) -> Ints:
    """For each of the `columns` of `values`, the number of cells whose value is at least `bound`."""
    counts = np.zeros(len(columns), np.int64)
    for rows in blocks(*values.shape):
        reaches = values[rows].take(columns, axis=1) >= min(bound, MAX_VALUE)
        counts += reaches.sum(axis=0, dtype=np.int32)
    return counts


def binarize(values: Ints, thresholds: Thresholds) -> Ints:
    """The marker matrix (cells by markers, int8) of `values` (cells by windows).

    `values` is used up: it shrinks as the matrix grows, so that the two never take their full memory together.
    """
    n_cells, n_windows = values.shape
    matrix = np.empty((n_cells, len(thresholds.window)), np.int8)
    for rows in reversed(blocks(*matrix.shape)):
        matrix[rows] = thresholds.apply(values[rows])
        values.resize((rows.start, n_windows), refcheck=False)
    return matrix
