"""Clones of cells with nearly the same haplotype-specific states."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage

from scphylo.plugin import kernel, run_tasks
from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.runtime.parallel import blocks

# No automatic threshold is below this many times the usual distance to a close neighbour, or below the floor.
_NOISE_FACTOR = 1.6
_FLOOR = 0.015
# Silhouettes favour two vast groups, but cells that differ in more than this share of the bins are no clone.
_CEILING = 2 / 3
# At this silhouette, a cell is twice as far from the next clone as from its own.
_WELL_SEPARATED = 0.5
_CELLS_SCORED = 2000


class Clones(NamedTuple):
    """Each cell's cluster, the clones first and by falling size; each cluster's consensus; and the threshold used."""

    cluster: Ints
    n_clones: int
    consensus: Ints
    threshold: float


@dataclass(frozen=True)
class Profiles:
    """States as (haplotype, cell, bin). With `any_scale`, a profile counts as equal to its double."""

    states: Ints
    any_scale: bool

    def __getitem__(self, cells: Ints | slice) -> "Profiles":
        return Profiles(self.states[:, cells], self.any_scale)

    def codes(self, factor: int = 1) -> Ints:
        """One number for each pair of states, after multiplying them by `factor`."""
        a, b = (self.states.astype(np.int16) * factor).clip(-1, 126) + 1
        return np.ascontiguousarray(a * 128 + b)

    def scales(self) -> list[Ints]:
        """What `_apart` compares."""
        return [self.codes(factor) for factor in ((1, 2) if self.any_scale else (1,))]

    def consensus(self, cluster: Ints, n_clusters: int) -> "Profiles":
        """Each cluster's commonest states. Where scales may be mixed, only cells near the median scale vote."""
        codes = self.codes()
        sizes = 1.0 + self.states.clip(0).sum(axis=(0, 2))
        found = np.empty((n_clusters, codes.shape[1]), np.int16)
        for label in range(n_clusters):
            own = sizes[cluster == label]
            votes = near_median(own) | (not self.any_scale)
            commonest(codes[cluster == label].reshape(len(own), 1, -1), votes.reshape(-1, 1), found[label : label + 1])
        return Profiles((np.array(np.divmod(found, 128)) - 1).astype(np.int8), self.any_scale)


def find_clones(
    states: Ints, method: str, threshold: float | None, reach: float | None, min_cells: int, n_jobs: int | None
) -> Clones:
    """Cluster cells by the share of bins in which their `states` (haplotype, cell, bin) differ.

    Clusters of `min_cells` are clones, and other cells join a clone whose consensus is within `reach`. Without
    a `threshold`, a doubling alone does not part two cells, as depth ratios and allele shares cannot show it.
    """
    profiles = Profiles(states, threshold is None)
    n_cells = states.shape[1]
    distances, noise = _all_distances(profiles, min(n_cells - 1, max(1, min_cells // 2)), n_jobs)
    merges = linkage(distances, method) if n_cells > 1 else None
    least = max(_FLOOR, _NOISE_FACTOR * noise)
    if threshold is None:
        threshold = _choose_threshold(profiles, merges, least, min_cells)
        reach = max(threshold, 1.5 * least) if reach is None else reach
    cluster, n_clones = _cut(merges, threshold, min_cells)
    loose = np.flatnonzero(cluster >= n_clones)
    if n_clones and len(loose):
        apart = _apart(profiles[loose].scales(), profiles.consensus(cluster, n_clones).scales())
        is_close = apart.min(axis=1) <= (threshold if reach is None else reach)
        cluster[loose[is_close]] = apart.argmin(axis=1)[is_close]
    cluster = _by_size(cluster)
    return Clones(cluster, n_clones, profiles.consensus(cluster, int(cluster.max()) + 1).states, threshold)


def _all_distances(profiles: Profiles, rank: int, n_jobs: int | None) -> tuple[Floats, float]:
    """The condensed distances, and the median distance to the neighbour of this `rank`."""
    scales = profiles.scales()
    n_cells = profiles.states.shape[1]
    distances = np.empty(n_cells * (n_cells - 1) // 2)
    to_neighbour = np.zeros(n_cells)

    def fill(rows: slice) -> None:
        block = _apart([codes[rows] for codes in scales], scales)
        to_neighbour[rows] = np.partition(block, rank, axis=1)[:, rank]
        start, stop = (row * (2 * n_cells - row - 1) // 2 for row in (rows.start, rows.stop))
        distances[start:stop] = block[np.arange(n_cells) > np.arange(rows.start, rows.stop)[:, None]]

    run_tasks(fill, blocks(n_cells, n_cells), n_jobs=n_jobs)
    return distances, float(np.median(to_neighbour))


def _choose_threshold(profiles: Profiles, merges: Floats | None, least: float, min_cells: int) -> float:
    """The lowest threshold from `least` up with one clone or well separated ones; else the best separation."""
    from sklearn.metrics import silhouette_samples

    n_cells = profiles.states.shape[1]
    scored = np.unique(np.linspace(0, n_cells - 1, min(n_cells, _CELLS_SCORED)).astype(int))
    apart = _apart(*[profiles[scored].scales()] * 2)
    scores = {}
    threshold = least
    while threshold < _CEILING:
        cluster, n_clones = _cut(merges, threshold, min_cells)
        kept = np.flatnonzero(cluster[scored] < n_clones)
        labels = cluster[scored[kept]]
        if 1 < len(set(labels)) < len(kept):
            # Each clone counts alike, so that a few large ones cannot excuse many vague ones.
            widths = silhouette_samples(apart[np.ix_(kept, kept)], labels, metric="precomputed")
            scores[threshold] = np.average(widths, weights=1 / np.bincount(labels)[labels])
            if scores[threshold] >= _WELL_SEPARATED:
                return threshold
        elif n_clones == 1 and not scores:
            return threshold
        threshold *= 1.2
    return max(scores, key=scores.__getitem__, default=min(least, 1.0))


def _cut(merges: Floats | None, threshold: float, min_cells: int) -> tuple[Ints, int]:
    cluster = np.zeros(1, int) if merges is None else _by_size(fcluster(merges, threshold, "distance"))
    return cluster, int((np.bincount(cluster) >= min_cells).sum())


def _by_size(labels: Ints) -> Ints:
    _, first, inverse, sizes = np.unique(labels, return_index=True, return_inverse=True, return_counts=True)
    return np.argsort(np.lexsort((first, -sizes)))[inverse]


def _apart(first: list[Ints], second: list[Ints]) -> Floats:
    shares = differences(first[0], second[0])
    if len(first) > 1:
        shares = np.minimum(shares, np.minimum(differences(first[1], second[0]), differences(first[0], second[1])))
    return shares


@kernel
def differences(first: Ints, second: Ints) -> Floats:
    """The share of columns in which each row of `first` differs from each of `second`."""
    shares = np.empty((len(first), len(second)))
    for i in range(len(first)):
        for j in range(len(second)):
            one = first[i]
            other = second[j]
            count = np.int32(0)
            for column in range(len(one)):
                count = np.int32(count + np.int32(one[column] != other[column]))
            shares[i, j] = count / len(one)
    return shares


def near_median(scales: Floats) -> Bools:
    """Which scales are about their median along the first axis, rather than a multiple of it."""
    return np.abs(np.log(scales / np.quantile(scales, 0.5, axis=0, method="lower"))) < 0.25


@kernel
def commonest(codes: Ints, votes: Bools, out: Ints) -> None:
    """For each cell and bin, the commonest of `codes` (voters by cells by bins) among the cell's `votes`."""
    tally = np.zeros(2**15, np.int32)
    for cell in range(codes.shape[1]):
        for column in range(codes.shape[2]):
            best = 0
            for voter in range(len(codes)):
                code = codes[voter, cell, column]
                tally[code] += votes[voter, cell]
                if tally[code] > tally[best] or (tally[code] == tally[best] and code < best):
                    best = code
            out[cell, column] = best
            for voter in range(len(codes)):
                tally[codes[voter, cell, column]] = 0
