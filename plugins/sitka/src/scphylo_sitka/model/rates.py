"""The error rates: their update, and the likelihood that they give."""

import numpy as np

from scphylo.plugin import kernel
from scphylo_core.numerics.arrays import Array, Floats, Ints
from scphylo_core.numerics.rng import slice_rate
from scphylo_sitka.model.evidence import Evidence
from scphylo_sitka.model.marker_move import ONE, ZERO

# The rows of the rates: false positives, and false negatives.
FP = 0
FN = 1


def log_ratios(rates: Floats, weights: Floats) -> Floats:
    """For a cell that shows ZERO or ONE (rows), the weighted log ratio of having each marker to lacking it."""
    wrong = np.log(rates)
    right = np.log1p(-rates)
    return np.stack([wrong[FN] - right[FP], right[FN] - wrong[FP]]) * weights


def confusion(evidence: Evidence, carriers: Ints) -> tuple[Floats, Floats]:
    """Weighted counts of wrong and of right calls, among cells without (FP) and with (FN) each marker."""
    ones = evidence.split - evidence.start[:-1]
    zeros = len(evidence.cell_start) - 1 - np.diff(evidence.start)
    wrong = np.stack([ones - carriers[ONE], carriers[ZERO]])
    right = np.stack([zeros - carriers[ZERO], carriers[ONE]])
    return wrong * evidence.weights, right * evidence.weights


def log_likelihood(rates: Floats, wrong: Floats, right: Floats) -> float:
    """The log probability of the observed markers, given their counts from :func:`confusion`."""
    return float(np.sum(wrong * np.log(rates) + right * np.log1p(-rates)))


@kernel
def move_rates(rates: Floats, wrong: Floats, right: Floats, bounds: Floats, shared: bool, stream: Array) -> None:
    """Update `rates` (2 by markers) under uniform priors up to `bounds`; if `shared`, all markers have one pair."""
    n_markers = rates.shape[1]
    for kind in range(2):
        if not shared:
            for i in range(n_markers):
                rates[kind, i] = slice_rate(stream, rates[kind, i], wrong[kind, i], right[kind, i], bounds[kind])
        elif n_markers:
            hits = misses = 0.0
            for i in range(n_markers):
                hits += wrong[kind, i]
                misses += right[kind, i]
            rate = slice_rate(stream, rates[kind, 0], hits, misses, bounds[kind])
            for i in range(n_markers):
                rates[kind, i] = rate
