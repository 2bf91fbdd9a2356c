"""The ploidy at which a cell's stretches of depth fall on whole numbers of copies."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.runtime.parallel import blocks

# The ploidies that are scored, 1% apart; and those among which a cell is placed if nothing else is known.
PLOIDIES = np.exp(np.arange(np.log(0.8), np.log(12), 0.01))
USUAL_PLOIDIES = (1.3, 6.5)
# Ploidies within this ratio are one scale.
SAME_SCALE = 1.15
# Twice a good scale is a good scale, so each copy of ploidy costs this much score.
_CHARGE = 0.02
# Stretches above this multiple of the mean depth say little, as the error of their depth is about a copy.
_AMPLIFIED = 3
# Cells that share their scores, and the distance between root profiles at which a neighbour's weight falls to 0.6.
_NEIGHBOURS = 10
_BANDWIDTH = 0.06
# Evenly spaced cells among which neighbours are sought, so that time grows in step with the cells.
_LANDMARKS = 3000
# Another scale is a rival if its score is within this of the chosen one's.
_ALIKE = 0.1
# A lead over the best rival, after the charge, that makes a scale fairly sure; and a score that makes it a toss-up.
_SURE_LEAD = 0.05
_LEAST_FIT = 0.2
# Noise alone can give a cell a score of about this at some ploidy.
_CLEAR_FIT = 0.35


class Scales(NamedTuple):
    """Each cell's `ploidy`, its own score there, whether another scale fits alike, and a certainty from 0 to 1."""

    ploidy: Floats
    fit: Floats
    is_ambiguous: Bools
    certainty: Floats


def scale_scores(means: Floats, shares: Floats, cell: Ints, n_cells: int) -> Floats:
    """Cells by `PLOIDIES`: the mean cosine of the copies of their stretches, which is 1 if all are whole numbers.

    Each stretch has a depth (`means`, over its cell's mean), a share of the genome, and a `cell`.
    """
    # On a grid of depths, one product of matrices does the work of a cosine for each stretch and ploidy.
    grid = np.linspace(0, _AMPLIFIED, 1501)
    weights = shares * (means < _AMPLIFIED)
    nearest = np.rint(means.clip(0, _AMPLIFIED) / grid[1]).astype(int)
    held = sparse.csr_array((weights, (cell, nearest)), (n_cells, len(grid))).toarray()
    return (held @ np.cos(2 * np.pi * grid[:, None] * PLOIDIES)) / held.sum(axis=1, keepdims=True).clip(1e-9)


def _doubt(fit: Floats) -> Floats:
    """From 0 to 1: how little a cell's best score says."""
    return expit((_CLEAR_FIT - fit) / 0.04)


def similar_cells(profiles: Floats, scores: Floats) -> sparse.csr_array:
    """Cells by cells: weights that sum to 1 over each cell and its nearest neighbours, by these coarse `profiles`.

    A cell whose own `scores` show no scale is mostly noise, so its neighbours count however far they are.
    """
    is_usual = (USUAL_PLOIDIES[0] <= PLOIDIES) & (USUAL_PLOIDIES[1] >= PLOIDIES)
    least = _doubt(scores[:, is_usual].max(axis=1))
    chosen = np.arange(0, len(profiles), 1 + len(profiles) // _LANDMARKS)
    landmarks = profiles[chosen]
    k = min(_NEIGHBOURS, len(chosen))
    parts = []
    for rows in blocks(len(profiles), len(chosen)):
        own = profiles[rows]
        squares = ((own**2).sum(axis=1)[:, None] - 2 * own @ landmarks.T + (landmarks**2).sum(axis=1)).clip(0)
        squares[np.arange(rows.start, rows.stop)[:, None] == chosen] = np.inf
        nearest = np.argpartition(squares, k - 1, axis=1)[:, :k]
        weights = np.exp(-np.take_along_axis(squares, nearest, axis=1) / (2 * _BANDWIDTH**2))
        weights = np.maximum(weights, least[rows, None] * np.isfinite(np.take_along_axis(squares, nearest, axis=1)))
        places = (np.repeat(np.arange(len(own)), k), chosen[nearest].ravel())
        parts.append(sparse.csr_array((weights.ravel(), places), (len(own), len(profiles))))
    weights = sparse.vstack(parts) + sparse.eye_array(len(profiles))
    return sparse.csr_array(sparse.diags_array(1 / weights.sum(axis=1)) @ weights)


def choose_scales(own: Floats, pooled: Floats, windows: Floats, caution: float = 1.0) -> Scales:
    """Each cell's ploidy within its window, which is a row of low and high.

    The scores `pooled` over similar cells choose the scale, and the cell's `own` then refine it. `caution` multiplies
    the charge for a higher ploidy.
    """
    is_allowed = (windows[:, :1] / 1.005 <= PLOIDIES) & (windows[:, 1:] * 1.005 >= PLOIDIES)
    charged = np.where(is_allowed, pooled - caution * _CHARGE * PLOIDIES, -np.inf)
    cells = np.arange(len(own))
    rough = charged.argmax(axis=1)
    apart = np.abs(np.log(PLOIDIES / PLOIDIES[rough, None]))
    is_rival = is_allowed & (apart > np.log(SAME_SCALE))
    is_near = is_allowed & (apart < 0.1)
    doubt = _doubt(np.where(is_near, own, -1).max(axis=1, keepdims=True))
    fine = np.where(is_near, own + doubt * (pooled - own), -np.inf).argmax(axis=1)
    lead, net_lead = (row[cells, rough] - np.where(is_rival, row, -np.inf).max(axis=1) for row in (pooled, charged))
    fit = own[cells, fine]
    return Scales(PLOIDIES[fine], fit, lead < _ALIKE, np.tanh(net_lead / _SURE_LEAD) * expit((fit - _LEAST_FIT) / 0.06))
