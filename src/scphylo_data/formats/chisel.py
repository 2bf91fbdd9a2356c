"""The files of the original CHISEL program."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from scphylo_core.runtime.errors import InputError
from scphylo_core.runtime.files import PathLike
from scphylo_core.runtime.parallel import blocks
from scphylo_data.formats.copy_number.matrix import cell_name
from scphylo_data.formats.grid import Grid, check_size, chromosome, compact, to_adata
from scphylo_data.formats.h5ad import read_anndata
from scphylo_data.formats.variants.fields import count
from scphylo_data.genome import Bins
from scphylo_data.inputs.genotypes import dense
from scphylo_data.inputs.reads import NORMAL_READS, Snps
from scphylo_data.storage.store import read_result
from scphylo_data.text.columns import batches
from scphylo_data.text.source import Source
from scphylo_data.text.table import Table, find_table
from scphylo_data.text.tokens import BadFieldError, position, text
from scphylo_data.text.writing import text_file, write_table

_COMBO = ["CHR", "START", "END", "CELL", "NORM_COUNT", "COUNT", "RDR", "A_COUNT", "B_COUNT", "BAF"]
_BAF = ["CHR", "POS", "CELL", "A_COUNT", "B_COUNT"]
_STATES = {"HAP_CN": "", "CN_STATE": "", "CORRECTED_HAP_CN": "corrected"}


def _pair(field: str) -> tuple[float, float]:
    parts = field.split("|")
    if len(parts) != 2:
        raise BadFieldError(f"{field!r} is not a state such as 2|1.")
    return count(parts[0]), count(parts[1])


_PARSERS: dict[str, Callable[[str], Any]] = {"CHR": chromosome, "CELL": cell_name, "CLUSTER": text, "CLONE": text}
_PARSERS |= dict.fromkeys(["START", "END", "POS"], position) | dict.fromkeys(_STATES, _pair)
_PARSERS |= dict.fromkeys(["NORM_COUNT", "COUNT", "A_COUNT", "B_COUNT"], count)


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
        _read_snps(Source(baf), adata.obs_names).store(adata)
    if mapping is not None:
        table, columns = _read(Source(mapping), ["CELL", "CLUSTER", "CLONE"])
        clones = pd.DataFrame(columns).drop_duplicates().set_index("CELL")
        if clones.index.has_duplicates or not adata.obs_names.isin(clones.index).all():
            raise table.source.error(
                "the mapping must list each cell of the other file once. Use the files of one run."
            )
        adata.obs["cluster"] = pd.Categorical(clones["CLUSTER"][adata.obs_names])
        adata.obs["clone"] = pd.Categorical(clones["CLONE"][adata.obs_names].where(lambda clone: clone != "None"))
    return adata


def _read(source: Source, needed: list[str]) -> tuple[Table, dict[str, Any]]:
    """The known columns of a file that has at least `needed`. Only calls and mapping have a header."""

    def recognise(table: Table) -> Table | None:
        if table.find(["CELL"]) is not None:
            table = replace(table, header=[name.lstrip("#").upper() for name in table.header])
        elif len(table.header) in (5, 7, 10) and table.header[1].isdecimal():
            header = _BAF if len(table.header) == 5 else _COMBO[: len(table.header)]
            table = replace(table, header=header, header_line=table.header_line - 1)
        return table if set(needed) <= set(table.header) else None

    expected = f"the columns {', '.join(needed)}. The baf and mapping files go in `baf=` and `mapping=`."
    table = find_table(source, recognise, expected)
    wanted = {name: column for column, name in enumerate(table.header) if name in _PARSERS or name == "RDR"}
    parts: dict[str, list[Any]] = {name: [] for name in wanted}
    for batch in batches(table, sorted(wanted.values())):
        for name, column in wanted.items():
            kind = object if name in ("CHR", "CELL", "CLUSTER", "CLONE") else np.int64
            parts[name].append(
                batch.measurements(column, np.float64) if name == "RDR" else batch.parse(column, _PARSERS[name], kind)
            )
    if not parts["CELL"]:
        raise source.error("no rows follow the header. The file may be truncated.")
    return table, {name: np.concatenate(values) for name, values in parts.items()}


def _read_bins(source: Source) -> AnnData:
    table, columns = _read(source, _COMBO[:7])
    cell, cells = pd.factorize(columns["CELL"])
    place, places = pd.MultiIndex.from_arrays([columns["CHR"], columns["START"] + 1, columns["END"]]).factorize()
    shape = len(cells), len(places)
    check_size(source, *shape)
    if (repeats := pd.Index(place * len(cells) + cell).duplicated()).any():
        raise source.error(
            "this cell and bin are a duplicate of an earlier row. Keep one.", table.line_of(int(repeats.argmax()))
        )
    if "A_COUNT" in columns and len(cell) < shape[0] * shape[1]:
        raise source.error(
            "some cells lack rows that this kind of file always has, so it looks truncated.",
            table.line_of(len(cell) - 1),
        )

    def matrix(values: Any, dtype: Any) -> Any:
        filled = np.zeros(shape, dtype)
        filled[cell, place] = values
        return filled

    layers = {"X": matrix(columns["COUNT"], np.int32), "rdr": matrix(columns["RDR"], float)}
    layers |= {
        f"allele{side}": matrix(columns[f"{side}_COUNT"], np.int32) for side in "AB" if f"{side}_COUNT" in columns
    }
    for name in _STATES.keys() & columns.keys():
        names = [_STATES[name] or "state", *(f"{_STATES[name]}_{side}".lstrip("_") for side in "AB")]
        a, b = columns[name].T
        layers |= {
            layer: compact(matrix(values, np.float32)) for layer, values in zip(names, (a + b, a, b), strict=True)
        }
    bins = places.to_frame(index=False, name=["chr", "start", "end"])
    # Rows that the original filled in have a normal count of 0.
    bins[NORMAL_READS] = pd.Series(columns["NORM_COUNT"]).groupby(place).max()
    if "CLUSTER" in columns:
        bins["cluster"] = pd.Series(columns["CLUSTER"]).groupby(place).first().astype("category")
    return to_adata(Grid(pd.DataFrame(index=pd.Index(cells)), bins, layers))


def _read_snps(source: Source, cells: pd.Index) -> Snps:
    _, columns = _read(source, _BAF)
    row = cells.get_indexer(columns["CELL"])
    if (row < 0).all():
        raise source.error("it shares no cell with the other file. Use the files of one run.")
    snp, places = pd.MultiIndex.from_arrays([columns["CHR"], columns["POS"]]).factorize()
    entries = (row[row >= 0], snp[row >= 0])
    shape = (len(cells), len(places))
    a, b = (sparse.csc_array((columns[f"{side}_COUNT"][row >= 0].astype(np.int32), entries), shape) for side in "AB")
    return Snps(places.get_level_values(0).to_numpy(object), places.get_level_values(1).to_numpy(), a, b)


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
    cluster = stored.get("obs", "cluster").to_numpy() + 1
    is_clone = stored.get("obs", "clone").notna()
    if calls is not None:
        _write_calls(adata, Path(calls), stored.get)
    if mapping is not None:
        clones = np.where(is_clone, np.char.add("Clone", cluster.astype(str)), "None")
        write_table(pd.DataFrame({"#CELL": adata.obs_names, "CLUSTER": cluster, "CLONE": clones}), mapping, sep="\t")


def _write_calls(adata: AnnData, path: Path, get: Callable[[str, str], Any]) -> None:
    bins = Bins.from_var(adata.var)
    baf = np.nan_to_num(get("layers", "baf"), nan=0.5)
    reads = adata.layers.get("reads", adata.X)
    snp_reads = get("layers", "snp_reads")
    normal = adata.var[NORMAL_READS].to_numpy() if NORMAL_READS in adata.var else np.zeros(adata.n_vars, int)
    with text_file(path) as handle:
        for part in blocks(len(bins), adata.n_obs, 200_000):
            columns = bins.columns[part]

            def flat(matrix: Any, columns: Any = columns) -> Any:
                return dense(matrix[:, columns]).T.ravel()

            per_bin = {"#CHR": "chr" + bins.chromosome[part], "START": bins.start[part] - 1, "END": bins.end[part]}
            table = pd.DataFrame({name: np.repeat(values, adata.n_obs) for name, values in per_bin.items()})
            table["CELL"] = np.tile(adata.obs_names, len(columns))
            table["NORM_COUNT"] = np.repeat(normal[columns], adata.n_obs)
            table["COUNT"] = 0 if reads is None else np.nan_to_num(flat(reads)).astype(int)
            table["RDR"] = flat(get("layers", "rdr"))
            b = np.rint(flat(baf) * flat(snp_reads)).astype(int)
            table["A_COUNT"] = flat(snp_reads) - b
            table["B_COUNT"] = b
            table["BAF"] = flat(baf)
            table["CLUSTER"] = np.repeat(get("var", "cluster").to_numpy()[columns] + 1, adata.n_obs)
            for name, prefix in {"HAP_CN": "", "CORRECTED_HAP_CN": "consensus_"}.items():
                # The format has no missing state; the original writes 0|0 where there is no depth.
                a_state, b_state = (flat(get("layers", prefix + side)).clip(0).astype(str) for side in "AB")
                table[name] = np.char.add(np.char.add(a_state, "|"), b_state)
            table.to_csv(handle, sep="\t", header=part.start == 0, index=False, lineterminator="\n")
