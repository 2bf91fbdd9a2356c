"""Bringing the kinds of matrix that an AnnData may hold into memory."""

from typing import Any

import numpy as np
from scipy import sparse

from scphylo_core.numerics.arrays import Array, Ints

# What kind of values a matrix holds is judged from this many of its cells.
INSPECTED_CELLS = 200


def dense(matrix: Any) -> Array:
    """Any matrix as a numpy array."""
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix)


def read_rows(matrix: Any, rows: slice | Ints) -> Any:
    """Some rows of a matrix, in memory even if it is a Dask array. They are sparse if the matrix is."""
    block = matrix[rows]
    return block.compute() if hasattr(block, "compute") else block
