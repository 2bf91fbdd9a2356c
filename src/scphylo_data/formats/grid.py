"""What every copy-number reader ends with: checked states on sorted bins, in an AnnData."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.numerics.arrays import Array
from scphylo_core.runtime.parallel import blocks
from scphylo_data.genome import chromosome_column, chromosome_name, parse_bin_name, region_name
from scphylo_data.inputs.states import MAX_STATE, MISSING
from scphylo_data.text.source import Source
from scphylo_data.text.tokens import BadFieldError, is_missing, number, text

# Beyond these numbers of cells, bins and entries, a file was surely misread, and would exhaust the memory.
MAX_CELLS = 2_000_000
MAX_BINS = 2_000_000
MAX_ENTRIES = 4_000_000_000
# The highest count that single precision holds exactly.
MAX_COUNT = 2**24
# Cells may be named like 1_500 or plate:12, so a bin without an end needs a plain chromosome.
_BIN_START = re.compile(r"\s*(?:(chr\w{1,3})[:_.]|(\d\d?|[XY]):)(\d[\d,]{0,14}|\d(?:\.\d+)?e\+?0?\d)\s*", re.IGNORECASE)


@dataclass
class Grid:
    """Matrices of cells by bins as they were read. The states are the layer `X`.

    `bins` has `chr`, `start` and `end` in the file's own convention.
    """

    cells: pd.DataFrame
    bins: pd.DataFrame
    layers: dict[str, Any] = field(default_factory=dict)


def state(field: str, decimal_comma: bool | None, highest: float = MAX_STATE) -> float:
    """A copy number, or NaN if it is missing. Counts of reads may go `highest`."""
    value = number(field, decimal_comma)
    if value == MISSING:
        return np.nan
    if value < 0 or value > highest:
        raise BadFieldError(
            f"the state {field.strip()} is out of range: states run from 0 to {MAX_STATE}, with NA or -1 for "
            "missing. Log ratios must first be turned into copy numbers."
        )
    return value


def chromosome(field: str) -> str:
    """The standard name of a chromosome."""
    if is_missing(field):
        raise BadFieldError("the chromosome is missing. Every row needs one.")
    return chromosome_name(text(field))


def bin_place(name: str) -> tuple[str, int, int] | None:
    """The coordinates in a name such as `chr1:1-500000`; for one such as `chr1:1`, with the start as its end too."""
    if (place := parse_bin_name(name)) or not (match := _BIN_START.fullmatch(name)):
        return place
    start = int(float(match[3].replace(",", "")))
    return match[1] or match[2], start, start


def named_bin(field: str) -> tuple[str, int, int]:
    """The coordinates in the name of a bin."""
    place = bin_place(text(field))
    if place is None:
        raise BadFieldError(f"{field[:60]!r} does not name a bin. Names look like 1_1_500000 or chr1:1-500000.")
    return chromosome_name(place[0]), place[1], place[2]


def compact(values: Array) -> Array:
    """States as the smallest integers that hold them, with -1 for NaN; as they are if any has a fraction."""
    filled = np.where(np.isnan(values), MISSING, values)
    highest = filled.max(initial=0)
    whole = filled.astype(np.int8 if highest < 2**7 else np.int16 if highest < 2**15 else np.int32)
    return whole if np.array_equal(whole, filled) else values.astype(np.float32)


def as_type(values: Array, dtype: Any) -> Array:
    """States from :func:`compact` in a wider type, in which floats have NaN for missing."""
    if np.dtype(dtype).kind == "f" and values.dtype.kind != "f":
        return np.where(values < 0, np.nan, values).astype(dtype)
    return values.astype(dtype, copy=False)


def check_size(source: Source, n_cells: int, n_bins: int, line: int | None = None) -> None:
    """Refuse a matrix that is past the limits, before it is built."""
    if n_cells > MAX_CELLS or n_bins > MAX_BINS or n_cells * n_bins > MAX_ENTRIES:
        raise source.error(
            f"{n_cells:,} cells by {n_bins:,} bins are past the limits of {MAX_CELLS:,} cells, {MAX_BINS:,} bins "
            f"and {MAX_ENTRIES:,} entries. Use wider bins (`bin_size=` for segments), or split the file.",
            line,
        )


def one_based(bins: pd.DataFrame, zero_based: bool | None, by_default: bool = False) -> pd.DataFrame:
    """The same bins with 1-based, closed coordinates.

    Unless `zero_based` says, they are 0-based if one starts at 0 or most neighbours share a coordinate.
    """
    start = bins["start"].to_numpy(np.int64)
    end = bins["end"].to_numpy(np.int64)
    offset = pd.factorize(bins["chr"])[0].astype(np.int64) << 41
    shared = np.isin(offset + start, (offset + end)[end > start]).sum()
    next_to = np.isin(offset + start - 1, offset + end).sum()
    if zero_based is None:
        on_grid = by_default or bool((start % 1000 == 0).all() and (end % 1000 == 0).all() and (end > start).all())
        zero_based = bool((start == 0).any() or shared > next_to or (shared == next_to and on_grid))
    if not zero_based:
        return bins
    is_closed = next_to > shared or (start == end).all()
    return bins.assign(start=start + 1, end=np.maximum(end + is_closed, start + 1))


def with_ends(bins: pd.DataFrame) -> pd.DataFrame:
    """Give bins that have only a position the stretch up to the next one; the last gets the usual width."""
    ordered = bins.drop_duplicates(["chr", "start"]).sort_values(["chr", "start"])
    widths = ordered.groupby("chr")["start"].diff(-1).abs()
    widths = widths.fillna(widths.median() if widths.notna().any() else 1).astype(np.int64)
    ends = ordered[["chr", "start"]].assign(end=ordered["start"] + widths - 1)
    return bins.drop(columns="end").merge(ends, how="left", on=["chr", "start"])


def to_adata(grid: Grid) -> AnnData:
    """Sort the bins along the genome, and name them."""
    var = grid.bins.assign(chr=chromosome_column(grid.bins["chr"])).reset_index(drop=True)
    var = var[["chr", "start", "end", *var.columns.drop(["chr", "start", "end"])]].sort_values(["chr", "start"])
    order = var.index.to_numpy()
    var.index = pd.Index([region_name(*place) for place in zip(var["chr"], var["start"], var["end"], strict=True)])
    if (np.diff(order) < 0).any():
        for matrix in grid.layers.values():
            for rows in blocks(*matrix.shape):
                matrix[rows] = matrix[rows].take(order, axis=1)
    return AnnData(grid.layers.pop("X"), obs=grid.cells, var=var, layers=grid.layers)
