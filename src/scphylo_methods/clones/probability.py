"""How sure it is that a cell belongs to its clone."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse
from scipy.special import softmax

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.numerics.jit import kernel
from scphylo_core.numerics.logspace import quick_log
from scphylo_core.runtime.parallel import blocks
from scphylo_methods.clones.features import Features
from scphylo_methods.history.pools import CELLS_SAMPLED, evenly_spaced

# The powers of the likelihood that are tried; the one that best predicts the tree's labels is used.
_POWERS = np.geomspace(0.5, 8, 9)
# So many cells' values on one chromosome stay in the processor's cache.
_CELLS_PER_TILE = 256


def group_means(values: Floats, groups: Ints) -> Floats:
    """Groups by columns: the mean of the rows of `values` in each group. Rows of the group -1 are left out."""
    rows = np.flatnonzero(groups >= 0)
    sizes = np.bincount(groups[rows]).astype(np.float32)
    return sparse.csr_array((1 / sizes[groups[rows]], (groups[rows], rows)), (len(sizes), len(values))) @ values


@dataclass(frozen=True)
class Mixture:
    """A mixture of the subclones.

    A cell's distance from a subclone counts by its logarithm on each chromosome, so one miscalled segment counts once.

    Attributes
    ----------
    clone_of, sizes
        The clone of each subclone, and its number of cells.
    means
        Subclones by the columns of the features.
    edges
        The first column of each chromosome, and then the number of columns.
    noise
        For each chromosome, the mean squared distance of a cell from its own subclone.
    power
        The power of the likelihood.
    """

    clone_of: Ints
    sizes: Ints
    means: Floats
    edges: Ints
    noise: Floats
    power: float = 1.0

    @classmethod
    def fit(cls, features: Features, subclone: Ints, clone_of: Ints) -> Self:
        """The mixture for cells with these `features` and subclones, of which at least one is not -1."""
        values = features.values
        labelled = np.flatnonzero(subclone >= 0)
        means = group_means(values, subclone)
        judged = evenly_spaced(labelled, CELLS_SAMPLED)
        squared_errors = (values[judged] - means[subclone[judged]]) ** 2
        mixture = cls(
            clone_of=clone_of,
            sizes=np.bincount(subclone[labelled]),
            means=np.ascontiguousarray(means, np.float32),
            edges=np.append(features.starts, values.shape[1]),
            noise=np.add.reduceat(squared_errors, features.starts, axis=1).mean(axis=0, dtype=float) + 1e-9,
        )
        misfit = mixture._misfit(values[judged])

        def log_score(candidate: Mixture) -> float:
            return float(np.log(candidate._share_of_own_clone(misfit, subclone[judged]) + 1e-3).sum())

        return max((replace(mixture, power=power) for power in _POWERS), key=log_score)

    def own_clone_probabilities(self, values: Floats, subclone: Ints) -> Floats:
        """For each cell (a row of `values`), the probability of the clone of its `subclone`; 0 for the subclone -1."""
        return np.where(subclone >= 0, self._share_of_own_clone(self._misfit(values), subclone), 0.0)

    def _misfit(self, values: Floats) -> Floats:
        """Cells by subclones."""
        misfit = np.empty((len(values), len(self.sizes)), np.float32)
        for rows in blocks(len(values), 1, _CELLS_PER_TILE):
            by_column = np.ascontiguousarray(values[rows].T, np.float32)
            by_subclone = np.zeros((len(self.sizes), by_column.shape[1]), np.float32)
            _add_misfit(by_column, self.means, self.edges, self.noise, by_subclone)
            misfit[rows] = by_subclone.T
        return misfit

    def _share_of_own_clone(self, misfit: Floats, subclone: Ints) -> Floats:
        shares = softmax(np.log(self.sizes, dtype=np.float32) - np.float32(self.power) * misfit, axis=1)
        is_in_own_clone = self.clone_of == self.clone_of[subclone, None]
        return (shares * is_in_own_clone).sum(axis=1, dtype=float) / shares.sum(axis=1, dtype=float)


@kernel
def _add_misfit(values: Floats, means: Floats, edges: Ints, noise: Floats, misfit: Floats) -> None:
    """Add to `misfit` the sum over the chromosomes of log(1 + squared distance / noise).

    `values` is columns by cells, and `misfit` subclones by cells, so that the loops over the cells vectorise.
    """
    n_cells = values.shape[1]
    squares = np.empty(n_cells, np.float32)
    for chromosome in range(len(noise)):
        precision = np.float32(1 / noise[chromosome])
        for subclone in range(len(means)):
            for cell in range(n_cells):
                squares[cell] = 0
            for column in range(edges[chromosome], edges[chromosome + 1]):
                mean = means[subclone, column]
                column_values = values[column]
                for cell in range(n_cells):
                    difference = column_values[cell] - mean
                    squares[cell] += difference * difference
            for cell in range(n_cells):
                misfit[subclone, cell] += quick_log(np.float32(1) + squares[cell] * precision)
