"""The files of the original CHISEL program, which are tab-separated and have BED coordinates.

Each step of that program writes one kind, and only `calls` and `mapping` have a header::

    rdr       CHR START END CELL NORM_COUNT COUNT RDR
    baf       CHR POS CELL A_COUNT B_COUNT
    combo     the columns of rdr, and A_COUNT B_COUNT BAF
    calls     the columns of combo, and CLUSTER HAP_CN CORRECTED_HAP_CN
    mapping   CELL CLUSTER CLONE

RDR is the read-depth ratio, and BAF the B-allele frequency. A state is written as `2|1`.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from scphylo_core.numerics.arrays import Array, Ints
from scphylo_core.runtime.errors import InputError
from scphylo_core.runtime.files import PathLike
from scphylo_core.runtime.parallel import blocks
from scphylo_data.formats.coordinates import COORDINATES, to_sorted_adata
from scphylo_data.formats.fields import cell_name, chromosome, count
from scphylo_data.formats.grid import Grid, check_size, compact, named_cells
from scphylo_data.formats.h5ad import read_anndata
from scphylo_data.genome import Bins
from scphylo_data.inputs.matrices import dense
from scphylo_data.inputs.reads import NORMAL_READS, Snps
from scphylo_data.storage.store import read_result
from scphylo_data.text.columns import Batch, batches
from scphylo_data.text.detection import HEAD_ROWS, find_table
from scphylo_data.text.source import Source
from scphylo_data.text.table import NO_ROWS, Table
from scphylo_data.text.tokens import BadFieldError, position, text
from scphylo_data.text.writing import text_file, write_table

_RDR_COLUMNS = ["CHR", "START", "END", "CELL", "NORM_COUNT", "COUNT", "RDR"]
_COMBO_COLUMNS = [*_RDR_COLUMNS, "A_COUNT", "B_COUNT", "BAF"]
_BAF_COLUMNS = ["CHR", "POS", "CELL", "A_COUNT", "B_COUNT"]
_MAPPING_COLUMNS = ["CELL", "CLUSTER", "CLONE"]
# A file without a header is told by its number of columns.
_HEADER_BY_WIDTH = {len(header): header for header in (_BAF_COLUMNS, _RDR_COLUMNS, _COMBO_COLUMNS)}
# A row of a file without a header: a chromosome, a start, an end of three digits or more, a cell, and two counts.
_BREAK = r"[\s,;]+"
_RDR_ROW = re.compile(_BREAK.join([r"[^\s,;]+", r"\d+", r"\d{3,}", r"[^\s,;]+", r"[\d.]+", r"[\d.]+"]))
_ROWS_WRITTEN_AT_A_TIME = 200_000


class _StateLayers(NamedTuple):
    """The names of the layers that one column of states fills."""

    total: str
    a: str
    b: str


_STATE_COLUMNS = {
    "HAP_CN": _StateLayers("state", "A", "B"),
    "CN_STATE": _StateLayers("state", "A", "B"),
    "CORRECTED_HAP_CN": _StateLayers("corrected", "corrected_A", "corrected_B"),
}


def _haplotype_states(field: str) -> tuple[float, float]:
    """The copies of the haplotypes A and B."""
    parts = field.split("|")
    if len(parts) != 2:
        raise BadFieldError(f"{field!r} is not a state such as 2|1.")
    return count(parts[0]), count(parts[1])


_TEXT_PARSERS = {"CHR": chromosome, "CELL": cell_name, "CLUSTER": text, "CLONE": text}
_INTEGER_PARSERS: dict[str, Callable[[str], Any]] = {
    **dict.fromkeys(["START", "END", "POS"], position),
    **dict.fromkeys(["NORM_COUNT", "COUNT", "A_COUNT", "B_COUNT"], count),
    **dict.fromkeys(_STATE_COLUMNS, _haplotype_states),
}
_KNOWN_COLUMNS = {*_TEXT_PARSERS, *_INTEGER_PARSERS, "RDR"}


def read_chisel(path: PathLike, *, baf: PathLike | None = None, mapping: PathLike | None = None) -> AnnData:
    """Read a file of the original CHISEL program: `rdr`, `combo` or `calls`, told from its columns.

    Parameters
    ----------
    path
        The file, plain or compressed; or an h5ad file of counts.
    baf
        The `baf` file of reads per SNP, which an `rdr` file needs beside it for :func:`~scphylo.tl.chisel`.
    mapping
        The `mapping` file of clones.

    Returns
    -------
    Cells by bins, with read counts in `X`, the layer `rdr` and `var["normal_reads"]`. As far as the files go:
    the layers `alleleA` and `alleleB`, or the SNPs' reads in `obsm`; `var["cluster"]`; the states in `state`, `A`
    and `B`, and their consensus in `corrected`, `corrected_A` and `corrected_B`; `obs["cluster"]` and
    `obs["clone"]`, which is missing for noisy cells.

    Examples
    --------
    >>> adata = sp.io.read_chisel("calls/calls.tsv", mapping="clones/mapping.tsv")  # doctest: +SKIP
    """
    source = Source(path)
    adata = read_anndata(source) if source.kind == "hdf5" else _read_bins(source)
    if baf is not None:
        snps = _read_snps(Source(baf), adata.obs_names)
        snps.store(adata)
    if mapping is not None:
        _add_clones(adata, Source(mapping))
    return adata


def is_chisel(source: Source) -> bool:
    """Whether the file starts with the columns of an `rdr`, `combo` or `calls` file."""
    first_row = source.first_line()
    if _RDR_ROW.match(first_row) and len(re.split(_BREAK, first_row)) in (len(_RDR_COLUMNS), len(_COMBO_COLUMNS)):
        return True
    # Searching a wide table for a header takes long, so the text is asked first.
    if source.kind == "text" and not any("norm" in line.lower() for line in islice(source.lines(), HEAD_ROWS)):
        return False
    try:
        return find_table(source, lambda table: table.has("NORM_COUNT") or None, expected="")
    except InputError:
        return False


def _add_clones(adata: AnnData, source: Source) -> None:
    """Put the clusters and clones of a mapping file in `obs`."""
    table = _find_table(source, _MAPPING_COLUMNS)
    mapping = pd.DataFrame(_read_columns(table)).drop_duplicates().set_index("CELL")
    if mapping.index.has_duplicates or not adata.obs_names.isin(mapping.index).all():
        raise source.error("the mapping must list each cell of the other file once. Use the files of one run.")

    clusters = mapping["CLUSTER"][adata.obs_names]
    clones = mapping["CLONE"][adata.obs_names]
    adata.obs["cluster"] = pd.Categorical(clusters)
    adata.obs["clone"] = pd.Categorical(clones.where(clones != "None"))


def _find_table(source: Source, needed: list[str]) -> Table:
    """The table in a file that has at least the columns `needed`, with a header even if the file has none."""

    def recognise(table: Table) -> Table | None:
        width = len(table.header)
        if table.has("CELL"):
            table = replace(table, header=[name.lstrip("#").upper() for name in table.header])
        elif width in _HEADER_BY_WIDTH and table.header[1].isdecimal():
            # The second field is a position, so this is the first row of data.
            table = replace(table, header=_HEADER_BY_WIDTH[width], header_line=table.header_line - 1)
        return table if set(needed) <= set(table.header) else None

    expected = f"the columns {', '.join(needed)}. The baf and mapping files go in `baf=` and `mapping=`."
    return find_table(source, recognise, expected)


def _read_columns(table: Table) -> dict[str, Array]:
    """The known columns by name, with a value for each row. A column of states is rows by two haplotypes."""
    column_of = {name: column for column, name in enumerate(table.header) if name in _KNOWN_COLUMNS}
    parts: dict[str, list[Array]] = {name: [] for name in column_of}
    for batch in batches(table, sorted(column_of.values())):
        for name, column in column_of.items():
            parts[name].append(_parse_column(batch, name, column))
    if not parts["CELL"]:
        raise table.source.error(NO_ROWS)
    return {name: np.concatenate(values) for name, values in parts.items()}


def _parse_column(batch: Batch, name: str, column: int) -> Array:
    if name in _TEXT_PARSERS:
        return batch.parse(column, _TEXT_PARSERS[name], object)
    if name in _INTEGER_PARSERS:
        return batch.parse(column, _INTEGER_PARSERS[name], np.int64)
    return batch.measurements(column, np.float64)


class _Entries(NamedTuple):
    """The `cell` and the `bin` of each row of a file, in matrices of this `shape`."""

    cell: Ints
    bin: Ints
    shape: tuple[int, int]

    def matrix(self, values: Array, dtype: Any) -> Array:
        """A column of the file as cells by bins, with 0 where there is no row."""
        filled = np.zeros(self.shape, dtype)
        filled[self.cell, self.bin] = values
        return filled


def _read_bins(source: Source) -> AnnData:
    """Cells by bins, from an rdr, combo or calls file."""
    table = _find_table(source, _RDR_COLUMNS)
    columns = _read_columns(table)
    cell_of_row, cells = pd.factorize(columns["CELL"])
    bin_of_row, bins = pd.MultiIndex.from_arrays([columns["CHR"], columns["START"] + 1, columns["END"]]).factorize()
    entries = _Entries(cell_of_row, bin_of_row, shape=(len(cells), len(bins)))
    _check_entries(table, entries, must_be_complete="A_COUNT" in columns)

    var = bins.to_frame(index=False, name=COORDINATES)
    # Rows that the original filled in have a normal count of 0.
    var[NORMAL_READS] = pd.Series(columns["NORM_COUNT"]).groupby(bin_of_row).max()
    if "CLUSTER" in columns:
        var["cluster"] = pd.Series(columns["CLUSTER"]).groupby(bin_of_row).first().astype("category")
    return to_sorted_adata(Grid(named_cells(cells), var, _layers(columns, entries)))


def _check_entries(table: Table, entries: _Entries, *, must_be_complete: bool) -> None:
    """Refuse a matrix that is too large, an entry that is given twice, or rows that are lacking."""
    source = table.source
    n_cells, n_bins = entries.shape
    check_size(source, n_cells, n_bins)

    is_repeat = pd.Index(entries.bin * n_cells + entries.cell).duplicated()
    if is_repeat.any():
        line = table.line_of(int(is_repeat.argmax()))
        raise source.error("this cell and bin are a duplicate of an earlier row. Keep one.", line)

    n_rows = len(entries.cell)
    if must_be_complete and n_rows < n_cells * n_bins:
        last_line = table.line_of(n_rows - 1)
        raise source.error("some cells lack rows that this kind of file always has, so it looks truncated.", last_line)


def _layers(columns: dict[str, Array], entries: _Entries) -> dict[str, Array]:
    """The matrices of cells by bins that the file has columns for, with the read counts as `X`."""
    layers = {"X": entries.matrix(columns["COUNT"], np.int32), "rdr": entries.matrix(columns["RDR"], float)}
    for name, layer in {"A_COUNT": "alleleA", "B_COUNT": "alleleB"}.items():
        if name in columns:
            layers[layer] = entries.matrix(columns[name], np.int32)
    for name, state_layers in _STATE_COLUMNS.items():
        if name in columns:
            a_copies, b_copies = columns[name].T
            layers[state_layers.total] = compact(entries.matrix(a_copies + b_copies, np.float32))
            layers[state_layers.a] = compact(entries.matrix(a_copies, np.float32))
            layers[state_layers.b] = compact(entries.matrix(b_copies, np.float32))
    return layers


def _read_snps(source: Source, cells: pd.Index) -> Snps:
    """The reads of `cells` at each SNP of a baf file. Rows of other cells are left out."""
    columns = _read_columns(_find_table(source, _BAF_COLUMNS))
    cell_of_row = cells.get_indexer(columns["CELL"])
    is_kept = cell_of_row >= 0
    if not is_kept.any():
        raise source.error("it shares no cell with the other file. Use the files of one run.")
    snp_of_row, snps = pd.MultiIndex.from_arrays([columns["CHR"], columns["POS"]]).factorize()
    entries = (cell_of_row[is_kept], snp_of_row[is_kept])

    def matrix(name: str) -> sparse.csc_array:
        reads = columns[name][is_kept].astype(np.int32)
        return sparse.csc_array((reads, entries), shape=(len(cells), len(snps)))

    return Snps(
        chromosome=snps.get_level_values(0).to_numpy(object),
        position=snps.get_level_values(1).to_numpy(),
        a=matrix("A_COUNT"),
        b=matrix("B_COUNT"),
    )


def write_chisel(
    adata: AnnData, calls: PathLike | None = None, mapping: PathLike | None = None, *, key: str = "chisel"
) -> None:
    """Write the result of :func:`~scphylo.tl.chisel` in the formats of the original program.

    Parameters
    ----------
    adata
        Holds the result.
    calls
        Where to write the states. Its allele counts are phased as the haplotypes are.
    mapping
        Where to write the clones.
    key
        Where the result was stored.
    """
    stored = read_result(adata, key)
    if calls is None and mapping is None:
        raise InputError("Give a path as `calls`, as `mapping`, or both.")
    # The original counts its clusters from 1.
    cluster = stored.get("obs", "cluster").to_numpy() + 1
    is_in_clone = stored.get("obs", "clone").notna()

    if calls is not None:
        _write_calls(adata, Path(calls), stored.get)
    if mapping is not None:
        clone = np.where(is_in_clone, np.char.add("Clone", cluster.astype(str)), "None")
        table = pd.DataFrame({"#CELL": adata.obs_names, "CLUSTER": cluster, "CLONE": clone})
        write_table(table, mapping, sep="\t")


def _write_calls(adata: AnnData, path: Path, get_stored: Callable[[str, str], Any]) -> None:
    """Write a row for each bin and cell, a block of bins at a time."""
    bins = Bins.from_var(adata.var)
    with text_file(path) as handle:
        for part in blocks(len(bins), adata.n_obs, _ROWS_WRITTEN_AT_A_TIME):
            table = _calls_table(adata, bins, part, get_stored)
            table.to_csv(handle, sep="\t", header=part.start == 0, index=False, lineterminator="\n")


def _calls_table(adata: AnnData, bins: Bins, part: slice, get_stored: Callable[[str, str], Any]) -> pd.DataFrame:
    """The rows of a calls file for one `part` of the bins: all cells in the first bin, then in the next, and so on."""
    columns = bins.columns[part]
    for_each_cell = partial(np.repeat, repeats=adata.n_obs)

    def flattened(matrix: Any) -> Array:
        return dense(matrix[:, columns]).T.ravel()

    def stored_layer(name: str) -> Array:
        return flattened(get_stored("layers", name))

    def states(a_layer: str, b_layer: str) -> Array:
        # The format has no missing state; the original writes 0|0 where there is no depth.
        a_copies = stored_layer(a_layer).clip(0).astype(str)
        b_copies = stored_layer(b_layer).clip(0).astype(str)
        return np.char.add(np.char.add(a_copies, "|"), b_copies)

    normal_reads = adata.var[NORMAL_READS].to_numpy() if NORMAL_READS in adata.var else np.zeros(adata.n_vars, int)
    reads = adata.layers.get("reads", adata.X)
    baf = np.nan_to_num(stored_layer("baf"), nan=0.5)
    snp_reads = stored_layer("snp_reads")
    b_reads = np.rint(baf * snp_reads).astype(int)
    bin_cluster = get_stored("var", "cluster").to_numpy() + 1
    return pd.DataFrame(
        {
            "#CHR": for_each_cell("chr" + bins.chromosome[part]),
            "START": for_each_cell(bins.start[part] - 1),
            "END": for_each_cell(bins.end[part]),
            "CELL": np.tile(adata.obs_names, len(columns)),
            "NORM_COUNT": for_each_cell(normal_reads[columns]),
            "COUNT": 0 if reads is None else np.nan_to_num(flattened(reads)).astype(int),
            "RDR": stored_layer("rdr"),
            "A_COUNT": snp_reads - b_reads,
            "B_COUNT": b_reads,
            "BAF": baf,
            "CLUSTER": for_each_cell(bin_cluster[columns]),
            "HAP_CN": states("A", "B"),
            "CORRECTED_HAP_CN": states("consensus_A", "consensus_B"),
        }
    )
