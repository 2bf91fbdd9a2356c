"""Data that stay on disk, and a library that may write nowhere."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import anndata as ad
import dask.array as da
import numpy as np
import pytest
from scipy import sparse

import scphylo as sp
from scphylo.cli import main
from scphylo_data.inputs.states import States


def as_layer(adata):
    return ad.AnnData(obs=adata.obs, var=adata.var, layers={"state": adata.X})


def stored(adata, path):
    adata.write_zarr(path) if path.suffix == ".zarr" else adata.write_h5ad(path)
    return path


WAYS = {
    "anndata's backed mode": lambda adata, folder: ad.read_h5ad(stored(adata, folder / "a.h5ad"), backed="r"),
    "h5ad layer": lambda adata, folder: sp.io.read_cn(stored(as_layer(adata), folder / "a.h5ad"), backed=True),
    "sparse h5ad": lambda adata, folder: sp.io.read_cn(
        stored(ad.AnnData(sparse.csr_matrix(adata.X), obs=adata.obs, var=adata.var), folder / "a.h5ad"), backed=True
    ),
    "zarr": lambda adata, folder: sp.io.read_cn(stored(adata, folder / "a.zarr"), backed=True),
    "zarr layer": lambda adata, folder: sp.io.read_cn(stored(as_layer(adata), folder / "a.zarr"), backed=True),
    "lazy zarr": lambda adata, folder: ad.experimental.read_lazy(stored(adata, folder / "a.zarr")),
    "dask": lambda adata, folder: ad.AnnData(da.from_array(adata.X, chunks=(500, 300)), obs=adata.obs, var=adata.var),
}


@pytest.fixture(scope="module")
def large():
    whole = sp.datasets.tumour(3000, n_bins=700)
    return ad.AnnData(whole.X, obs=whole.obs[[]], var=whole.var)[
        :, np.random.default_rng(0).permutation(whole.n_vars)
    ].copy()


@pytest.mark.parametrize("way", WAYS)
def test_markers_are_made_a_block_at_a_time(way, large, tmp_path, monkeypatch):
    def note(states, rows):
        assert not isinstance(states._matrix, np.ndarray | sparse.spmatrix | sparse.sparray)
        n_rows.append(len(block := read(states, rows)))
        return block

    expected = sp.get.markers(sp.pp.markers(large, copy=True))
    adata = WAYS[way](large, tmp_path)
    n_rows = []
    read = States._raw
    monkeypatch.setattr(States, "_raw", note)
    # A block of the usual size would hold nearly all of this sample.
    monkeypatch.setattr("scphylo_data.inputs.states._BLOCK_ENTRIES", 1_000_000)
    sp.pp.markers(adata)
    assert sp.get.markers(adata).equals(expected)
    assert max(n_rows) < large.n_obs / 2


@pytest.mark.parametrize("suffix", [".h5ad", ".zarr"])
def test_a_whole_analysis_from_disk(tumour, tmp_path, suffix):
    assert (
        main(["sitka", str(stored(as_layer(tumour), tmp_path / f"in{suffix}")), "--backed", "-o", str(tmp_path)]) == 0
    )
    assert isinstance(
        sp.tl.sitka(sp.io.read_cn(tmp_path / f"in{suffix}", backed=True), copy=True).layers["state"], np.ndarray
    )
    result = ad.read_h5ad(tmp_path / "sitka.h5ad")
    np.testing.assert_array_equal(result.layers["state"], tumour.X)
    assert sp.get.tree(result).to_newick() == sp.get.tree(sp.tl.sitka(tumour, copy=True)).to_newick()


def test_a_read_only_install_and_home(tmp_path):
    # Root may write anywhere, unless it gives that right up.
    as_user = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"] if os.geteuid() == 0 else []
    if as_user and (not shutil.which("setpriv") or subprocess.run([*as_user, "true"]).returncode):
        pytest.skip("root cannot give up its right to write here")
    root = Path(__file__).parents[3]
    frozen = tmp_path / "frozen"
    for package in [*root.glob("src/scphylo*"), *root.glob("plugins/distance/src/scphylo*")]:
        shutil.copytree(package, frozen / package.name, ignore=shutil.ignore_patterns("__pycache__"))
    for path in [frozen, *frozen.rglob("*")]:
        path.chmod(0o555)
    code = (
        f"import os, scphylo as sp; assert sp.__file__.startswith({str(frozen)!r}) and not "
        f"os.access({str(frozen)!r}, os.W_OK);"
        "a = sp.datasets.tumour(30, n_bins=100); sp.tl.distance_tree(a, method='upgma'); sp.pl.tree(a, save='tree.png')"
    )
    environment = {"HOME": str(frozen), "PYTHONPATH": str(frozen), "PATH": os.environ["PATH"], "MPLBACKEND": "agg"}
    done = subprocess.run(
        [*as_user, sys.executable, "-c", code], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "tree.png").exists()
