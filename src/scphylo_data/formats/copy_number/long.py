"""Tables with one row per cell and bin, or per cell and segment."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Array, Ints
from scphylo_data.formats.annotations import typed_columns
from scphylo_data.formats.copy_number.layout import Layout
from scphylo_data.formats.copy_number.matrix import cell_name
from scphylo_data.formats.grid import as_type, check_size, chromosome, compact, named_bin, state
from scphylo_data.text.columns import Batch, batches
from scphylo_data.text.tokens import BadFieldError, column_key, position, text

# Measurements that become layers, by the names that scgenome gives them.
_LAYERS = {
    "copy": "copy",
    "reads": "reads",
    "baf": "BAF",
    "rdr": "rdr",
    "allelea": "alleleA",
    "alleleb": "alleleB",
    "totalcounts": "totalcounts",
}
_OF_BINS = ("gc", "map")


@dataclass
class Part:
    """A batch of rows as numbers: each row's place in the table, cell and interval, and its values by layer."""

    rows: range | Ints
    cell: Ints
    interval: Ints
    values: dict[str, Array]


@dataclass
class Records:
    """A long table, with its cells and intervals numbered in the order of their first rows."""

    layout: Layout
    parts: list[Part] = field(default_factory=list)
    cells: pd.DataFrame = field(default_factory=pd.DataFrame)
    intervals: pd.DataFrame = field(default_factory=pd.DataFrame)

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
        return ((part, as_type(part.values[layer], dtype)) for part in self.parts)


def read_records(layout: Layout) -> Records:
    """Read and check every row."""
    table = layout.table
    roles = layout.roles
    spare = {column: column_key(name) for column, name in enumerate(table.header) if column not in roles.values()}
    measured = {_LAYERS[key]: column for column, key in spare.items() if key in _LAYERS}
    of_bins = {key: column for column, key in spare.items() if key in _OF_BINS}
    # Text such as a sample's name goes to `obs` if it turns out to be constant within each cell.
    of_cells: dict[int, list[str]] = {c: [] for c, key in spare.items() if _may_describe_cells(layout, c, key)}
    wanted = sorted({*roles.values(), *measured.values(), *of_bins.values(), *of_cells})

    cells: dict[str, int] = {}
    intervals = _Intervals(layout, of_bins)
    records = Records(layout)
    for batch in batches(table, wanted):
        n_known = len(cells)
        cell = batch.parse(roles["cell"], lambda field: cells.setdefault(cell_name(field), len(cells)), np.int32)
        for column in list(of_cells):
            if not _note_per_cell(batch, column, cell, n_known, of_cells[column]):
                del of_cells[column]
        values = _states(batch, layout) | {name: batch.measurements(column) for name, column in measured.items()}
        records.parts.append(
            Part(range(batch.offset, batch.offset + len(batch)), cell, intervals.number(batch), values)
        )
        check_size(table.source, len(cells), 1)
    if not cells:
        raise table.source.error("no rows follow the header. The file may be truncated.", table.header_line)
    notes = [[labels[cell] for labels in of_cells.values()] for cell in range(len(cells))]
    records.cells = typed_columns([table.header[column] for column in of_cells], notes).set_axis(pd.Index(list(cells)))
    records.intervals = intervals.frame()
    return records


def _may_describe_cells(layout: Layout, column: int, key: str) -> bool:
    fields = [row[column] for row in layout.table.sample if column < len(row)]
    is_text = any(re.search(r"[a-df-z]", field, re.IGNORECASE) and field.strip() != "NA" for field in fields)
    return bool(key) and key not in (*_LAYERS, *_OF_BINS) and (is_text or key in ("sampleid", "libraryid"))


def _note_per_cell(batch: Batch, column: int, cell: Ints, n_known: int, labels: list[str]) -> bool:
    """Extend `labels` to the new cells; False if a cell has two."""
    codes, fields = batch.columns[column]
    distinct = [text(field) for field in fields.tolist()]
    labels.extend([""] * (int(cell.max()) + 1 - len(labels)))
    pairs = pd.unique(cell.astype(np.int64) * len(distinct) + codes)
    if len(pairs) > len(pd.unique(cell)):
        return False
    for owner, code in zip(*np.divmod(pairs, len(distinct)), strict=True):
        if owner < n_known and labels[owner] != distinct[code]:
            return False
        labels[owner] = distinct[code]
    return True


class _Intervals:
    """Numbers the distinct intervals of a file as they come."""

    def __init__(self, layout: Layout, of_bins: dict[str, int]) -> None:
        self._layout = layout
        self._of_bins = of_bins
        self._ids: dict[tuple[str, int, int], int] = {}
        self._notes: list[Array] = []

    def number(self, batch: Batch) -> Ints:
        """The interval of each row."""
        roles = self._layout.roles
        local, first = batch.distinct([roles[role] for role in ("bin", "chr", "start", "end") if role in roles])
        if "bin" in roles:
            places = batch.parse(roles["bin"], named_bin, object, first).tolist()
        else:
            parse = partial(position, groups_by_dots=self._layout.table.groups_by_dots)
            start, end = (batch.parse(roles.get(r, roles["start"]), parse, np.int64, first) for r in ("start", "end"))
            if (end < start).any():
                raise batch.error("the bin ends before its start. Mend its coordinates.", first[(end < start).argmax()])
            places = list(
                zip(
                    batch.parse(roles["chr"], chromosome, object, first),
                    start.tolist(),
                    end.tolist(),
                    strict=True,
                )
            )
        n_known = len(self._ids)
        ids = np.array([self._ids.setdefault(tuple(place), len(self._ids)) for place in places], np.int32)
        new, where = np.unique(ids, return_index=True)
        rows = first[where[new >= n_known]]
        if self._of_bins and len(rows):
            self._notes.append(np.column_stack([batch.measurements(c)[rows] for c in self._of_bins.values()]))
        return ids[local]

    def frame(self) -> pd.DataFrame:
        """The coordinates of the intervals, and what the file says of them."""
        table = pd.DataFrame(list(self._ids), columns=["chr", "start", "end"])
        return (
            table.join(pd.DataFrame(np.concatenate(self._notes), columns=list(self._of_bins))) if self._notes else table
        )


def _states(batch: Batch, layout: Layout) -> dict[str, Array]:
    """The total states as X and, if the table has them, the haplotypes."""
    roles = layout.roles
    comma = layout.table.decimal_comma
    parse = _marker if layout.format == "markers" else partial(state, decimal_comma=comma, highest=layout.highest)
    found: dict[str, Array] = {
        role: batch.parse(roles[role], parse, np.float32) for role in ("state", "A", "B") if role in roles
    }
    if "pair" in roles:
        first, second, total = batch.parse(roles["pair"], _pair, np.float32).T
        if "phase" in roles and column_key(layout.table.header[roles["pair"]]) == "stateas":
            # signals lists the major allele first here, and says in another column whether that is B.
            is_b = batch.parse(roles["phase"], lambda field: text(field).upper().startswith("B-"), bool)
            first, second = np.where(is_b, [np.minimum(first, second), np.maximum(first, second)], [first, second])
        found = {"state": total, "A": first, "B": second} | found
    total = found.pop("state") if "state" in found else found["A"] + found["B"]
    return {name: compact(values) for name, values in {"X": total, **found}.items()}


def _pair(field: str) -> tuple[float, float, float]:
    """Both haplotypes and the total, from `2,1` or `2|1`. A lone number is a total of unknown make-up."""
    states = [state(part, False) for part in re.split(r"[,|]", text(field))]
    if len(states) > 2:
        raise BadFieldError(f"{field!r} is not a pair of states such as 2,1 or 2|1.")
    return (np.nan, np.nan, states[0]) if len(states) == 1 else (states[0], states[1], sum(states))


def _marker(field: str) -> float:
    value = state(field, True)
    if value not in (0, 1, 0.5) and not np.isnan(value):
        raise BadFieldError(
            f"{field!r} is not a marker: use 1, 0, and NA or 0.5 for missing. Threshold probabilities first."
        )
    return np.nan if value == 0.5 else value
