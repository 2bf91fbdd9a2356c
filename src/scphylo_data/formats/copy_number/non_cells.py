"""Finding what is no cell among the columns or the rows of a copy-number file.

That is an annotation of the bins under an unknown name, an ancestor that a program inferred, or one of Cell Ranger's
groups of cells.
"""

import re

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Array, Bools, Ints
from scphylo_core.runtime.errors import examples
from scphylo_data.formats.annotations import is_named_unlike, runs_at_the_ends, storable_name
from scphylo_data.formats.grid import Grid, compact
from scphylo_data.text.source import Source

_ANCESTOR = re.compile(r"(internal|inner|ancestor|ancestral)[_ .-]?(node)?[_ .-]?\d+", re.IGNORECASE)
# The columns at each end that may be annotations, and about how many cells they are compared with.
_MAX_ANNOTATIONS = 40
_SAMPLED_CELLS = 200
# With fewer bins, any column may look like a flag or a row number.
_FEWEST_BINS = 3
# A column of 0 and 1 with a mean of this or more may be a haploid cell rather than a flag.
_HAPLOID_MEAN = 0.9
# The range of a usual median in which cells hold total copies, rather than haplotypes or read counts.
_LEAST_PLOIDY = 1.5
_HIGHEST_PLOIDY = 20
# No cell has this many times the usual ploidy.
_FAR_ABOVE = 8
# The share of a group's bins that may lie outside the range of the cells, as pooled reads resolve more.
_OUTSIDE_SHARE = 0.01


def without_bin_annotations(source: Source, grid: Grid) -> Grid:
    """The grid of a wide table, with the columns at either end that are unlike cells moved to `var`.

    A column must be unlike them both by its name and by its values.
    """
    states = grid.layers["X"]
    names = grid.obs.index
    examined = _ends_and_a_sample(len(names))
    is_outlier = _has_values_unlike_cells(states[examined])

    is_annotation = np.zeros(len(names), bool)
    is_annotation[examined] = is_outlier & is_named_unlike(list(names[examined]), ~is_outlier)
    is_annotation = runs_at_the_ends(is_annotation)
    if not is_annotation.any():
        return grid

    source.note(f"The columns {examples(names[is_annotation], 10)} are unlike the cells. They went to `var`.")
    annotations = dict(zip(map(storable_name, names[is_annotation]), states[is_annotation], strict=True))
    cell_states = states[~is_annotation]
    if cell_states.dtype.kind == "f":
        # The annotations may have had the only fractions.
        cell_states = compact(cell_states)
    return Grid(grid.obs[~is_annotation], grid.var.assign(**annotations), {"X": cell_states})


def _ends_and_a_sample(n_columns: int) -> Ints:
    """The indices of the columns near either end, and of evenly spaced ones between them."""
    index = np.arange(n_columns)
    is_near_an_end = (index < _MAX_ANNOTATIONS) | (index >= n_columns - _MAX_ANNOTATIONS)
    is_sampled = index % (1 + n_columns // _SAMPLED_CELLS) == 0
    return index[is_near_an_end | is_sampled]


def _has_values_unlike_cells(states: Array) -> Bools:
    """For each supposed cell of cells by bins, whether it looks like a flag, a share, a position or a row number."""
    values = np.where(states < 0, np.nan, states)
    # pandas passes over NaN, and does so quietly even if there is nothing else.
    by_column = pd.DataFrame(values.T)
    medians = by_column.median().to_numpy()
    maxima = by_column.max().to_numpy()
    means = by_column.mean().to_numpy()
    has_fractions = np.asarray((values % 1 > 0).any(axis=1))

    is_like_cell = (medians >= 1) & (maxima > 1)
    if not is_like_cell.any() or values.shape[1] < _FEWEST_BINS:
        return np.zeros(len(states), bool)
    usual_ploidy = np.median(medians[is_like_cell])
    cells_are_integers = has_fractions[is_like_cell].mean() < 0.5

    is_flag_or_share = (maxima <= 1) & (has_fractions | (means < _HAPLOID_MEAN))
    is_far_above = medians > _FAR_ABOVE * usual_ploidy
    is_row_number = (np.diff(values, axis=1) == 1).all(axis=1)

    is_unlike = has_fractions & cells_are_integers
    if usual_ploidy >= _LEAST_PLOIDY:
        is_unlike |= is_flag_or_share
    if usual_ploidy <= _HIGHEST_PLOIDY:
        is_unlike |= is_far_above | is_row_number
    return is_unlike


def without_ancestors(source: Source, grid: Grid, *, lists_them: bool) -> Grid:
    """The grid without rows that are named like inferred ancestors. Unless the layout `lists_them`, that is a guess."""
    is_ancestor = np.array([bool(_ANCESTOR.fullmatch(name)) for name in grid.obs.index])
    n_ancestors = is_ancestor.sum()
    # A tree has no more ancestors than cells.
    if not 0 < n_ancestors <= len(is_ancestor) / 2:
        return grid
    report = source.note if lists_them else source.warn
    report(f"{n_ancestors} rows were dropped as ancestors: {examples(grid.obs.index[is_ancestor])}.")
    return _select_cells(grid, ~is_ancestor)


def without_groups(source: Source, grid: Grid, has_metrics: Bools | None) -> Grid:
    """Cell Ranger's cells, in the order of their ids.

    It numbers its N cells from 0, and then the N - 1 groups of its own tree. Only cells have metrics, so
    `has_metrics`, if it is known for each row, shows whether the groups were removed already.
    """
    ids = pd.to_numeric(grid.obs.index, errors="coerce").to_numpy(float)
    order = np.argsort(ids, kind="stable")
    n_cells = (len(ids) + 1) // 2
    if has_metrics is not None and has_metrics[ids >= n_cells].any():
        return _select_cells(grid, order)
    if len(ids) % 2 == 0 or not np.array_equal(ids[order], np.arange(len(ids))):
        raise source.error(
            f"Cell Ranger lists the ids 0 to 2N - 2 for N cells and their groups, but here are {len(ids)} ids that "
            "do not. If the groups were removed, give `format='segments'`; otherwise the file is truncated."
        )

    cells = _select_cells(grid, order[:n_cells])
    remark = f"The ids {n_cells} to {len(ids) - 1} were taken for groups of cells, and dropped."
    if has_metrics is not None or n_cells < 2 or _are_groups(grid.layers["X"], order[n_cells:], cells.layers["X"]):
        source.note(remark)
    else:
        source.warn(f"{remark} But they look like cells: if they are, give `format='segments'`, or the `metrics=`.")
    return cells


def _are_groups(states: Array, group_rows: Ints, cell_states: Array) -> bool:
    """Whether these rows of `states` lie among the cells, and the last, which would pool them all, near the median."""
    groups = states[_evenly_spaced(group_rows)]
    is_outside = (groups >= 0) & ((groups < cell_states.min(axis=0)) | (groups > cell_states.max(axis=0)))
    lie_among_cells = is_outside.mean() <= _OUTSIDE_SHARE

    # A distance is the share of bins that differ from the median profile, which a few cells give only roughly.
    sample = _evenly_spaced(cell_states)
    median_profile = np.median(sample, axis=0)
    usual_distance = np.median((sample != median_profile).mean(axis=1))
    root_distance = (states[group_rows[-1]] != median_profile).mean()
    root_is_central = root_distance <= usual_distance + _OUTSIDE_SHARE + 2 / len(sample)
    return bool(lie_among_cells and root_is_central)


def _evenly_spaced(rows: Array) -> Array:
    return rows[:: 1 + len(rows) // _SAMPLED_CELLS]


def _select_cells(grid: Grid, rows: Array) -> Grid:
    layers = {name: layer[rows] for name, layer in grid.layers.items()}
    return Grid(grid.obs.iloc[rows], grid.var, layers)
