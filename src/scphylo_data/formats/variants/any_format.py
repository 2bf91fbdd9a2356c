"""Telling the format of a file of variants, and handing the file to that format's reader.

Three formats have no name that a user can give: `market` is a pair of Matrix Market files, `counts` is a pair of named
matrices of variant and total reads, and `folder` is a folder of such matrices.
"""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from anndata import AnnData

from scphylo_core.runtime.files import PathLike
from scphylo_data.formats.grid import Grid
from scphylo_data.formats.h5ad import read_anndata
from scphylo_data.formats.layout import Layout
from scphylo_data.formats.variants.assembly import to_adata
from scphylo_data.formats.variants.compass import read_compass
from scphylo_data.formats.variants.fields import call
from scphylo_data.formats.variants.folders import (
    MatrixReader,
    bare_stem,
    find_file,
    read_cellsnp,
    read_counts,
    read_folder,
    read_insights,
    read_names,
)
from scphylo_data.formats.variants.long import read_long
from scphylo_data.formats.variants.market import is_market
from scphylo_data.formats.variants.recognition import recognise
from scphylo_data.formats.variants.tables import read_matrix, read_scarlet
from scphylo_data.formats.variants.tapestri import is_tapestri, read_tapestri
from scphylo_data.formats.variants.unnamed import read_unnamed_calls, read_unnamed_counts, with_names
from scphylo_data.formats.variants.vcf import is_vcf, read_vcf
from scphylo_data.inputs.regions import Regions
from scphylo_data.text.detection import find_table
from scphylo_data.text.source import Source

# Names, or a file with one on each line.
Names = PathLike | Sequence[str]

# The options that not every format has a use for, and those of them that each format takes.
_FORMAT_OPTIONS = ("cells", "total", "site_names", "sep", "sheet")
_OPTIONS_TAKEN = {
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


@dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments of :func:`~scphylo.io.read_snv` that say how to read one file."""

    cells: str | None
    total: PathLike | None
    site_names: Names | None
    cell_names: Names | None
    sep: str | None
    encoding: str | None
    sheet: str | None


class VariantFile(NamedTuple):
    """A file as cells by variants, with its `format`, and any reads by `regions` and of `proteins` in it."""

    adata: AnnData
    format: str
    regions: Regions | None = None
    proteins: pd.DataFrame | None = None

    @property
    def names_its_cells(self) -> bool:
        """Whether the file gave the cells their names."""
        return self.format not in ("scite", "market")


def as_names(names: Names) -> list[str]:
    """The names as text, read from their file if they are in one."""
    if isinstance(names, str | os.PathLike):
        return read_names(Path(names))
    return [str(name) for name in names]


def tell_format(source: Source, format: str | None, options: Options) -> str | None:
    """The format, as far as the user, the kind of file and its neighbours tell it; None if its header must.

    Options for which that format has no use are refused.
    """
    if source.kind == "hdf5" or source.is_zarr:
        actual = "tapestri" if is_tapestri(source) else "h5ad"
        if format != actual:
            source.refuse(f"this file, which is {actual}", format=format)
        format = actual
    elif format is None:
        format = _kind_of_counts(source, options) or _format_of_caller(source)
    elif format == "matrix":
        format = _kind_of_counts(source, options) or format
    if source.kind == "folder" and format in (None, "matrix"):
        format = "folder"

    if format in _OPTIONS_TAKEN:
        unused = {name: getattr(options, name) for name in _FORMAT_OPTIONS if name not in _OPTIONS_TAKEN[format]}
        source.refuse(f"the format {format!r}", **unused)
    return format


def _kind_of_counts(source: Source, options: Options) -> str | None:
    """`market` or `counts`, if the file is a matrix of variant reads that goes with one of total reads."""
    if is_market(source):
        return "market"
    is_alt_beside_total = _stem(source) == "alt" and find_file(_folder(source), "total")
    return "counts" if options.total is not None or is_alt_beside_total else None


def _format_of_caller(source: Source) -> str | None:
    """`cellsnp` or `insights` for such a folder or for its main file, and `vcf` for a VCF."""
    if _stem(source) in ("", "cellsnp") and find_file(_folder(source), "cellSNP.tag"):
        return "cellsnp"
    if _stem(source) in ("", "ngt") and find_file(_folder(source), "NGT"):
        return "insights"
    return "vcf" if is_vcf(source) else None


def _stem(source: Source) -> str:
    """The file's name in lower case, without extensions; empty for a folder."""
    return "" if source.kind == "folder" else bare_stem(source.path).lower()


def _folder(source: Source) -> Path:
    """The folder itself, or the one that holds the file."""
    return source.path if source.kind == "folder" else source.path.parent


def read_any(source: Source, format: str | None, options: Options) -> VariantFile:
    """Read a file or a folder in the format that :func:`tell_format` gave."""
    if format == "h5ad":
        return VariantFile(read_anndata(source), format)

    regions = None
    proteins = None
    match format:
        case "tapestri":
            grid, regions, proteins = read_tapestri(source)
        case "vcf":
            grid = read_vcf(source)
            if not len(grid.obs):
                raise source.error("the VCF has no samples. Use the one with a column for each cell.")
        case "cellsnp":
            grid = read_cellsnp(_folder(source))
        case "insights":
            grid = read_insights(_folder(source), _matrix_reader(source, options, cells="rows"))
        case "folder":
            grid = read_folder(source, _matrix_reader(source, options, options.cells))
        case "counts":
            total_path = Path(options.total or str(find_file(_folder(source), "total")))
            grid = read_counts(source.path, total_path, _matrix_reader(source, options, options.cells))
        case "market":
            grid = _named(source, read_unnamed_counts(source, options.total), options)
        case _:
            layout = _find_layout(source, format, options)
            format = layout.format
            grid = _read_table(layout, options)
    return VariantFile(to_adata(source, grid), format, regions, proteins)


def _find_layout(source: Source, format: str | None, options: Options) -> Layout:
    return find_table(source, partial(recognise, format=format), _EXPECTED, sep=options.sep, sheet=options.sheet)


def _matrix_reader(source: Source, options: Options, cells: str | None) -> MatrixReader:
    """A function that reads named matrices as the `options` say. Notes on the main file go to its own `source`."""

    def read(path: Path, parse: Callable[[str], float]) -> Grid:
        file = source if path == source.path else Source(path, options.encoding)
        return read_matrix(_find_layout(file, "matrix", options), parse, cells)

    return read


def _read_table(layout: Layout, options: Options) -> Grid:
    """Cells by variants from a lone table."""
    source = layout.table.source
    if layout.format == "scite":
        return _named(source, {"X": read_unnamed_calls(layout.table)}, options)

    source.refuse("a table that names its variants", site_names=options.site_names)
    may_lie_either_way = layout.format == "matrix" and "name" in layout.roles
    if not may_lie_either_way:
        source.refuse("a table that names its variants", cells=options.cells)
    if layout.format == "matrix":
        return read_matrix(layout, call, options.cells)
    readers = {"long": read_long, "scarlet": read_scarlet, "compass": read_compass}
    return readers[layout.format](layout)


def _named(source: Source, layers: dict[str, Any], options: Options) -> Grid:
    """Matrices without names as cells by variants. SCITE's `.geneNames` beside the file names the sites by default."""
    site_names = options.site_names
    if site_names is None:
        site_names = find_file(source.path.parent, f"{bare_stem(source.path)}.geneNames")
    return with_names(
        source,
        layers,
        cells=options.cells,
        site_names=None if site_names is None else as_names(site_names),
        cell_names=None if options.cell_names is None else as_names(options.cell_names),
    )
