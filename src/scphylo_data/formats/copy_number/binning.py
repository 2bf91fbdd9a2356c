"""Putting the rows of a long table on bins that all cells share."""

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Array, Ints
from scphylo_core.runtime.errors import InputError, examples
from scphylo_data.formats.copy_number.long import Part, Records
from scphylo_data.formats.grid import Grid, check_size
from scphylo_data.genome import region_name
from scphylo_data.inputs.states import MISSING

# Segments that were called on equal bins go back on those, unless there would be more than this.
_MOST_RECOVERED_BINS = 35_000
# Bits for a position, when all chromosomes are put on one line; far more than any chromosome needs.
_CHROMOSOME_SHIFT = 41


def overlap(intervals: pd.DataFrame) -> bool:
    """Whether any two intervals share a base, as the segments of different cells do and bins do not."""
    start, end, _ = _on_one_line(intervals)
    order = np.argsort(start)
    return bool((start[order][1:] <= np.maximum.accumulate(end[order])[:-1]).any())


def fill_bins(records: Records) -> Grid:
    """Take each interval for a bin."""
    shape = len(records.cells), len(records.intervals)
    check_size(records.layout.table.source, *shape)
    layers: dict[str, Array] = {}
    for layer in records.layers:
        matrix = layers[layer] = _blank(shape, records.dtype(layer))
        for part, values in records.values(layer):
            matrix[part.cell, part.interval] = values
    is_given = np.zeros(shape, bool)
    for part in records.parts:
        is_given[part.cell, part.interval] = True
    n_given = np.count_nonzero(is_given)
    if n_given < sum(len(part.cell) for part in records.parts):
        for layer in {"X", "A", "B"} & set(layers):
            for part, values in records.values(layer):
                _check_agreement(records, part, _differ(layers[layer][part.cell, part.interval], values))
    if n_given < is_given.size:
        _report_absent_rows(records, is_given)
    return Grid(records.cells, records.intervals, layers)


def fill_segments(records: Records, bin_size: int | None) -> Grid:
    """Give each bin the state of the segment over its middle.

    Without `bin_size`, bins are those that the segments were called on if that can be told, and else the
    stretches between all cells' breakpoints. Either way no segment is lost.
    """
    start, end, names = _on_one_line(records.intervals)
    low, high = _common_bins(records, start, end, bin_size)
    middle = (low + high) // 2
    first = np.searchsorted(middle, start)
    stop = np.searchsorted(middle, end, side="right")
    covered = np.cumsum(np.bincount(first, minlength=len(low) + 1) - np.bincount(stop, minlength=len(low) + 1))[:-1] > 0
    if not covered.any():
        raise InputError(f"No segment reaches the middle of a bin of {bin_size:,} bases. Lower `bin_size`.")
    renumbered = np.append(0, np.cumsum(covered))
    first = renumbered[first]
    stop = renumbered[stop]
    low = low[covered]
    high = high[covered]
    shape = len(records.cells), len(low)
    check_size(records.layout.table.source, *shape)

    layers: dict[str, Array] = {}
    for layer in ("X", "A", "B", "copy", "BAF"):
        if layer in records.layers:
            matrix = layers[layer] = _blank(shape, records.dtype(layer))
            for part, values in records.values(layer):
                spans = zip(
                    part.cell.tolist(),
                    first[part.interval].tolist(),
                    stop[part.interval].tolist(),
                    strict=True,
                )
                for (cell, left, right), value in zip(spans, values.tolist(), strict=True):
                    matrix[cell, left:right] = value
    _check_overlaps(records, start, end)
    n_given = sum(np.bincount(part.cell, (stop - first)[part.interval], shape[0]) for part in records.parts)
    if np.any(n_given < shape[1]):
        steps = np.zeros((shape[0], shape[1] + 1), np.int8)
        for part in records.parts:
            np.add.at(steps, (part.cell, first[part.interval]), 1)
            np.subtract.at(steps, (part.cell, stop[part.interval]), 1)
        _report_absent_rows(records, np.cumsum(steps[:, :-1], axis=1, dtype=np.int8) != 0)
    records.layout.table.source.note(f"The segments were put on {shape[1]:,} bins that all cells share.")
    mask = (1 << _CHROMOSOME_SHIFT) - 1
    bins = pd.DataFrame({"chr": names[low >> _CHROMOSOME_SHIFT], "start": low & mask, "end": high & mask})
    return Grid(records.cells, bins, layers)


def _on_one_line(intervals: pd.DataFrame) -> tuple[Ints, Ints, Array]:
    """Starts and ends with the chromosome's number in their high bits, and the chromosomes' names."""
    codes, names = pd.factorize(intervals["chr"])
    offset = codes.astype(np.int64) << _CHROMOSOME_SHIFT
    return (
        offset + intervals["start"].to_numpy(),
        offset + intervals["end"].to_numpy(),
        np.asarray(names, object),
    )


def _common_bins(records: Records, start: Ints, end: Ints, bin_size: int | None) -> tuple[Ints, Ints]:
    lengths = records.intervals["end"].groupby(start >> _CHROMOSOME_SHIFT).max().to_numpy()
    if bin_size is None:
        step = int(np.gcd.reduce(records.intervals["start"].to_numpy() - 1))
        last = lengths[start >> _CHROMOSOME_SHIFT] == records.intervals["end"].to_numpy()
        step = int(np.gcd.reduce(np.append(records.intervals["end"].to_numpy()[~last], step)))
        if not step or (step > 1 and step % 1000) or lengths.sum() / step > _MOST_RECOVERED_BINS:
            cuts = np.union1d(start, end + 1)
            return cuts[:-1], cuts[1:] - 1
        bin_size = step
    counts = -(-lengths // bin_size)
    check_size(records.layout.table.source, len(records.cells), int(counts.sum()))
    offset = np.repeat(np.arange(len(counts)) << _CHROMOSOME_SHIFT, counts)
    low = np.concatenate([np.arange(count) for count in counts]) * bin_size + 1
    return offset + low, offset + np.minimum(low + bin_size - 1, np.repeat(lengths, counts))


def _blank(shape: tuple[int, int], dtype: np.dtype) -> Array:
    return np.full(shape, np.nan if dtype.kind == "f" else MISSING, dtype)


def _differ(first: Array, second: Array) -> Array:
    return (first != second) & ((first == first) | (second == second))


def _check_agreement(records: Records, part: Part, differs: Array) -> None:
    if differs.any():
        row = int(differs.argmax())
        twins = [
            np.asarray(p.rows)[(p.cell == part.cell[row]) & (p.interval == part.interval[row])] for p in records.parts
        ]
        raise _conflict(records, part.rows[row], int(np.concatenate(twins)[-1]), part.cell[row], part.interval[row])


def _check_overlaps(records: Records, start: Ints, end: Ints) -> None:
    """Refuse segments of one cell that overlap and disagree."""
    cell, interval = (np.concatenate([getattr(part, name) for part in records.parts]) for name in ("cell", "interval"))
    order = np.lexsort((start[interval], cell))
    reach = pd.Series(end[interval[order]]).groupby(cell[order]).cummax().to_numpy()
    # Until the first conflict, all rows in a run of overlapping ones are equal, so neighbours suffice.
    overlaps = (cell[order][1:] == cell[order][:-1]) & (start[interval[order]][1:] <= reach[:-1])
    for layer in {"X", "A", "B"} & set(records.layers):
        values = np.concatenate([values for _, values in records.values(layer)])[order]
        clashes = np.flatnonzero(overlaps & _differ(values[1:], values[:-1]))
        if len(clashes):
            one, other = sorted(order[clashes[0] : clashes[0] + 2])
            rows = np.concatenate([part.rows for part in records.parts])
            raise _conflict(records, rows[one], rows[other], cell[other], interval[other])


def _conflict(records: Records, row: int, other: int, cell: int, interval: int) -> InputError:
    table = records.layout.table
    place = region_name(*records.intervals.iloc[interval, :3])
    return table.source.error(
        f"the cell {records.cells.index[cell]!r} has a conflicting duplicate at {place}: line {table.line_of(row)} "
        "gives it another state. Keep one row, or name the right column of cells with `cell_column=`.",
        table.line_of(other),
    )


def _report_absent_rows(records: Records, is_given: Array) -> None:
    table = records.layout.table
    last = records.parts[-1]
    for given in (is_given, is_given.T):
        n_last = np.count_nonzero(given[-1])
        # All but the last cell (or bin) are whole, and that one stops short.
        if len(given) > 2 and given[:-1].all() and given[-1, :n_last].all():
            raise table.source.error(
                f"the file ends {given.shape[1] - n_last} bins before the table is complete, so it looks truncated. "
                "Copy it again, or add those rows with NA as their state.",
                table.line_of(last.rows[-1]),
            )
    short = records.cells.index[~is_given.all(axis=1)]
    table.source.warn(
        f"{len(short)} cells have no row for some bins ({examples(short)}). "
        f"Those {is_given.size - np.count_nonzero(is_given):,} states are taken as missing."
    )
