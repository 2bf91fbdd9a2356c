"""The observed markers, in the sparse form that the moves read."""

from typing import NamedTuple

import numpy as np

from scphylo.plugin import kernel
from scphylo_core.numerics.arrays import Bools, Floats, Ints

# A cell's call of a marker. ZERO and ONE are also the rows of the tables that have a value for each call.
ZERO = 0
ONE = 1
MISSING = 2


class SparseMarkers(NamedTuple):
    """The calls that are not 0, listed once by marker and once by cell.

    Attributes
    ----------
    marker_start, missing_start, cells
        Marker l is called 1 in `cells[marker_start[l] : missing_start[l]]`, and is missing in
        `cells[missing_start[l] : marker_start[l + 1]]`.
    cell_start, entries
        The calls of cell c are `entries[cell_start[c] : cell_start[c + 1]]`. An entry is 2 l if marker l is called 1,
        and 2 l + 1 if it is missing.
    weights
        The power to which each marker's likelihood is raised.
    """

    marker_start: Ints
    missing_start: Ints
    cells: Ints
    cell_start: Ints
    entries: Ints
    weights: Floats

    @property
    def n_cells(self) -> int:
        """The number of cells."""
        return len(self.cell_start) - 1

    @property
    def n_markers(self) -> int:
        """The number of markers."""
        return len(self.weights)


def index_markers(matrix: Ints, weights: Floats, is_flipped: Bools | None = None) -> SparseMarkers:
    """The sparse form of `matrix` (cells by markers: 1, 0, or -1 for missing), with 0 and 1 swapped where flipped."""
    n_cells, n_markers = matrix.shape
    matrix = np.ascontiguousarray(matrix, np.int8)
    unlisted_value = np.zeros(n_markers, np.int8) if is_flipped is None else is_flipped.astype(np.int8)

    n_by_entry = np.zeros(2 * n_markers, np.int64)
    n_by_cell = np.zeros(n_cells, np.int64)
    _count_entries(matrix, unlisted_value, n_by_entry, n_by_cell)
    entry_start = np.append(0, np.cumsum(n_by_entry))
    n_listed = entry_start[-1]

    cells = np.empty(n_listed, np.int32)
    entries = np.empty(n_listed, np.int32)
    _list_entries(matrix, unlisted_value, entry_start.copy(), cells, entries)
    return SparseMarkers(
        marker_start=entry_start[::2].copy(),
        missing_start=entry_start[1::2].copy(),
        cells=cells,
        cell_start=np.append(0, np.cumsum(n_by_cell)),
        entries=entries,
        weights=np.array(weights, float),
    )


@kernel
def _count_entries(matrix: Ints, unlisted_value: Ints, n_by_entry: Ints, n_by_cell: Ints) -> None:
    """Count the cells that have each entry, and the entries that each cell has."""
    for cell in range(matrix.shape[0]):
        for marker in range(matrix.shape[1]):
            if matrix[cell, marker] != unlisted_value[marker]:
                is_missing = matrix[cell, marker] < 0
                entry = 2 * marker + int(is_missing)
                n_by_entry[entry] += 1
                n_by_cell[cell] += 1


@kernel
def _list_entries(matrix: Ints, unlisted_value: Ints, next_free: Ints, cells: Ints, entries: Ints) -> None:
    """Fill in `cells` and `entries`. `next_free` has, for each entry, the place in `cells` of its next cell."""
    n_listed = 0
    for cell in range(matrix.shape[0]):
        for marker in range(matrix.shape[1]):
            if matrix[cell, marker] != unlisted_value[marker]:
                is_missing = matrix[cell, marker] < 0
                entry = 2 * marker + int(is_missing)
                cells[next_free[entry]] = cell
                next_free[entry] += 1
                entries[n_listed] = entry
                n_listed += 1
