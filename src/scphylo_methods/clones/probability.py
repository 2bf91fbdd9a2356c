"""How sure it is that a cell belongs to its clone."""

import numpy as np
from scipy import sparse
from scipy.special import softmax

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.runtime.parallel import blocks
from scphylo_methods.clones.features import Features
from scphylo_methods.history.pools import CELLS_SAMPLED, evenly_spaced

# The powers of the likelihood that are tried; the one that best predicts the tree's labels is used.
_POWERS = np.geomspace(0.5, 8, 9)


def group_means(values: Floats, groups: Ints) -> Floats:
    """Groups by columns: the mean of the rows of `values` in each group. Rows of the group -1 are left out."""
    rows = np.flatnonzero(groups >= 0)
    sizes = np.bincount(groups[rows]).astype(np.float32)
    return sparse.csr_array((1 / sizes[groups[rows]], (groups[rows], rows)), (len(sizes), len(values))) @ values


def clone_probabilities(features: Features, subclone: Ints, clone_of: Ints) -> Floats:
    """For each cell, the probability of its own clone in a mixture of the subclones; 0 for the subclone -1.

    `clone_of` gives the clone of each subclone. A cell's distance from a subclone counts by its logarithm on each
    chromosome, so one miscalled segment counts once.
    """
    values = features.values
    labelled = np.flatnonzero(subclone >= 0)
    probabilities = np.zeros(len(values))
    if not len(labelled):
        return probabilities
    sizes = np.bincount(subclone[labelled])
    means = group_means(values, subclone)
    judged = evenly_spaced(labelled, CELLS_SAMPLED)
    squared_errors = (values[judged] - means[subclone[judged]]) ** 2
    noise = np.add.reduceat(squared_errors, features.starts, axis=1).mean(axis=0) + 1e-9

    misfit = np.zeros((len(values), len(sizes)))
    for rows in blocks(*values.shape):
        for start, stop, scale in zip(features.starts, [*features.starts[1:], None], noise, strict=True):
            cells = values[rows, start:stop].astype(float)
            centres = means[:, start:stop].astype(float)
            squares = np.einsum("ij,ij->i", cells, cells)[:, None] + cells @ (-2 * centres.T) + (centres**2).sum(axis=1)
            misfit[rows] += np.log1p(squares.clip(0) / scale)

    def own_clone_probabilities(power: float, rows: Ints) -> Floats:
        shares = softmax(np.log(sizes) - power * misfit[rows], axis=1)
        is_in_own_clone = clone_of == clone_of[subclone[rows], None]
        return (shares * is_in_own_clone).sum(axis=1).clip(0, 1)

    best_power = max(_POWERS, key=lambda power: np.log(own_clone_probabilities(power, judged) + 1e-3).sum())
    probabilities[labelled] = own_clone_probabilities(best_power, labelled)
    return probabilities
