"""Tables with one row per cell and bin, or per cell and segment.

Beside the state, a row may hold the haplotypes, measurements such as `copy`, and facts about its bin or its cell::

    cell_id  chr  start  end     state  A  B  copy  gc    library_id
    c1       1    1      500000  3      2  1  2.93  0.41  A96213A

Such a file can have a hundred million rows. It is read in batches, of which only compact arrays of numbers are kept.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Array, Ints
from scphylo_data.formats.annotations import typed_columns
from scphylo_data.formats.coordinates import COORDINATES
from scphylo_data.formats.fields import cell_name, chromosome, named_bin, state
from scphylo_data.formats.grid import as_type, check_size, compact
from scphylo_data.formats.layout import Layout
from scphylo_data.genome import column_key
from scphylo_data.text.columns import Batch, EncodedColumn, batches
from scphylo_data.text.table import NO_ROWS, Table
from scphylo_data.text.tokens import BadFieldError, position, text

# By the key of their column, the measurements that become layers, under the names that scgenome gives them.
_MEASURED_LAYERS = {
    "copy": "copy",
    "reads": "reads",
    "baf": "BAF",
    "rdr": "rdr",
    "allelea": "alleleA",
    "alleleb": "alleleB",
    "totalcounts": "totalcounts",
}
# The keys of the columns that describe bins, and of those that may describe cells even if they hold numbers.
_BIN_ANNOTATIONS = ("gc", "map")
_CELL_ANNOTATIONS = ("sampleid", "libraryid")
# Any letter but the e of an exponent.
_LETTER = re.compile(r"[a-df-z]", re.IGNORECASE)
# sitka's table gives the probability that a cell has a marker, which is one half if nothing is known.
_UNKNOWN_MARKER = 0.5


@dataclass
class Part:
    """A batch of rows as numbers.

    Attributes
    ----------
    rows
        Which rows of the table these are.
    cell, interval
        For each row, the number of its cell and of its interval.
    values
        By layer, the value in each row.
    """

    rows: range
    cell: Ints
    interval: Ints
    values: dict[str, Array]


@dataclass
class Records:
    """A long table in `parts`. Its `cells` and `intervals` are numbered in the order of their first rows."""

    layout: Layout
    parts: list[Part]
    cells: pd.DataFrame
    intervals: pd.DataFrame

    @property
    def layers(self) -> list[str]:
        """The names of the layers, with X for the states."""
        return list(self.parts[0].values)

    def dtype(self, layer: str) -> np.dtype:
        """The type that holds all of a layer."""
        return np.result_type(*(part.values[layer].dtype for part in self.parts))

    def values(self, layer: str) -> Iterator[tuple[Part, Array]]:
        """Each part with its values of `layer`, all of one type."""
        dtype = self.dtype(layer)
        for part in self.parts:
            yield part, as_type(part.values[layer], dtype)


class _OtherColumns(NamedTuple):
    """The useful columns without a role: `measured` by layer, `of_bins` by name, and those perhaps `of_cells`."""

    measured: dict[str, int]
    of_bins: dict[str, int]
    of_cells: list[int]


def read_records(layout: Layout) -> Records:
    """Read and check every row."""
    table = layout.table
    other = _other_columns(layout)
    needed = {*layout.roles.values(), *other.measured.values(), *other.of_bins.values(), *other.of_cells}
    cells = _CellNumbering(layout, other.of_cells)
    intervals = _IntervalNumbering(layout, other.of_bins)

    parts = []
    for batch in batches(table, sorted(needed)):
        cell = cells.number(batch)
        values = _states(batch, layout)
        for layer, column in other.measured.items():
            values[layer] = batch.measurements(column)
        interval = intervals.number(batch)

        rows = range(batch.offset, batch.offset + len(batch))
        parts.append(Part(rows, cell, interval, values))
        check_size(table.source, len(cells), 1)
    if not parts:
        raise table.source.error(NO_ROWS, table.header_line)
    return Records(layout, parts, cells.frame(), intervals.frame())


def _other_columns(layout: Layout) -> _OtherColumns:
    other = _OtherColumns(measured={}, of_bins={}, of_cells=[])
    for column, name in enumerate(layout.table.header):
        key = column_key(name)
        if not key or column in layout.roles.values():
            continue
        if key in _MEASURED_LAYERS:
            other.measured[_MEASURED_LAYERS[key]] = column
        elif key in _BIN_ANNOTATIONS:
            other.of_bins[key] = column
        elif key in _CELL_ANNOTATIONS or _holds_text(layout.table, column):
            other.of_cells.append(column)
    return other


def _holds_text(table: Table, column: int) -> bool:
    fields = [row[column] for row in table.sample if column < len(row)]
    return any(_LETTER.search(field) and field.strip() != "NA" for field in fields)


class _CellNumbering:
    """Numbers the cells of a file as they come, and keeps the text that is constant within each, such as its sample."""

    def __init__(self, layout: Layout, annotation_columns: list[int]) -> None:
        self._layout = layout
        self._numbers: dict[str, int] = {}
        # By column, the label of each cell so far. A column is dropped once a cell has two.
        self._labels: dict[int, list[str]] = {column: [] for column in annotation_columns}

    def __len__(self) -> int:
        return len(self._numbers)

    def number(self, batch: Batch) -> Ints:
        """The cell of each row."""
        cell = batch.parse(self._layout.roles["cell"], self._number_of, np.int32)
        for column in list(self._labels):
            if not _extend_labels(self._labels[column], batch.columns[column], cell):
                del self._labels[column]
        return cell

    def frame(self) -> pd.DataFrame:
        """The `obs` of the cells."""
        names = self._layout.table.names_of(self._labels)
        rows = [[labels[cell] for labels in self._labels.values()] for cell in range(len(self))]
        return typed_columns(names, rows).set_axis(pd.Index(list(self._numbers)))

    def _number_of(self, field: str) -> int:
        return self._numbers.setdefault(cell_name(field), len(self._numbers))


def _extend_labels(labels: list[str], column: EncodedColumn, cell_of_row: Ints) -> bool:
    """Add the labels of a batch's new cells to those of the earlier ones. Returns False if a cell has two labels."""
    n_earlier_cells = len(labels)
    n_new_cells = int(cell_of_row.max()) + 1 - n_earlier_cells
    labels.extend([""] * n_new_cells)

    # Each pair of a cell and a label is packed into one number.
    distinct_labels = [text(field) for field in column.fields.tolist()]
    pairs = pd.unique(cell_of_row.astype(np.int64) * len(distinct_labels) + column.codes)
    if len(pairs) > len(pd.unique(cell_of_row)):
        return False

    cells, codes = np.divmod(pairs, len(distinct_labels))
    for cell, code in zip(cells, codes, strict=True):
        if cell < n_earlier_cells and labels[cell] != distinct_labels[code]:
            return False
        labels[cell] = distinct_labels[code]
    return True


class _IntervalNumbering:
    """Numbers the distinct intervals of a file as they come, and keeps what the first row of each says of it."""

    def __init__(self, layout: Layout, annotation_columns: dict[str, int]) -> None:
        self._layout = layout
        self._annotation_columns = annotation_columns
        self._numbers: dict[tuple[Any, ...], int] = {}
        # For each batch, its new intervals by annotations.
        self._annotations: list[Array] = []

    def number(self, batch: Batch) -> Ints:
        """The interval of each row."""
        roles = self._layout.roles
        combinations = batch.combinations([roles[role] for role in ("bin", *COORDINATES) if role in roles])
        intervals = self._coordinates(batch, combinations.first_row)

        n_earlier = len(self._numbers)
        numbers = np.array([self._numbers.setdefault(interval, len(self._numbers)) for interval in intervals], np.int32)
        if self._annotation_columns and len(self._numbers) > n_earlier:
            # Several spellings, such as chr1 and 1, may stand for one interval.
            distinct, first_spelling = np.unique(numbers, return_index=True)
            new_rows = combinations.first_row[first_spelling[distinct >= n_earlier]]
            annotations = [batch.measurements(column)[new_rows] for column in self._annotation_columns.values()]
            self._annotations.append(np.column_stack(annotations))
        return numbers[combinations.of_row]

    def frame(self) -> pd.DataFrame:
        """The `chr`, `start` and `end` of the intervals, with their annotations."""
        intervals = pd.DataFrame(list(self._numbers), columns=COORDINATES)
        if not self._annotations:
            return intervals
        annotations = pd.DataFrame(np.concatenate(self._annotations), columns=list(self._annotation_columns))
        return intervals.join(annotations)

    def _coordinates(self, batch: Batch, rows: Ints) -> Iterable[tuple[Any, ...]]:
        """The chromosome, start and end in each of `rows`, as plain tuples, since segments may be millions."""
        roles = self._layout.roles
        if "bin" in roles:
            return map(tuple, batch.parse(roles["bin"], named_bin, object, rows).tolist())

        parse_position = partial(position, groups_by_dots=self._layout.table.groups_by_dots)
        start = batch.parse(roles["start"], parse_position, np.int64, rows)
        end = batch.parse(roles["end"], parse_position, np.int64, rows) if "end" in roles else start
        is_reversed = end < start
        if is_reversed.any():
            raise batch.error("the bin ends before its start. Mend its coordinates.", rows[is_reversed.argmax()])
        chromosomes = batch.parse(roles["chr"], chromosome, object, rows)
        return zip(chromosomes, start.tolist(), end.tolist(), strict=True)


class _Copies(NamedTuple):
    """The copies of the haplotypes A and B, and their total: in one field, or as arrays for the rows of a batch."""

    a: Any
    b: Any
    total: Any


def _states(batch: Batch, layout: Layout) -> dict[str, Array]:
    """Each row's total state as the layer `X` and, if the table has them, its haplotypes as `A` and `B`."""
    roles = layout.roles
    parse_state: Callable[[str], float] = _marker
    if layout.format != "markers":
        parse_state = partial(state, decimal_comma=layout.table.decimal_comma, max_value=layout.max_value)

    layers = {}
    for role, layer in {"state": "X", "A": "A", "B": "B"}.items():
        if role in roles:
            layers[layer] = batch.parse(roles[role], parse_state, np.float32)
    if "pair" in roles:
        copies = _paired_states(batch, layout)
        layers.setdefault("X", copies.total)
        layers["A"] = copies.a
        layers["B"] = copies.b
    elif "X" not in layers:
        layers["X"] = layers["A"] + layers["B"]
    return {layer: compact(layers[layer]) for layer in ("X", "A", "B") if layer in layers}


def _paired_states(batch: Batch, layout: Layout) -> _Copies:
    """The copies in each row, from a column with both haplotypes."""
    roles = layout.roles
    copies = _Copies(*batch.parse(roles["pair"], _pair, np.float32).T)
    # In `state_AS`, signals lists the major allele first, and says in another column whether that is B.
    is_major_first = column_key(layout.table.header[roles["pair"]]) == "stateas"
    if not (is_major_first and "phase" in roles):
        return copies
    is_b_major = batch.parse(roles["phase"], _says_b_is_major, bool)
    return _Copies(
        a=np.where(is_b_major, np.minimum(copies.a, copies.b), copies.a),
        b=np.where(is_b_major, np.maximum(copies.a, copies.b), copies.b),
        total=copies.total,
    )


def _says_b_is_major(phase: str) -> bool:
    return text(phase).upper().startswith("B-")


def _pair(field: str) -> _Copies:
    """The copies in `2,1` or `2|1`. A lone number is a total whose haplotypes are unknown."""
    states = [state(part, decimal_comma=False) for part in re.split(r"[,|]", text(field))]
    if len(states) > 2:
        raise BadFieldError(f"{field!r} is not a pair of states such as 2,1 or 2|1.")
    if len(states) == 1:
        return _Copies(a=np.nan, b=np.nan, total=states[0])
    return _Copies(a=states[0], b=states[1], total=sum(states))


def _marker(field: str) -> float:
    """1 if a cell has a marker, 0 if it lacks it, and NaN if that is unknown."""
    value = state(field, decimal_comma=True)
    if np.isnan(value) or value == _UNKNOWN_MARKER:
        return np.nan
    if value not in (0, 1):
        raise BadFieldError(
            f"{field!r} is not a marker: use 1, 0, and NA or 0.5 for missing. Threshold probabilities first."
        )
    return value
