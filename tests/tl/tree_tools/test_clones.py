import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

import scphylo as sp
from support.data import cn, unchanged


@pytest.fixture
def by_eye():
    """A trunk loss; A gains a stretch; B gains another, and C, within B, loses chromosome 2."""
    states = np.full((30, 12), 2)
    states[:, :2] = 1
    states[:14, 2:4] = 3
    states[14:, 5:8] = 4
    states[24:, 8:] = 1
    tree = sp.Tree([-1, 0, 0, 2], [f"c{i}" for i in range(30)], [1] * 14 + [2] * 10 + [3] * 6)
    return cn(states, "111111112222"), tree


def test_profiles_events_and_tree(by_eye):
    adata, tree = by_eye
    sp.tl.clones(adata, tree=tree)
    assert "".join(adata.obs["clone"]) == "A" * 14 + "B" * 10 + "C" * 6
    np.testing.assert_array_equal(sp.get.clone_profiles(adata), adata.X[[0, 14, 24]])
    events = sp.get.events(adata, "clone")
    assert dict(zip(events["clone"], events["name"], strict=True)) == {
        "": "1:1-2000000:-1",
        "A": "1:2000001-4000000:+1",
        "B": "1:5000001-8000000:+2",
        "C": "2:1-4000000:-1",
    }
    assert (events["support"] == 1).all()
    clone_tree = sp.get.clone_tree(adata)
    assert clone_tree.names[clone_tree.parent[list(clone_tree.names).index("C")]] == "B"


def test_any_form_of_tree_serves(by_eye, tmp_path):
    adata, tree = by_eye
    (tmp_path / "t.nwk").write_text(tree.to_newick())
    for form in (tree.to_ete3(), tmp_path / "t.nwk", str(tmp_path / "t.nwk"), tree.to_newick()):
        sp.tl.clones(adata, tree=form, n_clones=2)
        assert "".join(adata.obs["clone"]) == "B" * 14 + "A" * 16


def test_leaves_and_cells_that_differ_are_reported(by_eye):
    adata, tree = by_eye
    with pytest.warns(sp.ScphyloWarning, match=r"1 of the 30 cells of the tree.*'odd'.*1 of the 30.*'c0'"):
        sp.tl.clones(adata, tree=tree.replace(cells=["odd", *tree.cells[1:]]))
    assert list(adata.obs["clone"].isna()) == [True] + [False] * 29
    with unchanged(adata), pytest.raises(sp.InputError, match=r"share no cell.*'xc0'.*'c0'"):
        sp.tl.clones(adata, tree=tree.replace(cells="x" + tree.cells))


def test_impossible_requests(by_eye):
    adata, tree = by_eye
    with unchanged(adata):
        with pytest.raises(sp.InputError, match="at most 3 clones"):
            sp.tl.clones(adata, tree=tree, n_clones=4)
        with pytest.raises(sp.InputError, match=r"sp\.tl\.sitka"):
            sp.tl.clones(adata)


@pytest.mark.parametrize("n_clones", [1, 3, 7])
def test_the_number_of_clones_is_found(n_clones):
    adata = sp.datasets.tumour(500, n_clones=n_clones, normal_cells=0, n_bins=1000, rng=n_clones)
    sp.tl.sitka(adata)
    sp.tl.clones(adata)
    assert adata.obs["clone"].nunique() == n_clones
    assert adjusted_rand_score(adata.obs["true_clone"], adata.obs["clone"]) > 0.98


@pytest.mark.parametrize("n_normal", [1, 30])
def test_normal_cells_are_named_however_few(n_normal):
    adata = sp.datasets.tumour(300, n_clones=3, normal_cells=n_normal / 300, n_bins=1000)
    sp.tl.sitka(adata)
    for n_clones in (None, 3):
        sp.tl.clones(adata, n_clones=n_clones)
        for level in ("clone", "clone_sub"):
            assert (adata.obs[level] == "normal").equals(adata.obs["true_clone"] == "normal")
        assert adata.obs["clone"].nunique() == (n_clones or 4)
    tree = sp.get.clone_tree(adata)
    assert tree.names[tree.root] == "normal"


def test_a_small_shared_event_or_a_lost_haplotype_is_not_normal():
    a, b = np.ones((2, 30, 200), int)
    a[10:20, :4] = 2
    a[20:, 50:100] = 2
    b[20:, 50:100] = 0
    a[0, 150:154] = 2
    adata = cn(a + b, A=a, B=b)
    sp.tl.clones(adata, tree=sp.Tree([-1, 0, 0], adata.obs_names, np.repeat(range(3), 10)))
    assert list(adata.obs["clone"] == "normal") == [True] * 10 + [False] * 20


def test_subclones_nest_and_serve_wherever_clones_do(tmp_path):
    adata = sp.sim.copy_number(400, n_bins=1500, stray_ends=1, false_segments=3)
    adata.obs["sample"] = ["early", "late"] * 200
    sp.tl.clones(adata, tree="truth", n_clones=3)
    obs = adata.obs
    names = list(adata.obs["clone_sub"].cat.categories)
    assert 10 < len(names) <= 40
    assert list(obs["clone_sub"].str.rstrip("0123456789")) == list(obs["clone"])
    assert list(sp.get.clone_profiles(adata, "clone_sub").index) == names
    assert set(sp.get.clone_tree(adata, "clone_sub").names) - {""} == set(names)
    assert len(sp.get.events(adata, "clone_sub")) > len(sp.get.events(adata, "clone"))
    colours = dict(zip(names, adata.uns["clone_sub_colors"], strict=True))
    assert [colours[f"{clone}1"] for clone in "ABC"] == list(adata.uns["clone_colors"])
    assert len(set(colours.values())) == len(names)
    sp.pl.clone_tree(adata, key="clone_sub", save=tmp_path / "tree.png")
    assert len(sp.pl.clone_shares(adata, "sample", key="clone_sub", show=False).axes[0].patches) == 2 * len(names)
    with unchanged(adata):
        adata.uns["other_sub"] = "mine"
        with pytest.raises(sp.InputError, match="other_sub"):
            sp.tl.clones(adata, tree="truth", key_added="other")
        del adata.uns["other_sub"]


def test_the_probability_exposes_a_misplaced_and_a_halfway_cell():
    states = np.full((60, 80), 3)
    states[30:, :20] = 4
    states[29, :10] = 4
    states[np.arange(60), np.arange(20, 80)] = 2
    adata = cn(states, "".join(name * 10 for name in "12345678"))
    sp.tl.clones(adata, tree=sp.Tree([-1, 0], adata.obs_names, [1] + [0] * 29 + [1] * 30))
    probability = adata.obs["clone_probability"].to_numpy()
    assert probability[0] < 0.1 < probability[29] < 0.9 < np.delete(probability, [0, 29]).min()
