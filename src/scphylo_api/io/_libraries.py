"""Joining the copy numbers or read counts of several libraries of one patient."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import anndata
import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.numerics.arrays import Array, Ints
from scphylo_core.runtime.errors import InputError, check_memory, examples, warn
from scphylo_core.runtime.files import PathLike
from scphylo_data.formats.coordinates import COORDINATES, to_sorted_adata
from scphylo_data.formats.copy_number.binning import any_overlap
from scphylo_data.formats.grid import Grid, as_type
from scphylo_data.inputs.kinds import IS_COUNTED, READING_KEY, was_counted
from scphylo_data.inputs.matrices import dense
from scphylo_data.inputs.reads import NORMAL_READS
from scphylo_data.inputs.root import ROOT_KEY
from scphylo_data.inputs.samples import LIBRARY, SAMPLE
from scphylo_data.inputs.states import MISSING, holds_counts, holds_ratios
from scphylo_data.storage.checks import layer_names
from scphylo_data.storage.store import stored_keys

# The suffixes of a format and of its compression. Other dots may belong to a name, as in `patient.2.csv`.
_SUFFIXES = re.compile(r"(\.(csv|tsv|txt|tab|dat|bed|seg|xlsx|h5ad|zarr|bam|cram|gz|bz2|xz|zip))+$", re.IGNORECASE)
# What all libraries of a patient have in common, in `uns`.
_SHARED_KEYS = ("genome", ROOT_KEY)


def named_files(paths: Sequence[PathLike] | Mapping[str, PathLike]) -> dict[str, PathLike]:
    """The files by the names of their libraries. Those of a list are named by their stems, or else by their folders."""
    if not paths:
        raise InputError("The list of files is empty. Give at least one.")
    if isinstance(paths, Mapping):
        return {str(name): path for name, path in paths.items()}
    places = [Path(path).expanduser().absolute() for path in paths]
    if len({place.resolve() for place in places}) < len(places):
        raise InputError("A file is listed twice. Give each library once.")
    stems = [_SUFFIXES.sub("", place.name) for place in places]
    folders = [place.parent.name for place in places]
    names = next(names for names in (stems, folders, list(map(str, places))) if len(set(names)) == len(places))
    return dict(zip(names, paths, strict=True))


def library_columns(library_of_cell: Sequence[str], libraries: Sequence[str]) -> dict[str, pd.Categorical]:
    """The columns of `obs` that say which file each cell is from. Until a sheet says more, each library is a sample."""
    return {name: pd.Categorical(library_of_cell, list(libraries), ordered=True) for name in (LIBRARY, SAMPLE)}


def unique_cell_names(cells: Sequence[str], library_of_cell: Sequence[str]) -> list[str]:
    """The cells' names, all with their library as a suffix if any would otherwise be the name of two."""
    if len(set(cells)) == len(cells):
        return list(cells)
    return [f"{cell}-{library}" for cell, library in zip(cells, library_of_cell, strict=True)]


def join_libraries(libraries: Mapping[str, AnnData]) -> AnnData:
    """All cells by the bins of any library, with -1 where a library lacks one."""
    parts = list(libraries.values())
    _check_same_kind(libraries)
    var = _all_bins(libraries)
    bin_index = pd.MultiIndex.from_frame(var[COORDINATES])
    columns = [bin_index.get_indexer(pd.MultiIndex.from_frame(_coordinates(part))) for part in parts]

    shared_layers = [name for name in layer_names(parts[0]) if all(name in part.layers for part in parts)]
    lost_layers = {name for part in parts for name in layer_names(part)} - set(shared_layers)
    if lost_layers:
        warn(f"The layers {examples(sorted(lost_layers))} are left out, as not all of the files have them.")
    matrices = {name: _stacked([part.layers[name] for part in parts], columns, len(var)) for name in shared_layers}
    matrices["X"] = _stacked([part.X for part in parts], columns, len(var))

    joined = to_sorted_adata(Grid(_joined_obs(libraries), var, matrices))
    _keep_shared_annotations(joined, libraries)
    joined.uns[READING_KEY] = _joined_record(joined, libraries)
    return joined


def _check_same_kind(libraries: Mapping[str, AnnData]) -> None:
    kinds = {}
    for name, library in libraries.items():
        if library.X is None:
            raise InputError(f"The library {name!r} has no `X`. Put its states or counts there.")
        if holds_ratios(library):
            kinds[name] = "depth ratios"
        else:
            kinds[name] = "read counts" if holds_counts(library) else "copy numbers"
    if len(set(kinds.values())) > 1:
        one_of_each = {kind: name for name, kind in kinds.items()}
        listed = " and ".join(f"{name!r} holds {kind}" for kind, name in one_of_each.items())
        raise InputError(f"The files cannot be joined: {listed}. Give files of one kind.")


def _coordinates(library: AnnData) -> pd.DataFrame:
    return library.var[COORDINATES].astype({"chr": object})


def _all_bins(libraries: Mapping[str, AnnData]) -> pd.DataFrame:
    """A row for each bin of any library. Each of its annotations comes from the first library that has one."""
    stacked = pd.concat([library.var.astype({"chr": object}) for library in libraries.values()], ignore_index=True)
    var = stacked.groupby(COORDINATES, sort=False).first().reset_index()
    if any_overlap(var[COORDINATES]):
        widths = {name: (library.var["end"] - library.var["start"] + 1).median() for name, library in libraries.items()}
        listed = ", ".join(f"{width:,.0f} in {name!r}" for name, width in list(widths.items())[:4])
        raise InputError(
            f"The files have different bins, which overlap; their usual widths are {listed}. Count or call all "
            "libraries on the same bins. For segments and long tables, `bin_size=` does that."
        )
    if NORMAL_READS in var:
        # Libraries may have controls of their own, whose depths must not be mixed from bin to bin.
        var[NORMAL_READS] = stacked.groupby(COORDINATES, sort=False)[NORMAL_READS].mean().to_numpy()
    return _with_storable_columns(var, skipped=COORDINATES)


def _stacked(matrices: list[Any], columns: list[Ints], n_bins: int) -> Array:
    """The matrices one below the other, each in its own `columns` of `n_bins`, with missing values in the others."""
    dtype = np.result_type(np.int8, *(matrix.dtype for matrix in matrices))
    n_cells = sum(matrix.shape[0] for matrix in matrices)
    check_memory(n_cells * n_bins * dtype.itemsize, f"{n_cells:,} cells by {n_bins:,} bins", "Join fewer libraries.")
    stacked = np.full((n_cells, n_bins), np.nan if dtype.kind == "f" else MISSING, dtype)
    first_row = 0
    for matrix, own_columns in zip(matrices, columns, strict=True):
        stop_row = first_row + matrix.shape[0]
        stacked[first_row:stop_row, own_columns] = as_type(dense(matrix), dtype)
        first_row = stop_row
    return stacked


def _joined_obs(libraries: Mapping[str, AnnData]) -> pd.DataFrame:
    """The cells of all libraries. A column `sample` that all files have is kept, and any `library` is replaced."""
    obs = pd.concat([library.obs for library in libraries.values()])
    library_of_cell = np.repeat(list(libraries), [library.n_obs for library in libraries.values()]).tolist()
    obs.index = pd.Index(unique_cell_names(list(obs.index), library_of_cell))
    columns = library_columns(library_of_cell, list(libraries))
    if SAMPLE in obs:
        samples = obs[SAMPLE].astype(object).fillna(pd.Series(library_of_cell, obs.index)).astype(str)
        columns[SAMPLE] = pd.Categorical(samples, samples.unique(), ordered=True)
    return _with_storable_columns(obs).assign(**columns)


def _with_storable_columns(table: pd.DataFrame, skipped: Sequence[str] = ()) -> pd.DataFrame:
    """The table with each column of mixed or missing values as truth values or categories, which h5ad can store."""
    for name in table.columns.drop(list(skipped)):
        column = table[name]
        if pd.api.types.infer_dtype(column) == "boolean" and column.dtype == object:
            table[name] = column.astype("boolean")
        elif column.dtype.kind not in "biuf":
            table[name] = column.astype(object).map(str, na_action="ignore").astype("category")
    return table


def _keep_shared_annotations(joined: AnnData, libraries: Mapping[str, AnnData]) -> None:
    """Carry over the genome and the SNPs, which must agree, and the arrays of `obsm` that all libraries have."""
    parts = list(libraries.values())
    for key in _SHARED_KEYS:
        values = list({str(part.uns[key]): part.uns[key] for part in parts if key in part.uns}.values())
        if len(values) > 1:
            raise InputError(f"The files cannot be joined, as their `{key}` differs: {examples(values)}.")
        if values:
            joined.uns[key] = values[0]
    if any("snps" in part.uns for part in parts):
        places = [pd.DataFrame(dict(part.uns.get("snps", {}))) for part in parts]
        if not all(own.equals(places[0]) for own in places):
            raise InputError("The files were counted at different SNPs. Count them together, in one `count_reads`.")
        joined.uns["snps"] = parts[0].uns["snps"]

    fitted = [name for name, library in libraries.items() if stored_keys(library, having="tree")]
    if fitted:
        warn(f"The trees that were stored with {examples(fitted)} are left out. Fit the joined cells anew.")
    shared = [key for key in parts[0].obsm if all(_is_like(part.obsm.get(key), parts[0].obsm[key]) for part in parts)]
    bare = [AnnData(obs=part.obs[[]], obsm={key: part.obsm[key] for key in shared}) for part in parts]
    for key, values in anndata.concat(bare, index_unique="-").obsm.items():
        joined.obsm[key] = values.set_axis(joined.obs_names) if isinstance(values, pd.DataFrame) else values


def _is_like(matrix: Any, other: Any) -> bool:
    return matrix is not None and matrix.shape[1:] == other.shape[1:]


def _joined_record(joined: AnnData, libraries: Mapping[str, AnnData]) -> dict[str, Any]:
    """The record of the reading of all libraries, with each one's notes."""
    records = {name: library.uns.get(READING_KEY, {}) for name, library in libraries.items()}
    notes = [f"{name}: {note}" for name, record in records.items() for note in record.get("notes", "").splitlines()]
    for name, library in libraries.items():
        if library.n_vars < joined.n_vars:
            notes.append(f"{name}: {joined.n_vars - library.n_vars:,} of the bins are missing in this library.")

    record: dict[str, Any] = {"n_cells": joined.n_obs, "n_bins": joined.n_vars, "notes": "\n".join(notes)}
    for field in ("file", "layout", "values", "coordinates"):
        record[field] = ", ".join(dict.fromkeys(str(own.get(field, "")) for own in records.values()))
    if all(map(was_counted, libraries.values())):
        record[IS_COUNTED] = True
    return record
