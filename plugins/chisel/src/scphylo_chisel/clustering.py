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
# A bound on the rounds of one restart, which nearly always converges long before.
_MOST_ROUNDS = 100
# The groups of like cells from which a sample of cells is drawn.
_CELL_GROUPS = 50


class Clustering(NamedTuple):
    """The cluster of each point, and the sum of the distances to the centres."""

    labels: Ints
    cost: float


def k_medians(points: Floats, k: int, n_restarts: int, seed: int) -> Clustering:
    """The best clustering of the rows of `points` (float32) from several restarts."""
    random = np.random.default_rng(seed)
    restarts = (_restart(points, k, random) for _ in range(n_restarts))
    return min(restarts, key=lambda clustering: clustering.cost)


def choose_k(n_bins: int, cost: Callable[[int], float]) -> int:
    """The fewest clusters that cost little more than the most clusters do, found by bisection.

    The margin is 5% of the `cost` of a single cluster.
    """
    too_few = 0
    enough = min(n_bins, MAX_CLUSTERS)
    allowed_cost = cost(enough) + _ELBOW * cost(1)
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        if cost(middle) <= allowed_cost:
            enough = middle
        else:
            too_few = middle
    return enough


def varied_cells(ratios: Floats, n: int, random: np.random.Generator) -> Ints:
    """Up to `n` rows of `ratios`, drawn evenly from groups of like cells so that rare clones keep their say."""
    from sklearn.cluster import kmeans_plusplus
    from sklearn.metrics import pairwise_distances_argmin

    if len(ratios) <= n:
        return np.arange(len(ratios))
    centres, _ = kmeans_plusplus(ratios, min(n, _CELL_GROUPS), random_state=int(random.integers(2**31)))
    group = pairwise_distances_argmin(ratios, centres)
    weights = 1 / np.bincount(group)[group]
    return np.sort(random.choice(len(ratios), n, replace=False, p=weights / weights.sum()))


def _restart(points: Floats, k: int, random: np.random.Generator) -> Clustering:
    """One clustering by Lloyd's algorithm from random centres. Clusters that fall empty are dropped."""
    distances = _distances_to_random_centres(points, k, random)
    labels = distances.argmin(axis=0)
    previous = np.full(len(points), -1)
    for _ in range(_MOST_ROUNDS):
        has_moved = labels != previous
        if not has_moved.any():
            break
        # Only the clusters that won or lost a bin have a new centre.
        changed = np.append(labels[has_moved], previous[has_moved])
        for cluster in np.intersect1d(changed, labels):
            _distances(points, _median(points[labels == cluster]), distances[cluster])
        previous = labels
        labels = distances.argmin(axis=0)

    _, renumbered = np.unique(labels, return_inverse=True)
    return Clustering(renumbered, float(distances.min(axis=0).sum()))


def _distances_to_random_centres(points: Floats, k: int, random: np.random.Generator) -> Floats:
    """Centres by points: the distances to `k` points drawn as in k-means++; infinite once no new point is left."""
    distances = np.full((k, len(points)), np.inf)
    to_nearest = np.full(len(points), np.inf)
    for cluster in range(k):
        weights = to_nearest**2 if cluster else np.ones(len(points))
        if not weights.any():
            break
        centre = random.choice(len(points), p=weights / weights.sum())
        _distances(points, points[centre], distances[cluster])
        to_nearest = np.minimum(to_nearest, distances[cluster])
    return distances


def _median(points: Floats) -> Floats:
    """The median of each column. For a cluster's few rows, a sort is quicker than `np.median`."""
    ordered = np.sort(points.T, axis=1)
    lower = ordered[:, (len(points) - 1) // 2]
    upper = ordered[:, len(points) // 2]
    return (lower + upper) / 2


@kernel
def _distances(points: Floats, centre: Floats, out: Floats) -> None:
    """Fill `out` with the L1 distance of each point from `centre`."""
    for i in range(len(points)):
        out[i] = _l1(points[i], centre)


@summing
def _l1(first: Floats, second: Floats) -> float:
    """The L1 distance of two points, summed in single precision."""
    total = np.float32(0)
    for i in range(len(first)):
        total += abs(first[i] - second[i])
    return float(total)
