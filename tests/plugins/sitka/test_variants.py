"""Trees of single cells from point mutations."""

import itertools
from collections import Counter

import anndata as ad
import numpy as np
import pytest
from scipy.stats import betabinom, binom

import scphylo as sp
from scphylo_core.numerics.read_model import ReadModel, Tally
from scphylo_core.numerics.rng import new_stream
from scphylo_sitka.variants.chain import RegraftChain
from scphylo_sitka.variants.consensus import most_credible
from scphylo_sitka.variants.model import MutationModel
from scphylo_sitka.variants.mutations import branch_mutations, mutation_probabilities
from scphylo_sitka.variants.private import site_kinds
from support.data import real

# The mean distances of ScisTree2's better setting.
PEER = {"reads": 0.264, "calls": 0.299}


def forks(parent):
    tree = sp.Tree(parent, range(len(parent) // 2 + 1), range(len(parent) // 2 + 1))
    return frozenset(frozenset(tree.cells_under(node)) for node in range(tree.n_cells, tree.n_nodes))


def test_the_chain_samples_the_exact_posterior():
    random = np.random.default_rng(0)
    ratios = np.exp(random.normal(0, 1.5, (4, 3)))
    gain = 0.1
    loss = 0.03
    odds = 0.2
    model = MutationModel(ratios.astype(np.float32), np.tile(np.float32([[gain], [loss], [odds], [1]]), 3))
    chain = RegraftChain(np.array([4, 4, 5, 6, 5, 6, -1], np.int32), new_stream(random), keep_every=1)
    for _ in range(8000):
        chain.step(model)
    distinct = Counter(map(bytes, chain.draws))
    seen = Counter()
    exact = {}
    states = np.array(list(itertools.product([0, 1], repeat=7))).T
    for draw, (traced,) in dict(zip(map(bytes, chain.draws), chain.trace, strict=True)).items():
        parent = np.frombuffer(draw, np.int32)
        present = np.where(parent[:, None] < 0, odds / (1 + odds), np.where(states[parent], 1 - loss, gain))
        prior = np.where(states, present, 1 - present).prod(axis=0)
        likelihood = (prior @ np.where(states[:4, :, None], ratios[:, None], 1).prod(axis=0)).prod()
        assert traced == pytest.approx(np.log(likelihood), abs=1e-3)
        seen[forks(parent)] += distinct[draw]
        exact[forks(parent)] = likelihood / np.prod([len(clade) - 1 for clade in forks(parent)])
    assert len(exact) == 15
    assert sum(abs(seen[tree] / len(chain.draws) - exact[tree] / sum(exact.values())) for tree in exact) / 2 < 0.025


def test_private_sites_and_mutations_agree_with_enumeration():
    ratios = np.exp(np.random.default_rng(0).normal(-1, 3, (3, 200)))
    gain = 0.1
    loss = 0.03
    odds = 0.2
    parent = np.array([3, 3, 4, 4, -1], np.int32)
    model = MutationModel(ratios.astype(np.float32), np.tile(np.float32([[gain], [loss], [odds], [1]]), 200))
    tree = model.messages(parent)
    kinds = site_kinds(tree)
    share = ((1 - kinds.follows_tree).sum() + 0.5) / 201
    assert 0.1 < share < 0.9

    states = np.array(list(itertools.product([0, 1], repeat=5))).T
    above = np.where(parent[:, None] < 0, 0, states[parent])
    present = np.where(parent[:, None] < 0, odds / (1 + odds), np.where(above, 1 - loss, gain))
    on_tree = np.where(states, present, 1 - present).prod(axis=0)
    is_private = (states.sum(axis=0) == 1) & states[:3].any(axis=0)
    prior = (1 - share) * on_tree + share * is_private / 3
    posterior = prior[:, None] * np.where(states[:3, :, None], ratios[:, None], 1).prod(axis=0)
    posterior /= posterior.sum(axis=0)
    np.testing.assert_allclose(mutation_probabilities(tree, kinds), states[:3] @ posterior, atol=0.005)
    changes, lengths = branch_mutations(tree, kinds)
    np.testing.assert_allclose(lengths, ((states != above) @ posterior).sum(axis=1), rtol=0.01)
    is_mutated = np.vstack([states @ posterior > 0.5, np.zeros(200, bool)])
    expected = np.argwhere(is_mutated[:5] != is_mutated[parent])
    np.testing.assert_array_equal(changes[["node", "site"]], expected)


def test_the_consensus_has_the_greatest_sum_of_supports():
    draws = [sp.sim.coalescent_tree(5, rng=seed).parent for seed in range(30)]
    counts = Counter(clade for draw in draws for clade in forks(draw))
    parent, supports = most_credible(draws)
    assert sum(counts[clade] for clade in forks(parent)) == pytest.approx(supports[5:].sum() * 30)
    assert supports[5:].sum() * 30 >= max(sum(counts[clade] for clade in forks(draw)) for draw in draws) - 1e-9


def test_the_read_model_is_its_definition_and_is_recovered():
    random = np.random.default_rng(0)
    true = ReadModel(0.01, 0.02, 0.02, 0.3, 0.45, 0.1)
    only_reference = betabinom(12, 0.01 * 49, 0.99 * 49).pmf(np.arange(13))
    only_variant = only_reference[::-1]
    both_alleles = betabinom(12, 4.05, 4.95).pmf(np.arange(13))
    mutated = 0.3 * (0.55 * only_reference + 0.45 * only_variant) + 0.7 * both_alleles
    probabilities = np.array([0.98 * only_reference + 0.02 * mutated, mutated])
    orders = binom.pmf(np.arange(13), 12, 0.5) * 2**12
    np.testing.assert_allclose(np.exp(true.log_likelihoods(np.arange(13), np.full(13, 12))) * orders, probabilities)
    alt = np.concatenate([random.choice(13, 40_000, p=row) for row in probabilities])
    learnt = ReadModel()
    for _ in range(3):
        learnt = learnt.refitted(Tally.of(alt, np.full_like(alt, 12)), np.repeat([0.0, 1.0], 40_000))
    np.testing.assert_allclose(learnt, true, rtol=0.3)


@pytest.mark.parametrize("kind", PEER)
@pytest.mark.slow
def test_simulated_genealogies(kind):
    distances = []
    for name in ("n50_deep", "n100", "n100_shallow", "n200_noisy"):
        snvs = sp.io.read_snv(real(f"snv_trees/{name}"))
        alt = snvs.layers["alt"]
        total = snvs.layers["total"]
        if kind == "calls":
            snvs = ad.AnnData(np.where(total < 2, -1, (alt >= 2) & (alt >= 0.1 * total)), obs=snvs.obs)
        sp.tl.sitka(snvs, preset="cell")
        tree = sp.get.tree(snvs)
        assert set(np.delete(tree.n_children, tree.root)) == {0, 2}
        distances.append(sp.tl.compare_trees(tree, real(f"snv_trees/{name}/tree.nwk"))["robinson_foulds"])
    assert np.mean(distances) < PEER[kind]


@pytest.mark.parametrize("preset", ["cell", "clone", "paper"])
def test_every_preset_takes_variants(preset):
    snvs = sp.sim.clonal_snvs(60, n_sites=40, n_clones=3, loss=0)
    sp.tl.sitka(snvs, preset=preset)
    sp.tl.clones(snvs, tree="sitka", n_clones=3)
    assert snvs.obs.groupby("clone", observed=True)["truth_clone"].nunique().max() == 1
    if preset == "cell":
        assert (sp.get.genotypes(snvs, "sitka") == sp.get.genotypes(snvs, "truth")).mean(axis=None) > 0.97
        assert sp.get.diagnostics(snvs)["agreement"].min() > 0.9
