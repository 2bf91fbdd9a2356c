"""Tables with a row per bin and a column per cell, or the other way round.

Other columns may describe the rows, as `gc` and `clone` do here::

    chr  start  end     gc    c1  c2          cell_id  clone  1:1-500000  1:500001-1000000
    1    1      500000  0.41  2   3           c1       A      2           2
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice
from operator import itemgetter
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Array
from scphylo_core.runtime.errors import examples
from scphylo_data.formats.annotations import typed_columns
from scphylo_data.formats.coordinates import COORDINATES
from scphylo_data.formats.fields import Interval, cell_name, chromosome, named_bin, refuse_totals, state
from scphylo_data.formats.grid import Grid, as_type, check_size, compact, named_cells
from scphylo_data.formats.layout import Layout
from scphylo_data.genome import region_name
from scphylo_data.inputs.states import MISSING
from scphylo_data.text.numbers import plain_blocks
from scphylo_data.text.table import NO_ROWS, Row
from scphylo_data.text.tokens import BadFieldError, FieldCache, position

# States that are held as floats at a time, before they are packed into small integers.
_ENTRIES_PER_BLOCK = 2**20


class _Axis(NamedTuple):
    """What the rows or the columns stand for, and the function that names one from its fields or its heading."""

    kind: Literal["cell", "bin"]
    parse_name: Callable[[Any], str | Interval]


class _StateRows(NamedTuple):
    """Rows of the file: the name and the line of each, its `states` as rows by columns, and its other fields."""

    names: list[Any]
    lines: list[int]
    states: Array
    annotations: list[list[str]]


class _Matrix(NamedTuple):
    """The distinct rows and columns of the file, as they lie, with typed `annotations` of the rows."""

    row_names: list[Any]
    column_names: list[Any]
    states: Array
    annotations: pd.DataFrame


def read_wide(layout: Layout) -> Grid:
    """Cells by bins, from a table whose rows are bins."""
    matrix = _read_matrix(layout, rows=_Axis("bin", partial(_bin_of_row, layout)), columns=_Axis("cell", cell_name))
    var = pd.DataFrame(matrix.row_names, columns=COORDINATES).join(matrix.annotations)
    return Grid(named_cells(matrix.column_names), var, {"X": np.ascontiguousarray(matrix.states.T)})


def read_cells(layout: Layout) -> Grid:
    """Cells by bins, from a table whose rows are cells."""

    def cell_of_row(fields: list[str]) -> str:
        return cell_name(fields[layout.roles["cell"]])

    matrix = _read_matrix(layout, rows=_Axis("cell", cell_of_row), columns=_Axis("bin", named_bin))
    obs = matrix.annotations.set_axis(pd.Index(matrix.row_names))
    var = pd.DataFrame(matrix.column_names, columns=COORDINATES)
    return Grid(obs, var, {"X": matrix.states})


def _bin_of_row(layout: Layout, fields: list[str]) -> Interval:
    """The bin in a row of a wide table. Without a column of ends, it ends at its start for now."""
    roles = layout.roles
    if "chr" not in roles:
        refuse_totals(fields[roles["bin"]])
        return named_bin(fields[roles["bin"]])

    refuse_totals(fields[roles["chr"]])
    groups_by_dots = layout.table.groups_by_dots
    start = position(fields[roles["start"]], groups_by_dots)
    end = position(fields[roles["end"]], groups_by_dots) if "end" in roles else start
    if end < start:
        raise BadFieldError(f"the bin ends at {end}, before its start at {start}. Mend its coordinates.")
    return Interval(chromosome(fields[roles["chr"]]), start, end)


def _read_matrix(layout: Layout, rows: _Axis, columns: _Axis) -> _Matrix:
    """Read the whole table. A row or a column that repeats exactly counts once."""
    table = layout.table
    source = table.source
    try:
        column_names = [columns.parse_name(heading) for heading in table.names_of(layout.value_columns)]
    except BadFieldError as error:
        raise source.error(str(error), table.header_line) from None
    all_rows = _read_rows(layout, rows)
    states = all_rows.states

    def conflict_of_rows(earlier: int, later: int) -> Exception:
        problem = _conflict(rows.kind, all_rows.names[earlier], f"line {all_rows.lines[earlier]}")
        return source.error(problem, all_rows.lines[later])

    def conflict_of_columns(earlier: int, later: int) -> Exception:
        problem = _conflict(columns.kind, column_names[earlier], f"column {layout.value_columns[earlier] + 1}")
        return source.error(problem, table.header_line)

    kept_rows = _first_of_each_name(all_rows.names, states, conflict_of_rows)
    kept_columns = _first_of_each_name(column_names, states.T, conflict_of_columns)

    annotation_names = table.names_of(layout.annotation_columns())
    if annotation_names:
        source.note(f"The columns {examples(annotation_names, 10)} describe the {rows.kind}s.")
    n_repeated_rows = len(states) - len(kept_rows)
    n_repeated_columns = len(column_names) - len(kept_columns)
    if n_repeated_rows or n_repeated_columns:
        source.note(f"{n_repeated_rows} rows and {n_repeated_columns} columns were repeats, and count once.")
        states = states[np.ix_(kept_rows, kept_columns)]

    annotations = [all_rows.annotations[row] for row in kept_rows]
    return _Matrix(
        row_names=[all_rows.names[row] for row in kept_rows],
        column_names=[column_names[column] for column in kept_columns],
        states=states,
        annotations=typed_columns(annotation_names, annotations, table.decimal_comma),
    )


def _read_rows(layout: Layout, axis: _Axis) -> _StateRows:
    """Parse every row. The states end in the smallest type that holds them all."""
    table = layout.table
    source = table.source
    n_columns = len(layout.value_columns)

    def check_size_of(n_rows: int, line: int | None) -> None:
        if axis.kind == "cell":
            check_size(source, n_cells=n_rows, n_bins=n_columns, line=line)
        else:
            check_size(source, n_cells=n_columns, n_bins=n_rows, line=line)

    check_size_of(1, table.header_line)
    names = []
    lines: list[int] = []
    annotations = []
    packed_blocks = []
    for block in _blocks(layout, axis):
        names += block.names
        lines += block.lines
        annotations += block.annotations
        check_size_of(len(lines), lines[-1])
        packed_blocks.append(block.states)
    if not lines:
        raise source.error(NO_ROWS, table.header_line)

    dtype = np.result_type(*packed_blocks)
    states = np.concatenate([as_type(packed, dtype) for packed in packed_blocks])
    return _StateRows(names, lines, states, annotations)


def _blocks(layout: Layout, axis: _Axis) -> Iterator[_StateRows]:
    """The rows a few at a time: from NumPy's parser for as long as they are plain, and from there on field by field."""
    table = layout.table
    n_rows = 1 + _ENTRIES_PER_BLOCK // len(layout.value_columns)
    last_line = 0
    for block in _quick_blocks(layout, axis, n_rows):
        yield block
        last_line = block.lines[-1]

    cache = FieldCache(partial(state, decimal_comma=table.decimal_comma, max_value=layout.max_value))
    rows = table.rows(after=last_line)
    while (block := _parse_by_field(layout, axis, islice(rows, n_rows), cache)).lines:
        yield block


def _quick_blocks(layout: Layout, axis: _Axis, n_rows: int) -> Iterator[_StateRows]:
    """The blocks up to the first that has anything but plain states, if those fill the last columns of the table."""
    first_column = layout.value_columns[0]
    if layout.value_columns != list(range(first_column, len(layout.table.header))):
        return
    annotation_columns = layout.annotation_columns()
    for lines, leading_fields, values in plain_blocks(layout.table, first_column, n_rows):
        is_missing = values == MISSING
        if values.max() > layout.max_value or (values < 0).sum() > is_missing.sum():
            return
        names = [_row_name(layout, axis, row) for row in zip(lines, leading_fields, strict=True)]
        annotations = [[fields[column] for column in annotation_columns] for fields in leading_fields]
        states = values.astype(np.float32)
        states[is_missing] = np.nan
        yield _StateRows(names, list(lines), compact(states), annotations)


def _parse_by_field(layout: Layout, axis: _Axis, rows: Iterable[Row], cache: FieldCache) -> _StateRows:
    """Some `rows`, whose states may be spelt in any way. `cache` parses those."""
    n_columns = len(layout.value_columns)
    annotation_columns = layout.annotation_columns()
    pick_states = _picker(layout.value_columns)
    names = []
    lines = []
    annotations = []
    states = []
    for line, fields in rows:
        names.append(_row_name(layout, axis, (line, fields)))
        try:
            # This runs for every entry, and calls no Python code for a field that it has seen.
            states.append(np.fromiter(map(cache.__getitem__, pick_states(fields)), np.float32, n_columns))
        except BadFieldError as error:
            raise layout.table.source.error(_naming_the_bad_column(layout, fields, cache) + str(error), line) from None
        lines.append(line)
        annotations.append([fields[column] for column in annotation_columns])
    return _StateRows(names, lines, compact(np.array(states, np.float32).reshape(-1, n_columns)), annotations)


def _row_name(layout: Layout, axis: _Axis, row: Row) -> str | Interval:
    """The cell or the bin that a row stands for."""
    line, fields = row
    try:
        return axis.parse_name(fields)
    except BadFieldError as error:
        raise layout.table.source.error(str(error), line) from None


def _picker(columns: list[int]) -> Callable[[list[str]], Any]:
    """A function that takes the fields of these columns from a row; by a slice, which is faster, if they adjoin."""
    stop = columns[-1] + 1
    if stop - columns[0] == len(columns):
        return itemgetter(slice(columns[0], stop))
    return itemgetter(*columns)


def _naming_the_bad_column(layout: Layout, fields: list[str], cache: FieldCache) -> str:
    """The start of a message, which names the first column of a row whose state cannot be read."""
    for column in layout.value_columns:
        try:
            cache[fields[column]]
        except BadFieldError:
            return f"in the column {layout.table.header[column]!r}, "
    return ""


def _conflict(kind: str, name: str | Interval, earlier_place: str) -> str:
    """The message for a cell or a bin that is given twice."""
    label = name if isinstance(name, str) else region_name(*name)
    return (
        f"the {kind} {label!r} is a duplicate of that in {earlier_place}, but with other states. "
        "Keep one, or rename it."
    )


def _first_of_each_name(names: list[Any], states: Array, conflict: Callable[[int, int], Exception]) -> list[int]:
    """The first row of `states` under each name. If a later one differs, `conflict(earlier, later)` is raised."""
    first_row: dict[Any, int] = {}
    for row, name in enumerate(names):
        earlier = first_row.setdefault(name, row)
        if earlier != row and not np.array_equal(states[earlier], states[row], equal_nan=True):
            raise conflict(earlier, row)
    return list(first_row.values())
