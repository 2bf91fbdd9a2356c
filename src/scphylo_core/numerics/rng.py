"""Random numbers: seeds for users, and xoshiro256++ streams held in small arrays for kernels."""

import numpy as np

from scphylo_core.numerics.arrays import Array, Floats, Ints
from scphylo_core.numerics.jit import inlined, kernel
from scphylo_core.numerics.logspace import NEGLIGIBLE
from scphylo_core.runtime.errors import InputError

Seed = int | np.random.Generator | None


def generator(rng: Seed) -> np.random.Generator:
    """Return the NumPy Generator that a user's `rng` argument stands for: a seed, a Generator or None."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"`rng` must be a non-negative whole number, a numpy Generator or None, not {rng!r}."
        ) from error


def new_stream(rng: np.random.Generator) -> Array:
    """Return the state of a new stream, as four uint64. Each draw from the stream changes them in place.

    Give each task its own stream, so that no result depends on the order in which tasks run.
    """
    return rng.integers(1, 2**64, size=4, dtype=np.uint64)


@kernel
def uniform(stream: Array) -> float:
    """Return a uniform draw from the open interval (0, 1), by the xoshiro256++ generator of Blackman and Vigna."""
    s0 = stream[0]
    s1 = stream[1]
    s2 = stream[2]
    s3 = stream[3]

    # The output is s0 + s3 rotated left by 23 bits, plus s0.
    total = s0 + s3
    rotated = (total << np.uint64(23)) | (total >> np.uint64(41))
    bits = rotated + s0

    # The next state, whose last word is rotated left by 45 bits.
    s2 ^= s0
    s3 ^= s1
    stream[0] = s0 ^ s3
    stream[1] = s1 ^ s2
    stream[2] = s2 ^ (s1 << np.uint64(17))
    stream[3] = (s3 << np.uint64(45)) | (s3 >> np.uint64(19))

    # The top 52 bits choose one of 2^52 equal intervals. Its midpoint is never 0 or 1, so its logarithm is finite.
    interval = np.int64(bits >> np.uint64(12))
    return (interval + 0.5) * 2.0**-52


@inlined
def integer(stream: Array, n: int) -> int:
    """Return a uniform draw from the integers 0 to n - 1."""
    return int(uniform(stream) * n)


@kernel
def shuffle(stream: Array, items: Ints) -> None:
    """Permute the one-dimensional array `items` in place, by the Fisher-Yates shuffle."""
    for i in range(len(items) - 1, 0, -1):
        j = integer(stream, i + 1)
        items[i], items[j] = items[j], items[i]


@kernel
def categorical(stream: Array, log_weights: Floats, n: int) -> int:
    """Return an index below `n`, drawn in proportion to `exp(log_weights)`. The first `n` weights are overwritten."""
    largest = -np.inf
    for i in range(n):
        largest = max(largest, log_weights[i])

    # The array is reused for the cumulative weights, so that a draw allocates nothing.
    total = 0.0
    for i in range(n):
        relative = log_weights[i] - largest
        if relative > -NEGLIGIBLE:
            total += np.exp(relative)
        log_weights[i] = total

    # A binary search finds the first cumulative weight that reaches the target.
    target = uniform(stream) * total
    low = 0
    high = n - 1
    while low < high:
        middle = (low + high) >> 1
        if log_weights[middle] < target:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def slice_rate(stream: Array, rate: float, hits: float, misses: float, bound: float) -> float:
    """Return the next value of `rate` in a slice sampler for a truncated Beta distribution.

    The density is proportional to `rate**hits * (1 - rate)**misses` between 0 and `bound`. On real data the bound can
    lie so far in the tail that rejection sampling never ends and the distribution function underflows.
    """
    log_density = hits * np.log(rate) + misses * np.log1p(-rate)
    log_slice_height = log_density + np.log(uniform(stream))

    # Each rejected proposal shrinks the interval towards the present value.
    low = 0.0
    high = bound
    while True:
        proposal = low + uniform(stream) * (high - low)
        proposal_log_density = hits * np.log(proposal) + misses * np.log1p(-proposal)
        if proposal == rate or proposal_log_density >= log_slice_height:
            return proposal
        if proposal < rate:
            low = proposal
        else:
            high = proposal
