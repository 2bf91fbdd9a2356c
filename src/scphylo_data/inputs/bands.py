"""Reading rows of a matrix on disk without unpacking any of its chunks twice."""

import threading
from typing import Any

import numpy as np

from scphylo_core.numerics.arrays import Array, Ints

# The entries of a band: at least the first, so that reads are few, and at most the second, whatever the chunks.
_FEWEST = 8_000_000
_MOST = 250_000_000


class Bands:
    """An HDF5, zarr or Dask matrix that is read in bands of whole chunks. The last two bands are kept."""

    def __init__(self, matrix: Any) -> None:
        chunks = getattr(matrix, "chunksize", None) or getattr(matrix, "chunks", None)
        width = matrix.shape[1]
        tall = min(chunks[0] if chunks else 1, 1 + _MOST // width)
        self._matrix = matrix
        self._height = tall * (1 + _FEWEST // (tall * width))
        self._is_chunked = bool(chunks)
        self._kept: dict[int, Array] = {}
        self._reading = threading.Lock()

    def __getitem__(self, rows: slice | Ints) -> Any:
        positions = np.arange(*rows.indices(self._matrix.shape[0])) if isinstance(rows, slice) else rows
        with self._reading:
            if not self._is_chunked or not len(positions):
                return self._read(rows)
            runs = np.split(positions, np.flatnonzero(np.diff(positions // self._height)) + 1)
            return np.concatenate([self._band(int(run[0]) // self._height)[run % self._height] for run in runs])

    def _band(self, number: int) -> Array:
        if number not in self._kept:
            self._kept = dict(list(self._kept.items())[-1:])
            band = self._read(slice(number * self._height, (number + 1) * self._height))
            band = band.toarray() if hasattr(band, "toarray") else band
            self._kept[number] = np.where(band.mask, np.nan, band) if np.ma.isMaskedArray(band) else band
        return self._kept[number]

    def _read(self, rows: slice | Ints) -> Any:
        block = self._matrix[rows]
        return block.compute() if hasattr(block, "compute") else block
