"""Tables with one row per cell, such as a sequencer's quality metrics or a list of clones.

One column names the cells, and the others may hold anything::

    cell_id       total_reads   is_s_phase   library
    SA501-R3-C4   1,234,567     False        A96213A
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Ints
from scphylo_core.runtime.errors import InputError, examples, warn
from scphylo_core.runtime.files import PathLike
from scphylo_data.formats.annotations import CELL_COLUMNS, names_cells, typed_columns
from scphylo_data.inputs.names import find_cells
from scphylo_data.text.detection import find_table
from scphylo_data.text.source import Source
from scphylo_data.text.table import Table
from scphylo_data.text.tokens import text

# The name that stands for a DataFrame's index.
_INDEX = ""


class _Metrics(NamedTuple):
    """A table of metrics whose column of cells is not yet known.

    Attributes
    ----------
    origin
        What to call the table in a message.
    values
        The columns with their types.
    as_text
        Each column as text, to compare with the names of cells; and a DataFrame's index under `_INDEX`.
    has_numbered_index
        Whether that index holds integers.
    """

    origin: str
    values: pd.DataFrame
    as_text: dict[str, Any]
    has_numbered_index: bool = False


def metrics_for(
    obs: pd.DataFrame, metrics: PathLike | pd.DataFrame, cell_column: str | None, encoding: str | None, **dialect: Any
) -> pd.DataFrame:
    """The metrics of the cells in `obs`, with its index. The column that names most of those cells joins the two.

    `dialect` holds any `sep`, `decimal` and `sheet` of a file.
    """
    if isinstance(metrics, pd.DataFrame):
        table = _from_frame(metrics)
    else:
        table = _from_file(metrics, encoding, obs, cell_column, dialect)
    if cell_column is not None and cell_column not in table.as_text:
        raise InputError(
            f"{table.origin}: there is no column {cell_column!r}, only {examples(table.values.columns, 10)}."
        )

    text_columns, numeric_columns = _candidate_columns(table)
    attempts = [text_columns, numeric_columns] if cell_column is None else [[cell_column]]
    for columns in attempts:
        cell_of_row = {column: find_cells(obs, table.as_text[column]) for column in columns}
        n_matched = {column: len(np.unique(cells[cells >= 0])) for column, cells in cell_of_row.items()}
        if any(n_matched.values()):
            best = max(n_matched, key=n_matched.__getitem__)
            values = table.values.drop(columns=[best, "unnamed"], errors="ignore")
            return _in_order_of_cells(obs, values, cell_of_row[best], table.origin)

    likeliest = cell_column or [*text_columns, *table.as_text][0]
    raise InputError(
        f"{table.origin}: no row matches a cell. Cells are named {examples(obs.index)}, and rows "
        f"{examples(table.as_text[likeliest])}. Make the names agree, or give `cell_column=`."
    )


def _candidate_columns(table: _Metrics) -> tuple[list[str], list[str]]:
    """The columns that may name the cells, the likeliest first: those of text, and those of numbers.

    Row numbers and measurements may equal the names of numbered cells by chance. So numbers are the last resort, and
    only those of the index or of the first column, unless the column's name says that it names cells.
    """
    numeric = [str(name) for name in table.values.select_dtypes("number") if not names_cells(str(name))]
    if table.has_numbered_index:
        numeric.append(_INDEX)

    text_columns = [name for name in table.as_text if name not in numeric]
    text_columns.sort(key=lambda name: not names_cells(name))

    leading = [_INDEX, *map(str, table.values.columns[:1])]
    numeric_columns = [name for name in reversed(numeric) if name in leading]
    return text_columns, numeric_columns


def _in_order_of_cells(obs: pd.DataFrame, values: pd.DataFrame, cell_of_row: Ints, origin: str) -> pd.DataFrame:
    """A row of `values` for each cell. `cell_of_row` gives each row's place in `obs`, or -1."""
    matched = values.assign(_cell=cell_of_row)[cell_of_row >= 0]
    by_cell = matched.drop_duplicates().set_index("_cell")
    if by_cell.index.has_duplicates:
        repeated = obs.index[by_cell.index[by_cell.index.duplicated()]]
        raise InputError(
            f"{origin}: cells have conflicting duplicate rows: {examples(repeated)}. Keep one row for each."
        )
    if len(by_cell) < len(obs):
        lacking = obs.index.delete(by_cell.index)
        warn(f"{origin}: {len(lacking)} of {len(obs)} cells have no row ({examples(lacking)}).")
        # numpy's booleans have no missing value.
        by_cell = by_cell.astype({name: "boolean" for name in by_cell if by_cell[name].dtype == bool})

    joined = by_cell.reindex(range(len(obs))).set_axis(obs.index)
    for name in joined:
        is_numeric = joined[name].dtype.kind in "biuf"
        if not is_numeric:
            joined[name] = joined[name].astype("category").cat.remove_unused_categories()
    return joined


def _from_frame(frame: pd.DataFrame) -> _Metrics:
    values = frame.reset_index(drop=True)
    as_text = {str(name): values[name].astype(str) for name in values}
    as_text[_INDEX] = frame.index.astype(str)
    return _Metrics("The metrics", values, as_text, has_numbered_index=frame.index.dtype.kind in "iu")


def _from_file(
    path: PathLike, encoding: str | None, obs: pd.DataFrame, cell_column: str | None, dialect: dict[str, Any]
) -> _Metrics:
    def recognise(table: Table) -> Table | None:
        return table if _has_header_of_metrics(table, obs, cell_column) else None

    expected = "a header with a column of cells, such as 'cell_id' or 'barcode'."
    table = find_table(Source(path, encoding), recognise, expected, **dialect)
    rows = [fields for _, fields in table.rows()]
    values = typed_columns(table.header, rows, table.decimal_comma)

    as_text = {}
    for column, name in enumerate(values.columns):
        as_text[name] = [text(row[column]) for row in rows]
    return _Metrics(str(path), values, as_text)


def _has_header_of_metrics(table: Table, obs: pd.DataFrame, cell_column: str | None) -> bool:
    """Whether the header names a column of cells, or at least stands above rows that hold their names."""
    if len(table.header) < 2:
        return False
    if table.find([cell_column] if cell_column else CELL_COLUMNS) is not None:
        return True

    # A title is narrower than the row below it, whereas a header leaves at most one column without a name.
    width = len(table.sample[0]) if table.sample else 0
    if width < 2 or table.n_names + 1 < width:
        return False
    is_row_of_a_cell = find_cells(obs[[]], table.header[:1])[0] >= 0
    if is_row_of_a_cell:
        return False
    if table.header[0] == "":
        # pandas and R leave the column of row names unnamed.
        return True
    fields = {text(field) for row in table.sample for field in row}
    return bool((find_cells(obs, fields) >= 0).any())
