import itertools

import numpy as np
import pytest

import scphylo as sp
from scphylo_core.mcmc.sampling import has_settled
from scphylo_core.phylo.insertion import greedy_consensus
from scphylo_sitka.model.marginals import marginals
from scphylo_sitka.model.sparse_markers import index_markers
from scphylo_sitka.model.start import starting_tree
from support import sitka_model as exact
from support.trees import clades


def test_marginals_average_the_draws():
    draws = list(exact.states(3, 3))[::37]
    parents, cell_nodes = map(np.array, zip(*draws, strict=True))
    np.testing.assert_allclose(
        marginals(parents, cell_nodes), np.mean([exact.carried(*d) for d in draws], axis=0), rtol=1e-6
    )


@pytest.mark.parametrize("seed", range(8))
def test_consensus_equals_a_plain_greedy_search(seed):
    shares = np.random.default_rng(seed).beta(0.4, 0.4, (7, 5)).astype(np.float32)
    sets = [frozenset(s) for size in range(8) for s in itertools.combinations(range(7), size)]
    chosen = {}
    while len(chosen) < 5:
        fitting = [s for s in sets if all(s <= t or t <= s or not s & t for t in chosen.values())]
        options = [(m, s) for m in range(5) if m not in chosen for s in fitting]
        marker, cells = max(options, key=lambda option: sum(2.0 * shares[c, option[0]] - 1 for c in option[1]))
        chosen[marker] = cells
    found = exact.carried(*greedy_consensus(shares))
    assert {m: frozenset(np.flatnonzero(found[:, m])) for m in range(5)} == chosen


def test_the_starting_tree_recovers_a_perfect_phylogeny():
    tree = sp.sim.coalescent_tree(25, rng=1)
    truth = tree.is_under(tree.cell_nodes[:, None], np.flatnonzero(tree.sizes < 25))
    start = starting_tree(index_markers(truth.astype(np.int8), np.ones(truth.shape[1])), np.random.default_rng(0))
    np.testing.assert_array_equal(exact.carried(*start), truth)


def test_burn_in_goes_on_while_chains_climb():
    noise = np.random.default_rng(0).normal(-1000, 3, (4, 30))
    assert has_settled(noise)
    assert not has_settled(noise + 2 * np.arange(30))


def test_the_trace_search_picks_the_closest_retained_tree(tumour):
    sp.tl.sitka(tumour, preset="paper", estimator="trace", n_draws=10)
    posterior = sp.get.posterior(tumour, "sitka").to_numpy()
    samples = sp.get.tree_samples(tumour)
    losses = [np.abs(exact.carried(tree.parent, tree.cell_nodes) - posterior).sum() for tree in samples]
    assert clades(sp.get.tree(tumour)) == clades(samples[np.argmin(losses)])
