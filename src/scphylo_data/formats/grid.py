"""Matrices as they were read, the limits on their size, and the types in which states are held."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Array
from scphylo_data.inputs.states import MISSING
from scphylo_data.text.source import Source

# Beyond these numbers of cells, bins and entries, a file was surely misread, and would exhaust the memory.
MAX_CELLS = 2_000_000
MAX_BINS = 2_000_000
MAX_ENTRIES = 4_000_000_000


@dataclass
class Grid:
    """What a reader found, before it is checked and becomes an AnnData.

    Attributes
    ----------
    obs
        A row for each cell, indexed by its name.
    var
        A row for each bin or variant. Bins have `chr`, `start` and `end`, at first in the file's own convention.
    layers
        Matrices of cells by bins or variants. The states or the calls are under `"X"`.
    """

    obs: pd.DataFrame
    var: pd.DataFrame
    layers: dict[str, Any] = field(default_factory=dict)


def named_cells(names: Any) -> pd.DataFrame:
    """An `obs` for cells of which only the names are known."""
    return pd.DataFrame(index=pd.Index(names))


def check_size(source: Source, n_cells: int, n_bins: int, line: int | None = None) -> None:
    """Refuse a matrix that is past the limits, before it is built."""
    if n_cells > MAX_CELLS or n_bins > MAX_BINS or n_cells * n_bins > MAX_ENTRIES:
        raise source.error(
            f"{n_cells:,} cells by {n_bins:,} bins are past the limits of {MAX_CELLS:,} cells, {MAX_BINS:,} bins "
            f"and {MAX_ENTRIES:,} entries. Use wider bins (`bin_size=` for segments), or split the file.",
            line,
        )


def compact(values: Array) -> Array:
    """States as the smallest integers that hold them, with -1 for NaN; as float32 if any has a fraction."""
    filled = np.where(np.isnan(values), MISSING, values)
    integers: Array = filled.astype(_smallest_integer_type(filled.max(initial=0)))
    if np.array_equal(integers, filled):
        return integers
    return values.astype(np.float32)


def _smallest_integer_type(highest: float) -> type:
    if highest < 2**7:
        return np.int8
    if highest < 2**15:
        return np.int16
    return np.int32


def as_type(values: Array, dtype: Any) -> Array:
    """States from :func:`compact` in a wider type, in which floats have NaN for missing."""
    if np.dtype(dtype).kind == "f" and values.dtype.kind != "f":
        return np.where(values < 0, np.nan, values).astype(dtype)
    return values.astype(dtype, copy=False)
