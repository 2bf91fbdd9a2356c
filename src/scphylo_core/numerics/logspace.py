"""Arithmetic on logarithms, for kernels."""

import numpy as np

from scphylo_core.numerics.jit import inlined, kernel

LOG2 = float(np.log(2.0))
# A term this many log units below another adds less than 1e-10 to it.
NEGLIGIBLE = 23.5

# Below this, the first two terms of the series of log(1 + x) are within 1e-10 of it.
_SERIES_LIMIT = 5e-4

# A float32 has 23 bits of mantissa. Above them lies its exponent, plus 127.
_MANTISSA_BITS = np.int32(23)
_EXPONENT_BIAS = np.int32(127)
_BITS_OF_SQRT_HALF = np.int32(0x3F3504F3)


@kernel
def softplus(x: float) -> float:
    """Return `log(1 + exp(x))` to within 1e-10, skipping the costly functions where they change nothing."""
    if x > NEGLIGIBLE:
        return x
    if x < -NEGLIGIBLE:
        return 0.0
    if x == 0.0:
        return LOG2
    small = np.exp(-abs(x))
    log_one_plus_small = small * (1 - small / 2) if small < _SERIES_LIMIT else np.log(1 + small)
    return max(x, 0.0) + log_one_plus_small


@kernel
def log_add(a: float, b: float) -> float:
    """Return `log(exp(a) + exp(b))`, without overflow."""
    if a < b:
        a, b = b, a
    if b == -np.inf:
        return a
    return a + softplus(b - a)


@inlined
def quick_log(x: np.float32) -> np.float32:
    """Return the natural logarithm of a positive float32 to within 2e-6 and rounding, in a form that vectorises."""
    # Write x as 2^exponent * mantissa, with a mantissa between the square roots of 1/2 and of 2.
    # numba widens integers to 64 bits at each operation, so each result is cast back.
    bits = np.float32(x).view(np.int32)
    exponent = np.int32(np.int32(bits - _BITS_OF_SQRT_HALF) >> _MANTISSA_BITS)
    mantissa = np.int32(bits - np.int32(exponent << _MANTISSA_BITS)).view(np.float32)

    # A polynomial that approximates log(1 + m) / m on that range, by Horner's rule.
    m = mantissa - np.float32(1)
    polynomial = np.float32(0.22325914) + m * np.float32(-0.14230688)
    polynomial = np.float32(-0.25487374) + m * polynomial
    polynomial = np.float32(0.33224174) + m * polynomial
    polynomial = np.float32(-0.49984399) + m * polynomial
    polynomial = np.float32(1.00001438) + m * polynomial
    return np.float32(exponent) * np.float32(LOG2) + m * polynomial


@kernel
def logistic(x: float) -> float:
    """Return the probability whose log odds are `x`."""
    return 1.0 / (1.0 + np.exp(-x))


@inlined
def quick_exp(x: np.float32) -> np.float32:
    """Return the exponential of a float32 from -80 to 80 to within a relative 1e-5, in a form that vectorises."""
    # Write exp(x) as 2^exponent * exp(remainder), and build the power of two from its bits.
    exponent = np.floor(x * np.float32(1 / LOG2) + np.float32(0.5))
    remainder = x - exponent * np.float32(LOG2)
    biased_exponent = np.int32(np.int32(exponent) + _EXPONENT_BIAS)
    power_of_two = np.int32(biased_exponent << _MANTISSA_BITS).view(np.float32)

    # The Taylor series of exp(remainder) up to the fifth power, by Horner's rule.
    series = np.float32(1 / 24) + remainder * np.float32(1 / 120)
    series = np.float32(1 / 6) + remainder * series
    series = np.float32(0.5) + remainder * series
    series = np.float32(1) + remainder * series
    series = np.float32(1) + remainder * series
    return power_of_two * series
