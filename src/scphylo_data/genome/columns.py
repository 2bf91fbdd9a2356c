"""Columns of coordinates, under the names that different programs give them."""

import re
from collections.abc import Iterable

import pandas as pd

from scphylo_core.numerics.arrays import Floats

CHROMOSOME_COLUMNS = ("chr", "chrom", "chromosome", "seqnames", "seqname", "contig")
START_COLUMNS = ("start", "chromstart", "bin_start", "start_pos", "start.pos", "pos", "position", "chrompos")
END_COLUMNS = ("end", "chromend", "bin_end", "end_pos", "end.pos", "stop")


def column_key(name: str) -> str:
    """A column name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", name).lower()


def find_column(table: pd.DataFrame, spellings: Iterable[str]) -> pd.Series | None:
    """The column under the first of `spellings` that `table` has, whatever its case and punctuation; or None."""
    # The columns are reversed so that, of two which differ only in those, the first is taken.
    by_key = {column_key(str(column)): column for column in reversed(table.columns)}
    for key in map(column_key, spellings):
        if key in by_key:
            return table[by_key[key]]
    return None


def as_numbers(column: pd.Series) -> Floats:
    """A column of any type as floats, with NaN for each entry that is missing or is not a number."""
    return pd.to_numeric(column.astype(object), errors="coerce").to_numpy(float)
