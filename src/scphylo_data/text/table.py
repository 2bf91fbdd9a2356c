"""A table in a text file or a workbook: finding its separator and header, and reading its rows."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import TypeVar

from scphylo_core.runtime.errors import InputError, check_choice, examples
from scphylo_data.text.source import Source
from scphylo_data.text.tokens import column_key, text

Row = tuple[int, list[str]]
Layout = TypeVar("Layout")

SEPARATORS = ("\t", ";", ",", "|", " ")
# The rows, and the characters, from which a table's layout is told.
_HEAD_ROWS = 200
_HEAD_CHARACTERS = 2**22


@dataclass(frozen=True)
class Table:
    """A header and the rows below it.

    Attributes
    ----------
    header_line
        The line, counted from 1, on which the header ends.
    margin
        The number of empty columns on the left, which are dropped.
    sample
        The first few rows, which may be ragged.
    """

    source: Source
    sep: str
    sheet: str | None
    decimal_comma: bool | None
    header: list[str]
    header_line: int
    margin: int
    sample: list[list[str]]

    @cached_property
    def groups_by_dots(self) -> bool:
        """Whether thousands are written as in 1.000.000."""
        is_grouped = re.compile(r"\s*\d{1,3}(\.\d{3}){2,}\s*").fullmatch
        return bool(self.decimal_comma) or any(is_grouped(field) for row in self.sample for field in row[:10])

    def find(self, spellings: Iterable[str]) -> int | None:
        """The column under the first of `spellings` that is present, whatever its case and punctuation."""
        keys = [column_key(name) for name in self.header]
        return next((keys.index(key) for key in map(column_key, spellings) if key and key in keys), None)

    def rows(self) -> Iterator[Row]:
        """Each row's line and fields. Blank rows, comments and repeats of the header are passed over."""
        width = len(self.header)
        for line, fields in raw_rows(self.source, self.sep, self.sheet, self.header_line):
            fields = fields[self.margin :] if self.margin else fields
            if len(fields) != width or not fields[-1] or fields[-1] == self.header[-1]:
                if self.is_filler(fields):
                    continue
                if self.source.kind == "workbook":
                    fields += [""] * (width - len(fields))
                if len(fields) < width or any(map(str.strip, fields[width:])):
                    raise self.source.error(
                        f"the row has {len(fields)} fields, but the header on line {self.header_line} calls for "
                        f"{width}. The file is ragged or truncated; mend the row, or copy the file again.",
                        line,
                    )
                del fields[width:]
            yield line, fields

    def is_filler(self, fields: list[str]) -> bool:
        """Whether a row holds no data."""
        filled = [text(field) for field in fields if field.strip()]
        is_comment = len(filled) < len(self.header) / 2 + 1 and "".join(filled[:1]).startswith(("#", "```"))
        return not filled or is_comment or filled == [name for name in self.header if name]

    def line_of(self, index: int) -> int:
        """The line of the row at `index` among :meth:`rows`."""
        return next(islice(self.rows(), index, None))[0]


def raw_rows(source: Source, sep: str, sheet: str | None, after: int = 0) -> Iterator[Row]:
    """The line and the fields of every row past the line `after`."""
    if source.kind == "workbook":
        with source.workbook() as book:
            # Some programs store wrong dimensions, which would cut the sheet short.
            book[sheet].reset_dimensions()
            for line, cells in islice(enumerate(book[sheet].iter_rows(values_only=True), 1), after, None):
                yield line, [_cell_text(cell) for cell in cells]
        return
    lines = islice(source.lines(), after, None)
    reader = csv.reader(map(str.strip, lines) if sep == " " else lines, delimiter=sep, skipinitialspace=True)
    last = after
    try:
        for fields in reader:
            last = after + reader.line_num
            yield last, fields
    except csv.Error as error:
        raise source.error(f"the row cannot be split ({error}). Look for an unclosed quote.", last + 1) from error


def _cell_text(cell: object) -> str:
    return "" if cell is None else str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def find_table(
    source: Source,
    recognise: Callable[[Table], Layout | None],
    expected: str,
    *,
    sep: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Layout:
    """What `recognise` makes of the first row that it takes for a header, under any separator.

    Rows above that one are titles. If there is none, the error says that `expected` was expected.
    """
    check_choice("decimal", decimal, (None, ".", ","))
    source.refuse("a workbook", sep=sep) if source.kind == "workbook" else source.refuse("a text file", sheet=sheet)
    sep = " " if sep == r"\s+" else sep
    if sep is not None and len(sep) != 1:
        raise InputError(f"`sep` must be one character, or ' ' for any run of spaces, not {sep!r}.")
    found: dict[str | None, Layout] = {}
    first: list[str] = []
    for name, separator in _readings(source, sep, sheet):
        head = [] if name in found else _head(source, separator, name)
        first = first or [" ".join(fields).strip() for _, fields in head[:1]]
        comma = {",": True, ".": False, None: True if separator == ";" else None}[decimal]
        blank = Table(source, separator, name, comma, [], 0, 0, [])
        for table in _candidates(blank, head):
            if (layout := recognise(table)) is not None:
                found[name] = layout
                break
    if len(found) > 1:
        raise source.error(f"several sheets hold such a table: {examples(found, 10)}. Choose with `sheet=`.")
    if not found:
        start = f"It begins with {examples(first)}." if first else "It holds no rows."
        raise source.error(f"the layout is not recognised. {start} Expected {expected}")
    return next(iter(found.values()))


def _readings(source: Source, sep: str | None, sheet: str | None) -> list[tuple[str | None, str]]:
    if source.kind != "workbook":
        lines: list[str] = []
        with suppress(InputError):
            # A fault further down is reported when the rows are read.
            lines.extend(islice(source.lines(), 20))
        declared = re.fullmatch(r'"?sep=(.)"?[\r\n]*', "".join(lines[:1]))
        # A separator stands in every row, whereas one inside a name stands in a few.
        likely = sorted(SEPARATORS, key=lambda option: -sum(option in line for line in lines) * (option != " "))
        return [(None, option) for option in ([sep] if sep else [declared[1]] if declared else likely)]
    with source.workbook() as book:
        sheets = {each.title: each.sheet_state for each in book.worksheets}
    check_choice("sheet", sheet, [None, *sheets])
    return [(name, "") for name, state in sheets.items() if name == sheet or (not sheet and state == "visible")]


def _head(source: Source, sep: str, sheet: str | None) -> list[Row]:
    """The first rows that are not blank."""
    rows: list[Row] = []
    size = 0
    try:
        for line, fields in raw_rows(source, sep, sheet):
            if any(map(str.strip, fields)):
                rows.append((line, fields))
                size += sum(map(len, fields)) + len(fields)
            if len(rows) >= _HEAD_ROWS or (size > _HEAD_CHARACTERS and len(rows) > 10):
                break
    except InputError as error:
        # Under the wrong separator a wide row is one overlong field. Other faults are the file's.
        if not isinstance(error.__cause__, csv.Error):
            raise
    return rows


def _candidates(blank: Table, head: Sequence[Row]) -> Iterator[Table]:
    for index, (line, fields) in enumerate(head[:100]):
        if not text("".join(fields)) or len(fields) < 2 - (index + 1 < len(head) and len(head[index + 1][1]) == 2):
            continue
        header = [text(field) for field in fields]
        below = [row for _, row in head[index + 1 : index + 21] if len(row) > 1 or not row[0].startswith("#")]
        while not header[-1] and not any("".join(row[len(header) - 1 : len(header)]).strip() for row in below):
            header.pop()
        margin = min(next(i for i, field in enumerate(row) if field.strip()) for row in [fields, *below])
        header = header[margin:]
        below = [row[margin:] for row in below]
        longer = [row for row in below if len(row) > len(header) and row[len(header)].strip()]
        if longer and len(longer) > len(below) / 2 and header[:1] != [""]:
            # R leaves the column of row names out of the header.
            header.insert(0, "")
        yield replace(blank, header=header, header_line=line, margin=margin, sample=below)
