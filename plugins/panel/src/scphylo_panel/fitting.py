"""A history with its fitted rates, and what it says of each cell."""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from scphylo_core.numerics.arrays import Array, Bools, Floats, Ints
from scphylo_panel.alleles import ErrorCounts, site_likelihood
from scphylo_panel.constants import Constants
from scphylo_panel.coverage import COPIES, Levels, fit_level, region_log_ratio
from scphylo_panel.history import N_STATES, History
from scphylo_panel.layout import Layout
from scphylo_panel.likelihood import (
    Estimates,
    Evidence,
    Mixture,
    StoppingRule,
    climb,
    expected_errors,
    pair_priors,
    relative_likelihoods,
    update_all_rates,
)
from scphylo_panel.prior import history_cost, open_clones

# EM stops at gains below this many log units.
_TOLERANCE = 0.03
# Pairs grow with the square of the clones, so doublets are sought only among this many of the largest.
_MOST_PAIRED = 24
# A fit is given up if it is so far behind, for each locus that is still to be fitted, on the scale of `Panel.slack`.
_GAIN_PER_LOCUS = 10.0
# The most steps of EM for all rates at once, and the gain below which they stop.
_MOST_REFITS = 12
_LEAST_REFIT_GAIN = 0.1
_NO_LOCUS = -1


@dataclass(frozen=True)
class Fit:
    """A history, its sites' error `rates`, its regions' `levels`, the rate of `doublets`, and the objective's value."""

    history: History
    rates: Array
    levels: Levels
    doublets: float
    score: float = -np.inf

    @cached_property
    def pairs(self) -> Ints:
        """Pairs by two: what a droplet may hold. First comes each clone twice, and then the pairs of two."""
        n_clones = len(self.history)
        pairs = _all_pairs(n_clones, has_doublets=self.doublets > 0)
        if n_clones <= _MOST_PAIRED:
            return pairs
        rank = np.argsort(np.argsort(-self.history.shares.sum(axis=0)))
        is_single = pairs[:, 0] == pairs[:, 1]
        return pairs[is_single | (rank[pairs] < _MOST_PAIRED).all(axis=1)]

    @property
    def estimates(self) -> Estimates:
        """All that EM fits, as the kernels take it."""
        return Estimates(self.history.shares, self.rates, self.levels, self.doublets)


@cache
def _all_pairs(n_clones: int, *, has_doublets: bool) -> Ints:
    singles = np.repeat(np.arange(n_clones), 2).reshape(-1, 2)
    if not has_doublets:
        return singles
    return np.vstack([singles, np.column_stack(np.triu_indices(n_clones, 1))])


@dataclass(frozen=True)
class Panel:
    """The objective that the searches climb: the data with the model's constants, and where its columns lie."""

    evidence: Evidence
    layout: Layout

    @property
    def constants(self) -> Constants:
        """The model's constants."""
        return self.evidence.constants

    @property
    def n_sites(self) -> int:
        """The number of sites, which is also the column of the first region."""
        return len(self.evidence.alleles.risk)

    @property
    def n_cells(self) -> int:
        """The number of cells in all samples."""
        return int(self.evidence.samples[-1])

    @property
    def slack(self) -> float:
        """How many times a small sample's the priors are worth. Quick estimates of a score err on that scale too."""
        return self.constants.slack(self.n_cells)

    @cached_property
    def is_linked(self) -> Bools:
        """Whether each site shares its locus."""
        sizes = np.diff(self.evidence.alleles.loci)
        return np.repeat(sizes > 1, sizes)

    def cost(self, history: History) -> float:
        """The negative log prior of a history."""
        return history_cost(self.constants, self.layout, history.parent, history.states)

    def loci_of(self, sites: Ints) -> Ints:
        """The number of each site's locus."""
        return np.searchsorted(self.evidence.alleles.loci, sites, "right") - 1

    def mixture(self, fit: Fit) -> Mixture:
        """What a droplet may hold under `fit`."""
        history = fit.history
        is_open = open_clones(self.layout, history.parent, history.states)
        return Mixture(history.parent, history.states, fit.pairs, is_open)

    def fit(self, start: Fit, loci: Ints, wanted: float = -np.inf) -> Fit:
        """Fit the shares, and the rates of `loci` one after another. It gives up if `wanted` is out of reach."""
        history = start.history
        cost = self.cost(history)
        if cost == np.inf:
            return replace(start, score=-np.inf)

        mixture = self.mixture(start)
        stopping = StoppingRule(wanted=wanted + cost, tolerance=_TOLERANCE)
        estimates = start.estimates
        for locus in loci.tolist():
            score, estimates = climb(self.evidence, mixture, estimates, locus, stopping)
            if score < stopping.wanted - _GAIN_PER_LOCUS * len(loci) * self.slack:
                break
        history = replace(history, shares=estimates.shares)
        return Fit(history, estimates.rates, start.levels, estimates.doublets, score - cost)

    def refit(self, fit: Fit) -> Fit:
        """Fit the shares, and the rates and levels of all sites and regions at once, until they gain little."""
        # The score that it comes with may be that of other evidence.
        fit = replace(fit, score=-np.inf)
        for _ in range(_MOST_REFITS):
            probabilities = self.posterior(fit)
            rates = fit.rates.copy()
            update_all_rates(self.evidence.alleles, rates, self.error_counts(fit, probabilities))
            levels = self.next_levels(fit, probabilities, self.changed_regions(fit.history))
            score_before = fit.score
            fit = self.fit(replace(fit, rates=rates, levels=levels), np.zeros(1, int))
            if fit.score < score_before + _LEAST_REFIT_GAIN:
                break
        return fit

    def changed_regions(self, history: History) -> Ints:
        """The numbers, from 0, of the regions that some clone has lost or gained."""
        return np.flatnonzero(history.states[:, self.n_sites :].any(axis=0))

    def next_levels(self, fit: Fit, probabilities: Floats, regions: Ints) -> Levels:
        """The levels after one step of EM for `regions`, given the `probabilities` (pairs by cells) of the droplets."""
        levels = Levels(fit.levels.normal.copy(), fit.levels.spread.copy())
        for region in regions.tolist():
            copies_of_pair = COPIES[fit.history.states[fit.pairs, self.n_sites + region]].mean(axis=1)
            copies = np.unique(copies_of_pair)
            has_copies = (copies[:, None] == copies_of_pair).astype(np.float32)
            fit_level(self.evidence.coverage, self.evidence.samples, levels, region, copies, has_copies @ probabilities)
        return levels

    def posterior(self, fit: Fit) -> Floats:
        """Pairs by cells: the probability that the droplet holds each of the fit's pairs."""
        mixture = self.mixture(fit)
        probabilities = np.empty((len(fit.pairs), self.n_cells), np.float32)
        relative_likelihoods(self.evidence, mixture, fit.estimates, _NO_LOCUS, probabilities)
        as_singlet, as_doublet = pair_priors(self.evidence, mixture, fit.history.shares, fit.doublets)
        priors = (as_singlet + as_doublet).T.astype(np.float32)
        probabilities *= np.repeat(priors, np.diff(self.evidence.samples), axis=1)
        return probabilities / probabilities.sum(axis=0)

    def clone_probabilities(self, fit: Fit) -> Floats:
        """Clones by cells: the probability that the droplet holds this clone alone."""
        return self.posterior(fit)[: len(fit.history)]

    def error_counts(self, fit: Fit, probabilities: Floats) -> ErrorCounts:
        """The errors that are expected at each site, given the `probabilities` (pairs by cells) of the droplets."""
        return expected_errors(self.evidence.alleles, self.mixture(fit), fit.rates, probabilities)

    def state_likelihoods(self, column: int, rates: Array, levels: Levels) -> Floats:
        """States by cells: the likelihood of a single cell, from one site or region alone."""
        likelihoods = np.empty((N_STATES, self.n_cells), np.float32)
        evidence = self.evidence
        if column >= self.n_sites:
            region = column - self.n_sites
            for copies, out in zip(COPIES.tolist(), likelihoods, strict=True):
                region_log_ratio(evidence.coverage, evidence.samples, levels, region, float(copies), out)
            return np.exp(likelihoods)

        own_rates = self.site_rates(rates)[column]
        for genotype, out in enumerate(likelihoods):
            site_likelihood(evidence.alleles, column, 2 * genotype, own_rates, out)
        return likelihoods

    def site_rates(self, rates: Array) -> Array:
        """The `rates` with the dropouts of each whole locus counted among those of its sites."""
        if not self.is_linked.any():
            return rates
        alleles = self.evidence.alleles
        of_locus = np.repeat(rates[alleles.loci[:-1]], np.diff(alleles.loci))
        joint = of_locus["joint_dropout"] * self.is_linked
        joint_bias = np.where(alleles.is_trans, 1 - of_locus["joint_bias"], of_locus["joint_bias"])
        alone = (1 - joint) * rates["dropout"]
        combined = rates.copy()
        combined["dropout"] = alone + joint
        combined["bias"] = (alone * rates["bias"] + joint * joint_bias) / (alone + joint)
        return combined
