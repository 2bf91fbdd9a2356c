"""One matrix of states as markers see it: rescaled, without unusable bins, and with padded chromosomes.

The columns of a track are called slots. Each chromosome takes one slot for each of its bins, and one more at either
end, its pad. Step i is the change of state from slot i to slot i + 1.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from scphylo_core.numerics.arrays import Bools, Ints
from scphylo_core.numerics.jit import kernel
from scphylo_core.runtime.errors import InputError
from scphylo_data.inputs.root import root_copy_number
from scphylo_data.inputs.states import States
from scphylo_methods.copy_number.ploidy import Scales, rescale

# The slot before and after each chromosome, which holds no bin.
PAD = -1
# Whether a bin is usable is judged on this many evenly spaced cells.
_CELLS_CHECKED = 1000
# A bin is a gap if the best covered bin is known in over this many times as many cells.
_GAP_RATIO = 10


@dataclass(frozen=True)
class Track:
    """The total states, or those of one haplotype, on a line of slots.

    Attributes
    ----------
    allele
        "A" or "B" for a haplotype, and "" for the total.
    usable_bins
        The bins in use. The rest are gaps, which change points span.
    reference
        The typical state of every bin.
    baseline
        The commonest state of the genome. The pads have it, so an event that reaches a chromosome's end makes a step.
    scales
        The factor by which each cell's states are divided. Otherwise a doubling would turn on hundreds of markers.
    """

    states: States
    allele: str
    usable_bins: Ints
    reference: Ints
    baseline: int
    scales: Scales

    @property
    def normal_state(self) -> int:
        """The copy number of an autosome in a normal cell."""
        return root_copy_number(self.states.adata, self.allele)

    @cached_property
    def slots(self) -> Ints:
        """The bin in each slot, or PAD."""
        chromosome = np.cumsum(self.states.bins.opens_chromosome)[self.usable_bins]
        later_starts = np.flatnonzero(np.diff(chromosome)) + 1
        chromosomes = np.split(self.usable_bins, later_starts)
        return np.concatenate([[PAD, *bins, PAD] for bins in chromosomes]).astype(np.int64)

    @property
    def is_bin(self) -> Bools:
        """Whether each slot holds a bin."""
        return self.slots != PAD

    def with_scales(self, scales: Scales) -> "Track":
        """The track with each cell's states divided by its factor in `scales`."""
        return replace(self, scales=scales)

    def padded(self, rows: slice | Ints, states: Ints) -> Ints:
        """The states of the cells at `rows` on the slots (cells by slots), from their raw `states` (cells by bins)."""
        return on_slots(states, self.scales.of(rows), self.reference, self.slots, self.baseline)

    def count_steps(self, n_jobs: int | None) -> Ints:
        """The number of cells that step up, and that step down, after each slot: two directions by steps."""
        counts_by_block = self.states.map(lambda rows, block: count_steps(self.padded(rows, block)), n_jobs)
        return np.sum(counts_by_block, axis=0)


def make_tracks(states_by_allele: dict[str, States]) -> list[Track]:
    """An unscaled track for the total states, and one for each haplotype that has any known state."""
    tracks = []
    for allele, states in states_by_allele.items():
        n_known = np.count_nonzero(states.sample(_CELLS_CHECKED) >= 0, axis=0)
        if not n_known.any():
            if allele:
                continue
            raise InputError(f"The states in {states.label} are all missing. Check the layer and the filters.")

        usable_bins = np.flatnonzero(n_known >= n_known.max() / _GAP_RATIO)
        bases_by_state = np.bincount(states.reference[usable_bins], weights=states.bins.widths[usable_bins])
        baseline = int(bases_by_state.argmax())
        tracks.append(Track(states, allele, usable_bins, states.reference, baseline, Scales.ones(states.n_cells)))
    return tracks


def on_slots(states: Ints, scales: Scales, reference: Ints, slots: Ints, baseline: int) -> Ints:
    """The rescaled states as cells by slots. `states` is cells by bins, and is itself rescaled in place."""
    rescale(states, scales.factor, reference, scales.is_real)

    # Copying runs of consecutive bins is several times quicker than taking each bin.
    ends_run = (np.diff(slots) != 1) | (slots[:-1] == PAD)
    run_edges = np.flatnonzero(np.concatenate([[True], ends_run, [True]]))
    padded = np.empty((len(states), len(slots)), states.dtype)
    for start, stop in pairwise(run_edges.tolist()):
        if slots[start] == PAD:
            padded[:, start:stop] = baseline
        else:
            padded[:, start:stop] = states[:, slots[start] : slots[stop - 1] + 1]
    return padded


@kernel
def count_steps(states: Ints) -> Ints:
    """The number of cells (rows) whose state rises, and falls, from each column to the next: two directions by steps.

    A step to or from a missing state does not count.
    """
    counts = np.zeros((2, states.shape[1] - 1), np.int32)
    n_up = counts[0]
    n_down = counts[1]
    for cell in range(len(states)):
        before = states[cell, :-1]
        after = states[cell, 1:]
        for step in range(len(before)):
            n_up[step] += (before[step] >= 0) & (after[step] > before[step])
            n_down[step] += (after[step] >= 0) & (after[step] < before[step])
    return counts
