"""Choosing the windows that markers look at, from how many cells step at each place of a track."""

import numpy as np

from scphylo_core.numerics.arrays import Bools, Ints
from scphylo_methods.markers.measuring import CHANGE, DOWN, LEVEL, UP, WINDOW, Windows
from scphylo_methods.markers.track import PAD, Track


def change_windows(track: Track, step_counts: Ints, jitter: int, min_cells: float) -> Windows:
    """The windows of the sitka paper: steps of either direction between two bins of one chromosome.

    `step_counts` is two directions by steps, as :meth:`Track.count_steps` gives it.
    """
    is_between_bins = track.is_bin[:-1] & track.is_bin[1:]
    return _merge_steps(CHANGE, step_counts.sum(axis=0), is_between_bins, jitter, min_cells)


def signed_step_windows(track: Track, step_counts: Ints, jitter: int, min_cells: float) -> Windows:
    """The windows of the upward steps, and then those of the downward ones. Steps at a chromosome's ends count too."""
    touches_bin = track.is_bin[:-1] | track.is_bin[1:]
    n_up, n_down = step_counts
    upward = _merge_steps(UP, n_up, touches_bin, jitter, min_cells)
    downward = _merge_steps(DOWN, n_down, touches_bin, jitter, min_cells)
    return np.concatenate([upward, downward])


def _merge_steps(measure: int, counts: Ints, is_usable: Bools, jitter: int, min_cells: float) -> Windows:
    """The jitter fix of the sitka paper (its Algorithm 1), given the `counts` of cells at each step.

    From the commonest down, each step that is still free absorbs its free neighbours within `jitter` bins. Windows
    whose steps add up to less than `min_cells` are left out.
    """
    could_be_enough = counts * (2 * jitter + 1) >= min_cells
    candidates = np.flatnonzero(is_usable & could_be_enough)
    commonest_first = candidates[np.argsort(-counts[candidates], kind="stable")]

    # Single entries are read far quicker from lists than from arrays.
    is_free = is_usable.tolist()
    n_cells = counts.tolist()
    windows = []
    for centre in commonest_first.tolist():
        if not is_free[centre]:
            continue
        first = centre
        while first > max(0, centre - jitter) and is_free[first - 1]:
            first -= 1
        last = centre
        while last < min(len(is_free) - 1, centre + jitter) and is_free[last + 1]:
            last += 1

        for step in range(first, last + 1):
            is_free[step] = False
        if sum(n_cells[first : last + 1]) >= min_cells:
            # The last step ends in the slot after its own.
            windows.append((measure, first, centre, last + 1))
    return np.array(windows, WINDOW)


def steps_in_windows(windows: Windows, step_counts: Ints) -> Ints:
    """The number of steps, of both directions and in all cells, within each window."""
    n_steps_before = np.append(0, np.cumsum(step_counts.sum(axis=0)))
    return n_steps_before[windows["high"]] - n_steps_before[windows["low"]]


def segment_windows(slots: Ints, steps: Ints, counts: Ints, spacing: int) -> Windows:
    """The level windows that result from cutting the chromosomes at `steps`, whose `counts` say how common they are.

    The commonest steps go first, and one that is less than `spacing` bins from an earlier cut is skipped.
    """
    is_pad = slots == PAD
    is_cut = is_pad[:-1] | is_pad[1:]
    for step in steps[np.argsort(-counts, kind="stable")].tolist():
        nearby = slice(max(0, step - spacing + 1), step + spacing)
        if not is_cut[nearby].any():
            is_cut[step] = True

    cuts = np.flatnonzero(is_cut)
    first_slots = cuts[:-1] + 1
    last_slots = cuts[1:]
    holds_bins = ~is_pad[first_slots]
    return level_windows(first_slots[holds_bins], last_slots[holds_bins])


def level_windows(first_slots: Ints, last_slots: Ints) -> Windows:
    """Windows that measure the median state from each of `first_slots` to the matching one of `last_slots`."""
    windows = np.empty(len(first_slots), WINDOW)
    windows["measure"] = LEVEL
    windows["low"] = first_slots
    windows["centre"] = first_slots
    windows["high"] = last_slots
    return windows
