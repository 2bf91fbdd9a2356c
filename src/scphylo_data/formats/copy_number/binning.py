"""Putting the rows of a long table on bins that all cells share.

If the table's intervals are bins already, each row fills one entry. If they are segments, which differ from cell to
cell, common bins are laid out first, and each row fills a run of them.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Array, Bools, Ints
from scphylo_core.runtime.errors import InputError, examples
from scphylo_data.formats.coordinates import COORDINATES, POSITION_BITS, ROUND_WIDTH, GenomeWide, genome_wide
from scphylo_data.formats.copy_number.long import Part, Records
from scphylo_data.formats.grid import Grid, check_size
from scphylo_data.genome import region_name
from scphylo_data.inputs.states import MISSING

# Segments that were called on equal bins go back on those, unless there would be more than this.
_MOST_RECOVERED_BINS = 35_000
# The layers in which two rows for one cell and place must agree.
_STATE_LAYERS = ("X", "A", "B")
# The layers that hold for any part of a segment, as its count of reads does not.
_SEGMENT_LAYERS = (*_STATE_LAYERS, "copy", "BAF")


class _Spans(NamedTuple):
    """Each segment covers the bins from `first` up to, but not including, `stop`."""

    first: Ints
    stop: Ints


def any_overlap(intervals: pd.DataFrame) -> bool:
    """Whether any two intervals share a base, as the segments of different cells do and bins do not."""
    axis = genome_wide(intervals)
    order = np.argsort(axis.start)
    starts = axis.start[order]
    furthest_end = np.maximum.accumulate(axis.end[order])
    return bool((starts[1:] <= furthest_end[:-1]).any())


def fill_bins(records: Records) -> Grid:
    """Cells by bins, where each interval of the table is a bin."""
    shape = (len(records.cells), len(records.intervals))
    check_size(records.layout.table.source, *shape)
    layers = {}
    for layer in records.layers:
        matrix = _all_missing(shape, records.dtype(layer))
        for part, values in records.values(layer):
            matrix[part.cell, part.interval] = values
        layers[layer] = matrix

    is_given = np.zeros(shape, bool)
    for part in records.parts:
        is_given[part.cell, part.interval] = True
    n_given = np.count_nonzero(is_given)
    n_rows = sum(len(part.rows) for part in records.parts)
    if n_given < n_rows:
        _check_repeated_rows(records, layers)
    if n_given < is_given.size:
        _report_absent_rows(records, is_given)
    return Grid(records.cells, records.intervals, layers)


def fill_segments(records: Records, bin_size: int | None) -> Grid:
    """Cells by bins, where each bin has the state of the segment over its middle.

    Without `bin_size`, bins are those that the segments were called on if that can be told, and else the
    stretches between all cells' breakpoints. Either way no segment is lost.
    """
    source = records.layout.table.source
    segments = genome_wide(records.intervals)
    bins, spans = _covered_bins(_common_bins(records, segments, bin_size), segments)
    if not len(bins.start):
        raise InputError(f"No segment reaches the middle of a bin of {bin_size:,} bases. Lower `bin_size`.")
    n_bins = len(bins.start)
    check_size(source, len(records.cells), n_bins)

    layers = {layer: _fill_spans(records, layer, spans, n_bins) for layer in _SEGMENT_LAYERS if layer in records.layers}
    _check_overlaps(records, segments)
    if (_bins_per_cell(records, spans) < n_bins).any():
        _report_absent_rows(records, _is_in_a_segment(records, spans, n_bins))
    source.note(f"The segments were put on {n_bins:,} bins that all cells share.")
    return Grid(records.cells, bins.frame(), layers)


def _common_bins(records: Records, segments: GenomeWide, bin_size: int | None) -> GenomeWide:
    """Sorted bins that tile the chromosomes as far as the segments go."""
    chromosome_of_segment = segments.start >> POSITION_BITS
    lengths = records.intervals["end"].groupby(chromosome_of_segment).max().to_numpy()
    if bin_size is None:
        bin_size = _original_bin_size(records.intervals, lengths, chromosome_of_segment)
    if bin_size is None:
        breakpoints = np.union1d(segments.start, segments.end + 1)
        return GenomeWide(breakpoints[:-1], breakpoints[1:] - 1, segments.chromosomes)

    # The division rounds up, and each chromosome's last bin is cut short.
    n_bins = (lengths + bin_size - 1) // bin_size
    check_size(records.layout.table.source, len(records.cells), int(n_bins.sum()))
    index_in_chromosome = np.concatenate([np.arange(n) for n in n_bins])
    start = index_in_chromosome * bin_size + 1
    end = np.minimum(start + bin_size - 1, np.repeat(lengths, n_bins))
    offset = np.repeat(np.arange(len(lengths)) << POSITION_BITS, n_bins)
    return GenomeWide(offset + start, offset + end, segments.chromosomes)


def _original_bin_size(segments: pd.DataFrame, lengths: Ints, chromosome_of_segment: Ints) -> int | None:
    """The width of the bins on which the segments were called; None if it cannot be told.

    It is the greatest common divisor of the breakpoints. The end of a chromosome is none, as it may cut a bin short.
    """
    start = segments["start"].to_numpy()
    end = segments["end"].to_numpy()
    ends_chromosome = end == lengths[chromosome_of_segment]
    divisor = int(np.gcd.reduce(np.concatenate([start - 1, end[~ends_chromosome]])))

    # A divisor of 1 with few bins means that the file counts in bins rather than in bases.
    is_plausible = divisor == 1 or (divisor > 0 and divisor % ROUND_WIDTH == 0)
    if is_plausible and lengths.sum() / divisor <= _MOST_RECOVERED_BINS:
        return divisor
    return None


def _covered_bins(bins: GenomeWide, segments: GenomeWide) -> tuple[GenomeWide, _Spans]:
    """The bins whose middle lies in any segment, and which of them each segment covers."""
    middle = (bins.start + bins.end) // 2
    first = np.searchsorted(middle, segments.start)
    stop = np.searchsorted(middle, segments.end, side="right")

    n_opened = np.bincount(first, minlength=len(middle) + 1)
    n_closed = np.bincount(stop, minlength=len(middle) + 1)
    is_covered = np.cumsum(n_opened - n_closed)[:-1] > 0

    n_covered_before = np.append(0, np.cumsum(is_covered))
    covered = GenomeWide(bins.start[is_covered], bins.end[is_covered], bins.chromosomes)
    return covered, _Spans(n_covered_before[first], n_covered_before[stop])


def _fill_spans(records: Records, layer: str, spans: _Spans, n_bins: int) -> Array:
    """One layer as cells by bins, with each row's value in all the bins of its segment."""
    matrix = _all_missing((len(records.cells), n_bins), records.dtype(layer))
    for part, values in records.values(layer):
        # Python's own numbers make faster slices than numpy's.
        cells = part.cell.tolist()
        firsts = spans.first[part.interval].tolist()
        stops = spans.stop[part.interval].tolist()
        for cell, first, stop, value in zip(cells, firsts, stops, values.tolist(), strict=True):
            matrix[cell, first:stop] = value
    return matrix


def _bins_per_cell(records: Records, spans: _Spans) -> Array:
    """For each cell, the number of bins in its segments, added up."""
    bins_per_segment = spans.stop - spans.first
    total = np.zeros(len(records.cells))
    for part in records.parts:
        total += np.bincount(part.cell, bins_per_segment[part.interval], minlength=len(total))
    return total


def _is_in_a_segment(records: Records, spans: _Spans, n_bins: int) -> Bools:
    """Cells by bins: whether a segment of the cell covers the bin."""
    # A running sum of +1 where a segment opens and -1 where it closes counts the segments over each bin.
    steps = np.zeros((len(records.cells), n_bins + 1), np.int8)
    for part in records.parts:
        np.add.at(steps, (part.cell, spans.first[part.interval]), 1)
        np.subtract.at(steps, (part.cell, spans.stop[part.interval]), 1)
    return np.cumsum(steps[:, :-1], axis=1, dtype=np.int8) != 0


def _all_missing(shape: tuple[int, int], dtype: np.dtype) -> Array:
    return np.full(shape, np.nan if dtype.kind == "f" else MISSING, dtype)


def _differ(first: Array, second: Array) -> Bools:
    """Where two arrays differ, with NaN equal to NaN."""
    return (first != second) & ~(np.isnan(first) & np.isnan(second))


def _check_repeated_rows(records: Records, layers: dict[str, Array]) -> None:
    """Refuse rows for one cell and bin that disagree. The `layers` hold the last row's values."""
    for layer in _STATE_LAYERS:
        if layer not in layers:
            continue
        for part, values in records.values(layer):
            was_overwritten = _differ(layers[layer][part.cell, part.interval], values)
            if was_overwritten.any():
                raise _conflict_with_last_row(records, part, int(was_overwritten.argmax()))


def _conflict_with_last_row(records: Records, part: Part, index: int) -> InputError:
    """The error for the row at `index` in `part`, and the table's last row for the same cell and bin."""
    cell = part.cell[index]
    interval = part.interval[index]
    repeats = []
    for other in records.parts:
        is_repeat = (other.cell == cell) & (other.interval == interval)
        repeats.extend(np.asarray(other.rows)[is_repeat].tolist())
    return _conflict(records, part.rows[index], repeats[-1], cell, interval)


def _check_overlaps(records: Records, segments: GenomeWide) -> None:
    """Refuse segments of one cell that overlap and disagree."""
    cell = np.concatenate([part.cell for part in records.parts])
    interval = np.concatenate([part.interval for part in records.parts])
    order = np.lexsort((segments.start[interval], cell))
    overlaps_earlier = _overlaps_earlier(cell[order], interval[order], segments)

    # Until the first conflict, all rows in a run of overlapping ones are equal, so neighbours suffice.
    for layer in _STATE_LAYERS:
        if layer not in records.layers:
            continue
        values = np.concatenate([values for _, values in records.values(layer)])[order]
        is_conflict = overlaps_earlier & _differ(values[1:], values[:-1])
        if is_conflict.any():
            first = is_conflict.argmax()
            earlier, later = sorted(order[first : first + 2])
            raise _conflict(records, earlier, later, cell[later], interval[later])


def _overlaps_earlier(cell: Ints, interval: Ints, segments: GenomeWide) -> Bools:
    """For each row but the first, sorted by cell and start, whether it overlaps an earlier segment of its cell."""
    furthest_end = pd.Series(segments.end[interval]).groupby(cell).cummax().to_numpy()
    is_same_cell = cell[1:] == cell[:-1]
    return is_same_cell & (segments.start[interval[1:]] <= furthest_end[:-1])


def _conflict(records: Records, earlier_row: int, later_row: int, cell: int, interval: int) -> InputError:
    """The error for two rows that give a cell different states in one place."""
    table = records.layout.table
    place = region_name(*records.intervals[COORDINATES].iloc[interval])
    return table.source.error(
        f"the cell {records.cells.index[cell]!r} has a conflicting duplicate at {place}: "
        f"line {table.line_of(earlier_row)} gives it another state. Keep one row, or name the right column of cells "
        "with `cell_column=`.",
        table.line_of(later_row),
    )


def _report_absent_rows(records: Records, is_given: Bools) -> None:
    """Warn of the entries of cells by bins that no row gave, or refuse the file if it seems to be cut short."""
    table = records.layout.table
    # The file may list all bins of each cell in turn, or all cells of each bin.
    for in_file_order in (is_given, is_given.T):
        if _only_the_end_is_absent(in_file_order):
            n_absent = np.count_nonzero(~in_file_order[-1])
            last_row = records.parts[-1].rows[-1]
            raise table.source.error(
                f"the file ends {n_absent} bins before the table is complete, so it looks truncated. "
                "Copy it again, or add those rows with NA as their state.",
                table.line_of(last_row),
            )

    incomplete_cells = records.cells.index[~is_given.all(axis=1)]
    n_absent = is_given.size - np.count_nonzero(is_given)
    table.source.warn(
        f"{len(incomplete_cells)} cells have no row for some bins ({examples(incomplete_cells)}). "
        f"Those {n_absent:,} states are taken as missing."
    )


def _only_the_end_is_absent(is_given: Bools) -> bool:
    """Whether two rows or more are whole, and only the last row, which has no gap, stops short."""
    n_in_last = np.count_nonzero(is_given[-1])
    return len(is_given) > 2 and bool(is_given[:-1].all() and is_given[-1, :n_in_last].all())
