"""Finding what is no cell among the columns or the rows of a copy-number file."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Array, Bools
from scphylo_core.runtime.errors import examples
from scphylo_data.formats.annotations import at_the_ends, is_unlike
from scphylo_data.formats.grid import Grid, compact
from scphylo_data.text.source import Source

_ANCESTOR = re.compile(r"(internal|inner|ancestor|ancestral)[_ .-]?(node)?[_ .-]?\d+", re.IGNORECASE)
# The share of a group's bins that may lie outside the range of the cells, as pooled reads resolve more.
_OUTSIDE = 0.01
# Columns at each end that are looked at, and the cells that they are compared with.
_MOST_NOTES = 40
_COMPARED = 200


def without_notes(source: Source, grid: Grid) -> Grid:
    """Columns at either end that are unlike the cells, by name and by value, describe the bins."""
    matrix = grid.layers["X"]
    names = list(grid.cells.index)
    every = np.arange(len(names))
    looked = every[
        (every < _MOST_NOTES) | (every >= len(names) - _MOST_NOTES) | (every % (1 + len(names) // _COMPARED) == 0)
    ]
    values = np.where(matrix[looked] < 0, np.nan, matrix[looked])
    known = pd.DataFrame(values.T)
    typical = known.median().to_numpy()
    highest = known.max().to_numpy()
    is_whole = ~(values % 1 > 0).any(axis=1)
    is_cell = (typical >= 1) & (highest > 1)
    if not is_cell.any() or values.shape[1] < 3:
        return grid
    usual = np.median(typical[is_cell])
    is_odd = (highest <= 1) & (known.mean().to_numpy() < 0.9 + ~is_whole) & (usual >= 1.5)
    is_odd |= ~is_whole & (np.asarray(is_whole)[is_cell].mean() > 0.5)
    is_odd |= (usual <= 20) & ((typical > 8 * usual) | (np.diff(values, axis=1) == 1).all(axis=1))
    is_note = np.zeros(len(names), bool)
    is_note[looked] = is_odd & is_unlike([names[i] for i in looked], ~is_odd)
    if not (is_note := at_the_ends(is_note)).any():
        return grid
    source.note(f"The columns {examples(grid.cells.index[is_note], 10)} are unlike the cells, and went to `var`.")
    bins = grid.bins.assign(
        **dict(zip(grid.cells.index[is_note].str.replace("/", "_per_"), matrix[is_note], strict=True))
    )
    kept = matrix[~is_note]
    return Grid(grid.cells[~is_note], bins, {"X": compact(kept) if kept.dtype.kind == "f" else kept})


def without_ancestors(source: Source, grid: Grid, *, lists_them: bool) -> Grid:
    """Some programs list the ancestors that they inferred. Unless the layout `lists_them`, that is a guess."""
    is_ancestor = np.array([bool(_ANCESTOR.fullmatch(name)) for name in grid.cells.index])
    if not 0 < is_ancestor.sum() <= len(is_ancestor) / 2:
        return grid
    report = source.note if lists_them else source.warn
    report(f"{is_ancestor.sum()} rows were dropped as ancestors: {examples(grid.cells.index[is_ancestor])}.")
    return _only(grid, ~is_ancestor)


def without_groups(source: Source, grid: Grid, listed: Bools | None) -> Grid:
    """Cell Ranger numbers its N cells from 0, and then the N - 1 groups of its own tree. Metrics name the `listed`."""
    ids = pd.to_numeric(grid.cells.index, errors="coerce").to_numpy(float)
    n_cells = (len(ids) + 1) // 2
    if listed is not None and listed[ids >= n_cells].any():
        return _only(grid, np.argsort(ids, kind="stable"))
    if len(ids) % 2 == 0 or not np.array_equal(np.sort(ids), np.arange(len(ids))):
        raise source.error(
            f"Cell Ranger lists the ids 0 to 2N - 2 for N cells and their groups, but here are {len(ids)} ids that "
            "do not. If the groups were removed, give `format='segments'`; otherwise the file is truncated."
        )
    order = np.argsort(ids)
    cells = _only(grid, order[:n_cells])
    taken = f"The ids {n_cells} to {len(ids) - 1} were taken for groups of cells, and dropped."
    if listed is not None or n_cells < 2 or _are_groups(cells.layers["X"], grid.layers["X"], order[n_cells:]):
        source.note(taken)
    else:
        source.warn(f"{taken} But they look like cells: if they are, give `format='segments'`, or the `metrics=`.")
    return cells


def _are_groups(cells: Array, matrix: Array, rows: Array) -> bool:
    """A group lies among its cells, and the last one, of all cells, lies near their middle."""
    groups = matrix[rows[:: 1 + len(rows) // _COMPARED]]
    is_outside = (groups >= 0) & ((groups < cells.min(axis=0)) | (groups > cells.max(axis=0)))
    some = cells[:: 1 + len(cells) // _COMPARED]
    distances = (np.vstack([some, matrix[rows[-1]]]) != np.median(some, axis=0)).mean(axis=1)
    return bool(is_outside.mean() <= _OUTSIDE and distances[-1] <= np.median(distances[:-1]) + _OUTSIDE + 2 / len(some))


def _only(grid: Grid, rows: Array) -> Grid:
    return replace(grid, cells=grid.cells.iloc[rows], layers={name: layer[rows] for name, layer in grid.layers.items()})
