"""Random numbers: seeds for users, and xoshiro256++ streams held in small arrays for kernels."""

import numpy as np

from scphylo_core.numerics.arrays import Array, Floats, Ints
from scphylo_core.numerics.jit import inlined, kernel
from scphylo_core.numerics.logspace import NEGLIGIBLE
from scphylo_core.runtime.errors import InputError

Seed = int | np.random.Generator | None


def generator(rng: Seed) -> np.random.Generator:
    """The Generator that a user's `rng` argument stands for."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"`rng` must be a non-negative whole number, a numpy Generator or None, not {rng!r}."
        ) from error


def new_stream(rng: np.random.Generator) -> Array:
    """The state of a fresh stream. Give each task its own, so that no result depends on scheduling."""
    return rng.integers(1, 2**64, size=4, dtype=np.uint64)


@kernel
def uniform(stream: Array) -> float:
    """A draw from the open interval (0, 1)."""
    a = stream[0]
    b = stream[1]
    c = stream[2]
    d = stream[3]
    total = a + d
    bits = ((total << np.uint64(23)) | (total >> np.uint64(41))) + a
    c ^= a
    d ^= b
    stream[0] = a ^ d
    stream[1] = b ^ c
    stream[2] = c ^ (b << np.uint64(17))
    stream[3] = (d << np.uint64(45)) | (d >> np.uint64(19))
    return (np.int64(bits >> np.uint64(12)) + 0.5) * 2.0**-52


@inlined
def integer(stream: Array, n: int) -> int:
    """A draw from 0, ..., n - 1."""
    return int(uniform(stream) * n)


@kernel
def shuffle(stream: Array, items: Ints) -> None:
    """Permute `items` in place."""
    for i in range(len(items) - 1, 0, -1):
        j = integer(stream, i + 1)
        items[i], items[j] = items[j], items[i]


@kernel
def categorical(stream: Array, log_weights: Floats, n: int) -> int:
    """Draw an index below `n` in proportion to exp(log_weights), which is overwritten."""
    top = -np.inf
    for i in range(n):
        top = max(top, log_weights[i])
    total = 0.0
    for i in range(n):
        shifted = log_weights[i] - top
        if shifted > -NEGLIGIBLE:
            total += np.exp(shifted)
        log_weights[i] = total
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
    """One slice-sampling step for the density rate^hits (1 - rate)^misses on (0, bound).

    On real data the bound can lie so far in the tail that rejection never ends and the CDF underflows.
    """
    height = hits * np.log(rate) + misses * np.log1p(-rate) + np.log(uniform(stream))
    low = 0.0
    high = bound
    while True:
        proposal = low + uniform(stream) * (high - low)
        if proposal == rate or hits * np.log(proposal) + misses * np.log1p(-proposal) >= height:
            return proposal
        if proposal < rate:
            low = proposal
        else:
            high = proposal
