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
    resolved = _as_backend(backend)
    if adata is None:
        adata, example_options = resolved.example() if resolved.example else _example(resolved, options)
        options = dict(example_options) | options
    trial = _Trial(resolved, adata, options)

    trial.require(inspect.getdoc(resolved.function), "has no docstring")
    fitted = trial.run()
    trial.require(
        _same(trial.run(), fitted),
        "gives another result when run again. Draw all random numbers from `rng`, with a default seed",
    )
    _check_ways_of_running(trial, fitted)
    _check_saving(trial, fitted)
    _check_subsetting(trial, fitted)


class _Trial:
    """A back end with an input and options, which can be run again and again."""

    def __init__(self, backend: Backend, adata: AnnData, options: Mapping[str, Any]) -> None:
        self.backend = checked(backend, KINDS["backend"])
        self.adata = adata
        self.options = options
        self._tool = as_tool(Offer(backend.name, backend.function.__module__, "", OK, self.backend))

    def require(self, holds: object, broken_promise: str) -> None:
        """Fail with the broken promise, unless `holds` is true."""
        if not holds:
            raise AssertionError(f"The back end {self.backend.name!r} {broken_promise}.")

    def run(self, **more: Any) -> AnnData:
        """A copy of the input with the back end's result, from a call with `more` options."""
        data = self.adata.copy()
        arguments = {name: _copied(value) for name, value in self.options.items()}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ScphyloWarning)
            fitted = self._tool(data, **(arguments | more), key_added=_KEY, copy=True)
        self.require(_same(data, self.adata), "changes its input. Return everything in the Result instead")
        for name, value in self.options.items():
            if isinstance(value, AnnData):
                self.require(_same(arguments[name], value), "changes one of its other inputs")
        assert fitted is not None
        return fitted


def _as_backend(backend: Backend | str | Callable[..., Any]) -> Backend:
    """The Backend for any of the forms that `check_backend` takes."""
    given: Any = find_tool(backend) if isinstance(backend, str) else backend
    given = getattr(given, "backend", given)
    return given if isinstance(given, Backend) else Backend(given.__name__, given)


def _check_ways_of_running(trial: _Trial, fitted: AnnData) -> None:
    """The result must not depend on the threads, the executor or a checkpoint."""
    parameters = inspect.signature(trial.backend.function).parameters
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(2) as pool:
        checkpoint = Path(folder, "run")
        # The second run with the checkpoint resumes from the first.
        ways = [
            ("n_jobs", 1),
            ("n_jobs", 3),
            ("executor", pool),
            ("checkpoint", checkpoint),
            ("checkpoint", checkpoint),
        ]
        for name, value in ways:
            if name in parameters:
                trial.require(_same(trial.run(**{name: value}), fitted), f"gives a result that depends on `{name}`")


def _check_saving(trial: _Trial, fitted: AnnData) -> None:
    """The result must come back from an h5ad file as it was."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "result.h5ad")
        with anndata.settings.override(allow_write_nullable_strings=True):
            fitted.copy().write_h5ad(path)
        reopened = anndata.read_h5ad(path)
    trial.require(_same(_view(reopened), _view(fitted)), "has a result that h5ad changes")


def _check_subsetting(trial: _Trial, fitted: AnnData) -> None:
    """The result must follow the cells when half of them are taken, shuffled and renamed."""
    n_kept = (fitted.n_obs + 1) // 2
    rows = np.random.default_rng(0).permutation(fitted.n_obs)[:n_kept]
    subset = fitted[rows].copy()
    subset.obs_names = [f"renamed {number}" for number in range(n_kept)]
    follows_cells = _same(_view(subset), _view(fitted, rows))
    trial.require(follows_cells, "has a result that does not follow its cells through subsetting")

    stale = _lists_cells({part: fitted.uns[_KEY][part] for part in ("extra", "tables")}, trial.adata)
    trial.require(
        not stale, f"keeps something per cell in {stale}, which subsetting leaves stale. Put it in `obs` or `obsm`"
    )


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
    """A copy of an option that a call could change, and any other option itself."""
    if isinstance(value, AnnData):
        return value.copy()
    if isinstance(value, np.random.Generator):
        return deepcopy(value)
    return value


def _view(adata: AnnData, rows: Any = slice(None)) -> dict[str, Any]:
    """The result as users read it, for the cells at `rows`, and without their names."""
    record = read_result(adata, _KEY).record
    view = {part: record.get(part, {}) for part in ("tree", "tables", "traces", "extra")}
    for path in record["slots"]:
        slot, _, name = str(path).partition("/")
        if slot == "uns":
            continue
        value = getattr(adata, slot)[name]
        if isinstance(value, pd.Series):
            value = value.to_numpy(object)
        if sparse.issparse(value):
            value = value.tocsr()
        view[path] = value if slot.startswith("var") else value[rows]
    return view


def _lists_cells(value: Any, adata: AnnData, path: str = "the Result") -> str:
    """The path of an array within `value` that holds the names of the cells; empty if there is none."""
    if isinstance(value, Mapping):
        paths = (_lists_cells(item, adata, f"{path}[{name!r}]") for name, item in value.items())
        return next(filter(None, paths), "")
    is_text = isinstance(value, np.ndarray) and value.dtype == object and value.size == adata.n_obs
    if not is_text:
        return ""
    # If the columns have the same names as the cells, the array may well be about the columns.
    cell_names = set(adata.obs_names)
    return path if set(value.flat) == cell_names and cell_names != set(adata.var_names) else ""


def _same(first: Any, second: Any) -> bool:
    """Whether two AnnDatas, tables, mappings or arrays have equal contents. Missing values count as equal."""
    if isinstance(first, AnnData):
        slots = ("X", "obs", "var", "obsm", "varm", "obsp", "varp", "layers", "uns")
        return all(_same(getattr(first, slot), getattr(second, slot)) for slot in slots)
    if isinstance(first, pd.DataFrame):
        return first.equals(second)
    if isinstance(first, Mapping) and not sparse.issparse(first):
        return set(first) == set(second) and all(_same(first[name], second[name]) for name in first)
    return _same_arrays(_dense(first), _dense(second))


def _dense(value: Any) -> np.ndarray:
    return np.asarray(value.toarray() if sparse.issparse(value) else value)


def _same_arrays(first: np.ndarray, second: np.ndarray) -> bool:
    if first.shape != second.shape:
        return False
    if first.dtype.kind in "biuf" and second.dtype.kind in "biuf":
        return np.array_equal(first, second, equal_nan=True)
    pairs = zip(first.ravel().tolist(), second.ravel().tolist(), strict=True)
    return all(left == right or (pd.isna(left) and pd.isna(right)) for left, right in pairs)
