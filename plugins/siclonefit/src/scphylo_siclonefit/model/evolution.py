"""The finite-sites model of how a site changes along a branch."""

from typing import NamedTuple

import numpy as np

from scphylo_core.numerics.arrays import Floats


class Spectrum(NamedTuple):
    """The spectral decomposition of a rate matrix, without its eigenvalue 0.

    Attributes
    ----------
    exponents
        The other eigenvalues.
    projectors
        For each of them, genotypes by genotypes: the outer product of its right and left eigenvectors.
    """

    exponents: Floats
    projectors: Floats


def rate_matrix(n_states: int, recurrence: float, loss: float) -> Floats:
    """The rates from each genotype (row) to each other, relative to the rate of a first mutation."""
    from_heterozygous = (recurrence + loss) / 2
    if n_states == 2:
        return np.array([[-1, 1], [from_heterozygous, -from_heterozygous]])
    return np.array(
        [
            [-1, 1, 0],
            [from_heterozygous, -2 * from_heterozygous, from_heterozygous],
            [0, recurrence, -recurrence],
        ]
    )


def decompose(rates: Floats) -> Spectrum:
    """The Spectrum of a rate matrix.

    Steps go only to neighbouring genotypes, so the process is reversible. Scaling by the square root of its stationary
    distribution then makes the matrix symmetric.
    """
    up_over_down = np.diag(rates, 1) / np.diag(rates, -1)
    stationary = np.cumprod(np.append(1, up_over_down))
    scale = np.sqrt(stationary)
    eigenvalues, eigenvectors = np.linalg.eigh(scale[:, None] * rates / scale)

    # The last eigenvalue is 0, and adds nothing.
    right = eigenvectors.T[:-1] / scale
    left = eigenvectors.T[:-1] * scale
    projectors = right[:, :, None] * left[:, None, :]
    return Spectrum(eigenvalues[:-1].copy(), np.ascontiguousarray(projectors))
