"""Telling which columns of a wide table give the bins, and which are cells.

A cell may have any name, so every column is one unless its name or its first fields show otherwise::

    (row)  chr  start  end     gc    gene   cell_1  cell_2
    1      1    1      500000  0.41  TP73   2       3
"""

import re
from statistics import median

import numpy as np

from scphylo_core.numerics.arrays import Bools
from scphylo_core.runtime.errors import examples
from scphylo_data.formats.annotations import is_named_unlike, runs_at_the_ends
from scphylo_data.formats.fields import interval_in_name
from scphylo_data.formats.layout import Layout
from scphylo_data.genome import column_key
from scphylo_data.inputs.states import MISSING
from scphylo_data.text.table import Table
from scphylo_data.text.tokens import BadFieldError, number, text

# Columns that describe a bin, and so are no cells.
_BIN_COLUMNS = (
    "width",
    "gc",
    "map",
    "mappability",
    "strand",
    "abspos",
    "length",
    "size",
    "bin_size",
    "bin_length",
    "gc_content",
    "arm",
    "valid",
    "ideal",
)
_BIN_COLUMN_KEYS = {column_key(name) for name in _BIN_COLUMNS}
# What a caller measured of a segment is named by a few of these words, as in seg.mean, or by one of those below.
_MEASUREMENT_WORDS = (
    "seg|segment|num|n|mark|markers|probes|bins|snps|het|mean|median|sd|log2?|logr|cnlr|ratio|depth|weight"
    "|score|baf|maf|mafr|tcn|lcn|cf|em|p|value|ci|lo|hi|clust|copy|call"
)
_LONE_MEASUREMENTS = "log2|logr|ratio|depth|weight|probes|score|baf|seg"
_MEASUREMENT = re.compile(rf"([\W_]*({_MEASUREMENT_WORDS})){{2,6}}|{_LONE_MEASUREMENTS}", re.IGNORECASE)
# What pandas, R and spreadsheets call a column of row numbers, if they name it at all.
_ROW_NUMBERS = re.compile(r"|unnamed\d+|x1?|id|\d|index|row(names?)?")
# A letter other than the e of an exponent, or the name of a bin.
_WORD = re.compile(r"[^\W\d_eE]|\d[:_]\d+[-_]\d")
# A column this many times above the usual one holds something like positions, rather than states or reads.
_FAR_ABOVE = 500
# The usual column is taken from below the middle, since half of a narrow table's columns may be such.
_USUAL_PERCENTILE = 40


def wide_layout(table: Table, roles: dict[str, int], format: str | None) -> Layout | None:
    """The layout of a matrix with a row for each bin, if this is one. `roles` are those that its header names."""
    if format not in (None, "wide"):
        return None
    if format is None and ("state" in roles or _has_column_of_cells(table, roles)):
        return None
    bin_roles = _bin_roles(table, roles)
    if bin_roles is None:
        return None

    cell_columns = _possible_cells(table, bin_roles)
    if format is None:
        cell_columns = _without_measurements(table, cell_columns)
    is_annotation = runs_at_the_ends(_cannot_be_states(table, cell_columns))
    cell_columns = np.array(cell_columns, int)[~is_annotation].tolist()
    return Layout("wide", table, bin_roles, cell_columns) if cell_columns else None


def _has_column_of_cells(table: Table, roles: dict[str, int]) -> bool:
    """Whether the column whose name suggests cells does hold them, rather than the names or the ids of bins."""
    if "cell" not in roles:
        return False
    column = roles["cell"]
    holds_ids_of_bins = column == table.find(["id"]) and not table.has_repeats(column)
    return column != _column_of_bin_names(table) and not holds_ids_of_bins


def _bin_roles(table: Table, roles: dict[str, int]) -> dict[str, int] | None:
    """The columns that say where each bin lies; None if there are none, or if the header is a mere title."""
    if "chr" in roles and "start" in roles:
        return {role: roles[role] for role in ("chr", "start", "end", "bin") if role in roles}

    column = _column_of_bin_names(table)
    if column is None or table.n_names < len(table.header) / 2:
        return None
    if interval_in_name(table.header[column]):
        problem = "this is a bin, but no header of cell names stands above it. Add one."
        raise table.source.error(problem, table.header_line)
    return {"bin": column}


def _possible_cells(table: Table, bin_roles: dict[str, int]) -> list[int]:
    """The columns that do not place or describe the bins, number the rows, or hold words."""
    first_role = min(bin_roles.values())
    columns = []
    for column, name in enumerate(table.header):
        key = column_key(name)
        is_of_bins = column in bin_roles.values() or key in _BIN_COLUMN_KEYS
        numbers_rows = column < first_role and _ROW_NUMBERS.fullmatch(key)
        if not (is_of_bins or numbers_rows or _holds_no_numbers(table, column)):
            columns.append(column)
    return columns


def _holds_no_numbers(table: Table, column: int) -> bool:
    """Whether a column holds only words, such as genes, bands or bins, or neither a name nor any value."""
    fields = table.sample_of(column)
    if not fields:
        return not table.header[column]
    return all(map(_WORD.search, fields))


def _without_measurements(table: Table, columns: list[int]) -> list[int]:
    """The columns that are not named like a caller's measurements. If half or more are, the table has no cells."""
    measurements = [column for column in columns if _MEASUREMENT.fullmatch(table.header[column])]
    if measurements and len(measurements) >= len(columns) / 2:
        raise table.source.error(
            f"the columns {examples(table.names_of(measurements), 6)} are measurements, not cells, so "
            "these look like the segments of one sample. Add a column `cell_id`, and name the copies with "
            "`state_column=`; or give `format='wide'`."
        )
    return [column for column in columns if column not in measurements]


def _cannot_be_states(table: Table, columns: list[int]) -> Bools:
    """For each column, whether it is named unlike the others, and starts negative or far above them."""
    if not columns:
        return np.zeros(0, bool)
    typical = np.array([_typical_value(table.sample_of(column)) for column in columns], float)
    usual = max(1, np.percentile(typical, _USUAL_PERCENTILE, method="lower"))
    is_outlier = typical > _FAR_ABOVE * usual
    return is_outlier & is_named_unlike(table.names_of(columns), ~is_outlier)


def _typical_value(fields: list[str]) -> float:
    """The median of the fields; infinite if several are negative, and 0 if they are not all numbers."""
    try:
        values = [number(field, decimal_comma=True) for field in fields]
    except BadFieldError:
        return 0
    n_negative = sum(value < 0 and value != MISSING for value in values)
    if n_negative > 1:
        return np.inf
    return median(values) if values else 0


def _column_of_bin_names(table: Table) -> int | None:
    """The column, among the first two and the last, whose fields name bins."""
    if not table.sample:
        return None
    # Several bins side by side are the header of a table that lies the other way, under a title.
    if sum(map(_names_a_bin, table.sample[0][:4])) > 1:
        return None

    last = len(table.header) - 1
    for column in dict.fromkeys((0, min(1, last), last)):
        is_bin = [_names_a_bin(row[column]) for row in table.sample if len(row) > max(column, 1)]
        if is_bin and is_bin[0]:
            return column
        # A bad first name must not turn the first bin into the header, so the rest of its row speaks for it.
        if len(is_bin) > 1 and is_bin[1] and _first_row_is_data(table):
            return column
    return None


def _names_a_bin(field: str) -> bool:
    return interval_in_name(text(field)) is not None


def _first_row_is_data(table: Table) -> bool:
    """Whether the first row fits under the header, ends in a number, and has repeats, as states do and names do not."""
    row = table.sample[0]
    if not 2 < len(row) <= table.n_names + 1:
        return False
    try:
        number(row[-1], decimal_comma=True)
    except BadFieldError:
        return False
    return len(set(row)) < len(row)
