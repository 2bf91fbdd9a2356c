"""How read counts follow from genotypes, and the draws of the parameters of that.

An entry's reads have one of three sources: the reference allele alone, both alleles, or the variant alone. Reads
of one allele show the other at the rate `read_error`, and reads of both show the variant at the site's `share`.
Equal counts at a site have one code, so each likelihood is worked out once.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scphylo.plugin import kernel, new_stream, uniform
from scphylo_core.numerics.arrays import Array, Floats, Ints
from scphylo_core.numerics.jit import inlined
from scphylo_siclonefit.model.rates import Parameters, draw_rate, log_prior, walk, weak_beta

# Beta priors: read errors near 0.5%, and a heterozygous site's variant share near a half.
READ_ERROR = (1.0, 199.0)
SHARE = (5.0, 5.0)
# The scatter of a Beta distribution is 1 / (1 + a + b): 0 for a fixed rate, and 1/3 for a uniform one.
SHARE_SCATTER = (2.0, 18.0)
ERROR_SCATTER = (1.0, 499.0)
# Reads up to which rising factorials come from a table; deeper entries use lgamma.
_TABULATED = 400


class Counts(NamedTuple):
    """The `codes` of cells by sites; and for each code, in the order of the sites, what it stands for."""

    codes: Ints
    site: Ints
    alt: Ints
    ref: Ints


def encode(alt: Ints, total: Ints) -> Counts:
    """Give each distinct pair of counts at each site a code."""
    codes = np.empty(alt.shape, np.int32)
    pairs = []
    n_codes = 0
    for i in range(alt.shape[1]):
        distinct, which = np.unique((total[:, i].astype(np.int64) << 32) + alt[:, i], return_inverse=True)
        codes[:, i] = n_codes + which
        n_codes = n_codes + len(distinct)
        pairs.append(distinct)
    depth, variant = np.divmod(np.concatenate(pairs), 1 << 32)
    return Counts(codes, np.repeat(np.arange(alt.shape[1]), list(map(len, pairs))), variant, depth - variant)


@dataclass(frozen=True)
class Binomial:
    """The published model: the genotype is the source, and reads are binomial."""

    counts: Counts
    n_states: int
    per_site: bool = False

    @property
    def codes(self) -> Ints:
        """Cells by sites."""
        return self.counts.codes

    def start(self) -> Parameters:
        """Even shares, and the error rate of the entries that are nearly pure."""
        _, _, alt, ref = self.counts
        minor = np.minimum(alt, ref)
        depth = alt + ref
        seen = np.bincount(self.codes.ravel(), minlength=len(alt)) * (minor <= 0.1 * depth)
        error = (seen @ minor + READ_ERROR[0]) / (seen @ depth + sum(READ_ERROR))
        return {"read_error": self._rates(float(error)), "share": np.full(self.codes.shape[1], 0.5)}

    def log_table(self, parameters: Parameters) -> Floats:
        """The log-likelihood of each code (row) under each genotype, without the binomial coefficient."""
        _, site, alt, ref = self.counts
        error = self._at_sites(parameters["read_error"])
        chances = np.column_stack([error, parameters["share"], 1 - error])[:, : self.n_states]
        return np.log(chances)[site] * alt[:, None] + np.log1p(-chances)[site] * ref[:, None]

    def update(self, parameters: Parameters, seen: Ints, random: np.random.Generator) -> Parameters:
        """New parameters, given how often each code (row) was `seen` of each genotype."""
        _, _, alt, ref = self.counts
        reference = seen[:, 0]
        both = seen[:, 1]
        variant = seen[:, 2:].sum(axis=1)
        wrong = self._by_site(reference * alt + variant * ref)
        right = self._by_site(reference * ref + variant * alt)
        return {
            "read_error": draw_rate(random, READ_ERROR, self._pool(wrong), self._pool(right)),
            "share": draw_rate(random, SHARE, self._by_site(both * alt), self._by_site(both * ref)),
        }

    def _rates(self, rate: float) -> Floats:
        return np.full(self.codes.shape[1] if self.per_site else 1, rate)

    def _at_sites(self, rates: Floats) -> Floats:
        return rates * np.ones(self.codes.shape[1])

    def _by_site(self, values: Array) -> Array:
        return np.bincount(self.counts.site, values, self.codes.shape[1])

    def _pool(self, by_site: Floats) -> Floats:
        return by_site if self.per_site else by_site.sum(keepdims=True)


@dataclass(frozen=True)
class Mixture(Binomial):
    """A heterozygous site loses an allele at the rate `fn`, and another looks heterozygous at the rate `fp`.

    Amplification is uneven, so the share and the read error scatter between entries: reads are beta-binomial.
    """

    fp: float = 0.01
    fn: float = 0.2
    learns: bool = True

    def start(self) -> Parameters:
        """The same, and the priors' means for the rest."""
        priors = {"share_scatter": SHARE_SCATTER, "error_scatter": ERROR_SCATTER}
        scatters = {name: np.array([prior[0] / sum(prior)]) for name, prior in priors.items()}
        return super().start() | {"fp": self._rates(self.fp), "fn": self._rates(self.fn)} | scatters

    def log_table(self, parameters: Parameters) -> Floats:
        """The log-likelihood of each code (row) under each genotype, without the binomial coefficient."""
        chances, log_scale = self._sources(parameters)
        fp, fn = (self._at_sites(parameters[name])[self.counts.site] for name in ("fp", "fn"))
        reference, both, variant = chances
        mixed = [(1 - fp) * reference + fp * both, fn / 2 * (reference + variant) + (1 - fn) * both]
        mixed += [(1 - fp) * variant + fp * both] if self.n_states > 2 else []
        return np.column_stack([np.log(chance) + log_scale for chance in mixed])

    def update(self, parameters: Parameters, seen: Ints, random: np.random.Generator) -> Parameters:
        """Draw the source of each entry, and then the parameters given those."""
        fp = self._at_sites(parameters["fp"])
        fn = self._at_sites(parameters["fn"])
        weights = np.array([[1 - fp, fp, 0 * fp], [fn / 2, 1 - fn, fn / 2], [0 * fp, fp, 1 - fp]])
        by_code = np.zeros((3, len(seen)))
        by_site = np.zeros(weights.shape)
        _draw_sources(self.counts, seen, self._sources(parameters)[0], weights, by_code, by_site, new_stream(random))
        new = dict(parameters)
        if self.learns:
            false = by_site[0, 1] + by_site[2, 1]
            true = by_site[0, 0] + by_site[2, 2]
            new["fp"] = draw_rate(random, weak_beta(self.fp), self._pool(false), self._pool(true))
            lost = by_site[1, 0] + by_site[1, 2]
            new["fn"] = draw_rate(random, weak_beta(self.fn), self._pool(lost), self._pool(by_site[1, 1]))

        def fit(source: int, mean: Floats, scatter: Floats) -> Floats:
            return self._by_site(by_code[source] * self._log_source(source, mean, scatter, by_code[source]))

        n_both = by_site[:, 1].sum(axis=0)
        n_wrong = self._pool(self._by_site(by_code[0] * (self.counts.alt > 0)))
        new["share"], new["share_scatter"] = _move_beta(
            random, lambda *beta: fit(1, *beta), (new["share"], new["share_scatter"]), (SHARE, SHARE_SCATTER), n_both
        )
        new["read_error"], new["error_scatter"] = _move_beta(
            random,
            lambda *beta: self._pool(fit(0, *beta) + fit(2, *beta)),
            (new["read_error"], new["error_scatter"]),
            (READ_ERROR, ERROR_SCATTER),
            n_wrong,
        )
        return new

    def _sources(self, parameters: Parameters) -> tuple[Floats, Floats]:
        """The likelihood of each source (row) at each code, over the code's highest; and the log of that."""
        error, share = (
            (parameters[a], parameters[b]) for a, b in (("read_error", "error_scatter"), ("share", "share_scatter"))
        )
        everywhere = np.ones(len(self.counts.site))
        logs = np.array(
            [self._log_source(source, *beta, everywhere) for source, beta in enumerate((error, share, error))]
        )
        top = np.maximum(np.maximum(logs[0], logs[1]), logs[2])
        return np.exp(np.maximum(logs - top, -200)), top

    def _log_source(self, source: int, mean: Floats, scatter: Floats, wanted: Floats) -> Floats:
        _, site, alt, ref = self.counts
        size = float(1 / scatter[0] - 1)
        logs = np.zeros(len(site))
        hits, misses = (ref, alt) if source == 2 else (alt, ref)
        log_beta_binomial(site, hits, misses, self._at_sites(mean), size, wanted, logs)
        return logs


def _move_beta(
    random: np.random.Generator,
    fit: Callable[[Floats, Floats], Floats],
    values: tuple[Floats, Floats],
    priors: tuple[tuple[float, float], tuple[float, float]],
    weight: Floats,
) -> tuple[Floats, Floats]:
    """Move the means of some Beta distributions, and then the scatter that they share."""
    mean = walk(random, values[0], lambda value: fit(value, values[1]) + log_prior(priors[0], value), weight)
    return mean, walk(
        random, values[1], lambda value: fit(mean, value).sum() + log_prior(priors[1], value), weight.sum() / 20
    )


@inlined
def _log_rising(tables: Floats, filled: Ints, row: int, base: float, n: int) -> float:
    """The log of base (base + 1) ... (base + n - 1), from a table that grows as needed."""
    if n >= _TABULATED:
        return math.lgamma(base + n) - math.lgamma(base)
    for k in range(filled[row], n):
        tables[row, k + 1] = tables[row, k] + np.log(base + k)
    filled[row] = max(filled[row], n)
    return tables[row, n]


@kernel
def log_beta_binomial(
    site: Ints, hits: Ints, misses: Ints, mean: Floats, size: float, wanted: Floats, logs: Floats
) -> None:
    """Fill in, for the `wanted` codes, the log chance of their reads in the order that they came."""
    tables = np.zeros((3, _TABULATED))
    filled = np.zeros(3, np.int64)
    present = -1
    a = 0.0
    b = 0.0
    for code in range(len(site)):
        if wanted[code]:
            if site[code] != present:
                present = site[code]
                filled[0] = 0
                filled[1] = 0
                a = mean[present] * size
                b = (1 - mean[present]) * size
            logs[code] = (
                _log_rising(tables, filled, 0, a, hits[code])
                + _log_rising(tables, filled, 1, b, misses[code])
                - _log_rising(tables, filled, 2, size, hits[code] + misses[code])
            )


@kernel
def _draw_sources(
    counts: Counts, seen: Ints, chances: Floats, weights: Floats, by_code: Floats, by_site: Floats, stream: Ints
) -> None:
    """Count the sources drawn, per code and per site. `by_site` and `weights` are genotypes by sources by sites."""
    _, sites, alt, ref = counts
    for code in range(len(seen)):
        site = sites[code]
        for state in range(seen.shape[1] if alt[code] + ref[code] else 0):
            first = weights[state, 0, site] * chances[0, code]
            second = first + weights[state, 1, site] * chances[1, code]
            total = second + weights[state, 2, site] * chances[2, code]
            for _entry in range(seen[code, state]):
                drawn = uniform(stream) * total
                source = (drawn > first) + (drawn > second)
                by_code[source, code] += 1
                by_site[state, source, site] += 1
