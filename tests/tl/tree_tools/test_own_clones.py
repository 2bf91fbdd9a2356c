"""Clones that the user renamed, merged or brought along: what is stored of them follows their cells."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import scphylo as sp
from scphylo_data.storage.palette import palette_of
from scphylo_methods.clones.given import scattered_labels
from support.data import cn, unchanged
from support.trees import trees

SIZES = [10, 50, 40, 30, 20]


@pytest.fixture
def tumour():
    """Normal cells, the clone A, and its children B, C and D. Each has gained one more chromosome than its parent."""
    profiles = np.full((5, 9), 2)
    profiles[1:, 0] = 3
    profiles[[2, 3, 4], [1, 2, 3]] = 3
    nodes = np.repeat(np.arange(5), SIZES)
    adata = cn(profiles[nodes].repeat(10, axis=1), list(np.repeat(list("123456789"), 10)))
    sp.tl.refine_tree(adata, tree=sp.Tree([-1, 0, 1, 1, 1], adata.obs_names, nodes))
    sp.tl.clones(adata)
    return adata


def gained(adata, key="clone"):
    """The chromosomes on each clone's own branch."""
    return sp.get.events(adata, key).groupby("clone")["chr"].sum().to_dict()


def check_follows_cells(adata, key="clone"):
    medians = adata.to_df().groupby(adata.obs[key].astype(object)).median()
    assert (sp.get.clone_profiles(adata, key).loc[medians.index] == medians).all(axis=None)
    tree = sp.get.clone_tree(adata, key)
    assert list(tree.names[tree.cell_nodes]) == list(adata.obs.loc[tree.cells, key])


def from_top(adata):
    """The clones in the order of the clone tree's picture, and of the heatmap."""
    texts = sp.pl.clone_tree(adata, show=False).axes[0].texts
    in_tree = sorted((text.xy[1], text.get_text()) for text in texts if text.get_text() in set("BCD"))
    bar = sp.pl.parts(sp.pl.heatmap(adata, color="clone", show=False))["clone"].images[0].get_array()
    name_of = {colour: name for name, colour in palette_of(adata, "clone").items()}
    in_bar = dict.fromkeys(name_of["#" + bytes(round(255 * part) for part in row[0, :3]).hex()] for row in bar)
    return "".join(name for _, name in in_tree), "".join(name for name in in_bar if name in set("BCD"))


@pytest.mark.parametrize("is_of_earlier_release", [False, True])
def test_swapped_names_stay_with_their_cells(tumour, tmp_path, is_of_earlier_release):
    if is_of_earlier_release:
        del tumour.obsm["clone_member"]
    tumour.obs["clone"] = tumour.obs["clone"].cat.rename_categories({"B": "D", "D": "B", "A": "first"})
    tumour.write_h5ad(tmp_path / "a.h5ad")
    for adata in (tumour, ad.read_h5ad(tmp_path / "a.h5ad")):
        assert gained(adata) == {"first": "1", "D": "2", "C": "3", "B": "4"}
        check_follows_cells(adata)


def test_a_subset_may_be_renamed_after_a_clone_that_it_lacks(tumour):
    subset = tumour[tumour.obs["clone"] != "B"].copy()
    subset.obs["clone"] = subset.obs["clone"].astype(object).replace("C", "B")
    subset.obs.loc[subset.obs_names[-1], "clone"] = None
    assert gained(subset) == {"A": "1", "B (absent)": "2", "B": "3", "D": "4"}
    check_follows_cells(subset)


def test_the_clones_of_a_panel_follow_their_cells():
    snvs = sp.datasets.panel(60, n_sites=10)
    sp.tl.siclonefit(snvs)
    before = sp.get.clone_profiles(snvs)
    snvs.obs["siclonefit_clone"] = snvs.obs["siclonefit_clone"].cat.rename_categories({"A": "B", "B": "A"})
    assert sp.get.clone_profiles(snvs).loc["A"].equals(before.loc["B"])
    tree = sp.get.clone_tree(snvs)
    assert list(tree.names[tree.cell_nodes]) == list(snvs.obs["siclonefit_clone"])


@pytest.mark.parametrize("is_of_earlier_release", [False, True])
@pytest.mark.parametrize("n_moved", [1, 20], ids=["one cell", "merged"])
def test_regrouped_clones_are_refused_with_the_call_that_mends_them(tumour, n_moved, is_of_earlier_release):
    if is_of_earlier_release:
        del tumour.obsm["clone_member"]
    tumour.obs.loc[tumour.obs_names[-n_moved:], "clone"] = "A"
    for call in (sp.get.clone_tree, sp.get.clone_profiles, sp.pl.clone_tree, lambda adata: gained(adata)):
        with pytest.raises(sp.InputError, match=r"sp.tl.clones\(adata, labels='clone'\)"):
            call(tumour)
    sp.pl.heatmap(tumour, color="clone", show=False)


def test_merged_clones_are_described_afresh(tumour, tmp_path):
    tumour.obs.loc[tumour.obs["clone"] == "D", "clone"] = "A"
    sp.tl.clones(tumour, labels="clone")
    assert gained(tumour) == {"A": "1", "B": "2", "C": "3"}
    check_follows_cells(tumour)
    assert "clone_sub" not in tumour.obs
    assert palette_of(tumour, "clone")["normal"] == "#b0b0b0"
    sp.io.write_clones(tumour, tmp_path / "clones.csv")
    n_merged = (tumour.obs["clone"] == "A").sum()
    report = sp.pl.report(tumour).html
    assert f">{n_merged} ({n_merged / tumour.n_obs:.1%})<" in report
    assert ">D<" not in report


def test_labels_that_are_no_pieces_get_the_events_of_their_own_cells(tumour):
    labels = tumour.obs["clone"].astype(object)
    labels.iloc[[15, 65]] = "D"
    tumour.obs["published"] = labels.replace({"A": 1, "B": 2, "C": 3, "D": 4}).astype(str)
    with pytest.warns(sp.ScphyloWarning, match="labels '4' are no connected pieces"):
        sp.tl.clones(tumour, labels="published", key_added="theirs")
    assert gained(tumour, "theirs") == {"": "1", "2": "2", "3": "3", "4": "4"}
    check_follows_cells(tumour, "theirs")
    assert gained(tumour)["D"] == "4"


def test_clusters_need_no_tree(tumour):
    adata = ad.AnnData(tumour.X, obs=tumour.obs[["clone"]], var=tumour.var)
    adata.uns["clone_colors"] = ["#110000", "#220000", "#330000", "#440000", "#550000"]
    sp.tl.clones(adata, labels="clone")
    assert gained(adata).items() >= {"B": "2", "C": "3", "D": "4"}.items()
    assert palette_of(adata, "clone")["B"] == "#220000"
    assert "clone_previous" not in adata.obs


@pytest.mark.parametrize("describes_afresh", [False, True])
@pytest.mark.parametrize("order", ["CDB", "DBC"])
def test_pictures_follow_the_order_of_the_categories(tumour, order, describes_afresh):
    tumour.obs["clone"] = tumour.obs["clone"].cat.reorder_categories(["normal", "A", *order])
    if describes_afresh:
        sp.tl.clones(tumour, labels="clone")
    assert from_top(tumour) == (order, order)
    assert palette_of(tumour, "clone")["normal"] == "#b0b0b0"


def test_bad_labels_are_refused(tumour):
    tumour.obs["empty"] = np.nan
    for options, problem in [
        ({"labels": "absent"}, "absent"),
        ({"labels": "empty"}, "0 different labels"),
        ({"labels": "clone", "n_clones": 3}, "do not go with `labels`"),
    ]:
        with unchanged(tumour), pytest.raises(sp.InputError, match=problem):
            sp.tl.clones(tumour, **options)


@given(trees(max_nodes=10, min_cells=2), st.integers(0, 1000))
def test_labels_are_scattered_just_if_the_ways_between_their_cells_meet(tree, seed):
    labels = pd.Categorical(np.random.default_rng(seed).choice(list("xyz"), tree.n_cells, p=[0.7, 0.2, 0.1]))
    on_ways = []
    for label in labels.categories:
        top = tree.mrca(tree.cells[labels == label])
        own_nodes = tree.cell_nodes[labels == label]
        on_ways += [n for n in range(tree.n_nodes) if tree.is_under(n, top) and tree.is_under(own_nodes, n).any()]
    assert bool(scattered_labels(tree, labels)) == (len(set(on_ways)) < len(on_ways))
