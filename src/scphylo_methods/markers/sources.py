"""Markers that were stored earlier or brought by the user."""

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from scphylo_core.numerics.arrays import Ints
from scphylo_core.runtime.errors import InputError, MissingError, examples
from scphylo_core.runtime.parallel import ExecutorLike
from scphylo_core.runtime.progress import notify
from scphylo_data.genome import chromosome_name, parse_bin_name
from scphylo_data.inputs.states import MISSING, find_states
from scphylo_data.storage.store import read_result, stored_keys
from scphylo_methods.copy_number.quality import warn_if_unfiltered
from scphylo_methods.markers.build import make_markers
from scphylo_methods.markers.table import Markers

DEFAULT_KEY = "markers"


def find_markers(
    adata: AnnData,
    markers: Any,
    preset: str,
    layer: str | None,
    n_jobs: int | None = None,
    *,
    for_fitting: bool = False,
    executor: ExecutorLike | None = None,
) -> Markers:
    """The markers that a tool should use. States that are to be fitted are checked for bad cells.

    `markers` is a key or a matrix. If it is None, those under "markers" serve, unless they were made
    for another preset or from another layer; otherwise new ones are made.
    """
    if markers is not None and layer is not None:
        raise InputError("Give `markers` or `layer`, not both: ready markers need no states.")
    if markers is None and DEFAULT_KEY in adata.obsm:
        made_with: dict[str, Any] = {}
        if DEFAULT_KEY in stored_keys(adata):
            made_with = read_result(adata, DEFAULT_KEY).params
        is_own = made_with.get("matrix") is not None or not made_with
        if layer in (None, made_with.get("layer")) and (is_own or made_with.get("preset") == preset):
            notify(f"scphylo: using the markers in `obsm[{DEFAULT_KEY!r}]`.")
            markers = DEFAULT_KEY
    if markers is None:
        states = find_states(adata, layer)
        if for_fitting:
            warn_if_unfiltered(states)
        return make_markers(states, preset, n_jobs=n_jobs, executor=executor)
    return stored_markers(adata, markers) if isinstance(markers, str) else given_markers(adata, markers)


def stored_markers(adata: AnnData, key: str) -> Markers:
    """The markers of the result `key`, or the user's own matrix in `obsm[key]`."""
    if key not in stored_keys(adata):
        if f"{key}_stamp" in adata.obsm:
            raise InputError(
                f"The markers under {key!r} lost their description, as happens after `anndata.concat`. "
                "Run `sp.pp.markers` again."
            )
        if key not in adata.obsm:
            raise MissingError(f"There are no markers under {key!r}. Run `sp.pp.markers` first.")
        return given_markers(adata, adata.obsm[key])
    stored = read_result(adata, key)
    table = stored.table("markers")
    matrix = stored.get("obsm", "markers" if stored.has("obsm", "markers") else "")
    if isinstance(matrix, pd.DataFrame) or matrix.shape[1] != len(table):
        return given_markers(adata, matrix)
    scales = stored.get("obs", "scale").to_numpy() if stored.has("obs", "scale") else None
    return Markers(_binary(matrix), table, scales, int(stored.extra["jitter"]))


def given_markers(adata: AnnData, matrix: Any) -> Markers:
    """Check a user's matrix of cells by markers. A DataFrame is matched to the cells by name."""
    names = None
    if isinstance(matrix, pd.DataFrame):
        names = matrix.columns.astype(str)
        if names.has_duplicates:
            raise InputError(f"Marker names repeat: {examples(names[names.duplicated()])}. Make them unique.")
        if not isinstance(matrix.index, pd.RangeIndex):
            matrix = _in_cell_order(matrix, adata.obs_names)
        matrix = matrix.astype(object).where(matrix.notna(), np.nan) if matrix.isna().any(axis=None) else matrix
    matrix = _binary(matrix)
    if matrix.ndim != 2 or len(matrix) != adata.n_obs:
        raise InputError(
            f"Markers need one row for each of the {adata.n_obs} cells, but have the shape {matrix.shape}. "
            "Transpose them if cells are the columns."
        )
    names = [f"marker_{i}" for i in range(matrix.shape[1])] if names is None else names
    places = [parse_bin_name(name) or ("", -1, -1) for name in names]
    table = pd.DataFrame(places, pd.Index(names, dtype=object), ["chr", "start", "end"])
    table = table.astype({"start": np.int64, "end": np.int64})
    table.insert(0, "kind", "marker")
    frequency = (matrix == 1).sum(axis=0) / np.maximum((matrix >= 0).sum(axis=0), 1)
    return Markers(
        matrix, table.assign(chr=table["chr"].map(chromosome_name), weight=1.0, normal=0, frequency=frequency)
    )


def _in_cell_order(matrix: pd.DataFrame, cells: pd.Index) -> pd.DataFrame:
    rows = matrix.index.astype(str)
    if rows.has_duplicates:
        raise InputError(f"Cells repeat among the markers: {examples(rows[rows.duplicated()])}. Keep one row each.")
    absent = cells[~cells.isin(rows)]
    if len(absent):
        raise InputError(
            f"The markers lack {len(absent)} of the cells, such as {examples(absent)}; their rows are named "
            f"{examples(rows)}. Name the rows after the cells."
        )
    return matrix.iloc[rows.get_indexer(cells)]


def _binary(matrix: Any) -> Ints:
    rule = "Markers must be 1 (seen), 0 (not seen), and -1 or NaN (missing)"
    values = np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix)
    if values.dtype.kind not in "biu":
        try:
            values = np.nan_to_num(values.astype(float), nan=MISSING)
        except (TypeError, ValueError) as error:
            raise InputError(f"{rule}: {error}.") from error
    bad = (values != 0) & (values != 1) & (values != MISSING)
    if bad.any():
        raise InputError(f"{rule}, but hold {values[bad][0]:g}. Threshold them first.")
    return values.astype(np.int8)
