"""Each cell's clone and subclone, and how sure the clone is."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import softmax

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.runtime.parallel import blocks
from scphylo_core.tree import Tree
from scphylo_data.clones.contrasts import Features
from scphylo_data.clones.cutting import by_size, cut_clones, cut_subclones
from scphylo_data.clones.keys import clone_names
from scphylo_data.clones.normal import normal_cells
from scphylo_data.inputs.states import States
from scphylo_data.storage.palette import NORMAL

# The most subclones, normal cells included; a reader cannot follow more.
_MOST_SUBCLONES = 40
# The powers of the likelihood that are tried; the one that best predicts the tree's labels is used.
_POWERS = np.geomspace(0.5, 8, 9)
# Evenly spaced cells on which that is judged.
_CELLS_JUDGED = 2000


class Labels(NamedTuple):
    """For each cell of the AnnData, and missing outside the tree."""

    clone: pd.Categorical
    subclone: pd.Categorical
    probability: Floats


def label_cells(
    tree: Tree, data: States | pd.DataFrame, n_clones: int | None = None, min_cells: int | None = None
) -> Labels:
    """Cut `tree` at both levels, by states or by a table of calls. Normal cells are one of the `n_clones`."""
    cells = data.adata.obs_names if isinstance(data, States) else data.index
    rows = cells.get_indexer(tree.cells)
    features, is_normal = Features.of(data, rows), np.zeros(len(rows), bool)
    if isinstance(data, States):
        is_normal = normal_cells(data)[rows]
    # A number that was asked for goes first, where the normal cells would leave no room for it.
    if n_clones is not None and (n_clones == 1) != is_normal.all():
        is_normal[:] = False
    tumour, n_normal = np.flatnonzero(~is_normal), int(is_normal.any())
    clone, number = np.zeros((2, len(rows)), int)
    if len(tumour):
        part, own = tree.subset(tree.cells[tumour]), features.rows(tumour)
        clone[tumour] = by_size(cut_clones(part, own, n_clones and n_clones - n_normal, min_cells).labels())
        number[tumour] = cut_subclones(part, own, clone[tumour], _MOST_SUBCLONES - n_normal, min_cells)
        clone[is_normal] = clone.max() + 1
    names = clone_names(clone.max() + 1 - n_normal) + [NORMAL] * n_normal
    pairs, subclone = np.unique(np.column_stack([clone, number]), axis=0, return_inverse=True)
    subnames = [NORMAL if names[major] == NORMAL else f"{names[major]}{minor + 1}" for major, minor in pairs]
    codes, probability = np.full((2, len(cells)), -1), np.full(len(cells), np.nan)
    codes[:, rows], probability[rows] = (
        (clone, subclone.ravel()),
        _probabilities(features, subclone.ravel(), pairs[:, 0]),
    )
    return Labels(
        pd.Categorical.from_codes(codes[0], names), pd.Categorical.from_codes(codes[1], subnames), probability
    )


def _probabilities(features: Features, subclone: Ints, clone_of: Ints) -> Floats:
    """The probability of each cell's own clone, in a mixture of the subclones.

    A cell's distance from a subclone counts by its logarithm on each chromosome, so one miscalled segment counts once.
    """
    values, sizes = features.values, np.bincount(subclone)
    means = sparse.csr_array((1 / sizes.astype(np.float32)[subclone], (subclone, np.arange(len(values))))) @ values
    judged = slice(None, None, 1 + len(values) // _CELLS_JUDGED)
    noise = np.add.reduceat((values[judged] - means[subclone[judged]]) ** 2, features.starts, axis=1).mean(axis=0)
    noise += 1e-9
    misfit = np.zeros((len(values), len(sizes)))
    for rows in blocks(*values.shape):
        for start, stop, scale in zip(features.starts, [*features.starts[1:], None], noise, strict=True):
            own, centres = values[rows, start:stop].astype(float), means[:, start:stop].astype(float)
            squares = np.einsum("ij,ij->i", own, own)[:, None] + own @ (-2 * centres.T) + (centres**2).sum(axis=1)
            misfit[rows] += np.log1p(squares.clip(0) / scale)

    def chances(power: float, rows: slice) -> Floats:
        shares = softmax(np.log(sizes) - power * misfit[rows], axis=1)
        return (shares * (clone_of == clone_of[subclone[rows], None])).sum(axis=1).clip(0, 1)

    return chances(max(_POWERS, key=lambda power: np.log(chances(power, judged) + 1e-3).sum()), slice(None))
