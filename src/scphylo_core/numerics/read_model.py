"""How a single cell's reads at a site follow from whether it is mutated, at any depth."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import betaln, expit, logit

from scphylo_core.numerics.arrays import Array, Floats, Ints

# The standard deviations of the normal priors on the log odds of the parameters, about their defaults.
_SPREAD = np.array([2.0, 2.0, 2.0, 1.5, 0.5, 1.5])
# The two ends of one fragment agree, so thin reads may scatter almost without limit.
_BOUNDS = logit([(1e-5, 0.1), (1e-5, 0.2), (1e-5, 0.2), (1e-3, 0.95), (0.1, 0.9), (1e-4, 0.95)])
# The entries that errors are learnt from where there is no tree.
_MOST_LEARNT = 200_000


@dataclass(frozen=True)
class Tally:
    """The distinct pairs of counts, and the pair of each entry. A likelihood is then worked out once for each."""

    alt: Ints
    total: Ints
    codes: Ints

    @classmethod
    def of(cls, alt: Array, total: Array) -> "Tally":
        """`codes` has the shape of the counts."""
        import pandas as pd

        codes, pairs = pd.factorize(((total.astype(np.int64) << 32) + alt).ravel())
        depth, variant = np.divmod(pairs, 1 << 32)
        return cls(variant, depth, codes.astype(np.int32).reshape(alt.shape))

    def add_up(self, weights: Floats) -> Array:
        """The sum of the entries' `weights` for each pair."""
        return np.bincount(self.codes.ravel(), weights.ravel(), len(self.alt))


class ReadModel(NamedTuple):
    """Reads come from the reference allele alone, from both, or from the variant alone, and are beta-binomial.

    A scatter is 1 / (1 + a + b) for a Beta distribution: 0 for a fixed share, and 1/3 for a uniform one.

    Attributes
    ----------
    error, error_scatter
        The share of reads that show the absent allele.
    fp
        How often an unmutated site is amplified as if it were heterozygous.
    dropout
        How often a mutated site loses one of its alleles.
    share, scatter
        The variant's share of the reads where both alleles were amplified.
    """

    error: float = 0.002
    error_scatter: float = 0.005
    fp: float = 0.003
    dropout: float = 0.2
    share: float = 0.5
    scatter: float = 0.08

    def log_mutated(self, alt: Ints, total: Ints, share: float | Floats) -> Floats:
        """The log-likelihood if this `share` of the copies is variant, without the binomial coefficient."""
        ref = total - alt
        share = np.clip(share, 1e-3, 1 - 1e-3)
        reference = log_beta_binomial(alt, ref, self.error, self.error_scatter) + np.log(self.dropout * (1 - share))
        variant = log_beta_binomial(ref, alt, self.error, self.error_scatter) + np.log(self.dropout * share)
        both = log_beta_binomial(alt, ref, np.clip(share, self.error, 1 - self.error), self.scatter)
        return np.logaddexp(np.logaddexp(reference, variant), both + np.log1p(-self.dropout))

    def log_likelihoods(self, alt: Ints, total: Ints) -> Floats:
        """If unmutated and if mutated (rows)."""
        reference = log_beta_binomial(alt, total - alt, self.error, self.error_scatter)
        mutated = self.log_mutated(alt, total, self.share)
        return np.array([np.logaddexp(reference + np.log1p(-self.fp), mutated + np.log(self.fp)), mutated])

    def log_ratios(self, tally: Tally) -> Floats:
        """How much likelier each pair of counts is if the site is mutated."""
        unmutated, mutated = self.log_likelihoods(tally.alt, tally.total)
        return mutated - unmutated

    def refitted(self, tally: Tally, chances: Floats) -> "ReadModel":
        """The likeliest model, if the entries are mutated with these probabilities."""
        mutated = tally.add_up(chances)
        weights = np.array([np.bincount(tally.codes.ravel(), minlength=len(mutated)) - mutated, mutated])
        return self.maximising(
            lambda model: (weights * model.log_likelihoods(tally.alt, tally.total)).sum(), mutated.sum()
        )

    def maximising(
        self, fit: Callable[["ReadModel"], float], n_entries: float, held: Sequence[str] = ()
    ) -> "ReadModel":
        """A few steps up the log-likelihood `fit` of about `n_entries`, with weak priors. The `held` stay."""
        from scipy.optimize import minimize

        logits = logit(self)
        is_free = ~np.isin(self._fields, held)

        def loss(free: Floats) -> float:
            logits[is_free] = free
            prior = np.square((logits - logit(ReadModel())) / _SPREAD).sum() / 2
            return float(prior - fit(ReadModel(*expit(logits)))) / max(1.0, n_entries / 100)

        found = minimize(loss, logits[is_free], method="L-BFGS-B", bounds=_BOUNDS[is_free], options={"maxiter": 12})
        logits[is_free] = found.x
        return ReadModel(*expit(logits).tolist())


def site_log_ratios(alt: sparse.csc_array, total: sparse.csc_array) -> Floats:
    """Cells by sites: how much likelier the reads are if the cell is mutated, without a tree to learn the errors on.

    Each site has a frequency of its own instead.
    """
    site = np.repeat(np.arange(total.shape[1]), np.diff(total.indptr))
    tally = Tally.of(np.asarray(alt[total.indices, site]), total.data)
    model = ReadModel(share=0.4)
    step = 1 + len(site) // _MOST_LEARNT
    is_used = site % step == 0
    some = Tally(tally.alt, tally.total, tally.codes[is_used])
    own = site[is_used]
    frequency = np.full(total.shape[1], 0.3)
    for _ in range(3):
        ratios = model.log_ratios(some)[some.codes]
        for _ in range(8):
            chances = expit(ratios + logit(frequency)[own])
            frequency = (np.bincount(own, chances, len(frequency)) + 0.3) / (
                np.bincount(own, minlength=len(frequency)) + 1
            )
        model = model.refitted(some, chances)
    ratios = np.zeros(total.shape, np.float32)
    ratios[total.indices, site] = model.log_ratios(tally)[tally.codes]
    return ratios


def log_beta_binomial(hits: Ints, misses: Ints, mean: float | Floats, scatter: float) -> Floats:
    """The log chance of these reads in the order that they came."""
    a = mean * (1 / scatter - 1)
    b = (1 - mean) * (1 / scatter - 1)
    return betaln(hits + a, misses + b) - betaln(a, b)
