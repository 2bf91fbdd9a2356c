"""One matrix of states as markers see it: rescaled, without unusable bins, and with padded chromosomes."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from scphylo_core.numerics.arrays import Ints
from scphylo_core.numerics.jit import kernel
from scphylo_data.inputs.states import MISSING, States
from scphylo_methods.copy_number.ploidy import Scales, rescale

# What a window measures: the number of steps, the sum of the upward or downward ones, or the median state.
CHANGE = 0
UP = 1
DOWN = 2
LEVEL = 3
# The slot before and after each chromosome, which holds no bin.
PAD = -1


@dataclass(frozen=True)
class Track:
    """Total states or one haplotype's, on a line of slots: each chromosome's bins between two pads.

    Attributes
    ----------
    kept
        The bins in use. The rest are gaps, which change points span.
    reference
        The typical state of every bin.
    baseline
        The state of the pads, which lets an event that reaches the end of a chromosome make a step.
    scales
        The factor by which each cell's states are divided. A true doubling would else turn on hundreds of markers.
    """

    states: States
    allele: str
    kept: Ints
    reference: Ints
    baseline: int
    scales: Scales

    @cached_property
    def slots(self) -> Ints:
        """The bin in each slot, or PAD."""
        chromosome = np.cumsum(self.states.bins.opens_chromosome)[self.kept]
        runs = np.split(self.kept, np.flatnonzero(np.diff(chromosome)) + 1)
        return np.concatenate([[PAD, *run, PAD] for run in runs]).astype(np.int64)

    def padded(self, rows: slice | Ints, states: Ints) -> Ints:
        """Cells by slots, from the raw `states` of `rows`."""
        return on_slots(states, self.scales.of(rows), self.reference, self.slots, self.baseline)

    def count_steps(self, n_jobs: int | None) -> Ints:
        """How many cells step UP and DOWN (rows) after each slot."""
        parts = self.states.map(lambda rows, block: _count_steps(self.padded(rows, block)), n_jobs)
        return np.sum(parts, axis=0)

    def measure(self, windows: Ints, n_jobs: int | None) -> Ints:
        """Cells by windows, int8, -1 if unknown. A window is (measure, low, centre, high), in slots."""
        windows = np.ascontiguousarray(windows, np.int64)
        values = np.empty((self.states.n_cells, len(windows)), np.int8)
        self.states.map(lambda rows, block: measure_windows(self.padded(rows, block), windows, values[rows]), n_jobs)
        return values


def on_slots(states: Ints, scales: Scales, reference: Ints, slots: Ints, baseline: int) -> Ints:
    """Cells by slots. `states` is rescaled in place."""
    rescale(states, scales.factor, reference, scales.is_real)
    line = np.empty((len(states), len(slots)), states.dtype)
    # Copying runs of bins is several times quicker than taking each.
    edges = np.flatnonzero(np.r_[True, (np.diff(slots) != 1) | (slots[:-1] == PAD), True])
    for start, stop in pairwise(edges.tolist()):
        line[:, start:stop] = baseline if slots[start] == PAD else states[:, slots[start] : slots[stop - 1] + 1]
    return line


@kernel
def _count_steps(line: Ints) -> Ints:
    counts = np.zeros((2, line.shape[1] - 1), np.int32)
    up = counts[0]
    down = counts[1]
    for cell in range(len(line)):
        here = line[cell, :-1]
        after = line[cell, 1:]
        for i in range(len(here)):
            up[i] += (here[i] >= 0) & (after[i] > here[i])
            down[i] += (after[i] >= 0) & (after[i] < here[i])
    return counts


@kernel
def measure_windows(line: Ints, windows: Ints, values: Ints) -> None:
    """Missing bins are skipped. No step counts as 0 only if known bins flank the one after `centre`."""
    tally = np.zeros(128, np.int32)
    n_breaks = np.zeros(line.shape[1], np.int32)
    for cell in range(len(line)):
        row = line[cell]
        running = 0
        for slot in range(1, len(row)):
            running += row[slot] != row[slot - 1]
            n_breaks[slot] = running
        for w in range(len(windows)):
            measure = windows[w, 0]
            low = windows[w, 1]
            centre = windows[w, 2]
            high = windows[w, 3]
            if n_breaks[low] == n_breaks[high]:
                values[cell, w] = min(row[low], 127 if measure == LEVEL else 0)
                continue
            if measure == LEVEL:
                known = most = 0
                for slot in range(low, high + 1):
                    if row[slot] >= 0:
                        most = max(most, row[slot])
                        tally[min(row[slot], 127)] += 1
                        known += 1
                below = 0
                for state in range(min(most, 127) + 1):
                    if below <= known // 2:
                        values[cell, w] = state
                    below += tally[state]
                    tally[state] = 0
                continue
            total = 0
            previous = MISSING
            first = high + 1
            last = low - 1
            for slot in range(low, high + 1):
                if row[slot] >= 0:
                    if previous >= 0:
                        step = row[slot] - previous
                        total += int(step != 0) if measure == CHANGE else max(step if measure == UP else -step, 0)
                    previous = row[slot]
                    first = min(first, slot)
                    last = slot
            values[cell, w] = min(total, 127) if total or first <= centre < last else MISSING
