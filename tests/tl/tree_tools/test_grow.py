import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

import scphylo as sp
from scphylo_core.phylo.placement import place_cells
from support.data import cn, real_tumour, unchanged
from support.trees import clades


@pytest.mark.parametrize("backend", ["sitka", "distance_tree"])
def test_new_cells_join_their_clones_and_the_tree_keeps_its_clades(backend):
    adata = sp.datasets.tumour(300, n_bins=800, doubled_calls=0)
    some = getattr(sp.tl, backend)(adata[:200], copy=True)
    sp.tl.grow(adata, tree=some)
    sp.tl.clones(adata, n_clones=6)
    assert clades(sp.get.tree(adata).subset(some.obs_names)) == clades(sp.get.tree(some))
    assert adjusted_rand_score(adata.obs["true_clone"][200:], adata.obs["clone"][200:]) > 0.97
    assert list(adata.obs["grow_probability"].notna()) == [False] * 200 + [True] * 100


def test_placement_by_eye():
    tree = sp.Tree([-1, 0], "abcde", [0, 0, 0, 1, 1])
    fitted = np.array([[0, 1]] * 3 + [[1, 0]] * 2)
    nodes, probabilities = place_cells(tree, fitted, np.array([[1, -1], [-1, 0], [-1, -1]]), np.ones(2))
    # Rates of (2 + 1) / (2 + 2) inside and (0 + 1) / (3 + 2) outside, and priors of 2.5 and 3.5 cells.
    odds = 2.5 / 3.5 * 0.75 / 0.2
    assert list(nodes) == [1, 1, 0]
    np.testing.assert_allclose(probabilities, [odds / (1 + odds), odds / (1 + odds), 3.5 / 6])


def test_new_markers_part_a_polytomy_and_respect_the_tree():
    adata = cn(np.full((8, 2), 2))
    markers = pd.DataFrame(
        {"inside": [1, 1, 0, -1, 0, 0, 0, 0], "across": [1, 1, 1, 0, 1, 1, 0, 0], "nowhere": [0] * 8}, adata.obs_names
    )
    with pytest.warns(sp.ScphyloWarning, match="1 of the new markers.*'nowhere'"):
        sp.tl.grow(adata, tree="((c0,c1,c2,c3),c4,c5,c6,c7);", markers=markers)
    tree = sp.get.tree(adata)
    under = {event.name: sorted(tree.cells_under(event.node)) for event in tree.events.itertuples()}
    assert under == {"inside": ["c0", "c1"], "across": ["c0", "c1", "c2", "c3", "c4", "c5"]}
    assert frozenset(["c0", "c1", "c2", "c3"]) in clades(tree)


def test_nothing_to_add(fitted):
    with unchanged(fitted), pytest.raises(sp.InputError, match="nothing to add"):
        sp.tl.grow(fitted)


@pytest.mark.slow
def test_grown_cells_of_sa501_get_the_clone_of_the_full_fit():
    adata = sp.io.read_cn(real_tumour("SA501"))
    is_new = np.random.default_rng(0).random(adata.n_obs) < 0.2
    sp.tl.grow(adata, tree=sp.tl.sitka(adata[~is_new], copy=True))
    sp.tl.sitka(adata)
    for key in ("grow", "sitka"):
        sp.tl.clones(adata, tree=key, n_clones=8, key_added=f"clone_of_{key}")
    grown = adata.obs["clone_of_grow"]
    full = adata.obs["clone_of_sitka"]
    same_clone = pd.crosstab(grown[~is_new], full[~is_new]).idxmax(axis=1)
    assert np.mean(same_clone[grown[is_new]].to_numpy() == full[is_new].to_numpy()) >= 0.9
