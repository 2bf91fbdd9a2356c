"""A cheap start with too many clones: the sampler merges more readily than it splits."""

import numpy as np

from scphylo_core.numerics.arrays import Ints
from scphylo_siclonefit.model.state import Data

# Rounds of k-means. The sampler mends what they leave.
_ROUNDS = 4


def over_cluster(data: Data, n_clusters: int, random: np.random.Generator) -> Ints:
    """Labels from 0, by a few rounds of k-means on each entry's chance of being mutated, from spread-out seeds."""
    mutated = (data.chance[:, 1:].max(axis=1) / (data.chance[:, 0] + data.chance[:, 1:].max(axis=1))).astype(np.float32)
    points = mutated[data.codes]
    # An entry that says nothing gets the mean of its site.
    is_blank = np.abs(points - 0.5) < 0.05
    means = (points * ~is_blank).sum(axis=0) / np.maximum((~is_blank).sum(axis=0), 1)
    points = np.where(is_blank, means.astype(np.float32), points)

    def distances(centre: np.ndarray) -> np.ndarray:
        # Matrix products would be faster, but their rounding depends on the number of threads.
        return np.square(points - centre).sum(axis=1, dtype=float)

    found = [distances(points[random.integers(len(points))])]
    while len(found) < n_clusters and (nearest := np.min(found, axis=0)).any():
        found.append(distances(points[random.choice(len(points), p=nearest / nearest.sum())]))
    for _ in range(_ROUNDS):
        labels = np.argmin(found, axis=0)
        found = [distances(points[labels == label].mean(axis=0)) for label in np.unique(labels)]
    return np.unique(np.argmin(found, axis=0), return_inverse=True)[1]
