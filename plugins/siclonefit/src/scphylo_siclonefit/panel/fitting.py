"""A history with its fitted rates, and what it says of each cell."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_siclonefit.panel.history import History, history_cost
from scphylo_siclonefit.panel.likelihood import (
    DROPOUT,
    LEAN,
    Evidence,
    amplicon_likelihood,
    climb,
    count_errors,
    distinct_dosages,
    relative_likelihoods,
)
from scphylo_siclonefit.panel.sites import Sites

# EM stops at gains below this, on the scale of the score.
_TOLERANCE = 0.02
# Pairs grow with the square of the clones, so doublets are sought only among this many of the largest.
_MOST_PAIRED = 24


@dataclass(frozen=True)
class Fit:
    """A history, the error rates (sites by 3), the rate of doublets, and the log posterior."""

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

    def cost(self, history: History) -> float:
        """The negative log prior of a history."""
        return history_cost(self.sites, history.parent, history.genotypes)

    def amplicons_of(self, sites: Ints) -> Ints:
        """Each site's amplicon."""
        return np.searchsorted(self.seen.amplicons, sites, "right") - 1

    def fit(self, start: Fit, amplicons: Ints, wanted: float = -np.inf) -> Fit:
        """Fit the shares, and the rates of `amplicons` one after another. It gives up if `wanted` is out of reach."""
        history, cost = start.history, self.cost(start.history)
        if cost == np.inf:
            return replace(start, score=-np.inf)
        shares, rates, doublets, pairs = history.shares.copy(), start.rates.copy(), start.doublets, start.pairs
        # One amplicon's rates cannot tell what those of the others will gain.
        least, tolerance = (wanted + cost) / self.power, _TOLERANCE / self.power
        for amplicon in amplicons.tolist():
            found, doublets = climb(
                self.seen, history.genotypes, pairs, amplicon, shares, rates, doublets, least, tolerance
            )
            if found < least - 10 * len(amplicons) / self.power:
                break
        return Fit(History(history.parent, history.genotypes, shares), rates, doublets, self.power * found - cost)

    def posterior(self, fit: Fit) -> Floats:
        """The probability of each of the fit's pairs (rows) for each cell."""
        pairs, shares = fit.pairs, fit.history.shares
        chances = np.empty((len(pairs), self.seen.known.shape[1]), np.float32)
        relative_likelihoods(self.seen, fit.history.genotypes, pairs, fit.rates, -1, chances)
        first, second = shares[:, pairs[:, 0]], shares[:, pairs[:, 1]]
        both = fit.doublets * first * second
        prior = np.where(pairs[:, 0] == pairs[:, 1], (1 - fit.doublets) * first + both, 2 * both)
        chances *= np.repeat(prior.T.astype(np.float32), np.diff(self.seen.samples), axis=1)
        return chances / chances.sum(axis=0)

    def genotype_likelihoods(self, site: int, rates: Floats) -> Floats:
        """Of the genotypes 0, 1 and 2 (rows) for each cell, from this site alone."""
        n_cells = self.seen.known.shape[1]
        out, parts = np.empty((2, 3, n_cells), np.float32)
        for genotype in range(3):
            amplicon_likelihood(self.seen, site, np.array([2 * genotype]), rates, parts, out[genotype])
        return out

    def error_counts(self, fit: Fit) -> Floats:
        """Sites by rates by 2: how often each error is expected to have happened, and not."""
        chances, pairs, edges = self.posterior(fit), fit.pairs, self.seen.amplicons.tolist()
        counts = np.zeros((edges[-1], 3, 2))
        parts, own = np.empty((3, chances.shape[1]), np.float32), np.empty(chances.shape[1], np.float32)
        for start, stop in zip(edges, edges[1:], strict=False):
            rows, which = distinct_dosages(fit.history.genotypes, pairs, start, stop)
            masses = (which == np.arange(len(rows))[:, None]).astype(np.float32) @ chances
            for dosages, mass in zip(rows, masses, strict=True):
                amplicon_likelihood(self.seen, start, dosages, fit.rates, parts, own)
                count_errors(self.seen, start, dosages, fit.rates, parts, mass / own, counts[start:stop])
        return counts

    def refit(self, fit: Fit, n_steps: int = 3) -> Fit:
        """Steps of EM for the rates of all sites at once."""
        typical, strength = self.seen.typical[:3], self.seen.strength[:3]
        for _ in range(n_steps):
            counts = self.error_counts(fit)
            rates = (counts[..., 0] + strength * typical) / (counts.sum(axis=2) + strength)
            fit = self.fit(replace(fit, rates=rates), np.zeros(1, int))
        return fit

    def source_weights(self, fit: Fit) -> Floats:
        """Sites by 3 by cells: the probability of being a single cell that shows the reference alone, both alleles, or
        the variant alone. False entries count with what they should have shown.
        """
        chances, sources = self.posterior(fit)[: len(fit.history)], self.seen.sources[:, ::2]
        weights = np.empty(sources.shape, np.float32)
        for site, (dropout, lean) in enumerate(fit.rates[:, [DROPOUT, LEAN]]):
            lean = 1 - lean if self.seen.is_trans[site] else lean
            wild, mixed, pure = (fit.history.genotypes[:, site] == np.arange(3)[:, None]) @ chances
            parts = np.array([dropout * lean, 1 - dropout, dropout * (1 - lean)])[:, None] * sources[site]
            weights[site] = mixed * parts / parts.sum(axis=0) + [wild, 0 * wild, pure]
        return weights
