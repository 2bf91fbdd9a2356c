import itertools

import dendropy
import numpy as np
import pytest
from dendropy.calculate import treecompare, treemeasure
from hypothesis import given
from hypothesis import strategies as st

import scphylo as sp
from support.trees import splits, trees


def in_dendropy(tree, taxa, rooting="force-unrooted"):
    return dendropy.Tree.get(data=tree.to_newick(), schema="newick", taxon_namespace=taxa, rooting=rooting)


@pytest.mark.parametrize("seed", range(5))
def test_robinson_foulds_equals_dendropys(seed):
    adata = sp.sim.markers(60, rng=seed, fn=0.1)
    sp.tl.sitka(adata, preset="paper")
    pair = [sp.get.tree(adata, key) for key in ("sitka", "truth")]
    taxa = dendropy.TaxonNamespace()
    expected = treecompare.symmetric_difference(*(in_dendropy(tree, taxa) for tree in pair))
    scores = sp.metrics.compare_trees(*pair)
    assert (scores["splits_differing"], scores["robinson_foulds"]) == (expected, expected / 114)


@given(trees(min_cells=4), st.randoms(use_true_random=False))
def test_distances_equal_their_definitions(reference, random):
    tree = reference.replace(
        cell_nodes=[v if random.random() < 0.7 else random.randrange(reference.n_nodes) for v in reference.cell_nodes]
    )

    def pairings(one):
        sides = [next(iter(split)) for split in splits(one)]
        return [
            {frozenset([side & q, q - side]) for side in sides if len(side & q) == 2}
            for q in map(frozenset, itertools.combinations(tree.cells, 4))
        ]

    errors = [
        found != true if found else 2 / 3
        for found, true in zip(pairings(tree), pairings(reference), strict=True)
        if true
    ]
    scores = sp.metrics.compare_trees(tree, reference)
    assert scores["splits_differing"] == len(splits(tree) ^ splits(reference))
    assert scores["quartet_error"] == pytest.approx(np.mean(errors) if errors else np.nan, nan_ok=True)


def test_sampled_quartets_agree_with_all():
    pair = sp.sim.coalescent_tree(12, rng=1), sp.sim.coalescent_tree(12, rng=2)
    exact = sp.metrics.compare_trees(*pair)["quartet_error"]
    sampled = [sp.metrics.compare_trees(*pair, n_quartets=400, rng=seed)["quartet_error"] for seed in range(40)]
    assert np.mean(sampled) == pytest.approx(exact, abs=0.012)


def test_clone_agreement_and_differing_cells(fitted):
    shuffled = sp.get.tree(fitted).replace(cells=np.random.default_rng(0).permutation(fitted.obs_names))
    assert sp.metrics.compare_trees("sitka", "truth", adata=fitted)["clone_ari"] > 0.95
    assert sp.metrics.compare_trees(shuffled, "truth", adata=fitted, n_clones=4)["clone_ari"] < 0.1
    with pytest.warns(sp.ScphyloWarning, match=r"1 of the 5 cells of the reference.*'y'.*1 of the 5.*'x'"):
        assert sp.metrics.compare_trees("((a,b),c,(d,x));", "((a,b),(c,y),d);")["robinson_foulds"] == 0


def test_balance_equals_dendropys_and_yule_trees_meet_the_expectations():
    yule = [sp.sim.beta_splitting_tree(11, rng=seed) for seed in range(400)]
    tables = [sp.metrics.tree_balance(tree) for tree in yule]
    theirs = in_dendropy(yule[0], None, "force-rooted")
    assert tables[0].loc["sackin", "value"] == treemeasure.sackin_index(theirs, normalize=None)
    assert tables[0].loc["colless", "value"] == treemeasure.colless_tree_imbalance(theirs, normalize=None)
    np.testing.assert_allclose(np.mean([table["ratio"] for table in tables], axis=0), 1, atol=0.05)


def test_balance_ignores_a_trunk_and_has_no_colless_for_polytomies():
    values = sp.metrics.tree_balance("((((a,b,c)),d));")["value"]
    assert (values["sackin"], values["cophenetic"], values["cherries"]) == (7, 3, 0)
    assert np.isnan(values["colless"])
