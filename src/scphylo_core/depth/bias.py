"""Each cell's own curve of depth against GC content and mappability."""

import numpy as np

from scphylo_core.numerics.arrays import Bools, Floats, Ints

# Bins this far apart are compared. They nearly always share a copy number, which then drops out.
_LAGS = (1, 2, 4)
# Evenly spaced pairs that a curve is fitted to; more would not change it.
_MOST_PAIRS = 9000
# The prior's standard deviation of each coefficient, on the log of depth.
_PRIOR = 0.1
# The most that a bin's log depth is corrected by.
_MOST_CORRECTION = 2.0


def bias_terms(gc: Floats, mappability: Floats) -> Floats:
    """Bins by terms: a cubic in GC content, and log mappability. A bin whose value is NaN is taken as average."""
    columns = []
    for values, powers in ((gc, (1, 2, 3)), (np.log(mappability), (1,))):
        if np.isfinite(values).sum() > 1 and np.nanstd(values) > 1e-6:
            scaled = ((values - np.nanmean(values)) / np.nanstd(values)).clip(-5, 5)
            terms = (scaled**power / 3 ** (power - 1) for power in powers)
            columns += [np.nan_to_num(term - np.nanmean(term)) for term in terms]
    return np.array(columns, np.float32).reshape(len(columns), len(gc)).T


def bias_by_neighbours(depth: Floats, terms: Floats, chromosome: Ints) -> Floats:
    """Cells by bins: the factor of bias, fitted to the differences between nearby bins."""
    left = np.concatenate([np.flatnonzero(chromosome[lag:] == chromosome[:-lag]) for lag in _LAGS])
    right = np.concatenate([lag + np.flatnonzero(chromosome[lag:] == chromosome[:-lag]) for lag in _LAGS])
    left, right = (side[:: 1 + len(side) // _MOST_PAIRS] for side in (left, right))
    logs = np.log(depth.clip(1e-3))
    is_read = depth > 0.1
    differences = logs[:, right] - logs[:, left]
    is_usable = is_read[:, right] & is_read[:, left]
    return _factor(_robust_fit(terms[right] - terms[left], differences, is_usable), terms)


def bias_given_states(depth: Floats, expected: Floats, terms: Floats) -> Floats:
    """The same, fitted to what is left of the depth where the `expected` one is known. This is the more precise."""
    is_usable = (depth > 0.1) & (expected > 0)
    left = np.log(depth.clip(1e-3) / expected.clip(1e-3))
    design = np.column_stack([terms, np.ones(len(terms), np.float32)])
    return _factor(_robust_fit(design, left, is_usable)[:, :-1], terms)


def _factor(coefficients: Floats, terms: Floats) -> Floats:
    return np.exp((coefficients @ terms.T).clip(-_MOST_CORRECTION, _MOST_CORRECTION))


def _robust_fit(design: Floats, values: Floats, is_usable: Bools) -> Floats:
    """For each row of `values`, the coefficients of a ridge regression with Cauchy's weights."""
    n_terms = design.shape[1]
    residuals = values
    products = (design[:, :, None] * design[:, None, :]).reshape(len(design), n_terms**2)
    coefficients = np.zeros((len(values), n_terms), np.float32)
    for _ in range(5 if len(design) else 0):
        some = np.where(is_usable, np.abs(residuals), np.inf)[:, :: 1 + len(design) // 1000]
        middle = np.isfinite(some).sum(axis=1, keepdims=True) // 2
        spread = np.take_along_axis(np.sort(some), middle, axis=1).clip(0.005, 10) * np.float32(1.48)
        weights = is_usable / (spread**2 + residuals**2 / 4)
        gram = (weights @ products).reshape(-1, n_terms, n_terms) + np.eye(n_terms) / _PRIOR**2
        coefficients = np.linalg.solve(gram, ((weights * values) @ design)[..., None])[..., 0].astype(np.float32)
        residuals = values - coefficients @ design.T
    return coefficients
