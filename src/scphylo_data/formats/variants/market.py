"""Matrix Market files of read counts.

A banner and any comments come first, and then the numbers of rows, columns and entries. In the `coordinate` layout,
each entry is its row, its column (both from 1) and its value. The `array` layout lists all values, column by column::

    %%MatrixMarket matrix coordinate integer general
    4 8 2
    1 1 12
    3 2 7
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from scphylo_core.numerics.arrays import Ints
from scphylo_core.runtime.errors import InputError
from scphylo_data.formats.grid import check_size
from scphylo_data.text.containers import UNPACKING_ERRORS
from scphylo_data.text.source import Source


class _Preamble(NamedTuple):
    """What stands above the entries: the words of the `banner`, and the `sizes`, on `n_lines` lines in all."""

    banner: list[str]
    sizes: list[str]
    n_lines: int


def is_market(source: Source) -> bool:
    """Whether this is a Matrix Market file."""
    return source.kind == "text" and next(source.lines(), "").lower().startswith("%%matrixmarket")


def read_market(source: Source) -> sparse.csr_matrix:
    """The counts as they lie, as int32. scipy's reader is not used, as a damaged file can crash the process in it."""
    preamble = _read_preamble(source)
    try:
        return _read_matrix(source, preamble)
    except InputError:
        raise
    except (ValueError, OverflowError, IndexError, UserWarning, *UNPACKING_ERRORS) as error:
        raise source.error(f"this is not a whole Matrix Market file ({error}). It may be truncated.") from error


def _read_preamble(source: Source) -> _Preamble:
    lines = source.lines()
    banner = next(lines, "").lower().split()
    for line, content in enumerate(lines, start=2):
        if content.strip() and not content.startswith("%"):
            return _Preamble(banner, content.split(), line)
    return _Preamble(banner, sizes=[], n_lines=0)


def _read_matrix(source: Source, preamble: _Preamble) -> sparse.csr_matrix:
    sizes = tuple(int(size) for size in preamble.sizes)
    layout = _layout_in(preamble.banner)
    shape = sizes[:2]
    check_size(source, max(shape), 1)

    if layout == "array":
        values = _read_entries(source, preamble, n_entries=shape[0] * shape[1])
        return sparse.csr_matrix(values.reshape(sizes[::-1]).T)
    rows, columns, counts = _read_entries(source, preamble, n_entries=sizes[2]).T
    return sparse.csr_matrix((counts, (rows - 1, columns - 1)), shape)


def _layout_in(banner: list[str]) -> str:
    """`coordinate` or `array`. A symmetric matrix, or a pattern without values, cannot hold counts."""
    match banner:
        case [_, _, "coordinate" | "array" as layout, _, "general"] if "pattern" not in banner:
            return layout
    raise ValueError("only general matrices of numbers hold counts")


def _read_entries(source: Source, preamble: _Preamble, n_entries: int) -> Ints:
    """Entries by the numbers on each one's line."""
    if not n_entries:
        return np.zeros((0, 3), np.int32)
    with source.open_bytes() as handle:
        entries = np.loadtxt(handle, comments="%", skiprows=preamble.n_lines, ndmin=2)
    if len(entries) != n_entries or (entries != entries.round()).any() or (np.abs(entries) >= 2**31).any():
        raise ValueError(f"it does not hold the {n_entries:,} whole numbers that it declares")
    return entries.astype(np.int32)
