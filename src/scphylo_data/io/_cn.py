"""Reading copy-number files."""

from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.runtime.errors import InputError, check_choice, check_count
from scphylo_core.runtime.files import PathLike
from scphylo_data.formats.copy_number.binning import fill_bins, fill_segments, overlap
from scphylo_data.formats.copy_number.layout import Layout, recognise
from scphylo_data.formats.copy_number.long import Part, Records, read_records
from scphylo_data.formats.copy_number.matrix import read_cells, read_wide
from scphylo_data.formats.grid import MAX_COUNT, Grid, one_based, to_adata, with_ends
from scphylo_data.formats.h5ad import read_anndata
from scphylo_data.genome import Bins, chromosome_column
from scphylo_data.inputs.states import looks_like_counts
from scphylo_data.io._metrics import add_metrics
from scphylo_data.pp import markers
from scphylo_data.text.source import Source
from scphylo_data.text.table import find_table

# Each format by the layout that it has.
FORMATS = {
    **{name: name for name in ("wide", "cells", "long", "segments", "markers", "cellranger", "h5ad")},
    **dict.fromkeys(("sitka", "ginkgo", "medalt"), "wide"),
    **dict.fromkeys(("signals", "dlp", "medicc2", "dice", "cnasim", "lazac"), "long"),
    "hmmcopy": None,
    "scgenome": "h5ad",
}
_EXPECTED = (
    "bins named like 1_1_500000 or chr1:1-500000 as rows or as columns; the columns chr, start and end, then one "
    "per cell; or the columns cell_id, chr, start, end and state. Name other columns with `cell_column=`, "
    "`chr_column=`, `start_column=`, `end_column=` and `state_column=`, and check `format=` and `sep=`."
)


def read_cn(
    path: PathLike,
    *,
    format: str | None = None,
    metrics: PathLike | pd.DataFrame | None = None,
    cell_column: str | None = None,
    chr_column: str | None = None,
    start_column: str | None = None,
    end_column: str | None = None,
    state_column: str | None = None,
    zero_based: bool | None = None,
    bin_size: int | None = None,
    sep: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    backed: bool = False,
) -> AnnData:
    """Read single-cell copy numbers, or read counts by bin, from a table, a workbook or an h5ad file.

    The layout, compression, encoding and separator are told from the contents. The other arguments are
    for files that cannot be told, and an error says when one is needed.

    Parameters
    ----------
    path
        Text (plain, gzip, bzip2, xz or zip), xlsx, h5ad or zarr.
    format
        `"wide"` (a row per bin), `"cells"` (a row per cell), `"long"` (a row per cell and bin),
        `"segments"`, `"markers"` (sitka's tidy table), `"cellranger"`, `"h5ad"`, or the name of a tool.
    metrics
        A table with one row per cell to join to `obs`; see :func:`add_metrics`.
    cell_column
        The column of cell names.
    chr_column
        The column of chromosomes.
    start_column
        The column of starts.
    end_column
        The column of ends.
    state_column
        The column of copy numbers.
    zero_based
        Whether starts count from 0, as in BED.
    bin_size
        Put a long table or segments on bins of this many bases.
    sep
        The separator; `" "` for any run of spaces.
    decimal
        The decimal point.
    encoding
        The encoding of the text.
    sheet
        The sheet of a workbook.
    backed
        Leave `X` and the layers of an h5ad file or a zarr folder on disk, and the bins in the order that they have.
        Save the results under another path: anndata empties a zarr folder before it writes to it.

    Returns
    -------
    Cells by bins in genome order. `X` holds the states or counts, with -1 for missing, or as floats with NaN if
    any has a fraction. `var` has `chr` (without a prefix), `start` and `end` (1-based, closed).
    Haplotypes are in the layers `A` and `B`. An h5ad file keeps its own `X` and layers.
    """
    check_choice("format", format, [None, *FORMATS])
    check_count("bin_size", 1 if bin_size is None else bin_size)
    source = Source(path, encoding)
    wanted = None if format is None else FORMATS[format]
    if source.kind in ("hdf5", "folder") or wanted == "h5ad":
        adata = _in_genome_order(source, read_anndata(source, backed=backed), reorder=not backed)
    elif backed:
        raise source.error("only h5ad and zarr can stay on disk. Read the file once, and save it with `write_h5ad`.")
    else:
        columns = {
            "cell": cell_column,
            "chr": chr_column,
            "start": start_column,
            "end": end_column,
            "state": state_column,
        }
        chosen = {role: name for role, name in columns.items() if name is not None}
        expected = f"the columns {', '.join(map(repr, chosen.values()))}, and " * bool(chosen) + _EXPECTED
        finder = partial(recognise, format=wanted, chosen=chosen)
        layout = find_table(source, finder, expected, sep=sep, decimal=decimal, sheet=sheet)
        adata = _states_or_counts(layout, zero_based, bin_size)
        if layout.format == "markers":
            markers(adata, matrix=adata.to_df())
    if metrics is not None:
        add_metrics(adata, metrics)
    return adata


def _states_or_counts(layout: Layout, zero_based: bool | None, bin_size: int | None) -> AnnData:
    """A value too high for a state is an error, unless the whole table turns out to hold read counts."""
    try:
        return to_adata(_read_grid(layout, zero_based, bin_size))
    except InputError as error:
        if "is out of range" not in str(error):
            raise
        adata = to_adata(_read_grid(replace(layout, highest=MAX_COUNT), zero_based, bin_size))
        if not looks_like_counts(adata.X[:200]):
            raise
        return adata


def _read_grid(layout: Layout, zero_based: bool | None, bin_size: int | None) -> Grid:
    table = layout.table
    is_bed = layout.format == "cellranger" or None not in (table.find(["cn_a"]), table.find(["sample_id"]))

    def standard(bins: pd.DataFrame) -> pd.DataFrame:
        is_named = "start" not in layout.roles
        has_ends = "end" in layout.roles or (is_named and (bins["start"] < bins["end"]).any())
        return one_based(bins if has_ends or layout.format == "markers" else with_ends(bins), zero_based, is_bed)

    if layout.format in ("wide", "cells"):
        if bin_size is not None:
            raise InputError("`bin_size` is for long tables and segments, but this file is already a matrix.")
        grid = read_wide(layout) if layout.format == "wide" else read_cells(layout)
        clash = grid.bins[grid.bins.duplicated(["chr", "start"])]
        if len(clash):
            place = "{}:{}".format(*clash.iloc[0, :2])
            raise table.source.error(f"two bins start at {place} but end apart. Keep one of them.")
        return replace(grid, bins=standard(grid.bins))
    records = read_records(layout)
    records.intervals = standard(records.intervals)
    if layout.format == "cellranger":
        _drop_groups(records)
    if (
        bin_size
        or layout.format in ("segments", "cellranger")
        or (layout.format != "markers" and overlap(records.intervals))
    ):
        return fill_segments(records, bin_size)
    return fill_bins(records)


def _drop_groups(records: Records) -> None:
    """Cell Ranger numbers its N cells from 0, and then the N - 1 groups of its own tree."""
    ids = pd.to_numeric(records.cells.index, errors="coerce").to_numpy(float)
    if len(ids) % 2 == 0 or not np.array_equal(np.sort(ids), np.arange(len(ids))):
        raise records.layout.table.source.error(
            f"Cell Ranger lists the ids 0 to 2N - 2 for N cells and their groups, but here are {len(ids)} ids that "
            "do not. If the groups were removed, give `format='segments'`; otherwise the file is truncated."
        )
    n_cells = (len(ids) + 1) // 2
    cell_of = ids.astype(np.int32)
    records.cells = records.cells.iloc[np.argsort(cell_of)[:n_cells]]
    for index, part in enumerate(records.parts):
        kept = np.flatnonzero(cell_of[part.cell] < n_cells)
        values = {name: column[kept] for name, column in part.values.items()}
        records.parts[index] = Part(np.asarray(part.rows)[kept], cell_of[part.cell[kept]], part.interval[kept], values)


def _in_genome_order(source: Source, adata: AnnData, *, reorder: bool) -> AnnData:
    try:
        bins = Bins.from_var(adata.var)
    except InputError as error:
        raise source.error(str(error)) from None
    if reorder and (np.diff(bins.columns) < 0).any():
        adata = adata[:, bins.columns].copy()
    places = one_based(pd.DataFrame({"chr": bins.chromosome, "start": bins.start, "end": bins.end}), None)
    places = places if reorder else places.iloc[np.argsort(bins.columns)]
    adata.var["chr"] = chromosome_column(places["chr"])
    adata.var["start"], adata.var["end"] = places["start"].to_numpy(), places["end"].to_numpy()
    return adata
