"""The presets, and the markers that each of them chooses on one track."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import entr

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_methods.markers.describing import describe_markers
from scphylo_methods.markers.jitter import JitterEstimate, jitter_of
from scphylo_methods.markers.measuring import Windows, measure_track
from scphylo_methods.markers.thresholds import Thresholds, find_thresholds
from scphylo_methods.markers.track import Track
from scphylo_methods.markers.windows import change_windows, segment_windows, signed_step_windows, steps_in_windows

# Bounds the steps of each track that two or more cells share, and with them the memory of the search for a cell tree.
_MOST_SHARED_STEPS = 6000
# The budget of markers on each track for clones, as the sampler's time follows their square. Noise makes markers
# without end, but a tree has fewer branches than cells. So the budget is a few for each cell, within bounds.
_MARKERS_PER_CELL = 5
_LEAST_BUDGET = 800
MOST_BUDGET = 3000
# For clones, the fewest bins in a level: with jitter, without it, and without it on a track of few, wide bins.
_SPACING_WITH_JITTER = 4
_SPACING = 2
_SPACING_OF_WIDE_BINS = 1
_FEW_BINS = 1000
# For single cells, the fewest bins in a level rise by one for each this many bins of the track.
_BINS_PER_SPACING = 3500
# Keeps a product such as 0.07 * 100, which comes out just above 7, from asking for 8 cells.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Recipe:
    """How a preset makes markers.

    Attributes
    ----------
    min_fraction, min_cells
        A marker must be shown by this share of the cells, and by this many. None lets the share follow their number.
    jitter
        The number of bins on either side over which steps are merged. None estimates it from the data.
    is_published
        Whether to follow the sitka paper: unsigned steps of the total states, with no levels and no rescaling.
    resolves_cells
        Whether the markers are to tell single cells apart, rather than clones.
    is_chosen_on_part
        Whether the markers of a large sample are chosen on a part of its cells, and then read off all of them.
    least_budget
        The number of markers that a track may have however few the cells are. It holds if `min_fraction` is None.
    """

    min_fraction: float | None
    min_cells: int
    jitter: int | None
    is_published: bool = False
    resolves_cells: bool = False
    is_chosen_on_part: bool = False
    least_budget: int = _LEAST_BUDGET


PRESETS = {
    "clone": Recipe(min_fraction=None, min_cells=2, jitter=None, is_chosen_on_part=True),
    "cell": Recipe(min_fraction=0.0, min_cells=1, jitter=0, resolves_cells=True),
    "paper": Recipe(min_fraction=0.05, min_cells=1, jitter=2, is_published=True),
}


class Survey(NamedTuple):
    """What a first pass over a track finds, and the settings that follow from it.

    Attributes
    ----------
    step_counts
        The number of cells that step up, and down, after each slot: two directions by steps.
    estimate
        The jitter that those steps show.
    jitter
        The number of bins on either side over which steps are merged.
    min_cells
        The number of cells that must show a marker.
    """

    step_counts: Ints
    estimate: JitterEstimate
    jitter: int
    min_cells: float


class Selection(NamedTuple):
    """The markers of one track: the `windows` that were measured, the `thresholds` on them, and their `table`."""

    windows: Windows
    thresholds: Thresholds
    table: pd.DataFrame


def survey_track(track: Track, recipe: Recipe, min_fraction: float, n_jobs: int | None) -> Survey:
    """Count the track's steps, and settle what the recipe leaves to the data."""
    n_cells = track.states.n_cells
    step_counts = track.count_steps(n_jobs)
    estimate = jitter_of(track.states, step_counts, n_cells)
    jitter = estimate.n_bins if recipe.jitter is None else recipe.jitter

    min_cells = max(recipe.min_cells, min_fraction * n_cells - _ROUNDING)
    if recipe.resolves_cells and np.count_nonzero(step_counts > 1) > _MOST_SHARED_STEPS:
        count_at_limit = np.sort(step_counts, axis=None)[-_MOST_SHARED_STEPS]
        min_cells = max(min_cells, count_at_limit + 1)
    return Survey(step_counts, estimate, jitter, min_cells)


def choose_markers(track: Track, recipe: Recipe, survey: Survey, n_jobs: int | None) -> tuple[Selection, Ints]:
    """The track's markers in the order of the genome, and the values (cells by windows) on which they were chosen."""
    if recipe.is_published:
        windows = change_windows(track, survey.step_counts, survey.jitter, survey.min_cells)
    elif recipe.resolves_cells:
        windows = _windows_for_cells(track, survey)
    else:
        windows = _windows_for_clones(track, survey)
    windows = windows[np.lexsort((windows["measure"], windows["centre"]))]

    values = measure_track(track, windows, n_jobs)
    thresholds = find_thresholds(track, windows, values, survey.min_cells)
    table = describe_markers(track, windows, thresholds, survey.estimate.stray_share)
    budget = int(np.clip(_MARKERS_PER_CELL * len(values), recipe.least_budget, MOST_BUDGET))
    # Where the recipe names a share of the cells, every marker that reaches it is kept.
    if recipe.min_fraction is not None or len(table) <= budget:
        return Selection(windows, thresholds, table), values
    best_first = np.argsort(-marker_evidence(table, thresholds.apply(values)), kind="stable")
    kept = np.sort(best_first[:budget])
    return Selection(windows, thresholds.of(kept), table.iloc[kept]), values


def marker_evidence(table: pd.DataFrame, matrix: Ints) -> Floats:
    """How much each marker of `table` can tell about the tree. `matrix` is cells by markers.

    That is its weighted entropy: the log-likelihood per cell that it would gain from a clade that fits it perfectly.
    A marker of most cells counts as one of half of them, since it also tells where the root is. Of markers that the
    same cells show, the k-th counts a k-th as much, so that a long branch does not crowd out the short ones.
    """
    frequency = np.minimum(table["frequency"].to_numpy(), 0.5)
    weighted_entropy = pd.Series(table["weight"].to_numpy() * (entr(frequency) + entr(1 - frequency)))
    cell_sets = [column.tobytes() for column in np.packbits(matrix == 1, axis=0).T]
    rank_among_equals = weighted_entropy.groupby(cell_sets).rank(method="first", ascending=False)
    return (weighted_entropy / rank_among_equals).to_numpy()


def _windows_for_clones(track: Track, survey: Survey) -> Windows:
    """The common steps, and the levels of the segments between them."""
    steps = signed_step_windows(track, survey.step_counts, survey.jitter, survey.min_cells)
    if survey.jitter:
        spacing = _SPACING_WITH_JITTER
    elif len(track.usable_bins) < _FEW_BINS:
        spacing = _SPACING_OF_WIDE_BINS
    else:
        spacing = _SPACING
    levels = segment_windows(track.slots, steps["centre"], steps_in_windows(steps, survey.step_counts), spacing)
    return np.concatenate([steps, levels])


def _windows_for_cells(track: Track, survey: Survey) -> Windows:
    """The steps, however rare; and on calls with jitter, also the levels between those that cells share."""
    steps = signed_step_windows(track, survey.step_counts, survey.jitter, survey.min_cells)
    if not survey.estimate.n_bins:
        # Where change points stay put, they say all that levels would, without the overlaps.
        return steps

    counts = steps_in_windows(steps, survey.step_counts)
    is_shared = counts > 1
    spacing = 1 + len(track.usable_bins) // _BINS_PER_SPACING
    levels = segment_windows(track.slots, steps["centre"][is_shared], counts[is_shared], spacing)
    return np.concatenate([steps, levels])
