"""Each cell's own curve of depth against GC content and mappability."""

import numpy as np

from scphylo_core.numerics.arrays import Bools, Floats, Ints

# Bins this far apart are compared. They nearly always share a copy number, which then drops out.
_LAGS = (1, 2, 4)
# A curve is fitted to at most this many evenly spaced pairs of bins. More would not change it.
_MOST_PAIRS = 9000
# The most that a bin's log depth is corrected by.
_MOST_CORRECTION = 2.0
# A bin with less than this depth has next to no reads, and says nothing of bias.
_LEAST_DEPTH = 0.1
# Depths are raised to this before their logarithm is taken.
_LOG_FLOOR = 1e-3

# A track with a smaller standard deviation than this is constant, and gives no terms.
_LEAST_VARIATION = 1e-6
# A track's z-scores are clipped to this size, so that one odd bin cannot bend the cubic.
_MOST_Z_SCORE = 5
# Each power of a z-score is divided by this once more than the last, so that one prior suits all the terms.
_POWER_SCALE = 3

# The prior's standard deviation of each coefficient, on the log of depth.
_PRIOR_DEVIATION = 0.1
_REWEIGHTING_ROUNDS = 5
# A residual of this many standard deviations has half the weight of a perfect fit.
_CAUCHY_WIDTH = 2
# The residuals' standard deviation comes from at most this many of them, whose median size is held within this range.
_RESIDUALS_SAMPLED = 1000
_MEDIAN_RESIDUAL_RANGE = (0.005, 10)
# The standard deviation of a normal distribution, over its median absolute deviation.
_DEVIATION_PER_MAD = np.float32(1.48)


def bias_terms(gc: Floats, mappability: Floats) -> Floats:
    """Return the regressors of bias as float32, shape (n_bins, n_terms): a cubic in GC content, and log mappability.

    Both tracks have the shape (n_bins,). A bin whose value is NaN is taken as average. A track that is unknown or
    constant gives no terms, so there may be none.
    """
    columns = _polynomial_terms(gc, degree=3) + _polynomial_terms(np.log(mappability), degree=1)
    return np.array(columns, np.float32).reshape(len(columns), len(gc)).T


def _polynomial_terms(track: Floats, degree: int) -> list[Floats]:
    """Return the centred powers of a track's z-scores, each of shape (n_bins,), or none if the track does not vary."""
    varies = np.isfinite(track).sum() > 1 and np.nanstd(track) > _LEAST_VARIATION
    if not varies:
        return []
    z_scores = (track - np.nanmean(track)) / np.nanstd(track)
    z_scores = z_scores.clip(-_MOST_Z_SCORE, _MOST_Z_SCORE)

    terms = []
    for power in range(1, degree + 1):
        term = z_scores**power / _POWER_SCALE ** (power - 1)
        terms.append(np.nan_to_num(term - np.nanmean(term)))
    return terms


def bias_by_neighbours(depth: Floats, terms: Floats, chromosome: Ints) -> Floats:
    """Return the factor of bias, shape (n_cells, n_bins), fitted to differences in log depth between nearby bins.

    Parameters
    ----------
    depth
        Read depth with a mean of 1 in each cell, shape (n_cells, n_bins).
    terms
        The regressors of :func:`bias_terms`, shape (n_bins, n_terms).
    chromosome
        A number for each bin's chromosome, shape (n_bins,).
    """
    left, right = _nearby_pairs(chromosome)
    log_depth = np.log(depth.clip(_LOG_FLOOR))
    depth_differences = log_depth[:, right] - log_depth[:, left]
    term_differences = terms[right] - terms[left]

    has_reads = depth > _LEAST_DEPTH
    is_usable = has_reads[:, right] & has_reads[:, left]
    coefficients = _robust_fit(term_differences, depth_differences, is_usable)
    return _bias_factor(coefficients, terms)


def _nearby_pairs(chromosome: Ints) -> tuple[Ints, Ints]:
    """Return the left and the right bins of pairs that lie close together on one chromosome, each shape (n_pairs,)."""
    left_by_lag = []
    right_by_lag = []
    for lag in _LAGS:
        starts = np.flatnonzero(chromosome[lag:] == chromosome[:-lag])
        left_by_lag.append(starts)
        right_by_lag.append(starts + lag)
    left = np.concatenate(left_by_lag)
    right = np.concatenate(right_by_lag)
    stride = 1 + len(left) // _MOST_PAIRS
    return left[::stride], right[::stride]


def bias_given_states(depth: Floats, expected: Floats, terms: Floats) -> Floats:
    """Return the factor of bias, shape (n_cells, n_bins), fitted to the log ratio of observed to expected depth.

    This is more precise than :func:`bias_by_neighbours`, but needs a first call of the states.

    Parameters
    ----------
    depth
        Read depth in copies, shape (n_cells, n_bins).
    expected
        The called states, in the same shape.
    terms
        The regressors of :func:`bias_terms`, shape (n_bins, n_terms).
    """
    is_usable = (depth > _LEAST_DEPTH) & (expected > 0)
    log_ratios = np.log(depth.clip(_LOG_FLOOR) / expected.clip(_LOG_FLOOR))
    # The intercept takes up an error in the cell's scale, which is no bias.
    intercept = np.ones(len(terms), np.float32)
    coefficients = _robust_fit(np.column_stack([terms, intercept]), log_ratios, is_usable)
    without_intercept = coefficients[:, :-1]
    return _bias_factor(without_intercept, terms)


def _bias_factor(coefficients: Floats, terms: Floats) -> Floats:
    """Return the factor of bias, shape (n_cells, n_bins), for coefficients of shape (n_cells, n_terms)."""
    log_bias = coefficients @ terms.T
    return np.exp(log_bias.clip(-_MOST_CORRECTION, _MOST_CORRECTION))


def _robust_fit(design: Floats, values: Floats, is_usable: Bools) -> Floats:
    """Return each cell's coefficients in a robust ridge regression, shape (n_cells, n_terms).

    The method is iteratively reweighted least squares with Cauchy weights. `design` has the shape (n_points, n_terms),
    and `values` and `is_usable` have the shape (n_cells, n_points).
    """
    n_points, n_terms = design.shape
    coefficients = np.zeros((len(values), n_terms), np.float32)
    if n_points == 0:
        return coefficients

    # With each point's outer product at hand, one matrix product gives the normal equations of all cells.
    outer_products = (design[:, :, None] * design[:, None, :]).reshape(n_points, n_terms**2)
    prior_precision = np.eye(n_terms) / _PRIOR_DEVIATION**2
    residuals = values
    for _ in range(_REWEIGHTING_ROUNDS):
        deviation = _robust_deviation(residuals, is_usable)
        weights = is_usable / (deviation**2 + residuals**2 / _CAUCHY_WIDTH**2)

        gram = (weights @ outer_products).reshape(-1, n_terms, n_terms) + prior_precision
        moments = (weights * values) @ design
        solutions = np.linalg.solve(gram, moments[..., None])
        coefficients = solutions.squeeze(axis=-1).astype(np.float32)
        residuals = values - coefficients @ design.T
    return coefficients


def _robust_deviation(residuals: Floats, is_usable: Bools) -> Floats:
    """Return the standard deviation of each cell's usable residuals, from their median size, shape (n_cells, 1)."""
    stride = 1 + residuals.shape[1] // _RESIDUALS_SAMPLED
    # As infinity, the unusable residuals sort to the end.
    sizes = np.where(is_usable[:, ::stride], np.abs(residuals[:, ::stride]), np.inf)
    middle = np.isfinite(sizes).sum(axis=1, keepdims=True) // 2
    median_size = np.take_along_axis(np.sort(sizes), middle, axis=1)
    return median_size.clip(*_MEDIAN_RESIDUAL_RANGE) * _DEVIATION_PER_MAD
