"""Reading a wide table of numbers with NumPy's parser, for as long as the file is plain.

Splitting a row into thousands of Python strings takes most of the time of :meth:`Table.rows`. Here only the few fields
before the numbers become strings.
"""

import csv
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from scphylo_core.numerics.arrays import Array
from scphylo_data.text.table import COMMENT_SIGNS, Table

# A point, an exponent, or a letter of "nan" and "inf".
_SIGNS_OF_FLOATS = ".eEnN"


class NumberBlock(NamedTuple):
    """Some rows in a run: the line of each, its `leading_fields`, and the `values` after those as rows by columns."""

    lines: range
    leading_fields: list[list[str]]
    values: Array


def plain_blocks(table: Table, n_leading: int, n_rows: int) -> Iterator[NumberBlock]:
    """The table in blocks of `n_rows` rows, each of which has `n_leading` fields and then only numbers.

    The blocks stop before the first that has anything else, such as a comment, a missing value or a decimal comma.
    The caller reads the rest, and reports any fault, with :meth:`Table.rows`.
    """
    if table.source.kind != "text" or table.sep == " " or table.margin:
        return
    lines = islice(table.source.lines(), table.header_line, None)
    next_line = table.header_line + 1
    while texts := list(islice(lines, n_rows)):
        split_rows = [_split_off_numbers(table, text, n_leading) for text in texts]
        plain_rows = [row for row in split_rows if row is not None]
        values = _parse([numbers for _, numbers in plain_rows], table.sep) if len(plain_rows) == len(texts) else None
        if values is None or values.shape != (len(texts), len(table.header) - n_leading):
            return
        yield NumberBlock(range(next_line, next_line + len(texts)), [fields for fields, _ in plain_rows], values)
        next_line += len(texts)


def _split_off_numbers(table: Table, line: str, n_leading: int) -> tuple[list[str], str] | None:
    """The leading fields of a line, and the text after them. None if it may be no row of data, or not a whole one."""
    *parts, numbers = line.split(table.sep, n_leading)
    try:
        fields = next(csv.reader([table.sep.join(parts)], delimiter=table.sep, skipinitialspace=True, strict=True))
    except csv.Error:
        return None
    is_whole = len(fields) == n_leading and bool(numbers.strip())
    if not is_whole or fields[0].startswith(COMMENT_SIGNS) or fields == table.header[:n_leading]:
        return None
    return fields, numbers


def _parse(rows: list[str], sep: str) -> Array | None:
    """The finite numbers in the rows of text, as rows by columns; None if any field is something else."""
    # Whole numbers parse many times faster. Asked for those, NumPy before 2.3 would cut off any fractions.
    are_whole = not any(sign in row for row in rows for sign in _SIGNS_OF_FLOATS)
    try:
        values = np.loadtxt(rows, np.int64 if are_whole else np.float64, comments=None, delimiter=sep, ndmin=2)
    except ValueError:
        return None
    return values if are_whole or np.isfinite(values).all() else None
