"""Windows, the stretches of a track that markers look at, and the value that each cell has in them."""

import numpy as np

from scphylo_core.numerics.arrays import Array, Bools, Ints
from scphylo_core.numerics.jit import inlined, kernel
from scphylo_data.inputs.states import MISSING
from scphylo_methods.markers.track import PAD, Track

# What a window measures: the number of steps, the sum of the upward or of the downward steps, or the median state.
CHANGE = 0
UP = 1
DOWN = 2
LEVEL = 3

# A window takes its `measure` over the slots from `low` to `high`, both included. Its `centre` is the slot just
# before its commonest step, or the first slot of a level.
WINDOW = np.dtype([("measure", np.int64), ("low", np.int64), ("centre", np.int64), ("high", np.int64)])
# An array of WINDOW records.
Windows = Array

# Values are capped here, so that they fit in int8.
MAX_VALUE = 127


def reaches_chromosome_end(windows: Windows, slots: Ints) -> Bools:
    """Whether each window includes the pad at either end of its chromosome."""
    return (slots[windows["low"]] == PAD) | (slots[windows["high"]] == PAD)


def measure_track(track: Track, windows: Windows, n_jobs: int | None) -> Ints:
    """The value of each cell of the track in each window: cells by windows, int8, with -1 where it is unknown."""
    values = np.empty((track.states.n_cells, len(windows)), np.int8)
    track.states.map(lambda rows, block: measure_windows(track.padded(rows, block), windows, values[rows]), n_jobs)
    return values


@kernel
def measure_windows(padded: Ints, windows: Windows, values: Ints) -> None:
    """Fill in `values` (cells by windows) from the `padded` states (cells by slots)."""
    histogram = np.zeros(MAX_VALUE + 1, np.int32)
    n_breaks_before = np.zeros(padded.shape[1], np.int32)
    for cell in range(len(padded)):
        states = padded[cell]
        n_breaks = 0
        for slot in range(1, len(states)):
            n_breaks += states[slot] != states[slot - 1]
            n_breaks_before[slot] = n_breaks

        for column in range(len(windows)):
            window = windows[column]
            measure = window["measure"]
            low = window["low"]
            high = window["high"]
            if n_breaks_before[low] == n_breaks_before[high]:
                # Most windows hold one state throughout. That is their level, they have no step, and -1 stays -1.
                cap = MAX_VALUE if measure == LEVEL else 0
                values[cell, column] = min(states[low], cap)
            elif measure == LEVEL:
                values[cell, column] = _median_state(states, low, high, histogram)
            else:
                values[cell, column] = _sum_of_steps(states, measure, low, window["centre"], high)


@inlined
def _median_state(states: Ints, low: int, high: int, histogram: Ints) -> int:
    """The upper median of the known states from slot `low` to `high`. `histogram` is all 0 before and after."""
    n_known = 0
    highest = 0
    for slot in range(low, high + 1):
        if states[slot] >= 0:
            highest = max(highest, states[slot])
            histogram[min(states[slot], MAX_VALUE)] += 1
            n_known += 1

    median = 0
    n_below = 0
    for state in range(min(highest, MAX_VALUE) + 1):
        if n_below <= n_known // 2:
            median = state
        n_below += histogram[state]
        histogram[state] = 0
    return median


@inlined
def _sum_of_steps(states: Ints, measure: int, low: int, centre: int, high: int) -> int:
    """The number of steps, or the summed height of those in one direction, from slot `low` to `high`.

    Missing bins are skipped. Finding no step gives 0 only if known bins lie on both sides of the step after `centre`,
    and otherwise -1.
    """
    total = 0
    previous = MISSING
    first_known = high + 1
    last_known = low - 1
    for slot in range(low, high + 1):
        if states[slot] < 0:
            continue
        if previous >= 0:
            step = states[slot] - previous
            if measure == CHANGE:
                total += step != 0
            elif measure == UP:
                total += max(step, 0)
            else:
                total += max(-step, 0)
        previous = states[slot]
        first_known = min(first_known, slot)
        last_known = slot

    is_known = total > 0 or first_known <= centre < last_known
    return min(total, MAX_VALUE) if is_known else MISSING
