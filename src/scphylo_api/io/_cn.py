"""Reading copy-number files."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_api.io._metrics import add_metrics
from scphylo_api.pp import markers
from scphylo_core.numerics.arrays import Bools
from scphylo_core.runtime.errors import InputError, ScphyloWarning, check_choice, check_count
from scphylo_core.runtime.files import PathLike
from scphylo_data.formats.copy_number.binning import fill_bins, fill_segments, overlap
from scphylo_data.formats.copy_number.layout import Layout, recognise
from scphylo_data.formats.copy_number.long import read_records
from scphylo_data.formats.copy_number.matrix import read_cells, read_wide
from scphylo_data.formats.copy_number.meaning import check_values, name_sex_chromosomes
from scphylo_data.formats.copy_number.strangers import without_ancestors, without_groups, without_notes
from scphylo_data.formats.copy_number.tracks import as_long_table
from scphylo_data.formats.grid import MAX_COUNT, Grid, one_based, to_adata, with_ends
from scphylo_data.formats.h5ad import read_anndata
from scphylo_data.formats.metrics import metrics_for
from scphylo_data.formats.reading import record_reading
from scphylo_data.genome import Bins, chromosome_column
from scphylo_data.inputs.states import looks_like_counts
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
    haplotype_columns: tuple[str, str] | None = None,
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
    haplotype_columns
        The two columns of the haplotypes' copy numbers.
    zero_based
        Whether starts count from 0, as in BED.
    bin_size
        Put a long table or segments on bins of this many bases.
    sep
        The separator; `" "` for any run of spaces.
    decimal
        The decimal point.
    encoding
        The encoding of the text, and of the metrics.
    sheet
        The sheet of a workbook.
    backed
        Leave `X` and the layers of an h5ad file or a zarr folder on disk, and the bins in the order that they have.

    Returns
    -------
    Cells by bins in genome order. `X` holds the states or counts, with -1 for missing, or as floats with NaN if
    any has a fraction. `var` has `chr` (without a prefix), `start` and `end` (1-based, closed).
    Haplotypes are in the layers `A` and `B`. An h5ad file keeps its own `X` and layers.
    :func:`~scphylo.get.reading` says what was understood.

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100, n_clones=3)
    >>> sp.get.copy_number(adata).T.to_csv("states.csv")
    >>> sp.io.read_cn("states.csv").shape
    (100, 2000)
    """
    check_choice("format", format, [None, *FORMATS])
    check_count("bin_size", 1 if bin_size is None else bin_size)
    source = Source(path, encoding)
    wanted = None if format is None else FORMATS[format]
    columns = {"cell": cell_column, "chr": chr_column, "start": start_column, "end": end_column, "state": state_column}
    if source.kind != "text" and metrics is None:
        source.refuse("a file that is not text", encoding=encoding)
    if source.kind in ("hdf5", "folder") or wanted == "h5ad":
        of_tables = {"bin_size": bin_size, "sep": sep, "decimal": decimal, "sheet": sheet}
        of_tables |= {f"{role}_column": name for role, name in columns.items()}
        source.refuse(
            "an AnnData", format=None if wanted == "h5ad" else format, haplotype_columns=haplotype_columns, **of_tables
        )
        adata = _in_genome_order(source, read_anndata(source, backed=backed), zero_based, reorder=not backed)
        record_reading(adata, source, "h5ad", "bins", "as stored")
    elif backed:
        raise source.error("only h5ad and zarr can stay on disk. Read the file once, and save it with `write_h5ad`.")
    else:
        if haplotype_columns is not None and (isinstance(haplotype_columns, str) or len(haplotype_columns) != 2):
            raise InputError(f"`haplotype_columns` must be the names of two columns, not {haplotype_columns!r}.")
        columns |= dict(zip("AB", haplotype_columns or (), strict=False))
        chosen = {role: name for role, name in columns.items() if name is not None}
        expected = f"the columns {', '.join(map(repr, chosen.values()))}, and " * bool(chosen) + _EXPECTED
        if tracks := None if chosen or sep else as_long_table(source):
            source = tracks
            wanted = "segments"
            zero_based = zero_based is not False
        finder = partial(recognise, format=wanted, chosen=chosen)
        layout = find_table(source, finder, expected, sep=sep, decimal=decimal, sheet=sheet)
        if unused := [
            role for role in chosen if role not in layout.roles and (role, "pair" in layout.roles) != ("state", True)
        ]:
            argument = f"{unused[0]}_column" if unused[0] not in "AB" else "haplotype_columns"
            source.refuse(f"a table of the layout {layout.format!r}", **{argument: chosen[unused[0]]})
        adata = _read_table(layout, zero_based, bin_size, partial(_listed, metrics, encoding))
    if metrics is not None:
        add_metrics(adata, metrics, encoding=encoding)
    return adata


def _listed(metrics: PathLike | pd.DataFrame | None, encoding: str | None, cells: pd.DataFrame) -> Bools | None:
    """Which of the cells have a row in the metrics, if there are any."""
    if metrics is None:
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ScphyloWarning)
        return metrics_for(cells, metrics, None, encoding).notna().any(axis=1).to_numpy()


def _read_table(
    layout: Layout, zero_based: bool | None, bin_size: int | None, listed: Callable[[pd.DataFrame], Bools | None]
) -> AnnData:
    source = layout.table.source
    grid, coordinates = _states_or_counts(layout, zero_based, bin_size)
    if layout.format == "cellranger":
        grid = without_groups(source, grid, listed(grid.cells))
    if layout.format != "markers":
        grid = without_notes(source, grid) if layout.format == "wide" else grid
        grid = without_ancestors(source, grid, lists_them=layout.table.find(["is_wgd", "is_clonal"]) is not None)
        check_values(layout, grid)
        name_sex_chromosomes(source, grid)
    adata = to_adata(grid)
    values = (
        "read counts"
        if looks_like_counts(adata.X[:200])
        else "copy numbers" + " with haplotypes" * ("A" in adata.layers)
    )
    if layout.format == "markers":
        markers(adata, matrix=adata.to_df())
    record_reading(
        adata, source, layout.format, "bins", "markers" if layout.format == "markers" else values, coordinates
    )
    return adata


def _states_or_counts(layout: Layout, zero_based: bool | None, bin_size: int | None) -> tuple[Grid, str]:
    """A value too high for a state is an error, unless the whole table turns out to hold read counts."""
    try:
        return _read_grid(layout, zero_based, bin_size)
    except InputError as error:
        if "is out of range" not in str(error):
            raise
        grid, coordinates = _read_grid(replace(layout, highest=MAX_COUNT), zero_based, bin_size)
        if not looks_like_counts(grid.layers["X"][:200]):
            raise
        return grid, coordinates


def _read_grid(layout: Layout, zero_based: bool | None, bin_size: int | None) -> tuple[Grid, str]:
    """The matrices, and in words how the file gave its coordinates."""
    table = layout.table
    is_bed = layout.format == "cellranger" or None not in (table.find(["cn_a"]), table.find(["sample_id"]))

    def standard(bins: pd.DataFrame) -> tuple[pd.DataFrame, str]:
        is_named = "start" not in layout.roles
        has_ends = "end" in layout.roles or (is_named and (bins["start"] < bins["end"]).any())
        given = bins if has_ends or layout.format == "markers" else with_ends(bins)
        found = one_based(given, zero_based, is_bed)
        counted = "counted from 1" if found is given else "counted from 0, and converted to count from 1"
        return found, counted + "; each bin ends where the next starts" * (given is not bins)

    if layout.format in ("wide", "cells"):
        if bin_size is not None:
            raise InputError("`bin_size` is for long tables and segments, but this file is already a matrix.")
        grid = read_wide(layout) if layout.format == "wide" else read_cells(layout)
        clash = grid.bins[grid.bins.duplicated(["chr", "start"])]
        if len(clash):
            place = "{}:{}".format(*clash.iloc[0, :2])
            raise table.source.error(f"two bins start at {place} but end apart. Keep one of them.")
        grid.bins, coordinates = standard(grid.bins)
        return grid, coordinates
    records = read_records(layout)
    records.intervals, coordinates = standard(records.intervals)
    is_cut = layout.format in ("segments", "cellranger") or (layout.format != "markers" and overlap(records.intervals))
    return fill_segments(records, bin_size) if bin_size or is_cut else fill_bins(records), coordinates


def _in_genome_order(source: Source, adata: AnnData, zero_based: bool | None, *, reorder: bool) -> AnnData:
    try:
        bins = Bins.from_var(adata.var)
    except InputError as error:
        raise source.error(str(error)) from None
    if reorder and (np.diff(bins.columns) < 0).any():
        adata = adata[:, bins.columns].copy()
    places = one_based(pd.DataFrame({"chr": bins.chromosome, "start": bins.start, "end": bins.end}), zero_based)
    places = places if reorder else places.iloc[np.argsort(bins.columns)]
    adata.var["chr"] = chromosome_column(places["chr"])
    adata.var["start"] = places["start"].to_numpy()
    adata.var["end"] = places["end"].to_numpy()
    return adata
