"""Measuring a sample's noise on a first tree, so that all searches then climb the same objective."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit

from scphylo_core.numerics.arrays import Floats
from scphylo_panel.alleles import EVEN, REFERENCE, VARIANT, VARIANT_BURST, Alleles
from scphylo_panel.coverage import EXPECTED_ROOT, Coverage
from scphylo_panel.depths import measure_coverage
from scphylo_panel.fitting import Fit, Panel
from scphylo_panel.history import HETEROZYGOUS, HOMOZYGOUS, N_STATES
from scphylo_panel.inputs import Prepared
from scphylo_panel.rate_priors import learnt_priors
from scphylo_panel.risk import Signs, clone_deviations, dropout_risk, fit_slopes, with_shortfalls
from scphylo_panel.search import Search
from scphylo_panel.sources import Amplified, Reads, Shapes

# The rounds of search after each of which the noise is measured anew.
_ROUNDS = 3
# However skewed a site is, one allele is expected to drop out at most so many times as often as the other.
_MOST_TILT = 100


@dataclass(frozen=True)
class Measured:
    """The objective with the sample's noise, the first tree, and for reads the shapes of their sources."""

    panel: Panel
    fit: Fit
    shapes: Shapes | None


def measure_noise(data: Prepared, errors: str) -> Measured:
    """Alternate between the tree and the noise. `errors` is "site", "global" or "fixed"."""
    search = Search(np.argsort(-data.frequencies, kind="stable"))
    panel = data.panel
    shapes = data.reads.first_shapes() if data.reads else None
    for _ in range(_ROUNDS):
        search.is_done = False
        search.step(panel)
        assert search.best is not None
        measured = _measured_again(data, Measured(panel, panel.refit(search.best), shapes), errors)
        panel = measured.panel
        shapes = measured.shapes
        search.best = measured.fit
    return measured


def _measured_again(data: Prepared, old: Measured, errors: str) -> Measured:
    """The noise that the tree of `old` shows: the priors of the rates, the scatter of the reads, and the depths."""
    panel = old.panel
    fit = old.fit
    probabilities = panel.posterior(fit)
    alleles = panel.evidence.alleles
    coverage = _coverage(data, panel, fit, probabilities)

    if errors != "fixed":
        first = data.panel.evidence.alleles
        is_placed = np.count_nonzero(fit.history.states[:, : panel.n_sites], axis=0) > 0
        counts = panel.error_counts(fit, probabilities)
        priors = (first.typical, first.worth)
        typical, worth = learnt_priors(priors, counts, is_placed, panel.is_linked, is_tied=errors == "global")
        alleles = alleles._replace(typical=typical, worth=worth)

    shapes = old.shapes
    if data.reads and data.signs and shapes:
        signs = with_shortfalls(data.signs, coverage, panel.layout.region - panel.n_sites)
        shapes, measured = _measure_reads(data.reads, signs, old, probabilities)
        # The tilts hold all that is expected of the bias.
        typical = alleles.typical.copy()
        typical["bias"] = 0.5
        alleles = measured._replace(typical=typical, worth=alleles.worth)

    panel = replace(panel, evidence=panel.evidence._replace(alleles=alleles, coverage=coverage))
    return Measured(panel, fit, shapes)


def _measure_reads(reads: Reads, signs: Signs, old: Measured, probabilities: Floats) -> tuple[Shapes, Alleles]:
    """Better shapes of the reads' scatter, and the alleles with new sources, risks and tilts.

    A clone that has gained one haplotype shows more of its reads and seldom drops it. Such gains are no events of the
    model, so each cell's entries get the imbalance and the depth that its clone has shown.
    """
    assert old.shapes is not None
    panel = old.panel
    alleles = panel.evidence.alleles
    amplified, dropped = _amplified_alleles(panel, old.fit, probabilities)
    heterozygous = dropped + amplified.both
    in_clone = probabilities[: len(old.fit.history)]
    is_heterozygous = old.fit.history.states[:, : panel.n_sites] == HETEROZYGOUS

    signs = signs._replace(clone_depth=clone_deviations(signs.depth, heterozygous, in_clone, is_heterozygous))
    risk = dropout_risk(signs, fit_slopes(signs, dropped, amplified.both), reads.total > 0, heterozygous)
    # A skewed site may have been taken for homozygous. Its mixed entries must still teach its skew, or it stays so.
    is_homozygous = (old.fit.history.states[:, : panel.n_sites] == HOMOZYGOUS).astype(np.float32)
    unexplained = (is_homozygous.T @ in_clone) * reads.is_mixed
    shapes = reads.fit_shapes(old.shapes, amplified._replace(both=amplified.both + unexplained), risk)

    mean = shapes.mixed.mean[:, None].astype(np.float32)
    deviations = clone_deviations(np.nan_to_num(reads.shares), amplified.both, in_clone, is_heterozygous)
    shifts = deviations / (mean * (1 - mean))
    tilt = np.exp(-panel.constants.bias_by_skew * (logit(mean) + shifts)).clip(1 / _MOST_TILT, _MOST_TILT)
    sources = reads.sources(shapes, risk, shifts, panel.constants.burst_tail)
    return shapes, alleles._replace(sources=sources, risk=risk, tilt=tilt.astype(np.float32))


def _amplified_alleles(panel: Panel, fit: Fit, probabilities: Floats) -> tuple[Amplified, Floats]:
    """Which alleles each entry had amplified, and the probability (sites by cells) that it dropped one of two."""
    alleles = panel.evidence.alleles
    in_clone = probabilities[: len(fit.history)]
    amplified = Amplified(*np.empty((4, *alleles.risk.shape), np.float32))
    dropped = np.empty_like(alleles.risk)
    for site, rates in enumerate(panel.site_rates(fit.rates)):
        sources = alleles.sources[site]
        has_genotype = (fit.history.states[:, site] == np.arange(N_STATES)[:, None]).astype(np.float32)
        likelihoods = panel.state_likelihoods(site, fit.rates, fit.levels)
        wild, heterozygous, homozygous = (has_genotype @ in_clone) / likelihoods * (alleles.risk[site] > 0)

        without_strays = (1 - rates["false"]) * (1 - rates["burst"])
        odds = rates["dropout"] / (1 - rates["dropout"]) * alleles.risk[site]
        bias = expit(logit(rates["bias"]) + np.log(alleles.tilt[site]))
        variant_dropped = heterozygous * odds / (1 + odds) * bias * sources[REFERENCE]
        reference_dropped = heterozygous * odds / (1 + odds) * (1 - bias) * sources[VARIANT]
        amplified.reference[site] = wild * without_strays * sources[REFERENCE] + variant_dropped
        amplified.variant[site] = homozygous * without_strays * sources[VARIANT] + reference_dropped
        burst_alone = sources[VARIANT_BURST] - panel.constants.burst_tail * sources[EVEN]
        amplified.burst[site] = wild * (1 - rates["false"]) * rates["burst"] * np.maximum(burst_alone, 0)
        amplified.both[site] = heterozygous / (1 + odds) * sources[EVEN]
        dropped[site] = variant_dropped + reference_dropped
    return amplified, dropped


def _coverage(data: Prepared, panel: Panel, fit: Fit, probabilities: Floats) -> Coverage:
    """The regions' depths, normalised with the copy numbers that `fit` gives each droplet."""
    region_states = fit.history.states[:, panel.n_sites :]
    root_of_pair = EXPECTED_ROOT[region_states[fit.pairs]].mean(axis=1).astype(np.float32)
    expected = root_of_pair.T @ probabilities
    likeliest_pair = probabilities.argmax(axis=0)
    return measure_coverage(data.depths, panel.evidence.samples, expected, likeliest_pair, panel.constants)
