"""Clustering bins across all cells, by k-medians under the L1 distance."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scphylo.plugin import kernel
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.numerics.jit import summing

# The most clusters of bins, as in the original program.
MAX_CLUSTERS = 100
# More clusters are not taken for less than this share of one cluster's cost; the original's value.
_ELBOW = 0.05


class Clustering(NamedTuple):
    """The cluster of each point, and the sum of the distances to the centres."""

    labels: Ints
    cost: float


def k_medians(points: Floats, k: int, n_restarts: int, seed: int) -> Clustering:
    """The best of several restarts, for the rows of `points` (float32)."""
    random = np.random.default_rng(seed)
    return min((_restart(points, k, random) for _ in range(n_restarts)), key=lambda found: found.cost)


def choose_k(n_bins: int, cost: Callable[[int], float]) -> int:
    """The fewest clusters whose `cost` is within 5% of one cluster's of that of the most clusters, by bisection."""
    low = 0
    high = min(n_bins, MAX_CLUSTERS)
    allowed = cost(high) + _ELBOW * cost(1)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if cost(middle) <= allowed else (middle, high)
    return high


def varied_cells(ratios: Floats, n: int, random: np.random.Generator) -> Ints:
    """Up to `n` rows of `ratios`, drawn evenly from groups of like cells so that rare clones keep their say."""
    from sklearn.cluster import kmeans_plusplus
    from sklearn.metrics import pairwise_distances_argmin

    if len(ratios) <= n:
        return np.arange(len(ratios))
    centres, _ = kmeans_plusplus(ratios, min(n, 50), random_state=int(random.integers(2**31)))
    group = pairwise_distances_argmin(ratios, centres)
    weights = 1 / np.bincount(group)[group]
    return np.sort(random.choice(len(ratios), n, replace=False, p=weights / weights.sum()))


def _restart(points: Floats, k: int, random: np.random.Generator) -> Clustering:
    distances = np.full((k, len(points)), np.inf)
    nearest = np.full(len(points), np.inf)
    for cluster in range(k):
        weights = nearest**2 if cluster else np.ones(len(points))
        if not weights.any():
            break
        _distances(points, points[random.choice(len(points), p=weights / weights.sum())], distances[cluster])
        nearest = np.minimum(nearest, distances[cluster])
    labels = distances.argmin(axis=0)
    before = np.full(len(points), -1)
    for _ in range(100):
        moved = labels != before
        if not moved.any():
            break
        # Only the clusters that won or lost a bin have a new centre.
        for cluster in np.intersect1d(np.append(labels[moved], before[moved]), labels):
            members = np.sort(points[labels == cluster].T, axis=1)
            _distances(
                points,
                (members[:, (members.shape[1] - 1) // 2] + members[:, members.shape[1] // 2]) / 2,
                distances[cluster],
            )
        labels, before = distances.argmin(axis=0), labels
    return Clustering(np.unique(labels, return_inverse=True)[1], float(distances.min(axis=0).sum()))


@kernel
def _distances(points: Floats, centre: Floats, out: Floats) -> None:
    for i in range(len(points)):
        out[i] = _l1(points[i], centre)


@summing
def _l1(first: Floats, second: Floats) -> float:
    total = np.float32(0)
    for i in range(len(first)):
        total += abs(first[i] - second[i])
    return float(total)
