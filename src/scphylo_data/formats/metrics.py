"""Tables with one row per cell."""

from typing import Any

import numpy as np
import pandas as pd

from scphylo_core.runtime.errors import InputError, examples, warn
from scphylo_core.runtime.files import PathLike
from scphylo_data.formats.annotations import CELL_COLUMNS, names_cells, typed_columns
from scphylo_data.inputs.names import find_cells
from scphylo_data.text.source import Source
from scphylo_data.text.table import Table, find_table
from scphylo_data.text.tokens import text

# The name that stands for a DataFrame's index.
_INDEX = ""


def metrics_for(
    obs: pd.DataFrame, metrics: PathLike | pd.DataFrame, cell_column: str | None, encoding: str | None, **saved: Any
) -> pd.DataFrame:
    """The rows of a per-cell table for the cells of `obs`, in their order, matched on the column that names most."""
    if isinstance(metrics, pd.DataFrame):
        where = "The metrics"
        frame = metrics.reset_index(drop=True)
        names = {str(name): frame[name].astype(str) for name in frame} | {_INDEX: metrics.index.astype(str)}
    else:
        where = str(metrics)
        frame, names = _read_table(Source(metrics, encoding), obs, cell_column, saved)
    if cell_column is not None and cell_column not in names:
        raise InputError(f"{where}: there is no column {cell_column!r}, only {examples(frame.columns, 10)}.")
    named = [name for name in names if names_cells(name)]
    # Row numbers and measurements may equal the names of numbered cells by chance.
    is_numbered = isinstance(metrics, pd.DataFrame) and metrics.index.dtype.kind in "iu"
    numeric = [str(name) for name in frame.select_dtypes("number") if not names_cells(str(name))] + [
        _INDEX
    ] * is_numbered
    last = [name for name in numeric if name in (_INDEX, str(frame.columns[0]))] if len(frame.columns) else numeric
    likely = sorted((name for name in names if name not in numeric), key=lambda name: name not in named)
    for columns in [[cell_column]] if cell_column is not None else (likely, last[::-1]):
        found = {name: find_cells(obs, names[name]) for name in columns}
        column = max(found, key=lambda name: len(np.unique(found[name][found[name] >= 0])), default=None)
        if column is not None and (found[column] >= 0).any():
            return _joined(obs, frame.drop(columns=[column, "unnamed"], errors="ignore"), found[column], where)
    raise InputError(
        f"{where}: no row matches a cell. Cells are named {examples(obs.index)}, and rows "
        f"{examples(names[cell_column or [*named, *likely, *names][0]])}. Make the names agree, or give `cell_column=`."
    )


def _joined(obs: pd.DataFrame, frame: pd.DataFrame, rows: np.ndarray, where: str) -> pd.DataFrame:
    frame = frame.assign(_row=rows)[rows >= 0].drop_duplicates().set_index("_row")
    if frame.index.has_duplicates:
        twice = examples(obs.index[frame.index[frame.index.duplicated()]])
        raise InputError(f"{where}: cells have conflicting duplicate rows: {twice}. Keep one row for each.")
    if len(frame) < len(obs):
        lacking = obs.index.delete(frame.index)
        warn(f"{where}: {len(lacking)} of {len(obs)} cells have no row ({examples(lacking)}).")
        frame = frame.astype({name: "boolean" for name in frame if frame[name].dtype == bool})
    joined = frame.reindex(range(len(obs))).set_axis(obs.index)
    for name in joined:
        if joined[name].dtype.kind not in "biuf":
            joined[name] = joined[name].astype("category").cat.remove_unused_categories()
    return joined


def _read_table(
    source: Source, obs: pd.DataFrame, cell_column: str | None, saved: dict[str, Any]
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The typed table, and the text of each column."""

    def recognise(table: Table) -> Table | None:
        if len(table.header) < 2 or table.find([cell_column] if cell_column else CELL_COLUMNS) is not None:
            return table if len(table.header) > 1 else None
        is_full = table.sample and len(table.sample[0]) > 1 and sum(map(bool, table.header)) + 1 >= len(table.sample[0])
        if not is_full or find_cells(obs[[]], table.header[:1])[0] >= 0:
            return None
        fields = {text(field) for row in table.sample for field in row}
        return table if table.header[0] == "" or (find_cells(obs, fields) >= 0).any() else None

    table = find_table(source, recognise, "a header with a column of cells, such as 'cell_id' or 'barcode'.", **saved)
    rows = [fields for _, fields in table.rows()]
    frame = typed_columns(table.header, rows, table.decimal_comma)
    return frame, {name: [text(row[i]) for row in rows] for i, name in enumerate(frame.columns)}
