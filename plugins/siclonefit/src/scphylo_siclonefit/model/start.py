"""A cheap start with too many clones: the sampler merges more readily than it splits."""

import numpy as np

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_siclonefit.model.state import HETEROZYGOUS, WILD_TYPE, Likelihoods

# Rounds of k-means. The sampler corrects what they leave.
_ROUNDS = 4
# An entry whose probability of being mutated is within this of a half says nothing.
_UNINFORMATIVE = 0.05


def over_cluster(likelihoods: Likelihoods, n_clusters: int, random: np.random.Generator) -> Ints:
    """Each cell's label from 0, by a few rounds of k-means on the entries' probabilities of being mutated."""
    points = _mutated_probabilities(likelihoods)
    distances = _distances_to_seeds(points, n_clusters, random)
    for _ in range(_ROUNDS):
        labels = np.argmin(distances, axis=0)
        centres = [points[labels == label].mean(axis=0) for label in np.unique(labels)]
        distances = [_squared_distances(points, centre) for centre in centres]
    return np.unique(np.argmin(distances, axis=0), return_inverse=True)[1]


def _mutated_probabilities(likelihoods: Likelihoods) -> Floats:
    """Cells by sites: the probability of being mutated, at even prior odds. A blank entry gets its site's mean."""
    wild_type = likelihoods.by_code[:, WILD_TYPE]
    mutated = likelihoods.by_code[:, HETEROZYGOUS:].max(axis=1)
    by_code = (mutated / (wild_type + mutated)).astype(np.float32)
    probabilities = by_code[likelihoods.codes]

    is_blank = np.abs(probabilities - 0.5) < _UNINFORMATIVE
    n_informative = np.maximum((~is_blank).sum(axis=0), 1)
    site_means = (probabilities * ~is_blank).sum(axis=0) / n_informative
    return np.where(is_blank, site_means.astype(np.float32), probabilities)


def _distances_to_seeds(points: Floats, n_seeds: int, random: np.random.Generator) -> list[Floats]:
    """Each point's squared distance to each of up to `n_seeds` points, which k-means++ spreads out."""
    first_seed = random.integers(len(points))
    distances = [_squared_distances(points, points[first_seed])]
    while len(distances) < n_seeds:
        to_nearest = np.min(distances, axis=0)
        if not to_nearest.any():
            # Every point is a seed already, or equal to one.
            break
        seed = random.choice(len(points), p=to_nearest / to_nearest.sum())
        distances.append(_squared_distances(points, points[seed]))
    return distances


def _squared_distances(points: Floats, centre: Floats) -> Floats:
    """The squared Euclidean distance of each point (row) from `centre`."""
    # Matrix products would be faster, but their rounding depends on the number of threads.
    return np.square(points - centre).sum(axis=1, dtype=float)
