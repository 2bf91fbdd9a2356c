"""Variants that come as several files.

- cellSNP writes its sites to `cellSNP.base.vcf` and its cells to `cellSNP.samples.tsv`. The variant reads and all reads
  are Matrix Market files of sites by cells, `cellSNP.tag.AD.mtx` and `cellSNP.tag.DP.mtx`.
- Tapestri Insights exports tables of cells by variants: the calls as `NGT.csv`, the depths as `DP.csv`, and the variant
  allele frequencies in percent as `AF.csv`. `Variants.csv` describes the variants.
- Any other folder may hold named matrices called `alt`, `total` and `genotypes`.
"""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Array, Ints
from scphylo_core.runtime.errors import InputError, examples
from scphylo_data.formats.annotations import typed_columns
from scphylo_data.formats.fields import count
from scphylo_data.formats.grid import Grid, named_cells
from scphylo_data.formats.variants.fields import call
from scphylo_data.formats.variants.market import read_market
from scphylo_data.formats.variants.vcf import read_vcf
from scphylo_data.text.detection import find_table
from scphylo_data.text.source import Source
from scphylo_data.text.table import Table, raw_rows
from scphylo_data.text.tokens import number, text

# Reads the named matrix at a path as the layer `X`, with a function that parses one entry.
MatrixReader = Callable[[Path, Callable[[str], float]], Grid]
# A name as a spreadsheet or R saves it: perhaps in quotes, and perhaps with empty columns after it.
_LONE_FIELD = re.compile(r'^(?P<quote>"?)(?P<name>.*?)(?P=quote)[,;\t]*$')


def find_file(folder: Path, stem: str) -> Path | None:
    """The file in `folder` that is called `stem`, whatever its letter case and extensions."""
    stem = stem.lower()
    for path in sorted(folder.iterdir()):
        name = path.name.lower()
        if name == stem or name.startswith(f"{stem}."):
            return path
    return None


def bare_stem(path: Path) -> str:
    """A file's name without any of its extensions: `alt` for `alt.tsv.gz`."""
    stem, _, _ = path.name.partition(".")
    return stem


def read_names(path: Path) -> list[str]:
    """The names in a file that has one on each line, or in the first column of a workbook."""
    source = Source(path)
    if source.kind == "workbook":
        rows = raw_rows(source, sep="", sheet=source.first_sheet())
        names = [next(filter(None, fields), "") for _, fields in rows]
    else:
        names = [_LONE_FIELD.sub(r"\g<name>", line.strip()) for line in source.lines()]
    return [text(name) for name in names if name.strip()]


def read_cellsnp(folder: Path) -> Grid:
    """The sparse counts of cellSNP. Its DP counts reference and variant reads, which is what `total` means."""
    paths = {}
    absent = []
    for stem in ("base.vcf", "samples", "tag.AD", "tag.DP"):
        if path := find_file(folder, f"cellSNP.{stem}"):
            paths[stem] = path
        else:
            absent.append(f"cellSNP.{stem}")
    if absent:
        raise InputError(f"{folder}: the folder lacks {', '.join(absent)}. Copy all of cellSNP's output.")

    obs = named_cells(read_names(paths["samples"]))
    var = read_vcf(Source(paths["base.vcf"]), keeps_all=True).var
    layers = {}
    for layer, stem in {"alt": "tag.AD", "total": "tag.DP"}.items():
        source = Source(paths[stem])
        layers[layer] = read_market(source).T.tocsr()
        n_cells, n_sites = layers[layer].shape
        if n_cells != len(obs) or n_sites != len(var):
            raise source.error(
                f"the matrix has {n_cells} cells and {n_sites} sites, but the folder lists "
                f"{len(obs)} and {len(var)}. Use the files of one run."
            )
    return Grid(obs, var, layers)


def read_insights(folder: Path, read: MatrixReader) -> Grid:
    """The calls of Tapestri Insights, with the counts and the descriptions of variants if those were exported."""
    calls_path = find_file(folder, "NGT")
    if calls_path is None:
        raise InputError(f"{folder}: the folder lacks NGT.csv. Export the genotypes from Tapestri Insights.")
    grid = read(calls_path, call)

    depth_path = find_file(folder, "DP")
    percent_path = find_file(folder, "AF")
    if depth_path and percent_path:
        total = _read_aligned(depth_path, count, read, grid)
        percent = _read_aligned(percent_path, partial(number, decimal_comma=True), read, grid)
        allele_frequency = np.nan_to_num(percent) / 100
        grid.layers["alt"] = np.rint(allele_frequency * total).astype(np.int32)
        grid.layers["total"] = total.astype(np.int32)

    if variants_path := find_file(folder, "Variants"):
        annotations = _read_variant_annotations(Source(variants_path))
        without_clashes = annotations.rename(columns={name: f"{name}_insights" for name in grid.var})
        grid.var = grid.var.join(without_clashes)
    return grid


def _read_variant_annotations(source: Source) -> pd.DataFrame:
    """Insights' table of variants by their names, without its columns of truth values."""

    def recognise(table: Table) -> Table | None:
        return table if table.find(["Variant"]) == 0 else None

    table = find_table(source, recognise, "a column 'Variant'.")
    rows = [fields for _, fields in table.rows()]
    names = [text(row[0]) for row in rows]
    annotations = typed_columns(table.header[1:], [row[1:] for row in rows]).set_axis(names)
    return annotations[~annotations.index.duplicated()].select_dtypes(exclude=bool)


def read_folder(source: Source, read: MatrixReader) -> Grid:
    """The counts in a folder's matrices `alt` and `total`, the calls in its `genotypes`, or both."""
    alt_path = find_file(source.path, "alt")
    total_path = find_file(source.path, "total")
    calls_path = find_file(source.path, "genotypes")
    if alt_path and total_path:
        grid = read_counts(alt_path, total_path, read)
        if calls_path:
            grid.layers["X"] = _read_aligned(calls_path, call, read, grid)
        return grid
    if calls_path:
        return read(calls_path, call)
    raise source.error(
        "this folder is not from cellSNP or Tapestri Insights. Give the path of the file with the variants."
    )


def read_counts(alt_path: Path, total_path: Path, read: MatrixReader) -> Grid:
    """The layers `alt` and `total`, from a named matrix of each."""
    grid = read(alt_path, count)
    total = _read_aligned(total_path, count, read, grid)
    grid.layers = {"alt": grid.layers["X"].astype(np.int32, order="C"), "total": total.astype(np.int32, order="C")}
    return grid


def _read_aligned(path: Path, parse: Callable[[str], float], read: MatrixReader, grid: Grid) -> Array:
    """The matrix at `path` in the order of `grid`, which must have the same cells and variants."""
    other = read(path, parse)
    rows = _positions(other.obs.index, grid.obs.index, f"{path}: its cells")
    columns = _positions(other.var.index, grid.var.index, f"{path}: its variants")
    return other.layers["X"][np.ix_(rows, columns)]


def _positions(names: pd.Index, wanted: pd.Index, subject: str) -> Ints:
    """Where each of the `wanted` names stands among `names`. If the two differ, the error starts with `subject`."""
    if names.equals(wanted):
        return np.arange(len(wanted))
    if names.has_duplicates or sorted(names) != sorted(wanted):
        unshared = examples(names.symmetric_difference(wanted))
        raise InputError(f"{subject} are not those of the file that it goes with; they differ in {unshared}.")
    return names.get_indexer(wanted)
