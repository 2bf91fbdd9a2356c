"""Markers for the rare clones of large samples.

Nearly all markers below the usual frequency are noise. Those of a clone come together in the same cells, at places
that are far apart. Two such markers are said to back each other.
"""

import numpy as np
import pandas as pd
from scipy import sparse

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_methods.markers.choosing import Selection, Survey
from scphylo_methods.markers.describing import describe_markers
from scphylo_methods.markers.measuring import Windows, measure_track
from scphylo_methods.markers.thresholds import Thresholds, find_thresholds, join_thresholds
from scphylo_methods.markers.track import PAD, Track
from scphylo_methods.markers.windows import level_windows, signed_step_windows

# The share of the cells in the rarest marker: half of the smallest clone that is to be found.
_RAREST = 0.0025
# Levels are tried on this many even windows of the genome, since rare change points are too many to cut at.
_GRID_WINDOWS = 400
# Two markers back each other if this share of the cells shows both, if that is this many times what chance gives,
# and if this share of the genome lies between them.
_LEAST_SHARED = 0.75 * _RAREST
_LEAST_ENRICHMENT = 8
_LEAST_DISTANCE = 0.01
# The best backed are kept, up to this number.
_MOST_KEPT = 600


def with_rare_markers(common: Selection, track: Track, survey: Survey, n_jobs: int | None) -> Selection:
    """The `common` markers of the track, followed by the rarer ones that another rare marker backs."""
    windows, thresholds = _find_rare_markers(track, survey, n_jobs)
    table = describe_markers(track, windows, thresholds, survey.estimate.stray_share)

    is_new = ~table.index.isin(common.table.index)
    added = thresholds.of(is_new)
    added = added._replace(window=len(common.windows) + added.window)
    return Selection(
        windows=np.concatenate([common.windows, windows]),
        thresholds=join_thresholds([common.thresholds, added]),
        table=pd.concat([common.table, table[is_new]]),
    )


def _find_rare_markers(track: Track, survey: Survey, n_jobs: int | None) -> tuple[Windows, Thresholds]:
    """The windows that were tried, and the thresholds of the backed markers that too few cells show to be common."""
    n_cells = track.states.n_cells
    min_cells = _RAREST * n_cells
    steps = signed_step_windows(track, survey.step_counts, survey.jitter, min_cells)
    windows = np.concatenate([steps, grid_windows(track.slots)])
    values = measure_track(track, windows, n_jobs)
    candidates = find_thresholds(track, windows, values, min_cells)

    rare = candidates.of(candidates.frequency * n_cells < survey.min_cells)
    is_shown = rare.apply(values) == 1
    places = windows["centre"][rare.window] / len(track.slots)
    return windows, rare.of(backed(is_shown, places))


def grid_windows(slots: Ints) -> Windows:
    """Level windows of about even length, which cover each bin once and never span two chromosomes."""
    is_bin = slots != PAD
    length = 1 + len(slots) // _GRID_WINDOWS
    is_on_grid = np.arange(len(slots)) % length == 0
    follows_pad = ~np.roll(is_bin, 1)
    opens_window = is_bin & (follows_pad | is_on_grid)
    closes_window = is_bin & np.roll(opens_window | ~is_bin, -1)
    return level_windows(np.flatnonzero(opens_window), np.flatnonzero(closes_window))


def backed(is_shown: Bools, places: Floats) -> Ints:
    """The rising positions of the best backed markers among the columns of `is_shown` (cells by rare markers).

    `places` says where each marker lies, from 0 at the start of the genome to 1 at its end.
    """
    n_cells, n_markers = is_shown.shape
    shown = sparse.csc_array(is_shown, dtype=np.float32)
    n_showing = shown.sum(axis=0)

    # From here on, arrays have one entry for each ordered pair of markers that enough cells share.
    pairs = (shown.T @ shown).tocoo()
    is_shared = pairs.data >= _LEAST_SHARED * n_cells
    first = pairs.row[is_shared]
    second = pairs.col[is_shared]
    n_both = pairs.data[is_shared]

    products = n_showing[first] * n_showing[second]
    is_enriched = n_both * n_cells >= _LEAST_ENRICHMENT * products
    is_far_apart = np.abs(places[first] - places[second]) > _LEAST_DISTANCE
    is_backing = is_enriched & is_far_apart
    squared_cosine = n_both**2 / products

    # A marker is ranked by its similarity to the most similar marker that backs it.
    similarity = np.zeros(n_markers)
    np.maximum.at(similarity, first[is_backing], squared_cosine[is_backing])
    n_kept = min(_MOST_KEPT, np.count_nonzero(similarity))
    best_first = np.argsort(-similarity, kind="stable")
    return np.sort(best_first[:n_kept])
