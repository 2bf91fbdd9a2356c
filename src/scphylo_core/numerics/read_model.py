"""How a single cell's reads at a site follow from whether it is mutated, at any depth."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import betaln, expit, logit

from scphylo_core.numerics.arrays import Floats, Ints

# The standard deviations of the normal priors on the log odds of the parameters, about their defaults.
_SPREAD = np.array([2.0, 2.0, 2.0, 1.5, 0.5, 1.5])


@dataclass(frozen=True)
class Tally:
    """The distinct pairs of counts, and the pair of each entry. A likelihood is then worked out once for each."""

    alt: Ints
    total: Ints
    codes: Ints

    @classmethod
    def of(cls, alt: Ints, total: Ints) -> "Tally":
        """`codes` has the shape of the counts."""
        import pandas as pd

        codes, pairs = pd.factorize(((total.astype(np.int64) << 32) + alt).ravel())
        depth, variant = np.divmod(pairs, 1 << 32)
        return cls(variant, depth, codes.astype(np.int32).reshape(alt.shape))

    def add_up(self, weights: Floats) -> Floats:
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

    def log_likelihoods(self, alt: Ints, total: Ints) -> Floats:
        """If unmutated and if mutated (rows), without the binomial coefficient."""
        ref = total - alt
        reference = log_beta_binomial(alt, ref, self.error, self.error_scatter)
        variant = log_beta_binomial(ref, alt, self.error, self.error_scatter)
        both = log_beta_binomial(alt, ref, self.share, self.scatter)
        mutated = np.logaddexp(
            np.logaddexp(reference, variant) + np.log(self.dropout / 2), both + np.log1p(-self.dropout)
        )
        return np.array([np.logaddexp(reference + np.log1p(-self.fp), mutated + np.log(self.fp)), mutated])

    def log_ratios(self, tally: Tally) -> Floats:
        """How much likelier each pair of counts is if the site is mutated."""
        unmutated, mutated = self.log_likelihoods(tally.alt, tally.total)
        return mutated - unmutated

    def refitted(self, tally: Tally, chances: Floats) -> "ReadModel":
        """The likeliest model, if the entries are mutated with these probabilities."""
        from scipy.optimize import minimize

        mutated = tally.add_up(chances)
        weights, centre = np.array([np.bincount(tally.codes.ravel()) - mutated, mutated]), logit(ReadModel())
        scale = max(1.0, mutated.sum())

        def loss(logits: Floats) -> float:
            fit = (weights * ReadModel(*expit(logits)).log_likelihoods(tally.alt, tally.total)).sum()
            return float(np.square((logits - centre) / _SPREAD).sum() / 2 - fit) / scale

        bounds = logit([(1e-5, 0.1), (1e-5, 0.2), (1e-5, 0.2), (1e-3, 0.95), (0.1, 0.9), (1e-4, 0.4)])
        return ReadModel(
            *expit(minimize(loss, logit(self), method="L-BFGS-B", bounds=bounds, options={"maxiter": 15}).x).tolist()
        )


def log_beta_binomial(hits: Ints, misses: Ints, mean: float | Floats, scatter: float) -> Floats:
    """The log chance of these reads in the order that they came."""
    a, b = mean * (1 / scatter - 1), (1 - mean) * (1 / scatter - 1)
    return betaln(hits + a, misses + b) - betaln(a, b)
