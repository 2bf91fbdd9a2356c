"""A table in a text file or a workbook, and the reading of its rows."""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

from scphylo_data.genome import column_key
from scphylo_data.text.source import Source
from scphylo_data.text.tokens import is_missing, text

# The line on which a row ends, counted from 1, and the row's fields.
Row = tuple[int, list[str]]

SEPARATORS = ("\t", ";", ",", "|", " ")
# Text that was copied from Markdown may keep its fences.
COMMENT_SIGNS = ("#", "```")
NO_ROWS = "no rows follow the header. The file may be truncated."

_GROUPED_BY_DOTS = re.compile(r"\s*\d{1,3}(\.\d{3}){2,}\s*")
# Coordinates stand among this many first columns.
_LEADING_COLUMNS = 10


@dataclass(frozen=True)
class Table:
    """A header and the rows below it.

    Attributes
    ----------
    sep
        The separator: `" "` for any run of spaces, and empty in a workbook.
    sheet
        The sheet of a workbook; None for text.
    decimal_comma
        Whether a comma is a decimal point; None if that is not known.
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
        if self.decimal_comma:
            return True
        return any(_GROUPED_BY_DOTS.fullmatch(field) for row in self.sample for field in row[:_LEADING_COLUMNS])

    @cached_property
    def _column_keys(self) -> list[str]:
        return [column_key(name) for name in self.header]

    def find(self, spellings: Iterable[str]) -> int | None:
        """The column under the first of `spellings` that is present, whatever its case and punctuation."""
        keys = self._column_keys
        for key in map(column_key, spellings):
            if key and key in keys:
                return keys.index(key)
        return None

    def has(self, *spellings: str) -> bool:
        """Whether a column has any of these names."""
        return self.find(spellings) is not None

    def names_of(self, columns: Iterable[int]) -> list[str]:
        """The names in the header of these columns."""
        return [self.header[column] for column in columns]

    def sample_of(self, column: int) -> list[str]:
        """The fields of a column in the first few rows, without those that are missing."""
        return [row[column] for row in self.sample if column < len(row) and not is_missing(row[column])]

    def has_repeats(self, column: int) -> bool:
        """Whether a field occurs twice in the first few rows of a column."""
        fields = self.sample_of(column)
        return len(set(fields)) < len(fields)

    @property
    def n_names(self) -> int:
        """The number of columns that have a name."""
        return sum(map(bool, self.header))

    def rows(self, after: int = 0) -> Iterator[Row]:
        """Each row's line and fields, past the line `after`. Blank rows, comments and repeated headers are left out."""
        width = len(self.header)
        for line, fields in raw_rows(self.source, self.sep, self.sheet, max(after, self.header_line)):
            if self.margin:
                fields = fields[self.margin :]
            # The last field is a quick test that clears nearly all rows.
            needs_a_look = len(fields) != width or not fields[-1] or fields[-1] == self.header[-1]
            if not needs_a_look:
                yield line, fields
            elif not self.is_filler(fields):
                yield line, self._fitted_to_header(fields, line)

    def is_filler(self, fields: list[str]) -> bool:
        """Whether a row holds no data: it is blank, a comment, or the header again."""
        filled = [text(field) for field in fields if field.strip()]
        if not filled:
            return True
        # A name may start with # too, but then its row is full.
        is_short = len(filled) < len(self.header) / 2 + 1
        if is_short and filled[0].startswith(COMMENT_SIGNS):
            return True
        return filled == [name for name in self.header if name]

    def line_of(self, index: int) -> int:
        """The line of the row at `index` among :meth:`rows`. It reads the file again, so it is for errors."""
        line, _ = next(islice(self.rows(), index, None))
        return line

    def _fitted_to_header(self, fields: list[str], line: int) -> list[str]:
        """One field for each column. Blank fields beyond the last column are dropped."""
        width = len(self.header)
        if self.source.kind == "workbook":
            # A workbook does not store the empty cells at the end of a row.
            fields = fields + [""] * (width - len(fields))
        if len(fields) < width or not is_blank(fields[width:]):
            raise self.source.error(
                f"the row has {len(fields)} fields, but the header on line {self.header_line} calls for "
                f"{width}. The file is ragged or truncated; mend the row, or copy the file again.",
                line,
            )
        return fields[:width]


def is_blank(fields: Iterable[str]) -> bool:
    """Whether the fields hold nothing but white space."""
    return not any(map(str.strip, fields))


def raw_rows(source: Source, sep: str, sheet: str | None, after: int = 0) -> Iterator[Row]:
    """The line and the fields of every row past the line `after`."""
    if source.kind == "workbook":
        return _sheet_rows(source, sheet, after)
    return _text_rows(source, sep, after)


def _text_rows(source: Source, sep: str, after: int) -> Iterator[Row]:
    lines: Iterator[str] = islice(source.lines(), after, None)
    if sep == " ":
        # Spaces at the ends of a line would count as empty fields.
        lines = map(str.strip, lines)
    reader = csv.reader(lines, delimiter=sep, skipinitialspace=True)
    line = after
    try:
        for fields in reader:
            line = after + reader.line_num
            yield line, fields
    except csv.Error as error:
        raise source.error(f"the row cannot be split ({error}). Look for an unclosed quote.", line + 1) from error


def _sheet_rows(source: Source, sheet: str | None, after: int) -> Iterator[Row]:
    with source.workbook() as book:
        # Some programs store wrong dimensions, which would cut the sheet short.
        book[sheet].reset_dimensions()
        numbered_rows = enumerate(book[sheet].iter_rows(values_only=True), 1)
        for line, values in islice(numbered_rows, after, None):
            yield line, [_as_field(value) for value in values]


def _as_field(value: object) -> str:
    """A workbook's value as it would stand in a text file."""
    if value is None:
        return ""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value)
