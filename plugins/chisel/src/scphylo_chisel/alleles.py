"""What the reads on two haplotypes say of a cell's scale and of its minor copy numbers, despite phasing errors.

Phasing errors put a share of each haplotype's reads on the other, which draws every allele share towards a half.
`docs/chisel.md` has the likelihood.
"""

from typing import NamedTuple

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
# How far an allele share may lie from that of a state: this much, and this many standard errors.
_TOLERANCE = 0.04
_STANDARD_ERRORS = 2.5
# The standard deviation of one read's allele, which is largest at a share of a half.
_READ_DEVIATION = 0.5
# An allele share is common if this much of the genome has it.
_COMMON_SHARE = 0.02
# The most log odds that similar cells give for which haplotype is the rarer; a mirrored event overrules them.
_MOST_LOG_ODDS = 3.0
# Log units by which a state must beat the more balanced one, for each copy that it differs.
_IMBALANCE_COST = 1.0


class AlleleReads(NamedTuple):
    """Cells by bins: the SNP reads on `a` and `b`, and the `allelic_bias`, the excess of B over A in similar cells."""

    a: Floats
    b: Floats
    allelic_bias: Floats

    def of_cells(self, cells: slice) -> "AlleleReads":
        """Contiguous copies of some cells' rows, for which one compiled kernel serves."""
        return AlleleReads(*(np.array(matrix[cells], order="C") for matrix in self))


def lowest_minor_share(a: Floats, b: Floats, genome_shares: Floats) -> float:
    """About the lowest minor share that is common and well measured: the phasing error, if any haplotype is lost.

    `a` and `b` are reads of cells by bins, and `genome_shares` is each bin's share of the genome.
    """
    n_reads = a + b + 1
    # Half a standard error is added, so that bins with few reads do not come lowest by chance.
    upper_bounds = (np.minimum(a, b) + 0.5) / n_reads + _READ_DEVIATION / 2 / np.sqrt(n_reads)
    weights = np.broadcast_to(genome_shares, upper_bounds.shape)
    return float(np.quantile(upper_bounds, _COMMON_SHARE, weights=weights, method="inverted_cdf"))


def scale_misfits(depth: Floats, a: Floats, b: Floats, genome_shares: Floats, error: float) -> Floats:
    """Cells by `PLOIDIES`: the share of the genome whose allele share no state of its total gives.

    Any phasing error up to `error` is allowed for. So two haplotypes at one copy speak for a higher scale.
    """
    reads = np.minimum(a + b, _MOST_READS)
    minor_shares = np.minimum(a, b) / (a + b).clip(1e-9)
    slack = _TOLERANCE + _STANDARD_ERRORS * _READ_DEVIATION / np.sqrt(reads.clip(1e-9))
    # A stretch of one copy with some misphased bins still has homozygous ones beside them.
    measured = np.where(reads > 0, minor_shares, 1)
    lowest_nearby = np.minimum.reduce([np.roll(measured, shift, axis=1) for shift in (-1, 0, 1)])

    is_misfit = np.zeros((*depth.shape, _MOST_TOTAL + 1), bool)
    for total in range(1, _MOST_TOTAL + 1):
        observed = lowest_nearby if total == 1 else minor_shares
        fits_a_state = np.zeros(depth.shape, bool)
        for true_share in np.arange(total // 2 + 1) / total:
            misphased_share = true_share + error * (1 - 2 * true_share)
            fits_a_state |= (observed >= true_share - slack) & (observed <= misphased_share + slack)
        is_misfit[..., total] = ~fits_a_state

    misfits = np.zeros((len(depth), len(PLOIDIES)))
    _sum_misfits(depth, is_misfit, genome_shares, PLOIDIES, misfits)
    return misfits


@kernel
def _sum_misfits(depth: Floats, is_misfit: Bools, genome_shares: Floats, ploidies: Floats, misfits: Floats) -> None:
    """Add each bin's share to `misfits` (cells by ploidies) wherever its depth rounds to a total that is a misfit."""
    for cell in range(len(depth)):
        for i in range(len(genome_shares)):
            for total in range(1, _MOST_TOTAL + 1):
                if not is_misfit[cell, i, total]:
                    continue
                for rank in range(len(ploidies)):
                    rounds_to_total = abs(depth[cell, i] * ploidies[rank] - total) < 0.5
                    # A product, unlike a branch, lets this loop vectorise.
                    misfits[cell, rank] += genome_shares[i] * rounds_to_total


@inlined
def _log_likelihood(a: float, b: float, allelic_bias: float, share: float) -> float:
    """The log-likelihood of a bin's reads if the rarer haplotype, which may be either, has this `share` of them."""
    power = 1 / (1 + (a + b) / _MOST_READS)
    logit_share = np.log(share / (1 - share))
    # The prior log odds that A is the rarer haplotype.
    log_odds = min(max(-logit_share * allelic_bias, -_MOST_LOG_ODDS), _MOST_LOG_ODDS)
    if_a_is_rarer = log_odds + power * a * logit_share
    if_b_is_rarer = power * b * logit_share
    either = np.logaddexp(if_a_is_rarer, if_b_is_rarer) - np.logaddexp(log_odds, 0.0)
    return power * (a + b) * np.log1p(-share) + either


def has_more_b(totals: Ints, minors: Ints, reads: AlleleReads, error: float) -> Bools:
    """Cells by bins: whether the major haplotype is B, by a cell's reads and by the allelic bias of similar cells."""
    a, b, allelic_bias = reads
    share = error + (1 - 2 * error) * minors / totals.clip(1)
    log_odds_per_read = np.log((1 - share) / share)
    log_odds = (log_odds_per_read * allelic_bias).clip(-_MOST_LOG_ODDS, _MOST_LOG_ODDS)
    log_odds += log_odds_per_read * (b - a) / (1 + (a + b) / _MOST_READS)
    return log_odds > 0


@kernel
def call_minors(totals: Ints, reads: AlleleReads, clusterings: Ints, error: float, minors: Ints) -> float:
    """Fill in the `minors` (cells by bins), and return the log-likelihood under the first clustering.

    In each row of `clusterings`, a cell's bins of one cluster and one total share a state. The clusterings then vote.
    """
    a, b, allelic_bias = reads
    n_cells, n_bins = totals.shape
    log_likelihood = 0.0
    for cell in range(n_cells):
        cell_totals = totals[cell]
        highest = max(cell_totals.max(), 0)
        # Bins by minor copy numbers. A bin without a total or without SNP reads fits all alike.
        fits = np.zeros((n_bins, highest // 2 + 1))
        for i in range(n_bins):
            total = cell_totals[i]
            if total > 0 and a[cell, i] + b[cell, i]:
                for minor in range(total // 2 + 1):
                    share = error + (1 - 2 * error) * minor / total
                    fits[i, minor] = _log_likelihood(a[cell, i], b[cell, i], allelic_bias[cell, i], share)

        votes = np.zeros(fits.shape, np.int64)
        for voter in range(len(clusterings)):
            groups = clusterings[voter] * (highest + 1) + np.maximum(cell_totals, 0)
            best_minors = _best_minors(cell_totals, groups, fits)
            for i in range(n_bins):
                minor = best_minors[groups[i]]
                votes[i, minor] += 1
                if voter == 0:
                    log_likelihood += fits[i, minor]
        for i in range(n_bins):
            minors[cell, i] = np.argmax(votes[i])
    return log_likelihood


@inlined
def _best_minors(totals: Ints, groups: Ints, fits: Floats) -> Ints:
    """For each group of one cell's bins, the minor copy number that fits them best together; -1 for an empty group."""
    n_groups = groups.max() + 1
    group_fits = np.zeros((n_groups, fits.shape[1]))
    for i in range(len(totals)):
        for minor in range(totals[i] // 2 + 1):
            group_fits[groups[i], minor] += fits[i, minor]

    best = np.full(n_groups, -1)
    for i in range(len(totals)):
        if best[groups[i]] < 0:
            n_minors = max(totals[i], 0) // 2 + 1
            best[groups[i]] = np.argmax(group_fits[groups[i], :n_minors] + _IMBALANCE_COST * np.arange(n_minors))
    return best
