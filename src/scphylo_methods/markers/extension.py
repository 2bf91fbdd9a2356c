"""Markers that were chosen on a part of the cells, for all of them."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.runtime.parallel import ExecutorLike, blocks, stream_tasks
from scphylo_data.inputs.states import States, narrowed
from scphylo_methods.copy_number.ploidy import Scales, cell_ploidy
from scphylo_methods.markers.track import measure_windows, on_slots


class Tests(NamedTuple):
    """Each marker asks whether the window `column` reaches `threshold`, or for a loss is at most that."""

    column: Ints
    threshold: Ints
    is_loss: Bools

    def of(self, markers: Ints) -> "Tests":
        """Those of some markers."""
        return Tests(self.column[markers], self.threshold[markers], self.is_loss[markers])

    def apply(self, values: Ints) -> Ints:
        """Cells by markers, from cells by windows."""
        seen = values.take(self.column, axis=1)
        shown = ((seen >= (self.threshold + self.is_loss).astype(np.int8)) ^ self.is_loss).view(np.int8)
        return shown | (seen >> 7)


class Design(NamedTuple):
    """All that it takes to read the markers of one track off a cell."""

    reference: Ints
    slots: Ints
    baseline: int
    windows: Ints
    tests: Tests


def extend(
    sources: Sequence[States],
    designs: Sequence[Design],
    ploidies: Floats,
    scales: Scales,
    n_jobs: int | None,
    executor: ExecutorLike | None,
) -> tuple[Ints, Floats]:
    """Every cell's markers, and the factor by which it was miscalled, in one pass over the tracks' `sources`.

    `ploidies` and `scales` are those of the part. A cell takes the scale of the nearest in ploidy.
    """
    order = np.argsort(ploidies)[: np.count_nonzero(~np.isnan(ploidies))]
    task = partial(_read_block, designs, (ploidies[order][1:] + ploidies[order][:-1]) / 2, scales.of(order))
    n_cells = sources[0].n_cells
    matrix = np.empty((n_cells, sum(len(design.tests.column) for design in designs)), np.int8)
    miscalled = np.empty(n_cells)
    parts = blocks(n_cells, len(sources[0].bins), 4_000_000)
    for rows, found in stream_tasks(
        task,
        lambda rows: [narrowed(source.rows(rows)) for source in sources],
        parts,
        "markers",
        n_jobs=n_jobs,
        executor=executor,
    ):
        matrix[rows], miscalled[rows] = found
    return matrix, miscalled


def _read_block(
    designs: Sequence[Design], edges: Floats, scales: Scales, states: Sequence[Ints]
) -> tuple[Ints, Floats]:
    ploidy = cell_ploidy(states[0], designs[0].reference)
    parts = []
    scales = scales.of(np.searchsorted(edges, ploidy)).with_subgroups(states[0], ploidy)
    scales.factor[~(ploidy > 0)] = 1
    for design, own in zip(designs, states, strict=True):
        values = np.empty((len(own), len(design.windows)), np.int8)
        measure_windows(
            on_slots(own.astype(np.int16), scales, design.reference, design.slots, design.baseline),
            design.windows,
            values,
        )
        parts.append(design.tests.apply(values))
    return np.hstack(parts), scales.miscalled
