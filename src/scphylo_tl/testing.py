"""A conformance suite for the authors of back ends."""

import inspect
import tempfile
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy
from pathlib import Path
from typing import Any

import anndata
import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from scphylo_api import datasets, sim
from scphylo_core.runtime.errors import InputError, ScphyloWarning
from scphylo_data.storage.store import read_result
from scphylo_tl._host.hooks import Backend
from scphylo_tl._host.loading import KINDS, checked, signature_of
from scphylo_tl._host.registry import OK, Offer
from scphylo_tl._host.tools import as_tool, find_tool

__all__ = ["check_backend"]

_KEY = "checked"
_EXAMPLES: dict[str, Callable[[], AnnData]] = {
    "copy_number": lambda: datasets.tumour(60, n_clones=3, n_bins=300),
    "variants": lambda: datasets.panel(60, n_sites=24, n_clones=3),
    "counts": lambda: datasets.tumour_reads(80),
    "unpaired": lambda: sim.unpaired_snvs(40, n_snvs=20, n_leaves=3),
}


def check_backend(backend: Backend | str | Callable[..., Any], adata: AnnData | None = None, **options: Any) -> None:
    """Check that a back end keeps the promises that scphylo makes for it.

    It must have a docstring, leave its inputs as they were, and give the same result again, whatever `n_jobs`,
    `executor` and `checkpoint`, and whatever numpy's global seed. That result must hold through subsetting,
    shuffling and renaming of cells, and through an h5ad file.

    Parameters
    ----------
    backend
        A Backend, which need not be registered; the name of one; its tool; or its bare function.
    adata
        A small input. By default the back end's own example, or a simulated set of the kind that it reads.
    options
        Keyword arguments for it.

    Raises
    ------
    AssertionError
        With the first promise that is broken.

    Examples
    --------
    >>> sp.testing.check_backend("distance_tree", method="upgma")
    """
    found: Any = find_tool(backend) if isinstance(backend, str) else backend
    found = getattr(found, "backend", found)
    found = found if isinstance(found, Backend) else Backend(found.__name__, found)
    tool = as_tool(Offer(found.name, found.function.__module__, "", OK, checked(found, KINDS["backend"])))
    if adata is None:
        adata, given = found.example() if found.example else _example(found, options)
        options = dict(given) | options

    def require(holds: object, promise: str) -> None:
        if not holds:
            raise AssertionError(f"The back end {found.name!r} {promise}.")

    def run(**more: Any) -> AnnData:
        data = adata.copy()
        arguments = {name: _copied(value) for name, value in options.items()}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ScphyloWarning)
            fitted = tool(data, **(arguments | more), key_added=_KEY, copy=True)
        require(_same(data, adata), "changes its input. Return everything in the Result instead")
        require(
            all(_same(arguments[name], value) for name, value in options.items() if isinstance(value, AnnData)),
            "changes one of its other inputs",
        )
        assert fitted is not None
        return fitted

    require(inspect.getdoc(found.function), "has no docstring")
    fitted = run()
    takes = inspect.signature(found.function).parameters
    require(
        _same(run(), fitted),
        "gives another result when run again. Draw all random numbers from `rng`, with a default seed",
    )
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(2) as pool:
        settings = [("n_jobs", 1), ("n_jobs", 3), ("executor", pool), *[("checkpoint", Path(folder, "run"))] * 2]
        for name, value in settings:
            require(
                name not in takes or _same(run(**{name: value}), fitted), f"gives a result that depends on `{name}`"
            )
        with anndata.settings.override(allow_write_nullable_strings=True):
            fitted.copy().write_h5ad(Path(folder, "result.h5ad"))
        require(
            _same(_view(anndata.read_h5ad(Path(folder, "result.h5ad"))), _view(fitted)),
            "has a result that h5ad changes",
        )
    rows = np.random.default_rng(0).permutation(adata.n_obs)[: (adata.n_obs + 1) // 2]
    subset = fitted[rows].copy()
    subset.obs_names = [f"renamed {i}" for i in range(len(rows))]
    require(_same(_view(subset), _view(fitted, rows)), "has a result that does not follow its cells through subsetting")
    stale = _lists_cells({part: fitted.uns[_KEY][part] for part in ("extra", "tables")}, adata)
    require(not stale, f"keeps something per cell in {stale}, which subsetting leaves stale. Put it in `obs` or `obsm`")


def _example(backend: Backend, options: Mapping[str, Any]) -> tuple[AnnData, Mapping[str, Any]]:
    """A simulated input; with the copy numbers of the same cells, for variants that need a second AnnData."""
    if backend.reads not in _EXAMPLES:
        raise InputError(f"There is no example of {backend.reads!r}. Pass `adata`, or give the Backend an `example`.")
    later = list(signature_of(backend.function).parameters.values())[1:]
    needed = [one.name for one in later if one.annotation is AnnData and one.name not in options]
    if backend.reads == "variants" and needed:
        snvs, cn = datasets.paired(60, n_snvs=20)
        return snvs, dict.fromkeys(needed, cn)
    return _EXAMPLES[backend.reads](), {}


def _copied(value: Any) -> Any:
    return (
        value.copy()
        if isinstance(value, AnnData)
        else deepcopy(value)
        if isinstance(value, np.random.Generator)
        else value
    )


def _view(adata: AnnData, rows: Any = slice(None)) -> dict[str, Any]:
    """The result as users read it, for some cells, and without their names."""
    stored = read_result(adata, _KEY)
    view = {}
    for path in stored.record["slots"]:
        slot, _, name = str(path).partition("/")
        if slot != "uns":
            value = getattr(adata, slot)[name]
            value = value.to_numpy(object) if isinstance(value, pd.Series) else value
            view[path] = value if slot.startswith("var") else (value.tocsr() if sparse.issparse(value) else value)[rows]
    return view | {part: stored.record.get(part, {}) for part in ("tree", "tables", "traces", "extra")}


def _lists_cells(value: Any, adata: AnnData, path: str = "the Result") -> str:
    """The path of an array that holds the names of cells, if there is one."""
    if isinstance(value, Mapping):
        return next(filter(None, (_lists_cells(item, adata, f"{path}[{name!r}]") for name, item in value.items())), "")
    is_text = isinstance(value, np.ndarray) and value.dtype == object and value.size == adata.n_obs
    return path if is_text and set(value.flat) == set(adata.obs_names) != set(adata.var_names) else ""


def _same(first: Any, second: Any) -> bool:
    if isinstance(first, AnnData):
        slots = ("X", "obs", "var", "obsm", "varm", "obsp", "varp", "layers", "uns")
        return all(_same(getattr(first, slot), getattr(second, slot)) for slot in slots)
    if isinstance(first, pd.DataFrame):
        return first.equals(second)
    if isinstance(first, Mapping) and not sparse.issparse(first):
        return set(first) == set(second) and all(_same(first[name], second[name]) for name in first)
    first, second = (np.asarray(side.toarray() if sparse.issparse(side) else side) for side in (first, second))
    if first.shape != second.shape:
        return False
    if first.dtype.kind in "biuf" and second.dtype.kind in "biuf":
        return np.array_equal(first, second, equal_nan=True)
    return all(
        a == b or (pd.isna(a) and pd.isna(b))
        for a, b in zip(first.ravel().tolist(), second.ravel().tolist(), strict=True)
    )
