"""Bins: their names, their coordinates, and their order along the genome."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Array, Bools, Ints
from scphylo_core.runtime.errors import InputError, examples
from scphylo_data.genome.chromosomes import (
    DEGENERATE_CHROMOSOMES,
    SEX_CHROMOSOMES,
    chromosome_column,
    numbered_sex_chromosomes,
)
from scphylo_data.genome.columns import CHROMOSOME_COLUMNS, END_COLUMNS, START_COLUMNS, as_numbers, find_column

# A position may have commas, and R writes round ones as 1e+05.
_POSITION = r"\d[\d,]*(?:\.\d+)?(?:[eE]\+?\d+)?"
_BIN_NAME = re.compile(rf"\s*(?:locus_)?(?P<chr>.+?)[_:-](?P<start>{_POSITION})[_:-](?P<end>{_POSITION})\s*")
# R's read.csv turns chr1:1-500 into chr1.1.500, and 1_1_500 into X1_1_500.
_R_BIN_NAME = re.compile(r"\s*(?P<chr>.+?)\.(?P<start>\d+)\.(?P<end>\d+)\s*")
_R_PREFIX = re.compile(r"^X(?=\d+$)")
# From here on, a float cannot hold every whole number.
_EXACT_FLOAT_LIMIT = 2**53
# More bases than any chromosome has. Chromosomes that are laid this far apart on one axis do not overlap.
_CHROMOSOME_STRIDE = 2**40


def parse_bin_name(name: str) -> tuple[str, int, int] | None:
    """The chromosome, start and end in a name such as `1_1_500000` or `chr1:1-500000`; None for any other name."""
    match = _BIN_NAME.fullmatch(name) or _R_BIN_NAME.fullmatch(name)
    if match is None:
        return None
    start = float(match["start"].replace(",", ""))
    end = float(match["end"].replace(",", ""))
    if not (start.is_integer() and end.is_integer() and start <= end < _EXACT_FLOAT_LIMIT):
        return None
    return _R_PREFIX.sub("", match["chr"]), int(start), int(end)


def region_name(chromosome: object, start: int, end: int) -> str:
    """The name of a bin or region, as scgenome writes it."""
    return f"{chromosome}:{start}-{end}"


@dataclass(frozen=True)
class Bins:
    """Bins in genome order. Each attribute has one entry per bin.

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
        """The bins of `var`, with the coordinates from its columns, or else from its names."""
        chromosome, start, end = _coordinate_columns(var)
        starts, ends = _checked_positions(chromosome, start, end)
        chromosomes = chromosome_column(chromosome)
        order = np.lexsort((starts, chromosomes.codes))
        bins = cls(
            chromosome=np.asarray(chromosomes, object)[order],
            start=starts[order],
            end=ends[order],
            names=var.index.to_numpy(object)[order],
            columns=order,
        )

        is_repeat = ~bins.opens_chromosome & (bins.start == np.roll(bins.start, 1))
        if is_repeat.any():
            raise InputError(
                f"{is_repeat.sum()} bins start where another does, such as {examples(bins.names[is_repeat])}. "
                "Keep one column per bin."
            )
        return bins

    def __len__(self) -> int:
        return len(self.start)

    @cached_property
    def is_sex(self) -> Bools:
        """Whether each bin is on a sex chromosome, whether that has a letter or is numbered after the autosomes."""
        return self._is_on(SEX_CHROMOSOMES)

    @cached_property
    def is_degenerate(self) -> Bools:
        """Whether each bin is on Y or W, much of which cannot be mapped."""
        return self._is_on(DEGENERATE_CHROMOSOMES)

    def _is_on(self, letters: tuple[str, ...]) -> Bools:
        """Whether each bin is on one of these sex chromosomes, under its letter or under a number."""
        last_ends = self.end[self.edges[1:] - 1]
        letter_of_number = numbered_sex_chromosomes(dict(zip(self.chromosomes, last_ends, strict=True)))
        numbers = [number for number, letter in letter_of_number.items() if letter in letters]
        return np.isin(self.chromosome, [*letters, *numbers])

    @cached_property
    def opens_chromosome(self) -> Bools:
        """Whether each bin is the first of its chromosome."""
        return np.append(True, self.chromosome[1:] != self.chromosome[:-1])

    @cached_property
    def edges(self) -> Ints:
        """The borders of the chromosomes: chromosome i holds the bins from `edges[i]` up to `edges[i + 1]`."""
        return np.append(np.flatnonzero(self.opens_chromosome), len(self))

    @property
    def chromosomes(self) -> Array:
        """The name of each chromosome."""
        return self.chromosome[self.edges[:-1]]

    @property
    def chromosome_slices(self) -> list[slice]:
        """The bins of each chromosome, as a slice."""
        return [slice(first, stop) for first, stop in pairwise(self.edges)]

    @property
    def widths(self) -> Ints:
        """The number of bases in each bin."""
        return self.end - self.start + 1

    def to_var_order(self, values: Array) -> Array:
        """Values whose last axis is these bins, with that axis put back into the order of `var`."""
        return values[..., self._var_order]

    @cached_property
    def _var_order(self) -> Ints:
        return np.argsort(self.columns)

    def locate(self, chromosomes: Iterable[object], positions: Ints) -> Ints:
        """The bin that holds each 1-based position, or -1 if none does."""
        positions = np.asarray(positions, np.int64)
        standard_names = np.asarray(chromosome_column(chromosomes), object)
        chromosome_of_position = pd.Index(self.chromosomes).get_indexer(standard_names)
        chromosome_of_bin = np.cumsum(self.opens_chromosome) - 1

        # With all chromosomes on one axis, a single search finds the last bin that starts at or before each position.
        starts_on_axis = chromosome_of_bin * _CHROMOSOME_STRIDE + self.start
        positions_on_axis = chromosome_of_position * _CHROMOSOME_STRIDE + positions
        candidate = np.searchsorted(starts_on_axis, positions_on_axis, side="right") - 1

        is_on_chromosome = (candidate >= 0) & (chromosome_of_bin[candidate] == chromosome_of_position)
        is_inside = is_on_chromosome & (positions <= self.end[candidate])
        return np.where(is_inside, candidate, -1)


def places_in_var(var: pd.DataFrame) -> pd.DataFrame:
    """Return the standard `chr`, the `start` and the `end` of each row of `var`, with NaN where it has none.

    Parameters
    ----------
    var
        Has those columns under any usual spelling, or names such as `1:1-500000`. Its rows may overlap, as genes do.
    """
    try:
        chromosome, start, end = _coordinate_columns(var)
    except InputError:
        return pd.DataFrame(np.nan, var.index, ["chr", "start", "end"])
    names = np.array(chromosome_column(chromosome), object)
    names[np.asarray(chromosome.isna())] = None
    return pd.DataFrame({"chr": names, "start": as_numbers(start), "end": as_numbers(end)}, var.index)


def _coordinate_columns(var: pd.DataFrame) -> tuple[pd.Series, pd.Series, pd.Series]:
    """The chromosome, start and end of each row of `var`, unchecked. Bins without an end are one base wide."""
    chromosome = find_column(var, CHROMOSOME_COLUMNS)
    start = find_column(var, START_COLUMNS)
    end = find_column(var, END_COLUMNS)
    if chromosome is not None and start is not None:
        return chromosome, start, start if end is None else end

    parsed = [parse_bin_name(str(name)) for name in var.index]
    if None in parsed:
        raise InputError(
            "The bins have no coordinates: `var` lacks the columns 'chr' and 'start', and names such as "
            f"{var.index[parsed.index(None)]!r} are not of the form '1:1-500000'. Add the columns 'chr', "
            "'start' and 'end' to `adata.var`, with cells as rows and bins as columns."
        )
    table = pd.DataFrame(parsed, index=var.index, columns=["chr", "start", "end"])
    return table["chr"], table["start"], table["end"]


def _checked_positions(chromosome: pd.Series, start: pd.Series, end: pd.Series) -> tuple[Ints, Ints]:
    """The starts and the ends as int64. Bins with missing or impossible coordinates are refused."""
    starts = as_numbers(start)
    ends = as_numbers(end)
    is_interval = (starts >= 0) & (ends >= starts) & np.isfinite(ends)
    is_bad = chromosome.isna().to_numpy() | ~is_interval
    if is_bad.any():
        raise InputError(
            f"{is_bad.sum()} bins have a missing or impossible chromosome, start or end in `var`, such as "
            f"{examples(chromosome.index[is_bad])}. Mend their coordinates, or drop those bins."
        )
    return starts.astype(np.int64), ends.astype(np.int64)
