"""Tables with one row per cell, such as a sequencer's quality metrics or a list of clones.

One column names the cells, and the others may hold anything::

    cell_id       total_reads   is_s_phase   library
    SA501-R3-C4   1,234,567     False        A96213A
"""

import re
import unicodedata
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Ints
from scphylo_core.runtime.errors import InputError, examples, warn
from scphylo_core.runtime.files import PathLike
from scphylo_data.formats.annotations import CELL_COLUMNS, names_cells, typed_columns
from scphylo_data.formats.metrics_header import recognise_metrics
from scphylo_data.genome import find_column
from scphylo_data.inputs.names import find_cells
from scphylo_data.inputs.samples import SAMPLE, in_order_of_rows
from scphylo_data.text.detection import find_table
from scphylo_data.text.source import Source
from scphylo_data.text.table import Table
from scphylo_data.text.tokens import is_missing, text

# The name that stands for a DataFrame's index.
_INDEX = ""
# A space, a hyphen or an underscore between two words. Between digits, it makes a difference.
_WORD_BREAK = re.compile(r"(?<=[^\W\d_])[\s_-]+(?=\w)")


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
            values = _without_unnamed(table, cell_column=best)
            samples = find_column(values, [SAMPLE])
            if samples is not None and samples.dtype.kind not in "biuf":
                values[samples.name] = in_order_of_rows(samples)
            joined = _in_order_of_cells(obs, values, cell_of_row[best], table.origin)
            warn_of_twin_labels(joined, table.origin)
            return joined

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


def _without_unnamed(table: _Metrics, cell_column: str) -> pd.DataFrame:
    """The columns that have a name, but for that of the cells. Only the first is expected to lack one."""
    unnamed = [name for name in table.values if str(name).rstrip("_") == "unnamed"]
    lost = [name for name in unnamed if name not in (cell_column, table.values.columns[0])]
    for name in lost:
        if table.values[name].notna().any():
            warn(
                f"{table.origin}: the column with {examples(table.values[name].dropna().unique())} has no name in the "
                "header, and was left out. Give it one."
            )
    return table.values.drop(columns=[cell_column, *unnamed], errors="ignore")


def warn_of_twin_labels(metrics: pd.DataFrame, origin: str) -> None:
    """Warn of labels in one column that differ only in letter case, in a full stop, or in how words are parted."""
    for name in metrics.select_dtypes("category"):
        spellings: dict[str, list[str]] = {}
        for label in map(str, metrics[name].cat.categories):
            plain = unicodedata.normalize("NFKC", label).strip(" .").casefold()
            spellings.setdefault(_WORD_BREAK.sub("", plain), []).append(label)
        for twins in spellings.values():
            if len(twins) > 1:
                warn(
                    f"{origin}: the column {name!r} has the labels {examples(twins)}, which count as different ones. "
                    "If they mean the same, spell them alike."
                )
                break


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
    recognise = partial(recognise_metrics, obs=obs, cell_column=cell_column)
    expected = "a header with a column of cells, such as 'cell_id' or 'barcode'."
    table = find_table(Source(path, encoding), recognise, expected, **dialect)
    rows = [fields for _, fields in table.rows()]
    if rows and _gives_units(rows[0], table, obs):
        del rows[0]
    values = typed_columns(table.header, rows, table.decimal_comma)

    as_text = {}
    for column, name in enumerate(values.columns):
        as_text[name] = [text(row[column]) for row in rows]
    return _Metrics(str(path), values, as_text)


def _gives_units(row: list[str], table: Table, obs: pd.DataFrame) -> bool:
    """Whether the row below the header is no cell's. If it gives units, it would turn columns of numbers into text."""
    column = table.find(CELL_COLUMNS)
    return column is not None and is_missing(row[column]) and bool((find_cells(obs, map(text, row)) < 0).all())
