"""Comparing cells by their change points, which a wrong ploidy leaves in place."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.runtime.parallel import blocks
from scphylo_data.genome import Bins

# Every cell is compared with at most this many others.
_LANDMARKS = 1000


def change_points(states: Ints, bins: Bins) -> sparse.csr_array:
    """Cells by twice the bins: 1 in column i, or in n + i, where the state rises, or falls, into bin i."""
    steps = np.zeros(states.shape, states.dtype)
    known = (states[:, 1:] >= 0) & (states[:, :-1] >= 0) & ~bins.opens_chromosome[1:]
    np.subtract(states[:, 1:], states[:, :-1], out=steps[:, 1:], where=known)
    cell, column = np.divmod(np.flatnonzero(steps != 0), len(bins))
    column = column + len(bins) * (steps[cell, column] < 0)
    return sparse.csr_array((np.ones(len(cell), np.float32), (cell, column)), (len(states), 2 * len(bins)))


def landmarks(n_cells: int) -> Ints:
    """Evenly spaced cells."""
    return np.unique(np.linspace(0, n_cells - 1, min(n_cells, _LANDMARKS)).astype(int))


def shared_with_landmarks(points: sparse.csr_array) -> Iterator[tuple[slice, Floats]]:
    """For each block of cells, how many of their change points each landmark has within one bin; -1 for itself."""
    chosen = landmarks(points.shape[0])
    landmark, column = points[chosen].nonzero()
    near = np.zeros((points.shape[1], len(chosen)), np.float32)
    near[(column + np.array([[-1], [0], [1]])) % len(near), landmark] = 1
    for rows in blocks(points.shape[0], len(chosen)):
        shared = points[rows] @ near
        shared[np.arange(rows.start, rows.stop)[:, None] == chosen] = -1
        yield rows, shared


def private_change_points(points: sparse.csr_array) -> Floats:
    """For each cell, how many of its change points even the most similar cell lacks."""
    best = np.concatenate([shared.max(axis=1) for _, shared in shared_with_landmarks(points)])
    return np.diff(points.indptr) - best.clip(0)
