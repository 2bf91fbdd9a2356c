"""The likelihood of the cells given the clones' genotypes, and the EM that fits shares and error rates.

A droplet holds one clone or a pair, and its dosage at a site is the sum of the two genotypes, from 0 to 4; a
single cell counts twice. A site may drop one of its alleles. Sites that lie close together form a locus, which may
also drop a haplotype at all of them.
"""

from typing import NamedTuple

import numpy as np

from scphylo.plugin import kernel
from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.numerics.jit import inlined, summing
from scphylo_core.numerics.logspace import quick_exp, quick_log

# The columns of the rates: a site's dropout of either allele, the share of that which hides the variant, and its false
# heterozygous entries; then the first two for its whole locus, whose lean is that of the commonest variant.
DROPOUT, LEAN, FP, JOINT, JOINT_LEAN = range(5)
N_RATES = 5
# The share of false entries that show the absent allele alone.
_FALSE_PURE = np.float32(0.1)
# Linked sites disagree at this rate, and never rule out a droplet beyond the floor.
_UNLINKED = np.float32(2e-3)
_FLOOR = np.float32(1e-12)
# The cells that each clone is taken to have in each sample before any is seen, so that no share is 0.
_PRIOR_CELLS = 0.02
# More doublets than this would stand in for a clone.
_MOST_DOUBLETS = 0.3
_ONE = np.float32(1)


class Evidence(NamedTuple):
    """What was seen, with the sites in genome order and the cells sorted by sample.

    Attributes
    ----------
    sources
        Sites by five sources by cells.
    known
        Sites by cells: 1 where there is a call or a read.
    loci, samples
        Where each begins among the sites and the cells, and where the last ends.
    is_trans
        Whether each variant is on the other haplotype than the commonest one of its locus.
    hiding
        For each site, how many times firmer the prior is against a dropout that leans towards hiding the variant.
    typical, strength
        The modes of the Beta priors, and the entries that they are worth: of the rates, and last of doublets.
    """

    sources: Floats
    known: Floats
    loci: Ints
    samples: Ints
    is_trans: Bools
    hiding: Floats
    typical: Floats
    strength: Floats


class CellWeights(NamedTuple):
    """What each cell contributes to the expected errors at one locus, for one set of dosages there.

    Attributes
    ----------
    parts
        Three by cells: the terms of the likelihood in which the locus keeps both haplotypes, or loses either one.
    mass
        Each cell's probability of having these dosages, over its likelihood with them.
    """

    parts: Floats
    mass: Floats


class Estimates(NamedTuple):
    """What EM fits: the `shares` (samples by clones), the error `rates` (sites by kinds) and the rate of `doublets`."""

    shares: Floats
    rates: Floats
    doublets: float


class StoppingRule(NamedTuple):
    """EM stops once the log-likelihood `wanted` is out of reach, or a step gains less than `tolerance`."""

    wanted: float
    tolerance: float


class _PairLikelihoods(NamedTuple):
    """The likelihood of each pair of clones for each cell, as the product of two factors.

    Attributes
    ----------
    other_loci
        Pairs by cells: the factor of all loci but the one that is being fitted.
    this_locus, row_of_pair
        Distinct dosages by cells: the factor of that locus, over the cell's total likelihood; and each pair's row.
    """

    other_loci: Floats
    this_locus: Floats
    row_of_pair: Ints


@kernel
def distinct_dosages(genotypes: Ints, pairs: Ints, start: int, stop: int) -> tuple[Ints, Ints]:
    """The distinct dosages (rows) of the sites from `start` to `stop`, and the row of each pair of clones."""
    rows = np.empty((len(pairs), stop - start), np.int64)
    which = np.empty(len(pairs), np.int64)
    codes = np.empty(len(pairs), np.int64)
    n_rows = 0
    for pair in range(len(pairs)):
        code = 0
        for site in range(start, stop):
            rows[n_rows, site - start] = genotypes[pairs[pair, 0], site] + genotypes[pairs[pair, 1], site]
            code = 5 * code + rows[n_rows, site - start]
        codes[n_rows] = code
        row = 0
        while codes[row] != code:
            row += 1
        which[pair] = row
        n_rows = max(n_rows, row + 1)
    return rows[:n_rows], which


@inlined
def _false(sources: Floats, dosage: int, cell: int) -> np.float32:
    return (_ONE - _FALSE_PURE) * sources[2, cell] + _FALSE_PURE * sources[4 - dosage, cell]


@kernel
def site_likelihood(sources: Floats, dosage: int, rates: Floats, out: Floats) -> None:
    """Each cell's likelihood at one site, if its locus keeps both haplotypes."""
    if dosage % 4:
        dropout = rates[DROPOUT]
        lean = rates[LEAN]
        kept = np.float32(1 - dropout)
        hidden = np.float32(dropout * lean)
        pure = np.float32(dropout * (1 - lean))
        for cell in range(len(out)):
            out[cell] = kept * sources[dosage, cell] + hidden * sources[0, cell] + pure * sources[4, cell]
    else:
        fp = np.float32(rates[FP])
        for cell in range(len(out)):
            out[cell] = (_ONE - fp) * sources[dosage, cell] + fp * _false(sources, dosage, cell)


@kernel
def locus_likelihood(seen: Evidence, start: int, dosages: Ints, rates: Floats, parts: Floats, out: Floats) -> None:
    """Each cell's likelihood at the sites from `start`; for several, also its `parts` with each haplotype or both."""
    if len(dosages) == 1:
        site_likelihood(seen.sources[start], dosages[0], rates[start], out)
        return
    joint = rates[start, JOINT]
    lean = rates[start, JOINT_LEAN]
    n_cells = len(out)
    parts[0] = 1 - joint
    parts[1] = joint * lean
    parts[2] = joint * (1 - lean)
    for i in range(len(dosages)):
        sources = seen.sources[start + i]
        site_likelihood(sources, dosages[i], rates[start + i], out)
        for lost in range(3):
            part = parts[lost]
            shown = out
            slip = np.float32(0)
            if lost and dosages[i] % 4:
                shown = sources[0 if (lost == 2) == seen.is_trans[start + i] else 4]
                slip = _UNLINKED
            for cell in range(n_cells):
                part[cell] *= shown[cell] + slip * (_ONE - shown[cell])
    for cell in range(n_cells):
        out[cell] = max(parts[0, cell] + parts[1, cell] + parts[2, cell], _FLOOR)


@kernel
def relative_likelihoods(
    seen: Evidence, genotypes: Ints, pairs: Ints, rates: Floats, skipped: int, out: Floats
) -> float:
    """Pairs by cells, from all loci but one, over each cell's highest. Returns the log of what was divided out."""
    n_cells = out.shape[1]
    parts = np.empty((3, n_cells), np.float32)
    own = np.empty(n_cells, np.float32)
    shared = np.zeros(n_cells, np.float32)
    usual = np.empty(n_cells, np.float32)
    out[:] = 0
    for locus in range(len(seen.loci) - 1):
        if locus == skipped:
            continue
        start = seen.loci[locus]
        rows, which = distinct_dosages(genotypes, pairs, start, seen.loci[locus + 1])
        # The first row is the root's, which most pairs share. They get it at once, and the others their difference.
        for row in range(len(rows)):
            locus_likelihood(seen, start, rows[row], rates, parts, own)
            if row == 0:
                for cell in range(n_cells):
                    usual[cell] = quick_log(own[cell])
                    shared[cell] += usual[cell]
                continue
            for cell in range(n_cells):
                own[cell] = quick_log(own[cell]) - usual[cell]
            for pair in range(len(pairs)):
                if which[pair] == row:
                    _add(out[pair], _ONE, own)
    top = np.zeros(n_cells, np.float32)
    for pair in range(len(pairs)):
        logs = out[pair]
        for cell in range(n_cells):
            top[cell] = max(top[cell], logs[cell])
    for pair in range(len(pairs)):
        logs = out[pair]
        for cell in range(n_cells):
            logs[cell] = quick_exp(max(logs[cell] - top[cell], np.float32(-35)))
    total = 0.0
    for cell in range(n_cells):
        total += top[cell] + shared[cell]
    return total


@kernel
def _add(total: Floats, factor: np.float32, values: Floats) -> None:
    for i in range(len(total)):
        total[i] += factor * values[i]


@summing
def _dot(first: Floats, second: Floats) -> float:
    total = np.float32(0)
    for i in range(len(first)):
        total += first[i] * second[i]
    return float(total)


@kernel
def pair_prior(shares: Floats, doublets: float, first: int, second: int) -> float:
    """The chance that a droplet holds these clones and no other."""
    both = doublets * shares[first] * shares[second]
    return (1 - doublets) * shares[first] + both if first == second else 2 * both


@kernel
def count_errors(seen: Evidence, start: int, dosages: Ints, rates: Floats, cells: CellWeights, counts: Floats) -> None:
    """Add to `counts` (sites by rates by 2) how often each error did and did not happen."""
    parts, mass = cells
    weight = np.empty(len(mass), np.float32)
    has_both = False
    for i in range(len(dosages)):
        sources = seen.sources[start + i]
        known = seen.known[start + i]
        dosage = dosages[i]
        if len(dosages) == 1:
            for cell in range(len(mass)):
                weight[cell] = known[cell] * mass[cell]
        else:
            site_likelihood(sources, dosage, rates[start + i], weight)
            lost = np.float32(dosage % 4 == 0)
            for cell in range(len(mass)):
                others = (parts[0, cell] + lost * (parts[1, cell] + parts[2, cell])) / weight[cell]
                weight[cell] = known[cell] * mass[cell] * others
        dropout = rates[start + i, DROPOUT]
        lean = rates[start + i, LEAN]
        fp = rates[start + i, FP]
        right = _dot(weight, sources[dosage])
        has_both = has_both or dosage % 4 > 0
        if dosage % 4:
            hidden = lean * _dot(weight, sources[0])
            pure = (1 - lean) * _dot(weight, sources[4])
            _count_dropouts(counts[i], DROPOUT, (1 - dropout) * right, dropout * hidden, dropout * pure)
        else:
            false = (1 - _FALSE_PURE) * _dot(weight, sources[2]) + _FALSE_PURE * _dot(weight, sources[4 - dosage])
            counts[i, FP, 0] += fp * false
            counts[i, FP, 1] += (1 - fp) * right
    if has_both and len(dosages) > 1:
        kept = _dot(mass, parts[0])
        hidden = _dot(mass, parts[1])
        pure = _dot(mass, parts[2])
        for i in range(len(dosages)):
            _count_dropouts(counts[i], JOINT, kept, hidden, pure)


@inlined
def _count_dropouts(counts: Floats, kind: int, kept: float, hidden: float, pure: float) -> None:
    counts[kind, 0] += hidden + pure
    counts[kind, 1] += kept
    counts[kind + 1, 0] += hidden
    counts[kind + 1, 1] += pure


@kernel
def log_beta(rate: float, mode: float, strength: float) -> float:
    """The log density of a Beta prior, less that at its mode."""
    if strength == 0 or mode == 0:
        return 0.0
    return strength * (mode * np.log(rate / mode) + (1 - mode) * np.log((1 - rate) / (1 - mode)))


@kernel
def _strength(seen: Evidence, site: int, kind: int, rate: float) -> float:
    return seen.strength[kind] * (
        seen.hiding[site] if kind in (LEAN, JOINT_LEAN) and rate > seen.typical[kind] else 1.0
    )


@kernel
def likeliest_rate(seen: Evidence, site: int, kind: int, hits: float, misses: float) -> float:
    """The posterior mode of an error that happened `hits` times."""
    strength = _strength(seen, site, kind, hits / max(hits + misses, 1e-9))
    return (hits + strength * seen.typical[kind]) / (hits + misses + strength)


@kernel
def log_rate_prior(seen: Evidence, rates: Floats, doublets: float) -> float:
    """Of all error rates. Those of a locus count once."""
    total = log_beta(doublets, seen.typical[-1], seen.strength[-1])
    for locus in range(len(seen.loci) - 1):
        start = seen.loci[locus]
        for site in range(start, seen.loci[locus + 1]):
            for kind in range(N_RATES if site == start else JOINT):
                rate = rates[site, kind]
                total += log_beta(rate, seen.typical[kind], _strength(seen, site, kind, rate))
    return total


@kernel
def _stride(old: float, new: float, stride: float) -> float:
    """Go `stride` times as far as EM would, in the log odds."""
    odds = old / (1 - old) * (new * (1 - old) / (old * (1 - new))) ** stride
    return min(max(odds / (1 + odds), 1e-6), 1 - 1e-6)


@kernel
def climb(
    seen: Evidence, genotypes: Ints, pairs: Ints, locus: int, estimates: Estimates, stopping: StoppingRule
) -> tuple[float, float]:
    """Fit the clones' shares, the rate of doublets and the error rates of one locus, by EM.

    The arrays of `estimates` are changed in place. Returns the log-likelihood with the prior of the rates, and the
    rate of doublets.
    """
    shares, rates, doublets = estimates
    wanted, tolerance = stopping
    n_cells = seen.known.shape[1]
    start = seen.loci[locus]
    stop = seen.loci[locus + 1]
    rest = np.empty((len(pairs), n_cells), np.float32)
    offset = relative_likelihoods(seen, genotypes, pairs, rates, locus, rest)
    rows, which = distinct_dosages(genotypes, pairs, start, stop)
    parts = np.empty((len(rows), 3, n_cells), np.float32)
    own = np.empty((len(rows), n_cells), np.float32)
    mass = np.empty((len(rows), n_cells), np.float32)
    total = np.empty(n_cells, np.float32)
    likelihoods = _PairLikelihoods(rest, own, which)
    best = -np.inf
    best_shares = shares.copy()
    best_rates = rates[start:stop].copy()
    best_doublets = doublets
    stride = 1.0
    for _ in range(60):
        mass[:] = 0
        total[:] = 0
        for sample in range(len(shares)):
            low = seen.samples[sample]
            high = seen.samples[sample + 1]
            for pair in range(len(pairs)):
                prior = np.float32(pair_prior(shares[sample], doublets, pairs[pair, 0], pairs[pair, 1]))
                _add(mass[which[pair], low:high], prior, rest[pair, low:high])
        for row in range(len(rows)):
            locus_likelihood(seen, start, rows[row], rates, parts[row], own[row])
            for cell in range(n_cells):
                total[cell] += mass[row, cell] * own[row, cell]
        score = offset + sum_of_logs(total) + log_rate_prior(seen, rates, doublets)
        gain = score - best
        if gain > 0:
            best = score
            best_doublets = doublets
            best_shares = shares.copy()
            best_rates = rates[start:stop].copy()
        if gain < 0 and stride > 1:
            stride = 1.0
            doublets = best_doublets
            _restore(shares, best_shares)
            _restore(rates[start:stop], best_rates)
            best -= 2 * tolerance + max(0.0, wanted - best) / 10
            continue
        if gain < tolerance or best + 20 * gain < wanted:
            break
        stride = 1.0 if gain == np.inf else min(1.6 * stride, 8.0)

        counts = np.zeros((stop - start, N_RATES, 2))
        for row in range(len(rows)):
            for cell in range(n_cells):
                mass[row, cell] /= total[cell]
                own[row, cell] /= total[cell]
            count_errors(seen, start, rows[row], rates, CellWeights(parts[row], mass[row]), counts)
        for i in range(stop - start):
            for kind in range(N_RATES):
                new = likeliest_rate(
                    seen, start + i if kind < JOINT else start, kind, counts[i, kind, 0], counts[i, kind, 1]
                )
                rates[start + i, kind] = _stride(rates[start + i, kind], new, stride)
        n_doublets = _move_shares(seen.samples, pairs, likelihoods, shares, doublets, stride)
        if doublets:
            new = (n_doublets + seen.strength[-1] * seen.typical[-1]) / (n_cells + seen.strength[-1])
            doublets = min(_stride(doublets, new, stride), max(_MOST_DOUBLETS, seen.typical[-1]))
    _restore(shares, best_shares)
    _restore(rates[start:stop], best_rates)
    return best, best_doublets


@kernel
def _restore(values: Floats, saved: Floats) -> None:
    for i in range(values.shape[0]):
        for j in range(values.shape[1]):
            values[i, j] = saved[i, j]


@summing
def sum_of_logs(values: Floats) -> float:
    """In double precision, since the sum is large and its differences matter."""
    total = 0.0
    for i in range(len(values)):
        total += float(quick_log(values[i]))
    return total


@kernel
def _move_shares(
    samples: Ints, pairs: Ints, likelihoods: _PairLikelihoods, shares: Floats, doublets: float, stride: float
) -> float:
    """One step of the clones' shares. Returns the expected number of doublets."""
    other_loci, this_locus, row_of_pair = likelihoods
    n_doublets = 0.0
    for sample in range(len(shares)):
        low = samples[sample]
        high = samples[sample + 1]
        share = shares[sample]
        cells = np.full(len(share), _PRIOR_CELLS)
        for pair in range(len(pairs)):
            first = pairs[pair, 0]
            second = pairs[pair, 1]
            fit = _dot(other_loci[pair, low:high], this_locus[row_of_pair[pair], low:high])
            n_pairs = fit * doublets * share[first] * share[second] * (1 if first == second else 2)
            cells[first] += n_pairs + (first == second) * fit * (1 - doublets) * share[first]
            cells[second] += n_pairs
            n_doublets += n_pairs
        n_cells = cells.sum()
        for clone in range(len(share)):
            share[clone] = max(share[clone] * (cells[clone] / n_cells / share[clone]) ** stride, _PRIOR_CELLS / n_cells)
        share /= share.sum()
    return n_doublets
