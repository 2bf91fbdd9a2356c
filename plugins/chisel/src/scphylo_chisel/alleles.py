"""What the reads on two haplotypes say of a cell's scale and of its minor copy numbers, despite phasing errors.

Phasing errors put a share of each haplotype's reads on the other, which draws every allele share towards a half.
"""

import numpy as np

from scphylo.plugin import kernel
from scphylo_core.depth.scales import PLOIDIES
from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.numerics.jit import inlined

# The shares of misphased reads that are tried.
PHASING_ERRORS = np.array([0.005, 0.02, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35])
# However many reads a bin has, its allele share is no surer than with this many.
_MOST_READS = 100
# Above this total, some state fits any allele share.
_MOST_TOTAL = 4
# How far an allele share may lie from that of a state, beyond two and a half standard errors.
_TOLERANCE = 0.04
# The most log odds that similar cells give for which haplotype is the rarer; a mirrored event overrules them.
_MOST_LEANING = 3.0
# Log units by which a state must beat the more balanced one, for each copy that it differs.
_IMBALANCE_COST = 1.0


def purest_share(a: Floats, b: Floats, shares: Floats) -> float:
    """About the lowest minor share that is common and well measured: the phasing error, if any haplotype is lost."""
    reads = a + b
    upper = (np.minimum(a, b) + 0.5) / (reads + 1) + 0.25 / np.sqrt(reads + 1)
    return float(np.quantile(upper, 0.02, weights=np.broadcast_to(shares, upper.shape), method="inverted_cdf"))


def scale_misfits(depth: Floats, a: Floats, b: Floats, shares: Floats, error: float) -> Floats:
    """Cells by `PLOIDIES`: the share of the genome whose allele share no state of its total gives.

    Any phasing error up to `error` is allowed for. So two haplotypes at one copy speak for a higher scale.
    """
    reads = np.minimum(a + b, _MOST_READS)
    minor = np.minimum(a, b) / (a + b).clip(1e-9)
    slack = _TOLERANCE + 1.25 / np.sqrt(reads.clip(1e-9))
    # A stretch of one copy with some misphased bins still has pure ones beside them.
    purest = np.minimum.reduce([np.roll(np.where(reads > 0, minor, 1), shift, axis=1) for shift in (-1, 0, 1)])
    is_misfit = np.zeros((*depth.shape, _MOST_TOTAL + 2), bool)
    for total in range(1, _MOST_TOTAL + 1):
        seen = purest if total == 1 else minor
        pure = np.arange(total // 2 + 1) / total
        fits = [(seen >= low - slack) & (seen <= low + error * (1 - 2 * low) + slack) for low in pure]
        is_misfit[..., total] = ~np.any(fits, axis=0)
    misfits = np.zeros((len(depth), len(PLOIDIES)))
    _sum_misfits(depth, is_misfit, shares, PLOIDIES, misfits)
    return misfits


@kernel
def _sum_misfits(depth: Floats, is_misfit: Bools, shares: Floats, ploidies: Floats, misfits: Floats) -> None:
    for cell in range(len(depth)):
        for i in range(len(shares)):
            for total in range(1, _MOST_TOTAL + 1):
                for rank in range(len(ploidies) if is_misfit[cell, i, total] else 0):
                    misfits[cell, rank] += shares[i] * (abs(depth[cell, i] * ploidies[rank] - total) < 0.5)


@inlined
def _fit(a: float, b: float, leaning: float, share: float) -> float:
    """The log-likelihood of a bin's reads if one haplotype has this `share`; `leaning` are the odds that it is A."""
    weight = 1 / (1 + (a + b) / _MOST_READS)
    ratio = np.log(share / (1 - share))
    odds = min(max(-ratio * leaning, -_MOST_LEANING), _MOST_LEANING)
    either = np.logaddexp(odds + weight * a * ratio, weight * b * ratio) - np.logaddexp(odds, 0.0)
    return weight * (a + b) * np.log1p(-share) + either


def has_more_b(totals: Ints, minors: Ints, a: Floats, b: Floats, leaning: Floats, error: float) -> Bools:
    """Cells by bins: whether the major haplotype is B, by a cell's reads and by the `leaning` of similar cells."""
    share = error + (1 - 2 * error) * minors / totals.clip(1)
    ratio = np.log((1 - share) / share)
    return (ratio * leaning).clip(-_MOST_LEANING, _MOST_LEANING) + ratio * (b - a) / (1 + (a + b) / _MOST_READS) > 0


@kernel
def call_minors(
    totals: Ints, a: Floats, b: Floats, leaning: Floats, clusterings: Ints, error: float, minors: Ints
) -> float:
    """Fill in the minor copy number of each cell and bin, and return the log-likelihood under the first clustering.

    In each clustering, a cell's bins of one cluster and one total share a state. The clusterings then vote.
    `leaning` is the excess of B over A in similar cells.
    """
    n_bins = totals.shape[1]
    likelihood = 0.0
    for cell in range(len(totals)):
        own = totals[cell]
        top = max(totals[cell].max(), 0)
        fits = np.zeros((n_bins, top // 2 + 1))
        votes = np.zeros((n_bins, top // 2 + 1), np.int64)
        for i in range(n_bins):
            for minor in range(own[i] // 2 + 1 if own[i] > 0 and a[cell, i] + b[cell, i] else 0):
                fits[i, minor] = _fit(
                    a[cell, i], b[cell, i], leaning[cell, i], error + (1 - 2 * error) * minor / own[i]
                )
        for number, labels in enumerate(clusterings):
            groups = labels * (top + 1) + np.maximum(own, 0)
            sums = np.zeros((groups.max() + 1, top // 2 + 1))
            best = np.full(groups.max() + 1, -1)
            for i in range(n_bins):
                for minor in range(own[i] // 2 + 1):
                    sums[groups[i], minor] += fits[i, minor]
            for i in range(n_bins):
                if best[groups[i]] < 0:
                    scores = sums[groups[i], : max(own[i], 0) // 2 + 1]
                    best[groups[i]] = np.argmax(scores + _IMBALANCE_COST * np.arange(len(scores)))
                votes[i, best[groups[i]]] += 1
                likelihood += fits[i, best[groups[i]]] * (number == 0)
        for i in range(n_bins):
            minors[cell, i] = np.argmax(votes[i])
    return likelihood
