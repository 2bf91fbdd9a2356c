"""A history with its fitted rates, and what it says of each cell."""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import pairwise

import numpy as np

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_panel.history import History, history_cost
from scphylo_panel.likelihood import (
    DROPOUT,
    FP,
    JOINT,
    JOINT_LEAN,
    LEAN,
    N_RATES,
    CellWeights,
    Estimates,
    Evidence,
    StoppingRule,
    climb,
    count_errors,
    distinct_dosages,
    likeliest_rate,
    locus_likelihood,
    relative_likelihoods,
    site_likelihood,
)
from scphylo_panel.sites import Sites

# EM stops at gains below this, on the scale of the score.
_TOLERANCE = 0.02
# Pairs grow with the square of the clones, so doublets are sought only among this many of the largest.
_MOST_PAIRED = 24


@dataclass(frozen=True)
class Fit:
    """A history, the error rates (sites by kinds), the rate of doublets, and the log posterior."""

    history: History
    rates: Floats
    doublets: float
    score: float = -np.inf

    @property
    def pairs(self) -> Ints:
        """What a droplet may hold: first each clone twice, and then the pairs of two."""
        n_clones = len(self.history)
        pairs = _pairs(n_clones, self.doublets > 0)
        if n_clones <= _MOST_PAIRED:
            return pairs
        is_large = np.argsort(np.argsort(-self.history.shares.sum(axis=0))) < _MOST_PAIRED
        return pairs[is_large[pairs].all(axis=1) | (pairs[:, 0] == pairs[:, 1])]


@cache
def _pairs(n_clones: int, has_doublets: bool) -> Ints:
    single = np.repeat(np.arange(n_clones), 2).reshape(-1, 2)
    return np.vstack([single, np.column_stack(np.triu_indices(n_clones * has_doublets, 1))])


@dataclass(frozen=True)
class Panel:
    """The posterior to be climbed.

    Attributes
    ----------
    power
        The power of the likelihood. Among thousands of cells any small fault of the model would pass for an event.
    """

    seen: Evidence
    sites: Sites
    power: float

    @cached_property
    def is_linked(self) -> Bools:
        """Whether each site shares its locus."""
        sizes = np.diff(self.seen.loci)
        return np.repeat(sizes > 1, sizes)

    def cost(self, history: History) -> float:
        """The negative log prior of a history."""
        return history_cost(self.sites, history.parent, history.genotypes)

    def loci_of(self, sites: Ints) -> Ints:
        """Each site's locus."""
        return np.searchsorted(self.seen.loci, sites, "right") - 1

    def fit(self, start: Fit, loci: Ints, wanted: float = -np.inf) -> Fit:
        """Fit the shares, and the rates of `loci` one after another. It gives up if `wanted` is out of reach."""
        history = start.history
        cost = self.cost(start.history)
        if cost == np.inf:
            return replace(start, score=-np.inf)
        shares = history.shares.copy()
        rates = start.rates.copy()
        doublets = start.doublets
        pairs = start.pairs
        # One locus's rates cannot tell what those of the others will gain.
        least = (wanted + cost) / self.power
        stopping = StoppingRule(wanted=least, tolerance=_TOLERANCE / self.power)
        for locus in loci.tolist():
            estimates = Estimates(shares, rates, doublets)
            found, doublets = climb(self.seen, history.genotypes, pairs, locus, estimates, stopping)
            if found < least - 10 * len(loci) / self.power:
                break
        return Fit(History(history.parent, history.genotypes, shares), rates, doublets, self.power * found - cost)

    def posterior(self, fit: Fit) -> Floats:
        """The probability of each of the fit's pairs (rows) for each cell."""
        pairs = fit.pairs
        shares = fit.history.shares
        chances = np.empty((len(pairs), self.seen.known.shape[1]), np.float32)
        relative_likelihoods(self.seen, fit.history.genotypes, pairs, fit.rates, -1, chances)
        first = shares[:, pairs[:, 0]]
        second = shares[:, pairs[:, 1]]
        both = fit.doublets * first * second
        prior = np.where(pairs[:, 0] == pairs[:, 1], (1 - fit.doublets) * first + both, 2 * both)
        chances *= np.repeat(prior.T.astype(np.float32), np.diff(self.seen.samples), axis=1)
        return chances / chances.sum(axis=0)

    def genotype_likelihoods(self, site: int, rates: Floats) -> Floats:
        """Of the genotypes 0, 1 and 2 (rows) for each cell, from this site alone."""
        out = np.empty((3, self.seen.known.shape[1]), np.float32)
        own = self.site_rates(rates)[site]
        for genotype in range(3):
            site_likelihood(self.seen.sources[site], 2 * genotype, own, out[genotype])
        return out

    def site_rates(self, rates: Floats) -> Floats:
        """Each site's dropout, its lean and its false entries, with the dropouts of its whole locus counted in."""
        joint = rates[:, JOINT] * self.is_linked
        own = (1 - joint) * rates[:, DROPOUT]
        lean = rates[:, JOINT_LEAN]
        hidden = own * rates[:, LEAN] + joint * np.where(self.seen.is_trans, 1 - lean, lean)
        return np.column_stack([own + joint, hidden / (own + joint), rates[:, FP]])

    def error_counts(self, fit: Fit) -> Floats:
        """Sites by rates by 2: how often each error is expected to have happened, and not."""
        chances = self.posterior(fit)
        pairs = fit.pairs
        edges = self.seen.loci.tolist()
        counts = np.zeros((edges[-1], N_RATES, 2))
        parts = np.empty((3, chances.shape[1]), np.float32)
        own = np.empty(chances.shape[1], np.float32)
        for start, stop in pairwise(edges):
            rows, which = distinct_dosages(fit.history.genotypes, pairs, start, stop)
            masses = (which == np.arange(len(rows))[:, None]).astype(np.float32) @ chances
            for dosages, mass in zip(rows, masses, strict=True):
                locus_likelihood(self.seen, start, dosages, fit.rates, parts, own)
                count_errors(self.seen, start, dosages, fit.rates, CellWeights(parts, mass / own), counts[start:stop])
        return counts

    def refit(self, fit: Fit, n_steps: int = 3) -> Fit:
        """Steps of EM for the rates of all sites at once."""
        first = self.seen.loci[self.loci_of(np.arange(len(fit.rates)))]
        for _ in range(n_steps):
            counts = self.error_counts(fit)
            rates = np.empty(counts.shape[:2])
            for site, kind in np.ndindex(rates.shape):
                rates[site, kind] = likeliest_rate(
                    self.seen, site if kind < JOINT else int(first[site]), kind, *counts[site, kind]
                )
            fit = self.fit(replace(fit, rates=rates), np.zeros(1, int))
        return fit

    def source_weights(self, fit: Fit) -> Floats:
        """Sites by 3 by cells: the probability of being one cell with the reference alone, both, or the variant alone.

        False entries count with what they should have shown.
        """
        chances = self.posterior(fit)[: len(fit.history)]
        sources = self.seen.sources[:, ::2]
        weights = np.empty(sources.shape, np.float32)
        for site, (dropout, lean) in enumerate(self.site_rates(fit.rates)[:, :2]):
            wild, mixed, pure = (fit.history.genotypes[:, site] == np.arange(3)[:, None]) @ chances
            parts = np.array([dropout * lean, 1 - dropout, dropout * (1 - lean)])[:, None] * sources[site]
            weights[site] = mixed * parts / parts.sum(axis=0) + [wild, 0 * wild, pure]
        return weights
