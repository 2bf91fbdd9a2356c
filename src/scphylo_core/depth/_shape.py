"""The shape of a cell's depth along the genome, whatever its scale: how rough it is, and whether it is flat."""

import numpy as np
from scipy import sparse

from scphylo_core.depth._windows import window_means, window_starts
from scphylo_core.depth.genome import Genome
from scphylo_core.numerics.arrays import Bools, Floats, Ints

# Roughness is measured in windows of the first length, against their running median over the second. The domains of
# replication are about as long as the first, and most gains and losses are longer than half of the second.
_ROUGHNESS_WINDOW = 2_500_000
_RUNNING_MEDIAN = 30_000_000
# It is read off at this quantile of the chromosomes, by length.
_QUIET_SHARE = 0.25
# A cell's weights on others are divided by at least this, since it may have none.
_LEAST_WEIGHT = 1e-12

# Flatness is judged in windows of this length, or in this many if the genome is small.
_FLATNESS_WINDOW = 25_000_000
_FEWEST_FLATNESS_WINDOWS = 100
# A window is changed if its depth is further than this share from the median, as one copy in six is.
_LEAST_CHANGE = 0.15
# A flat cell has less than the first share of its length changed, or less than the second if similar cells are flat.
_MOST_CHANGED = 0.02
_MOST_CHANGED_ALONE = 0.25


def roughness(depth: Floats, genome: Genome, neighbours: sparse.csr_array, reads: Floats) -> Floats:
    """Return the variation of each cell's depth over a few megabases, beyond that of counting, shape (n_cells,).

    It is a coefficient of variation, taken on the cell's quieter chromosomes. Replication and uneven amplification
    make all chromosomes rough, whereas the short events of a tumour gather on some of them.

    Variance that similar cells share counts half. It is often real, or a bias, but replicating cells are alike too.

    Parameters
    ----------
    depth
        Corrected depth with a mean of 1 in each cell, shape (n_cells, n_bins).
    genome
        The bins.
    neighbours
        Each cell's weights on itself and on similar cells, shape (n_cells, n_cells).
    reads
        Each cell's mean reads in a bin, shape (n_cells,). Where it is infinite, no noise is put down to counting.
    """
    starts = window_starts(genome, _ROUGHNESS_WINDOW)
    widths = np.add.reduceat(genome.widths, starts)
    exposure = np.add.reduceat(genome.exposure, starts) / genome.exposure.mean()
    chromosome_starts = np.flatnonzero(genome.opens_chromosome[starts])
    chromosome_lengths = np.add.reduceat(widths, chromosome_starts)

    def quiet_variance(deviations: Floats, cell_reads: Floats) -> Floats:
        excess = deviations**2 - 1 / (cell_reads[:, None] * exposure)
        of_chromosomes = window_means(excess, widths, chromosome_starts)
        return _weighted_quantile(of_chromosomes, chromosome_lengths, _QUIET_SHARE).clip(0)

    parts = genome.parts(len(depth))
    deviations = np.vstack([_deviations_from_trend(depth[rows], genome, starts) for rows in parts])
    others = _without_own_weight(neighbours)
    variances = np.empty(len(depth))
    for rows in parts:
        whole = quiet_variance(deviations[rows], reads[rows])
        unshared = quiet_variance(deviations[rows] - others[rows] @ deviations, reads[rows])
        shared = (whole - unshared).clip(0)
        variances[rows] = whole - shared / 2
    return np.sqrt(variances)


def _deviations_from_trend(depth: Floats, genome: Genome, starts: Ints) -> Floats:
    """Return the depth of the windows that begin at `starts` less its running median, shape (n_cells, n_windows)."""
    from scipy.ndimage import median_filter

    # At the mean depth, a difference of twice the roots is a relative difference, and Poisson noise is one over reads.
    roots = 2 * np.sqrt(window_means(depth, genome.exposure, starts))
    window_length = np.median(np.add.reduceat(genome.widths, starts))
    n_windows = 2 * round(_RUNNING_MEDIAN / 2 / window_length) + 1
    borders = np.flatnonzero(genome.opens_chromosome[starts])[1:]
    chromosomes = np.split(roots, borders, axis=1)
    return roots - np.hstack([median_filter(chromosome, (1, n_windows), mode="reflect") for chromosome in chromosomes])


def _without_own_weight(neighbours: sparse.csr_array) -> sparse.csr_array:
    """Return each cell's weights on the other cells, as float32. A row sums to 1, or to 0 if the cell has no like."""
    others = neighbours - sparse.diags_array(neighbours.diagonal())
    totals = others.sum(axis=1).clip(_LEAST_WEIGHT)
    return sparse.csr_array(sparse.diags_array(1 / totals) @ others).astype(np.float32)


def flat_but_for_own_changes(depth: Floats, genome: Genome, neighbours: sparse.csr_array, is_judged: Bools) -> Bools:
    """Return whether each cell has no gains or losses, or only a few that similar cells lack, shape (n_cells,).

    This is the lenient test, for choosing a ploidy: a noisy normal cell passes it if its neighbours are flat.

    Parameters
    ----------
    depth
        Corrected depth with a mean of 1 in each cell, shape (n_cells, n_bins).
    genome
        The bins.
    neighbours
        Each cell's weights on itself and on similar cells, which sum to 1 in a row, shape (n_cells, n_cells).
    is_judged
        Whether each bin counts, shape (n_bins,). If none does, no cell is flat.
    """
    starts = window_starts(genome, _FLATNESS_WINDOW, _FEWEST_FLATNESS_WINDOWS)
    lengths = np.add.reduceat(genome.widths * is_judged, starts)
    own = np.vstack([window_means(depth[rows], genome.exposure, starts) for rows in genome.parts(len(depth))])

    def changed_length(profiles: Floats) -> Floats:
        median = _weighted_quantile(profiles, lengths, 0.5)[:, None]
        is_changed = np.abs(profiles - median) > _LEAST_CHANGE * median
        return np.asarray((is_changed * lengths).sum(axis=1), float)

    own_changes = changed_length(own)
    shared_changes = np.minimum(own_changes, changed_length(neighbours @ own))
    return (shared_changes < _MOST_CHANGED * lengths.sum()) & (own_changes < _MOST_CHANGED_ALONE * lengths.sum())


def _weighted_quantile(values: Floats, weights: Floats, share: float) -> Floats:
    """Return each row's least value at or below which lies `share` of the columns' weights, shape (n_rows,)."""
    order = np.argsort(values, axis=1)
    is_reached = np.cumsum(weights[order], axis=1) >= share * weights.sum()
    rows = np.arange(len(values))
    return values[rows, order[rows, is_reached.argmax(axis=1)]]
