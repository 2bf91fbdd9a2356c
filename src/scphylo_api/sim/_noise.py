"""The errors of a copy-number caller: those of the sitka paper's section 9.5.3, of real calls, and of S phase.

Every function that adds errors changes its matrix of cells by bins in place.
"""

import numpy as np

from scphylo_api.sim._events import MAX_COPIES
from scphylo_core.numerics.arrays import Array, Bools, Floats, Ints
from scphylo_core.numerics.jit import kernel
from scphylo_core.numerics.rng import uniform

# The bases over which the time of replication is correlated.
_REPLICATION_DOMAIN_BASES = 4e6
# How far a cell's timing strays from the shared one, relative to the spread of that along the genome.
_TIMING_NOISE = 0.5
# The range of the share of its genome that a replicating cell has copied.
_MIN_PROGRESS = 0.1
_MAX_PROGRESS = 0.9
# The range of the length of a false segment, in bins.
_MIN_FALSE_SEGMENT = 2
_MAX_FALSE_SEGMENT = 11


def add_replication(matrices: list[Ints], cells: Ints, bin_width: int, random: np.random.Generator) -> None:
    """Double the early-replicating domains of `cells` in each matrix, and scale back to keep each cell's mean state."""
    n_bins = matrices[0].shape[1]
    domain_bins = max(1, round(_REPLICATION_DOMAIN_BASES / bin_width))

    def smooth_noise() -> Floats:
        """A value for each bin: a moving sum of white noise."""
        white_noise = random.normal(size=n_bins + domain_bins - 1)
        return np.convolve(white_noise, np.ones(domain_bins), "valid")

    shared_timing = smooth_noise()
    for cell in cells:
        progress = random.uniform(_MIN_PROGRESS, _MAX_PROGRESS)
        timing = shared_timing + _TIMING_NOISE * smooth_noise()
        is_replicated = timing < np.quantile(timing, progress)
        # A caller sees only relative depth, so it divides out the growth of the whole genome.
        factor = np.where(is_replicated, 2, 1) / (1 + progress)
        for states in matrices:
            states[cell] = np.minimum(np.rint(states[cell] * factor), MAX_COPIES)


def noise_levels(library_of_cell: Ints, spread: float, random: np.random.Generator) -> Floats:
    """Each cell's factor on its noise, with a mean of 1: log-normal, between libraries and again within them."""
    n_libraries = int(library_of_cell.max()) + 1
    library_effects = random.normal(0, spread, n_libraries)
    cell_effects = random.normal(0, spread, len(library_of_cell))
    levels = np.exp(library_effects[library_of_cell] + cell_effects)
    return levels / levels.mean()


def add_stray_ends(states: Ints, edges: Ints, spreads: Floats, random: np.random.Generator) -> None:
    """Move each change point by a rounded normal draw, within its chromosome.

    `edges` are the borders of the chromosomes, and `spreads` is each cell's standard deviation, both in bins.
    """
    for profile, spread in zip(states, spreads, strict=True):
        steps = np.flatnonzero(np.diff(profile)) + 1
        change_points = np.setdiff1d(steps, edges)
        next_edge = np.searchsorted(edges, change_points)
        shifts = np.rint(random.normal(0, spread, len(change_points))).astype(int)
        moved_points = (change_points + shifts).clip(edges[next_edge - 1], edges[next_edge])

        # The segments keep their states and their order, and only their lengths change.
        segment_states = profile[np.union1d(change_points, edges[:-1])]
        segment_borders = np.sort(np.append(moved_points, edges))
        profile[:] = np.repeat(segment_states, np.diff(segment_borders))


def add_false_segments(states: Ints, edges: Ints, rates: Floats, random: np.random.Generator) -> None:
    """Raise or lower short runs of bins by one copy. Each cell has a Poisson number of them, with its mean in `rates`.

    A run ends with its chromosome at the latest. `edges` are the borders of the chromosomes, in bins.
    """
    n_bins = edges[-1]
    cell_of_segment = np.repeat(np.arange(len(states)), random.poisson(rates))
    for cell in cell_of_segment:
        start = random.integers(n_bins)
        length = random.integers(_MIN_FALSE_SEGMENT, _MAX_FALSE_SEGMENT + 1)
        change = random.choice([-1, 1])
        chromosome_stop = edges[np.searchsorted(edges, start, side="right")]
        segment = states[cell, start : min(start + length, chromosome_stop)]
        segment[:] = np.maximum(segment + change, 0)


@kernel
def add_jitter(states: Ints, opens_chromosome: Bools, probability: float, stream: Array) -> None:
    """Shift each change point left or right by Binomial(2, `probability`) bins, within its chromosome."""
    n_bins = states.shape[1]
    for profile in states:
        clean = profile.copy()
        # A change point lies between the bins `point - 1` and `point`.
        for point in range(1, n_bins):
            if clean[point] == clean[point - 1] or opens_chromosome[point]:
                continue
            shift = int(uniform(stream) < probability) + int(uniform(stream) < probability)
            moves_right = uniform(stream) < 0.5
            if moves_right:
                for covered in range(point, min(point + shift, n_bins)):
                    if opens_chromosome[covered]:
                        break
                    profile[covered] = clean[point - 1]
            else:
                for covered in range(point - 1, max(point - 1 - shift, -1), -1):
                    if opens_chromosome[covered + 1]:
                        break
                    profile[covered] = clean[point]


@kernel
def add_uniform_errors(states: Ints, fp: float, fn: float, stream: Array) -> None:
    """In each bin, miss each copy with the probability `fn`, and add one with the probability `fp`."""
    for profile in states:
        for column in range(len(profile)):
            n_copies = profile[column]
            for _ in range(n_copies):
                if uniform(stream) < fn:
                    profile[column] -= 1
            if uniform(stream) < fp:
                profile[column] += 1
