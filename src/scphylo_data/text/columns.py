"""Streaming chosen columns of a tall table, a batch of rows at a time.

A table with a row for each cell and bin has many millions of rows, but few distinct fields in a column. So columns are
dictionary-encoded, and Python parses each distinct field once. Arrow splits the rows for as long as the file is plain.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Array, Ints
from scphylo_core.runtime.errors import InputError
from scphylo_data.text.containers import UNPACKING_ERRORS
from scphylo_data.text.table import Table
from scphylo_data.text.tokens import BadFieldError, number

# The size of a batch, in bytes for the fast parser and in rows for the plain one; it bounds the memory.
_BATCH_BYTES = 2**23
_BATCH_ROWS = 100_000
# A first field that starts a comment or a blank row, or has the byte-order mark of a file that was appended.
_IRREGULAR_START = r"^\s*(#|$)|^\x{feff}"
_QUOTE_AFTER_SPACE = r'^ +"'


class EncodedColumn(NamedTuple):
    """A column whose row i holds `fields[codes[i]]`. The distinct `fields` are an array of numpy or of arrow."""

    codes: Ints
    fields: Any


class Combinations(NamedTuple):
    """The distinct combinations of fields in some columns: the number `of_row`, and each combination's `first_row`."""

    of_row: Ints
    first_row: Ints


@dataclass(frozen=True)
class Batch:
    """Some rows of a table, from the row `offset` on. The `columns` go by their number in the table."""

    table: Table
    offset: int
    columns: Mapping[int, EncodedColumn]

    def __len__(self) -> int:
        any_column = next(iter(self.columns.values()))
        return len(any_column.codes)

    def parse(self, column: int, parse: Callable[[str], Any], dtype: Any, rows: Ints | None = None) -> Array:
        """The parsed value in each row, or in `rows`. `parse` sees each distinct field once, in the file's order."""
        codes, fields = self.columns[column]
        values = []
        for code, field in enumerate(fields.tolist()):
            try:
                values.append(parse(field))
            except BadFieldError as error:
                first_row = int(np.argmax(codes == code))
                raise self.error(f"in the column {self.table.header[column]!r}, {error}", first_row) from None
        if rows is not None:
            codes = codes[rows]
        return np.array(values, dtype)[codes]

    def combinations(self, columns: list[int]) -> Combinations:
        """Number the combinations of fields in `columns`, such as chromosome, start and end, as they appear."""
        of_row = np.zeros(len(self), np.int64)
        for column in columns:
            codes, fields = self.columns[column]
            of_row, distinct = pd.factorize(of_row * len(fields) + codes)
        # The last assignment to an entry stays, so the rows are assigned backwards.
        first_row = np.empty(len(distinct), np.int64)
        first_row[of_row[::-1]] = np.arange(len(of_row))[::-1]
        return Combinations(of_row, first_row)

    def measurements(self, column: int, dtype: Any = np.float32) -> Array:
        """The real number in each row, or NaN. Nearly all such fields differ, so arrow parses them if it can."""
        import pyarrow as pa
        import pyarrow.compute as pc

        codes, fields = self.columns[column]
        fields = pa.array(fields)
        try:
            is_missing = pc.is_in(fields, pa.array(["", "NA"]))
            values = pc.if_else(is_missing, None, fields).cast(pa.float64())
        except pa.ArrowInvalid:
            return self.parse(column, _measurement, dtype)
        return values.to_numpy(zero_copy_only=False).astype(dtype)[codes]

    def error(self, problem: str, row: int) -> InputError:
        """An error that names the line of one of these rows."""
        return self.table.source.error(problem, self.table.line_of(self.offset + row))


def _measurement(field: str) -> float:
    """A real number, which may be infinite, as a ratio to a depth of 0 is."""
    if field.strip().lower().lstrip("+-") == "inf":
        return float(field)
    return number(field, decimal_comma=True)


class _IrregularError(Exception):
    """The file needs the slower reader, which knows lines and tolerates more."""


def batches(table: Table, columns: list[int]) -> Iterator[Batch]:
    """The rows of :meth:`Table.rows`, in batches that hold only `columns`."""
    n_rows_done = 0
    suits_arrow = table.source.kind == "text" and table.sep != " " and table.sep.isascii()
    if suits_arrow:
        try:
            for batch in _arrow_batches(table, columns):
                yield batch
                n_rows_done += len(batch)
            return
        except _IrregularError:
            pass
    yield from _plain_batches(table, columns, n_rows_done)


def _plain_batches(table: Table, columns: list[int], offset: int) -> Iterator[Batch]:
    """The batches from the row `offset` on, as Python's own reader splits them."""
    rows = islice(table.rows(), offset, None)
    while block := [fields for _, fields in islice(rows, _BATCH_ROWS)]:
        encoded = {}
        for column in columns:
            codes, fields = pd.factorize(np.array([row[column] for row in block], object))
            encoded[column] = EncodedColumn(codes, fields)
        yield Batch(table, offset, encoded)
        offset += len(block)


def _arrow_batches(table: Table, columns: list[int]) -> Iterator[Batch]:
    """The batches as arrow splits them, up to the first that is not plain, which raises `_IrregularError`."""
    import pyarrow as pa

    # The first column is always read, since comments show there.
    needed = sorted({0, *columns})
    offset = 0
    try:
        with table.source.open_bytes() as stream:
            for block in _arrow_reader(table, stream, needed):
                arrays = {column: block[str(column)] for column in needed}
                if _is_irregular(table, arrays, columns[-1]):
                    raise _IrregularError
                if block.num_rows:
                    yield Batch(table, offset, {column: _from_arrow(arrays[column]) for column in columns})
                offset += block.num_rows
    except (pa.ArrowInvalid, UnicodeError, *UNPACKING_ERRORS) as error:
        raise _IrregularError from error


def _arrow_reader(table: Table, stream: Any, columns: list[int]) -> Any:
    """Arrow's reader of blocks of rows, with `columns` dictionary-encoded and named by their numbers."""
    import pyarrow as pa
    from pyarrow import csv

    reading = csv.ReadOptions(
        column_names=[str(column) for column in range(-table.margin, len(table.header))],
        skip_rows=table.header_line,
        block_size=_BATCH_BYTES,
        encoding=table.source.encoding.removesuffix("-sig"),
        use_threads=False,
    )
    names = [str(column) for column in columns]
    encoded_text = pa.dictionary(pa.int32(), pa.string())
    converting = csv.ConvertOptions(include_columns=names, column_types=dict.fromkeys(names, encoded_text))
    return csv.open_csv(stream, reading, csv.ParseOptions(delimiter=table.sep), converting)


def _from_arrow(array: Any) -> EncodedColumn:
    return EncodedColumn(array.indices.to_numpy(), array.dictionary)


def _is_irregular(table: Table, arrays: dict[int, Any], last_column: int) -> bool:
    """Whether a block has a comment, a blank row, a repeated header or a quote after a space, which arrow misreads."""
    import pyarrow.compute as pc

    last_fields = pc.utf8_trim_whitespace(arrays[last_column].dictionary)
    signs = [
        pc.match_substring_regex(arrays[0].dictionary, _IRREGULAR_START),
        pc.equal(last_fields, table.header[last_column]),
    ]
    signs += [pc.match_substring_regex(array.dictionary, _QUOTE_AFTER_SPACE) for array in arrays.values()]
    return any(pc.any(flags).as_py() for flags in signs)
