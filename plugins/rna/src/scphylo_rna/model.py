"""A mixture of clones for the counts of cells in blocks of genes, fitted by EM. See `docs/assign_rna.md`."""

from typing import NamedTuple

import numpy as np
from scipy import special

from scphylo_core.numerics.arrays import Floats

# Each start gets a few steps, and only the best then goes on.
_TRIAL_STEPS = 6
_MOST_STEPS = 40
# EM stops once a step gains less than this log-likelihood, which is far below the gain that makes a signal.
_TOLERANCE = 0.05
# The most clones that each get a start in which they are the largest, with this share of the cells.
_MOST_STARTS = 8
_FAVOURED_SHARE = 0.9
# The range of a block's dispersion: the variance of its counts beyond Poisson's, over their squared mean.
_LEAST_DISPERSION = 1e-3
_MOST_DISPERSION = 10.0
# Each clone is given this many imagined cells, so that no share becomes 0.
_PRIOR_CELLS = 0.5
_TINY = 1e-9


class Fit(NamedTuple):
    """The parameters of the mixture.

    Attributes
    ----------
    expression
        Each block's expression for each copy, shape (n_blocks,). Its scale has no meaning.
    dispersion
        Each block's dispersion, shape (n_blocks,).
    shares
        Each clone's share of the cells, shape (n_clones,).
    log_likelihood
        That of the cells to which these were fitted.
    """

    expression: Floats
    dispersion: Floats
    shares: Floats
    log_likelihood: float = -np.inf


def expected_shares(fit: Fit, copies: Floats) -> Floats:
    """The share of a cell's counts that is expected in each block, for each clone, shape (n_clones, n_blocks)."""
    expressed = fit.expression * copies
    return (expressed / expressed.sum(axis=1, keepdims=True)).astype(np.float32)


def clone_log_likelihoods(counts: Floats, fit: Fit, copies: Floats) -> Floats:
    """Each cell's negative-binomial log-likelihood under each clone, but for :func:`shared_terms`: cells by clones.

    `counts` is cells by blocks, as float32, and `copies` is clones by blocks.
    """
    depths = counts.sum(axis=1)
    dispersion = fit.dispersion.astype(np.float32)
    exponents = counts + 1 / dispersion
    block_shares = expected_shares(fit, copies)
    log_likelihoods = counts.astype(float) @ np.log(block_shares.T, dtype=float)
    for clone, own_shares in enumerate(block_shares):
        terms = np.log1p(np.outer(depths, own_shares * dispersion))
        terms *= exponents
        log_likelihoods[:, clone] -= terms.sum(axis=1, dtype=float)
    return log_likelihoods


def shared_terms(counts: Floats, dispersion: Floats) -> float:
    """The part of all cells' log-likelihood that is the same for every clone, but depends on the dispersions."""
    total = 0.0
    for block_counts, own_dispersion in zip(counts.T, dispersion, strict=True):
        values, n_cells = np.unique(block_counts.astype(float), return_counts=True)
        size = 1 / own_dispersion
        total += n_cells @ (special.gammaln(values + size) - special.gammaln(size) + values * np.log(own_dispersion))
    return float(total)


def posterior_of(log_likelihoods: Floats, shares: Floats) -> tuple[Floats, float]:
    """The probability of each clone for each cell (cells by clones), and the log-likelihood of the mixture."""
    joint = log_likelihoods + np.log(shares)
    of_cell = special.logsumexp(joint, axis=1, keepdims=True)
    return np.exp(joint - of_cell), float(of_cell.sum())


def shares_of(posterior: Floats) -> Floats:
    """The clones' shares that the cells' probabilities imply."""
    n_cells = posterior.sum(axis=0) + _PRIOR_CELLS
    return n_cells / n_cells.sum()


def improved(counts: Floats, fit: Fit, copies: Floats, n_steps: int) -> Fit:
    """The fit after up to `n_steps` of EM, with its log-likelihood."""
    previous = -np.inf
    for step in range(n_steps + 1):
        posterior, log_likelihood = posterior_of(clone_log_likelihoods(counts, fit, copies), fit.shares)
        log_likelihood += shared_terms(counts, fit.dispersion)
        if step == n_steps or abs(log_likelihood - previous) < _TOLERANCE:
            break
        previous = log_likelihood
        fit = _updated(counts, fit, copies, posterior.astype(np.float32))
    return fit._replace(log_likelihood=log_likelihood)


def _updated(counts: Floats, fit: Fit, copies: Floats, posterior: Floats) -> Fit:
    """The parameters under which each block's counts have the mean and the variance that are seen.

    A cell counts by the inverse of its variance, as in the likelihood equations of the negative binomial.
    """
    depths = counts.sum(axis=1, keepdims=True)
    block_shares = expected_shares(fit, copies)
    means = depths * (posterior @ block_shares)
    squared_means = depths**2 * (posterior @ block_shares**2)
    weights = 1 / (1 + fit.dispersion.astype(np.float32) * means)
    seen = (weights * counts).sum(axis=0, dtype=float)
    expected = (weights * means).sum(axis=0, dtype=float)
    expression = fit.expression * (seen + _TINY) / (expected + _TINY)

    squared_errors = counts**2 - 2 * counts * means + squared_means
    excess = (weights**2 * (squared_errors - means)).sum(axis=0, dtype=float)
    dispersion = excess / ((weights**2 * squared_means).sum(axis=0, dtype=float) + _TINY)
    return Fit(
        expression / expression.sum(), dispersion.clip(_LEAST_DISPERSION, _MOST_DISPERSION), shares_of(posterior)
    )


def fit_one_clone(counts: Floats) -> Fit:
    """The fit in which all cells are alike."""
    n_blocks = counts.shape[1]
    expression = counts.sum(axis=0, dtype=float) + _TINY
    start = Fit(expression, np.full(n_blocks, 0.1), shares=np.ones(1))
    return improved(counts, start, np.ones((1, n_blocks)), _MOST_STEPS)


def fit_mixture(counts: Floats, copies: Floats, one_clone: Fit) -> Fit:
    """The fit from the best of several starts.

    The expression of each copy is free, so it matters which clone the bulk of the cells is first taken for. One start
    has equal shares, and the others each favour one of the first clones.
    """
    n_clones = len(copies)
    equal_shares = np.full(n_clones, 1 / n_clones)
    favouring = _FAVOURED_SHARE * np.eye(n_clones)[:_MOST_STARTS] + (1 - _FAVOURED_SHARE) * equal_shares
    trials = []
    for shares in (equal_shares, *favouring):
        start = Fit(one_clone.expression / (shares @ copies), one_clone.dispersion, shares)
        trials.append(improved(counts, start, copies, _TRIAL_STEPS))

    best = max(trials, key=lambda trial: trial.log_likelihood)
    return improved(counts, best, copies, _MOST_STEPS)


def cell_probabilities(log_likelihoods: Floats) -> Floats:
    """Each cell's probability of each clone (cells by clones), under the shares that all these cells imply.

    The shares start out equal here, so that of two clones which the counts cannot tell apart, neither is favoured.
    """
    shares = np.full(log_likelihoods.shape[1], 1 / log_likelihoods.shape[1])
    previous = -np.inf
    for _ in range(_MOST_STEPS):
        posterior, log_likelihood = posterior_of(log_likelihoods, shares)
        if log_likelihood - previous < _TOLERANCE:
            break
        previous = log_likelihood
        shares = shares_of(posterior)
    return posterior
