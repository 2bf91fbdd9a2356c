"""The refinement: its kernels against plain definitions, each of its rules, and the public tool."""

import itertools
from dataclasses import asdict

import numpy as np
import pytest

import scphylo as sp
from scphylo.plugin import Bins, BranchRules, describe_sites, find_markers
from scphylo_core.tree.splits import Topology
from scphylo_methods.refinement.evidence import tally_changes, without_parallel_clades
from scphylo_methods.refinement.placing import make_placer
from scphylo_methods.refinement.profiles import ErrorRates, count_calls, fit_profiles, list_changes
from scphylo_methods.refinement.regraft import regraft
from scphylo_methods.refinement.search import Search
from scphylo_methods.refinement.sites import shared_variance, standardised
from support.data import cn, unchanged
from support.trees import ancestors
from support.tumours import NOISE, one_clone, rungs, three_clones

RULES = BranchRules()


@pytest.fixture(params=range(5))
def case(request):
    random = np.random.default_rng(request.param)
    parent = np.append(-1, random.integers(np.arange(1, 6)))
    nodes = random.integers(6, size=20)
    observed = random.integers(-1, 2, (20, 7)).astype(np.int8)
    rates = ErrorRates(*random.uniform(0.01, 0.2, (2, 7)))
    counts = count_calls(observed, np.arange(20), nodes, 6)
    is_absent = random.random(7) < 0.5
    return parent, nodes, observed, rates, counts, is_absent, fit_profiles(parent, counts, is_absent, rates, RULES)


def log_chance(calls, has, fp, fn):
    shown = np.where(has, 1 - fn, fp)
    return np.log(np.where(calls == 1, shown, 1 - shown)) * (calls >= 0)


def test_profiles_are_the_best_of_all(case):
    parent, nodes, observed, rates, _, is_absent, profiles = case
    every_profile = np.array(list(itertools.product([False, True], repeat=6)))
    for marker, calls in enumerate(observed.T):

        def score(has, marker=marker, calls=calls):
            n_changes = (has[1:] != has[parent[1:]]).sum() + (has[0] and is_absent[marker])
            fit = log_chance(calls, has[nodes], rates.false_positive[marker], rates.false_negative[marker])
            return fit.sum() - np.log(21) * n_changes

        found = profiles.has[:, marker]
        assert score(found) == pytest.approx(max(map(score, every_profile)))
        assert profiles.n_wrong[marker] == ((calls >= 0) & (calls != found[nodes])).sum()


def test_cells_go_to_their_likeliest_node(case):
    parent, _, observed, _, counts, _, profiles = case
    weights = np.linspace(0.5, 2, 7)
    found = make_placer(parent, profiles, weights, counts.cells).place(observed)
    scores = log_chance(observed[:, None], profiles.has, *profiles.rates) @ weights + np.log(counts.cells + 0.5)
    np.testing.assert_allclose(scores[np.arange(20), found], scores.max(axis=1))


def test_changes_are_tallied_inside_and_beside_their_clade(case):
    parent, nodes, observed, _, counts, _, _ = case
    has = np.random.default_rng(0).random((6, 7)) < 0.5
    changes = list_changes(parent, has)
    inside, beside = tally_changes(parent, counts, changes)
    is_broad = np.arange(len(changes.node)) % 3 > 0
    unchanged_beside = without_parallel_clades(beside, parent, counts, has, changes, is_broad)
    for change, (node, marker, is_gained) in enumerate(zip(*changes, strict=True)):
        is_inside = np.array([node in ancestors(parent, own) for own in nodes])
        is_beside = np.array([parent[node] in ancestors(parent, own) for own in nodes]) & ~is_inside
        is_unchanged = is_beside & ~(is_broad[change] & (has[nodes, marker] == is_gained))
        for tally, cells in ((inside, is_inside), (beside, is_beside), (unchanged_beside, is_unchanged)):
            assert tally.n_changed[change] == (observed[cells, marker] == is_gained).sum()
            assert tally.n_known[change] == (observed[cells, marker] >= 0).sum()


def test_markers_are_redundant_on_their_chromosome_and_agree_with_others():
    clone, lone, other = np.random.default_rng(0).random((3, 1000)) < 0.3
    columns = standardised(np.column_stack([clone, lone, lone, lone, clone, other]).astype(np.int8))
    redundancy, agreement = shared_variance(columns, np.array([0, 1, 1, 1, 2, 2]))
    np.testing.assert_allclose(redundancy, [1, 3, 3, 3, 1, 1], atol=0.05)
    np.testing.assert_allclose(agreement, [1, 0, 0, 0, 1, 0], atol=0.05)


def test_a_subtree_leaves_one_recurrent_event_for_three_shared_ones():
    has = np.array([[0, 0, 0, 0], [1, 0, 0, 0], [0, 1, 1, 1], [1, 1, 1, 1]], bool)
    before = np.array([-1, 0, 0, 1])
    after = regraft(before, has, np.ones(4), np.array([50.0, 10, 10, 5]))
    assert [(has[1:] != has[parent[1:]]).sum() for parent in (before, after)] == [7, 5]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"rng": 1, "doubled_calls": 0.3},
        *({"rng": rng, "noise_spread": 0.25, "n_libraries": 3} for rng in (2, 4, 5)),
    ],
    ids=str,
)
def test_noise_makes_no_clades(options):
    adata = one_clone(**options)
    sp.tl.sitka(adata)
    sp.tl.clones(adata)
    assert set(adata.obs["clone_sub"]) == {"A1"}
    assert set(sp.get.tree(adata).sizes) == {600}


def test_a_rare_subclone_with_one_event_is_found_and_supported():
    adata = one_clone()
    adata.X[:18, 400:480] += 1
    sp.tl.sitka(adata)
    sp.tl.clones(adata)
    tree = sp.get.tree(adata)
    labels = adata.obs["clone_sub"]
    assert list(np.flatnonzero(labels == labels.iloc[0])) == list(range(18))
    assert tree.supports[tree.mrca(adata.obs_names[:18])] > 0.8


def searched(adata, parent, cell_nodes, n_rounds=2):
    markers = find_markers(adata, None, "clone", None)
    sites = describe_sites(markers, Bins.from_var(adata.var), RULES)
    start = Topology(np.array(parent), np.array(cell_nodes))
    search = Search(start, markers.matrix, np.arange(adata.n_obs), sites, RULES)
    search.run(n_rounds)
    return sp.Tree(search.parent, adata.obs_names, search.cell_nodes)


@pytest.mark.parametrize("is_noisy", [True, False])
def test_a_lone_event_that_the_start_lacks_is_found(is_noisy):
    adata = one_clone()
    if not is_noisy:
        adata.X[:] = np.median(adata.X, axis=0)
    adata.X[:18, 400:480] += 1
    assert np.flatnonzero(searched(adata, [-1], [0] * 600).cell_nodes).tolist() == list(range(18))


def test_a_short_event_of_many_cells_is_found_beside_a_long_one_of_few():
    states = np.full((200, 100), 2)
    states[:90, 3:7] = 3
    states[190:, 60:80] = 1
    assert sorted(searched(cn(states, "".join(name * 20 for name in "12345")), [-1], [0] * 200).sizes) == [10, 90, 200]


def test_a_clade_that_a_recurrent_event_misplaced_moves_to_its_relatives():
    states = np.full((60, 80), 2)
    states[:30, 2:8] = 3
    states[20:40, [*range(12, 18), *range(22, 28), *range(32, 38)]] = 1
    states[20:30, [*range(42, 48), *range(52, 58)]] = 3
    adata = cn(states, "".join(name * 10 for name in "12345678"))
    tree = searched(adata, [-1, 0, 1, 0], [1] * 20 + [2] * 10 + [3] * 10 + [0] * 20)
    assert tree.sizes[tree.mrca(adata.obs_names[20:40])] == 20


@pytest.mark.parametrize(("n_bins", "sizes"), [(None, [60, 60, 600]), (12, [60, 600])], ids=["chromosome", "focal"])
def test_only_a_chromosome_is_gained_again_without_doubt(n_bins, sizes):
    adata = one_clone()
    adata.X[:120, np.flatnonzero(adata.var["chr"] == "7")[:n_bins]] += 1
    for start in (400, 1200, 3000):
        adata.X[:60, start : start + 60] += 1
    tree = searched(adata, [-1, 0, 0], [1] * 60 + [2] * 60 + [0] * 480, n_rounds=0)
    assert sorted(tree.sizes) == sizes


def test_a_ladder_of_noisy_cells_is_one_branch():
    adata, clone = three_clones()
    sp.tl.distance_tree(adata)
    sp.tl.refine_tree(adata)
    tree = sp.get.tree(adata)
    assert rungs(tree) == 0
    assert [tree.sizes[tree.mrca(adata.obs_names[clone == number])] for number in range(3)] == [100] * 3


def test_cells_that_miss_one_event_make_no_ancestor():
    adata = one_clone()
    for start in (400, 1200, 2000):
        adata.X[:300, start : start + 60] += 1
    adata.X[:2, 400:460] -= 1
    tree = searched(adata, [-1, 0, 1], [1] * 2 + [2] * 298 + [0] * 300)
    assert sorted(tree.sizes) == [300, 600]


def test_on_clean_calls_one_cell_is_an_ancestor():
    states = np.full((60, 40), 2)
    states[:30, 2:8] = 3
    states[1:30, 12:18] = 1
    tree = searched(cn(states, "".join(name * 10 for name in "1234")), [-1, 0, 1], [1] + [2] * 29 + [0] * 30)
    assert sorted(tree.sizes) == [29, 30, 60]


def test_the_tool_stores_supports_and_rules_and_replaces_its_source():
    adata, clone = three_clones()
    sp.tl.distance_tree(adata)
    sp.tl.refine_tree(adata)
    tree = sp.get.tree(adata)
    assert tree.n_nodes < 10 < sp.get.tree(adata, "distance_tree").n_nodes
    assert min(tree.supports[tree.mrca(adata.obs_names[clone == number])] for number in range(3)) > 0.9
    assert dict(adata.uns["refined"]["extra"]["rules"]) == asdict(RULES)
    assert len(sp.get.supports(adata)) >= 3
    again = sp.tl.refine_tree(adata, tree=sp.get.tree(adata, "distance_tree").to_newick(), n_jobs=1, copy=True)
    assert sorted(sp.get.tree(again, "refined").sizes) == sorted(tree.sizes)


def test_the_cells_of_a_large_sample_are_placed(monkeypatch):
    monkeypatch.setattr("scphylo_tl._tree_tools.refine.BranchRules", lambda: BranchRules(most_fitted=120))
    adata, clone = three_clones()
    sp.tl.refine_tree(adata, tree="truth")
    tree = sp.get.tree(adata, "refined")
    assert [tree.sizes[tree.mrca(adata.obs_names[clone == number])] for number in range(3)] == [100] * 3


def test_cells_that_are_all_alike_get_no_branch():
    adata = cn([[2, 2, 2, 2]] * 4)
    sp.tl.refine_tree(adata, tree="((c0,c1),(c2,c3));")
    assert set(sp.get.tree(adata).sizes) == {4}


def test_what_cannot_be_refined_is_refused():
    snvs = sp.datasets.panel(30, n_sites=8)
    with unchanged(snvs), pytest.raises(sp.InputError, match="needs copy numbers"):
        sp.tl.refine_tree(snvs)
    adata = cn([[2, 3], [2, 2]])
    with unchanged(adata), pytest.raises(sp.InputError, match="holds no tree"):
        sp.tl.refine_tree(adata)


def test_a_stray_change_point_makes_no_clade():
    adata = sp.datasets.tumour(500, n_clones=3, normal_cells=0, n_bins=1000, rng=3)
    sp.tl.sitka(adata)
    assert sp.get.tree(adata, "sitka").sizes.min() >= 10


def test_small_clades_with_short_events_are_judged_against_the_usual_errors():
    adata = sp.sim.copy_number(150, n_bins=3000, stray_ends=NOISE["stray_ends"])
    sp.tl.refine_tree(adata, tree="truth")
    assert sp.get.tree(adata, "refined").n_nodes >= 90
