import anndata as ad
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import scphylo as sp
from scphylo.plugin import Result
from scphylo_data.storage import store
from support.data import cn, contents, unchanged
from support.trees import clades, trees


def put(adata, key="mine", **fields):
    store.write_result(adata, key, Result(**fields), tool="test", params={"seed": 2**80, "pair": (1, None)})


@given(trees(), st.randoms(use_true_random=False))
def test_a_tree_survives_subsetting_shuffling_renaming_and_h5ad(tmp_path, tree, random):
    adata = ad.AnnData(obs=pd.DataFrame(index=list(tree.cells)))
    put(adata, tree=tree)
    kept = random.sample(list(tree.cells), random.randint(1, tree.n_cells))
    subset = adata[kept].copy()
    subset.obs_names = [f"new {cell}" for cell in kept]
    subset.write_h5ad(tmp_path / "a.h5ad")
    back = sp.get.tree(ad.read_h5ad(tmp_path / "a.h5ad"))
    for node in range(tree.n_nodes):
        assert set(back.cells_under(node)) == {f"new {cell}" for cell in tree.cells_under(node) if cell in kept}


@pytest.mark.filterwarnings("ignore:.*(zarr|Zarr|shard)")
@pytest.mark.parametrize("kind", ["h5ad", "zarr"])
def test_every_result_survives_a_file_and_can_be_written_again(fitted, tmp_path, kind):
    subset = fitted[::-2].copy()
    back = subset
    for name in ("first", "second"):
        getattr(back, f"write_{kind}")(tmp_path / name)
        back = getattr(ad, f"read_{kind}")(tmp_path / name)
    rows = subset.obs_names
    assert clades(sp.get.tree(back)) == clades(sp.get.tree(fitted).subset(rows))
    assert contents(sp.get.posterior(back, "sitka")) == contents(sp.get.posterior(fitted, "sitka").loc[rows])
    for getter in (sp.get.events, sp.get.diagnostics, sp.get.marker_table, sp.get.clone_profiles):
        assert contents(getter(back)) == contents(getter(fitted))
    assert sp.get.clone_tree(back).n_cells == sp.get.tree_samples(back)[0].n_cells == len(rows)


@pytest.mark.parametrize("merge", [None, "first", "same", "unique"])
@pytest.mark.parametrize("join", ["inner", "outer"])
def test_results_are_refused_after_concatenation(fitted, merge, join):
    other = sp.tl.clones(sp.tl.sitka(fitted, rng=1, copy=True), n_clones=2, copy=True)
    joined = ad.concat([fitted[:70], other[70:]], uns_merge=merge, merge="same", join=join)
    for read in (
        lambda: sp.get.tree(joined, "sitka"),
        lambda: sp.get.posterior(joined, "sitka"),
        lambda: sp.get.clone_profiles(joined),
    ):
        with pytest.raises(sp.InputError, match="concat"):
            read()
    sp.tl.sitka(joined)
    sp.tl.clones(joined)
    assert sp.get.clone_tree(joined).n_cells == joined.n_obs


def test_parts_of_one_fit_can_be_joined_again(fitted):
    joined = ad.concat([fitted[70:], fitted[:70]], uns_merge="first")
    assert clades(sp.get.tree(joined)) == clades(sp.get.tree(fitted))


def test_views_and_copies_leave_the_original_alone(fitted):
    with unchanged(fitted):
        view = fitted[:50]
        sp.tl.sitka(view)
        copied = sp.tl.clones(fitted, n_clones=2, copy=True)
    assert sp.get.tree(view).n_cells == 50
    assert copied.obs["clone"].nunique() == 2


def test_a_new_result_replaces_all_of_the_old():
    adata = cn(np.ones((3, 2)))
    put(adata, obs={"a": ["x", "y", "x"]}, layers={"b": np.ones((3, 2))})
    put(adata, varm={"c": np.ones((2, 1))})
    assert (list(adata.obs), list(adata.uns), list(adata.varm)) == ([], ["mine"], ["mine_c"])
    assert "mine_b" not in adata.layers


def test_a_write_that_fails_midway_is_undone(fitted, monkeypatch):
    real_put = store._put
    calls = iter(range(100))

    def fail_once(*arguments):
        if next(calls) == 3:
            raise KeyboardInterrupt
        real_put(*arguments)

    monkeypatch.setattr(store, "_put", fail_once)
    with unchanged(fitted), pytest.raises(KeyboardInterrupt):
        sp.tl.sitka(fitted, rng=1)


def test_users_data_are_never_overwritten(tumour):
    tumour.obs["mine"] = "theirs"
    tumour.uns["notes"] = {"a": 1}
    with pytest.warns(sp.ScphyloWarning, match="mine_previous"):
        put(tumour, obs={"": np.arange(80)})
    assert set(tumour.obs["mine_previous"]) == {"theirs"}
    for key in ("notes", "truth_doubled"):
        with unchanged(tumour), pytest.raises(sp.InputError, match="key_added"):
            put(tumour, key, obs={"": np.arange(80)})


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"obs": {"a": [1, 2]}}, "shape"),
        ({"uns": {"a": [{"b": 1}]}}, "cannot be stored"),
        ({"uns": {"a/b": 1}}, "slashes"),
        ({"traces": {"a": [1.0]}}, "chains by draws"),
        ({"tree": sp.Tree.from_newick("(c0,stranger);")}, "stranger"),
    ],
)
def test_results_that_would_not_survive_are_refused(fields, cause):
    adata = cn(np.ones((3, 2)))
    with unchanged(adata), pytest.raises(sp.InputError, match=cause):
        put(adata, **fields)


def test_a_newer_format_is_refused(fitted):
    fitted.uns["sitka"]["format_version"] += 1
    with pytest.raises(sp.InputError, match="Upgrade"):
        sp.get.tree(fitted)


def test_choosing_among_trees(fitted):
    assert sp.get.tree(fitted).n_nodes == sp.get.tree(fitted, "sitka").n_nodes
    put(fitted, tree=sp.get.tree(fitted, "truth"))
    with pytest.raises(sp.InputError, match=r"'mine', 'sitka'.*tree="):
        sp.tl.clones(fitted)
