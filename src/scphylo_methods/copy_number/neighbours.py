"""Comparing cells by their change points, which a wrong ploidy leaves in place."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.runtime.parallel import blocks
from scphylo_data.genome import Bins

# Every cell is compared with at most this many others.
N_LANDMARKS = 1000


def change_points(states: Ints, bins: Bins) -> sparse.csr_array:
    """The change points of `states` (cells by n bins), as a sparse matrix of cells by 2n.

    It has a 1 in column i where the state rises into bin i, and in column n + i where it falls. The first bin of a
    chromosome, and a bin next to a missing one, has no change point.
    """
    n_bins = len(bins)
    is_comparable = (states[:, 1:] >= 0) & (states[:, :-1] >= 0) & ~bins.opens_chromosome[1:]
    steps = np.zeros(states.shape, states.dtype)
    np.subtract(states[:, 1:], states[:, :-1], out=steps[:, 1:], where=is_comparable)

    cell, step_bin = np.divmod(np.flatnonzero(steps != 0), n_bins)
    column = np.where(steps[cell, step_bin] < 0, n_bins + step_bin, step_bin)
    ones = np.ones(len(cell), np.float32)
    return sparse.csr_array((ones, (cell, column)), shape=(len(states), 2 * n_bins))


def landmarks(n_cells: int) -> Ints:
    """The positions of the evenly spaced cells with which every cell is compared."""
    return np.unique(np.linspace(0, n_cells - 1, min(n_cells, N_LANDMARKS)).astype(int))


def shared_with_landmarks(points: sparse.csr_array, landmark_rows: Ints) -> Iterator[tuple[slice, Floats]]:
    """Yield the rows of each block of cells, and how many change points they share with the landmarks.

    `points` comes from :func:`change_points`. The counts are cells by landmarks, and change points one bin apart count
    as shared. A landmark has -1 for itself, so that it is not its own neighbour.
    """
    n_cells, n_columns = points.shape
    landmark, column = points[landmark_rows].nonzero()
    has_point_nearby = np.zeros((n_columns, len(landmark_rows)), np.float32)
    for offset in (-1, 0, 1):
        has_point_nearby[(column + offset) % n_columns, landmark] = 1

    for rows in blocks(n_cells, len(landmark_rows)):
        n_shared = points[rows] @ has_point_nearby
        is_itself = np.arange(rows.start, rows.stop)[:, None] == landmark_rows
        n_shared[is_itself] = -1
        yield rows, n_shared


def private_change_points(points: sparse.csr_array, landmark_rows: Ints) -> Floats:
    """For each cell, the number of its change points that even the most similar landmark lacks."""
    n_points = np.diff(points.indptr)
    by_block = shared_with_landmarks(points, landmark_rows)
    most_shared = np.concatenate([n_shared.max(axis=1) for _, n_shared in by_block])
    return n_points - most_shared.clip(0)
