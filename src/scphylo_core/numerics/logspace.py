"""Arithmetic on logarithms, for kernels."""

import numpy as np

from scphylo_core.numerics.jit import inlined, kernel

LOG2 = float(np.log(2.0))
# A term this many log units below another adds less than 1e-10 to it.
NEGLIGIBLE = 23.5


@kernel
def softplus(x: float) -> float:
    """log(1 + exp(x)), skipping the costly functions where they change nothing."""
    if x > NEGLIGIBLE:
        return x
    if x < -NEGLIGIBLE:
        return 0.0
    if x == 0.0:
        return LOG2
    small = np.exp(-abs(x))
    return max(x, 0.0) + (small * (1 - small / 2) if small < 5e-4 else np.log(1 + small))


@kernel
def log_add(a: float, b: float) -> float:
    """log(exp(a) + exp(b))."""
    if a < b:
        a, b = b, a
    return a if b == -np.inf else a + softplus(b - a)


@inlined
def quick_log(x: np.float32) -> np.float32:
    """The logarithm of a positive float32 to within 2e-6 and rounding, in a form that vectorises."""
    bits = np.float32(x).view(np.int32)
    # Taking out the exponent leaves a number between the roots of 1/2 and of 2.
    exponent = np.int32(np.int32(bits - np.int32(0x3F3504F3)) >> np.int32(23))
    m = np.int32(bits - np.int32(exponent << np.int32(23))).view(np.float32) - np.float32(1)
    tail = np.float32(0.33224174) + m * (
        np.float32(-0.25487374) + m * (np.float32(0.22325914) + m * np.float32(-0.14230688))
    )
    return np.float32(exponent) * np.float32(LOG2) + m * (
        np.float32(1.00001438) + m * (np.float32(-0.49984399) + m * tail)
    )


@kernel
def logistic(x: float) -> float:
    """The probability with log odds `x`."""
    return 1.0 / (1.0 + np.exp(-x))


@inlined
def quick_exp(x: np.float32) -> np.float32:
    """The exponential of a float32 from -80 to 80 to within a relative 1e-5, in a form that vectorises."""
    whole = np.floor(x * np.float32(1 / LOG2) + np.float32(0.5))
    r = x - whole * np.float32(LOG2)
    tail = np.float32(1 / 6) + r * (np.float32(1 / 24) + r * np.float32(1 / 120))
    scale = np.int32(np.int32(np.int32(whole) + np.int32(127)) << np.int32(23)).view(np.float32)
    return scale * (np.float32(1) + r * (np.float32(1) + r * (np.float32(0.5) + r * tail)))
