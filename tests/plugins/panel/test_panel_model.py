"""The panel model's kernels against plain definitions, and its search against all histories."""

import itertools
import math
from dataclasses import replace

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy.stats import betabinom

from scphylo_panel import history as prior
from scphylo_panel.fitting import Fit
from scphylo_panel.history import History
from scphylo_panel.inputs import prepare
from scphylo_panel.likelihood import log_rate_prior
from scphylo_panel.options import Settings
from scphylo_panel.screening import CellEvidence, PresentTree, changed, screen
from scphylo_panel.search import Search
from scphylo_panel.sources import Reads
from scphylo_panel.summary import near_best
from scphylo_panel.supports import event_supports

TREE = np.array([-1, 0, 1, 0]), np.array([[1, 0, 0], [1, 1, 0], [2, 2, 0], [1, 0, 1]], np.int8)


def prepared(genotypes, seed, positions=(10, 5_000_000, 9_000_000), samples=None, doublets=0.1, is_ternary=True):
    random = np.random.default_rng(seed)
    total = np.repeat(random.poisson(6, (len(genotypes), 1)), genotypes.shape[1], axis=1)
    alt = random.binomial(total, (genotypes / 2).clip(0.01, 0.99))
    snvs = ad.AnnData(alt, var=pd.DataFrame({"chr": "1", "pos": positions}, list("abc")))
    samples = np.zeros(len(alt), int) if samples is None else samples
    return prepare(snvs, (alt, total), samples, Settings(is_ternary, "site", 0.01, 0.2, doublets)).panel


def plain_joint(panel, fit):
    """Ordered pairs of clones by cells, with a single cell as the pair of a clone and None."""
    seen = panel.seen
    genotypes = fit.history.genotypes
    joint = {}
    shares = np.repeat(fit.history.shares, np.diff(seen.samples), axis=0).T
    for a, b in itertools.product(range(len(genotypes)), [None, *range(len(genotypes))]):
        chance = shares[a] * (1 - fit.doublets if b is None else fit.doublets * shares[b])
        dosage = genotypes[a] + genotypes[a if b is None else b]
        for start, stop in itertools.pairwise(seen.loci):
            joint_rate = fit.rates[start, 3] * (stop - start > 1)
            joint_lean = fit.rates[start, 4]
            summed = 0
            ways = {"none": 1 - joint_rate, "cis": joint_rate * joint_lean, "trans": joint_rate * (1 - joint_lean)}
            for lost, weight in ways.items():
                for site in range(start, stop):
                    sources = seen.sources[site].astype(float)
                    d = dosage[site]
                    dropout, lean, fp = fit.rates[site, :3]
                    if d in (0, 4):
                        own = (1 - fp) * sources[d] + fp * (0.9 * sources[2] + 0.1 * sources[4 - d])
                    elif lost == "none":
                        own = (1 - dropout) * sources[d] + dropout * (lean * sources[0] + (1 - lean) * sources[4])
                    else:
                        own = 0.002 + 0.998 * sources[0 if (lost == "trans") == seen.is_trans[site] else 4]
                    weight = weight * own
                summed = summed + weight
            chance = chance * summed
        joint[a, b] = chance
    return joint


@pytest.mark.parametrize("positions", [(10, 5_000_000, 9_000_000), (10, 40, 9_000_000), (10, 40, 70)])
def test_the_likelihood_and_its_maximum(positions):
    panel = prepared(np.repeat(TREE[1], 15, axis=0), 0, positions, samples=np.arange(60) % 2)
    assert len(panel.seen.loci) == 1 + len({position // 100 for position in positions})
    start = Fit(History(*TREE, np.full((2, 4), 0.25)), np.tile([0.2, 0.5, 0.01, 0.01, 0.5], (3, 1)), 0.1)
    fit = panel.refit(panel.fit(start, np.arange(len(panel.seen.loci) - 1)), 20)

    def score(fit):
        fitted = np.log(sum(plain_joint(panel, fit).values())).sum() + log_rate_prior(
            panel.seen, fit.rates, fit.doublets
        )
        return panel.power * fitted - panel.cost(fit.history)

    assert np.isfinite(fit.score)
    assert fit.score == pytest.approx(score(fit), abs=0.01)
    joint = plain_joint(panel, fit)
    merged = [joint[a, b] + (joint[a, None] if a == b else joint[b, a]) for a, b in fit.pairs]
    np.testing.assert_allclose(panel.posterior(fit), merged / sum(joint.values()), atol=1e-4)
    for kind, factor in itertools.product(range(5), (0.8, 1.2)):
        rates = fit.rates * np.where(np.arange(5) == kind, factor, 1)
        assert score(Fit(fit.history, rates, fit.doublets)) < fit.score + 0.01


def test_the_sources_are_beta_binomial():
    reads = Reads.capped(np.array([[0, 3, 10, 500]]), np.array([[0, 10, 10, 1000]]))
    shapes = reads.first_shapes()
    mean, size = shapes.both[:, 0]
    uneven = shapes.bursts[2, 0]
    stray, spread = shapes.reference[:, 0]
    burst = shapes.bursts[0, 0]

    def chance(mean, size):
        return betabinom.pmf(3, 10, mean * size, (1 - mean) * size)

    both = (1 - uneven) * chance(mean, size) + uneven * chance(mean, 2)
    sources = reads.sources(shapes)[0]
    assert sources[0, 1] / sources[2, 1] == pytest.approx(
        ((1 - burst) * chance(stray, spread) + burst * chance(0.17, 14)) / both, rel=1e-4
    )
    np.testing.assert_allclose(sources[:, 0], 1, rtol=1e-5)
    assert (reads.alt[0, 3], reads.total[0, 3]) == (100, 200)


def test_what_events_cost():
    panel = prepared(np.repeat(TREE[1], 5, axis=0), 0, (10, 5000, 9_000_000))

    def cost(*rows):
        return panel.cost(History(np.arange(len(rows)) - 1, np.array(rows, np.int8), None))

    two_clones = prior.CLONE + math.log(math.factorial(4) / math.factorial(3))
    assert cost([1, 1, 1]) == pytest.approx(0)
    assert cost([1, 1, 1], [1, 1, 2]) == pytest.approx(two_clones + prior.LOH)
    assert cost([1, 1, 1], [0, 2, 2]) == pytest.approx(two_clones + prior.LOH + 2 * prior.WIDER_LOH)
    assert cost([1, 1, 1], [2, 1, 1]) == np.inf
    assert cost([2, 2, 2], [2, 2, 1]) == np.inf


def test_without_doublets_the_screen_is_exact():
    panel = prepared(np.repeat(TREE[1], 15, axis=0), 1, doublets=0.0)
    fit = Fit(History(*TREE, np.full((1, 4), 0.25)), np.tile([0.2, 0.5, 0.01, 0.01, 0.5], (3, 1)), 0.0)
    states = TREE[1][:, 2].copy()
    shown = np.tile(panel.genotype_likelihoods(2, fit.rates), (2, 1))
    others = np.array([[1, 1, 0, 0], [1, 1, 1, 0], [0, 0, 0, 0]])
    panel = replace(panel, sites=panel.sites._replace(chromosome=np.arange(3)))

    def score(history):
        fitted = np.log(sum(plain_joint(panel, Fit(history, fit.rates, 0.0)).values())).sum()
        return panel.power * fitted - panel.cost(history.tidy())

    cells = CellEvidence(panel.posterior(fit), shown, panel.power)
    table = screen(panel.sites, 2, PresentTree(TREE[0], states, others), 0 * states, cells)
    assert len(table) > 20
    for gain, node, state, where, share in table[table[:, 1] == 1]:
        parent, new = changed(TREE[0], 0 * states, int(node), int(state), int(where))
        history = (
            fit.history.with_clone(parent[-1], parent[-1], share, parent[:-1] == 4) if len(new) > 4 else fit.history
        )
        genotypes = np.column_stack([history.genotypes[:, :2], new])
        assert gain == pytest.approx(
            score(History(history.parent, genotypes, history.shares)) - score(fit.history), abs=0.05
        )


def all_histories():
    """Of three binary sites and up to four clones."""
    rows = np.array(list(itertools.product([0, 1], repeat=3)), np.int8)
    found = {}
    for n in range(1, 5):
        for parent, chosen in itertools.product(
            itertools.product(*map(range, range(1, n))), itertools.permutations(rows, n)
        ):
            history = History(np.array([-1, *parent]), np.array(chosen), np.full((1, n), 1 / n)).tidy()
            found[history.key] = history
    return list(found.values())


@pytest.mark.slow
def test_the_search_finds_the_best_history_and_the_doubt_about_it():
    histories = all_histories()
    n_doubtful = 0
    for seed in range(6):
        truth = np.repeat([[0, 0, 0], [1, 0, 0], [1, 1, 0], [1, 0, 1]], [6, seed % 3, 8, 2 + seed], axis=0)
        panel = prepared(truth, seed, is_ternary=False)
        rates = np.tile(panel.seen.typical[:-1], (3, 1))
        fits = sorted((panel.fit(Fit(one, rates, 0.1), np.arange(3)) for one in histories), key=lambda fit: -fit.score)
        search = Search(np.arange(3))
        while not search.is_done:
            search.step(panel)
        assert search.best.score > fits[0].score - 0.3
        best, *rivals = near_best([search])
        exact = event_supports(best, [fit for fit in fits[:200] if fit.history.key != best.history.key])
        np.testing.assert_allclose(event_supports(best, rivals), exact, atol=0.15)
        n_doubtful += (exact < 0.9).sum()
    assert n_doubtful > 3
