"""Reading rows of a matrix on disk without unpacking any of its chunks twice."""

import threading
from typing import Any

import numpy as np

from scphylo_core.numerics.arrays import Array, Ints
from scphylo_data.inputs.matrices import read_rows

# A slab has at least this many entries, so that there are few reads from the disk.
_MIN_SLAB_ENTRIES = 8_000_000
# A slab has no more than about this many, however tall the chunks are, so that it fits in memory.
_MAX_SLAB_ENTRIES = 250_000_000


class ChunkedMatrix:
    """An HDF5, zarr or Dask matrix that is read in slabs: runs of rows that consist of whole chunks.

    The last two slabs stay in memory, because threads that work on neighbouring rows may be on either side of a border.
    """

    def __init__(self, matrix: Any) -> None:
        chunk_shape = getattr(matrix, "chunksize", None) or getattr(matrix, "chunks", None)
        n_columns = matrix.shape[1]
        chunk_height = chunk_shape[0] if chunk_shape else 1
        chunk_height = min(chunk_height, 1 + _MAX_SLAB_ENTRIES // n_columns)
        chunks_per_slab = 1 + _MIN_SLAB_ENTRIES // (chunk_height * n_columns)

        self._matrix = matrix
        self._is_chunked = bool(chunk_shape)
        self._slab_height = chunk_height * chunks_per_slab
        self._cached_slabs: dict[int, Array] = {}
        self._lock = threading.Lock()

    def __getitem__(self, rows: slice | Ints) -> Any:
        """The entries of some rows, given as a slice or as rising positions, in memory."""
        positions = np.arange(*rows.indices(self._matrix.shape[0])) if isinstance(rows, slice) else rows
        with self._lock:
            if not self._is_chunked or not len(positions):
                return read_rows(self._matrix, rows)

            slab_starts = np.flatnonzero(np.diff(positions // self._slab_height)) + 1
            runs = np.split(positions, slab_starts)
            return np.concatenate([self._rows_of_one_slab(run) for run in runs])

    def _rows_of_one_slab(self, positions: Ints) -> Array:
        """The entries of rows that all lie in the same slab, which is read unless it is in memory."""
        number = int(positions[0]) // self._slab_height
        if number not in self._cached_slabs:
            # Dictionaries keep their order of insertion, so this keeps only the slab that was read last.
            self._cached_slabs = dict(list(self._cached_slabs.items())[-1:])
            self._cached_slabs[number] = self._read_slab(number)
        return self._cached_slabs[number][positions % self._slab_height]

    def _read_slab(self, number: int) -> Array:
        """One slab as a dense array, with NaN for masked entries."""
        first_row = number * self._slab_height
        slab = read_rows(self._matrix, slice(first_row, first_row + self._slab_height))
        if hasattr(slab, "toarray"):
            slab = slab.toarray()
        if np.ma.isMaskedArray(slab):
            slab = np.where(slab.mask, np.nan, slab)
        return slab
