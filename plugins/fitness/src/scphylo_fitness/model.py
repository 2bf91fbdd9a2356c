"""Selection and drift in a time series of clones, by a Laplace approximation. `docs/fitness.md` has the formulas.

The unknowns are one vector: the log size of each clone at each time, time by time, and then each clone's growth rate.
Time runs from 0 to 1 here, which makes the priors free of its unit.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse, special

from scphylo_core.numerics.arrays import Floats

# The values that are averaged over, with equal prior weights: the strength of drift, and the spread of growth rates.
DRIFTS = np.geomspace(0.1, 6, 10)
RATE_SPREADS = np.geomspace(0.5, 8, 5)
# The prior standard deviation of a log size at the first time. It says next to nothing.
_FIRST_SIZE_SPREAD = 5.0
# Newton's method stops once a step promises less than this gain in the log posterior.
_TOLERANCE = 1e-8
_MOST_STEPS = 100


class Posterior(NamedTuple):
    """The Laplace approximation for one drift and one spread of rates.

    Attributes
    ----------
    mode
        The likeliest unknowns, shape ((n_times + 1) * n_clones,).
    rate_covariance
        The covariance of the growth rates, shape (n_clones, n_clones).
    log_evidence
        The log probability of the counts, but for a term that is the same for all priors.
    """

    mode: Floats
    rate_covariance: Floats
    log_evidence: float


def draw_growth_rates(counts: Floats, times: Floats, n_draws: int, random: np.random.Generator) -> Floats:
    """Draws from the posterior of the clones' growth rates for each unit of `times`, shape (n_draws, n_clones).

    `counts` has the cells of each time (rows) and clone (columns). Only differences between rates have a meaning.
    """
    n_clones = counts.shape[1]
    duration = times[-1] - times[0]
    steps = np.diff(times) / duration

    posteriors = []
    start = np.append(np.log(_smoothed_shares(counts)), np.zeros(n_clones))
    for drift, rate_spread in product(DRIFTS[::-1], RATE_SPREADS):
        posteriors.append(fit(counts, prior_precision(counts, steps, drift, rate_spread), start))
        start = posteriors[-1].mode

    weights = special.softmax([posterior.log_evidence for posterior in posteriors])
    draws = []
    for posterior, n_own_draws in zip(posteriors, random.multinomial(n_draws, weights), strict=True):
        rates = posterior.mode[-n_clones:]
        draws.append(random.multivariate_normal(rates, posterior.rate_covariance, n_own_draws, method="cholesky"))
    return np.vstack(draws) / duration


def prior_precision(counts: Floats, steps: Floats, drift: float, rate_spread: float) -> Floats:
    """The inverse covariance of the unknowns' Gaussian prior, whose mean is 0. `steps` are the lengths of time.

    Each step of a log size, less its growth, is independent noise. As in a Wright-Fisher population, the variance of
    that noise is inversely proportional to the clone's share.
    """
    n_times, n_clones = counts.shape
    shares = _smoothed_shares(counts)
    shares_in_step = (shares[:-1] + shares[1:]) / 2
    drift_variances = drift**2 * steps[:, None] / (n_clones * shares_in_step)
    variances = np.concatenate(
        [np.full(n_clones, _FIRST_SIZE_SPREAD**2), drift_variances.ravel(), np.full(n_clones, rate_spread**2)]
    )

    # For one clone, this turns the unknowns into independent terms: the first size, each step's noise, and the rate.
    to_terms = np.eye(n_times + 1)
    later_times = np.arange(1, n_times)
    to_terms[later_times, later_times - 1] = -1
    to_terms[later_times, -1] = -steps
    for_all_clones = sparse.kron(to_terms, sparse.eye_array(n_clones), format="csr")
    return (for_all_clones.T @ sparse.diags_array(1 / variances) @ for_all_clones).toarray()


def fit(counts: Floats, precision: Floats, start: Floats) -> Posterior:
    """The Laplace approximation under a prior with this `precision`, by Newton's method from `start`."""
    unknowns = start
    for _ in range(_MOST_STEPS):
        gradient, curvature = _derivatives(counts, precision, unknowns)
        factor = linalg.cho_factor(curvature)
        step = linalg.cho_solve(factor, gradient)
        if gradient @ step < _TOLERANCE:
            break
        # The posterior is concave, so a short enough step always gains.
        present = log_posterior(counts, precision, unknowns)
        while log_posterior(counts, precision, unknowns + step) < present:
            step /= 2
        unknowns = unknowns + step

    triangle, _ = factor
    log_volume_ratio = np.log(np.diag(linalg.cholesky(precision))).sum() - np.log(np.diag(triangle)).sum()
    n_clones = counts.shape[1]
    rate_covariance = linalg.cho_solve(factor, np.eye(len(unknowns))[:, -n_clones:])[-n_clones:]
    return Posterior(unknowns, rate_covariance, log_posterior(counts, precision, unknowns) + log_volume_ratio)


def log_posterior(counts: Floats, precision: Floats, unknowns: Floats) -> float:
    """The multinomial log-likelihood plus the Gaussian log prior, without their constants."""
    log_sizes = unknowns[: counts.size].reshape(counts.shape)
    log_likelihood = (counts * special.log_softmax(log_sizes, axis=1)).sum()
    return float(log_likelihood - unknowns @ precision @ unknowns / 2)


def _derivatives(counts: Floats, precision: Floats, unknowns: Floats) -> tuple[Floats, Floats]:
    """The gradient of the log posterior, and the negative of its Hessian."""
    shares = special.softmax(unknowns[: counts.size].reshape(counts.shape), axis=1)
    n_cells = counts.sum(axis=1)
    gradient = -precision @ unknowns
    gradient[: counts.size] += (counts - n_cells[:, None] * shares).ravel()

    blocks = [n * (np.diag(own) - np.outer(own, own)) for n, own in zip(n_cells, shares, strict=True)]
    curvature = precision.copy()
    curvature[: counts.size, : counts.size] += linalg.block_diag(*blocks)
    return gradient, curvature


def _smoothed_shares(counts: Floats) -> Floats:
    """Each clone's share at each time, with half a cell added to each count so that none is 0."""
    smoothed = counts + 0.5
    return smoothed / smoothed.sum(axis=1, keepdims=True)
