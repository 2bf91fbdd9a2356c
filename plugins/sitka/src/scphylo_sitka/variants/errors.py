"""How calls and reads err: the likelihood ratio of an entry being mutated, with rates that can be learnt."""

from dataclasses import asdict, dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from scphylo_core.numerics.arrays import Array, Floats
from scphylo_core.numerics.read_model import ReadModel, Tally, log_beta_binomial

# No entry's log-likelihood ratio goes beyond this, which keeps the messages within single precision.
_MOST_LOG_RATIO = 12.0
# The prior of each error rate of calls is as strong as one error among this many calls.
_PRIOR_UNMUTATED_CALLS = 100
_PRIOR_MUTATED_CALLS = 5
# The bounds on those rates. Their sum is below 1, so a call of 1 always speaks for a mutation.
_MOST_FP_RATE = 0.2
_MOST_FN_RATE = 0.75
# The mean and the scatter of a minor variant's share of the reads. Nine in ten such shares lie between 3% and 20%.
_MINOR_SHARE = 0.1
_MINOR_SCATTER = 0.03
# The bounds on the rate of minor variants.
_LEAST_MINOR_RATE = 1e-5
_MOST_MINOR_RATE = 0.3
# Learning starts with few false positives. From many, a mutation of two cells passes for a private one plus a false
# positive, and expectation maximisation is very slow to leave that explanation.
_FIRST_READ_MODEL = ReadModel(fp=1e-5)


@dataclass(frozen=True)
class CallErrors:
    """The false-positive and false-negative rates of calls.

    A call is tallied as one read, or as none if it is missing.
    """

    fp: float = 0.01
    fn: float = 0.2

    def log_ratios(self, tally: Tally) -> Array:
        """For each kind of call in `tally`, the log-likelihood ratio of a mutated to an unmutated site."""
        if_called = (1 - self.fn) / self.fp
        if_not_called = self.fn / (1 - self.fp)
        return tally.total * np.log(np.where(tally.alt, if_called, if_not_called))

    def refitted(self, tally: Tally, n_unmutated: Array, n_mutated: Array) -> "CallErrors":
        """The likeliest rates, given how many entries of each kind in `tally` are unmutated and mutated."""
        false_positives = n_unmutated @ tally.alt
        false_negatives = n_mutated @ (tally.total - tally.alt)
        fp = float(false_positives + 1) / (n_unmutated @ tally.total + _PRIOR_UNMUTATED_CALLS)
        fn = float(false_negatives + 1) / float(n_mutated @ tally.total + _PRIOR_MUTATED_CALLS)
        return CallErrors(min(float(fp), _MOST_FP_RATE), min(fn, _MOST_FN_RATE))

    def as_dict(self) -> dict[str, float]:
        """The rates by name."""
        return asdict(self)


@dataclass(frozen=True)
class ReadErrors:
    """The errors of reads, in a cell or in a sample that is mostly one clone.

    Attributes
    ----------
    reads
        The model of the reads of the main clone.
    minor
        The probability that a site which the main clone lacks is a *minor variant*: one in a small share of the reads,
        from a subclone, from contamination or from damaged DNA. Were these taken for mutations, the learnt share of
        variant reads would sink to theirs, and a sample without any variant read could then pass as mutated.
    """

    reads: ReadModel = _FIRST_READ_MODEL
    minor: float = 0.03

    def log_likelihoods(self, tally: Tally) -> Floats:
        """The log-likelihoods of each pair of counts if unmutated and if mutated, shape (2, n_pairs)."""
        return _with_minor_variants(self.reads.log_likelihoods(tally.alt, tally.total), _log_minor(tally), self.minor)

    def log_ratios(self, tally: Tally) -> Array:
        """For each pair of counts in `tally`, the log-likelihood ratio of a mutated to an unmutated site."""
        unmutated, mutated = self.log_likelihoods(tally)
        return mutated - unmutated

    def refitted(self, tally: Tally, n_unmutated: Array, n_mutated: Array) -> "ReadErrors":
        """Likelier errors, given how many entries with each pair of counts in `tally` are unmutated and mutated."""
        n_entries = np.array([n_unmutated, n_mutated])
        if_minor = _log_minor(tally)
        without_minor = self.reads.log_likelihoods(tally.alt, tally.total)

        def loss_of_rate(log_rate: float) -> float:
            return -(n_entries * _with_minor_variants(without_minor, if_minor, np.exp(log_rate))).sum()

        # This rate comes first, or the read errors would grow a long tail to explain the minor variants.
        optimum = minimize_scalar(loss_of_rate, bounds=np.log([_LEAST_MINOR_RATE, _MOST_MINOR_RATE]))
        minor = float(np.exp(optimum.x))

        def fit_of_reads(reads: ReadModel) -> float:
            log_likelihoods = _with_minor_variants(reads.log_likelihoods(tally.alt, tally.total), if_minor, minor)
            return (n_entries * log_likelihoods).sum()

        return ReadErrors(self.reads.maximising(fit_of_reads, n_mutated.sum()), minor)

    def as_dict(self) -> dict[str, float]:
        """The rates by name."""
        return self.reads._asdict() | {"minor": self.minor}


def likelihood_ratios(tally: Tally, errors: ReadErrors | CallErrors) -> Floats:
    """The likelihood ratio of each entry being mutated to its not being so: cells by sites, as float32."""
    log_ratios = np.clip(errors.log_ratios(tally), -_MOST_LOG_RATIO, _MOST_LOG_RATIO)
    return np.exp(log_ratios).astype(np.float32)[tally.codes]


def _log_minor(tally: Tally) -> Floats:
    """The log-likelihood of each pair of counts if it is a minor variant, shape (n_pairs,)."""
    return log_beta_binomial(tally.alt, tally.total - tally.alt, _MINOR_SHARE, _MINOR_SCATTER)


def _with_minor_variants(log_likelihoods: Floats, if_minor: Floats, rate: float) -> Floats:
    """The `log_likelihoods` (unmutated and mutated, by pairs) if this `rate` of unmutated sites are minor variants."""
    unmutated, mutated = log_likelihoods
    mixed = np.logaddexp(unmutated + np.log1p(-rate), if_minor + np.log(rate))
    return np.array([mixed, mutated])
