"""Arithmetic on logarithms, for kernels."""

import numpy as np

from scphylo_core.jit import kernel

LOG2 = float(np.log(2.0))


@kernel
def softplus(x: float) -> float:
    """log(1 + exp(x)), skipping the costly functions where they change nothing."""
    if x > 37.0:
        return x
    if x < -37.0:
        return 0.0
    if x == 0.0:
        return LOG2
    small = np.exp(-abs(x))
    return max(x, 0.0) + (small if small < 1e-8 else np.log1p(small))


@kernel
def log_add(a: float, b: float) -> float:
    """log(exp(a) + exp(b))."""
    if a < b:
        a, b = b, a
    return a if b == -np.inf else a + softplus(b - a)


@kernel
def logistic(x: float) -> float:
    """The probability with log odds `x`."""
    return 1.0 / (1.0 + np.exp(-x))
