"""Priors and draws for the parameters that lie between 0 and 1."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import expit, logit

from scphylo_core.numerics.arrays import Floats

Parameters = dict[str, Floats]


def weak_beta(mean: float) -> tuple[float, float]:
    """The Beta prior of this mean that is worth two events."""
    return 2.0, 2 * (1 - mean) / mean


def draw_rate(random: np.random.Generator, prior: tuple[float, float], hits: Any, misses: Any) -> Floats:
    """A conjugate draw, kept off 0 and 1."""
    return np.clip(random.beta(prior[0] + hits, prior[1] + misses), 1e-12, 1 - 1e-12)


def log_prior(prior: tuple[float, float], rate: Floats) -> Floats:
    """The log density of a Beta prior on the logit scale."""
    return prior[0] * np.log(rate) + prior[1] * np.log1p(-rate)


def walk(
    random: np.random.Generator, value: Floats, density: Callable[[Floats], Any], weight: Any, *, together: bool = False
) -> Floats:
    """One Metropolis step on the logit scale, for each of some independent rates or for all `together`.

    `weight`, about the number of events that inform a rate, sets the size of the step. Some steps are much larger,
    for a rate that is far from its place or hardly matters.
    """
    size = np.minimum(np.exp(random.uniform(0, 3.5, value.shape)) / np.sqrt(2 + weight), 2)
    proposed = expit(logit(value) + size * random.normal(size=value.shape)).clip(1e-12, 1 - 1e-12)
    threshold = np.log(random.random(1 if together else value.shape))
    return np.where(threshold < density(proposed) - density(value), proposed, value)
