"""The errors of a copy-number caller: those of the sitka paper's section 9.5.3, of real calls, and of S phase."""

import numpy as np

from scphylo_core.numerics.arrays import Array, Bools, Floats, Ints
from scphylo_core.numerics.jit import kernel
from scphylo_core.numerics.rng import uniform


def add_replication(called: list[Ints], cells: Ints, bin_width: int, random: np.random.Generator) -> None:
    """Double the early-replicating domains of `cells`, and let the caller keep each cell's mean state."""
    n_bins = called[0].shape[1]
    reach = max(1, round(4e6 / bin_width))

    def smooth_noise() -> Array:
        return np.convolve(random.normal(size=n_bins + reach - 1), np.ones(reach), "valid")

    timing = smooth_noise()
    for cell in cells:
        progress = random.uniform(0.1, 0.9)
        own_timing = timing + 0.5 * smooth_noise()
        factor = (1 + (own_timing < np.quantile(own_timing, progress))) / (1 + progress)
        for states in called:
            states[cell] = np.minimum(np.rint(states[cell] * factor), 30)


def noise_levels(library: Ints, spread: float, random: np.random.Generator) -> Floats:
    """Each cell's factor on its noise, with a mean of 1: log-normal, between libraries and again within them."""
    logs = random.normal(0, spread, int(library.max()) + 1)[library] + random.normal(0, spread, len(library))
    return np.exp(logs) / np.exp(logs).mean()


def add_stray_ends(states: Ints, edges: Ints, spreads: Floats, random: np.random.Generator) -> None:
    """Move each change point by a rounded normal draw, with the cell's standard deviation, within its chromosome."""
    for row, spread in zip(states, spreads, strict=True):
        points = np.setdiff1d(np.flatnonzero(np.diff(row)) + 1, edges)
        chromosome = np.searchsorted(edges, points)
        moved = (points + np.rint(random.normal(0, spread, len(points))).astype(int)).clip(
            edges[chromosome - 1], edges[chromosome]
        )
        row[:] = np.repeat(row[np.union1d(points, edges[:-1])], np.diff(np.sort(np.append(moved, edges))))


def add_false_segments(states: Ints, edges: Ints, rates: Floats, random: np.random.Generator) -> None:
    """Raise or lower, by one copy, runs of 2 to 11 bins. Each cell has a Poisson number of them."""
    for cell in np.repeat(np.arange(len(states)), random.poisson(rates)):
        start = random.integers(edges[-1])
        run = states[cell, start : min(start + random.integers(2, 12), edges[np.searchsorted(edges, start, "right")])]
        run[:] = np.maximum(run + random.choice([-1, 1]), 0)


@kernel
def add_jitter(states: Ints, opens_chromosome: Bools, chance: float, stream: Array) -> None:
    """Shift each change point left or right by Binomial(2, chance) bins, within its chromosome."""
    n_bins = states.shape[1]
    for row in states:
        clean = row.copy()
        for i in range(1, n_bins):
            if clean[i] == clean[i - 1] or opens_chromosome[i]:
                continue
            shift = int(uniform(stream) < chance) + int(uniform(stream) < chance)
            if uniform(stream) < 0.5:
                for j in range(i, min(i + shift, n_bins)):
                    if opens_chromosome[j]:
                        break
                    row[j] = clean[i - 1]
            else:
                for j in range(i - 1, max(i - 1 - shift, -1), -1):
                    if opens_chromosome[j + 1]:
                        break
                    row[j] = clean[i]


@kernel
def add_uniform(states: Ints, fp: float, fn: float, stream: Array) -> None:
    """In each bin, miss each copy with probability `fn`, and add one with probability `fp`."""
    for row in states:
        for i in range(len(row)):
            for _ in range(row[i]):
                row[i] -= uniform(stream) < fn
            row[i] += uniform(stream) < fp
