"""The finite-sites model of how a site changes along a branch."""

from typing import NamedTuple

import numpy as np

from scphylo_core.numerics.arrays import Floats


class Spectrum(NamedTuple):
    """The spectral decomposition of a rate matrix, without its eigenvalue 0."""

    exponents: Floats
    projectors: Floats


def rate_matrix(n_states: int, recurrence: float, loss: float) -> Floats:
    """The rates between genotypes, relative to that of a first mutation."""
    back = (recurrence + loss) / 2
    if n_states == 2:
        return np.array([[-1, 1], [back, -back]])
    return np.array([[-1, 1, 0], [back, -2 * back, back], [0, recurrence, -recurrence]])


def decompose(rates: Floats) -> Spectrum:
    """The `exponents` and `projectors` of a rate matrix. Steps go only to neighbours, so it is reversible."""
    root = np.sqrt(np.cumprod(np.append(1, np.diag(rates, 1) / np.diag(rates, -1))))
    values, vectors = np.linalg.eigh(root[:, None] * rates / root)
    # The last eigenvalue is 0, and adds nothing.
    right = vectors.T[:-1] / root
    left = vectors.T[:-1] * root
    return Spectrum(values[:-1].copy(), np.ascontiguousarray(right[:, :, None] * left[:, None, :]))
