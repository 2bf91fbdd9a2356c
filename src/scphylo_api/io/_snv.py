"""Reading variant files."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from scphylo_api.io._metrics import add_metrics
from scphylo_api.io._plugin_formats import read_with_plugin
from scphylo_api.io._samples import join_samples
from scphylo_api.pp import call_genotypes
from scphylo_core.runtime.errors import InputError, check_choice, examples
from scphylo_core.runtime.files import PathLike
from scphylo_data.formats.reading import record_reading
from scphylo_data.formats.variants.any_format import Names, Options, as_names, read_any, tell_format
from scphylo_data.formats.variants.folders import bare_stem, find_file
from scphylo_data.formats.variants.regions import read_regions
from scphylo_data.genome import find_column
from scphylo_data.inputs.genotypes import MIN_DEPTH, has_counts, variant_places
from scphylo_data.inputs.matrices import dense
from scphylo_data.inputs.proteins import PROTEINS, find_proteins, store_proteins
from scphylo_data.inputs.regions import COLUMN, Regions, find_regions
from scphylo_data.inputs.states import MISSING
from scphylo_data.storage.checks import layer_names
from scphylo_data.text.source import Source

FORMATS = ("matrix", "scite", "long", "scarlet", "compass", "insights", "vcf", "cellsnp", "tapestri", "h5ad")
# With fewer entries, a lack of reference calls may be chance.
_FEWEST_JUDGED = 24
# The first cells, whose calls are compared with their reads.
_CELLS_COMPARED = 500


def read_snv(
    path: PathLike | Sequence[PathLike] | Mapping[str, PathLike],
    *,
    format: str | None = None,
    cells: Literal["rows", "columns"] | None = None,
    total: PathLike | None = None,
    regions: PathLike | None = None,
    site_names: Names | None = None,
    cell_names: Names | None = None,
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
        `"cellsnp"`, `"tapestri"`, `"h5ad"`, or the name of a plugin's reader.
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
    :func:`~scphylo.get.reading` says what was understood. Reads by region are in `obsm["region_reads"]`, and
    Tapestri's counts of antibodies in the DataFrame `obsm["protein_counts"]`.

    Examples
    --------
    >>> sp.get.genotypes(sp.datasets.panel(40, n_sites=10)).to_csv("calls.csv")
    >>> sp.io.read_snv("calls.csv").shape
    (40, 10)
    """
    from_plugin = read_with_plugin(dict(locals()), FORMATS)
    if from_plugin is not None:
        return from_plugin
    check_choice("format", format, (None, *FORMATS))
    check_choice("cells", cells, (None, "rows", "columns"))
    if isinstance(path, Mapping | Sequence) and not isinstance(path, str | bytes):
        if total is not None or regions is not None:
            raise InputError("`total` and `regions` belong to one file. Keep them beside each of several files.")
        shared: dict[str, Any] = {"format": format, "cells": cells, "sep": sep, "encoding": encoding, "sheet": sheet}
        samples = {name: read_snv(file, site_names=site_names, **shared) for name, file in _sample_files(path)}
        return _with_cells_and_metrics(join_samples(samples), cell_names, metrics, encoding)

    source = Source(path, encoding)
    options = Options(
        cells=cells, total=total, site_names=site_names, cell_names=cell_names, sep=sep, encoding=encoding, sheet=sheet
    )
    format = tell_format(source, format, options)
    if source.kind not in ("text", "folder") and metrics is None and regions is None:
        source.refuse("a file that is not text", encoding=encoding)
    variants = read_any(source, format, options)
    adata = variants.adata

    if regions is None and variants.format == "compass":
        regions = _compass_regions_file(source)
    region_reads = variants.regions if regions is None else _read_regions_file(adata, Source(regions, encoding))
    if region_reads is not None:
        region_reads.store(adata)
        source.note(
            f"The reads of {len(region_reads.places):,} regions were read too. They are in `obsm['region_reads']`."
        )
        if adata.n_vars and COLUMN not in adata.var:
            source.note("The variants have no column REGION, so it is not known in which region each lies.")
    if variants.proteins is not None:
        store_proteins(adata, variants.proteins)
        n_antibodies = variants.proteins.shape[1]
        source.note(f"The reads of {n_antibodies:,} antibodies were read too. They are in `obsm[{PROTEINS!r}]`.")

    # In a matrix without names, `cell_names` have named the cells already. Elsewhere they choose among them.
    cells_to_keep = cell_names if variants.names_its_cells else None
    adata = _with_cells_and_metrics(adata, cells_to_keep, metrics, encoding)
    if variants.format != "h5ad":
        _warn_if_no_reference_call(adata, source)
        _recall_if_reads_disagree(adata, source)
    _record(adata, source, variants.format)
    return adata


def _sample_files(paths: Sequence[PathLike] | Mapping[str, PathLike]) -> list[tuple[str, PathLike]]:
    """The name and the path of each sample. Files are named by their stems, or where those are alike by their paths."""
    if isinstance(paths, Mapping):
        return [(str(name), path) for name, path in paths.items()]
    stems = [bare_stem(Path(path)).removesuffix("_variants") for path in paths]
    whole_paths = [str(path) for path in paths]
    if len(set(whole_paths)) < len(paths):
        raise InputError("A file is listed twice. Give each sample once.")
    names = stems if len(set(stems)) == len(stems) else whole_paths
    return list(zip(names, paths, strict=True))


def _compass_regions_file(source: Source) -> Path | None:
    """The file `<sample>_regions` beside COMPASS's `<sample>_variants`, if there is one."""
    stem = bare_stem(source.path)
    if not stem.endswith("_variants"):
        return None
    return find_file(source.path.parent, stem.removesuffix("_variants") + "_regions")


def _read_regions_file(adata: AnnData, source: Source) -> Regions:
    """The cells' reads by region. The column of `var` that names each variant's region gets its standard name too."""
    regions = read_regions(source, adata.obs_names)
    region_of_variant = find_column(adata.var, (COLUMN, "amplicon", "gene"))
    if region_of_variant is None:
        region_of_variant = _regions_in_names(adata, regions)
    if region_of_variant is not None:
        adata.var[COLUMN] = region_of_variant
    return regions


def _regions_in_names(adata: AnnData, regions: Regions) -> pd.Series | None:
    """The region that begins each variant's name, as in `TP53 p.R273H`; None if no name begins with a region."""
    names = find_column(adata.var, ("name",))
    if names is None:
        return None
    first_words = names.astype(str).str.split(r"[\s_:]", n=1, regex=True).str[0]
    # FLT3-ITD lies in FLT3, but a gene's own name may have a hyphen too.
    first_words = first_words.where(first_words.isin(regions.places.index), first_words.str.split("-").str[0])
    is_region = first_words.isin(regions.places.index)
    return first_words.where(is_region).astype("category") if is_region.any() else None


def _with_cells_and_metrics(
    adata: AnnData, cell_names: Names | None, metrics: PathLike | pd.DataFrame | None, encoding: str | None
) -> AnnData:
    """The data with a row for each of any `cell_names`, and with any `metrics` in `obs`."""
    if cell_names is not None:
        adata = _with_cells(adata, as_names(cell_names))
    if metrics is not None:
        add_metrics(adata, metrics, encoding=encoding)
    return adata


def _with_cells(adata: AnnData, names: list[str]) -> AnnData:
    """The data with one row for each of `names`; those that the file lacks have no reads and no calls."""
    old_rows = adata.obs_names.get_indexer(names)
    is_in_file = old_rows >= 0
    if not is_in_file.any():
        raise InputError(
            f"None of `cell_names` ({examples(names)}) is in the file, which has {examples(adata.obs_names)}."
        )

    # A product with this matrix picks the rows of dense and sparse matrices alike, and leaves the others at 0.
    new_rows = np.flatnonzero(is_in_file)
    ones = np.ones(len(new_rows), np.int8)
    selection = sparse.csr_matrix((ones, (new_rows, old_rows[new_rows])), shape=(len(names), adata.n_obs))

    layers = {}
    for name in layer_names(adata):
        layers[name] = (selection @ adata.layers[name]).astype(adata.layers[name].dtype)
    calls = None
    if adata.X is not None:
        calls = np.where(is_in_file[:, None], selection @ adata.X, MISSING).astype(np.int8)
    selected = AnnData(calls, obs=adata.obs.reindex(names), var=adata.var, layers=layers)
    if regions := find_regions(adata, partial=True):
        Regions(regions.places, selection @ regions.reads).store(selected)
    proteins = find_proteins(adata)
    if proteins is not None:
        store_proteins(selected, proteins.reindex(names))
    return selected


def _warn_if_no_reference_call(adata: AnnData, source: Source) -> None:
    """Warn if every call is either mutated or missing."""
    calls = adata.X
    if calls is None or calls.size < _FEWEST_JUDGED:
        return
    if (calls < 0).any() and (calls > 0).any() and not (calls == 0).any():
        source.warn(
            "There is no reference call, as when each cell's own VCF was merged, so absence and missing data look "
            "alike and no clones can be found. Call all cells together, or merge with `bcftools merge -0`."
        )


def _recall_if_reads_disagree(adata: AnnData, source: Source) -> None:
    """If most mutated calls have no variant read in the file's own counts, give tools new calls from those counts."""
    if adata.X is None or not has_counts(adata):
        return
    calls = dense(adata.X[:_CELLS_COMPARED])
    alt = dense(adata.layers["alt"][:_CELLS_COMPARED])
    total = dense(adata.layers["total"][:_CELLS_COMPARED])
    is_tested = (calls > 0) & (total >= MIN_DEPTH)
    if not is_tested.any():
        return

    unsupported_share = (alt[is_tested] == 0).mean()
    if unsupported_share > 0.5:
        source.warn(
            f"{unsupported_share:.0%} of the mutated calls have no variant read, so the calls were made again from "
            "the read counts. Tools will use those, in `layers['calls']`; the file's own stay in `X`."
        )
        call_genotypes(adata)


def _record(adata: AnnData, source: Source, format: str) -> None:
    """Keep what was understood, for :func:`~scphylo.get.reading`."""
    contents = []
    if adata.X is not None:
        contents.append("calls")
    if has_counts(adata):
        contents.append("read counts")
    _, positions = variant_places(adata)
    n_placed = int((positions >= 0).sum())
    record_reading(
        adata,
        source,
        layout=format,
        columns="variants",
        values=" and ".join(contents),
        coordinates=f"{n_placed:,} variants have a place",
    )
