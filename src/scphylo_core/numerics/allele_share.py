"""The share of the minor allele, from blocks of reads whose phases are unknown."""

import numpy as np

from scphylo_core.numerics.arrays import Floats
from scphylo_core.numerics.jit import kernel


@kernel
def minor_share(one_side: Floats, totals: Floats, enough: float) -> float:
    """The EM estimate, with the best of the starts 0.01, ..., 0.48; or any value above `enough` if it is above.

    The EM map rises with the share, so all starts between two that end together end there too.
    """
    if not ((one_side > 0) & (one_side < totals)).any():
        return 0.0
    lowest = _climb(one_side, totals, 0.01, enough)
    if lowest > enough:
        return lowest
    highest = _climb(one_side, totals, 0.48, 1.0)
    best = lowest
    best_fit = _fit(one_side, totals, lowest)
    for start in range(48, 1, -1):
        if highest - lowest < 1e-4:
            break
        if start / 100 < highest:
            highest = _climb(one_side, totals, start / 100, 1.0)
        fit = _fit(one_side, totals, highest)
        if fit > best_fit:
            best = highest
            best_fit = fit
    return best


@kernel
def _climb(one_side: Floats, totals: Floats, share: float, enough: float) -> float:
    for _ in range(100_000):
        log_odds = np.log(share / (1 - share))
        minor = 0.0
        total = 0.0
        for i in range(len(totals)):
            is_minor = 1 / (1 + np.exp(min(100.0, max(-100.0, (totals[i] - 2 * one_side[i]) * log_odds))))
            minor += totals[i] * (1 - is_minor) + one_side[i] * (2 * is_minor - 1)
            total += totals[i]
        share, before = minor / total, share
        if abs(share - before) < 1e-6 or share > enough:
            break
    return share


@kernel
def _fit(one_side: Floats, totals: Floats, share: float) -> float:
    """The expected log-likelihood, by which the original program ranks its starts."""
    low = np.log(share)
    high = np.log1p(-share)
    fit = 0.0
    for i in range(len(totals)):
        is_minor = 1 / (1 + np.exp(min(100.0, max(-100.0, (totals[i] - 2 * one_side[i]) * (low - high)))))
        minor = is_minor * one_side[i] + (1 - is_minor) * (totals[i] - one_side[i])
        fit += minor * low + (totals[i] - minor) * high
    return fit


def balanced_estimates(totals: Floats, n: int, random: np.random.Generator) -> Floats:
    """`n` estimates from blocks of these sizes in which the alleles are in fact balanced."""
    drawn = random.binomial(totals.astype(np.int64), 0.5, (n, len(totals))).astype(float)
    return np.array([minor_share(one_side, totals, 1.0) for one_side in drawn])
