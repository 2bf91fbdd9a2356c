"""Reading copy-number files."""

import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_api.io._libraries import join_libraries, named_files
from scphylo_api.io._metrics import add_metrics
from scphylo_api.io._plugin_formats import read_with_plugin
from scphylo_api.pp import markers
from scphylo_core.numerics.arrays import Bools
from scphylo_core.runtime.errors import InputError, ScphyloWarning, check_choice, check_count
from scphylo_core.runtime.files import PathLike
from scphylo_data.formats.coordinates import one_based, to_sorted_adata
from scphylo_data.formats.copy_number.non_cells import without_ancestors, without_bin_annotations, without_groups
from scphylo_data.formats.copy_number.plausibility import check_values, with_named_sex_chromosomes
from scphylo_data.formats.copy_number.recognition import recognise
from scphylo_data.formats.copy_number.table import has_column_of_counts, read_table
from scphylo_data.formats.copy_number.tracks import as_long_table
from scphylo_data.formats.h5ad import read_anndata
from scphylo_data.formats.layout import Layout
from scphylo_data.formats.metrics import metrics_for
from scphylo_data.formats.reading import record_reading
from scphylo_data.formats.wig import is_wig, read_wig_counts
from scphylo_data.genome import Bins, chromosome_column
from scphylo_data.inputs.states import holds_counts, holds_ratios
from scphylo_data.storage.store import stored_keys
from scphylo_data.text.detection import find_table
from scphylo_data.text.source import Source

# For each format, the layout that it has; None if that must be told from the file.
FORMATS = {
    **{name: name for name in ("wide", "cells", "long", "segments", "markers", "cellranger", "wig", "h5ad")},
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
    path: PathLike | Sequence[PathLike] | Mapping[str, PathLike],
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
        Text (plain, gzip, bzip2, xz or zip), xlsx, h5ad or zarr; or a folder with a wig file of counts for each
        cell. For several libraries of one patient, a list of those or a dictionary of them by name.
    format
        `"wide"` (a row per bin), `"cells"` (a row per cell), `"long"` (a row per cell and bin),
        `"segments"`, `"markers"` (sitka's tidy table), `"cellranger"`, `"wig"`, `"h5ad"`, or the name of a tool or
        of a plugin's reader.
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

    Several libraries are joined over the bins of any of them, and each cell gets its file's name as its `library`
    and, unless the files have that column, as its `sample`. If two cells have one name, all get their library after it.

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100, n_clones=3)
    >>> sp.get.copy_number(adata).T.to_csv("states.csv")
    >>> sp.io.read_cn("states.csv").shape
    (100, 2000)
    """
    arguments = dict(locals())
    if isinstance(path, Mapping | Sequence) and not isinstance(path, str | bytes):
        return _read_libraries(named_files(path), arguments)
    from_plugin = read_with_plugin(arguments, FORMATS)
    if from_plugin is not None:
        return from_plugin
    check_choice("format", format, [None, *FORMATS])
    if bin_size is not None:
        check_count("bin_size", bin_size)
    source = Source(path, encoding)
    if source.kind != "text" and metrics is None:
        source.refuse("a file that is not text", encoding=encoding)
    layout_name = None if format is None else FORMATS[format]
    columns = {"cell": cell_column, "chr": chr_column, "start": start_column, "end": end_column, "state": state_column}

    table_options: dict[str, object] = {f"{role}_column": name for role, name in columns.items()}
    table_options |= {"haplotype_columns": haplotype_columns, "bin_size": bin_size, "sep": sep, "decimal": decimal}
    table_options["sheet"] = sheet

    is_wig_of_counts = layout_name == "wig" or is_wig(source)
    is_stored = not is_wig_of_counts and (source.kind in ("hdf5", "folder") or layout_name == "h5ad")
    if backed and not is_stored:
        raise source.error("only h5ad and zarr can stay on disk. Read the file once, and save it with `write_h5ad`.")
    if is_stored:
        source.refuse("an AnnData", format=None if layout_name == "h5ad" else format, **table_options)
        adata = _read_stored(source, zero_based, backed=backed)
    elif is_wig_of_counts:
        other_format = None if layout_name in (None, "wig") else format
        source.refuse("wig files", format=other_format, zero_based=zero_based, **table_options)
        adata = _read_from_wigs(source)
    else:
        chosen = _chosen_columns(columns, haplotype_columns)
        # A file of BED tracks has neither a header nor a separator to choose.
        segments = None if chosen or sep else as_long_table(source)
        if segments is not None:
            source = segments
            layout_name = "segments"
            if zero_based is None:
                zero_based = True
        layout = _find_layout(source, layout_name, chosen, sep=sep, decimal=decimal, sheet=sheet)
        adata = _read_from_table(layout, zero_based, bin_size, metrics, encoding)

    if metrics is not None:
        add_metrics(adata, metrics, encoding=encoding)
    return adata


def _read_libraries(files: Mapping[str, PathLike], arguments: Mapping[str, Any]) -> AnnData:
    """The joined files, each of which is read with the `arguments` of `read_cn`. The metrics are of all their cells."""
    if arguments["backed"]:
        raise InputError("Several files cannot stay on disk. Join them once, and save them with `write_h5ad`.")
    shared = {name: value for name, value in arguments.items() if name not in ("path", "metrics")}
    adata = join_libraries({name: read_cn(file, **shared) for name, file in files.items()})
    if arguments["metrics"] is not None:
        add_metrics(adata, arguments["metrics"], encoding=arguments["encoding"])
    return adata


def _read_stored(source: Source, zero_based: bool | None, *, backed: bool) -> AnnData:
    """An h5ad file or a zarr folder, with standard coordinates in `var`, and in genome order unless it is `backed`."""
    adata = read_anndata(source, backed=backed)
    try:
        bins = Bins.from_var(adata.var)
    except InputError as error:
        raise source.error(str(error)) from None

    coordinates = one_based(pd.DataFrame({"chr": bins.chromosome, "start": bins.start, "end": bins.end}), zero_based)
    # Stored results name the chromosomes of their events, and must go on matching the bins.
    if not stored_keys(adata):
        coordinates = with_named_sex_chromosomes(source, coordinates)
    if backed:
        coordinates = coordinates.iloc[np.argsort(bins.columns)]
    elif (np.diff(bins.columns) < 0).any():
        adata = adata[:, bins.columns].copy()
    adata.var["chr"] = chromosome_column(coordinates["chr"])
    adata.var["start"] = coordinates["start"].to_numpy()
    adata.var["end"] = coordinates["end"].to_numpy()
    record_reading(adata, source, layout="h5ad", columns="bins", values="as stored")
    return adata


def _read_from_wigs(source: Source) -> AnnData:
    """The read counts in a wig file, or in a folder with one for each cell."""
    grid = read_wig_counts(source)
    grid.var = with_named_sex_chromosomes(source, grid.var)
    adata = to_sorted_adata(grid)
    record_reading(adata, source, layout="wig", columns="bins", values="read counts", is_counted=True)
    return adata


def _chosen_columns(columns: Mapping[str, str | None], haplotype_columns: tuple[str, str] | None) -> dict[str, str]:
    """By role, the names of the columns that the user gave."""
    by_role = dict(columns)
    if haplotype_columns is not None:
        if isinstance(haplotype_columns, str) or len(haplotype_columns) != 2:
            raise InputError(f"`haplotype_columns` must be the names of two columns, not {haplotype_columns!r}.")
        by_role["A"], by_role["B"] = haplotype_columns
    return {role: name for role, name in by_role.items() if name is not None}


def _find_layout(source: Source, layout_name: str | None, chosen: dict[str, str], **dialect: str | None) -> Layout:
    """The layout of the table, which must have a use for each `chosen` column. `dialect` is for `find_table`."""
    expected = _EXPECTED
    if chosen:
        expected = f"the columns {', '.join(map(repr, chosen.values()))}, and {_EXPECTED}"
    layout = find_table(source, partial(recognise, format=layout_name, chosen=chosen), expected, **dialect)

    for role, name in chosen.items():
        # A column of states may have turned out to hold pairs such as 2|1.
        is_used = role in layout.roles or (role == "state" and "pair" in layout.roles)
        if not is_used:
            argument = "haplotype_columns" if role in ("A", "B") else f"{role}_column"
            source.refuse(f"a table of the layout {layout.format!r}", **{argument: name})
    return layout


def _read_from_table(
    layout: Layout,
    zero_based: bool | None,
    bin_size: int | None,
    metrics: PathLike | pd.DataFrame | None,
    encoding: str | None,
) -> AnnData:
    """Read a table, drop what is no cell, check its values, and record what was understood."""
    source = layout.table.source
    grid, coordinates = read_table(layout, zero_based, bin_size)
    if layout.format == "cellranger":
        has_metrics = None if metrics is None else _has_metrics(grid.obs, metrics, encoding)
        grid = without_groups(source, grid, has_metrics)
    if layout.format == "wide":
        grid = without_bin_annotations(source, grid)
    if layout.format != "markers":
        # These columns are MEDICC2's, which lists its ancestors among the cells.
        grid = without_ancestors(source, grid, lists_them=layout.table.has("is_wgd", "is_clonal"))
        check_values(layout, grid)
        grid.var = with_named_sex_chromosomes(source, grid.var)

    adata = to_sorted_adata(grid)
    if layout.format == "markers":
        markers(adata, matrix=adata.to_df())
    is_counted = has_column_of_counts(layout) and adata.X.dtype.kind == "i"
    values = "read counts" if is_counted else _describe_values(layout, adata)
    record_reading(
        adata,
        source,
        layout=layout.format,
        columns="bins",
        values=values,
        coordinates=coordinates,
        is_counted=is_counted,
    )
    return adata


def _has_metrics(obs: pd.DataFrame, metrics: PathLike | pd.DataFrame, encoding: str | None) -> Bools:
    """For each row of `obs`, whether the metrics list it. Any warning comes later, when they are joined."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ScphyloWarning)
        joined = metrics_for(obs, metrics, cell_column=None, encoding=encoding)
    return joined.notna().any(axis=1).to_numpy()


def _describe_values(layout: Layout, adata: AnnData) -> str:
    if layout.format == "markers":
        return "markers"
    if holds_ratios(adata):
        return "depth ratios"
    if holds_counts(adata):
        return "read counts"
    return "copy numbers with haplotypes" if "A" in adata.layers else "copy numbers"
