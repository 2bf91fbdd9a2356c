"""From copy-number states to markers.

The total states and each haplotype are a track. On each track, the steps of all cells are counted, windows are laid
over the common steps and the segments between them, and each cell's value in each window is compared with thresholds.
Each comparison is one marker.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from scphylo_core.runtime.errors import check_between, check_choice, check_count
from scphylo_core.runtime.parallel import ExecutorLike, check_executor
from scphylo_data.inputs.states import PART_CELLS, States
from scphylo_methods.copy_number.ploidy import cell_ploidies, find_scales, scales_from_ploidies
from scphylo_methods.markers.choosing import MOST_BUDGET, PRESETS, Recipe, Survey, choose_markers, survey_track
from scphylo_methods.markers.extension import ScaleLookup, TrackReader, read_all_cells
from scphylo_methods.markers.rare import with_rare_markers
from scphylo_methods.markers.table import Markers
from scphylo_methods.markers.thresholds import binarize
from scphylo_methods.markers.track import make_tracks


def make_markers(
    states: States,
    preset: str,
    *,
    jitter: int | None = None,
    min_fraction: float | None = None,
    for_sampler: bool = True,
    n_jobs: int | None = None,
    executor: ExecutorLike | None = None,
) -> Markers:
    """The markers that `preset` makes of the states. `jitter` and `min_fraction` override its choices.

    Only a sampler is slowed by many markers in a small sample, so without `for_sampler` each sample has the top budget.
    """
    check_choice("preset", preset, PRESETS)
    check_executor(executor)
    recipe = PRESETS[preset]
    if not for_sampler:
        recipe = replace(recipe, least_budget=MOST_BUDGET)
    if jitter is not None:
        check_count("jitter", jitter, 0)
        recipe = replace(recipe, jitter=jitter)
    if min_fraction is not None:
        check_between("min_fraction", min_fraction, 0, 1)
        recipe = replace(recipe, min_fraction=min_fraction)

    states_by_allele = {"": states}
    if not recipe.is_published:
        states_by_allele |= states.haplotypes()
    if recipe.is_chosen_on_part and states.n_cells > PART_CELLS:
        return _chosen_on_part(states_by_allele, recipe, n_jobs, executor)
    return _chosen_on_all_cells(states_by_allele, recipe, n_jobs)


def _chosen_on_all_cells(states_by_allele: dict[str, States], recipe: Recipe, n_jobs: int | None) -> Markers:
    """The markers of a sample in which every cell has a say in their choice."""
    total = states_by_allele[""]
    min_fraction = _min_fraction(recipe, total.n_cells)
    tracks = make_tracks(states_by_allele)
    if not recipe.is_published:
        scales = find_scales(total, n_jobs)
        tracks = [track.with_scales(scales) for track in tracks]

    surveys = [survey_track(track, recipe, min_fraction, n_jobs) for track in tracks]
    matrices = []
    tables = []
    for track, survey in zip(tracks, surveys, strict=True):
        selection, values = choose_markers(track, recipe, survey, n_jobs)
        matrices.append(binarize(values, selection.thresholds))
        tables.append(selection.table)

    # Stacking would copy even a single matrix.
    matrix = matrices[0] if len(matrices) == 1 else np.hstack(matrices)
    return Markers(matrix, _join_tables(tables), tracks[0].scales.miscalled, _reported_jitter(recipe, surveys[0]))


def _chosen_on_part(
    states_by_allele: dict[str, States], recipe: Recipe, n_jobs: int | None, executor: ExecutorLike | None
) -> Markers:
    """The markers of a large sample: chosen on evenly spaced cells, and then read off all cells in one pass."""
    total = states_by_allele[""]
    min_fraction = _min_fraction(recipe, total.n_cells)
    tracks = make_tracks({allele: states.part for allele, states in states_by_allele.items()})
    ploidies = cell_ploidies(total.part, n_jobs)
    scales = scales_from_ploidies(total.part, ploidies)
    tracks = [track.with_scales(scales) for track in tracks]

    surveys = [survey_track(track, recipe, min_fraction, n_jobs) for track in tracks]
    readers = []
    tables = []
    for track, survey in zip(tracks, surveys, strict=True):
        selection, _ = choose_markers(track, recipe, survey, n_jobs)
        # Where a share was asked for, no marker may be rarer than that.
        if recipe.min_fraction is None:
            selection = with_rare_markers(selection, track, survey, n_jobs)
        readers.append(TrackReader.of(track, selection))
        tables.append(selection.table)

    track_states = [states_by_allele[track.allele] for track in tracks]
    matrix, miscalled = read_all_cells(track_states, readers, ScaleLookup.of(ploidies, scales), n_jobs, executor)
    return Markers(matrix, _join_tables(tables), miscalled, _reported_jitter(recipe, surveys[0]))


def _min_fraction(recipe: Recipe, n_cells: int) -> float:
    """The share of the cells that must show a marker. By default it is 1% up to 1,000 cells, and 2% from 2,000."""
    if recipe.min_fraction is not None:
        return recipe.min_fraction
    # In large samples, markers below 2% cost time and make clones less steady between seeds.
    return float(np.clip(n_cells / 100_000, 0.01, 0.02))


def _join_tables(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """The table of the markers of all tracks."""
    table = pd.concat(tables)
    if len(tables) > 1:
        # An event shows on two of the three tracks.
        table["weight"] /= 2
    return table


def _reported_jitter(recipe: Recipe, survey: Survey) -> int:
    """The jitter in bins that later steps should allow for. Markers for single cells leave their strays unmerged."""
    return survey.estimate.n_bins if recipe.resolves_cells else survey.jitter
