"""Tables with a row per bin and a column per cell, or the other way round."""

from collections.abc import Callable, Hashable
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Array
from scphylo_core.runtime.errors import examples
from scphylo_data.formats.annotations import typed_columns
from scphylo_data.formats.copy_number.layout import Layout
from scphylo_data.formats.grid import Grid, as_type, check_size, chromosome, compact, named_bin, state
from scphylo_data.text.tokens import BadFieldError, Remembered, position, text

# Fields that are held as Python objects at a time.
_ENTRIES_PER_BLOCK = 2**20


def read_wide(layout: Layout) -> Grid:
    """Read rows of bins."""
    table = layout.table
    roles = layout.roles

    def place(fields: list[str]) -> tuple[str, int, int]:
        _refuse_totals(fields[roles.get("chr", roles.get("bin", 0))])
        if "chr" not in roles:
            return named_bin(fields[roles["bin"]])
        start, end = (
            position(fields[roles.get(role, roles["start"])], table.groups_by_dots) for role in ("start", "end")
        )
        if end < start:
            raise BadFieldError(f"the bin ends at {end}, before its start at {start}. Mend its coordinates.")
        return chromosome(fields[roles["chr"]]), start, end

    cells, places, values, notes = _read_rows(layout, cell_name, place, "cell", "bin")
    bins = pd.DataFrame(places, columns=["chr", "start", "end"]).join(notes)
    return Grid(pd.DataFrame(index=pd.Index(cells)), bins, {"X": np.ascontiguousarray(values.T)})


def read_cells(layout: Layout) -> Grid:
    """Read rows of cells."""
    column = layout.roles["cell"]
    places, cells, values, notes = _read_rows(layout, named_bin, lambda row: cell_name(row[column]), "bin", "cell")
    bins = pd.DataFrame(places, columns=["chr", "start", "end"])
    return Grid(notes.set_axis(pd.Index(cells)), bins, {"X": values})


def cell_name(field: str) -> str:
    """The name of a cell, which stays text whatever it looks like."""
    if not text(field):
        raise BadFieldError("a cell has no name. Name it, or remove it.")
    _refuse_totals(field)
    return text(field)


def _refuse_totals(field: str) -> None:
    if text(field).lower() in ("total", "totals", "grand total", "sum"):
        raise BadFieldError(f"{field!r} looks like a spreadsheet's totals rather than data. Remove them.")


def _read_rows(
    layout: Layout,
    name_column: Callable[[str], Hashable],
    name_row: Callable[[list[str]], Hashable],
    across: str,
    down: str,
) -> tuple[list[Any], list[Any], Array, pd.DataFrame]:
    """The names of the columns and rows, the states, and the other columns. Exact repeats count once."""
    table = layout.table
    source = layout.table.source
    try:
        names = [name_column(table.header[column]) for column in layout.values]
    except BadFieldError as error:
        raise source.error(str(error), table.header_line) from None

    def shape(n_rows: int) -> tuple[int, int]:
        return (len(names), n_rows) if across == "cell" else (n_rows, len(names))

    check_size(source, *shape(1), table.header_line)
    first = layout.values[0]
    last = layout.values[-1]
    pick = itemgetter(slice(first, last + 1)) if last - first + 1 == len(names) else itemgetter(*layout.values)
    used = {*layout.values, *layout.roles.values()}
    others = [column for column, name in enumerate(table.header) if name and column not in used]
    parse = Remembered(partial(state, decimal_comma=table.decimal_comma, highest=layout.highest))

    lines: list[int] = []
    labels = []
    notes = []
    done = []
    block = []
    for line, fields in table.rows():
        try:
            labels.append(name_row(fields))
            block.append(np.fromiter(map(parse.__getitem__, pick(fields)), np.float32, len(names)))
        except BadFieldError as error:
            raise source.error(_blame(layout, fields, parse, len(labels) > len(lines)) + str(error), line) from None
        lines.append(line)
        notes.append([fields[column] for column in others])
        if len(block) * len(names) > _ENTRIES_PER_BLOCK:
            check_size(source, *shape(len(lines)), line)
            done.append(compact(np.array(block)))
            block.clear()
    if not lines:
        raise source.error("no rows follow the header. The file may be truncated.", table.header_line)
    check_size(source, *shape(len(lines)))
    done.append(compact(np.array(block).reshape(-1, len(names))))
    dtype = np.result_type(*done)
    values = np.concatenate([as_type(part, dtype) for part in done])

    rows = _distinct(
        labels, values, lambda a, b: source.error(_conflict(down, labels[a], f"line {lines[a]}"), lines[b])
    )
    columns = _distinct(
        names,
        values.T,
        lambda a, _: source.error(_conflict(across, names[a], f"column {layout.values[a] + 1}"), table.header_line),
    )
    if others:
        source.note(f"The columns {examples([table.header[column] for column in others], 10)} describe the {down}s.")
    if (len(rows), len(columns)) != values.shape:
        source.note(
            f"{len(values) - len(rows)} rows and {len(names) - len(columns)} columns were repeats, and count once."
        )
        values = values[np.ix_(rows, columns)]
    described = typed_columns(
        [table.header[column] for column in others], [notes[row] for row in rows], table.decimal_comma
    )
    return [names[column] for column in columns], [labels[row] for row in rows], values, described


def _blame(layout: Layout, fields: list[str], parse: Remembered, is_in_values: bool) -> str:
    for column in layout.values if is_in_values else ():
        try:
            parse[fields[column]]
        except BadFieldError:
            return f"in the column {layout.table.header[column]!r}, "
    return ""


def _conflict(kind: str, name: Any, first: str) -> str:
    shown = name if isinstance(name, str) else "{}:{}-{}".format(*name)
    return f"the {kind} {shown!r} is a duplicate of that in {first}, but with other states. Keep one, or rename it."


def _distinct(names: list[Any], values: Array, conflict: Callable[[int, int], Exception]) -> list[int]:
    first: dict[Any, int] = {}
    for index, name in enumerate(names):
        earlier = first.setdefault(name, index)
        if earlier != index and not np.array_equal(values[earlier], values[index], equal_nan=True):
            raise conflict(earlier, index)
    return list(first.values())
