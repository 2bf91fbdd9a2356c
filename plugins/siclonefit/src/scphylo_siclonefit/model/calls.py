"""How genotype calls err, and the draws of their error rates."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_siclonefit.model.rates import Parameters, draw_rate, log_prior, walk, weak_beta

# The published table never misreads a homozygous site, so one wrong call would forbid that state for a whole clone.
SLIP = weak_beta(2e-3)
LEAN = (2.0, 2.0)


@dataclass(frozen=True)
class Calls:
    """Genotype calls, with false positives `fp` and false negatives `fn`. The code is 4 site + call + 1.

    In ternary calls, `fn` is the dropout of either allele, `lean` the share of that which hides the variant, and
    `slip` the rate at which a homozygous site is called otherwise.
    """

    codes: Ints
    n_states: int
    fp: float
    fn: float
    per_site: bool = False
    learns: bool = True

    @classmethod
    def encode(cls, calls: Ints, n_states: int) -> Ints:
        """The codes of a matrix of calls."""
        return (4 * np.arange(calls.shape[1]) + np.minimum(calls, n_states - 1) + 1).astype(np.int32, order="C")

    @property
    def priors(self) -> dict[str, tuple[float, float]]:
        """The Beta prior of each parameter."""
        ternary = {"lean": LEAN, "slip": SLIP} if self.n_states > 2 else {}
        return {"fp": weak_beta(self.fp), "fn": weak_beta(self.fn)} | ternary

    def start(self) -> Parameters:
        """The priors' means."""
        n_rates = self.codes.shape[1] if self.per_site else 1
        return {name: np.full(n_rates, prior[0] / sum(prior)) for name, prior in self.priors.items()}

    def log_table(self, parameters: Parameters) -> Floats:
        """The log-likelihood of each code (row) under each genotype."""
        table = np.zeros((self.codes.shape[1], 4, self.n_states))
        table[:, 1 : 1 + self.n_states] = _log_errors(**parameters)
        return table.reshape(-1, self.n_states)

    def update(self, parameters: Parameters, counts: Ints, random: np.random.Generator) -> Parameters:
        """New parameters, given how often each code was seen of each genotype."""
        if not self.learns:
            return parameters
        seen = counts.reshape(-1, 4, self.n_states)[:, 1 : 1 + self.n_states]
        priors = self.priors
        seen = seen if self.per_site else seen.sum(axis=0, keepdims=True)
        if self.n_states == 2:
            fp = draw_rate(random, priors["fp"], seen[:, 1, 0], seen[:, 0, 0])
            return {"fp": fp, "fn": draw_rate(random, priors["fn"], seen[:, 0, 1], seen[:, 1, 1])}
        new = parameters | {
            "lean": draw_rate(random, LEAN, seen[:, 0, 1], seen[:, 2, 1]),
            "slip": draw_rate(random, SLIP, seen[:, 0, 2] + seen[:, 1, 2], seen[:, 2, 2]),
        }

        def density(name: str, rate: Floats) -> Floats:
            return (seen * _log_errors(**(new | {name: rate}))).sum(axis=(1, 2)) + log_prior(priors[name], rate)

        for name, n_errors in 2 * [("fp", seen[:, 1, 0]), ("fn", seen[:, 0, 1] + seen[:, 2, 1])]:
            new[name] = walk(random, new[name], partial(density, name), n_errors)
        return new


def _log_errors(fp: Floats, fn: Floats, lean: Floats | None = None, slip: Floats | None = None) -> Floats:
    """Rates by call by genotype."""
    if lean is None or slip is None:
        return np.log([[1 - fp, fn], [fp, 1 - fn]]).transpose(2, 0, 1)
    reference = np.maximum(1 - fp - fp * fn / 2, 1e-300)
    errors = [[reference, fn * lean, slip / 2], [fp, 1 - fn, slip / 2], [fp * fn / 2, fn * (1 - lean), 1 - slip]]
    return np.log(errors).transpose(2, 0, 1)
