"""Windows of one physical length, in which a measure does not depend on the size of the bins."""

import numpy as np

from scphylo_core.depth.genome import Genome
from scphylo_core.numerics.arrays import Floats, Ints


def window_starts(genome: Genome, length: float, fewest: int = 1) -> Ints:
    """Return the first bin of each window of about `length` bases, shape (n_windows,).

    A window is a run of bins on one chromosome. A bin that is longer than `length` is a window by itself. In a
    genome too small for the `fewest` windows, they are shorter.
    """
    length = min(length, float(genome.widths.sum()) / fewest)
    bins_per_window = max(1, round(length / np.median(genome.widths)))
    rank_on_chromosome = np.arange(len(genome)) - np.searchsorted(genome.chromosome, genome.chromosome)
    return np.flatnonzero(rank_on_chromosome % bins_per_window == 0)


def window_means(values: Floats, weights: Floats, starts: Ints) -> Floats:
    """Return the weighted mean of `values`, shape (n_cells, n_bins), in each window, shape (n_cells, n_windows).

    `weights` has the shape (n_bins,), and `starts` is from :func:`window_starts`.
    """
    if len(starts) == len(weights):
        return values
    return np.add.reduceat(values * weights, starts, axis=1) / np.add.reduceat(weights, starts)
