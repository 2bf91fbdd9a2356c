"""Reading the markers that were chosen on a part of a large sample off all of its cells."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.runtime.parallel import ExecutorLike, blocks, stream_tasks
from scphylo_data.inputs.states import States, narrowed
from scphylo_methods.copy_number.ploidy import Scales, cell_ploidy
from scphylo_methods.markers.choosing import Selection
from scphylo_methods.markers.measuring import Windows, measure_windows
from scphylo_methods.markers.thresholds import Thresholds
from scphylo_methods.markers.track import Track, on_slots

# The number of states that one task reads.
_STATES_PER_BLOCK = 4_000_000


class TrackReader(NamedTuple):
    """All that it takes to read the markers of one track off any cell.

    It has the layout of a :class:`Track` but none of its states, so it is cheap to send to another process.
    """

    reference: Ints
    slots: Ints
    baseline: int
    windows: Windows
    thresholds: Thresholds

    @classmethod
    def of(cls, track: Track, selection: Selection) -> "TrackReader":
        """A reader for the selected markers, which measures only the windows that they use."""
        used, renumbered = np.unique(selection.thresholds.window, return_inverse=True)
        thresholds = selection.thresholds._replace(window=renumbered)
        return cls(track.reference, track.slots, track.baseline, selection.windows[used], thresholds)

    def read(self, states: Ints, scales: Scales) -> Ints:
        """The markers (cells by markers, int8) of cells with these `states` (cells by bins) and `scales`."""
        padded = on_slots(states.astype(np.int16), scales, self.reference, self.slots, self.baseline)
        values = np.empty((len(states), len(self.windows)), np.int8)
        measure_windows(padded, self.windows, values)
        return self.thresholds.apply(values)


class ScaleLookup(NamedTuple):
    """Gives any cell the scale of the cell of the part that is nearest to it in ploidy.

    Attributes
    ----------
    scales
        The scales of the part's cells, by rising ploidy.
    midpoints
        The ploidy halfway between each of those cells and the next.
    """

    scales: Scales
    midpoints: Floats

    @classmethod
    def of(cls, ploidies: Floats, scales: Scales) -> "ScaleLookup":
        """The lookup for a part whose cells have these `ploidies` and `scales`. Cells without states are left out."""
        n_known = np.count_nonzero(~np.isnan(ploidies))
        # NaN sorts last.
        order = np.argsort(ploidies)[:n_known]
        rising = ploidies[order]
        return cls(scales.of(order), (rising[1:] + rising[:-1]) / 2)

    def scales_of(self, states: Ints, reference: Ints) -> Scales:
        """The scales of cells with these total `states` (cells by bins). A cell without any copy is not scaled."""
        ploidy = cell_ploidy(states, reference)
        nearest = np.searchsorted(self.midpoints, ploidy)
        scales = self.scales.of(nearest).with_subgroups(states, ploidy)
        has_copies = ploidy > 0
        scales.factor[~has_copies] = 1
        return scales


def read_all_cells(
    track_states: Sequence[States],
    readers: Sequence[TrackReader],
    lookup: ScaleLookup,
    n_jobs: int | None,
    executor: ExecutorLike | None,
) -> tuple[Ints, Floats]:
    """The markers of every cell (cells by markers, int8), and the factor by which each cell was miscalled.

    `track_states` and `readers` have one entry for each track, the total first. The states are read only once.
    """
    total = track_states[0]
    n_markers = sum(len(reader.thresholds.window) for reader in readers)
    matrix = np.empty((total.n_cells, n_markers), np.int8)
    miscalled = np.empty(total.n_cells)

    def load_block(rows: slice) -> list[Ints]:
        return [narrowed(states.rows(rows)) for states in track_states]

    read_block = partial(_read_block, readers, lookup)
    parts = blocks(total.n_cells, len(total.bins), _STATES_PER_BLOCK)
    results = stream_tasks(read_block, load_block, parts, "markers", n_jobs=n_jobs, executor=executor)
    for rows, (block_markers, block_miscalled) in results:
        matrix[rows] = block_markers
        miscalled[rows] = block_miscalled
    return matrix, miscalled


def _read_block(readers: Sequence[TrackReader], lookup: ScaleLookup, block: Sequence[Ints]) -> tuple[Ints, Floats]:
    """What :func:`read_all_cells` returns, for one `block` of cells: their states (cells by bins) in each track."""
    # The total states decide the scale of the haplotypes too.
    scales = lookup.scales_of(block[0], readers[0].reference)
    matrices = [reader.read(states, scales) for reader, states in zip(readers, block, strict=True)]
    return np.hstack(matrices), scales.miscalled
