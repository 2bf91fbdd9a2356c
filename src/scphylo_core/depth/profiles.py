"""The steps on the cells' profiles of depth: correcting bias, finding shared cuts and scoring ploidies."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from scphylo_core.depth._shape import flat_but_for_own_changes, roughness
from scphylo_core.depth.bias import bias_by_neighbours
from scphylo_core.depth.genome import Genome
from scphylo_core.depth.scales import PLOIDIES, scale_scores, similar_cells
from scphylo_core.depth.segments import (
    AMPLIFIED_DEPTH,
    cut_prices,
    find_cuts,
    precisions,
    segment_at_own_prices,
    stretch_means,
    usual_depth,
)
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.runtime.parallel import ExecutorLike, run_tasks, stream_tasks

__all__ = ["PLOIDIES", "Survey", "correct_bias", "flat_but_for_own_changes", "roughness", "survey"]

# What the cells share, cuts and dips, is first learnt from at most this many evenly spaced cells.
_CELLS_SAMPLED = 400
# The prices of cuts are learnt in this many rounds, which start from one price for all bins, in log units.
_PRICING_ROUNDS = 3
_FIRST_PRICE = 6.0

# Similar cells are found by a coarse profile of this many windows.
_N_WINDOWS = 200

# A cell is flat if all of these ploidies score above this.
_WHOLE_PLOIDIES = [1, 2, 3]
_FLAT_SCORE = 0.5

# Bins that map badly lose reads in every cell. So a dip of up to this many bases that most cells have is taken for
# bias, provided that there are at least this many cells.
_LONGEST_DIP = 1_500_000
_CELLS_FOR_DIPS = 10
# The most bins in the running median that a dip is measured against.
_WIDEST_DIP_WINDOW = 31
# A cell with less than this depth around a bin has lost the whole stretch, and says nothing of the bin.
_LEAST_SURROUNDING_DEPTH = 0.1
# Below the first ratio to its surroundings a shared dip is a deletion, and above the second a shared rise is a gain.
_LOWEST_BIAS = 0.25
_HIGHEST_BIAS = 1.2


class Survey(NamedTuple):
    """What is learnt from all cells together, before any is given a ploidy.

    Attributes
    ----------
    prices
        The price of a cut before each bin, in log units, shape (n_bins,).
    scores
        Each cell's score for each of `PLOIDIES`, shape (n_cells, n_ploidies).
    neighbours
        Each cell's weights on itself and on similar cells, which sum to 1 in a row, shape (n_cells, n_cells).
    """

    prices: Floats
    scores: Floats
    neighbours: sparse.csr_array

    @property
    def pooled(self) -> Floats:
        """The scores averaged over similar cells, shape (n_cells, n_ploidies).

        A flat cell keeps its own scores. It fits every whole ploidy, and would otherwise take that of its neighbours.
        """
        whole_ploidy_scores = self.scores[:, np.searchsorted(PLOIDIES, _WHOLE_PLOIDIES)]
        is_flat = (whole_ploidy_scores > _FLAT_SCORE).all(axis=1, keepdims=True)
        return np.where(is_flat, self.scores, self.neighbours @ self.scores)


class _BlockSurvey(NamedTuple):
    """What the segments of one block of cells contribute to a Survey."""

    n_cut: Ints  # the cells that are cut before each bin, shape (n_bins,)
    scores: Floats  # shape (n_cells, n_ploidies)
    profiles: Floats  # the coarse profiles of root depth, shape (n_cells, n_windows)


def correct_bias(depth: Floats, genome: Genome, n_jobs: int | None, executor: ExecutorLike | None = None) -> None:
    """Divide each cell's depth, in place, by its own bias, by the dips that all cells share, and by its mean.

    Amplifications are capped in that mean, here and wherever depth is said to have a mean of 1.

    Parameters
    ----------
    depth
        Reads over exposure, as float32, shape (n_cells, n_bins).
    genome
        The bins.
    n_jobs, executor
        Where to run.
    """
    task = partial(_without_own_bias, genome)
    parts = genome.parts(len(depth))
    outputs = stream_tasks(task, lambda rows: depth[rows], parts, "correcting", n_jobs=n_jobs, executor=executor)
    for rows, corrected in outputs:
        depth[rows] = corrected

    if genome.is_narrow and len(depth) >= _CELLS_FOR_DIPS:
        depth /= _shared_dips(_sample_of_cells(depth), genome)
        for rows in parts:
            depth[rows] /= usual_depth(depth[rows], genome)


def _sample_of_cells(depth: Floats) -> Floats:
    """Return a view of evenly spaced rows of `depth`, at most `_CELLS_SAMPLED` of them."""
    stride = 1 + len(depth) // _CELLS_SAMPLED
    return depth[::stride]


def _without_own_bias(genome: Genome, depth: Floats) -> Floats:
    """Return a block's depth over each cell's bias of GC content and mappability, with a mean of 1 in each cell."""
    depth = depth / usual_depth(depth, genome)
    if genome.terms.size == 0:
        return depth
    bias = bias_by_neighbours(depth, genome.terms, genome.chromosome)
    corrected = depth / bias
    return corrected / usual_depth(corrected, genome)


def _shared_dips(depth: Floats, genome: Genome) -> Floats:
    """Return the factor of bias that all cells share, shape (n_bins,).

    It is the median over cells of a bin's depth over that around it, or 1 where that ratio looks like a real event.
    """
    from scipy.ndimage import median_filter

    bins_per_dip = round(_LONGEST_DIP / np.median(genome.widths))
    window = min(2 * bins_per_dip + 1, _WIDEST_DIP_WINDOW)
    borders = np.flatnonzero(genome.opens_chromosome)[1:]
    chromosomes = np.split(depth, borders, axis=1)
    surrounding = np.hstack([median_filter(chromosome, (1, window), mode="reflect") for chromosome in chromosomes])

    ratios = depth / surrounding.clip(_LEAST_SURROUNDING_DEPTH)
    informative_ratios = np.ma.masked_where(surrounding < _LEAST_SURROUNDING_DEPTH, ratios)
    median_ratios = np.ma.median(informative_ratios, axis=0).filled(1)
    is_bias = (median_ratios > _LOWEST_BIAS) & (median_ratios < _HIGHEST_BIAS)
    return np.where(is_bias, median_ratios, 1).astype(np.float32)


def survey(
    depth: Floats,
    genome: Genome,
    n_jobs: int | None,
    executor: ExecutorLike | None = None,
    *,
    is_segmented: bool = False,
) -> Survey:
    """Segment all cells together, score their ploidies and find similar cells. Return these as a :class:`Survey`.

    Parameters
    ----------
    depth
        Depth as :func:`correct_bias` leaves it, with a mean of 1 in each cell, shape (n_cells, n_bins).
    genome
        The bins.
    n_jobs, executor
        Where to run.
    is_segmented
        Whether each bin holds the mean depth of its segment already. Cuts are then free, so that all of them stay.
    """
    free_cuts = np.zeros(len(genome), np.float32)
    sample_prices = free_cuts if is_segmented else _learn_prices(_sample_of_cells(depth), genome, n_jobs)

    task = partial(_survey_block, genome, sample_prices, _bins_to_windows(genome))
    parts = genome.parts(len(depth))
    outputs = stream_tasks(task, lambda rows: depth[rows], parts, "segmenting", n_jobs=n_jobs, executor=executor)
    block_surveys = [block for _, block in outputs]

    n_cut = np.sum([block.n_cut for block in block_surveys], axis=0)
    scores = np.concatenate([block.scores for block in block_surveys])
    profiles = np.vstack([block.profiles for block in block_surveys])
    prices = free_cuts if is_segmented else cut_prices(n_cut, len(depth), genome)
    return Survey(prices, scores, similar_cells(profiles, scores))


def _learn_prices(depth: Floats, genome: Genome, n_jobs: int | None) -> Floats:
    """Return the price of a cut before each bin, shape (n_bins,), by cutting these cells and repricing in turn."""
    depth_blocks = [depth[rows] for rows in genome.parts(len(depth))]
    prices = np.float32(_FIRST_PRICE) * ~genome.opens_chromosome
    for _ in range(_PRICING_ROUNDS):
        outputs = run_tasks(partial(_count_cuts, genome, prices), depth_blocks, n_jobs=n_jobs)
        n_cut = np.sum(outputs, axis=0)
        prices = cut_prices(n_cut, len(depth), genome)
    return prices


def _bins_to_windows(genome: Genome) -> sparse.csr_array:
    """Return the matrix that turns a profile over bins into a coarse one, shape (n_bins, n_windows).

    A window holds its mean times the square root of its share of the genome. The Euclidean distance between two coarse
    profiles is then their root mean square difference.
    """
    share_before_bin = np.cumsum(genome.shares) - genome.shares
    window_of_bin = (share_before_bin * _N_WINDOWS).astype(int)
    bin_shares = sparse.csr_array((genome.shares, (np.arange(len(genome)), window_of_bin)))
    # A window may be empty where bins are wider than windows.
    window_shares = bin_shares.sum(axis=0).clip(1e-9)
    return (bin_shares / np.sqrt(window_shares)).tocsr().astype(np.float32)


def _count_cuts(genome: Genome, prices: Floats, depth: Floats) -> Ints:
    """Return how many cells of a block are cut before each bin, shape (n_bins,)."""
    roots = np.sqrt(depth)
    return find_cuts(roots, precisions(roots, genome), prices).sum(axis=0)


def _survey_block(genome: Genome, prices: Floats, bins_to_windows: sparse.csr_array, depth: Floats) -> _BlockSurvey:
    """Segment one block of cells, and return their cuts, their scores of the ploidies and their coarse profiles."""
    n_cells, n_bins = depth.shape
    roots = np.sqrt(depth)
    is_cut, weights = segment_at_own_prices(roots, precisions(roots, genome), prices)
    segment_depths, segment_lengths = stretch_means(depth, weights, is_cut)

    # The segments of all cells lie end to end, as in the flattened matrix.
    segment_starts = np.flatnonzero(is_cut)
    segment_cells = segment_starts // n_bins
    segment_shares = np.add.reduceat(np.tile(genome.shares, n_cells), segment_starts)
    scores = scale_scores(segment_depths, segment_shares, segment_cells, n_cells)

    # With the cap, one amplification cannot rule the distance between profiles.
    segment_roots = np.sqrt(segment_depths.clip(0, AMPLIFIED_DEPTH))
    smoothed_roots = np.repeat(segment_roots, segment_lengths).reshape(depth.shape)
    return _BlockSurvey(n_cut=is_cut.sum(axis=0), scores=scores, profiles=smoothed_roots @ bins_to_windows)
