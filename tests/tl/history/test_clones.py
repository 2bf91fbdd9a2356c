import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

import scphylo as sp
from support.data import cn, unchanged


@pytest.fixture
def by_eye():
    """A trunk loss; A gains a stretch; B gains another, and C, within B, loses chromosome 2."""
    states = np.full((30, 12), 2)
    states[:, :2], states[:14, 2:4], states[14:, 5:8], states[24:, 8:] = 1, 3, 4, 1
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
