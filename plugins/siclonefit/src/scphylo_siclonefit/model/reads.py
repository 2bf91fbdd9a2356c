"""How read counts follow from genotypes, and the draws of the parameters of that.

Amplifying an entry has one of three outcomes: the reference allele alone, both alleles, or the variant alone. Reads
of one allele show the other at the rate `read_error`, and reads of both show the variant at the site's `share`.
Equal counts at a site have one code, so each likelihood is worked out once.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scphylo.plugin import kernel, new_stream, uniform
from scphylo_core.numerics.arrays import Array, Floats, Ints
from scphylo_siclonefit.model.beta_binomial import ScatteredRate, log_beta_binomial, move_scattered_rate
from scphylo_siclonefit.model.rates import Beta, Parameters, draw_rate, weak_beta
from scphylo_siclonefit.model.state import HETEROZYGOUS, HOMOZYGOUS, WILD_TYPE

# Read errors are near 0.5%, and a heterozygous site's variant share is near a half.
READ_ERROR_PRIOR = Beta(1.0, 199.0)
SHARE_PRIOR = Beta(5.0, 5.0)
# The share scatters far more between entries than the read error does.
SHARE_SCATTER_PRIOR = Beta(2.0, 18.0)
ERROR_SCATTER_PRIOR = Beta(1.0, 499.0)

# The outcomes of amplification.
_REFERENCE_ONLY = 0
_BOTH_ALLELES = 1
_VARIANT_ONLY = 2
_N_OUTCOMES = 3
# At the start, an entry whose rarer allele has at most this share of its reads is taken to hold only the other.
_STRAY_SHARE = 0.1
# No outcome is less likely than the best by more log units than this, so that no mixture of them is 0.
_LEAST_LOG_RATIO = -200
# A pair of counts is sorted as one number, with the depth above this many bits and the variant reads below.
_COUNT_BITS = 32


class Counts(NamedTuple):
    """Read counts, with one code for each distinct pair of counts at each site.

    Attributes
    ----------
    codes
        Cells by sites.
    site, alt, ref
        For each code, its site and its variant and reference reads. The codes are in the order of the sites.
    """

    codes: Ints
    site: Ints
    alt: Ints
    ref: Ints


class _OutcomeCounts(NamedTuple):
    """How often each outcome was drawn: outcomes by codes, and genotypes by outcomes by sites."""

    by_code: Floats
    by_genotype: Floats


def encode(alt: Ints, total: Ints) -> Counts:
    """The Counts of the variant and total reads, which are cells by sites."""
    n_sites = alt.shape[1]
    codes = np.empty(alt.shape, np.int32)
    distinct_by_site = []
    n_codes = 0
    for site in range(n_sites):
        packed = (total[:, site].astype(np.int64) << _COUNT_BITS) + alt[:, site]
        distinct, code_in_site = np.unique(packed, return_inverse=True)
        codes[:, site] = n_codes + code_in_site
        n_codes += len(distinct)
        distinct_by_site.append(distinct)

    depth, variant_reads = np.divmod(np.concatenate(distinct_by_site), 1 << _COUNT_BITS)
    site_of_code = np.repeat(np.arange(n_sites), [len(distinct) for distinct in distinct_by_site])
    return Counts(codes, site_of_code, variant_reads, depth - variant_reads)


@dataclass(frozen=True)
class Binomial:
    """The published model of reads: all of a genotype's alleles are amplified, and reads are binomial.

    Attributes
    ----------
    n_states
        2 for the binary model, and 3 for the ternary one.
    per_site
        Whether each site has its own error rates. The variant's share is always the site's own.
    """

    counts: Counts
    n_states: int
    per_site: bool = False

    @property
    def codes(self) -> Ints:
        """The code of each entry, cells by sites."""
        return self.counts.codes

    @property
    def n_sites(self) -> int:
        """The number of sites."""
        return self.codes.shape[1]

    def start(self) -> Parameters:
        """The parameters at the start: even shares, and the read error of the entries that show nearly one allele."""
        minor_reads = np.minimum(self.counts.alt, self.counts.ref)
        depth = self.counts.alt + self.counts.ref
        has_one_allele = minor_reads <= _STRAY_SHARE * depth
        n_entries = np.bincount(self.codes.ravel(), minlength=len(depth)) * has_one_allele
        n_errors = n_entries @ minor_reads + READ_ERROR_PRIOR.hits
        n_reads = n_entries @ depth + sum(READ_ERROR_PRIOR)
        return {"read_error": self._uniform_rates(float(n_errors / n_reads)), "share": np.full(self.n_sites, 0.5)}

    def log_table(self, parameters: Parameters) -> Floats:
        """The log-likelihood of each code (row) under each genotype, without the binomial coefficient."""
        _, site, alt, ref = self.counts
        error = self._at_sites(parameters["read_error"])
        # Sites by genotypes: the probability that a read shows the variant.
        shows_variant = np.column_stack([error, parameters["share"], 1 - error])[:, : self.n_states]
        return np.log(shows_variant)[site] * alt[:, None] + np.log1p(-shows_variant)[site] * ref[:, None]

    def update(self, parameters: Parameters, seen: Ints, random: np.random.Generator) -> Parameters:
        """New parameters, given how often each code (row) was `seen` of each genotype."""
        _, _, alt, ref = self.counts
        n_wild_type = seen[:, WILD_TYPE]
        n_heterozygous = seen[:, HETEROZYGOUS]
        n_homozygous = seen[:, HOMOZYGOUS] if self.n_states > 2 else 0

        wrong_reads = self._sum_by_site(n_wild_type * alt + n_homozygous * ref)
        right_reads = self._sum_by_site(n_wild_type * ref + n_homozygous * alt)
        read_error = draw_rate(random, READ_ERROR_PRIOR, self._pool(wrong_reads), self._pool(right_reads))
        variant_reads = self._sum_by_site(n_heterozygous * alt)
        reference_reads = self._sum_by_site(n_heterozygous * ref)
        return {"read_error": read_error, "share": draw_rate(random, SHARE_PRIOR, variant_reads, reference_reads)}

    def _uniform_rates(self, rate: float) -> Floats:
        """An error rate as a parameter: one value, or the same value for each site."""
        return np.full(self.n_sites if self.per_site else 1, rate)

    def _at_sites(self, rates: Floats) -> Floats:
        """A parameter's value at each site, whether or not the sites share it."""
        return rates * np.ones(self.n_sites)

    def _sum_by_site(self, by_code: Array) -> Array:
        """For each site, the sum of the values of its codes."""
        return np.bincount(self.counts.site, by_code, self.n_sites)

    def _pool(self, by_site: Floats) -> Floats:
        """Values by site in the shape of an error rate: summed, unless each site has its own."""
        return by_site if self.per_site else by_site.sum(keepdims=True)


@dataclass(frozen=True)
class Mixture(Binomial):
    """Reads with allelic dropout and uneven amplification.

    A heterozygous site loses an allele at the rate `fn`, and another site looks heterozygous at the rate `fp`. The
    share and the read error scatter between entries, so reads are beta-binomial.

    Attributes
    ----------
    fp, fn
        The prior mean rates.
    learns
        Whether those two are learnt.
    """

    fp: float = 0.01
    fn: float = 0.2
    learns: bool = True

    def start(self) -> Parameters:
        """The binomial model's parameters at the start, and the further ones at the means of their priors."""
        return super().start() | {
            "fp": self._uniform_rates(self.fp),
            "fn": self._uniform_rates(self.fn),
            "share_scatter": np.array([SHARE_SCATTER_PRIOR.mean]),
            "error_scatter": np.array([ERROR_SCATTER_PRIOR.mean]),
        }

    def log_table(self, parameters: Parameters) -> Floats:
        """The log-likelihood of each code (row) under each genotype, without the binomial coefficient."""
        outcome_likelihoods, log_scale = self._outcome_likelihoods(parameters)
        reference_only, both_alleles, variant_only = outcome_likelihoods
        fp = self._at_sites(parameters["fp"])[self.counts.site]
        fn = self._at_sites(parameters["fn"])[self.counts.site]

        wild_type = (1 - fp) * reference_only + fp * both_alleles
        heterozygous = fn / 2 * (reference_only + variant_only) + (1 - fn) * both_alleles
        by_genotype = [wild_type, heterozygous]
        if self.n_states > 2:
            by_genotype.append((1 - fp) * variant_only + fp * both_alleles)
        return np.column_stack([np.log(likelihood) + log_scale for likelihood in by_genotype])

    def update(self, parameters: Parameters, seen: Ints, random: np.random.Generator) -> Parameters:
        """New parameters: draw the outcome of each entry's amplification, and then the parameters given those."""
        outcomes = self._draw_outcomes(parameters, seen, random)
        new = dict(parameters)
        if self.learns:
            new |= self._draw_amplification_errors(outcomes, random)
        new["share"], new["share_scatter"] = self._move_share(_share_of(parameters), outcomes, random)
        new["read_error"], new["error_scatter"] = self._move_read_error(_read_error_of(parameters), outcomes, random)
        return new

    def _draw_outcomes(self, parameters: Parameters, seen: Ints, random: np.random.Generator) -> _OutcomeCounts:
        """Draw an outcome for each entry with reads, given its genotype, and count them."""
        fp = self._at_sites(parameters["fp"])
        fn = self._at_sites(parameters["fn"])
        never = np.zeros(self.n_sites)
        # Genotypes by outcomes by sites.
        priors = np.array(
            [
                [1 - fp, fp, never],
                [fn / 2, 1 - fn, fn / 2],
                [never, fp, 1 - fp],
            ]
        )
        likelihoods, _ = self._outcome_likelihoods(parameters)
        outcomes = _OutcomeCounts(by_code=np.zeros((_N_OUTCOMES, len(seen))), by_genotype=np.zeros(priors.shape))
        _count_drawn_outcomes(self.counts, seen, likelihoods, priors, outcomes, new_stream(random))
        return outcomes

    def _draw_amplification_errors(self, outcomes: _OutcomeCounts, random: np.random.Generator) -> Parameters:
        """Conjugate draws of `fp` and `fn`."""
        wild_type, heterozygous, homozygous = outcomes.by_genotype
        gained_an_allele = self._pool(wild_type[_BOTH_ALLELES] + homozygous[_BOTH_ALLELES])
        kept_one_allele = self._pool(wild_type[_REFERENCE_ONLY] + homozygous[_VARIANT_ONLY])
        lost_an_allele = self._pool(heterozygous[_REFERENCE_ONLY] + heterozygous[_VARIANT_ONLY])
        kept_both_alleles = self._pool(heterozygous[_BOTH_ALLELES])
        return {
            "fp": draw_rate(random, weak_beta(self.fp), gained_an_allele, kept_one_allele),
            "fn": draw_rate(random, weak_beta(self.fn), lost_an_allele, kept_both_alleles),
        }

    def _move_share(self, share: ScatteredRate, outcomes: _OutcomeCounts, random: np.random.Generator) -> ScatteredRate:
        """The variant's share after a Metropolis step, given the entries in which both alleles were amplified."""

        def log_likelihood(proposed: ScatteredRate) -> Floats:
            return self._log_likelihood_by_site(_BOTH_ALLELES, proposed, outcomes)

        return move_scattered_rate(
            random,
            share,
            log_likelihood,
            mean_prior=SHARE_PRIOR,
            scatter_prior=SHARE_SCATTER_PRIOR,
            n_entries=outcomes.by_genotype[:, _BOTH_ALLELES].sum(axis=0),
        )

    def _move_read_error(
        self, read_error: ScatteredRate, outcomes: _OutcomeCounts, random: np.random.Generator
    ) -> ScatteredRate:
        """The read error after a Metropolis step, given the entries in which one allele was amplified."""

        def log_likelihood(proposed: ScatteredRate) -> Floats:
            of_reference = self._log_likelihood_by_site(_REFERENCE_ONLY, proposed, outcomes)
            of_variant = self._log_likelihood_by_site(_VARIANT_ONLY, proposed, outcomes)
            return self._pool(of_reference + of_variant)

        with_stray_reads = outcomes.by_code[_REFERENCE_ONLY] * (self.counts.alt > 0)
        return move_scattered_rate(
            random,
            read_error,
            log_likelihood,
            mean_prior=READ_ERROR_PRIOR,
            scatter_prior=ERROR_SCATTER_PRIOR,
            n_entries=self._pool(self._sum_by_site(with_stray_reads)),
        )

    def _log_likelihood_by_site(self, outcome: int, rate: ScatteredRate, outcomes: _OutcomeCounts) -> Floats:
        """For each site, the log-likelihood of its entries that were drawn to have this `outcome`."""
        n_entries = outcomes.by_code[outcome]
        return self._sum_by_site(n_entries * self._log_likelihood_by_code(outcome, rate, n_entries))

    def _outcome_likelihoods(self, parameters: Parameters) -> tuple[Floats, Floats]:
        """The likelihood of each outcome (row) at each code, over the code's highest; and the log of that highest."""
        every_code = np.ones(len(self.counts.site))
        read_error = _read_error_of(parameters)
        logs = np.array(
            [
                self._log_likelihood_by_code(_REFERENCE_ONLY, read_error, every_code),
                self._log_likelihood_by_code(_BOTH_ALLELES, _share_of(parameters), every_code),
                self._log_likelihood_by_code(_VARIANT_ONLY, read_error, every_code),
            ]
        )
        highest = logs.max(axis=0)
        return np.exp(np.maximum(logs - highest, _LEAST_LOG_RATIO)), highest

    def _log_likelihood_by_code(self, outcome: int, rate: ScatteredRate, wanted: Floats) -> Floats:
        """For each code that is `wanted`, the log-likelihood of its reads after this `outcome`; 0 for the others."""
        _, site, alt, ref = self.counts
        mean = self._at_sites(rate.mean)
        size = 1 / rate.scatter.item() - 1
        if outcome == _VARIANT_ONLY:
            # Here the errors are the reference reads.
            return log_beta_binomial(site, ref, alt, mean, size, wanted)
        return log_beta_binomial(site, alt, ref, mean, size, wanted)


def _share_of(parameters: Parameters) -> ScatteredRate:
    """The variant's share of the reads where both alleles were amplified."""
    return ScatteredRate(parameters["share"], parameters["share_scatter"])


def _read_error_of(parameters: Parameters) -> ScatteredRate:
    """The absent allele's share of the reads where one allele was amplified."""
    return ScatteredRate(parameters["read_error"], parameters["error_scatter"])


@kernel
def _count_drawn_outcomes(
    counts: Counts, seen: Ints, likelihoods: Floats, priors: Floats, outcomes: _OutcomeCounts, stream: Ints
) -> None:
    """Draw an outcome for each entry that was `seen` (codes by genotypes) and has reads, and add it to `outcomes`.

    `likelihoods` is outcomes by codes, and `priors` is genotypes by outcomes by sites.
    """
    _, site_of_code, alt, ref = counts
    by_code, by_genotype = outcomes
    n_codes, n_states = seen.shape
    for code in range(n_codes):
        if alt[code] + ref[code] == 0:
            continue
        site = site_of_code[code]
        for state in range(n_states):
            reference_only = priors[state, _REFERENCE_ONLY, site] * likelihoods[_REFERENCE_ONLY, code]
            both_alleles = priors[state, _BOTH_ALLELES, site] * likelihoods[_BOTH_ALLELES, code]
            variant_only = priors[state, _VARIANT_ONLY, site] * likelihoods[_VARIANT_ONLY, code]
            with_reference = reference_only + both_alleles
            total = with_reference + variant_only
            for _entry in range(seen[code, state]):
                drawn = uniform(stream) * total
                # The outcome is the number of cumulative weights that the draw exceeds.
                outcome = (drawn > reference_only) + (drawn > with_reference)
                by_code[outcome, code] += 1
                by_genotype[state, outcome, site] += 1
