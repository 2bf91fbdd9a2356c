"""Comparing two labellings of the same cells."""

import numpy as np
from numpy.typing import ArrayLike


def adjusted_rand_index(first: ArrayLike, second: ArrayLike) -> float:
    """As scikit-learn's, whose import takes as long as a fit."""
    one, other = (np.unique(np.asarray(labels), return_inverse=True)[1] for labels in (first, second))
    both, in_one, in_other, n_pairs = (
        float((sizes := np.unique(labels, return_counts=True)[1]) @ (sizes - 1))
        for labels in (one * len(one) + other, one, other, 0 * one)
    )
    expected = in_one * in_other / max(n_pairs, 1)
    return 1.0 if both == in_one == in_other else (both - expected) / ((in_one + in_other) / 2 - expected)
