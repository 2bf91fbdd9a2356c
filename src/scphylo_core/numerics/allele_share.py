"""Estimating the share of the minor allele from blocks of reads whose phases are unknown.

Each block has reads from two haplotypes, and either of them is the minor one with probability 1/2. So the reads of
one haplotype follow a mixture of two binomials, which is fitted by expectation maximisation (EM).
"""

import numpy as np

from scphylo_core.numerics.arrays import Floats
from scphylo_core.numerics.jit import inlined, kernel

# EM is started from whole percentages in this range. An even share is a fixed point of EM, so the starts stay below it.
_LOWEST_START_PERCENT = 1
_HIGHEST_START_PERCENT = 48
# Two runs that end this close together have found the same optimum.
_SAME_OPTIMUM = 1e-4
# A run ends when a step changes the share by less than this, or after so many steps.
_TOLERANCE = 1e-6
_MOST_STEPS = 100_000
# Log odds are clipped to this size, so that their exponential cannot overflow.
_MOST_LOG_ODDS = 100.0
# No share is above this, so a run that may stop there goes on until it converges.
_NO_EARLY_STOP = 1.0


@kernel
def minor_share(one_side: Floats, totals: Floats, enough: float) -> float:
    """Return the EM estimate of the minor allele's share, from the best of the starts 0.01, 0.02, ..., 0.48.

    Parameters
    ----------
    one_side
        The reads of one haplotype in each block, shape (n_blocks,).
    totals
        The reads of both haplotypes in each block, shape (n_blocks,).
    enough
        Once the estimate is known to lie above this, any value above it is returned. Pass 1.0 for the full search.

    Returns
    -------
    A share from 0 to 0.5. It is 0 if no block has reads of both haplotypes.
    """
    has_both_haplotypes = (one_side > 0) & (one_side < totals)
    if not has_both_haplotypes.any():
        return 0.0
    lowest = _run_em(one_side, totals, _LOWEST_START_PERCENT / 100, enough)
    if lowest > enough:
        return lowest

    # An EM step rises with the share. So all starts between two that end together end there too, and so do all
    # starts between one start and its end. Most of the starts can therefore be skipped.
    estimate = _run_em(one_side, totals, _HIGHEST_START_PERCENT / 100, _NO_EARLY_STOP)
    best = lowest
    best_score = _expected_log_likelihood(one_side, totals, lowest)
    for percent in range(_HIGHEST_START_PERCENT, _LOWEST_START_PERCENT, -1):
        if estimate - lowest < _SAME_OPTIMUM:
            break
        start = percent / 100
        if start < estimate:
            estimate = _run_em(one_side, totals, start, _NO_EARLY_STOP)
        score = _expected_log_likelihood(one_side, totals, estimate)
        if score > best_score:
            best = estimate
            best_score = score
    return best


@kernel
def _run_em(one_side: Floats, totals: Floats, share: float, enough: float) -> float:
    """Return the share at which EM converges from the start `share`, or the first one on the way above `enough`."""
    for _ in range(_MOST_STEPS):
        log_odds = np.log(share / (1 - share))
        minor_reads = 0.0
        all_reads = 0.0
        for block in range(len(totals)):
            p_minor = _probability_of_being_minor(one_side[block], totals[block], log_odds)
            minor_reads += totals[block] * (1 - p_minor) + one_side[block] * (2 * p_minor - 1)
            all_reads += totals[block]

        previous_share = share
        share = minor_reads / all_reads
        if abs(share - previous_share) < _TOLERANCE or share > enough:
            break
    return share


@kernel
def _expected_log_likelihood(one_side: Floats, totals: Floats, share: float) -> float:
    """Return the log-likelihood of `share`, averaged over the blocks' phases. CHISEL ranks its starts by this."""
    log_minor_share = np.log(share)
    log_major_share = np.log1p(-share)
    log_odds = log_minor_share - log_major_share
    log_likelihood = 0.0
    for block in range(len(totals)):
        p_minor = _probability_of_being_minor(one_side[block], totals[block], log_odds)
        other_side = totals[block] - one_side[block]
        minor_reads = p_minor * one_side[block] + (1 - p_minor) * other_side
        major_reads = totals[block] - minor_reads
        log_likelihood += minor_reads * log_minor_share + major_reads * log_major_share
    return log_likelihood


@inlined
def _probability_of_being_minor(reads: float, total: float, log_odds: float) -> float:
    """Return the probability that a haplotype with `reads` of `total` is the minor one, whose share has `log_odds`."""
    log_odds_against = (total - 2 * reads) * log_odds
    clipped = min(_MOST_LOG_ODDS, max(-_MOST_LOG_ODDS, log_odds_against))
    return 1 / (1 + np.exp(clipped))


def balanced_estimates(totals: Floats, n: int, random: np.random.Generator) -> Floats:
    """Return the null distribution of :func:`minor_share` where the alleles are balanced, as `n` simulated estimates.

    `totals` holds the reads of each block, shape (n_blocks,).
    """
    simulated = random.binomial(totals.astype(np.int64), 0.5, (n, len(totals))).astype(float)
    return np.array([minor_share(one_side, totals, _NO_EARLY_STOP) for one_side in simulated])
