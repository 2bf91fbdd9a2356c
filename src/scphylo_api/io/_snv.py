"""Reading variant files."""

import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from scphylo_api.io._metrics import add_metrics
from scphylo_api.io._samples import join_samples
from scphylo_api.pp import call_genotypes
from scphylo_core.runtime.errors import InputError, check_choice, examples
from scphylo_core.runtime.files import PathLike
from scphylo_data.formats.copy_number.layout import Layout
from scphylo_data.formats.grid import Grid
from scphylo_data.formats.h5ad import read_anndata
from scphylo_data.formats.reading import record_reading
from scphylo_data.formats.variants.fields import call, count, to_adata, variant_table
from scphylo_data.formats.variants.folders import (
    aligned,
    beside,
    is_market,
    read_cellsnp,
    read_insights,
    read_market,
    read_names,
)
from scphylo_data.formats.variants.layout import recognise
from scphylo_data.formats.variants.regions import read_regions
from scphylo_data.formats.variants.tables import read_bare, read_compass, read_long, read_matrix, read_scarlet
from scphylo_data.formats.variants.tapestri import is_tapestri, read_tapestri
from scphylo_data.formats.variants.vcf import is_vcf, read_vcf
from scphylo_data.genome import find_column
from scphylo_data.inputs.genotypes import MIN_DEPTH, dense, has_counts, variant_places
from scphylo_data.inputs.regions import COLUMN, Regions, find_regions
from scphylo_data.inputs.states import MISSING
from scphylo_data.text.source import Source
from scphylo_data.text.table import find_table

FORMATS = ("matrix", "scite", "long", "scarlet", "compass", "insights", "vcf", "cellsnp", "tapestri", "h5ad")
# Of the arguments that describe a table, those that each of the other formats takes.
_APPLY = {
    **dict.fromkeys(("h5ad", "tapestri", "vcf", "cellsnp"), ()),
    **dict.fromkeys(("long", "scarlet", "compass", "insights"), ("sep", "sheet")),
    "counts": ("cells", "total", "sep", "sheet"),
    "folder": ("cells", "sep", "sheet"),
    "scite": ("cells", "site_names", "sep", "sheet"),
    "market": ("cells", "total", "site_names"),
}
_EXPECTED = (
    "a matrix of calls, with or without names; the columns cell_id, chrom, coord, ref_counts and alt_counts; "
    "or a file of SCARLET or COMPASS. Check `format=` and `sep=`."
)
# With fewer entries, a lack of reference calls may be chance.
_FEWEST_JUDGED = 24
Names = PathLike | Sequence[str] | None


def read_snv(
    path: PathLike | Sequence[PathLike] | Mapping[str, PathLike],
    *,
    format: str | None = None,
    cells: Literal["rows", "columns"] | None = None,
    total: PathLike | None = None,
    regions: PathLike | None = None,
    site_names: Names = None,
    cell_names: Names = None,
    metrics: PathLike | pd.DataFrame | None = None,
    sep: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> AnnData:
    """Read the point mutations of single cells: calls, read counts, or both.

    Tables may be saved in any of the ways that :func:`read_cn` accepts. A missing call is 3, -1, NA, `-`
    or empty; an ambiguous one is `?` or `m`.

    Parameters
    ----------
    path
        A table, a VCF or BCF, Tapestri's `.h5` or `.loom`, an h5ad file, or a folder: cellSNP's, Tapestri Insights',
        or one with matrices named `alt`, `total` and `genotypes`. For several samples of one patient, a list of files
        or a dictionary of them by name.
    format
        `"matrix"`, `"scite"` (no names), `"long"`, `"scarlet"`, `"compass"`, `"insights"`, `"vcf"`,
        `"cellsnp"`, `"tapestri"` or `"h5ad"`.
    cells
        Whether the cells of a matrix are its rows or its columns, where its names do not tell.
    total
        A table or Matrix Market file of total read counts. `path` then holds the variant read counts.
    regions
        A table with a row of the cells' reads for each amplicon or gene; by default the `_regions` file beside
        COMPASS's `_variants`.
    site_names
        For a matrix without names, the variants' names or a file of them; by default the `.geneNames` beside it.
    cell_names
        Likewise the cells' names. For other files, the cells to give rows to, with or without reads.
    metrics
        A table with one row per cell to join to `obs`; see :func:`add_metrics`.
    sep
        The separator; `" "` for any run of spaces.
    encoding
        The encoding of the text.
    sheet
        The sheet of a workbook.

    Returns
    -------
    Cells by variants. `X` has the calls 0, 1, 2 and -1, or is None if the file has only counts. Counts are
    in the layers `alt` and `total`, and `layers["ambiguous"]` marks ambiguous calls. `var` has `chr`, `pos`,
    `ref` and `alt`, where the file or the names give them.
    :func:`~scphylo.get.reading` says what was understood. Reads by region are in `obsm["region_reads"]`.

    Examples
    --------
    >>> sp.get.genotypes(sp.datasets.panel(40, n_sites=10)).to_csv("calls.csv")
    >>> sp.io.read_snv("calls.csv").shape
    (40, 10)
    """
    check_choice("format", format, (None, *FORMATS))
    check_choice("cells", cells, (None, "rows", "columns"))
    if isinstance(path, Mapping | Sequence) and not isinstance(path, str | bytes):
        if total is not None or regions is not None:
            raise InputError("`total` and `regions` belong to one file. Keep them beside each of several files.")
        options: dict[str, Any] = {"format": format, "cells": cells, "sep": sep, "encoding": encoding, "sheet": sheet}
        adata = join_samples({name: read_snv(file, site_names=site_names, **options) for name, file in _by_name(path)})
        return _completed(adata, cell_names, metrics, encoding)
    source = Source(path, encoding)
    depths = None
    format = _format_of(source, format, total)
    given = {"cells": cells, "total": total, "site_names": site_names, "sep": sep, "sheet": sheet}
    if format in _APPLY:
        source.refuse(f"the format {format!r}", **{name: given[name] for name in given if name not in _APPLY[format]})
    if source.kind not in ("text", "folder") and metrics is None and regions is None:
        source.refuse("a file that is not text", encoding=encoding)

    def layout_of(file: Source, format: str | None) -> Layout:
        return find_table(file, partial(recognise, format=format), _EXPECTED, sep=sep, sheet=sheet)

    def matrix(path: PathLike, parse: Callable[[str], float], cells: str | None = cells) -> Grid:
        return read_matrix(layout_of(source if path == source.path else Source(path, encoding), "matrix"), parse, cells)

    folder = source.path if source.kind == "folder" else source.path.parent
    if format == "h5ad":
        adata = read_anndata(source)
    else:
        if format == "tapestri":
            grid, depths = read_tapestri(source)
        elif format == "market":
            grid = _read_market(source, total, cells, site_names, cell_names)
            cell_names = None
        elif format == "counts":
            grid = _read_counts(source.path, Path(total or str(beside(folder, "total"))), matrix)
        elif format == "cellsnp":
            grid = read_cellsnp(folder)
        elif format == "insights":
            grid = read_insights(folder, partial(matrix, cells="rows"))
        elif format == "folder":
            grid = _read_folder(source, matrix)
        elif format == "vcf":
            grid = read_vcf(source)
            if not len(grid.cells):
                raise source.error("the VCF has no samples. Use the one with a column for each cell.")
        elif (format := (layout := layout_of(source, format)).format) == "scite":
            grid = _read_unnamed(source, {"X": read_bare(layout)}, cells, site_names, cell_names)
            cell_names = None
        else:
            is_open = format == "matrix" and "name" in layout.roles
            source.refuse("a table that names its variants", site_names=site_names, cells=None if is_open else cells)
            readers = {"long": read_long, "scarlet": read_scarlet, "compass": read_compass}
            grid = readers[format](layout) if format in readers else read_matrix(layout, call, cells)
        adata = to_adata(source, grid.cells, grid.bins, grid.layers)
    if regions is None and format == "compass" and (stem := source.path.name.partition(".")[0]).endswith("_variants"):
        regions = beside(folder, stem.removesuffix("variants") + "regions")
    if regions is not None:
        depths = read_regions(Source(regions, encoding), adata.obs_names)
        if (named := find_column(adata.var, (COLUMN, "amplicon", "gene"))) is not None:
            adata.var[COLUMN] = named
    if depths is not None:
        depths.store(adata)
        source.note(f"The reads of {len(depths.places):,} regions are in `obsm['region_reads']`.")
    adata = _completed(adata, cell_names, metrics, encoding)
    if format != "h5ad":
        _check_calls(adata, source)
    values = " and ".join(["calls"] * (adata.X is not None) + ["read counts"] * has_counts(adata))
    n_placed = int((variant_places(adata)[1] >= 0).sum())
    record_reading(adata, source, str(format), "variants", values, f"{n_placed:,} variants have a place")
    return adata


def _format_of(source: Source, format: str | None, total: PathLike | None) -> str | None:
    """The format as far as the kind of file and its neighbours tell it; a lone table is told by its header."""
    folder = source.path if source.kind == "folder" else source.path.parent
    stem = "" if source.kind == "folder" else source.path.name.lower().partition(".")[0]
    if source.kind == "hdf5" or source.path.suffix == ".zarr":
        found = "tapestri" if is_tapestri(source) else "h5ad"
        source.refuse(f"this file, which is {found}", format=None if format == found else format)
        return found
    if format in (None, "matrix"):
        if is_market(source):
            return "market"
        if total is not None or (stem == "alt" and beside(folder, "total")):
            return "counts"
    if format is None:
        if stem in ("", "cellsnp") and beside(folder, "cellSNP.tag"):
            return "cellsnp"
        if stem in ("", "ngt") and beside(folder, "NGT"):
            return "insights"
        if is_vcf(source):
            return "vcf"
    return "folder" if source.kind == "folder" and format in (None, "matrix") else format


def _by_name(paths: Sequence[PathLike] | Mapping[str, PathLike]) -> list[tuple[str, PathLike]]:
    """Files are named by their stems, or where those are alike by their whole paths."""
    if isinstance(paths, Mapping):
        return [(str(name), path) for name, path in paths.items()]
    names = [Path(path).name.partition(".")[0].removesuffix("_variants") for path in paths]
    if len(set(map(str, paths))) < len(paths):
        raise InputError("A file is listed twice. Give each sample once.")
    return list(zip(names if len(set(names)) == len(names) else map(str, paths), paths, strict=True))


def _completed(
    adata: AnnData, cell_names: Names, metrics: PathLike | pd.DataFrame | None, encoding: str | None
) -> AnnData:
    if cell_names is not None:
        adata = _with_cells(adata, _names(cell_names))
    if metrics is not None:
        add_metrics(adata, metrics, encoding=encoding)
    return adata


def _check_calls(adata: AnnData, source: Source) -> None:
    """Warn of calls that cannot be whole. Where the file's own reads belie them, tools get calls from the reads."""
    if (
        adata.X is not None
        and adata.X.size >= _FEWEST_JUDGED
        and (adata.X < 0).any()
        and (adata.X > 0).any()
        and adata.X.all()
    ):
        source.warn(
            "There is no reference call, as when each cell's own VCF was merged, so absence and missing data look "
            "alike and no clones can be found. Call all cells together, or merge with `bcftools merge -0`."
        )
    if adata.X is None or not has_counts(adata):
        return
    calls, alt, total = (dense(matrix[:500]) for matrix in (adata.X, adata.layers["alt"], adata.layers["total"]))
    is_tested = (calls > 0) & (total >= MIN_DEPTH)
    if is_tested.any() and (share := (alt[is_tested] == 0).mean()) > 0.5:
        source.warn(
            f"{share:.0%} of the mutated calls have no variant read, so the calls cannot be trusted. "
            "They stay in `X`, but tools will use `layers['calls']`, which were called from the read counts."
        )
        call_genotypes(adata)


def _read_counts(alt: Path, total: Path, matrix: Callable[..., Grid]) -> Grid:
    grid = matrix(alt, count)
    depths = aligned(matrix(total, count), grid, total)
    grid.layers = {"alt": grid.layers["X"].astype(np.int32, order="C"), "total": depths.astype(np.int32, order="C")}
    return grid


def _read_folder(source: Source, matrix: Callable[..., Grid]) -> Grid:
    alt, total, calls = (beside(source.path, stem) for stem in ("alt", "total", "genotypes"))
    if alt and total:
        grid = _read_counts(alt, total, matrix)
        grid.layers |= {"X": aligned(matrix(calls, call), grid, calls)} if calls else {}
        return grid
    if calls:
        return matrix(calls, call)
    raise source.error(
        "this folder is not from cellSNP or Tapestri Insights. Give the path of the file with the variants."
    )


def _names(names: PathLike | Sequence[str]) -> list[str]:
    return read_names(Path(names)) if isinstance(names, str | os.PathLike) else [str(name) for name in names]


def _read_market(
    source: Source, total: PathLike | None, cells: str | None, site_names: Names, cell_names: Names
) -> Grid:
    if total is None:
        raise source.error("a Matrix Market file holds variant reads alone. Give the file of all reads as `total=`.")
    alt = read_market(source)
    depth = read_market(Source(total))
    if alt.shape not in (depth.shape, depth.shape[::-1]):
        raise source.error(
            f"the matrix has the shape {alt.shape}, but `total` has {depth.shape}. Use the files of one run."
        )
    return _read_unnamed(
        source, {"alt": alt, "total": depth if alt.shape == depth.shape else depth.T}, cells, site_names, cell_names
    )


def _read_unnamed(
    source: Source, layers: dict[str, Any], cells: str | None, site_names: Names, cell_names: Names
) -> Grid:
    if site_names is None:
        site_names = beside(source.path.parent, f"{source.path.name.partition('.')[0]}.geneNames")
    sites, names = (None if given is None else _names(given) for given in (site_names, cell_names))
    shape = next(iter(layers.values())).shape
    ways = {
        way: (n_cells, n_sites)
        for way, (n_cells, n_sites) in (("columns", shape[::-1]), ("rows", shape))
        if cells in (None, way) and len(names or range(n_cells)) == n_cells and len(sites or range(n_sites)) == n_sites
    }
    if not ways:
        listed = " and ".join(f"{len(given)} {what}" for what, given in (("sites", sites), ("cells", names)) if given)
        raise source.error(f"the matrix is {shape[0]} by {shape[1]}, which does not fit the names of {listed}.")
    # SCITE's own files have the cells as columns.
    if len(ways) > 1 and (sites is None or "X" not in layers):
        raise source.error(
            "the matrix has no names to tell which way it lies. Give `cells='rows'` or `cells='columns'`."
        )
    way, (n_cells, n_sites) = next(iter(ways.items()))
    source.note(f"The cells are the {way}.")
    turned = {name: layer if way == "rows" else layer.T for name, layer in layers.items()}
    return Grid(
        pd.DataFrame(index=pd.Index(names or [f"cell{i}" for i in range(n_cells)])),
        variant_table(sites or [f"site{i}" for i in range(n_sites)]),
        {name: layer.tocsr() if sparse.issparse(layer) else layer for name, layer in turned.items()},
    )


def _with_cells(adata: AnnData, names: list[str]) -> AnnData:
    """One row for each of `names`; those that the file lacks have no reads and no calls."""
    rows = adata.obs_names.get_indexer(names)
    found = np.flatnonzero(rows >= 0)
    if not len(found):
        raise InputError(
            f"None of `cell_names` ({examples(names)}) is in the file, which has {examples(adata.obs_names)}."
        )
    pick = sparse.csr_matrix((np.ones(len(found), np.int8), (found, rows[found])), (len(names), adata.n_obs))
    layers = {name: (pick @ adata.layers[name]).astype(adata.layers[name].dtype) for name in adata.layers if name}
    calls = None if adata.X is None else np.where(rows[:, None] < 0, MISSING, pick @ adata.X).astype(np.int8)
    picked = AnnData(calls, obs=adata.obs.reindex(names), var=adata.var, layers=layers)
    if regions := find_regions(adata):
        Regions(regions.places, pick @ regions.reads).store(picked)
    return picked
