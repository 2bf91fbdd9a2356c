import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import scphylo as sp
from scphylo_core.phylo.clades import best_clades, longest_runs
from support.data import cn, real, real_tumour, scorer, unchanged
from support.trees import clades, trees


@given(trees(min_cells=2), st.data())
def test_best_clades_equal_a_plain_search(tree, data):
    tree = tree.simplify()
    calls = data.draw(arrays(np.int8, (tree.n_cells, 3), elements=st.integers(-1, 1)))
    options = [np.array([cell in clade for cell in tree.cells]) for clade in [*clades(tree), ()]]
    least = [min(((column == 0) & x).sum() + ((column == 1) & ~x).sum() for x in options) for column in calls.T]
    matches = best_clades(tree, calls)
    assert list(matches.errors) == least
    assert list(sum(matches[1:])) == list((calls >= 0).sum(axis=0))


@given(arrays(np.int8, (12, 1), elements=st.integers(-1, 1)))
def test_longest_runs(calls):
    runs = [len(list(run)) for value, run in itertools.groupby(calls[calls >= 0]) if value]
    assert longest_runs(calls == 1, calls < 0)[0] == max(runs, default=0)


def test_scores_by_eye():
    # The first marker is lost in three of its clade's ten cells, and the second recurs in three outside its own.
    markers = np.array([[1] * 7 + [0] * 13, [1] * 3 + [0] * 7 + [1] * 10]).T
    adata = cn(np.repeat([[2, 2], [2, 3]], 10, axis=0))
    tree = sp.Tree([-1, 0, 0], adata.obs_names, [1] * 10 + [2] * 10)
    scores = sp.metrics.goodness_of_fit(adata, tree=tree, markers=markers)
    half_width = 1.959964 * np.sqrt(2 * 0.85 * 0.15 / 20)
    assert scores.to_dict() == pytest.approx(
        {
            "youden": 0.7,
            "youden_low": 0.7 - half_width,
            "youden_high": 0.7 + half_width,
            "explained": 1,
            "mismatch": 0.15,
            "loss_rate": 0.5,
            "infinite_sites_rate": 0.5,
        }
    )
    sp.tl.mismatches(adata, tree=tree, markers=markers)
    assert list(adata.obs["mismatch"]) == [0.5] * 3 + [0] * 4 + [0.5] * 3 + [0] * 10
    assert sp.get.mismatches(adata)[["loss", "infinite_sites"]].to_numpy().tolist() == [[True, False], [False, True]]


def test_violation_rates_rise_with_the_simulated_ones():
    def rates(**violations):
        adata = sp.sim.markers(sp.sim.beta_splitting_tree(64, alpha=50, beta=50), n_markers=600, **violations)
        return sp.metrics.goodness_of_fit(adata)[["loss_rate", "infinite_sites_rate"]]

    assert rates().sum() == 0
    assert 0 < rates(loss=0.2).sum() < rates(loss=0.9).sum()
    assert 0 < rates(infinite_sites=0.2).sum() < rates(infinite_sites=0.9).sum()


def test_nothing_to_explain_gives_nan():
    scores = sp.metrics.goodness_of_fit(cn([[2, 2]] * 3), tree="(c0,c1,c2);")
    assert scores.isna().all()


@pytest.mark.filterwarnings("ignore:.*shared cells are used")
@pytest.mark.parametrize("name", ["SA530", "SA501"])
@pytest.mark.slow
def test_scores_agree_with_the_independent_scorer(name):
    theirs = scorer()
    adata = sp.io.read_cn(real_tumour(name))
    states, chromosomes, cells = theirs.read_states(real_tumour(name))
    peers = sorted(real("copy_number/peer_trees").glob(f"{name}.*.nwk"))
    for path in [real(f"copy_number/tumours/{name}_tree.newick"), *peers[: 8 if name == "SA530" else 0]]:
        found = theirs.read_clades(path.read_text(), cells)
        ours = sp.metrics.goodness_of_fit(adata, tree=path)
        assert ours["youden"] == pytest.approx(
            theirs.youden(found, theirs.paper_markers(states, chromosomes)), abs=0.001
        )
        assert ours["explained"] == pytest.approx(theirs.explained(found, theirs.relative_profiles(states)), abs=0.001)


def test_held_out_chromosomes_are_unseen_and_expose_a_useless_tree(fitted):
    def shuffled(training):
        assert set(training.var["chr"]) == {str(i) for i in range(1, 23, 2)}
        assert not training.obsm
        return sp.sim.beta_splitting_tree(training.n_obs).replace(cells=training.obs_names)

    sp.pp.markers(fitted)
    with unchanged(fitted):
        table = sp.metrics.held_out_fit(
            fitted, {"sitka": "sitka", "truth": lambda _: sp.get.tree(fitted, "truth"), "random": shuffled}
        )
    assert (
        table.loc["sitka", "explained"] > 0.9 * table.loc["truth", "explained"] > 3 * table.loc["random", "explained"]
    )
    with pytest.raises(sp.InputError, match="hold_out"):
        sp.metrics.held_out_fit(fitted, hold_out=["chr40"])
