"""How genotype calls err, and the draws of their error rates."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_siclonefit.model.rates import Beta, Parameters, draw_rate, log_prior, metropolis_step, weak_beta
from scphylo_siclonefit.model.state import HETEROZYGOUS, HOMOZYGOUS, WILD_TYPE

# The names under which the two further parameters of ternary calls are traced and stored.
ALLELIC_BIAS = "lean"
HOMOZYGOUS_ERROR = "slip"
ALLELIC_BIAS_PRIOR = Beta(2.0, 2.0)
# The published table never misreads a homozygous site, so one wrong call would forbid that state for a whole clone.
HOMOZYGOUS_ERROR_PRIOR = weak_beta(2e-3)

# Each site has a code for a missing call, and then one for each of the calls 0, 1 and 2.
_CODES_PER_SITE = 4
# Metropolis steps for `fp` and for `fn` in each update of ternary calls, where they are not conjugate.
_N_STEPS = 2
# A floor that keeps the log finite where very high error rates leave nothing for a right call.
_LEAST_PROBABILITY = 1e-300


@dataclass(frozen=True)
class Calls:
    """Genotype calls, with false positives and false negatives.

    In ternary calls, `fn` is the dropout of either allele. They have two more parameters: the allelic bias, which is
    the share of the dropouts that hide the variant, and the rate at which a homozygous site is called otherwise.

    Attributes
    ----------
    codes
        Cells by sites, from :meth:`encode`.
    n_states
        2 for binary calls, and 3 for ternary ones.
    fp, fn
        The prior mean rates.
    per_site, learns
        Whether each site has its own rates, and whether they are learnt at all.
    """

    codes: Ints
    n_states: int
    fp: float
    fn: float
    per_site: bool = False
    learns: bool = True

    @classmethod
    def encode(cls, calls: Ints, n_states: int) -> Ints:
        """Cells by sites: a code for each of the `calls` that also tells its site. A missing call is -1 in `calls`."""
        first_code = _CODES_PER_SITE * np.arange(calls.shape[1])
        return (first_code + np.minimum(calls, n_states - 1) + 1).astype(np.int32, order="C")

    @property
    def priors(self) -> dict[str, Beta]:
        """The prior of each parameter."""
        priors = {"fp": weak_beta(self.fp), "fn": weak_beta(self.fn)}
        if self.n_states > 2:
            priors[ALLELIC_BIAS] = ALLELIC_BIAS_PRIOR
            priors[HOMOZYGOUS_ERROR] = HOMOZYGOUS_ERROR_PRIOR
        return priors

    def start(self) -> Parameters:
        """The parameters at the means of their priors."""
        n_rates = self.codes.shape[1] if self.per_site else 1
        return {name: np.full(n_rates, prior.mean) for name, prior in self.priors.items()}

    def log_table(self, parameters: Parameters) -> Floats:
        """The log-likelihood of each code (row) under each genotype. It is 0 for a missing call."""
        table = np.zeros((self.codes.shape[1], _CODES_PER_SITE, self.n_states))
        table[:, 1 : 1 + self.n_states] = self._log_errors(parameters)
        return table.reshape(-1, self.n_states)

    def update(self, parameters: Parameters, seen: Ints, random: np.random.Generator) -> Parameters:
        """New parameters, given how often each code (row) was `seen` of each genotype."""
        if not self.learns:
            return parameters
        # Sites by calls by genotypes, without the missing calls.
        confusion = seen.reshape(-1, _CODES_PER_SITE, self.n_states)[:, 1 : 1 + self.n_states]
        if not self.per_site:
            confusion = confusion.sum(axis=0, keepdims=True)
        if self.n_states == 2:
            return self._draw_binary(confusion, random)
        return self._draw_ternary(parameters, confusion, random)

    def _draw_binary(self, confusion: Ints, random: np.random.Generator) -> Parameters:
        """Conjugate draws of both rates, given the counts of sites by calls by genotypes."""
        priors = self.priors
        true_negatives = confusion[:, WILD_TYPE, WILD_TYPE]
        false_positives = confusion[:, HETEROZYGOUS, WILD_TYPE]
        false_negatives = confusion[:, WILD_TYPE, HETEROZYGOUS]
        true_positives = confusion[:, HETEROZYGOUS, HETEROZYGOUS]
        return {
            "fp": draw_rate(random, priors["fp"], false_positives, true_negatives),
            "fn": draw_rate(random, priors["fn"], false_negatives, true_positives),
        }

    def _draw_ternary(self, parameters: Parameters, confusion: Ints, random: np.random.Generator) -> Parameters:
        """Conjugate draws of the two further parameters, and then Metropolis steps for `fp` and `fn`."""
        priors = self.priors
        false_positives = confusion[:, HETEROZYGOUS, WILD_TYPE]
        variant_dropouts = confusion[:, WILD_TYPE, HETEROZYGOUS]
        reference_dropouts = confusion[:, HOMOZYGOUS, HETEROZYGOUS]
        wrong_homozygous = confusion[:, WILD_TYPE, HOMOZYGOUS] + confusion[:, HETEROZYGOUS, HOMOZYGOUS]
        right_homozygous = confusion[:, HOMOZYGOUS, HOMOZYGOUS]

        new = dict(parameters)
        new[ALLELIC_BIAS] = draw_rate(random, ALLELIC_BIAS_PRIOR, variant_dropouts, reference_dropouts)
        new[HOMOZYGOUS_ERROR] = draw_rate(random, HOMOZYGOUS_ERROR_PRIOR, wrong_homozygous, right_homozygous)

        def log_density(name: str, rate: Floats) -> Floats:
            log_likelihood = (confusion * self._log_errors(new | {name: rate})).sum(axis=(1, 2))
            return log_likelihood + log_prior(priors[name], rate)

        dropouts = variant_dropouts + reference_dropouts
        for _ in range(_N_STEPS):
            new["fp"] = metropolis_step(random, new["fp"], partial(log_density, "fp"), false_positives)
            new["fn"] = metropolis_step(random, new["fn"], partial(log_density, "fn"), dropouts)
        return new

    def _log_errors(self, parameters: Parameters) -> Floats:
        """Sites by calls by genotypes: the log probability of the call. Sites that share their rates have one row."""
        fp = parameters["fp"]
        fn = parameters["fn"]
        # In these tables a row is a call, and a column is a true genotype.
        if self.n_states == 2:
            table = [
                [1 - fp, fn],
                [fp, 1 - fn],
            ]
        else:
            bias = parameters[ALLELIC_BIAS]
            error = parameters[HOMOZYGOUS_ERROR]
            false_homozygous = fp * fn / 2
            true_negative = np.maximum(1 - fp - false_homozygous, _LEAST_PROBABILITY)
            table = [
                [true_negative, fn * bias, error / 2],
                [fp, 1 - fn, error / 2],
                [false_homozygous, fn * (1 - bias), 1 - error],
            ]
        return np.log(table).transpose(2, 0, 1)
