"""Comparing two labellings of the same cells."""

import numpy as np
from numpy.typing import ArrayLike

from scphylo_core.numerics.arrays import Ints


def adjusted_rand_index(first: ArrayLike, second: ArrayLike) -> float:
    """The adjusted Rand index of two labellings: 1 if they group the cells alike, and near 0 if they are unrelated.

    It equals scikit-learn's `adjusted_rand_score`, whose import takes as long as a fit.
    """
    first_groups = np.unique(np.asarray(first), return_inverse=True)[1]
    second_groups = np.unique(np.asarray(second), return_inverse=True)[1]
    n_cells = len(first_groups)

    pairs_in_first = _count_pairs(first_groups)
    pairs_in_second = _count_pairs(second_groups)
    pairs_in_both = _count_pairs(first_groups * n_cells + second_groups)
    if pairs_in_both == pairs_in_first == pairs_in_second:
        return 1.0

    all_pairs = n_cells * (n_cells - 1)
    expected_by_chance = pairs_in_first * pairs_in_second / all_pairs
    highest_possible = (pairs_in_first + pairs_in_second) / 2
    return (pairs_in_both - expected_by_chance) / (highest_possible - expected_by_chance)


def _count_pairs(groups: Ints) -> float:
    """The number of ordered pairs of cells that are in the same group."""
    sizes = np.unique(groups, return_counts=True)[1]
    return float(sizes @ (sizes - 1))
