"""Columns of coordinates, under the names that different programs give them."""

from collections.abc import Iterable

import pandas as pd

from scphylo_core.numerics.arrays import Floats

CHROMOSOME_COLUMNS = ("chr", "chrom", "chromosome", "seqnames", "seqname", "contig")
START_COLUMNS = ("start", "chromstart", "bin_start", "start_pos", "start.pos", "pos", "position", "chrompos")
END_COLUMNS = ("end", "chromend", "bin_end", "end_pos", "end.pos", "stop")


def find_column(table: pd.DataFrame, spellings: Iterable[str]) -> pd.Series | None:
    """The column under the first of `spellings` that `table` has, in any letter case; None if it has none."""
    # The columns are reversed so that, of two which differ only in case, the first is taken.
    by_lower_case = {str(column).strip().lower(): column for column in reversed(table.columns)}
    for spelling in spellings:
        if spelling in by_lower_case:
            return table[by_lower_case[spelling]]
    return None


def as_numbers(column: pd.Series) -> Floats:
    """A column of any type as floats, with NaN for each entry that is missing or is not a number."""
    return pd.to_numeric(column.astype(object), errors="coerce").to_numpy(float)
