"""How likely each entry is under each source: one allele, a mixture of both, or one allele with a burst of strays."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scphylo_core.numerics.arrays import Array, Bools, Floats, Ints
from scphylo_panel.alleles import EVEN, HIGH, LOW, N_SOURCES, REFERENCE, REFERENCE_BURST, VARIANT, VARIANT_BURST

# Deeper entries are scaled down to this. The scatter of amplification is by then all that matters.
MOST_READS = 200
# No entry is trusted to exclude a source more firmly than this.
_FLOOR = 1e-6
# Each site's entries are mixed with this many of all sites, which steadies the sites that have few.
_BORROWED = 20
# An entry plainly has both alleles if each has this share of its reads.
_PLAINLY_MIXED = 0.15
# The first guess at the odds of uneven amplification, and the steps of EM that improve it.
_FIRST_UNEVEN = 0.1
_UNEVEN_STEPS = 8
# A clone's shift of the log odds of a variant read is rounded to multiples of this.
_SHIFT_STEP = 0.25


class Beta(NamedTuple):
    """Beta distributions of a share of the reads, by their means and their sizes, which are the parameters' sums."""

    mean: Floats
    size: Floats


def _grid(means: Floats, sizes: Floats) -> Beta:
    mean, size = np.meshgrid(means, sizes)
    return Beta(mean.ravel(), size.ravel())


# The distributions from which each site's are chosen: of stray reads, and of the variant where both alleles are.
_STRAY_CHOICES = _grid(np.geomspace(2e-4, 0.05, 24), np.geomspace(3, 3000, 14))
# If an amplicon also reads a paralogue, a cell that has dropped the reference still shows much of it.
_STRAY_REFERENCE_CHOICES = _grid(np.geomspace(2e-4, 0.2, 32), np.geomspace(3, 3000, 14))
_MIXED_CHOICES = _grid(np.linspace(0.15, 0.85, 36), np.geomspace(2.5, 300, 16))
# In a burst, the absent allele has about a sixth of the reads, or at some sites less. More would look like a clone.
_BURST_MEAN = 0.17
_BURST_SIZE = 14.0
_BURST_CHOICES = _grid(np.linspace(0.07, _BURST_MEAN, 6), np.geomspace(_BURST_SIZE, 60, 5))
# The size of the distribution in those entries whose two alleles were amplified most unevenly.
_UNEVEN_SIZE = 2.0


class Shapes(NamedTuple):
    """How the reads scatter at each site.

    Attributes
    ----------
    stray_variant, stray_reference
        The share of variant reads where only the reference was amplified, and the other way round.
    burst
        The share of the absent allele in a burst of stray reads.
    mixed
        The share of variant reads where both alleles were amplified.
    uneven
        The odds that both were amplified most unevenly, in an entry with the usual risk of dropout.
    """

    stray_variant: Beta
    stray_reference: Beta
    burst: Beta
    mixed: Beta
    uneven: Floats


class Amplified(NamedTuple):
    """Sites by cells: the probability of being one cell in which these alleles were amplified, with no burst.

    `burst` is the probability of being one cell with a burst of stray variant reads.
    """

    reference: Array
    both: Array
    variant: Array
    burst: Array


@dataclass(frozen=True)
class Reads:
    """The variant and total reads, as sites by cells, and how many `repeats` of each site's imbalance its locus has."""

    alt: Ints
    total: Ints
    repeats: Floats

    @classmethod
    def capped(cls, alt: Ints, total: Ints) -> "Reads":
        """With at most `MOST_READS` in each entry, and no repeats."""
        scale = MOST_READS / np.maximum(total, MOST_READS)
        return cls(np.rint(alt * scale).astype(np.int16), np.rint(total * scale).astype(np.int16), np.ones(len(alt)))

    @property
    def shares(self) -> Floats:
        """Sites by cells: the variant's share of the reads; NaN without any."""
        return np.where(self.total > 0, self.alt / np.maximum(self.total, 1).astype(np.float32), np.nan)

    @property
    def is_mixed(self) -> Bools:
        """Sites by cells: whether the entry plainly has both alleles."""
        return np.abs(self.shares - 0.5) <= 0.5 - _PLAINLY_MIXED

    def first_shapes(self) -> Shapes:
        """The shapes that thresholds on the reads give, before anything is known of the clones."""
        shares = self.shares
        amplified = Amplified(
            shares < _PLAINLY_MIXED, self.is_mixed, shares > 1 - _PLAINLY_MIXED, np.zeros_like(shares)
        )
        return self._likeliest_shapes(amplified, np.full(len(shares), _FIRST_UNEVEN))

    def fit_shapes(self, old: Shapes, amplified: Amplified, risk: Floats) -> Shapes:
        """Better shapes than the `old` ones. `risk` is each entry's risk of dropout."""
        uneven = old.uneven.copy()
        evenly = np.empty_like(amplified.both)
        for site, weights in enumerate(amplified.both):
            betas = Beta(np.repeat(old.mixed.mean[site], 2), np.array([old.mixed.size[site], _UNEVEN_SIZE]))
            if_even, if_uneven = log_chances(betas, self.alt[site], self.total[site])
            ratio = np.exp(np.minimum(if_uneven - if_even, -np.log(_FLOOR)))
            factor = _uneven_factor(risk[site])
            for _ in range(_UNEVEN_STEPS):
                evenly[site] = weights / (1 + uneven[site] * factor * ratio)
                n_uneven = (weights - evenly[site]).sum()
                uneven[site] = (n_uneven + _BORROWED * _FIRST_UNEVEN) / (evenly[site] @ factor + _BORROWED)
        return self._likeliest_shapes(amplified._replace(both=evenly), uneven)

    def _likeliest_shapes(self, amplified: Amplified, uneven: Floats) -> Shapes:
        stray_variant = _histograms(self.alt, self.total, amplified.reference)
        stray_reference = _histograms(self.total - self.alt, self.total, amplified.variant)
        bursts = _histograms(self.alt, self.total, amplified.burst)
        mixed = _histograms(self.alt, self.total, amplified.both)

        all_strays = (stray_variant + stray_reference).sum(axis=0) + _imagined_entry(mean=0.005, size=100)
        # The sites' skews are their own, so the pool has each entry both ways round.
        hits, misses, totals = mixed.sum(axis=0)
        either_way = (hits + misses) / 2
        all_mixed = np.array([either_way, either_way, totals]) + _imagined_entry(mean=0.5, size=10)
        return Shapes(
            stray_variant=_likeliest(stray_variant, all_strays, _STRAY_CHOICES),
            stray_reference=_likeliest(stray_reference, all_strays, _STRAY_REFERENCE_CHOICES),
            burst=_likeliest(bursts, _imagined_entry(_BURST_MEAN, _BURST_SIZE), _BURST_CHOICES),
            mixed=_likeliest(mixed, all_mixed, _MIXED_CHOICES),
            uneven=uneven,
        )

    def sources(self, shapes: Shapes, risk: Floats, shifts: Floats, burst_tail: float) -> Floats:
        """Sites by sources by cells: the likelihood of each entry, over its highest.

        `shifts` (sites by cells) is added to the log odds of a variant read where both alleles were amplified.
        """
        out = np.empty((len(self.alt), N_SOURCES, self.alt.shape[1]), np.float32)
        for site in range(len(out)):
            # Entries with about the same shift share their tables.
            steps = np.rint(shifts[site] / _SHIFT_STEP)
            for step in np.unique(steps):
                cells = np.flatnonzero(steps == step)
                entries = Entries(self.alt[site, cells], self.total[site, cells], risk[site, cells])
                chances = source_chances(shapes, site, entries, burst_tail, shift=step * _SHIFT_STEP)
                # Linked sites share one uneven amplification, which would pass for a doublet if each counted it.
                own_part = 1 / self.repeats[site]
                if own_part < 1:
                    chances[[LOW, HIGH]] = chances[[LOW, HIGH]] ** own_part * chances[EVEN] ** (1 - own_part)
                out[site][:, cells] = np.maximum(chances / chances.max(axis=0), _FLOOR)
        return out


class Entries(NamedTuple):
    """The variant reads, the total reads and the risks of dropout of some entries of one site."""

    alt: Ints
    total: Ints
    risk: Floats


def source_chances(shapes: Shapes, site: int, entries: Entries, burst_tail: float, shift: float = 0.0) -> Floats:
    """Sources by entries: the chance of each entry's reads at a site, in the order in which they came."""
    alt, total, risk = entries
    mean = shapes.mixed.mean[site]
    size = shapes.mixed.size[site]
    # In a doublet, one or three of the four copies can be variant.
    odds = mean / (1 - mean) * np.exp(shift) * np.array([1 / 3, 1, 3, 1])
    mixed = Beta(odds / (1 + odds), np.array([size, size, size, _UNEVEN_SIZE]))
    low, even, high, uneven = np.exp(log_chances(mixed, alt, total))
    reference, variant_burst = _stray_chances(shapes.stray_variant, shapes.burst, site, alt, total)
    variant, reference_burst = _stray_chances(shapes.stray_reference, shapes.burst, site, total - alt, total)

    chances = np.empty((N_SOURCES, len(total)))
    chances[REFERENCE] = reference
    chances[VARIANT] = variant
    # One of two cells in a droplet often gives most of the reads, so a doublet may look even, too.
    uneven_odds = shapes.uneven[site] * _uneven_factor(risk)
    for source, evenly in {LOW: (low + even) / 2, EVEN: even, HIGH: (high + even) / 2}.items():
        chances[source] = (evenly + uneven_odds * uneven) / (1 + uneven_odds)
    chances[VARIANT_BURST] = (1 - burst_tail) * variant_burst + burst_tail * chances[EVEN]
    chances[REFERENCE_BURST] = (1 - burst_tail) * reference_burst + burst_tail * chances[EVEN]
    return chances


def _stray_chances(usual: Beta, burst: Beta, site: int, strays: Ints, total: Ints) -> Floats:
    """Two by entries: the chance of so many stray reads without a burst, and with one."""
    betas = Beta(np.array([usual.mean[site], burst.mean[site]]), np.array([usual.size[site], burst.size[site]]))
    return np.exp(log_chances(betas, strays, total))


def _uneven_factor(risk: Floats) -> Floats:
    """The factor on the odds of uneven amplification. That has the causes of dropout, but follows them less steeply."""
    return np.sqrt(risk)


def call_sources(calls: Ints, *, is_ternary: bool) -> Floats:
    """Sites by sources by cells: the likelihood of each of the `calls` (sites by cells).

    A binary call does not tell whether the reference was amplified. A burst of stray reads is not seen in any call.
    """
    call_of_source = np.ones(N_SOURCES, int)
    call_of_source[[REFERENCE, VARIANT_BURST]] = 0
    call_of_source[[VARIANT, REFERENCE_BURST]] = 2 if is_ternary else 1
    calls = np.minimum(calls, call_of_source.max())[:, None]
    return np.where((calls == call_of_source[:, None]) | (calls < 0), np.float32(1), np.float32(_FLOOR))


def log_chances(betas: Beta, hits: Ints, total: Ints) -> Floats:
    """Distributions by entries: the beta-binomial log chance of each entry's reads, in the order in which they came."""
    of_hits, of_misses, of_total = _log_rising_factorials(betas)
    return of_hits[:, hits] + of_misses[:, total - hits] - of_total[:, total]


def _log_rising_factorials(betas: Beta) -> Floats:
    """Three by distributions by reads: the log rising factorials of the two parameters, and of their sum."""
    bases = np.array([betas.mean * betas.size, (1 - betas.mean) * betas.size, betas.size])
    tables = np.zeros((*bases.shape, MOST_READS + 1))
    np.cumsum(np.log(bases[:, :, None] + np.arange(MOST_READS)), axis=2, out=tables[:, :, 1:])
    return tables


def _histograms(hits: Ints, total: Ints, weights: Array) -> Floats:
    """Sites by three by reads: the weighted histograms of the hits, the misses and the totals of the entries.

    A beta-binomial likelihood depends on nothing else.
    """
    histograms = np.empty((len(hits), 3, MOST_READS + 1))
    for site in range(len(hits)):
        weight = weights[site] * (total[site] > 0)
        for row, counts in enumerate((hits[site], total[site] - hits[site], total[site])):
            histograms[site, row] = np.bincount(counts, weight, MOST_READS + 1)
    return histograms


def _imagined_entry(mean: float, size: float) -> Floats:
    """Three by reads: the histograms of one typical entry of 50 reads, for samples that have none."""
    from scipy.stats import betabinom

    hits = np.arange(51)[None]
    chances = betabinom.pmf(hits, 50, mean * size, (1 - mean) * size)
    return _histograms(hits, np.full_like(hits, 50), chances)[0]


def _likeliest(own: Floats, pooled: Floats, choices: Beta) -> Beta:
    """For each site, the one of the `choices` that best fits its `own` histograms and a little of the `pooled` ones."""
    n_pooled = pooled[-1].sum()
    hits, misses, totals = (own + _BORROWED * pooled / n_pooled).swapaxes(0, 1)
    of_hits, of_misses, of_total = _log_rising_factorials(choices)
    best = (hits @ of_hits.T + misses @ of_misses.T - totals @ of_total.T).argmax(axis=1)
    return Beta(choices.mean[best], choices.size[best])
