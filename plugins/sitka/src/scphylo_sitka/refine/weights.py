"""How much each marker should count, from what it repeats on its chromosome and shares with the others."""

import numpy as np

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.runtime.parallel import run_tasks

# Evenly spaced cells from which correlations are taken; they are then good to about 0.02.
_CELLS_CORRELATED = 2000
# Principal components that stand for a chromosome, and for all other chromosomes together.
_PER_CHROMOSOME, _OVERALL = 8, 30
# Cells needed for each of the latter, which would otherwise fit by chance.
_CELLS_PER_COMPONENT = 20
# A marker counts fully if other chromosomes explain about this share of it; a lone one keeps that share of its weight.
_WELL_EXPLAINED, _LONE_WEIGHT = 0.3, 0.3
# The power to which redundancy is divided out. Markers of one chromosome also agree because they are right.
_REDUNDANCY_POWER = 0.75
# At this number of cells the correlations are trusted halfway; with far fewer, rare markers cannot show agreement.
_HALF_TRUSTED = 1200
# The same for the number of markers: in a quiet tumour, a real event has little to agree with.
_HALF_TRUSTED_MARKERS = 120


def standardised(observed: Ints) -> Floats:
    """Some cells by markers, scaled so that products of columns are correlations. Missing calls are 0."""
    sample = observed[:: 1 + len(observed) // _CELLS_CORRELATED]
    shown, known = (sample == 1).astype(np.float32), sample >= 0
    centred = (shown - shown.sum(axis=0) / np.maximum(known.sum(axis=0, dtype=np.float32), 1)) * known
    return centred / np.maximum(np.linalg.norm(centred, axis=0), 1e-6)


def redundancy(columns: Floats, chromosome: Ints) -> Floats:
    """How many markers of its chromosome say the same as each: the sum of its squared correlations with them."""
    sums = np.ones(len(chromosome))
    for own in (chromosome == number for number in np.unique(chromosome)):
        sums[own] = np.maximum(((columns[:, own].T @ columns[:, own]) ** 2).sum(axis=1), 1)
    return sums


def agreement(columns: Floats, chromosome: Ints, n_jobs: int | None = None) -> Floats:
    """The share of each marker's variance that the other chromosomes explain, beyond chance."""
    numbers, n_kept = np.unique(chromosome), min(_OVERALL, 1 + len(columns) // _CELLS_PER_COMPONENT)
    blocks = [columns[:, chromosome == number] for number in numbers]
    parts = [block @ np.linalg.eigh(block.T @ block)[1][:, -_PER_CHROMOSOME:] for block in blocks]
    components, owner = np.hstack(parts), np.repeat(numbers, [part.shape[1] for part in parts])
    gram, shares = components.T @ components, np.zeros(len(chromosome))

    def explain(place: int) -> None:
        others = owner != numbers[place]
        variances, directions = np.linalg.eigh(gram[np.ix_(others, others)])
        loadings = (blocks[place].T @ components)[:, others] @ directions[:, -n_kept:]
        shares[chromosome == numbers[place]] = (loadings**2 / np.maximum(variances[-n_kept:], 1e-3)).sum(axis=1)

    run_tasks(explain, range(len(numbers)), n_jobs=n_jobs)
    return (shares - n_kept / len(columns)).clip(0)


def sampling_weights(weights: Floats, repeats: Floats, shares: Floats, n_cells: int) -> Floats:
    """`weights`, shifted from markers that are lone or repeat their neighbours to those that others back."""
    # A long level is also the likeliest to recur, so its lead is trimmed.
    factor = weights**-0.25 * repeats**-_REDUNDANCY_POWER * np.minimum(1, _LONE_WEIGHT + shares / _WELL_EXPLAINED)
    factor *= weights.mean() / (factor * weights).mean()
    trust = n_cells**2 / (n_cells**2 + _HALF_TRUSTED**2) * len(weights) / (len(weights) + _HALF_TRUSTED_MARKERS)
    return weights * factor**trust
