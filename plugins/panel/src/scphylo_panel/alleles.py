"""The likelihood of the alleles that a droplet shows at one locus, and the estimation of the locus's error rates.

A droplet holds one clone or two. Its dosage at a site is the sum of the two genotypes, from 0 to 4, and a single cell
counts twice. A locus is a group of sites that lie so close together that a haplotype can drop out at all of them.
"""

from typing import Any, NamedTuple

import numpy as np

from scphylo.plugin import kernel
from scphylo_core.numerics.arrays import Array, Bools, Floats, Ints
from scphylo_core.numerics.jit import inlined, summing

# The sources of an entry's reads. The first five are numbered by their dosage.
REFERENCE, LOW, EVEN, HIGH, VARIANT, VARIANT_BURST, REFERENCE_BURST = range(7)
N_SOURCES = 7

# A site's error rates: that of the dropout of either allele, and the share of the dropouts that hide the variant; those
# of bursts of stray reads and of false alleles; and, at the first site of a locus, the first two for the whole locus.
RATES = np.dtype([(name, float) for name in ("dropout", "bias", "burst", "false", "joint_dropout", "joint_bias")])
# One element of an array of that type.
SiteRates = Any

# The share of the false entries that show the absent allele alone.
FALSE_ALONE = np.float32(0.1)
# Linked sites disagree at this rate, and never make a droplet less likely than the floor.
_UNLINKED = np.float32(2e-3)
_FLOOR = np.float32(1e-12)
# No rate comes nearer than this to 0 or 1.
_LEAST_RATE = 1e-6
_ONE = np.float32(1)


class Alleles(NamedTuple):
    """What the cells show at the sites, with the sites in genome order.

    Attributes
    ----------
    sources
        Sites by sources by cells: the likelihood of the entry under each source.
    risk
        Sites by cells: the factor on the odds of a dropout. It is 0 where there is no read or call.
    tilt
        Sites by cells: the factor on the odds that it is the variant which drops out.
    loci
        The first site of each locus, and then the number of sites.
    is_trans
        Whether each variant is on the other haplotype than the first one of its locus.
    typical, worth
        For each site, as `RATES`: the modes of the Beta priors, and the number of entries that they are worth.
    most_dropout
        The highest rate of dropout that each site can have.
    """

    sources: Floats
    risk: Floats
    tilt: Floats
    loci: Ints
    is_trans: Bools
    typical: Array
    worth: Array
    most_dropout: Floats


class LocusTerms(NamedTuple):
    """For each cell, the likelihood of a locus with one set of dosages, and for several sites its three terms.

    The terms are those in which the locus `kept` both haplotypes, or lost that of its first variant or the other.
    """

    likelihood: Floats
    kept: Floats
    lost_first: Floats
    lost_other: Floats


class ErrorCounts(NamedTuple):
    """For each site, as `RATES`: the expected number of each kind of error, and of the chances to make it."""

    hits: Array
    trials: Array


@inlined
def _is_mixed(dosage: int) -> bool:
    """Whether a droplet with this dosage has both alleles."""
    return REFERENCE < dosage < VARIANT


@inlined
def _odds(rate: float) -> np.float32:
    return np.float32(rate / (1 - rate))


@inlined
def _chance(odds: np.float32) -> np.float32:
    return odds / (_ONE + odds)


@kernel
def site_likelihood(alleles: Alleles, site: int, dosage: int, rates: SiteRates, out: Floats) -> None:
    """Write each cell's likelihood at one site to `out`, given that its locus keeps both haplotypes."""
    sources = alleles.sources[site]
    risk = alleles.risk[site]
    tilt = alleles.tilt[site]
    right = sources[dosage]
    if _is_mixed(dosage):
        site_odds = _odds(rates.dropout)
        bias_odds = _odds(rates.bias)
        for cell in range(len(out)):
            odds = site_odds * risk[cell]
            bias = _chance(bias_odds * tilt[cell])
            dropped = bias * sources[REFERENCE, cell] + (_ONE - bias) * sources[VARIANT, cell]
            out[cell] = (right[cell] + odds * dropped) / (_ONE + odds)
        return

    burst = sources[VARIANT_BURST if dosage == REFERENCE else REFERENCE_BURST]
    opposite = sources[VARIANT - dosage]
    false_rate = np.float32(rates.false)
    burst_rate = np.float32(rates.burst)
    for cell in range(len(out)):
        true = right[cell] + burst_rate * (burst[cell] - right[cell])
        false = (_ONE - FALSE_ALONE) * sources[EVEN, cell] + FALSE_ALONE * opposite[cell]
        out[cell] = true + false_rate * (false - true)


@kernel
def _locus_risk(alleles: Alleles, start: int, stop: int) -> Floats:
    """Each cell's mean risk of dropout at the sites of a locus."""
    risk = np.zeros(alleles.risk.shape[1], np.float32)
    for site in range(start, stop):
        add_multiple(risk, np.float32(1 / (stop - start)), alleles.risk[site])
    return risk


@kernel
def locus_likelihood(alleles: Alleles, start: int, dosages: Ints, rates: Array, terms: LocusTerms) -> None:
    """Fill `terms` for the sites from `start` on, which have the given `dosages`."""
    likelihood = terms.likelihood
    if len(dosages) == 1:
        site_likelihood(alleles, start, dosages[0], rates[start], likelihood)
        return

    risk = _locus_risk(alleles, start, start + len(dosages))
    locus_odds = _odds(rates[start].joint_dropout)
    bias_odds = _odds(rates[start].joint_bias)
    tilt = alleles.tilt[start]
    kept = terms.kept
    lost_first = terms.lost_first
    lost_other = terms.lost_other
    for cell in range(len(risk)):
        kept[cell] = _ONE / (_ONE + locus_odds * risk[cell])
        bias = _chance(bias_odds * tilt[cell])
        lost_first[cell] = (_ONE - kept[cell]) * bias
        lost_other[cell] = (_ONE - kept[cell]) * (_ONE - bias)

    for site in range(start, start + len(dosages)):
        sources = alleles.sources[site]
        site_likelihood(alleles, site, dosages[site - start], rates[site], likelihood)
        _multiply(kept, likelihood, np.float32(0))
        if _is_mixed(dosages[site - start]):
            _multiply(lost_first, sources[VARIANT if alleles.is_trans[site] else REFERENCE], _UNLINKED)
            _multiply(lost_other, sources[REFERENCE if alleles.is_trans[site] else VARIANT], _UNLINKED)
        else:
            _multiply(lost_first, likelihood, np.float32(0))
            _multiply(lost_other, likelihood, np.float32(0))
    for cell in range(len(risk)):
        likelihood[cell] = max(kept[cell] + lost_first[cell] + lost_other[cell], _FLOOR)


@kernel
def _multiply(product: Floats, likelihood: Floats, least: np.float32) -> None:
    """Multiply `product` by the `likelihood`, which is first raised towards 1 so that it is at `least` so much."""
    for cell in range(len(product)):
        product[cell] *= least + (_ONE - least) * likelihood[cell]


@kernel
def add_multiple(total: Floats, factor: np.float32, values: Floats) -> None:
    """Add `factor` times `values` to `total`."""
    for cell in range(len(total)):
        total[cell] += factor * values[cell]


@kernel
def count_errors(
    alleles: Alleles, start: int, dosages: Ints, rates: Array, terms: LocusTerms, weight: Floats, counts: ErrorCounts
) -> None:
    """Add the errors that are expected at a locus, in the cells that have these `dosages` there, to `counts`.

    `weight` is each cell's probability of having the dosages, divided by its likelihood with them.
    """
    site_weight = weight
    if len(dosages) > 1:
        site_weight = np.empty_like(weight)
    has_mixed_site = False
    for site in range(start, start + len(dosages)):
        dosage = dosages[site - start]
        if len(dosages) > 1:
            # A mixed site makes errors of its own only while the locus keeps both haplotypes.
            with_own_errors = terms.kept if _is_mixed(dosage) else terms.likelihood
            site_likelihood(alleles, site, dosage, rates[site], site_weight)
            for cell in range(len(weight)):
                site_weight[cell] = weight[cell] * with_own_errors[cell] / site_weight[cell]
        if _is_mixed(dosage):
            has_mixed_site = True
            _count_dropouts(alleles, site, dosage, rates[site], site_weight, counts)
        else:
            _count_strays(alleles, site, dosage, rates[site], site_weight, counts)
    if has_mixed_site and len(dosages) > 1:
        risk = _locus_risk(alleles, start, start + len(dosages))
        weighted = LocusTerms(
            _product(weight, terms.likelihood),
            _product(weight, terms.kept),
            _product(weight, terms.lost_first),
            _product(weight, terms.lost_other),
        )
        _count_joint_dropouts(alleles, start, risk, rates[start], weighted, counts)


@kernel
def _product(first: Floats, second: Floats) -> Floats:
    product = first.copy()
    _multiply(product, second, np.float32(0))
    return product


@summing
def _count_dropouts(
    alleles: Alleles, site: int, dosage: int, rates: SiteRates, weight: Floats, counts: ErrorCounts
) -> None:
    """Count the dropouts at one site.

    Entries differ in their chances of an error. Each counts as that chance over the site's rate, in trials.
    """
    sources = alleles.sources[site]
    risk = alleles.risk[site]
    tilt = alleles.tilt[site]
    site_odds = _odds(rates.dropout)
    bias_odds = _odds(rates.bias)
    n_dropped = np.float32(0)
    n_hidden = np.float32(0)
    expected_dropped = np.float32(0)
    expected_hidden = np.float32(0)
    for cell in range(len(weight)):
        dropout = _chance(site_odds * risk[cell])
        bias = _chance(bias_odds * tilt[cell])
        hidden = weight[cell] * dropout * bias * sources[REFERENCE, cell]
        dropped = hidden + weight[cell] * dropout * (_ONE - bias) * sources[VARIANT, cell]
        kept = weight[cell] * (_ONE - dropout) * sources[dosage, cell]
        n_dropped += dropped
        n_hidden += hidden
        expected_dropped += dropout * (dropped + kept)
        expected_hidden += bias * dropped
    counts.hits[site].dropout += n_dropped
    counts.trials[site].dropout += expected_dropped / rates.dropout
    counts.hits[site].bias += n_hidden
    counts.trials[site].bias += expected_hidden / rates.bias


@summing
def _count_joint_dropouts(
    alleles: Alleles, start: int, risk: Floats, rates: SiteRates, terms: LocusTerms, counts: ErrorCounts
) -> None:
    """Count the dropouts of a haplotype at a whole locus, from `terms` that are weighted by the cells' weights."""
    tilt = alleles.tilt[start]
    locus_odds = _odds(rates.joint_dropout)
    bias_odds = _odds(rates.joint_bias)
    n_dropped = np.float32(0)
    n_hidden = np.float32(0)
    expected_dropped = np.float32(0)
    expected_hidden = np.float32(0)
    for cell in range(len(risk)):
        dropped = terms.lost_first[cell] + terms.lost_other[cell]
        n_dropped += dropped
        n_hidden += terms.lost_first[cell]
        expected_dropped += _chance(locus_odds * risk[cell]) * terms.likelihood[cell]
        expected_hidden += _chance(bias_odds * tilt[cell]) * dropped
    counts.hits[start].joint_dropout += n_dropped
    counts.trials[start].joint_dropout += expected_dropped / rates.joint_dropout
    counts.hits[start].joint_bias += n_hidden
    counts.trials[start].joint_bias += expected_hidden / rates.joint_bias


@summing
def _count_strays(
    alleles: Alleles, site: int, dosage: int, rates: SiteRates, weight: Floats, counts: ErrorCounts
) -> None:
    """Count the bursts and the false alleles at a site where the cells have only one allele."""
    sources = alleles.sources[site]
    risk = alleles.risk[site]
    burst = sources[VARIANT_BURST if dosage == REFERENCE else REFERENCE_BURST]
    opposite = sources[VARIANT - dosage]
    fit_of_right = np.float32(0)
    fit_of_burst = np.float32(0)
    fit_of_false = np.float32(0)
    for cell in range(len(weight)):
        known_weight = weight[cell] if risk[cell] > 0 else np.float32(0)
        fit_of_right += known_weight * sources[dosage, cell]
        fit_of_burst += known_weight * burst[cell]
        fit_of_false += known_weight * ((_ONE - FALSE_ALONE) * sources[EVEN, cell] + FALSE_ALONE * opposite[cell])
    n_right = (1 - rates.false) * (1 - rates.burst) * fit_of_right
    n_bursts = (1 - rates.false) * rates.burst * fit_of_burst
    n_false = rates.false * fit_of_false
    counts.hits[site].burst += n_bursts
    counts.trials[site].burst += n_right + n_bursts
    counts.hits[site].false += n_false
    counts.trials[site].false += n_right + n_bursts + n_false


@kernel
def log_beta(rate: float, mode: float, worth: float) -> float:
    """The log density of a Beta prior that is `worth` so many entries, less its value at the `mode`."""
    if mode == 0:
        return 0.0
    return worth * (mode * np.log(rate / mode) + (1 - mode) * np.log((1 - rate) / (1 - mode)))


@kernel
def log_rate_prior(alleles: Alleles, rates: Array, start: int, stop: int) -> float:
    """The log prior of the error rates of the sites from `start` to `stop`."""
    total = 0.0
    for site in range(start, stop):
        own = rates[site]
        typical = alleles.typical[site]
        worth = alleles.worth[site]
        total += log_beta(own.dropout, typical.dropout, worth.dropout)
        total += log_beta(own.bias, typical.bias, worth.bias)
        total += log_beta(own.burst, typical.burst, worth.burst)
        total += log_beta(own.false, typical.false, worth.false)
        total += log_beta(own.joint_dropout, typical.joint_dropout, worth.joint_dropout)
        total += log_beta(own.joint_bias, typical.joint_bias, worth.joint_bias)
    return total


@kernel
def next_rate(rate: float, hits: float, trials: float, mode: float, worth: float, stride: float) -> float:
    """The rate after a step of EM towards its posterior mode, which is `stride` times as long in the log odds."""
    target = min((hits + worth * mode) / (trials + worth), 1 - _LEAST_RATE)
    odds = rate / (1 - rate)
    odds *= (target / (1 - target) / odds) ** stride
    return min(max(odds / (1 + odds), _LEAST_RATE), 1 - _LEAST_RATE)


@kernel
def update_rates(alleles: Alleles, rates: Array, counts: ErrorCounts, site: int, stride: float) -> None:
    """Make one step of EM for each rate of a site, in place."""
    own = rates[site]
    hits = counts.hits[site]
    trials = counts.trials[site]
    mode = alleles.typical[site]
    worth = alleles.worth[site]
    own.dropout = next_rate(own.dropout, hits.dropout, trials.dropout, mode.dropout, worth.dropout, stride)
    own.bias = next_rate(own.bias, hits.bias, trials.bias, mode.bias, worth.bias, stride)
    own.burst = next_rate(own.burst, hits.burst, trials.burst, mode.burst, worth.burst, stride)
    own.false = next_rate(own.false, hits.false, trials.false, mode.false, worth.false, stride)
    own.joint_dropout = next_rate(
        own.joint_dropout, hits.joint_dropout, trials.joint_dropout, mode.joint_dropout, worth.joint_dropout, stride
    )
    own.joint_bias = next_rate(
        own.joint_bias, hits.joint_bias, trials.joint_bias, mode.joint_bias, worth.joint_bias, stride
    )
    own.dropout = min(own.dropout, alleles.most_dropout[site])
    own.joint_dropout = min(own.joint_dropout, alleles.most_dropout[site])
