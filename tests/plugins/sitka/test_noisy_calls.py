"""The presets on calls with stray change points and false segments."""

from dataclasses import asdict

import numpy as np
import pytest

import scphylo as sp
from scphylo.plugin import BranchRules
from scphylo_core.phylo.cutting import CladePartition
from scphylo_methods.copy_number.profiles import relative_profiles
from support.data import real_tumour
from support.tumours import one_clone, rungs, three_clones


@pytest.mark.filterwarnings("ignore::scphylo.ConvergenceWarning")
def test_the_tree_of_single_cells_admits_that_it_guesses():
    adata = one_clone()[:200].copy()
    sp.tl.sitka(adata, preset="cell")
    large = sp.get.supports(adata).query("20 <= n_cells <= 180")["support"]
    assert len(large) > 5
    assert large.max() < 0.8
    assert large.median() < 0.3


def test_a_doubled_clone_stays_below_the_clone_that_it_came_from():
    adata = sp.datasets.tumour_reads(400)
    sp.tl.sitka(adata, layer="truth_profile")
    tree = sp.get.tree(adata, "sitka")
    is_related = adata.obs["truth_clone"].isin(["late", "mirrored B"])
    assert tree.sizes[tree.mrca(adata.obs_names[is_related])] == is_related.sum()
    assert (adata.obs["sitka_scale"] == 1).all()


def test_the_tree_of_single_cells_has_the_clones_of_noisy_calls():
    adata, clone = three_clones()
    sp.tl.sitka(adata, preset="cell")
    tree = sp.get.tree(adata, "sitka")
    nodes = [tree.mrca(adata.obs_names[clone == number]) for number in range(3)]
    assert list(tree.sizes[nodes]) == [100] * 3
    assert tree.supports[nodes].min() > 0.9


def test_the_tree_of_single_cells_starts_from_a_default_that_was_fitted_to_a_part(monkeypatch):
    monkeypatch.setattr("scphylo_sitka.presets._RULES", BranchRules(most_fitted=150))
    adata, clone = three_clones()
    sp.tl.sitka(adata, preset="cell")
    tree = sp.get.tree(adata, "sitka")
    nodes = [tree.mrca(adata.obs_names[clone == number]) for number in range(3)]
    assert list(tree.sizes[nodes]) == [100] * 3
    assert tree.supports[nodes].min() > 0.9


def test_stored_markers_of_a_layer_give_the_same_tree_of_single_cells():
    adata = three_clones()[0][:90].copy()
    direct = sp.tl.sitka(adata, preset="cell", copy=True)
    adata.layers["called"] = adata.X.copy()
    adata.X[:] = 2
    sp.pp.markers(adata, preset="cell", layer="called", key_added="mine")
    sp.tl.sitka(adata, preset="cell", markers="mine")
    assert sp.get.tree(adata, "sitka").to_newick() == sp.get.tree(direct, "sitka").to_newick()


def test_sa501_has_no_ladders_and_its_rules_are_stored():
    adata = sp.io.read_cn(real_tumour("SA501"))
    sp.tl.sitka(adata)
    assert rungs(sp.get.tree(adata)) == 0
    assert dict(adata.uns["sitka"]["extra"]["rules"]) == asdict(BranchRules())


@pytest.mark.filterwarnings("ignore::scphylo.ConvergenceWarning")
@pytest.mark.slow
def test_weighted_markers_predict_the_other_chromosomes_of_sa604():
    """Over half of the fits explain about 0.24 and the others 0.21. Without either kind of weights, few reach 0.23."""
    adata = sp.io.read_cn(real_tumour("SA604"))
    is_seen = adata.var["chr"].isin(adata.var["chr"].unique()[::2]).to_numpy()
    reference = np.median(adata.X, axis=0).astype(int)
    seen = relative_profiles(adata.X[:, is_seen], reference[is_seen])
    unseen = relative_profiles(adata.X, reference)[:, ~is_seen]
    shares = []
    for seed in range(12):
        partition = CladePartition(sp.get.tree(sp.tl.sitka(adata[:, is_seen], rng=seed, copy=True)), seen, 20)
        while len(partition.founders) < 10 and partition.cut():
            pass
        labels = partition.labels()
        within = sum(unseen[labels == label].var(axis=0).sum() * np.mean(labels == label) for label in set(labels))
        shares.append(1 - within / unseen.var(axis=0).sum())
    assert sum(share > 0.23 for share in shares) >= 3
