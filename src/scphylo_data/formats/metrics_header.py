"""Finding the header of a table of cells, such as a sample sheet.

Its columns may have any names, so the header is known by its place: it is the last row above those of the cells::

    Samples of patient 7
    exported     2026-03-02
    cell         sample          <- the header
    SA501-R3-C4  diagnosis
"""

from itertools import takewhile

import numpy as np
import pandas as pd

from scphylo_core.runtime.errors import examples
from scphylo_data.formats.annotations import CELL_COLUMNS, is_named_unlike, names_cells
from scphylo_data.inputs.names import find_cells
from scphylo_data.text.table import COMMENT_SIGNS, Table
from scphylo_data.text.tokens import text


def recognise_metrics(table: Table, obs: pd.DataFrame, cell_column: str | None) -> Table | None:
    """The table if its supposed header is the true one, and else None. A row that might have been gets a warning."""
    if len(table.header) < 2:
        return None
    if cell_column is not None:
        return table if table.has(cell_column) else None

    named_column = table.find(CELL_COLUMNS)
    rows = [[text(field) for field in row] for row in table.sample]
    column = _column_with_cells(rows, obs)
    if column is None:
        # The first rows may be of other cells, so the header must speak for itself.
        column = named_column or 0
        has_row_names = table.header[0] == "" and all(table.header[1:])
        if named_column is None and not has_row_names:
            return None
    elif named_column is None and _is_row_of_a_cell(table.header, column, obs):
        return None

    if not _has_header_below(rows, column, obs, is_named=named_column is not None):
        return table
    is_comment = table.header[0].startswith(COMMENT_SIGNS)
    if table.n_names > 1 and not is_comment:
        table.source.warn(
            f"Line {table.header_line} ({examples(filter(None, table.header))}) was passed over, as another header "
            "stands below it. If the columns now have the wrong names, keep one row of names, with 'cell_id' above "
            "the cells."
        )
    return None


def _column_with_cells(rows: list[list[str]], obs: pd.DataFrame) -> int | None:
    """The column in which the `rows` name most of our cells; None if they name none."""
    columns = np.array([column for row in rows for column in range(len(row))], int)
    fields = [field for row in rows for field in row]
    is_cell = find_cells(obs, fields) >= 0
    return int(np.bincount(columns[is_cell]).argmax()) if is_cell.any() else None


def _is_row_of_a_cell(fields: list[str], column: int, obs: pd.DataFrame) -> bool:
    return column < len(fields) and find_cells(obs[[]], [fields[column]])[0] >= 0


def _has_header_below(rows: list[list[str]], column: int, obs: pd.DataFrame, *, is_named: bool) -> bool:
    """Whether one of the `rows`, before the first of a cell, is a better header than the row above them all.

    It is if it names the `column` of the cells. Unless that row `is_named` too, any full row of words will do.
    """
    entries = [row[column] if column < len(row) else "" for row in rows]
    is_cell = find_cells(obs, entries) >= 0
    # A sheet may list cells that are not here, but those are named alike.
    is_no_cell = is_named_unlike(entries, is_cell) if entries else is_cell
    for position in takewhile(is_no_cell.__getitem__, range(len(rows))):
        if names_cells(entries[position]):
            return True
        if not is_named and is_cell.any() and _could_be_names(rows[position], rows[position + 1 :]):
            return True
    return False


def _could_be_names(row: list[str], below: list[list[str]]) -> bool:
    """Whether a row has a word for each column but perhaps the first, and no row `below` has that word there too."""
    width = max(map(len, below), default=0)
    for column in range(1, width):
        values = {other[column] for other in below if column < len(other)} - {""}
        name = row[column] if column < len(row) else ""
        if values and (name in values or not any(character.isalpha() for character in name)):
            return False
    return True
