"""A back end that returns a tree and a label for each cell gets profiles, a clone tree and events."""

from types import SimpleNamespace

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy.cluster.hierarchy import fcluster, linkage

import scphylo as sp
from scphylo.cli import main
from scphylo.plugin import Backend, Result, Tree, hookimpl
from support.data import cn, unchanged


def ward(adata, *, n_clones: int = 3) -> Result:
    """Cluster the cells by Ward's method."""
    merges = linkage(sp.get.copy_number(adata), "ward")
    labels = fcluster(merges, n_clones, "maxclust")
    return Result(tree=Tree.from_linkage(merges, adata.obs_names), clones=labels)


def fixed(adata, *, result) -> Result:
    """Return what it is given."""
    return result


@pytest.fixture(autouse=True)
def _registered():
    plugin = SimpleNamespace(scphylo_backends=hookimpl(lambda: [Backend("ward", ward), Backend("fixed", fixed)]))
    sp.plugin.register(plugin)
    yield
    sp.plugin.unregister(plugin)


@pytest.fixture
def three_clones():
    """Thirty cells with a common gain. Ten have a loss too, and ten others a second gain."""
    states = np.full((30, 60), 2)
    states[:, 2:12] = 3
    states[10:20, 25:35] = 1
    states[20:, 42:58] = 4
    return cn(states, "1" * 20 + "2" * 20 + "3" * 20)


def test_profiles_tree_and_events_follow_from_the_labels(three_clones):
    sp.tl.ward(three_clones)
    plain, with_loss, with_gain = three_clones.obs["ward_clone"].iloc[[0, 10, 20]]

    profiles = sp.get.clone_profiles(three_clones, "ward")
    assert (profiles.loc[three_clones.obs["ward_clone"]].to_numpy() == three_clones.X).all()
    clone_tree = sp.get.clone_tree(three_clones, "ward")
    assert sorted(filter(None, clone_tree.names)) == ["1", "2", "3"]

    events = sp.get.events(three_clones, "ward")
    own_events = events[events["clone"] != ""]
    assert set(zip(own_events["clone"], own_events["kind"], own_events["chr"], strict=True)) == {
        (with_loss, "loss", "2"),
        (with_gain, "gain", "3"),
    }
    assert plain not in set(own_events["clone"])
    # The nodes are those of the tree that is stored under the same key.
    loss_node = events.loc[events["kind"] == "loss", "node"].item()
    assert set(sp.get.tree(three_clones, "ward").cells_under(loss_node)) == set(three_clones.obs_names[10:20])


def test_the_clones_are_drawn_reported_and_saved(three_clones, tmp_path):
    sp.tl.ward(three_clones)
    with anndata.settings.override(allow_write_nullable_strings=True):
        three_clones.write_h5ad(tmp_path / "ward.h5ad")
    subset = anndata.read_h5ad(tmp_path / "ward.h5ad")[5:]
    for key in ("ward", None):
        texts = [text.get_text() for text in sp.pl.clone_tree(subset, key=key, show=False).axes[0].texts]
        assert any("5 cells" in text for text in texts)
    assert "Its own events" in sp.pl.report(subset).html
    sp.testing.check_backend("ward")


def test_the_command_writes_the_clones_of_the_back_end(three_clones, tmp_path):
    three_clones.write_h5ad(tmp_path / "cells.h5ad")
    assert main(["ward", str(tmp_path / "cells.h5ad"), "-o", str(tmp_path / "out"), "--n-clones", "2"]) == 0
    assert pd.read_csv(tmp_path / "out/clones.csv")["clone_id"].nunique() == 2
    assert "gain" in set(pd.read_csv(tmp_path / "out/clone_events.csv")["kind"])
    assert (tmp_path / "out/clone_tree.png").exists()


def test_running_again_replaces_or_removes_the_description(three_clones):
    sp.tl.ward(three_clones)
    sp.tl.ward(three_clones, n_clones=2)
    assert len(sp.get.clone_profiles(three_clones, "ward")) == 2

    sp.tl.fixed(three_clones, result=Result(clones=["x"] * 30), key_added="ward")
    assert set(three_clones.obs["ward_clone"]) == {"x"}
    assert "ward_clone" not in three_clones.uns
    assert not three_clones.varm
    with pytest.raises(sp.InputError, match=r"labels alone.*Result\(tree=\.\.\., clones=\.\.\.\)"):
        sp.get.clone_profiles(three_clones, "ward")

    sp.tl.ward(three_clones)
    assert len(sp.get.clone_profiles(three_clones, "ward")) == 3
    assert "ward_clone_previous" not in three_clones.obs


def test_a_result_of_the_user_is_not_replaced(three_clones):
    sp.tl.ward(three_clones, key_added="first")
    sp.tl.clones(three_clones, tree="first", key_added="ward_clone")
    with unchanged(three_clones), pytest.raises(sp.InputError, match="would replace the result 'ward_clone'"):
        sp.tl.ward(three_clones)


def test_labels_are_matched_by_name_and_may_be_missing(three_clones):
    tree = ward(three_clones).tree
    labels = pd.Series([1] * 10 + [2] * 10, three_clones.obs_names[10:]).iloc[::-1]
    sp.tl.fixed(three_clones, result=Result(tree=tree, clones=labels))
    assert three_clones.obs["fixed_clone"].iloc[:10].isna().all()
    assert list(three_clones.obs["fixed_clone"].iloc[[10, 29]]) == ["1", "2"]
    assert sp.get.clone_tree(three_clones, "fixed").n_cells == 20


def test_clones_that_cut_across_the_tree_get_a_warning_and_a_node_each(three_clones):
    result = Result(tree=ward(three_clones).tree, clones=["even", "odd"] * 15)
    with pytest.warns(sp.ScphyloWarning, match="not separate pieces"):
        sp.tl.fixed(three_clones, result=result)
    clone_tree = sp.get.clone_tree(three_clones, "fixed")
    assert sorted(clone_tree.names[clone_tree.leaves]) == ["even", "odd"]
    assert set(clone_tree.events["clone"]) == {""}


def test_a_caller_is_described_by_its_own_states(three_clones):
    called = three_clones.X.copy()
    result = Result(tree=ward(three_clones).tree, clones=np.repeat(list("abc"), 10), layers={"state": called})
    three_clones.X = np.random.default_rng(0).poisson(100 * called)
    sp.tl.fixed(three_clones, result=result)
    assert (sp.get.clone_profiles(three_clones, "fixed").to_numpy() == called[::10]).all()


def test_clones_of_variants_get_genotypes():
    snvs = sp.sim.clonal_snvs(60, n_sites=12, n_clones=3, fp=0, fn=0, missing=0)
    labels = snvs.obs["truth_clone"]
    sp.tl.fixed(snvs, result=Result(tree=sp.get.tree(snvs, "truth"), clones=labels))
    assert (sp.get.clone_profiles(snvs, "fixed").loc[labels].to_numpy() == (snvs.X > 0)).all()


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"clones": ["a"] * 29}, r"shape \(30,\)"),
        ({"clones": [None] * 30}, "no label for any cell"),
        ({"clones": ["a"] * 30, "obs": {"clone": ["b"] * 30}}, "only one of the two"),
        ({"clones": ["a"] * 30, "tree": Tree([-1], ["c0"], [0])}, "not in the tree"),
        ({"clones": ["a"] * 30, "clone_profiles": np.zeros((2, 60))}, "a row for each clone"),
        ({"clones": ["a"] * 30, "clone_profiles": np.zeros((1, 60))}, "named after each clone"),
        ({"clone_profiles": np.zeros((1, 60))}, "needs `clones`"),
    ],
)
def test_invalid_clones_are_blamed_on_the_back_end(three_clones, fields, cause):
    result = Result(**{"tree": ward(three_clones).tree} | fields)
    with unchanged(three_clones), pytest.raises(sp.InputError, match=f"'fixed'.*invalid Result.*{cause}"):
        sp.tl.fixed(three_clones, result=result)
