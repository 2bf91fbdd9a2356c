"""Telling replicating cells by their change points, each against the cells that are like it."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_data.genome import Bins
from scphylo_methods.copy_number.neighbours import private_change_points
from scphylo_methods.copy_number.peers import CoarseProfiles, are_peers, similarities

# The standard deviation of a normal distribution, in distances from its median to a quartile.
_DEVIATION_PER_QUARTILE = 1.4826
# A resting diploid cell has two copies in at least this share of its bins, even if its calls are noisy.
_RESTING_DIPLOID_SHARE = 0.9


class _Yardstick(NamedTuple):
    """What is usual in some cells: the most private change points, and the median change points on each chromosome."""

    most_private: float
    usual_counts: Floats

    @classmethod
    def of(cls, n_private: Floats, counts: Ints, threshold: float) -> "_Yardstick":
        """The yardstick of cells with these private change points, and these `counts` of cells by chromosomes."""
        lower_quartile, median = np.quantile(n_private, [0.25, 0.5])
        # The lower half alone gives the spread, so that a large share of cycling cells does not hide itself.
        robust_deviation = _DEVIATION_PER_QUARTILE * (median - lower_quartile)
        poisson_deviation = np.sqrt(median + 1)
        deviation = max(robust_deviation, poisson_deviation)
        return cls(max(median + threshold * deviation, 2 * median), np.median(counts, axis=0))

    def is_exceeded(self, n_private: Floats, counts: Ints) -> Bools:
        """Whether each cell has too many private change points, and two more than usual on half of its chromosomes."""
        is_raised = counts > self.usual_counts + 1
        return (n_private > self.most_private) & (is_raised.mean(axis=-1) >= 0.5)


def looks_replicating(
    points: sparse.csr_array, profiles: CoarseProfiles, bins: Bins, threshold: float = 5.0
) -> tuple[Bools, Floats]:
    """Whether each cell has far more private change points than its peers, all over its genome; and their number.

    `points` comes from :func:`change_points`, and `threshold` is in standard deviations. A rearranged clone does not
    look like this, since it shares its change points, nor does chromothripsis, which keeps to a few chromosomes.
    """
    landmarks = profiles.landmarks()
    n_private = private_change_points(points, landmarks)
    counts = _counts_by_chromosome(points, bins)
    is_flagged = _yardstick_without_peers(n_private, counts, profiles, threshold).is_exceeded(n_private, counts)

    # A cell that passes beside peers with no change points passes beside any, so its peers need not be sought.
    strictest = _Yardstick(most_private=threshold, usual_counts=np.zeros(counts.shape[1]))
    suspects = np.flatnonzero(strictest.is_exceeded(n_private, counts))
    for cells, similarity in similarities(profiles, suspects, landmarks):
        for cell, is_peer in zip(cells, are_peers(similarity), strict=True):
            peers = landmarks[is_peer]
            if len(peers):
                yardstick = _Yardstick.of(n_private[peers], counts[peers], threshold)
                is_flagged[cell] = yardstick.is_exceeded(n_private[cell], counts[cell])
    return is_flagged, n_private


def _yardstick_without_peers(n_private: Floats, counts: Ints, profiles: CoarseProfiles, threshold: float) -> _Yardstick:
    """The yardstick for cells that share a profile with no other: diploid cells, resting or not, and failed libraries.

    It is that of the cells without a profile, if most of those are resting diploid cells. Otherwise they are mostly
    bad, and the cells with a profile stand in for them.
    """
    has_profile = profiles.has_profile
    is_diploid = profiles.diploid_share[~has_profile] >= _RESTING_DIPLOID_SHARE
    are_mostly_resting = 2 * is_diploid.sum() > len(is_diploid)
    is_model = ~has_profile if are_mostly_resting or not has_profile.any() else has_profile
    return _Yardstick.of(n_private[is_model], counts[is_model], threshold)


def _counts_by_chromosome(points: sparse.csr_array, bins: Bins) -> Ints:
    """The number of change points, as cells by chromosomes."""
    chromosome_of_bin = np.cumsum(bins.opens_chromosome) - 1
    # Each bin has one column for a rise and one for a fall.
    chromosome = np.tile(chromosome_of_bin, 2)
    columns = np.arange(len(chromosome))
    membership = sparse.csr_array((np.ones(len(columns), np.float32), (columns, chromosome)))
    return (points @ membership).toarray().astype(np.int32)
