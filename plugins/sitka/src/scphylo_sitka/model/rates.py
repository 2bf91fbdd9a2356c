"""The error rates: their update, and the likelihood that they give."""

from typing import NamedTuple

import numpy as np

from scphylo.plugin import kernel
from scphylo_core.numerics.arrays import Array, Floats, Ints
from scphylo_core.numerics.rng import slice_rate
from scphylo_sitka.model.sparse_markers import ONE, ZERO, SparseMarkers

# The rows of `rates`, which has a column for each marker: false positives, and false negatives.
FP = 0
FN = 1


class CallCounts(NamedTuple):
    """The weighted numbers of wrong and of right calls, in the shape of `rates`.

    Row FP counts among the cells that lack a marker, and row FN among those that carry it.
    """

    wrong: Floats
    right: Floats


def log_ratios(rates: Floats, weights: Floats) -> Floats:
    """The weighted log-likelihood ratio of carrying a marker to lacking it: calls (ZERO, ONE) by markers."""
    log_wrong = np.log(rates)
    log_right = np.log1p(-rates)
    if_zero = log_wrong[FN] - log_right[FP]
    if_one = log_right[FN] - log_wrong[FP]
    return np.stack([if_zero, if_one]) * weights


def count_calls(observed: SparseMarkers, carriers: Ints) -> CallCounts:
    """Each marker's confusion matrix, given its `carriers` as :func:`move_markers` counts them."""
    n_ones = observed.missing_start - observed.marker_start[:-1]
    n_zeros = observed.n_cells - np.diff(observed.marker_start)
    true_positives = carriers[ONE]
    false_negatives = carriers[ZERO]
    false_positives = n_ones - true_positives
    true_negatives = n_zeros - false_negatives
    return CallCounts(
        wrong=np.stack([false_positives, false_negatives]) * observed.weights,
        right=np.stack([true_negatives, true_positives]) * observed.weights,
    )


def log_likelihood(rates: Floats, counts: CallCounts) -> float:
    """The weighted log probability of all calls."""
    return float(np.sum(counts.wrong * np.log(rates) + counts.right * np.log1p(-rates)))


@kernel
def move_rates(rates: Floats, wrong: Floats, right: Floats, bounds: Floats, is_shared: bool, stream: Array) -> None:
    """Slice-sample `rates` in place, under uniform priors up to `bounds`. If `is_shared`, all markers have one pair.

    `wrong` and `right` are as in :class:`CallCounts`.
    """
    n_markers = rates.shape[1]
    for kind in (FP, FN):
        bound = bounds[kind]
        if not is_shared:
            for marker in range(n_markers):
                rate = rates[kind, marker]
                rates[kind, marker] = slice_rate(stream, rate, wrong[kind, marker], right[kind, marker], bound)
        elif n_markers:
            n_wrong = 0.0
            n_right = 0.0
            for marker in range(n_markers):
                n_wrong += wrong[kind, marker]
                n_right += right[kind, marker]
            shared_rate = slice_rate(stream, rates[kind, 0], n_wrong, n_right, bound)
            for marker in range(n_markers):
                rates[kind, marker] = shared_rate
