"""Finding the ploidy at which the depths of a cell's segments fall on whole numbers of copies.

Depth has a mean of 1 in each cell, so the ploidy is also the scale that turns it into copies.
"""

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

# Segments above this multiple of the mean depth say little, as the error of their depth is about a copy.
_AMPLIFIED_DEPTH = 3
# Depths up to that are rounded to a grid of this many points.
_GRID_POINTS = 1501

# The number of similar cells that a cell pools its scores with.
_N_NEIGHBOURS = 10
# The distance between coarse profiles at which a neighbour's weight falls to 0.6.
_BANDWIDTH = 0.06
# Beyond this distance it is 0. Small weights on ten unlike cells would tip the close choice of a scale or its double.
_REACH = 2 * _BANDWIDTH
# Neighbours are sought among at most this many evenly spaced cells, so that time grows in step with the cells.
_MOST_LANDMARKS = 3000
# Noise alone can give a cell a score of about this at some ploidy. The doubt fades over a few times this width.
_NOISE_SCORE = 0.35
_NOISE_SCORE_WIDTH = 0.04

# Twice a good scale is a good scale, so each copy of ploidy costs this much score.
_PLOIDY_PENALTY = 0.02
# A window is widened by half a step of `PLOIDIES`, so that even a single number includes one of them.
_WINDOW_SLACK = 1.005
# A cell's own scores may move its ploidy this far from that of the pooled scores, in log units.
_REFINING_RANGE = 0.1
# A scale is ambiguous if another one scores within this of it.
_AMBIGUOUS_LEAD = 0.1
# A lead of this much over the best other scale, after the penalty, makes a scale fairly sure.
_SURE_LEAD = 0.05
# A cell's own score of this halves its certainty, which recovers over a few times this width.
_POOR_SCORE = 0.2
_POOR_SCORE_WIDTH = 0.06


class Scales(NamedTuple):
    """The ploidy that is chosen for each cell, and how far to trust it. Each array has the shape (n_cells,).

    Attributes
    ----------
    ploidy
        The mean copy number.
    fit
        The cell's own score at that ploidy, from -1 to 1.
    is_ambiguous
        Whether another scale fits about as well.
    certainty
        A measure from 0 to 1 of the fit and of the lead over other scales. It is no probability.
    """

    ploidy: Floats
    fit: Floats
    is_ambiguous: Bools
    certainty: Floats


def scale_scores(means: Floats, shares: Floats, cell: Ints, n_cells: int) -> Floats:
    """Return each cell's score for each of `PLOIDIES`, shape (n_cells, n_ploidies).

    The score is the mean by length of `cos(2 * pi * copies)` over the cell's segments. It is 1 if the ploidy gives
    every segment a whole number of copies.

    Parameters
    ----------
    means
        Each segment's depth over its cell's mean depth, shape (n_segments,).
    shares
        Each segment's share of the genome, shape (n_segments,).
    cell
        Each segment's cell, shape (n_segments,).
    n_cells
        The number of cells.
    """
    # On a grid of depths, one product of matrices does the work of a cosine for each segment and ploidy.
    grid = np.linspace(0, _AMPLIFIED_DEPTH, _GRID_POINTS)
    grid_step = grid[1]
    cosines = np.cos(2 * np.pi * grid[:, None] * PLOIDIES)

    weights = shares * (means < _AMPLIFIED_DEPTH)
    grid_points = np.rint(means.clip(0, _AMPLIFIED_DEPTH) / grid_step).astype(int)
    histograms = sparse.csr_array((weights, (cell, grid_points)), shape=(n_cells, len(grid))).toarray()
    total_weights = histograms.sum(axis=1, keepdims=True).clip(1e-9)
    return (histograms @ cosines) / total_weights


def _doubt(best_score: Floats) -> Floats:
    """Return how well noise alone could explain each cell's best score, from 0 to 1."""
    return expit((_NOISE_SCORE - best_score) / _NOISE_SCORE_WIDTH)


def similar_cells(profiles: Floats, scores: Floats) -> sparse.csr_array:
    """Return weights that sum to 1 over each cell and its nearest neighbours, shape (n_cells, n_cells).

    A neighbour's weight is a truncated Gaussian kernel of its distance. A cell whose own scores show no scale is mostly
    noise, so its neighbours count however far they are.

    Parameters
    ----------
    profiles
        Coarse profiles of root depth, shape (n_cells, n_windows).
    scores
        The scores of :func:`scale_scores`, shape (n_cells, n_ploidies).
    """
    n_cells = len(profiles)
    lowest_usual, highest_usual = USUAL_PLOIDIES
    is_usual = (lowest_usual <= PLOIDIES) & (highest_usual >= PLOIDIES)
    least_weights = _doubt(scores[:, is_usual].max(axis=1))
    landmarks = np.arange(0, n_cells, 1 + n_cells // _MOST_LANDMARKS)

    weight_blocks = []
    for rows in blocks(n_cells, len(landmarks)):
        neighbours, squared_distances = _nearest_landmarks(profiles, rows, landmarks)
        kernel_weights = np.exp(-squared_distances / (2 * _BANDWIDTH**2)) * (squared_distances < _REACH**2)
        is_other_cell = np.isfinite(squared_distances)
        block_weights = np.maximum(kernel_weights, least_weights[rows, None] * is_other_cell)

        n_rows, n_neighbours = neighbours.shape
        positions = (np.repeat(np.arange(n_rows), n_neighbours), neighbours.ravel())
        weight_blocks.append(sparse.csr_array((block_weights.ravel(), positions), shape=(n_rows, n_cells)))

    weights = sparse.vstack(weight_blocks) + sparse.eye_array(n_cells)
    row_scaling = sparse.diags_array(1 / weights.sum(axis=1))
    return sparse.csr_array(row_scaling @ weights)


def _nearest_landmarks(profiles: Floats, rows: slice, landmarks: Ints) -> tuple[Ints, Floats]:
    """Return the nearest of the cells `landmarks` to each of `rows`, and their squared distances.

    Both have the shape (n_rows, n_neighbours). Among very few cells, a cell lists itself too, at an infinite distance.
    """
    block = profiles[rows]
    landmark_profiles = profiles[landmarks]
    block_norms = (block**2).sum(axis=1)
    landmark_norms = (landmark_profiles**2).sum(axis=1)
    squared_distances = (block_norms[:, None] - 2 * block @ landmark_profiles.T + landmark_norms).clip(0)
    is_same_cell = np.arange(rows.start, rows.stop)[:, None] == landmarks
    squared_distances[is_same_cell] = np.inf

    n_neighbours = min(_N_NEIGHBOURS, len(landmarks))
    nearest = np.argpartition(squared_distances, n_neighbours - 1, axis=1)[:, :n_neighbours]
    return landmarks[nearest], np.take_along_axis(squared_distances, nearest, axis=1)


def choose_scales(own: Floats, pooled: Floats, windows: Floats, caution: float = 1.0) -> Scales:
    """Return each cell's ploidy as :class:`Scales`. The pooled scores choose it roughly, and the cell's own refine it.

    Parameters
    ----------
    own
        Each cell's scores from :func:`scale_scores`, shape (n_cells, n_ploidies).
    pooled
        The scores averaged over similar cells, in the same shape.
    windows
        The lowest and the highest ploidy that each cell may get, shape (n_cells, 2).
    caution
        A factor on the penalty for a higher ploidy.
    """
    lowest = windows[:, :1] / _WINDOW_SLACK
    highest = windows[:, 1:] * _WINDOW_SLACK
    is_allowed = (lowest <= PLOIDIES) & (highest >= PLOIDIES)
    penalised = np.where(is_allowed, pooled - caution * _PLOIDY_PENALTY * PLOIDIES, -np.inf)
    rough_choice = penalised.argmax(axis=1)
    log_distance = np.abs(np.log(PLOIDIES / PLOIDIES[rough_choice, None]))

    # The noisier a cell is, the more its refinement follows the pooled scores.
    is_near = is_allowed & (log_distance < _REFINING_RANGE)
    best_near_score = np.where(is_near, own, -1).max(axis=1, keepdims=True)
    blended = own + _doubt(best_near_score) * (pooled - own)
    choice = np.where(is_near, blended, -np.inf).argmax(axis=1)
    fit = own[np.arange(len(own)), choice]

    is_other_scale = is_allowed & (log_distance > np.log(SAME_SCALE))
    is_ambiguous = _lead(pooled, rough_choice, is_other_scale) < _AMBIGUOUS_LEAD
    certainty_of_lead = np.tanh(_lead(penalised, rough_choice, is_other_scale) / _SURE_LEAD)
    certainty_of_fit = expit((fit - _POOR_SCORE) / _POOR_SCORE_WIDTH)
    return Scales(PLOIDIES[choice], fit, is_ambiguous, certainty=certainty_of_lead * certainty_of_fit)


def _lead(scores: Floats, choice: Ints, is_other_scale: Bools) -> Floats:
    """Return the score of each cell's chosen ploidy less the best of any other scale, shape (n_cells,)."""
    chosen_score = scores[np.arange(len(scores)), choice]
    best_other_score = np.where(is_other_scale, scores, -np.inf).max(axis=1)
    return chosen_score - best_other_score
