"""How likely each entry is, if none, a quarter, half, three quarters or all of the amplified copies are variant."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scphylo_core.numerics.arrays import Array, Floats, Ints

# Deeper entries are scaled down to this. The scatter of amplification is by then all that matters.
MOST_READS = 200
# No entry is trusted to exclude a source more firmly than this.
_FLOOR = 1e-6
# How many entries of all sites each site's own are mixed with, which steadies the sites that have few.
_BORROWED = 20
# The Beta distributions on offer, as means by sizes: for stray reads of the absent allele, and for both alleles.
_STRAYS = np.geomspace(2e-4, 0.05, 24), np.geomspace(3, 3000, 14)
_BOTH = np.linspace(0.15, 0.85, 29), np.geomspace(2.5, 300, 16)


# At some sites a few cells show the absent allele far more, in about a fifth of their reads: the mean and size.
_BURST = np.array([[0.17], [14.0]])
# In some entries the two alleles are amplified most unevenly: the size of that Beta distribution.
_UNEVEN = 2.0


class Shapes(NamedTuple):
    """How reads scatter at each site (columns).

    Attributes
    ----------
    reference, both, variant
        The mean and size of the Beta distribution of the share of stray variant reads, of variant reads where both
        alleles were amplified, and of stray reference reads.
    bursts
        The share of entries with a burst of stray variant reads, with one of reference reads, and with uneven alleles.
    """

    reference: Floats
    both: Floats
    variant: Floats
    bursts: Floats


@dataclass(frozen=True)
class Reads:
    """Read counts, sites by cells, and for each site how many `repeats` of its imbalance its locus holds."""

    alt: Ints
    total: Ints
    repeats: Floats | float = 1.0

    @classmethod
    def capped(cls, alt: Ints, total: Ints) -> "Reads":
        """With at most `MOST_READS` in each entry."""
        scale = MOST_READS / np.maximum(total, MOST_READS)
        return cls(np.rint(alt * scale).astype(np.int16), np.rint(total * scale).astype(np.int16))

    @property
    def shares(self) -> Floats:
        """The variant's share of the reads; NaN without any."""
        return np.where(self.total > 0, self.alt / np.maximum(self.total, 1).astype(np.float32), np.nan)

    def first_shapes(self) -> Shapes:
        """From thresholds, before anything is known of the clones."""
        shares = self.shares
        weights = np.stack([shares < 0.15, (shares >= 0.15) & (shares <= 0.85), shares > 0.85], axis=1)
        return self._shapes(weights, np.tile([[1e-3], [1e-3], [0.1]], len(shares)))

    def fit_shapes(self, old: Shapes, weights: Floats) -> Shapes:
        """Better shapes, given the probability (sites by 3 by cells) that an entry should show which alleles."""
        bursts = np.empty_like(old.bursts)
        weights = weights * (self.total > 0)[:, None]
        for site in range(len(weights)):
            both = self._log_fit(site, np.column_stack([old.both[:, site], [old.both[0, site], _UNEVEN]]))
            bursts[2, site] = _keep_first(weights[site, 1], both)
            for side, strays in enumerate((old.reference, old.variant)):
                logs = self._log_fit(site, np.hstack([strays[:, site, None], _BURST]), side)
                bursts[side, site] = _keep_first(weights[site, 2 * side], np.vstack([logs, both[0]]))
        return self._shapes(weights, bursts)

    def _shapes(self, weights: Array, bursts: Floats) -> Shapes:
        reference, both, variant = (
            _histograms(hits, self.total, weights[:, i])
            for i, hits in enumerate((self.alt, self.alt, self.total - self.alt))
        )
        strays = (reference + variant).sum(axis=0) + _imagined(0.005, 100)
        mixed = both.sum(axis=0)
        mixed = (mixed + mixed[[1, 0, 2]]) / 2 + _imagined(0.5, 10)
        return Shapes(
            _likeliest(reference, strays, *_STRAYS),
            _likeliest(both, mixed, *_BOTH),
            _likeliest(variant, strays, *_STRAYS),
            bursts,
        )

    def sources(self, shapes: Shapes) -> Floats:
        """Sites by five sources by cells, over the highest of each entry."""
        out = np.empty((len(self.alt), 5, self.alt.shape[1]), np.float32)
        for site in range(len(out)):
            mean, size = shapes.both[:, site]
            odds = mean / (1 - mean) * np.array([1 / 3, 1, 3])
            logs = np.vstack(
                [
                    self._log_fit(site, np.array([[*(odds / (1 + odds)), mean], [size, size, size, _UNEVEN]])),
                    self._log_fit(site, np.hstack([shapes.reference[:, site, None], _BURST])),
                    self._log_fit(site, np.hstack([shapes.variant[:, site, None], _BURST]), 1),
                ]
            )
            low, even, high, uneven, wild, wild_burst, pure, pure_burst = np.exp(logs - logs.max(axis=0))
            in_wild, in_pure, in_both = shapes.bursts[:, site]
            # One of two cells in a droplet often gives most of the reads, so a doublet may look even, too.
            out[site, 1:4] = (low + even) / 2, even, (high + even) / 2
            out[site, 1:4] += in_both * (uneven - out[site, 1:4])
            out[site, 0] = wild + in_wild * (wild_burst - wild)
            out[site, 4] = pure + in_pure * (pure_burst - pure)
        # Linked sites share one uneven amplification, which would pass for a doublet if each of them counted it.
        power = (1 / np.reshape(self.repeats, (-1, 1, 1))).astype(np.float32)
        out[:, 1::2] = out[:, 1::2] ** power * out[:, 2:3] ** (1 - power)
        return np.maximum(out / out.max(axis=1, keepdims=True), np.float32(_FLOOR))

    def _log_fit(self, site: int, betas: Floats, of_reference: int = 0) -> Floats:
        """The log chance of each cell's reads, in the order that they came, under each of `betas` (columns)."""
        tables = _rising(*betas)
        total = self.total[site]
        hits = total - self.alt[site] if of_reference else self.alt[site]
        return tables[:, 0, hits] + tables[:, 1, total - hits] - tables[:, 2, total]


def call_sources(calls: Ints, *, is_ternary: bool) -> Floats:
    """Sites by five dosages by cells: the likelihood of each of the `calls` (sites by cells).

    A binary call does not tell whether the reference was amplified.
    """
    shown = np.array([0, 1, 1, 1, 2 if is_ternary else 1])[:, None]
    calls = np.minimum(calls, shown.max())[:, None]
    return np.where((calls == shown) | (calls < 0), np.float32(1), np.float32(_FLOOR))


def _keep_first(weights: Floats, logs: Floats) -> float:
    """Fit a mixture of the rows of `logs`, and keep the first's part of `weights`. Returns the second's share."""
    fits = np.exp(logs - logs.max(axis=0))
    prior = np.array([_BORROWED, 0.05, 0.05])[: len(logs)]
    mix = np.array([0.9, 0.05, 0.05])[: len(logs)]
    for _ in range(12):
        mix = mix * (fits @ (weights / (mix @ fits))) + prior
        mix /= mix.sum()
    weights *= mix[0] * fits[0] / (mix @ fits)
    return float(mix[1] / mix[:2].sum())


def _rising(mean: Floats, size: Floats) -> Floats:
    """For each Beta distribution, the log rising factorials of its two parameters and of their sum."""
    bases = np.column_stack([mean * size, (1 - mean) * size, size])[:, :, None]
    tables = np.zeros((len(mean), 3, MOST_READS + 1))
    np.cumsum(np.log(bases + np.arange(MOST_READS)), axis=2, out=tables[:, :, 1:])
    return tables


def _histograms(hits: Ints, total: Ints, weights: Floats) -> Floats:
    """Per site, the weighted histograms of hits, misses and totals, on which a beta-binomial likelihood depends."""
    return np.array(
        [
            [np.bincount(counts, weight * (depth > 0), MOST_READS + 1) for counts in (own, depth - own, depth)]
            for own, depth, weight in zip(hits, total, weights, strict=True)
        ]
    )


def _imagined(mean: float, size: float) -> Floats:
    """The histograms of one typical entry, for samples that have none."""
    from scipy.stats import betabinom

    hits = np.arange(51)[None]
    return _histograms(hits, np.full_like(hits, 50), betabinom.pmf(hits, 50, mean * size, (1 - mean) * size))[0]


def _likeliest(own: Floats, pooled: Floats, means: Floats, sizes: Floats) -> Floats:
    grid = np.array(np.meshgrid(means, sizes)).reshape(2, -1)
    histograms = (own + _BORROWED * pooled / pooled[2].sum()) * np.array([1, 1, -1])[:, None]
    return grid[:, np.tensordot(histograms, _rising(*grid), axes=((1, 2), (1, 2))).argmax(axis=1)]
