"""Finding a table in a file: its sheet, its separator and its header.

People save tables under titles and comments, beside empty columns, and with any separator. So each of the first rows
is offered as a header, under each separator, to a function that knows the format, until that accepts one.
"""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import NamedTuple, TypeVar

from scphylo_core.runtime.errors import InputError, check_choice, examples
from scphylo_data.text.source import Source
from scphylo_data.text.table import SEPARATORS, Row, Table, is_blank, raw_rows
from scphylo_data.text.tokens import text

Layout = TypeVar("Layout")

# The rows from which a table's layout is told. If they are very wide, a few are enough.
HEAD_ROWS = 200
_HEAD_CHARACTERS = 2**22
_FEW_HEAD_ROWS = 10
# The rows that are tried as the header, and the rows below each that are kept as its sample.
_HEADERS_TRIED = 100
_SAMPLE_ROWS = 20
# Excel's way to declare a separator, on the first line.
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?[\r\n]*')


class _Dialect(NamedTuple):
    """One way to cut a file into fields: by a `sheet` of a workbook, or by a separator of text."""

    sheet: str | None
    sep: str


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
    if source.kind == "workbook":
        source.refuse("a workbook", sep=sep)
    else:
        source.refuse("a text file", sheet=sheet)
    if sep == r"\s+":
        sep = " "
    if sep is not None and len(sep) != 1:
        raise InputError(f"`sep` must be one character, or ' ' for any run of spaces, not {sep!r}.")

    # Text counts as one sheet, called None.
    layout_by_sheet: dict[str | None, Layout] = {}
    first_row = None
    for dialect in _dialects(source, sep, sheet):
        if dialect.sheet in layout_by_sheet:
            continue
        head = _head(source, dialect)
        if head and first_row is None:
            _, first_row = head[0]
        for table in _candidates(source, dialect, _has_decimal_comma(decimal, dialect.sep), head):
            layout = recognise(table)
            if layout is not None:
                layout_by_sheet[dialect.sheet] = layout
                break

    if len(layout_by_sheet) > 1:
        raise source.error(f"several sheets hold such a table: {examples(layout_by_sheet, 10)}. Choose with `sheet=`.")
    if not layout_by_sheet:
        raise source.error(f"the layout is not recognised. {_describe_start(first_row)} Expected {expected}")
    return next(iter(layout_by_sheet.values()))


def _describe_start(first_row: list[str] | None) -> str:
    if first_row is None:
        return "It holds no rows."
    content = " ".join(first_row).strip()
    return f"It begins with {examples([content])}."


def _has_decimal_comma(decimal: str | None, sep: str) -> bool | None:
    """Whether a comma is a decimal point; None if unknown. Spreadsheets separate by semicolons where it is."""
    if decimal is not None:
        return decimal == ","
    return True if sep == ";" else None


def _dialects(source: Source, sep: str | None, sheet: str | None) -> list[_Dialect]:
    """The ways to read the file, in the order in which to try them."""
    if source.kind == "workbook":
        return [_Dialect(name, sep="") for name in _sheets(source, sheet)]
    separators = [sep] if sep else _likely_separators(source)
    return [_Dialect(sheet=None, sep=separator) for separator in separators]


def _sheets(source: Source, chosen: str | None) -> list[str]:
    """The `chosen` sheet, or else all that are not hidden."""
    with source.workbook() as book:
        visibility = {sheet.title: sheet.sheet_state for sheet in book.worksheets}
    check_choice("sheet", chosen, [None, *visibility])
    if chosen:
        return [chosen]
    return [name for name, state in visibility.items() if state == "visible"]


def _likely_separators(source: Source) -> list[str]:
    """The separator that the file declares, or else all of them, the likeliest first."""
    lines: list[str] = []
    with suppress(InputError):
        # A fault further down is reported when the rows are read.
        lines.extend(islice(source.lines(), _SAMPLE_ROWS))
    if lines and (declared := _DECLARED_SEPARATOR.fullmatch(lines[0])):
        return [declared[1]]

    # A separator stands in every row, whereas one inside a name stands in a few. Spaces may be mere padding.
    n_lines_with = {sep: sum(sep in line for line in lines) for sep in SEPARATORS}
    n_lines_with[" "] = 0
    return sorted(SEPARATORS, key=lambda sep: -n_lines_with[sep])


def _head(source: Source, dialect: _Dialect) -> list[Row]:
    """The first rows that are not blank."""
    rows: list[Row] = []
    n_characters = 0
    try:
        for line, fields in raw_rows(source, dialect.sep, dialect.sheet):
            if not is_blank(fields) and (rows or not _is_preamble(fields, dialect.sep)):
                rows.append((line, fields))
                n_characters += sum(map(len, fields)) + len(fields)
            if len(rows) >= HEAD_ROWS or (n_characters > _HEAD_CHARACTERS and len(rows) > _FEW_HEAD_ROWS):
                break
    except InputError as error:
        # Under the wrong separator a wide row is one overlong field. Other faults are the file's.
        if not isinstance(error.__cause__, csv.Error):
            raise
    return rows


def _is_preamble(fields: list[str], sep: str) -> bool:
    """Whether a row at the top of a file cannot be its header: it declares the separator, or is a comment in one piece.

    A header may start with # too, as in `#chrom start end`, but it has several fields.
    """
    is_lone_comment = fields[0].startswith("#") and is_blank(fields[1:])
    return is_lone_comment or _DECLARED_SEPARATOR.fullmatch(sep.join(fields)) is not None


def _candidates(source: Source, dialect: _Dialect, decimal_comma: bool | None, head: Sequence[Row]) -> Iterator[Table]:
    """A table for each row of `head` that could be a header."""
    for index, (line, fields) in enumerate(head[:_HEADERS_TRIED]):
        below = [row for _, row in head[index + 1 : index + 1 + _SAMPLE_ROWS]]
        if not _may_be_header(fields, below):
            continue
        sample = [row for row in below if len(row) > 1 or not row[0].startswith("#")]

        header = [text(field) for field in fields]
        while not header[-1] and _is_empty_column(sample, len(header) - 1):
            header.pop()

        margin = min(_first_filled_column(row) for row in [fields, *sample])
        header = header[margin:]
        sample = [row[margin:] for row in sample]

        if _omits_row_names(header, sample):
            header.insert(0, "")
        yield Table(
            source,
            sep=dialect.sep,
            sheet=dialect.sheet,
            decimal_comma=decimal_comma,
            header=header,
            header_line=line,
            margin=margin,
            sample=sample,
        )


def _may_be_header(fields: list[str], below: list[list[str]]) -> bool:
    """Whether a row names two columns or more. One name will do above rows of two fields, which is how R writes."""
    if not text("".join(fields)):
        return False
    is_above_two_fields = bool(below) and len(below[0]) == 2
    return len(fields) >= 2 or is_above_two_fields


def _is_empty_column(rows: list[list[str]], column: int) -> bool:
    return is_blank(row[column] for row in rows if column < len(row))


def _first_filled_column(row: list[str]) -> int:
    return next(column for column, field in enumerate(row) if field.strip())


def _omits_row_names(header: list[str], sample: list[list[str]]) -> bool:
    """Whether most rows have a field more than the header, as when R leaves the column of row names out of it."""
    width = len(header)
    n_longer = sum(1 for row in sample if len(row) > width and row[width].strip())
    return n_longer > len(sample) / 2 and header[:1] != [""]
