"""Real data, where it is present, and small hand-built inputs."""

import importlib.util
import os
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from scipy import sparse

DATA = Path(os.environ.get("SCPHYLO_TEST_DATA", Path(__file__).parents[3] / "shared" / "data"))


def real(name):
    path = DATA / name
    if not path.exists():
        pytest.skip("the real data are absent; set SCPHYLO_TEST_DATA to their folder")
    return path


def real_tumour(name):
    return real(f"copy_number/tumours/{name}_total_merged_filtered_states.csv.gz")


def cn(states, chromosomes=None, **layers):
    """An AnnData of 1 Mb bins, all on chromosome 1 unless told otherwise."""
    states = np.asarray(states)
    var = pd.DataFrame({"chr": list(chromosomes or "1" * states.shape[1])})
    var["start"] = var.groupby("chr").cumcount() * 1_000_000 + 1
    var["end"] = var["start"] + 999_999
    var.index = [f"bin{i}" for i in var.index]
    obs = pd.DataFrame(index=[f"c{i}" for i in range(len(states))])
    return AnnData(states, obs=obs, var=var, layers={name: np.asarray(layer) for name, layer in layers.items()})


def contents(value):
    """Anything in an AnnData as plain values that compare with ==."""
    if isinstance(value, AnnData):
        return {slot: contents(getattr(value, slot)) for slot in ("X", "obs", "var", "obsm", "varm", "layers", "uns")}
    if isinstance(value, pd.DataFrame):
        return list(value.index), [(name, contents(column.to_numpy(object))) for name, column in value.items()]
    if hasattr(value, "items") and not sparse.issparse(value):
        return {name: contents(item) for name, item in value.items() if name is not None}
    array = value.toarray() if sparse.issparse(value) else np.asarray(value)
    return (array.shape, array.astype(float).tobytes()) if array.dtype.kind in "biuf" else repr(array.tolist())


@contextmanager
def unchanged(adata):
    before = contents(adata)
    yield
    assert contents(adata) == before


def scorer():
    """The independent scorer of the benchmarks, which uses nothing of scphylo."""
    path = Path(__file__).parents[2] / "benchmarks" / "score_tree.py"
    spec = importlib.util.spec_from_file_location("score_tree", path)
    module = sys.modules["score_tree"] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
