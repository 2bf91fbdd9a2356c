"""The search of `preset="cell"`, against sums over all states of all nodes."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from scipy import special

import scphylo as sp
from scphylo_core.tree.recursions import preorder
from scphylo_sitka import entry
from scphylo_sitka.resolve import expectations, messages
from scphylo_sitka.resolve.binarize import binarize
from scphylo_sitka.resolve.regraft import NO_STREAM, Reach, regraft
from support.data import cn, contents, real, unchanged
from support.trees import clades, trees

N_CELLS = 5
N_MARKERS = 6


class Case:
    def __init__(self, seed):
        random = np.random.default_rng(seed)
        self.parent = sp.sim.coalescent_tree(N_CELLS, rng=random).parent.copy()
        self.observed = random.choice([0, 0, 1, 1, -1], (N_CELLS, N_MARKERS)).astype(np.int8)
        self.gain, self.loss, self.fp, self.fn = random.uniform(0.01, 0.2, (4, N_MARKERS))
        self.odds, self.weights = random.uniform(0.05, 2, (2, N_MARKERS))
        self.states = np.array(list(itertools.product([0, 1], repeat=len(self.parent))))[..., None]

    def messages(self):
        tree = messages.allocate(self.parent, N_MARKERS)
        tree.model[:] = self.gain, self.loss, self.odds, self.weights
        if_zero = np.float32(self.fn / (1 - self.fp))
        if_one = np.float32((1 - self.fn) / self.fp)
        messages.set_leaves(tree, self.observed, if_zero, if_one)
        messages.pass_messages(tree, preorder(self.parent)[0])
        return tree

    def joint(self, parent):
        """States by markers."""
        joint = np.ones((len(self.states), N_MARKERS))
        for node, above in enumerate(parent):
            own = self.states[:, node]
            present = (
                self.odds / (1 + self.odds) if above < 0 else np.where(self.states[:, above], 1 - self.loss, self.gain)
            )
            joint *= np.where(own, present, 1 - present)
            if node < N_CELLS:
                seen = np.where(own, 1 - self.fn, self.fp)
                joint *= np.choose(self.observed[node] + 1, [1, 1 - seen, seen])
        return joint

    def log_likelihood(self, parent):
        return self.weights @ np.log(self.joint(parent).sum(axis=0))

    def log_posterior(self, parent):
        return self.log_likelihood(parent) - np.log(sizes(parent)[N_CELLS:] - 1).sum()


def sizes(parent):
    return sp.Tree(parent, range(N_CELLS), range(N_CELLS)).sizes.astype(float)


def regrafts(parent, moving):
    joint = parent[moving]
    tree = sp.Tree(parent)
    for target in range(len(parent)):
        if target != joint and not tree.is_under(target, moving):
            moved = parent.copy()
            moved[(parent == joint) & (np.arange(len(parent)) != moving)] = parent[joint]
            moved[joint] = moved[target]
            moved[target] = joint
            yield moved


@pytest.mark.parametrize("seed", range(6))
def test_each_regraft_finds_the_best_place(seed):
    case = Case(seed)
    tree = case.messages()
    counts = sizes(case.parent)
    for moving in 2 * list(range(len(case.parent))):
        before = tree.parent.copy()
        has_moved = np.zeros(len(before), np.int8)
        gain = regraft(tree, np.array([moving], np.int32), Reach(radius=8, slack=1e9), counts, has_moved, NO_STREAM)
        reached = case.log_posterior(tree.parent)
        assert gain == pytest.approx(reached - case.log_posterior(before), abs=0.005)
        assert before[moving] < 0 or reached > max(map(case.log_posterior, regrafts(before, moving))) - 0.025
        np.testing.assert_array_equal(counts, sizes(tree.parent))


@pytest.mark.parametrize("seed", range(3))
def test_expected_counts_and_local_supports(seed):
    case = Case(seed)
    tree = case.messages()
    joint = case.joint(case.parent)
    states = case.states
    branches = [(states[:, above], states[:, node]) for node, above in enumerate(case.parent) if above >= 0]
    calls = [(states[:, cell], case.observed[cell]) for cell in range(N_CELLS)]

    def expected(pairs, was, now):
        weights = [(joint * ((before == was) & (after == now))).sum(axis=0) for before, after in pairs]
        return sum(weights) / joint.sum(axis=0)

    counts = expectations.expected_counts(tree, case.observed)
    for kind, pairs, was in [
        (messages.GAIN, branches, 0),
        (messages.LOSS, branches, 1),
        (expectations.FALSE_POSITIVE, calls, 0),
        (expectations.FALSE_NEGATIVE, calls, 1),
    ]:
        np.testing.assert_allclose(counts.happened[kind], expected(pairs, was, now=1 - was), atol=1e-4)
        np.testing.assert_allclose(counts.avoided[kind], expected(pairs, was, now=was), atol=1e-4)

    supports = expectations.local_supports(tree)
    for node in range(N_CELLS, len(case.parent) - 1):
        other = next(v for v in tree.children[case.parent[node]] if v != node)
        rivals = [case.parent]
        for child in tree.children[node]:
            rivals.append(case.parent.copy())
            rivals[-1][[child, other]] = case.parent[[other, child]]
        assert supports[node] == pytest.approx(special.softmax([case.log_likelihood(p) for p in rivals])[0], abs=1e-4)


@given(trees())
def test_binarize_keeps_every_clade(tree):
    observed = np.random.default_rng(0).integers(-1, 2, (tree.n_cells, 5))
    binary = sp.Tree(binarize(tree, observed, np.ones(5)), tree.cells, range(tree.n_cells))
    assert clades(tree) <= clades(binary)
    assert list(binary.n_children) == [0] * tree.n_cells + [2] * (tree.n_cells - 1)


@pytest.mark.parametrize(
    "noise", [{}, {"jitter": 0.2, "fp": 0.002, "fn": 0.001, "doubled_calls": 0.05}], ids=["clean", "noisy"]
)
@pytest.mark.slow
def test_single_cell_trees_are_binary_accurate_and_calibrated(noise):
    # One misplaced cell breaks several nested clades, so a single tree says little of the calibration.
    is_true = []
    for seed in range(3):
        truth = sp.sim.beta_splitting_tree(120, rng=seed).replace(lengths=None)
        adata = sp.sim.copy_number(truth, n_bins=3000, events_per_branch=3, whole_chromosome=0.02, **noise)
        sp.tl.sitka(adata, preset="cell")
        tree = sp.get.tree(adata)
        truth = sp.get.tree(adata, "truth")
        assert len(clades(tree)) == 119
        assert sp.tl.compare_trees(tree, truth)["robinson_foulds"] < (0.15 if noise else 0.08)
        sure = [frozenset(tree.cells_under(v)) for v in np.flatnonzero((tree.supports >= 0.95) & (tree.sizes > 1))]
        assert len(sure) > 40
        is_true += [clade in clades(truth) for clade in sure]
        if not noise:
            depths = truth.path_sums(np.bincount(truth.events["node"], minlength=truth.n_nodes))[truth.cell_nodes]
            np.testing.assert_allclose(tree.path_sums(tree.lengths)[tree.cell_nodes].mean(), depths.mean(), rtol=0.15)
    assert np.mean(is_true) > 0.95


def test_events_lengths_and_open_splits_by_eye():
    states = np.full((7, 40), 2)
    states[:, 2:6] = 3
    states[:4, 10:15] = 1
    states[4:, 20:24] = 3
    states[0, 30:33] = 4
    adata = cn(states)
    sp.tl.sitka(adata, preset="cell", n_draws=400)
    tree = sp.get.tree(adata)
    node_of = {frozenset(tree.cells_under(v)): v for v in range(1, tree.n_nodes)}
    trunk, left, private = (node_of[frozenset(adata.obs_names[:n])] for n in (7, 4, 1))
    assert set(tree.events.query("node == @trunk")["name"]) == {"1:2000000:up", "1:6000000:down"}
    assert tree.lengths[[trunk, private]] == pytest.approx(1, abs=0.25)
    inside = tree.is_under(np.arange(tree.n_nodes), left) & (tree.sizes > 1) & (tree.sizes < 4)
    assert tree.supports[inside].max() < 0.5 < tree.supports[left]


def test_the_seed_fixes_the_resolved_tree_and_tempering_is_an_option(tumour):
    runs = [sp.tl.sitka(tumour, preset="cell", n_temperatures=2, n_jobs=n_jobs, copy=True) for n_jobs in (1, 2)]
    assert contents(runs[0]) == contents(runs[1])


def test_two_cells():
    adata = cn([[2, 3, 3, 2], [2, 2, 1, 2]])
    with pytest.warns(sp.ScphyloWarning, match="No marker varies"):
        sp.tl.sitka(adata, preset="cell")
    assert sp.get.tree(adata).n_cells == 2


def test_the_size_limit_is_named_at_once(tumour, monkeypatch):
    monkeypatch.setattr(entry, "MAX_RESOLVED_CELLS", 50)
    with unchanged(tumour), pytest.raises(sp.InputError, match="at most 50 cells"):
        sp.tl.sitka(tumour, preset="cell")


def test_a_published_simulation():
    truth = sp.io.read_tree(real("copy_number/simulations/lazac_n200_l2000_s0.nwk"))
    adata = sp.io.read_cn(real("copy_number/simulations/lazac_n200_l2000_s0.csv.gz"))[list(truth.cells)]
    sp.tl.sitka(adata, preset="cell")
    assert sp.tl.compare_trees(sp.get.tree(adata), truth)["robinson_foulds"] <= 0.025


def test_a_search_in_pieces_is_as_good_as_one_of_the_whole_tree(monkeypatch):
    adata = sp.sim.copy_number(150, n_bins=1500)

    def error(**options):
        sp.tl.sitka(adata, preset="cell", **options)
        assert (sp.get.tree(adata, "sitka").n_children == 2).sum() == 149
        return sp.tl.compare_trees("sitka", "truth", adata=adata)["robinson_foulds"], adata.uns["sitka"]["id"]

    whole, _ = error()
    monkeypatch.setattr("scphylo_sitka.resolve.search._PIECE_SIZES", (40, 30, 55))
    in_pieces, result_id = error(n_jobs=3)
    assert error(n_jobs=1) == (in_pieces, result_id)
    assert in_pieces <= whole + 0.02
