import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform
from sklearn.cluster import HDBSCAN
from sklearn.metrics import adjusted_rand_score

import scphylo as sp
from scphylo_core.phylo.distances import pairwise_distances
from scphylo_core.phylo.joining import mutual_reachability
from scphylo_distance import entry
from support.data import cn, real, real_tumour, unchanged
from support.trees import clades


@given(arrays(float, (5, 6), elements=st.sampled_from([-2, 0, 1, 7, np.nan])), st.sampled_from([1, 2]))
def test_distances_equal_their_definition(rows, power):
    rows[0] = np.nan_to_num(rows[0])
    rows[:, 0] = np.nan_to_num(rows[:, 0])
    expected = [[(6 * np.nanmean(np.abs(a - b) ** power)) ** (1 / power) for a in rows] for b in rows]
    np.testing.assert_allclose(pairwise_distances(rows, "manhattan" if power == 1 else "euclidean"), expected)


@pytest.mark.parametrize("metric", ["euclidean", "manhattan"])
@pytest.mark.parametrize("values", [[0, 1, 5], [0, 1, 5, np.nan]])
def test_blocks_give_the_distances_of_the_whole(metric, values, monkeypatch):
    rows = np.random.default_rng(0).choice(values, (11, 4))
    whole = pairwise_distances(rows, metric)
    monkeypatch.setattr("scphylo_core.phylo.distances.blocks", lambda n, *_: [slice(0, 4), slice(4, 5), slice(5, n)])
    np.testing.assert_array_equal(pairwise_distances(rows, metric), whole)


@pytest.mark.parametrize("method", ["nj", "bme", "ome"])
def test_additive_data_give_the_true_rooted_tree(method):
    truth = sp.sim.beta_splitting_tree(20)
    adata = cn(truth.is_under(truth.cell_nodes[:, None], np.arange(truth.n_nodes)).astype(int))
    sp.tl.distance_tree(adata, method=method, on="genotypes", metric="manhattan")
    found = sp.get.tree(adata)
    assert clades(found) == clades(truth.replace(cells=adata.obs_names))
    np.testing.assert_allclose(found.lengths[1:], 1)


@pytest.mark.parametrize("method", entry.METHODS)
@pytest.mark.parametrize("on", ["states", "change_points"])
def test_every_method_finds_clones_and_the_root(method, on):
    adata = sp.datasets.tumour(90, n_clones=3, n_bins=600, normal_cells=0.1, doubled_calls=0)
    adata.X[::7, :20] = -1
    sp.tl.distance_tree(adata, method=method, on=on)
    sp.tl.clones(adata, n_clones=4)
    assert frozenset(adata.obs_names[adata.obs["true_clone"] != "normal"]) in clades(sp.get.tree(adata))
    # Single linkage chains clones together through noisy change points.
    least = 0.7 if (method, on) == ("hdbscan", "change_points") else 0.9
    assert adjusted_rand_score(adata.obs["true_clone"], adata.obs["clone"]) > least


@pytest.mark.parametrize("method", entry.METHODS)
@pytest.mark.parametrize("n_cells", [2, 3, 9])
def test_few_or_identical_cells(method, n_cells):
    adata = cn([[2, 3, 3]] * n_cells)
    sp.tl.distance_tree(adata, method=method)
    assert clades(sp.get.tree(adata)) == {frozenset(adata.obs_names)}


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_the_hierarchy_is_that_of_scikit_learns_hdbscan():
    points = np.random.default_rng(0).normal(size=(60, 2)) + np.repeat([[0, 0], [6, 0], [0, 5]], 20, axis=0)
    joins = linkage(squareform(mutual_reachability(pairwise_distances(points, "euclidean"), 5), checks=False))
    reference = HDBSCAN(min_samples=5).fit(points).dbscan_clustering(1.3, min_cluster_size=1)
    assert adjusted_rand_score(fcluster(joins, 1.3, "distance"), reference) == 1
    assert 3 < len(set(reference)) < 50


@pytest.mark.parametrize("method", [method for method in entry.METHODS if method != "hdbscan"])
def test_min_samples_is_reported_where_it_has_no_effect(tumour, method):
    with pytest.warns(sp.ScphyloWarning, match=f"`min_samples` has no effect with `method='{method}'`"):
        given = sp.tl.distance_tree(tumour, method=method, min_samples=20, copy=True)
    default = sp.tl.distance_tree(tumour, method=method, min_samples=5, copy=True)
    assert sp.get.tree(given).to_newick() == sp.get.tree(default).to_newick()


def test_min_samples_changes_the_hierarchy_of_hdbscan(tumour):
    given = sp.tl.distance_tree(tumour, method="hdbscan", min_samples=20, copy=True)
    default = sp.tl.distance_tree(tumour, method="hdbscan", copy=True)
    assert clades(sp.get.tree(given)) != clades(sp.get.tree(default))


def test_limits_and_bad_input(tumour, monkeypatch):
    tumour.X[3] = -1
    with unchanged(tumour):
        with pytest.raises(sp.InputError, match="no value at all: 'cell03'"):
            sp.tl.distance_tree(tumour)
        with pytest.raises(sp.InputError, match="Variant calls"):
            sp.tl.distance_tree(tumour, on="genotypes")
        monkeypatch.setattr(entry, "MAX_CELLS", 50)
        with pytest.raises(sp.InputError, match=r"to 50 cells.*grow"):
            sp.tl.distance_tree(tumour)


def test_close_to_a_peers_tree_on_real_data():
    adata = sp.io.read_cn(real_tumour("SA530"))
    sp.tl.distance_tree(adata, method="upgma")
    scores = sp.tl.compare_trees("distance_tree", real("copy_number/peer_trees/SA530.upgma.nwk"), adata=adata)
    assert scores["robinson_foulds"] < 0.05
