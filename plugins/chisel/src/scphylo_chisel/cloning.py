"""Clones of cells with nearly the same haplotype-specific states. A distance is the share of bins that differ."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage

from scphylo.plugin import kernel, run_tasks
from scphylo_chisel.options import CloneOptions
from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.runtime.parallel import blocks

# No automatic threshold is below this many times the usual distance to a close neighbour, or below the floor.
_NOISE_FACTOR = 1.6
_FLOOR = 0.015
# Silhouettes favour two vast groups, but cells that differ in more than this share of the bins are no clone.
_CEILING = 2 / 3
# The ratio of each threshold that is tried to the one before.
_THRESHOLD_STEP = 1.2
# At this silhouette, a cell is twice as far from the next clone as from its own.
_WELL_SEPARATED = 0.5
_CELLS_SCORED = 2000
# An automatic reach is at least this many times the lowest threshold, since the cells left over are the noisy ones.
_REACH_FACTOR = 1.5
# Two cells are on one scale if the logs of their ploidies differ by less than this.
_SAME_SCALE = 0.25
# The values that one haplotype can take in a code: missing, and 0 to 126 copies.
_N_VALUES = 128


class Clones(NamedTuple):
    """The clusters of cells, numbered by falling size, of which the first `n_clones` are clones.

    Attributes
    ----------
    cluster
        Each cell's cluster.
    consensus
        The two haplotypes by clusters by bins: the commonest states.
    threshold
        The distance at which the clusters were cut.
    """

    cluster: Ints
    n_clones: int
    consensus: Ints
    threshold: float


class _Codes(NamedTuple):
    """Profiles by bins: a code for each pair of states, and one for its double if that is to count as equal."""

    plain: Ints
    doubled: Ints | None

    def of_rows(self, rows: slice) -> "_Codes":
        """The codes of some profiles."""
        return _Codes(self.plain[rows], None if self.doubled is None else self.doubled[rows])

    def distances_to(self, others: "_Codes") -> Floats:
        """The distance of each profile (rows) to each of `others`: the least with either side doubled, or neither."""
        distances = differences(self.plain, others.plain)
        if self.doubled is not None and others.doubled is not None:
            distances = np.minimum(distances, differences(self.doubled, others.plain))
            distances = np.minimum(distances, differences(self.plain, others.doubled))
        return distances


@dataclass(frozen=True)
class Profiles:
    """States as (haplotype, cell, bin). With `any_scale`, a profile counts as equal to its double."""

    states: Ints
    any_scale: bool

    def __len__(self) -> int:
        return self.states.shape[1]

    def __getitem__(self, cells: Ints | slice) -> "Profiles":
        return Profiles(self.states[:, cells], self.any_scale)

    def codes(self) -> _Codes:
        """The profiles in the form in which they are compared."""
        return _Codes(_encode(self.states, 1), _encode(self.states, 2) if self.any_scale else None)

    def consensus(self, cluster: Ints, n_clusters: int) -> "Profiles":
        """Each cluster's commonest states. Where scales may be mixed, only cells near the median scale vote."""
        codes = _encode(self.states, 1)
        genome_sizes = 1.0 + self.states.clip(0).sum(axis=(0, 2))
        commonest_codes = np.empty(codes.shape[1], np.int16)
        consensus = np.empty((2, n_clusters, codes.shape[1]), np.int16)
        for label in range(n_clusters):
            voters = np.flatnonzero(cluster == label)
            if self.any_scale:
                voters = voters[_is_near_median(genome_sizes[voters])]
            commonest(codes[voters], commonest_codes)
            states = _decode(commonest_codes)
            # Codes cannot hold a high amplification, which gets the cells' median instead.
            is_too_high = (states == _N_VALUES - 2).any(axis=0)
            if is_too_high.any():
                states[:, is_too_high] = np.median(self.states[:, voters][..., is_too_high], axis=1)
            consensus[:, label] = states
        return Profiles(consensus, self.any_scale)


def find_clones(states: Ints, options: CloneOptions, n_jobs: int | None) -> Clones:
    """Cluster cells by their `states` (haplotype, cell, bin). Large clusters are clones, and nearby cells join them.

    Without a given threshold, a doubling alone does not part two cells, as depth and allele shares cannot show it.
    """
    profiles = Profiles(states, any_scale=options.threshold is None)
    n_cells = len(profiles)
    # Even a cell of the smallest clone has a neighbour of this rank within its clone.
    close_rank = min(n_cells - 1, max(1, options.min_cells // 2))
    distances, noise = _all_distances(profiles, close_rank, n_jobs)
    merges = linkage(distances, options.linkage) if n_cells > 1 else None

    threshold = options.threshold
    lowest_threshold = max(_FLOOR, _NOISE_FACTOR * float(np.median(noise)))
    if threshold is None:
        threshold = _choose_threshold(profiles, merges, lowest_threshold, options.min_cells)
    cluster, n_clones = _cut(merges, threshold, options.min_cells)

    reach = np.full(n_clones, threshold if options.reach is None else options.reach, float)
    if options.threshold is None and options.reach is None:
        # A tumour's calls are often noisier than those of the diploid cells beside it.
        clone_noise = np.array([np.median(noise[cluster == clone]) for clone in range(n_clones)])
        noise_limits = np.maximum(lowest_threshold, _NOISE_FACTOR * clone_noise)
        reach = np.maximum(reach, _REACH_FACTOR * noise_limits)
    cluster = _numbered_by_size(_with_nearby_cells(profiles, cluster, n_clones, reach))
    consensus = profiles.consensus(cluster, int(cluster.max()) + 1)
    return Clones(cluster, n_clones, consensus.states, threshold)


def _with_nearby_cells(profiles: Profiles, cluster: Ints, n_clones: int, reach: Floats) -> Ints:
    """Each cell's cluster, after those outside the clones have joined the nearest clone, if within its `reach`."""
    outside = np.flatnonzero(cluster >= n_clones)
    if not n_clones or not len(outside):
        return cluster
    clones = profiles.consensus(cluster, n_clones)
    distances = profiles[outside].codes().distances_to(clones.codes())
    is_near = distances.min(axis=1) <= reach[distances.argmin(axis=1)]
    joined = cluster.copy()
    joined[outside[is_near]] = distances.argmin(axis=1)[is_near]
    return joined


def _all_distances(profiles: Profiles, rank: int, n_jobs: int | None) -> tuple[Floats, Floats]:
    """The distances between all cells in scipy's condensed form, and each cell's to its `rank`-th neighbour."""
    codes = profiles.codes()
    n_cells = len(profiles)
    distances = np.empty(n_cells * (n_cells - 1) // 2)
    to_neighbour = np.zeros(n_cells)

    def n_pairs_before(row: int) -> int:
        return row * (2 * n_cells - row - 1) // 2

    def fill(rows: slice) -> None:
        block = codes.of_rows(rows).distances_to(codes)
        to_neighbour[rows] = np.partition(block, rank, axis=1)[:, rank]
        is_above_diagonal = np.arange(n_cells) > np.arange(rows.start, rows.stop)[:, None]
        distances[n_pairs_before(rows.start) : n_pairs_before(rows.stop)] = block[is_above_diagonal]

    run_tasks(fill, blocks(n_cells, n_cells), n_jobs=n_jobs)
    return distances, to_neighbour


def _choose_threshold(profiles: Profiles, merges: Floats | None, lowest: float, min_cells: int) -> float:
    """The first threshold from `lowest` up that gives well separated clones; else the best separating.

    If one clone forms before any two do, its threshold stands unless a higher one gives well separated clones. That
    finds a noisy tumour among clean diploid cells, which set `lowest`.
    """
    n_cells = len(profiles)
    sample = np.unique(np.linspace(0, n_cells - 1, min(n_cells, _CELLS_SCORED)).astype(int))
    codes = profiles[sample].codes()
    distances = codes.distances_to(codes)

    silhouettes: dict[float, float] = {}
    of_single_clone = None
    threshold = lowest
    while threshold < _CEILING:
        cluster, n_clones = _cut(merges, threshold, min_cells)
        in_clones = np.flatnonzero(cluster[sample] < n_clones)
        labels = cluster[sample[in_clones]]
        if 1 < len(set(labels)) < len(labels):
            silhouettes[threshold] = _mean_silhouette(distances[np.ix_(in_clones, in_clones)], labels)
            if silhouettes[threshold] >= _WELL_SEPARATED:
                return threshold
        elif n_clones == 1 and not silhouettes and of_single_clone is None:
            of_single_clone = threshold
        threshold *= _THRESHOLD_STEP

    if of_single_clone is not None:
        return of_single_clone
    if not silhouettes:
        return min(lowest, 1.0)
    return max(silhouettes, key=lambda tried: silhouettes[tried])


def _mean_silhouette(distances: Floats, labels: Ints) -> float:
    """The mean silhouette width. Each clone counts alike, so that a few large ones cannot excuse many vague ones."""
    from sklearn.metrics import silhouette_samples

    widths = silhouette_samples(distances, labels, metric="precomputed")
    return float(np.average(widths, weights=1 / np.bincount(labels)[labels]))


def _cut(merges: Floats | None, threshold: float, min_cells: int) -> tuple[Ints, int]:
    """Each cell's cluster at `threshold`, and the number of clones among them. A single cell has no `merges`."""
    cluster = np.zeros(1, int) if merges is None else _numbered_by_size(fcluster(merges, threshold, "distance"))
    return cluster, int((np.bincount(cluster) >= min_cells).sum())


def _numbered_by_size(labels: Ints) -> Ints:
    """The labels numbered from 0 by falling size. Of two equal clusters, that with the earlier cell comes first."""
    _, first_cell, codes, sizes = np.unique(labels, return_index=True, return_inverse=True, return_counts=True)
    order = np.lexsort((first_cell, -sizes))
    return np.argsort(order)[codes]


def _encode(states: Ints, factor: int) -> Ints:
    """Profiles by bins: one int16 for each pair of `states`, after multiplying them by `factor`."""
    a, b = (states.astype(np.int16) * factor).clip(-1, _N_VALUES - 2) + 1
    return np.ascontiguousarray(a * _N_VALUES + b)


def _decode(codes: Ints) -> Ints:
    """The states (haplotype, bin) that one profile's `codes` stand for."""
    return (np.array(np.divmod(codes, _N_VALUES)) - 1).astype(np.int16)


def _is_near_median(genome_sizes: Floats) -> Bools:
    """For each genome size, whether it is about the median, rather than a multiple of it."""
    median = np.quantile(genome_sizes, 0.5, method="lower")
    return np.abs(np.log(genome_sizes / median)) < _SAME_SCALE


@kernel
def differences(first: Ints, second: Ints) -> Floats:
    """The share of columns in which each row of `first` differs from each of `second`."""
    shares = np.empty((len(first), len(second)))
    for i in range(len(first)):
        for j in range(len(second)):
            one = first[i]
            other = second[j]
            # Counting in 32 bits lets the loop take more columns at a time.
            count = np.int32(0)
            for column in range(len(one)):
                count = np.int32(count + np.int32(one[column] != other[column]))
            shares[i, j] = count / len(one)
    return shares


@kernel
def commonest(codes: Ints, out: Ints) -> None:
    """Fill `out` with the commonest of the `codes` (cells by bins) in each bin. A tie goes to the lowest code."""
    n_cells, n_bins = codes.shape
    tally = np.zeros(_N_VALUES**2, np.int32)
    for column in range(n_bins):
        best = 0
        for cell in range(n_cells):
            code = codes[cell, column]
            tally[code] += 1
            if tally[code] > tally[best] or (tally[code] == tally[best] and code < best):
                best = code
        out[column] = best
        for cell in range(n_cells):
            tally[codes[cell, column]] = 0
