"""The likelihood of the cells given the clones' states, and the EM that fits the shares and the error rates."""

from typing import NamedTuple

import numpy as np

from scphylo.plugin import kernel
from scphylo_core.numerics.arrays import Array, Bools, Floats, Ints
from scphylo_core.numerics.jit import summing, whole
from scphylo_core.numerics.logspace import quick_exp, quick_log
from scphylo_panel.alleles import (
    RATES,
    Alleles,
    ErrorCounts,
    LocusTerms,
    add_multiple,
    count_errors,
    locus_likelihood,
    log_beta,
    log_rate_prior,
    next_rate,
    update_rates,
)
from scphylo_panel.constants import Constants
from scphylo_panel.coverage import COPIES, Coverage, Levels, region_log_ratio
from scphylo_panel.history import NORMAL
from scphylo_panel.prior import margins

# Each clone is taken to have this many cells in each sample before any is seen, so that no share is 0.
_PRIOR_CELLS = 0.02
# More doublets than this would stand in for a clone.
_MOST_DOUBLETS = 0.3
# A pair of clones is never less likely than this, in the log, beside the likeliest. Single precision needs the bound.
_LEAST_LOG_RATIO = np.float32(-35)
# EM makes at most so many steps. It lengthens them by a factor, up to a bound, for as long as the score rises.
_MOST_STEPS = 60
_STRIDE_GROWTH = 1.6
_LONGEST_STRIDE = 8.0
# EM gives up if so many more steps like the last would not reach the score that is wanted.
_HOPED_STEPS = 20


class Evidence(NamedTuple):
    """All that was seen, with the cells sorted by sample.

    Attributes
    ----------
    samples
        The first cell of each sample, and then the number of cells.
    typical_doublets, doublet_worth
        The mode of the Beta prior of the rate of doublets, and the number of droplets that it is worth.
    constants
        The model's constants.
    """

    alleles: Alleles
    coverage: Coverage
    samples: Ints
    typical_doublets: float
    doublet_worth: float
    constants: Constants


class Mixture(NamedTuple):
    """What a droplet may hold.

    Attributes
    ----------
    parent, states
        The fields of the history.
    pairs
        Pairs by two: first each clone twice, and then the pairs of two different clones.
    is_open
        Samples by clones: whether the sample can hold the clone.
    """

    parent: Ints
    states: Ints
    pairs: Ints
    is_open: Bools


class Estimates(NamedTuple):
    """The `shares` (samples by clones), the sites' error `rates`, the regions' `levels` and the rate of `doublets`."""

    shares: Floats
    rates: Array
    levels: Levels
    doublets: float


class StoppingRule(NamedTuple):
    """EM stops once the score that is `wanted` is out of reach, or a step gains less than `tolerance`."""

    wanted: float
    tolerance: float


class _Locus(NamedTuple):
    """One locus while its rates are fitted.

    Attributes
    ----------
    start
        Its first site.
    dosages, row_of_pair
        The distinct dosages that the pairs have there, as rows by sites, and the row of each pair.
    terms
        Rows by four by cells: the fields of each row's :class:`LocusTerms`.
    weights
        Rows by cells: the probability of having the row's dosages, over the likelihood of the locus with them.
    """

    start: int
    dosages: Ints
    row_of_pair: Ints
    terms: Floats
    weights: Floats


@kernel
def _new_locus(alleles: Alleles, mixture: Mixture, locus: int) -> _Locus:
    """The dosages of the pairs at a locus, with room for its terms and weights."""
    start = alleles.loci[locus]
    n_sites = alleles.loci[locus + 1] - start
    pairs = mixture.pairs
    dosages = np.empty((len(pairs), n_sites), np.int64)
    row_of_pair = np.empty(len(pairs), np.int64)
    # A row's dosages are the digits of its code.
    codes = np.empty(len(pairs), np.int64)
    n_rows = 0
    for pair in range(len(pairs)):
        code = 0
        for site in range(n_sites):
            dosage = mixture.states[pairs[pair, 0], start + site] + mixture.states[pairs[pair, 1], start + site]
            dosages[n_rows, site] = dosage
            code = 10 * code + dosage
        codes[n_rows] = code
        row = 0
        while codes[row] != code:
            row += 1
        row_of_pair[pair] = row
        n_rows = max(n_rows, row + 1)

    n_cells = alleles.risk.shape[1]
    terms = np.empty((n_rows, 4 if n_sites > 1 else 1, n_cells), np.float32)
    return _Locus(start, dosages[:n_rows], row_of_pair, terms, np.empty((n_rows, n_cells), np.float32))


@kernel
def _terms_of(locus: _Locus, row: int) -> LocusTerms:
    """The terms of one row. A lone site has only its likelihood."""
    terms = locus.terms[row]
    if len(terms) == 1:
        return LocusTerms(terms[0], terms[0], terms[0], terms[0])
    return LocusTerms(terms[0], terms[1], terms[2], terms[3])


@kernel
def _fill_terms(alleles: Alleles, locus: _Locus, rates: Array, row: int) -> Floats:
    """Compute the terms of one row, and return each cell's likelihood with it."""
    terms = _terms_of(locus, row)
    locus_likelihood(alleles, locus.start, locus.dosages[row], rates, terms)
    return terms.likelihood


@kernel
def _add_locus(alleles: Alleles, locus: _Locus, rates: Array, logs: Floats, shared: Floats) -> None:
    """Add a locus's log-likelihoods: that of the first row to `shared`, and each pair's difference to `logs`.

    Most pairs have the first row, which is the first founder's, so this saves most of the additions.
    """
    usual = _fill_terms(alleles, locus, rates, whole(0))
    for cell in range(len(shared)):
        usual[cell] = quick_log(usual[cell])
        shared[cell] += usual[cell]
    for row in range(1, len(locus.dosages)):
        difference = _fill_terms(alleles, locus, rates, row)
        for cell in range(len(shared)):
            difference[cell] = quick_log(difference[cell]) - usual[cell]
        for pair in range(len(logs)):
            if locus.row_of_pair[pair] == row:
                add_multiple(logs[pair], np.float32(1), difference)


@kernel
def _add_region(evidence: Evidence, mixture: Mixture, levels: Levels, region: int, logs: Floats) -> None:
    """Add each pair's log-likelihood ratio at a region, against the case that no clone has changed it, to `logs`."""
    states = mixture.states[:, len(evidence.alleles.risk) + region]
    is_changed = False
    for state in states:
        is_changed |= state != NORMAL
    if not is_changed:
        return
    log_ratio = np.empty(logs.shape[1], np.float32)
    for pair_copies in range(2 * COPIES.min(), 2 * COPIES.max() + 1):
        is_computed = False
        for pair in range(len(logs)):
            if COPIES[states[mixture.pairs[pair, 0]]] + COPIES[states[mixture.pairs[pair, 1]]] != pair_copies:
                continue
            if not is_computed:
                region_log_ratio(evidence.coverage, evidence.samples, levels, region, pair_copies / 2, log_ratio)
                is_computed = True
            add_multiple(logs[pair], np.float32(1), log_ratio)


@kernel
def relative_likelihoods(
    evidence: Evidence, mixture: Mixture, estimates: Estimates, skipped_locus: int, out: Floats
) -> float:
    """Write the likelihoods (pairs by cells) from all regions and all loci but one to `out`, over each cell's highest.

    Returns the sum over the cells of the log of what was divided out.
    """
    alleles = evidence.alleles
    n_cells = out.shape[1]
    shared = np.zeros(n_cells, np.float32)
    out[:] = 0
    for locus in range(len(alleles.loci) - 1):
        if locus != skipped_locus:
            _add_locus(alleles, _new_locus(alleles, mixture, locus), estimates.rates, out, shared)
    for region in range(len(evidence.coverage.depths)):
        _add_region(evidence, mixture, estimates.levels, region, out)

    highest = out[0].copy()
    for pair in range(len(out)):
        logs = out[pair]
        for cell in range(n_cells):
            highest[cell] = max(highest[cell], logs[cell])
    for pair in range(len(out)):
        logs = out[pair]
        for cell in range(n_cells):
            logs[cell] = quick_exp(max(logs[cell] - highest[cell], _LEAST_LOG_RATIO))
    divided_out = 0.0
    for cell in range(n_cells):
        divided_out += float(highest[cell]) + float(shared[cell])
    return divided_out


@kernel
def pair_priors(evidence: Evidence, mixture: Mixture, shares: Floats, doublets: float) -> tuple[Floats, Floats]:
    """Samples by pairs: the weight of a droplet that holds one cell of the pair's clone, and of one with two cells."""
    paid = margins(evidence.constants, len(evidence.alleles.risk), mixture.parent, mixture.states, shares)
    pairs = mixture.pairs
    as_singlet = np.zeros((len(shares), len(pairs)))
    as_doublet = np.zeros((len(shares), len(pairs)))
    weights = np.zeros(len(mixture.states))
    for sample in range(len(shares)):
        for clone in range(len(weights)):
            after_margin = shares[sample, clone] * np.exp(-paid[sample, clone])
            weights[clone] = after_margin * mixture.is_open[sample, clone]
            as_singlet[sample, clone] = (1 - doublets) * weights[clone]
        for pair in range(len(pairs)):
            first = pairs[pair, 0]
            second = pairs[pair, 1]
            n_orders = 1 if first == second else 2
            as_doublet[sample, pair] = doublets * n_orders * weights[first] * weights[second]
    return as_singlet, as_doublet


@kernel
def expected_errors(alleles: Alleles, mixture: Mixture, rates: Array, probabilities: Floats) -> ErrorCounts:
    """The errors that are expected at all sites, given the `probabilities` (pairs by cells) of the droplets."""
    counts = ErrorCounts(np.zeros(len(rates), RATES), np.zeros(len(rates), RATES))
    for number in range(len(alleles.loci) - 1):
        locus = _new_locus(alleles, mixture, number)
        locus.weights[:] = 0
        for pair in range(len(probabilities)):
            add_multiple(locus.weights[locus.row_of_pair[pair]], np.float32(1), probabilities[pair])
        for row in range(len(locus.dosages)):
            _divide(locus.weights[row], _fill_terms(alleles, locus, rates, row))
        _count_locus_errors(alleles, locus, rates, counts)
    return counts


@kernel
def _count_locus_errors(alleles: Alleles, locus: _Locus, rates: Array, counts: ErrorCounts) -> None:
    """Add the errors that are expected at a locus, whose terms and weights are filled, to `counts`."""
    for row in range(len(locus.dosages)):
        count_errors(alleles, locus.start, locus.dosages[row], rates, _terms_of(locus, row), locus.weights[row], counts)


@kernel
def update_all_rates(alleles: Alleles, rates: Array, counts: ErrorCounts) -> None:
    """Make one step of EM for the rates of all sites, in place."""
    for site in range(len(rates)):
        update_rates(alleles, rates, counts, site, 1.0)


@kernel
def climb(
    evidence: Evidence, mixture: Mixture, start: Estimates, locus_number: int, stopping: StoppingRule
) -> tuple[float, Estimates]:
    """Fit the clones' shares, the rate of doublets and the error rates of one locus by EM, from `start`.

    Returns the log-likelihood plus the log prior of all rates, and the estimates that have it.
    """
    alleles = evidence.alleles
    n_sites, n_cells = alleles.risk.shape
    other_loci = np.empty((len(mixture.pairs), n_cells), np.float32)
    locus = _new_locus(alleles, mixture, locus_number)
    stop = alleles.loci[locus_number + 1]
    fixed_part = relative_likelihoods(evidence, mixture, start, locus_number, other_loci)
    fixed_part += log_rate_prior(alleles, start.rates, whole(0), locus.start)
    fixed_part += log_rate_prior(alleles, start.rates, stop, n_sites)

    best = start
    best_score = -np.inf
    present = start
    stride = 1.0
    for _ in range(_MOST_STEPS):
        priors = pair_priors(evidence, mixture, present.shares, present.doublets)
        likelihood = _expect(evidence, locus, other_loci, priors, present.rates)
        score = fixed_part + sum_of_logs(likelihood) + log_rate_prior(alleles, present.rates, locus.start, stop)
        score += log_beta(present.doublets, evidence.typical_doublets, evidence.doublet_worth)
        gain = score - best_score
        if gain < 0 and stride > 1:
            # The long step overshot. Go back, and make a plain one.
            present = best
            stride = 0.0
            continue
        if gain >= 0:
            best = present
            best_score = score
        if stride > 0 and (gain < stopping.tolerance or score + _HOPED_STEPS * gain < stopping.wanted):
            break
        stride = 1.0 if gain == np.inf or stride == 0 else min(_STRIDE_GROWTH * stride, _LONGEST_STRIDE)

        for row in range(len(locus.dosages)):
            _divide(locus.weights[row], likelihood)
        rates = _next_rates(alleles, locus, present.rates, stride)
        fits = _pair_fits(evidence.samples, locus, other_loci, likelihood)
        shares, doublets = _next_shares(evidence, mixture.pairs, priors, fits, present, stride)
        present = Estimates(shares, rates, present.levels, doublets)
    return best_score, best


@kernel
def _expect(
    evidence: Evidence, locus: _Locus, other_loci: Floats, priors: tuple[Floats, Floats], rates: Array
) -> Floats:
    """Return each cell's likelihood. The locus gets its terms, and its weights times that likelihood."""
    as_singlet, as_doublet = priors
    locus.weights[:] = 0
    for sample in range(len(as_singlet)):
        low = evidence.samples[sample]
        high = evidence.samples[sample + 1]
        for pair in range(len(other_loci)):
            prior = np.float32(as_singlet[sample, pair] + as_doublet[sample, pair])
            add_multiple(locus.weights[locus.row_of_pair[pair], low:high], prior, other_loci[pair, low:high])

    likelihood = np.zeros(other_loci.shape[1], np.float32)
    for row in range(len(locus.dosages)):
        at_locus = _fill_terms(evidence.alleles, locus, rates, row)
        weights = locus.weights[row]
        for cell in range(len(likelihood)):
            likelihood[cell] += weights[cell] * at_locus[cell]
    return likelihood


@kernel
def _next_rates(alleles: Alleles, locus: _Locus, rates: Array, stride: float) -> Array:
    """The error rates of all sites, after one step for those of the locus."""
    counts = ErrorCounts(np.zeros(len(rates), RATES), np.zeros(len(rates), RATES))
    _count_locus_errors(alleles, locus, rates, counts)
    new_rates = rates.copy()
    for site in range(locus.start, locus.start + locus.dosages.shape[1]):
        update_rates(alleles, new_rates, counts, site, stride)
    return new_rates


@kernel
def _pair_fits(samples: Ints, locus: _Locus, other_loci: Floats, likelihood: Floats) -> Floats:
    """Samples by pairs: the sum over the cells of their likelihood under the pair, over their whole `likelihood`.

    This uses up the likelihoods in the terms of the locus.
    """
    for row in range(len(locus.dosages)):
        _divide(locus.terms[row, 0], likelihood)
    fits = np.empty((len(samples) - 1, len(other_loci)))
    for sample in range(len(fits)):
        low = samples[sample]
        high = samples[sample + 1]
        for pair in range(len(other_loci)):
            fits[sample, pair] = _dot(other_loci[pair, low:high], locus.terms[locus.row_of_pair[pair], 0, low:high])
    return fits


@kernel
def _next_shares(
    evidence: Evidence, pairs: Ints, priors: tuple[Floats, Floats], fits: Floats, present: Estimates, stride: float
) -> tuple[Floats, float]:
    """The clones' shares and the rate of doublets after one step."""
    as_singlet, as_doublet = priors
    shares = np.empty_like(present.shares)
    n_clones = shares.shape[1]
    n_doublets = 0.0
    for sample in range(len(shares)):
        sizes = np.full(n_clones, _PRIOR_CELLS)
        n_cells = n_clones * _PRIOR_CELLS
        for pair in range(len(pairs)):
            singlets = fits[sample, pair] * as_singlet[sample, pair]
            doublets = fits[sample, pair] * as_doublet[sample, pair]
            sizes[pairs[pair, 0]] += singlets + doublets
            sizes[pairs[pair, 1]] += doublets
            n_cells += singlets + 2 * doublets
            n_doublets += doublets

        total = 0.0
        for clone in range(n_clones):
            old = present.shares[sample, clone]
            shares[sample, clone] = max(old * (sizes[clone] / n_cells / old) ** stride, _PRIOR_CELLS / n_cells)
            total += shares[sample, clone]
        for clone in range(n_clones):
            shares[sample, clone] /= total

    if present.doublets == 0:
        return shares, 0.0
    n_droplets = float(evidence.samples[-1])
    typical = evidence.typical_doublets
    rate = next_rate(present.doublets, n_doublets, n_droplets, typical, evidence.doublet_worth, stride)
    return shares, min(rate, max(_MOST_DOUBLETS, typical))


@kernel
def _divide(values: Floats, divisors: Floats) -> None:
    for cell in range(len(values)):
        values[cell] /= divisors[cell]


@summing
def _dot(first: Floats, second: Floats) -> float:
    total = np.float32(0)
    for cell in range(len(first)):
        total += first[cell] * second[cell]
    return float(total)


@summing
def sum_of_logs(values: Floats) -> float:
    """The sum of the logs of positive `values`, in double precision, since it is large and its differences matter."""
    total = 0.0
    for cell in range(len(values)):
        total += float(quick_log(values[cell]))
    return total
