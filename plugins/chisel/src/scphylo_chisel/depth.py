"""Read-depth ratios: against a normal, against the sample's diploid cells, or against neither."""

import numpy as np

from scphylo.plugin import Bins
from scphylo_core.numerics.arrays import Bools, Floats
from scphylo_core.runtime.parallel import blocks


def depth_ratios(counts: Floats, expected: Floats) -> Floats:
    """Each bin's share of a cell's reads over its share of `expected`; 0 where nothing is expected."""
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1e-300)
    return np.divide(shares * expected.sum(), expected, out=np.zeros_like(shares), where=expected > 0)


def as_if_diploid(normal: Floats, bins: Bins) -> Floats:
    """The normal's reads, with each sex chromosome scaled to two copies; 0 for one that it lacks."""
    density = normal / bins.widths
    is_sex = bins.is_sex
    usual = np.median(density[~is_sex]) if not is_sex.all() else 0
    scaled = normal.copy()
    for name in np.unique(bins.chromosome[is_sex]) if usual else ():
        here = bins.chromosome == name
        # Much of Y or W cannot be mapped, so its best bins speak for it.
        relative = np.quantile(density[here], 0.9 if bins.is_degenerate[here].any() else 0.5) / usual
        scaled[here] *= 0 if relative < 0.15 else 2 if relative < 0.75 else 1
    return scaled


def diploid_cells(ratios: Floats) -> Bools:
    """The cells in which, at some scale, 90% of the bins with reads round to two copies."""
    is_read = ratios > 0
    n_read = np.maximum(is_read.sum(axis=1), 1)
    relative = ratios * (n_read / np.maximum(ratios.sum(axis=1), 1e-300))[:, None]
    best = np.zeros(len(ratios))
    for scale in np.linspace(1, 3, 201):
        best = np.maximum(best, (np.abs(scale * relative - 2) <= 0.5).sum(axis=1))
    return best / n_read >= 0.9


def correct_gc(ratios: Floats, gc: Floats) -> Floats:
    """Divide each cell's ratios by a quadratic in GC content, fitted to the bins at its commonest level."""
    is_known = (gc > 0) & np.isfinite(gc)
    if is_known.sum() < 20 or not np.ptp(gc[is_known]):
        return ratios
    centred = np.where(is_known, (gc - gc[is_known].mean()) / gc[is_known].std(), 0).clip(-3, 3)
    design = np.vander(centred, 3)
    corrected = np.empty_like(ratios)
    for rows in blocks(*ratios.shape):
        usable = is_known & (ratios[rows] > 0.2)
        logs = np.log(np.maximum(ratios[rows], 1e-3))
        curve = _weighted_curves(design, logs, usable.astype(float))
        shifts = np.linspace(-0.7, 0.7, 29)
        held = [(usable & (np.abs(logs - curve - shift) < 0.12)).sum(axis=1) for shift in shifts]
        curve += shifts[np.argmax(held, axis=0), None]
        for _ in range(5):
            curve = _weighted_curves(design, logs, usable * (1 - ((logs - curve) / 0.25) ** 2).clip(0) ** 2)
        corrected[rows] = ratios[rows] / np.exp((curve - curve.mean(axis=1, keepdims=True)).clip(-1.5, 1.5))
    return corrected * ratios.sum(axis=1, keepdims=True) / np.maximum(corrected.sum(axis=1, keepdims=True), 1e-300)


def _weighted_curves(design: Floats, values: Floats, weights: Floats) -> Floats:
    products = (weights @ (design[:, :, None] * design[:, None, :]).reshape(len(design), -1)).reshape(-1, 3, 3)
    return np.linalg.solve(products + 1e-3 * np.eye(3), ((weights * values) @ design)[..., None])[..., 0] @ design.T
