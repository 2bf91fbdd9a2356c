"""Reading a copy-number table of any layout as cells by bins, with 1-based, closed coordinates."""

from dataclasses import replace

import pandas as pd

from scphylo_core.numerics.arrays import Array
from scphylo_core.runtime.errors import InputError
from scphylo_data.formats.coordinates import one_based, with_ends
from scphylo_data.formats.copy_number.binning import any_overlap, fill_bins, fill_segments
from scphylo_data.formats.copy_number.long import read_records
from scphylo_data.formats.copy_number.matrix import read_cells, read_wide
from scphylo_data.formats.copy_number.recognition import COUNT_COLUMNS
from scphylo_data.formats.grid import Grid
from scphylo_data.formats.layout import Layout
from scphylo_data.inputs.states import looks_like_counts

# The highest count that single precision holds exactly.
_MAX_COUNT = 2**24
# The first cells, by which read counts are told from states.
_CELLS_JUDGED = 200


def read_table(layout: Layout, zero_based: bool | None, bin_size: int | None) -> tuple[Grid, str]:
    """The matrices of cells by bins, and in words how the file gave its coordinates.

    A value too high for a state is an error, unless the whole table turns out to hold read counts.
    """
    read = _read_matrix if layout.format in ("wide", "cells") else _read_long
    try:
        return read(layout, zero_based, bin_size)
    except InputError as error:
        if "is out of range" not in str(error):
            raise
        grid, coordinates = read(replace(layout, max_value=_MAX_COUNT), zero_based, bin_size)
        if not holds_read_counts(grid.layers["X"]):
            raise
        return grid, coordinates


def holds_read_counts(matrix: Array) -> bool:
    """Whether a matrix of cells by bins looks like read counts rather than states."""
    return looks_like_counts(matrix[:_CELLS_JUDGED])


def has_column_of_counts(layout: Layout) -> bool:
    """Whether the values of a long table stand under a heading such as `reads`, and so are counts however low."""
    return "state" in layout.roles and layout.roles["state"] == layout.table.find(COUNT_COLUMNS)


def _read_matrix(layout: Layout, zero_based: bool | None, bin_size: int | None) -> tuple[Grid, str]:
    if bin_size is not None:
        raise InputError("`bin_size` is for long tables and segments, but this file is already a matrix.")
    grid = read_wide(layout) if layout.format == "wide" else read_cells(layout)

    repeats_a_start = grid.var.duplicated(["chr", "start"])
    if repeats_a_start.any():
        first = grid.var[repeats_a_start].iloc[0]
        raise layout.table.source.error(
            f"two bins start at {first['chr']}:{first['start']} but end apart. Keep one of them."
        )
    grid.var, coordinates = _standard_coordinates(layout, grid.var, zero_based)
    return grid, coordinates


def _read_long(layout: Layout, zero_based: bool | None, bin_size: int | None) -> tuple[Grid, str]:
    records = read_records(layout)
    records.intervals, coordinates = _standard_coordinates(layout, records.intervals, zero_based)
    if bin_size is not None or _holds_segments(layout, records.intervals):
        return fill_segments(records, bin_size), coordinates
    return fill_bins(records), coordinates


def _holds_segments(layout: Layout, intervals: pd.DataFrame) -> bool:
    """Whether the intervals of a long table are each cell's own segments, rather than bins or markers."""
    if layout.format in ("segments", "cellranger"):
        return True
    return layout.format != "markers" and any_overlap(intervals)


def _standard_coordinates(layout: Layout, intervals: pd.DataFrame, zero_based: bool | None) -> tuple[pd.DataFrame, str]:
    """The intervals with ends, and 1-based; and in words what the file had."""
    # A name that gives no end, such as chr1:500001, was read as ending at its start.
    names_give_ends = "start" not in layout.roles and (intervals["start"] < intervals["end"]).any()
    has_ends = "end" in layout.roles or names_give_ends
    needs_ends = not has_ends and layout.format != "markers"
    if needs_ends:
        intervals = with_ends(intervals)

    is_from_medicc2 = layout.table.has("cn_a") and layout.table.has("sample_id")
    standard = one_based(intervals, zero_based, is_usually_bed=layout.format == "cellranger" or is_from_medicc2)

    description = "counted from 1" if standard is intervals else "counted from 0, and converted to count from 1"
    if needs_ends:
        description += "; each bin ends where the next starts"
    return standard, description
