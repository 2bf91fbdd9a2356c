"""What every released format version stored must open, whole, for good."""

import json
import lzma

import anndata
import h5py
import pytest

import scphylo as sp
from released.readings import FOLDER, digests
from scphylo_data.storage.record import FORMAT_VERSION
from scphylo_data.storage.store import stored_keys
from support.data import unchanged


@pytest.fixture(params=sorted(path.name.removesuffix(".h5ad.xz") for path in FOLDER.glob("*.h5ad.xz")))
def path(request, tmp_path):
    path = tmp_path / f"{request.param}.h5ad"
    path.write_bytes(lzma.decompress((FOLDER / f"{path.name}.xz").read_bytes()))
    return path


def test_stored_results_read_as_they_did(path):
    assert digests(path) == json.loads((FOLDER / f"{path.stem}.json").read_text())
    adata = anndata.read_h5ad(path)
    for key in set(stored_keys(adata, having="tree")) - {"cn_tree"}:
        assert sp.pl.heatmap(adata, tree=key, show=False).axes


@pytest.mark.slow
def test_each_stored_tree_has_a_report(path):
    adata = anndata.read_h5ad(path)
    keys = set(stored_keys(adata, having="tree")) - {"cn_tree"}
    assert keys
    for key in keys:
        assert "<h2>Methods</h2>" in sp.pl.report(adata, tree=key).html


def test_the_present_format_has_stored_files():
    versions = set()
    for packed in FOLDER.glob("*_panel.h5ad.xz"):
        with lzma.open(packed) as stream, h5py.File(stream) as file:
            versions.add(int(file["uns/siclonefit/format_version"][()]))
    assert FORMAT_VERSION in versions


def test_a_newer_version_gets_a_clear_error(fitted):
    fitted.uns["sitka"] = {"format_version": FORMAT_VERSION + 1, "versions": {"scphylo": "9"}, "all": "else is new"}
    for call in (sp.get.tree, sp.get.diagnostics, sp.pl.heatmap, sp.tl.clones, sp.tl.sitka):
        with unchanged(fitted), pytest.raises(sp.InputError, match="Upgrade scphylo"):
            call(fitted)
