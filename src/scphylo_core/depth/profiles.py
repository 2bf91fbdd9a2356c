"""From the counts of all cells to corrected depths, shared cuts and the scores of their scales."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from scphylo_core.depth.bias import bias_by_neighbours
from scphylo_core.depth.genome import Genome
from scphylo_core.depth.scales import PLOIDIES, scale_scores, similar_cells
from scphylo_core.depth.segments import cut_prices, find_cuts, precisions, stretch_means
from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.runtime.parallel import ExecutorLike, run_tasks, stream_tasks

# Evenly spaced cells on which the shared cuts are first learnt, in this many rounds, from this price for all.
_CELLS_SAMPLED = 400
_ROUNDS = 3
_FIRST_PRICE = 6.0
# Windows in the profile by which similar cells are found.
_WINDOWS = 200
# A cell is flat if the ploidies 1, 2 and 3 all score this much.
_FLAT = 0.5
# Bins that map badly lose reads in every cell. So a dip of up to this many bases that most of this many cells have is
# taken for bias, unless next to nothing is left. A rise is a gain, unless it is too slight for one.
_LONGEST_DIP = 1_500_000
_CELLS_FOR_DIPS = 10
_BIAS_RATIOS = (0.25, 1.2)


class Survey(NamedTuple):
    """The `prices` of cuts, each cell's `scores` of the ploidies, and its weights on its `neighbours`."""

    prices: Floats
    scores: Floats
    neighbours: sparse.csr_array

    @property
    def pooled(self) -> Floats:
        """The scores of similar cells together. A flat cell fits every whole ploidy, so it must not take theirs."""
        is_flat = (self.scores[:, np.searchsorted(PLOIDIES, [1, 2, 3])] > _FLAT).all(axis=1, keepdims=True)
        return np.where(is_flat, self.scores, self.neighbours @ self.scores)


def correct_bias(depth: Floats, genome: Genome, n_jobs: int | None, executor: ExecutorLike | None = None) -> None:
    """Divide each cell's depth, in place, by its own bias and then by its mean."""
    task = partial(_corrected, genome)
    parts = genome.parts(len(depth))
    for rows, own in stream_tasks(task, depth.__getitem__, parts, "correcting", n_jobs=n_jobs, executor=executor):
        depth[rows] = own
    if genome.is_narrow and len(depth) >= _CELLS_FOR_DIPS:
        depth /= _shared_dips(depth[:: 1 + len(depth) // _CELLS_SAMPLED], genome)
        depth /= (depth @ genome.shares)[:, None].clip(1e-30)


def _corrected(genome: Genome, depth: Floats) -> Floats:
    own = genome.normalised(depth)
    return (
        genome.normalised(own / bias_by_neighbours(own, genome.terms, genome.chromosome)) if genome.terms.size else own
    )


def _shared_dips(depth: Floats, genome: Genome) -> Floats:
    """Each bin's depth over that around it, in the median cell, where that is better told as bias than as an event."""
    from scipy.ndimage import median_filter

    window = min(2 * round(_LONGEST_DIP / np.median(genome.widths)) + 1, 31)
    chromosomes = np.split(depth, np.flatnonzero(genome.opens_chromosome)[1:], axis=1)
    around = np.hstack([median_filter(own, (1, window), mode="reflect") for own in chromosomes])
    # A cell that has lost the whole stretch says nothing of the bin.
    ratios = np.ma.median(np.ma.masked_where(around < 0.1, depth / around.clip(0.1)), axis=0).filled(1)
    return np.where((ratios > _BIAS_RATIOS[0]) & (ratios < _BIAS_RATIOS[1]), ratios, 1).astype(np.float32)


def survey(depth: Floats, genome: Genome, n_jobs: int | None, executor: ExecutorLike | None = None) -> Survey:
    """Segment all cells together, and score their scales. Each row of `depth` has a mean of 1."""
    opens = genome.opens_chromosome
    sample = depth[:: 1 + len(depth) // _CELLS_SAMPLED]
    prices = np.float32(_FIRST_PRICE) * ~opens
    window = ((np.cumsum(genome.shares) - genome.shares) * _WINDOWS).astype(int)
    to_windows = sparse.csr_array((genome.shares, (np.arange(len(window)), window)))
    to_windows = (to_windows / np.sqrt(to_windows.sum(axis=0).clip(1e-9))).tocsr().astype(np.float32)

    for _ in range(_ROUNDS):
        samples = map(sample.__getitem__, genome.parts(len(sample)))
        cuts = run_tasks(partial(_cut, genome, prices), samples, n_jobs=n_jobs)
        prices = cut_prices(np.sum([is_cut.sum(axis=0) for _, is_cut in cuts], axis=0), len(sample), genome)
    task = partial(_describe, genome, prices, to_windows)
    parts = genome.parts(len(depth))
    described = stream_tasks(task, depth.__getitem__, parts, "segmenting", n_jobs=n_jobs, executor=executor)
    n_cut, scores, profiles = zip(*(found for _, found in described), strict=True)
    joined = np.concatenate(scores)
    return Survey(
        cut_prices(np.sum(n_cut, axis=0), len(depth), genome), joined, similar_cells(np.vstack(profiles), joined)
    )


def _cut(genome: Genome, prices: Floats, depth: Floats) -> tuple[Floats, Bools]:
    precision = precisions(roots := np.sqrt(depth), genome)
    return precision, find_cuts(roots, precision, prices)


def _describe(
    genome: Genome, prices: Floats, to_windows: sparse.csr_array, depth: Floats
) -> tuple[Ints, Floats, Floats]:
    """The cells that are cut at each bin, and each cell's scores of the ploidies and coarse profile."""
    precision, is_cut = _cut(genome, prices, depth)
    means, lengths = stretch_means(depth, precision, is_cut)
    starts = np.flatnonzero(is_cut)
    shares = np.add.reduceat(np.tile(genome.shares, len(depth)), starts)
    profiles = np.repeat(np.sqrt(means.clip(0, 4)), lengths).reshape(depth.shape) @ to_windows
    return is_cut.sum(axis=0), scale_scores(means, shares, starts // len(genome), len(depth)), profiles
