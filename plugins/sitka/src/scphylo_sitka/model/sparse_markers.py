"""The observed markers, in the sparse form that the moves read."""

from typing import NamedTuple

import numpy as np

from scphylo.plugin import kernel
from scphylo_core.numerics.arrays import Bools, Floats, Ints


class Evidence(NamedTuple):
    """For each marker, the cells in which it is not plainly absent.

    Marker l was seen in `cells[start[l]:split[l]]`, and is missing in `cells[split[l]:start[l + 1]]`.
    The same for cell c is `entries[cell_start[c]:cell_start[c + 1]]`: twice the marker, plus 1 if it is missing.
    """

    start: Ints
    split: Ints
    cells: Ints
    cell_start: Ints
    entries: Ints
    weights: Floats


def build_evidence(observed: Ints, weights: Floats, flipped: Bools | None = None) -> Evidence:
    """Index `observed` (cells by markers: 1, 0, or -1 for missing), swapping 0 and 1 where `flipped`."""
    n_cells, n_markers = observed.shape
    observed = np.ascontiguousarray(observed, np.int8)
    seen_as = np.ones(n_markers, np.int8) if flipped is None else (~flipped).astype(np.int8)
    counts = np.zeros(2 * n_markers, np.int64)
    per_cell = np.zeros(n_cells + 1, np.int64)
    _count(observed, seen_as, counts, per_cell[1:])
    bounds = np.append(0, np.cumsum(counts))
    cells, entries = np.empty((2, bounds[-1]), np.int32)
    _fill(observed, seen_as, bounds.copy(), cells, entries)
    start = bounds[::2].copy()
    split = bounds[1::2].copy()
    return Evidence(start, split, cells, np.cumsum(per_cell), entries, np.array(weights, float))


@kernel
def _count(observed: Ints, seen_as: Ints, counts: Ints, per_cell: Ints) -> None:
    for cell in range(observed.shape[0]):
        for marker in range(observed.shape[1]):
            if observed[cell, marker] != 1 - seen_as[marker]:
                counts[2 * marker + (observed[cell, marker] < 0)] += 1
                per_cell[cell] += 1


@kernel
def _fill(observed: Ints, seen_as: Ints, cursor: Ints, cells: Ints, entries: Ints) -> None:
    n_filled = 0
    for cell in range(observed.shape[0]):
        for marker in range(observed.shape[1]):
            if observed[cell, marker] != 1 - seen_as[marker]:
                run = 2 * marker + (observed[cell, marker] < 0)
                cells[cursor[run]] = cell
                entries[n_filled] = run
                n_filled = n_filled + 1
                cursor[run] += 1
