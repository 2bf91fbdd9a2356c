"""A marker matrix together with what its columns mean."""

from dataclasses import dataclass, replace

import pandas as pd

from scphylo_core.numerics.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Markers:
    """Binary traits of cells.

    Attributes
    ----------
    matrix
        Cells by markers, int8: 1 seen, 0 not seen, -1 missing.
    table
        One row per marker, indexed by name. `kind`, `chr`, `start` and `end` say what and where it is;
        `weight` multiplies its log-likelihood; `normal` is 0 if the normal genome lacks it, and -1 if
        it says nothing about the root; `frequency` is its share among the cells where it is known.
        Markers made from states also have an `allele` and a `threshold`.
    scales
        The factor by which each cell's states were miscalled.
    jitter
        How many bins change points stray, as given or as estimated.
    """

    matrix: Ints
    table: pd.DataFrame
    scales: Floats | None = None
    jitter: int = 0

    def as_events(self) -> pd.DataFrame:
        """One row per marker, with the columns that name and place an event."""
        return self.table[["kind", "chr", "start", "end"]].rename_axis("name").reset_index()

    def select(self, kept: Bools) -> "Markers":
        """Some of the markers."""
        return replace(self, matrix=self.matrix.compress(kept, axis=1), table=self.table[kept])
