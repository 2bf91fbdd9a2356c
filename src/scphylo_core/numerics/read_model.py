"""The likelihood of a single cell's reads at a site, if the cell is mutated and if it is not, at any depth."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import betaln, expit, logit

from scphylo_core.numerics.arrays import Array, Floats, Ints

# Two counts are packed into one int64, with this many bits for the variant reads.
_ALT_BITS = 32
# The variant's share of the copies is kept this far from 0 and 1, so that its logarithms are finite.
_LEAST_SHARE = 1e-3
# Each refit takes at most this many steps of the optimiser, since callers refit in rounds.
_MOST_STEPS = 12
# The loss is taken per this many entries, so that the optimiser's tolerances suit any amount of data.
_ENTRIES_PER_LOSS = 100

# Without a tree, the errors are learnt from about this many entries at most.
_MOST_LEARNT = 200_000
# That fit starts from these values: the variant's share of the reads, and each site's share of mutated cells.
_FIRST_SHARE = 0.4
_FIRST_FREQUENCY = 0.3
# The model is refitted this often, and before each refit the sites' frequencies take this many EM steps.
_MODEL_ROUNDS = 3
_FREQUENCY_STEPS = 8


@dataclass(frozen=True)
class Tally:
    """The distinct pairs of read counts in an array, so that a likelihood is worked out only once for each pair.

    Attributes
    ----------
    alt
        The variant reads of each distinct pair, shape (n_pairs,).
    total
        All reads of each distinct pair, shape (n_pairs,).
    codes
        The pair of each entry, in the shape of the original counts. Indexing by it turns values per pair into values
        per entry.
    """

    alt: Ints
    total: Ints
    codes: Ints

    @classmethod
    def of(cls, alt: Array, total: Array) -> "Tally":
        """Return the tally of two integer arrays of one shape: the variant reads and all reads of each entry."""
        import pandas as pd

        packed = (total.astype(np.int64) << _ALT_BITS) + alt
        codes, distinct = pd.factorize(packed.ravel())
        distinct_total, distinct_alt = np.divmod(distinct, 1 << _ALT_BITS)
        return cls(distinct_alt, distinct_total, codes.astype(np.int32).reshape(alt.shape))

    def add_up(self, weights: Floats) -> Array:
        """Return the sum of `weights`, which has the shape of `codes`, over each pair's entries, shape (n_pairs,)."""
        return np.bincount(self.codes.ravel(), weights.ravel(), minlength=len(self.alt))


class ReadModel(NamedTuple):
    """A mixture of three beta-binomials: reads come from the reference allele alone, from both, or from the variant.

    A scatter is the overdispersion 1 / (1 + a + b) of a Beta(a, b) distribution. It is 0 for a fixed share, and 1/3
    for a uniform one. All log-likelihoods leave out the binomial coefficient, which is the same for every genotype.

    Attributes
    ----------
    error
        The mean share of the reads that show an allele which is absent.
    error_scatter
        The scatter of that share.
    fp
        The probability that an unmutated site is amplified as if it were mutated.
    dropout
        The probability that a mutated site loses one of its alleles in amplification.
    share
        The variant's mean share of the reads where both alleles were amplified.
    scatter
        The scatter of that share.
    """

    error: float = 0.002
    error_scatter: float = 0.005
    fp: float = 0.003
    dropout: float = 0.2
    share: float = 0.5
    scatter: float = 0.08

    def log_mutated(self, alt: Ints, total: Ints, share: float | Floats) -> Floats:
        """Return the log-likelihood of `alt` variant reads among `total`, if this `share` of the copies is variant.

        The three arguments broadcast, and the result has their common shape.
        """
        ref = total - alt
        share = np.clip(share, _LEAST_SHARE, 1 - _LEAST_SHARE)

        # After a dropout, each allele is the one that is left in proportion to its copies.
        p_reference_only = self.dropout * (1 - share)
        p_variant_only = self.dropout * share
        reference_only = log_beta_binomial(alt, ref, self.error, self.error_scatter) + np.log(p_reference_only)
        variant_only = log_beta_binomial(ref, alt, self.error, self.error_scatter) + np.log(p_variant_only)

        read_share = np.clip(share, self.error, 1 - self.error)
        both_alleles = log_beta_binomial(alt, ref, read_share, self.scatter) + np.log1p(-self.dropout)
        return np.logaddexp(np.logaddexp(reference_only, variant_only), both_alleles)

    def log_likelihoods(self, alt: Ints, total: Ints) -> Floats:
        """Return the log-likelihoods if the site is unmutated and if it is mutated, stacked along a new first axis."""
        reference_only = log_beta_binomial(alt, total - alt, self.error, self.error_scatter)
        mutated = self.log_mutated(alt, total, self.share)
        unmutated = np.logaddexp(reference_only + np.log1p(-self.fp), mutated + np.log(self.fp))
        return np.array([unmutated, mutated])

    def log_ratios(self, tally: Tally) -> Floats:
        """Return the log-likelihood ratio of mutated to unmutated for each pair of counts, shape (n_pairs,)."""
        unmutated, mutated = self.log_likelihoods(tally.alt, tally.total)
        return mutated - unmutated

    def refitted(self, tally: Tally, chances: Floats) -> "ReadModel":
        """Return the model after the maximisation step of EM.

        `chances` is the probability that each entry is mutated, in the shape of `tally.codes`.
        """
        n_mutated = tally.add_up(chances)
        n_entries = np.bincount(tally.codes.ravel(), minlength=len(n_mutated))
        weights = np.array([n_entries - n_mutated, n_mutated])

        def expected_log_likelihood(model: ReadModel) -> float:
            return (weights * model.log_likelihoods(tally.alt, tally.total)).sum()

        return self.maximising(expected_log_likelihood, n_mutated.sum())

    def maximising(
        self, fit: Callable[["ReadModel"], float], n_entries: float, held: Sequence[str] = ()
    ) -> "ReadModel":
        """Return the model after a few steps of L-BFGS-B from this one, towards the maximum of the posterior.

        The parameters have weak normal priors on their log odds, centred on the defaults.

        Parameters
        ----------
        fit
            Gives the log-likelihood of a model.
        n_entries
            About how many entries that log-likelihood sums over.
        held
            The names of the parameters that must not change.
        """
        from scipy.optimize import minimize

        logits = logit(self)
        is_free = ~np.isin(self._fields, held)
        prior_means = logit(ReadModel())
        loss_scale = max(1.0, n_entries / _ENTRIES_PER_LOSS)

        def loss(free_logits: Floats) -> float:
            logits[is_free] = free_logits
            prior_penalty = np.square((logits - prior_means) / _PRIOR_DEVIATIONS).sum() / 2
            log_likelihood = fit(ReadModel(*expit(logits)))
            return float(prior_penalty - log_likelihood) / loss_scale

        bounds = logit(np.column_stack([_LOWEST, _HIGHEST]))[is_free]
        optimum = minimize(loss, logits[is_free], method="L-BFGS-B", bounds=bounds, options={"maxiter": _MOST_STEPS})
        logits[is_free] = optimum.x
        return ReadModel(*expit(logits).tolist())


# For each parameter, the standard deviation of the prior on its log odds.
_PRIOR_DEVIATIONS = ReadModel(error=2.0, error_scatter=2.0, fp=2.0, dropout=1.5, share=0.5, scatter=1.5)
# The range of each parameter. The two ends of one fragment agree, so thin reads may scatter almost without limit.
_LOWEST = ReadModel(error=1e-5, error_scatter=1e-5, fp=1e-5, dropout=1e-3, share=0.1, scatter=1e-4)
_HIGHEST = ReadModel(error=0.1, error_scatter=0.2, fp=0.2, dropout=0.95, share=0.9, scatter=0.95)


def site_log_ratios(alt: sparse.csc_array, total: sparse.csc_array) -> Floats:
    """Return the log-likelihood ratios of mutated to unmutated, with errors that are learnt without a tree.

    Parameters
    ----------
    alt, total
        The variant reads and all reads, shape (n_cells, n_sites).

    Returns
    -------
    A dense float32 array of shape (n_cells, n_sites), which is 0 where a cell has no reads.
    """
    n_sites = total.shape[1]
    entry_cells = total.indices
    entry_sites = np.repeat(np.arange(n_sites), np.diff(total.indptr))
    tally = Tally.of(np.asarray(alt[entry_cells, entry_sites]), total.data)

    site_stride = 1 + len(entry_sites) // _MOST_LEARNT
    is_sampled = entry_sites % site_stride == 0
    sample = Tally(tally.alt, tally.total, tally.codes[is_sampled])
    model = _learn_without_tree(sample, entry_sites[is_sampled], n_sites)

    log_ratios = np.zeros(total.shape, np.float32)
    log_ratios[entry_cells, entry_sites] = model.log_ratios(tally)[tally.codes]
    return log_ratios


def _learn_without_tree(tally: Tally, entry_sites: Ints, n_sites: int) -> ReadModel:
    """Return the model fitted by EM, if each site is mutated in a share of the cells that is its own.

    `entry_sites` is the site of each entry of the tally, shape (n_entries,).
    """
    model = ReadModel(share=_FIRST_SHARE)
    frequencies = np.full(n_sites, _FIRST_FREQUENCY)
    n_covered = np.bincount(entry_sites, minlength=n_sites)
    for _ in range(_MODEL_ROUNDS):
        log_ratios = model.log_ratios(tally)[tally.codes]
        for _ in range(_FREQUENCY_STEPS):
            p_mutated = expit(log_ratios + logit(frequencies)[entry_sites])
            n_mutated = np.bincount(entry_sites, p_mutated, minlength=n_sites)
            # One pseudo-cell keeps each frequency away from 0 and 1.
            frequencies = (n_mutated + _FIRST_FREQUENCY) / (n_covered + 1)
        model = model.refitted(tally, p_mutated)
    return model


def log_beta_binomial(hits: Ints, misses: Ints, mean: float | Floats, scatter: float) -> Floats:
    """Return the beta-binomial log probability of `hits` and `misses`, without the binomial coefficient.

    The share of hits has this `mean`, and the overdispersion `scatter`, as in :class:`ReadModel`. The arrays broadcast.
    """
    concentration = 1 / scatter - 1
    a = mean * concentration
    b = (1 - mean) * concentration
    return betaln(hits + a, misses + b) - betaln(a, b)
