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
    if isinstance(markers, str):
        return stored_markers(adata, markers)
    if markers is not None:
        return given_markers(adata, markers)
    if _has_suitable_markers(adata, preset, layer):
        notify(f"scphylo: using the markers in `obsm[{DEFAULT_KEY!r}]`.")
        return stored_markers(adata, DEFAULT_KEY)

    states = find_states(adata, layer)
    if for_fitting:
        warn_if_unfiltered(states)
    return make_markers(states, preset, n_jobs=n_jobs, executor=executor)


def _has_suitable_markers(adata: AnnData, preset: str, layer: str | None) -> bool:
    """Whether there are markers under the default key that fit `preset` and `layer`. A user's own fit any preset."""
    if DEFAULT_KEY not in adata.obsm:
        return False
    params = read_result(adata, DEFAULT_KEY).params if DEFAULT_KEY in stored_keys(adata) else {}
    is_from_user = not params or params.get("matrix") is not None
    fits_preset = is_from_user or params.get("preset") == preset
    fits_layer = layer is None or layer == params.get("layer")
    return fits_preset and fits_layer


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
    # A back end keeps its markers beside its other arrays. For `sp.pp.markers`, they are the result itself.
    name = "markers" if stored.has("obsm", "markers") else ""
    matrix = stored.get("obsm", name)
    was_replaced = isinstance(matrix, pd.DataFrame) or matrix.shape[1] != len(table)
    if was_replaced:
        return given_markers(adata, matrix)
    scales = stored.get("obs", "scale").to_numpy() if stored.has("obs", "scale") else None
    return Markers(_binary(matrix), table, scales, int(stored.extra["jitter"]))


def given_markers(adata: AnnData, matrix: Any) -> Markers:
    """The checked markers of a user's matrix of cells by markers. A DataFrame is matched to the cells by name."""
    names = None
    if isinstance(matrix, pd.DataFrame):
        names = matrix.columns.astype(str)
        if names.has_duplicates:
            raise InputError(f"Marker names repeat: {examples(names[names.duplicated()])}. Make them unique.")
        if not isinstance(matrix.index, pd.RangeIndex):
            matrix = _in_cell_order(matrix, adata.obs_names)
        if matrix.isna().any(axis=None):
            # The missing value of pandas' nullable types cannot be converted to a float.
            matrix = matrix.astype(object).where(matrix.notna(), np.nan)

    matrix = _binary(matrix)
    if matrix.ndim != 2 or len(matrix) != adata.n_obs:
        raise InputError(
            f"Markers need one row for each of the {adata.n_obs} cells, but have the shape {matrix.shape}. "
            "Transpose them if cells are the columns."
        )
    if names is None:
        names = [f"marker_{column}" for column in range(matrix.shape[1])]
    return Markers(matrix, _describe_given(matrix, pd.Index(names, dtype=object)))


def _describe_given(matrix: Ints, names: pd.Index) -> pd.DataFrame:
    """The `table` of :class:`Markers` for a user's matrix. A marker that is named like a bin gets that bin's place."""
    nowhere = ("", -1, -1)
    places = [parse_bin_name(name) or nowhere for name in names]
    table = pd.DataFrame(places, index=names, columns=["chr", "start", "end"])
    table = table.astype({"start": np.int64, "end": np.int64})
    table.insert(0, "kind", "marker")

    n_showing = (matrix == 1).sum(axis=0)
    n_known = (matrix >= 0).sum(axis=0)
    frequency = n_showing / np.maximum(n_known, 1)
    return table.assign(chr=table["chr"].map(chromosome_name), weight=1.0, normal=0, frequency=frequency)


def _in_cell_order(matrix: pd.DataFrame, cells: pd.Index) -> pd.DataFrame:
    """The rows of `matrix` that are named after `cells`, in that order. Each cell must have exactly one."""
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
    """The matrix as a dense int8 array of 1, 0 and -1 for missing. Any other value is refused."""
    rule = "Markers must be 1 (seen), 0 (not seen), and -1 or NaN (missing)"
    values = np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix)
    if values.dtype.kind not in "biu":
        try:
            values = np.nan_to_num(values.astype(float), nan=MISSING)
        except (TypeError, ValueError) as error:
            raise InputError(f"{rule}: {error}.") from error
    is_invalid = (values != 0) & (values != 1) & (values != MISSING)
    if is_invalid.any():
        raise InputError(f"{rule}, but hold {values[is_invalid][0]:g}. Threshold them first.")
    return values.astype(np.int8)
