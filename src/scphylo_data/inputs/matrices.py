"""Bringing the kinds of matrix that an AnnData may hold into memory."""

import zlib
from typing import Any

import numpy as np
from scipy import sparse

from scphylo_core.numerics.arrays import Array, Ints
from scphylo_core.runtime.errors import InputError

# What kind of values a matrix holds is judged from this many of its cells.
INSPECTED_CELLS = 200
# What HDF5, zarr and their codecs raise for a damaged chunk.
DECODING_ERRORS = (OSError, RuntimeError, ValueError, EOFError, zlib.error)


def dense(matrix: Any) -> Array:
    """Any matrix as a numpy array."""
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix)


def read_rows(matrix: Any, rows: slice | Ints) -> Any:
    """Some rows of a matrix, in memory even if it is a Dask array. They are sparse if the matrix is."""
    try:
        block = matrix[rows]
        return block.compute() if hasattr(block, "compute") else block
    except DECODING_ERRORS as error:
        if isinstance(matrix, np.ndarray) or sparse.issparse(matrix):
            raise
        raise InputError(
            f"A matrix on disk cannot be read ({error}). Its file is damaged, truncated or closed. Copy it again, and "
            "open it anew."
        ) from error


def first_rows(matrix: Any) -> Array:
    """The first rows of any matrix, from which its kind is judged, as a numpy array."""
    return dense(read_rows(matrix, slice(0, min(INSPECTED_CELLS, matrix.shape[0]))))
