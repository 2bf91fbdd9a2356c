"""Priors of the model's parameters, and draws for those that lie between 0 and 1."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from scphylo_core.numerics.arrays import Floats

# The parameters of the errors by name. Each has one value, or one for each site.
Parameters = dict[str, Floats]

# Rates stay this far from 0 and 1, so that their logits are finite.
_MARGIN = 1e-12
# A random walk's step is its posterior's width times a random factor, whose log is up to this; and its upper bound.
_MOST_LOG_FACTOR = 3.5
_LONGEST_STEP = 2


class Beta(NamedTuple):
    """A Beta prior of a rate, as the `hits` and `misses` that it is worth."""

    hits: float
    misses: float

    @property
    def mean(self) -> float:
        """The prior mean of the rate."""
        return self.hits / (self.hits + self.misses)


class Gamma(NamedTuple):
    """A Gamma prior, whose mean is `shape / rate`."""

    shape: float
    rate: float


def weak_beta(mean: float) -> Beta:
    """The Beta prior of this mean that is worth two hits."""
    return Beta(2.0, 2 * (1 - mean) / mean)


def draw_rate(random: np.random.Generator, prior: Beta, hits: Any, misses: Any) -> Floats:
    """A draw from the conjugate posterior of each rate, kept off 0 and 1."""
    rate = random.beta(prior.hits + hits, prior.misses + misses)
    return np.clip(rate, _MARGIN, 1 - _MARGIN)


def log_prior(prior: Beta, rate: Floats) -> Floats:
    """The log density of a Beta prior at each rate, on the logit scale and up to a constant."""
    return prior.hits * np.log(rate) + prior.misses * np.log1p(-rate)


def metropolis_step(
    random: np.random.Generator,
    rates: Floats,
    log_density: Callable[[Floats], Any],
    n_events: Any,
    *,
    together: bool = False,
) -> Floats:
    """The `rates` after one step of a random walk on the logit scale, accepted for each alone or for all `together`.

    `n_events`, about the number of events that inform a rate, sets the size of the step. Some steps are much larger,
    for a rate that is far from its place or hardly matters.
    """
    factor = np.exp(random.uniform(0, _MOST_LOG_FACTOR, rates.shape))
    # The prior is worth about two more events.
    step = np.minimum(factor / np.sqrt(2 + n_events), _LONGEST_STEP)
    proposed = expit(logit(rates) + step * random.normal(size=rates.shape)).clip(_MARGIN, 1 - _MARGIN)

    threshold = np.log(random.random(1 if together else rates.shape))
    is_accepted = threshold < log_density(proposed) - log_density(rates)
    return np.where(is_accepted, proposed, rates)
