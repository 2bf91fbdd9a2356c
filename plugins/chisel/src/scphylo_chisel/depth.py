"""Read-depth ratios: against a normal, against the sample's diploid cells, or against neither."""

import numpy as np

from scphylo_core.numerics.arrays import Bools, Floats
from scphylo_core.runtime.parallel import blocks

# Keeps a cell without reads from a division by zero.
_TINY = 1e-300
# The paper's test for a diploid cell: the mean copy numbers that are tried, and the share of bins at two copies.
_SCALES = np.linspace(1, 3, 201)
_DIPLOID_SHARE = 0.9

# The GC curve needs this many bins, and ignores those with a lower depth ratio than this.
_LEAST_GC_BINS = 20
_LEAST_RATIO = 0.2
# In log units: the shifts of the curve that are tried, and how near to it a bin of the commonest level lies.
_SHIFTS = np.linspace(-0.7, 0.7, 29)
_LEVEL_WIDTH = 0.12
# Rounds of refitting with Tukey's biweight, and the residual in log units at which that weight reaches 0.
_ROBUST_ROUNDS = 5
_BIWEIGHT_WIDTH = 0.25
# The largest correction, in log units.
_MOST_BIAS = 1.5


def depth_ratios(counts: Floats, expected: Floats) -> Floats:
    """Cells by bins: each bin's share of a cell's reads over its share of `expected`; 0 where nothing is expected."""
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), _TINY)
    return np.divide(shares * expected.sum(), expected, out=np.zeros_like(shares), where=expected > 0)


def diploid_cells(ratios: Floats) -> Bools:
    """For each cell, whether at some scale 90% of its bins with reads round to two copies."""
    n_read_bins = np.maximum((ratios > 0).sum(axis=1), 1)
    to_mean_of_one = n_read_bins / np.maximum(ratios.sum(axis=1), _TINY)
    relative = ratios * to_mean_of_one[:, None]

    most_at_two = np.zeros(len(ratios))
    for scale in _SCALES:
        n_at_two = (np.abs(scale * relative - 2) <= 0.5).sum(axis=1)
        most_at_two = np.maximum(most_at_two, n_at_two)
    return most_at_two / n_read_bins >= _DIPLOID_SHARE


def correct_gc(ratios: Floats, gc: Floats) -> Floats:
    """The ratios (cells by bins), each cell's divided by its own quadratic in GC content. Their sums are kept."""
    is_known = (gc > 0) & np.isfinite(gc)
    known_gc = gc[is_known]
    if len(known_gc) < _LEAST_GC_BINS or not np.ptp(known_gc):
        return ratios
    # A quadratic is not to be trusted beyond three standard deviations.
    standardised = np.where(is_known, (gc - known_gc.mean()) / known_gc.std(), 0).clip(-3, 3)
    design = np.vander(standardised, 3)

    corrected = np.empty_like(ratios)
    for rows in blocks(*ratios.shape):
        corrected[rows] = ratios[rows] / np.exp(_log_gc_bias(ratios[rows], design, is_known))
    return corrected * ratios.sum(axis=1, keepdims=True) / np.maximum(corrected.sum(axis=1, keepdims=True), _TINY)


def _log_gc_bias(ratios: Floats, design: Floats, is_known: Bools) -> Floats:
    """Cells by bins: the log of the GC bias, from a robust fit to the bins at each cell's commonest copy number."""
    is_usable = is_known & (ratios > _LEAST_RATIO)
    logs = np.log(np.maximum(ratios, 1e-3))
    curve = _weighted_curves(design, logs, is_usable.astype(float))

    # That curve runs between the levels of copy number. Slide it to the level with the most bins.
    n_near = [(is_usable & (np.abs(logs - curve - shift) < _LEVEL_WIDTH)).sum(axis=1) for shift in _SHIFTS]
    curve += _SHIFTS[np.argmax(n_near, axis=0), None]

    for _ in range(_ROBUST_ROUNDS):
        residuals = (logs - curve) / _BIWEIGHT_WIDTH
        biweights = (1 - residuals**2).clip(0) ** 2
        curve = _weighted_curves(design, logs, is_usable * biweights)
    return (curve - curve.mean(axis=1, keepdims=True)).clip(-_MOST_BIAS, _MOST_BIAS)


def _weighted_curves(design: Floats, values: Floats, weights: Floats) -> Floats:
    """Cells by bins: each cell's weighted least-squares fit of its `values` to the `design` (bins by terms)."""
    n_bins, n_terms = design.shape
    term_products = (design[:, :, None] * design[:, None, :]).reshape(n_bins, -1)
    gram = (weights @ term_products).reshape(-1, n_terms, n_terms)
    # A small ridge keeps the equations solvable for a cell without usable bins.
    ridge = 1e-3 * np.eye(n_terms)
    moments = (weights * values) @ design
    coefficients = np.linalg.solve(gram + ridge, moments[..., None])[..., 0]
    return coefficients @ design.T
