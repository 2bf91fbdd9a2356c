"""The refinement: its kernels against plain definitions, and the faults that noisy calls used to cause."""

import itertools

import numpy as np
import pytest

import scphylo as sp
from scphylo.plugin import Bins, find_markers
from scphylo_core.tree.splits import Topology
from scphylo_sitka.refine.evidence import _sum_heirs
from scphylo_sitka.refine.profiles import CHANGE_COST, Placer, count_calls, fit_profiles
from scphylo_sitka.refine.regraft import regraft
from scphylo_sitka.refine.search import Refinement
from scphylo_sitka.refine.sites import describe_sites
from scphylo_sitka.refine.weights import agreement, redundancy, standardised
from support.trees import ancestors

NOISE = {"stray_ends": 2, "false_segments": 6}


@pytest.fixture(params=range(5))
def case(request):
    random = np.random.default_rng(request.param)
    parent, nodes = np.append(-1, random.integers(np.arange(1, 6))), random.integers(6, size=20)
    observed, rates = random.integers(-1, 2, (20, 7)).astype(np.int8), random.uniform(0.01, 0.2, (2, 7))
    counts, orients = count_calls(observed, np.arange(20), nodes, 6), random.random(7) < 0.5
    return parent, nodes, observed, rates, counts, orients, fit_profiles(parent, counts, orients, rates)


def log_chance(calls, has, fp, fn):
    shown = np.where(has, 1 - fn, fp)
    return np.log(np.where(calls == 1, shown, 1 - shown)) * (calls >= 0)


def test_profiles_are_the_best_of_all(case):
    parent, nodes, observed, rates, _, orients, profiles = case
    for marker, calls in enumerate(observed.T):

        def score(has, marker=marker, calls=calls):
            n_changes = (has[1:] != has[parent[1:]]).sum() + (has[0] and orients[marker])
            return log_chance(calls, has[nodes], *rates[:, marker]).sum() - CHANGE_COST * np.log(21) * n_changes

        found = profiles.has[:, marker]
        assert score(found) == pytest.approx(
            max(map(score, np.array(list(itertools.product([False, True], repeat=6)))))
        )
        assert list(profiles.wrong[:, marker]) == [(calls[~found[nodes]] == 1).sum(), (calls[found[nodes]] == 0).sum()]


def test_cells_go_to_their_likeliest_node(case):
    parent, _, observed, _, counts, _, profiles = case
    weights = np.linspace(0.5, 2, 7)
    found = Placer.of(parent, profiles, weights, counts.cells).place(observed)
    scores = log_chance(observed[:, None], profiles.has, *profiles.rates) @ weights + np.log(counts.cells + 0.5)
    np.testing.assert_allclose(scores[np.arange(20), found], scores.max(axis=1))


def test_heirs_are_the_cells_reached_without_a_change(case):
    parent, _, _, _, counts, _, profiles = case
    sums, has = np.zeros((4, 6, 7), np.float32), profiles.has
    _sum_heirs(parent, has, counts.ones, counts.zeros, sums)
    for node, marker in np.ndindex(6, 7):
        paths = [path[: path.index(node) + 1] for v in range(6) if node in (path := ancestors(parent, v))]
        heirs = [path[0] for path in paths if len(set(has[path, marker])) == 1]
        assert list(sums[:2, node, marker]) == [counts.ones[heirs, marker].sum(), counts.zeros[heirs, marker].sum()]
        children = [sums[:2, v, marker].sum() for v in heirs if parent[v] == node]
        assert sums[2:, node, marker].sum() == max(children, default=0)


def test_a_subtree_leaves_one_recurrent_event_for_three_shared_ones():
    has = np.array([[0, 0, 0, 0], [1, 0, 0, 0], [0, 1, 1, 1], [1, 1, 1, 1]], bool)
    before = np.array([-1, 0, 0, 1])
    after = regraft(before, has, np.ones(4), np.array([50.0, 10, 10, 5]))
    assert [(has[1:] != has[parent[1:]]).sum() for parent in (before, after)] == [7, 5]


def test_markers_are_redundant_on_their_chromosome_and_backed_from_others():
    clone, lone, other = np.random.default_rng(0).random((3, 1000)) < 0.3
    columns = standardised(np.column_stack([clone, lone, lone, lone, clone, other]).astype(np.int8))
    chromosome = np.array([0, 1, 1, 1, 2, 2])
    np.testing.assert_allclose(redundancy(columns, chromosome), [1, 3, 3, 3, 1, 1], atol=0.05)
    np.testing.assert_allclose(agreement(columns, chromosome), [1, 0, 0, 0, 1, 0], atol=0.05)


def one_clone(**options):
    star = sp.Tree([-1], [f"c{i}" for i in range(600)], [0] * 600)
    return sp.sim.copy_number(star, n_bins=4000, trunk_events=60, **NOISE, **options)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"rng": 1, "doubled_calls": 0.3},
        *({"rng": rng, "noise_spread": 0.25, "n_libraries": 3} for rng in (2, 4, 5)),
    ],
    ids=str,
)
def test_noise_makes_no_clones(options):
    adata = one_clone(**options)
    sp.tl.sitka(adata)
    sp.tl.clones(adata)
    tree = sp.get.tree(adata)
    assert set(adata.obs["clone_sub"]) == {"A1"}
    assert ((tree.sizes >= 30) & (tree.sizes <= 570)).sum() <= 3
    assert (tree.sizes[tree.events["node"]] < 600).sum() <= 20


def test_a_rare_subclone_with_one_event_is_found_and_supported():
    adata = one_clone()
    adata.X[:18, 400:480] += 1
    sp.tl.sitka(adata)
    sp.tl.clones(adata)
    tree, labels = sp.get.tree(adata), adata.obs["clone_sub"]
    assert list(np.flatnonzero(labels == labels.iloc[0])) == list(range(18))
    assert tree.supports[tree.mrca(adata.obs_names[:18])] > 0.8


@pytest.mark.filterwarnings("ignore::scphylo.ConvergenceWarning")
def test_the_tree_of_single_cells_admits_that_it_guesses():
    adata = one_clone()[:200].copy()
    sp.tl.sitka(adata, preset="cell")
    large = sp.get.supports(adata).query("20 <= n_cells <= 180")["support"]
    assert len(large) > 5
    assert large.max() < 0.8
    assert large.median() < 0.3


def test_a_move_that_chance_could_explain_is_not_made():
    has = np.array([[0, 0, 0, 0], [1, 0, 0, 0], [0, 1, 1, 1], [1, 1, 1, 1]], bool)
    before = np.array([-1, 0, 0, 1])
    assert list(regraft(before, has, np.ones(4), np.array([50.0, 10, 10, 5]), deviations=3)) == list(before)


def test_a_doubled_clone_stays_below_the_clone_that_it_came_from():
    adata = sp.datasets.tumour_reads(400)
    sp.tl.sitka(adata, layer="truth_profile")
    tree, is_kin = sp.get.tree(adata, "sitka"), adata.obs["truth_clone"].isin(["late", "mirrored B"])
    assert tree.sizes[tree.mrca(adata.obs_names[is_kin])] == is_kin.sum()
    assert (adata.obs["sitka_scale"] == 1).all()


def test_the_tree_of_single_cells_has_the_clones_of_noisy_calls():
    clone = np.arange(300) % 3
    shape = sp.Tree([-1, 0, 0, 0], [f"c{i}" for i in range(300)], 1 + clone)
    adata = sp.sim.copy_number(shape, n_bins=3000, events_per_branch=4, whole_chromosome=0.8, **NOISE)
    sp.tl.sitka(adata, preset="cell")
    tree = sp.get.tree(adata, "sitka")
    nodes = [tree.mrca(adata.obs_names[clone == number]) for number in range(3)]
    assert list(tree.sizes[nodes]) == [100] * 3
    assert tree.supports[nodes].min() > 0.9


@pytest.mark.parametrize("is_noisy", [True, False])
def test_the_refinement_finds_a_lone_event_that_its_start_lacks(is_noisy):
    adata = one_clone()
    if not is_noisy:
        adata.X[:] = np.median(adata.X, axis=0)
    adata.X[:18, 400:480] += 1
    markers = find_markers(adata, None, "clone", None)
    star = Topology(np.array([-1]), np.zeros(600, int))
    found = Refinement(star, markers.matrix, np.arange(600), describe_sites(markers, Bins.from_var(adata.var)), 2)
    assert np.flatnonzero(found.nodes).tolist() == list(range(18))
