"""Bins: their names, their coordinates, and their order along the genome."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Array, Bools, Ints
from scphylo_core.runtime.errors import InputError, examples
from scphylo_data.genome.chromosomes import DEGENERATE_CHROMOSOMES, SEX_CHROMOSOMES, chromosome_column

CHROMOSOME_COLUMNS = ("chr", "chrom", "chromosome", "seqnames", "seqname", "contig")
START_COLUMNS = ("start", "chromstart", "bin_start", "start_pos", "start.pos", "pos", "position", "chrompos")
END_COLUMNS = ("end", "chromend", "bin_end", "end_pos", "end.pos", "stop")

# R writes round positions as 1e+05.
_POSITION = r"(\d[\d,]*(?:\.\d+)?(?:[eE]\+?\d+)?)"
_BIN_NAME = re.compile(rf"\s*(?:locus_)?(.+?)[_:-]{_POSITION}[_:-]{_POSITION}\s*")
# R's read.csv turns chr1:1-500 into chr1.1.500, and 1_1_500 into X1_1_500.
_R_BIN_NAME = re.compile(r"\s*(.+?)\.(\d+)\.(\d+)\s*")
_R_PREFIX = re.compile(r"^X(?=\d+$)")


def parse_bin_name(name: str) -> tuple[str, int, int] | None:
    """The chromosome, start and end in a name such as `1_1_500000` or `chr1:1-500000`, if it is one."""
    match = _BIN_NAME.fullmatch(name) or _R_BIN_NAME.fullmatch(name)
    if match is None:
        return None
    start, end = (float(text.replace(",", "")) for text in match.groups()[1:])
    if not (start.is_integer() and end.is_integer() and start <= end < 2**53):
        return None
    return _R_PREFIX.sub("", match[1]), int(start), int(end)


def region_name(chromosome: object, start: int, end: int) -> str:
    """The name of a bin or region, as scgenome writes it."""
    return f"{chromosome}:{start}-{end}"


def find_column(table: pd.DataFrame, spellings: Iterable[str]) -> pd.Series | None:
    """The column under the first of `spellings` that `table` has, in any letter case."""
    present = {str(column).strip().lower(): column for column in reversed(table.columns)}
    return next((table[present[name]] for name in spellings if name in present), None)


@dataclass(frozen=True)
class Bins:
    """Bins in genome order.

    Attributes
    ----------
    chromosome
        Standard chromosome names.
    start, end
        1-based, closed coordinates.
    names
        The names in `var`.
    columns
        Where each bin stands in `var`.
    """

    chromosome: Array
    start: Ints
    end: Ints
    names: Array
    columns: Ints

    @classmethod
    def from_var(cls, var: pd.DataFrame) -> Bins:
        """Take the coordinates from the columns of `var`, or else from its names."""
        chromosome, start, end = _coordinates(var)
        order = np.lexsort((start, chromosome.codes))
        names = var.index.to_numpy(object)
        bins = cls(np.asarray(chromosome, object)[order], start[order], end[order], names[order], order)
        repeated = ~bins.opens_chromosome & (bins.start == np.roll(bins.start, 1))
        if repeated.any():
            raise InputError(
                f"{repeated.sum()} bins start where another does, such as {examples(bins.names[repeated])}. "
                "Keep one column per bin."
            )
        return bins

    def __len__(self) -> int:
        return len(self.start)

    @property
    def is_sex(self) -> Bools:
        """Whether each bin is on a sex chromosome."""
        return np.isin(self.chromosome, SEX_CHROMOSOMES)

    @property
    def is_degenerate(self) -> Bools:
        """Whether each bin is on Y or W, much of which cannot be mapped."""
        return np.isin(self.chromosome, DEGENERATE_CHROMOSOMES)

    @cached_property
    def opens_chromosome(self) -> Bools:
        """Whether each bin is the first of its chromosome."""
        return np.append(True, self.chromosome[1:] != self.chromosome[:-1])

    @cached_property
    def edges(self) -> Ints:
        """Chromosome i holds the bins from `edges[i]` up to `edges[i + 1]`."""
        return np.append(np.flatnonzero(self.opens_chromosome), len(self))

    @property
    def chromosomes(self) -> Array:
        """The name of each chromosome."""
        return self.chromosome[self.edges[:-1]]

    @property
    def widths(self) -> Ints:
        """The number of bases in each bin."""
        return self.end - self.start + 1

    def locate(self, chromosomes: Iterable[object], positions: Ints) -> Ints:
        """The bin that holds each 1-based position, or -1 if none does."""
        which = pd.Index(self.chromosomes).get_indexer(np.asarray(chromosome_column(chromosomes), object))
        own = np.cumsum(self.opens_chromosome) - 1
        positions = np.asarray(positions, np.int64)
        found = np.searchsorted((own << 40) + self.start, (which << 40) + positions, side="right") - 1
        return np.where((found >= 0) & (own[found] == which) & (positions <= self.end[found]), found, -1)


def _coordinates(var: pd.DataFrame) -> tuple[pd.Categorical, Ints, Ints]:
    chromosome = find_column(var, CHROMOSOME_COLUMNS)
    start = find_column(var, START_COLUMNS)
    end = find_column(var, END_COLUMNS)
    if chromosome is None or start is None:
        parsed = [parse_bin_name(str(name)) for name in var.index]
        if None in parsed:
            raise InputError(
                "The bins have no coordinates: `var` lacks the columns 'chr' and 'start', and names such as "
                f"{var.index[parsed.index(None)]!r} are not of the form '1:1-500000'. Add the columns 'chr', "
                "'start' and 'end' to `adata.var`, with cells as rows and bins as columns."
            )
        table = pd.DataFrame(parsed, index=var.index, columns=["chr", "start", "end"])
        chromosome = table["chr"]
        start = table["start"]
        end = table["end"]
    first, last = (
        pd.to_numeric(column.astype(object), errors="coerce").to_numpy(float)
        for column in (start, start if end is None else end)
    )
    bad = chromosome.isna().to_numpy() | ~((first >= 0) & (last >= first) & np.isfinite(last))
    if bad.any():
        raise InputError(
            f"{bad.sum()} bins have a missing or impossible chromosome, start or end in `var`, such as "
            f"{examples(var.index[bad])}. Mend their coordinates, or drop those bins."
        )
    return chromosome_column(chromosome), first.astype(np.int64), last.astype(np.int64)
