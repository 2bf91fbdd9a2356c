"""Streaming chosen columns of a tall table, a batch of rows at a time."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Array, Ints
from scphylo_core.runtime.errors import InputError
from scphylo_data.text.source import UNPACKING_ERRORS
from scphylo_data.text.table import Table
from scphylo_data.text.tokens import BadFieldError, number

# The size of a batch, in bytes for the fast parser and in rows for the plain one; it bounds the memory.
_BATCH_BYTES = 2**23
_BATCH_ROWS = 100_000


@dataclass(frozen=True)
class Batch:
    """Some rows of a table, from the row `offset` on. Each column is codes into its distinct fields."""

    table: Table
    offset: int
    columns: Mapping[int, tuple[Ints, Any]]

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()))[0])

    def parse(self, column: int, parse: Callable[[str], Any], dtype: Any, rows: Ints | None = None) -> Array:
        """The parsed value in each row, or in `rows`."""
        codes, fields = self.columns[column]
        values = []
        for code, field in enumerate(fields.tolist()):
            try:
                values.append(parse(field))
            except BadFieldError as error:
                problem = f"in the column {self.table.header[column]!r}, {error}"
                raise self.error(problem, int(np.argmax(codes == code))) from None
        return np.array(values, dtype)[codes if rows is None else codes[rows]]

    def distinct(self, columns: list[int]) -> tuple[Ints, Ints]:
        """For the combinations of fields in `columns`: the number of each row's, and the first row of each."""
        local = np.zeros(len(self), np.int64)
        for column in columns:
            local, found = pd.factorize(local * len(self.columns[column][1]) + self.columns[column][0])
        first = np.empty(len(found), np.int64)
        first[local[::-1]] = np.arange(len(local))[::-1]
        return local, first

    def measurements(self, column: int, dtype: Any = np.float32) -> Array:
        """A column of real numbers, which has too many distinct fields to parse one by one if arrow can help it."""
        import pyarrow as pa
        import pyarrow.compute as pc

        codes, fields = self.columns[column]
        fields = pa.array(fields)
        try:
            known = pc.if_else(pc.is_in(fields, pa.array(["", "NA"])), None, fields)
            return known.cast(pa.float64()).to_numpy(zero_copy_only=False).astype(dtype)[codes]
        except pa.ArrowInvalid:
            return self.parse(column, _measurement, dtype)

    def error(self, problem: str, row: int) -> InputError:
        """An error that names the line of one of these rows."""
        return self.table.source.error(problem, self.table.line_of(self.offset + row))


def _measurement(field: str) -> float:
    return float(field) if field.strip().lower().lstrip("+-") == "inf" else number(field, True)


class _IrregularError(Exception):
    """The file needs the slower reader, which knows lines and tolerates more."""


def batches(table: Table, columns: list[int]) -> Iterator[Batch]:
    """The rows of :meth:`Table.rows`. Arrow reads them for as long as the file is plain."""
    done = 0
    if table.source.kind == "text" and table.sep != " " and table.sep.isascii():
        try:
            for batch in _arrow_batches(table, columns):
                yield batch
                done += len(batch)
            return
        except _IrregularError:
            pass
    rows = islice(table.rows(), done, None)
    while block := [fields for _, fields in islice(rows, _BATCH_ROWS)]:
        yield Batch(table, done, {c: pd.factorize(np.array([row[c] for row in block], object)) for c in columns})
        done += len(block)


def _arrow_batches(table: Table, columns: list[int]) -> Iterator[Batch]:
    import pyarrow as pa
    import pyarrow.compute as pc
    from pyarrow import csv

    names = [str(i - table.margin) for i in range(table.margin + len(table.header))]
    wanted = [str(column) for column in sorted({0, *columns})]
    encoding = table.source.encoding.removesuffix("-sig")
    reading = csv.ReadOptions(
        column_names=names,
        skip_rows=table.header_line,
        block_size=_BATCH_BYTES,
        encoding=encoding,
        use_threads=False,
    )
    as_text = dict.fromkeys(wanted, pa.dictionary(pa.int32(), pa.string()))
    converting = csv.ConvertOptions(include_columns=wanted, column_types=as_text)
    done = 0
    try:
        with table.source.open_bytes() as stream:
            for block in csv.open_csv(stream, reading, csv.ParseOptions(delimiter=table.sep), converting):
                found = {int(name): block[name] for name in wanted}
                # Comments, repeated headers, blank rows and quotes after a space are left to the slower reader.
                is_odd = pc.match_substring_regex(found[0].dictionary, r"^\s*(#|$)|^\x{feff}")
                spaced = (pc.match_substring_regex(field.dictionary, r'^ +"') for field in found.values())
                last = found[columns[-1]].dictionary
                is_header = pc.equal(pc.utf8_trim_whitespace(last), table.header[columns[-1]])
                if any(pc.any(flags).as_py() for flags in (is_odd, is_header, *spaced)):
                    raise _IrregularError
                if block.num_rows:
                    yield Batch(table, done, {c: (found[c].indices.to_numpy(), found[c].dictionary) for c in columns})
                done += block.num_rows
    except (pa.ArrowInvalid, UnicodeError, *UNPACKING_ERRORS) as error:
        raise _IrregularError from error
