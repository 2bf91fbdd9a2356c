"""The panel model's kernels against plain definitions, and its search against all histories."""

import itertools
import math
from dataclasses import replace

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit, logit
from scipy.stats import beta, betabinom, t

from scphylo_panel import alleles, coverage
from scphylo_panel.constants import CONSTANTS
from scphylo_panel.fitting import Fit
from scphylo_panel.history import History
from scphylo_panel.inputs import prepare
from scphylo_panel.layout import locus_edges
from scphylo_panel.options import Settings
from scphylo_panel.risk import Signs, fit_slopes
from scphylo_panel.screening import CellEvidence, Clones, Costs, apply_change, screen
from scphylo_panel.search import Search
from scphylo_panel.sources import Reads
from scphylo_panel.summary import near_best
from scphylo_panel.supports import event_supports

PARENT = np.array([-1, 0, 1, 0])
GENOTYPES = np.array([[1, 0, 0], [1, 1, 0], [2, 2, 0], [1, 0, 1]], np.int8)
APART = (10, 5_000_000, 9_000_000)


def prepared(genotypes, seed, positions=APART, samples=None, *, doublets=0.1, is_ternary=True, **columns):
    """The objective for three sites on chromosome 1. With `region`, there are also two regions on chromosome 1."""
    random = np.random.default_rng(seed)
    total = np.repeat(random.poisson(6, (len(genotypes), 1)), genotypes.shape[1], axis=1)
    alt = random.binomial(total, (genotypes / 2).clip(0.01, 0.99))
    snvs = ad.AnnData(alt, var=pd.DataFrame({"chr": "1", "pos": positions, **columns}, list("abc")))
    if "region" in columns:
        snvs.obsm["region_reads"] = np.full((len(alt), 2), 50)
        snvs.uns["regions"] = pd.DataFrame({"chr": "1", "start": -1, "end": -1}, ["first", "second"])
    samples = np.zeros(len(alt), int) if samples is None else samples
    return prepare(snvs, (alt, total), samples, Settings(is_ternary, "site", 0.01, 0.2, doublets), CONSTANTS).panel


def with_random_noise(panel, seed):
    """The objective with unequal risks and tilts, and with depths that are lower in the second half of the cells."""
    random = np.random.default_rng(seed)
    old = panel.evidence
    risk = old.alleles.risk * random.lognormal(0, 0.5, old.alleles.risk.shape).astype(np.float32)
    tilt = random.lognormal(0, 0.5, risk.shape).astype(np.float32)
    shape = old.coverage.depths.shape
    depths = random.normal(np.where(np.arange(shape[1]) % 30 < 15, 1.1, 0.85), 0.1, shape).astype(np.float32)
    precisions = (random.uniform(30, 60, shape) * (random.random(shape) > 0.1)).astype(np.float32)
    evidence = old._replace(
        alleles=old.alleles._replace(risk=risk, tilt=tilt),
        coverage=old.coverage._replace(depths=depths, precisions=precisions),
    )
    return replace(panel, evidence=evidence)


def unfitted(panel, parent, states, doublets=0.1):
    n_samples, n_columns = panel.layout.is_read.shape
    n_regions = n_columns - panel.n_sites
    history = History(np.array(parent), np.array(states, np.int8), np.full((n_samples, len(parent)), 1 / len(parent)))
    levels = coverage.Levels(np.ones((n_regions, n_samples)), np.ones(n_regions))
    return Fit(history, panel.evidence.alleles.typical.copy(), levels, doublets)


def scaled(rate, factor):
    return expit(logit(rate) + np.log(np.maximum(factor, 1e-300)))


def plain_locus(seen, rates, sites, dosage):
    """Each cell's likelihood at the sites of one locus."""
    first = sites[0]
    joint = scaled(rates["joint_dropout"][first], seen.risk[sites].mean(axis=0)) * (len(sites) > 1)
    joint_bias = scaled(rates["joint_bias"][first], seen.tilt[first])
    total = 0
    for lost, chance in {"none": 1 - joint, "cis": joint * joint_bias, "trans": joint * (1 - joint_bias)}.items():
        for site in sites:
            sources = seen.sources[site].astype(float)
            own = rates[site]
            d = dosage[site]
            if d in (0, 4):
                burst = sources[alleles.VARIANT_BURST if d == 0 else alleles.REFERENCE_BURST]
                true = (1 - own["burst"]) * sources[d] + own["burst"] * burst
                shown = (1 - own["false"]) * true + own["false"] * (0.9 * sources[2] + 0.1 * sources[4 - d])
            elif lost == "none":
                dropout = scaled(own["dropout"], seen.risk[site])
                bias = scaled(own["bias"], seen.tilt[site])
                shown = (1 - dropout) * sources[d] + dropout * (bias * sources[0] + (1 - bias) * sources[4])
            else:
                shown = 0.002 + 0.998 * sources[0 if (lost == "trans") == seen.is_trans[site] else 4]
            chance = chance * shown
        total = total + chance
    return total


def plain_depth(seen, region, copies, level, spread):
    """Each cell's density of its depth in a region; 1 where that is unknown."""
    is_known = seen.precisions[region] > 0
    scale = spread / np.sqrt(np.where(is_known, seen.precisions[region], 1))

    def density(copies):
        return t.pdf(seen.depths[region], 7, level * math.sqrt(0.15 + 0.85 * copies / 2), scale)

    return np.where(is_known, (1 - seen.dropout) * density(copies) + seen.dropout * density(copies - 1), 1)


def plain_weights(panel, history):
    """Clones by cells: the clone's share of the cell's sample, less the margins."""
    weights = []
    for shares in history.shares:
        log_weights = (1 + CONSTANTS.margin) * np.log(shares)
        for node in range(len(history)):
            n_branches = sum(history.under(other)[node] for other in range(len(history))) - 1
            log_weights[node] -= CONSTANTS.branch_margin * n_branches
            for states in history.states[:, panel.n_sites :].T:
                log_weights[node] += CONSTANTS.copy_margin * np.log(shares[states == states[node]].sum())
        weights.append(np.exp(log_weights))
    return np.repeat(weights, np.diff(panel.evidence.samples), axis=0).T


def plain_joint(panel, fit):
    """For each ordered pair of clones, the weight of each cell. A single cell is the pair of a clone and None."""
    evidence = panel.evidence
    states = fit.history.states
    weights = plain_weights(panel, fit.history)
    joint = {}
    for a, b in itertools.product(range(len(states)), [None, *range(len(states))]):
        chance = weights[a] * (1 - fit.doublets if b is None else fit.doublets * weights[b])
        pair = states[[a, a if b is None else b]]
        for start, stop in itertools.pairwise(evidence.alleles.loci):
            chance = chance * plain_locus(evidence.alleles, fit.rates, list(range(start, stop)), pair.sum(axis=0))
        for region in np.flatnonzero(states[:, panel.n_sites :].any(axis=0)):
            copies = np.array([2, 1, 3])[pair[:, panel.n_sites + region]].mean()
            level = np.repeat(fit.levels.normal[region], np.diff(evidence.samples))
            changed = plain_depth(evidence.coverage, region, copies, level, fit.levels.spread[region])
            chance = chance * changed / plain_depth(evidence.coverage, region, 2, 1, 1)
        joint[a, b] = chance
    return joint


def plain_score(panel, fit):
    def log_prior(rate, mode, worth):
        prior = beta(1 + worth * mode, 1 + worth * (1 - mode))
        return np.sum(prior.logpdf(rate) - prior.logpdf(mode))

    evidence = panel.evidence
    score = np.log(sum(plain_joint(panel, fit).values())).sum() - panel.cost(fit.history)
    for name in alleles.RATES.names:
        score += log_prior(fit.rates[name], evidence.alleles.typical[name], evidence.alleles.worth[name])
    if fit.doublets:
        score += log_prior(fit.doublets, evidence.typical_doublets, evidence.doublet_worth)
    return score


@pytest.mark.parametrize(("positions", "n_loci"), [(APART, 3), ((10, 40, 9_000_000), 2), ((10, 40, 70), 1)])
def test_the_likelihood_and_its_maximum(positions, n_loci):
    truth = np.repeat(GENOTYPES, 15, axis=0)
    panel = prepared(truth, 0, positions, samples=np.arange(60) % 2, region=["first", "first", ""])
    panel = with_random_noise(panel, 0)
    assert len(panel.evidence.alleles.loci) == n_loci + 1
    states = np.column_stack([GENOTYPES, [0, 0, 1, 0], [0, 0, 0, 2]])
    fit = panel.refit(panel.fit(unfitted(panel, PARENT, states), np.arange(n_loci)))
    for _ in range(5):
        fit = panel.refit(fit)

    assert np.isfinite(fit.score)
    assert fit.score == pytest.approx(plain_score(panel, fit), abs=0.01)
    joint = plain_joint(panel, fit)
    merged = [joint[a, b] + (joint[a, None] if a == b else joint[b, a]) for a, b in fit.pairs]
    np.testing.assert_allclose(panel.posterior(fit), merged / sum(joint.values()), atol=1e-4)

    for factor in (0.8, 1.2):
        for name in alleles.RATES.names:
            rates = fit.rates.copy()
            rates[name] *= factor
            assert plain_score(panel, replace(fit, rates=rates)) < fit.score + 0.02
        normal, spread = fit.levels
        for levels in (coverage.Levels(normal * factor**0.2, spread), coverage.Levels(normal, spread * factor)):
            assert plain_score(panel, replace(fit, levels=levels)) < fit.score + 0.02
        shares = fit.history.shares * [factor, 1, 1, 1]
        history = replace(fit.history, shares=shares / shares.sum(axis=1, keepdims=True))
        assert plain_score(panel, replace(fit, history=history)) < fit.score + 0.02


def test_the_sources_are_beta_binomial():
    reads = Reads.capped(np.array([[0, 3, 10, 500]]), np.array([[0, 10, 10, 1000]]))
    shapes = reads.first_shapes()
    risk = np.array([[0, 4, 1, 1]], np.float32)
    sources = reads.sources(shapes, risk, np.full((1, 4), 0.5), burst_tail=0.15)[0]

    def chance(mean, size):
        return betabinom.pmf(3, 10, mean * size, (1 - mean) * size)

    mean = expit(logit(shapes.mixed.mean[0]) + 0.5)
    uneven = 2 * shapes.uneven[0]
    both = (chance(mean, shapes.mixed.size[0]) + uneven * chance(mean, 2)) / (1 + uneven)
    expected = {
        alleles.REFERENCE: chance(shapes.stray_variant.mean[0], shapes.stray_variant.size[0]),
        alleles.VARIANT_BURST: 0.85 * chance(0.17, 14) + 0.15 * both,
        alleles.REFERENCE_BURST: 0.85 * chance(0.83, 14) + 0.15 * both,
    }
    for source, value in expected.items():
        assert sources[source, 1] / sources[alleles.EVEN, 1] == pytest.approx(value / both, rel=1e-4)
    np.testing.assert_allclose(sources[:, 0], 1, rtol=1e-5)
    assert (reads.alt[0, 3], reads.total[0, 3]) == (100, 200)


def test_the_slopes_of_the_risk_are_those_of_a_logistic_regression():
    random = np.random.default_rng(0)
    depth, shortfall, clone_depth = random.normal(0, 0.6, (3, 4, 5000))
    signs = Signs(depth, random.normal(0, 0.6, 5000), shortfall, clone_depth)
    log_odds = np.array([-3, -2, -2, -1])[:, None] - depth + 0.5 * signs.unevenness + 0.3 * shortfall
    dropped = (random.random(depth.shape) < expit(log_odds)).astype(float)
    np.testing.assert_allclose(fit_slopes(signs, dropped, 1 - dropped), [-1, 0.5, 0.3, 0], atol=0.1)


@pytest.mark.parametrize(
    ("gaps", "genotypes", "edges"),
    [
        ([6000, 90_000], [[1, 1, 1]], [0, 2, 3]),
        ([3, 3], [[1, 0, 0], [0, 1, 0], [0, 0, 1]], [0, 1, 2, 3]),
        ([3, 3], [[1, 0, 1], [0, 1, 0]], [0, 3]),
    ],
    ids=["one piece of DNA", "exclusive variants", "linked across another"],
)
def test_which_sites_form_a_locus(gaps, genotypes, edges):
    shares = np.repeat(genotypes, 10, axis=0).T / 2
    assert locus_edges(np.array(gaps, float), shares, CONSTANTS.linked_reach).tolist() == edges


def cost_in(panel, *rows, parent=None):
    parent = np.arange(len(rows)) - 1 if parent is None else parent
    return panel.cost(unfitted(panel, parent, rows).history)


def test_what_events_cost():
    panel = prepared(np.repeat(GENOTYPES, 5, axis=0), 0, (10, 5000, 9_000_000), region=["first", "first", "second"])
    clone = CONSTANTS.clone + math.log(1 + 20 / CONSTANTS.few_cells)
    # There are four ways to deal three mutations to two branches by number, and one way to give all to the first.
    doubtful_clone = clone + math.log(4) + 20 * CONSTANTS.unmarked_margin
    normal = [1, 1, 1, 0, 0]
    expected = {
        (1, 1, 2, 0, 0): CONSTANTS.loh,
        (0, 2, 2, 0, 0): CONSTANTS.loh + 2 * CONSTANTS.wider_event,
        (2, 1, 1, 0, 0): CONSTANTS.loh + CONSTANTS.contradiction,
        (1, 1, 2, 0, 1): CONSTANTS.copy_change + CONSTANTS.wider_event,
        (1, 1, 1, 0, 1): CONSTANTS.copy_change + CONSTANTS.contradiction,
        (1, 1, 1, 2, 2): CONSTANTS.copy_change + CONSTANTS.wider_event,
    }
    assert cost_in(panel, normal) == pytest.approx(0)
    for states, cost in expected.items():
        assert cost_in(panel, normal, states) == pytest.approx(doubtful_clone + cost), states
    assert cost_in(panel, [1, 1, 0, 0, 0], normal) == pytest.approx(clone + math.log(12))
    assert cost_in(panel, [2, 2, 2, 0, 0], [2, 2, 1, 0, 0]) == np.inf
    assert cost_in(panel, [1, 1, 1, 0, 1]) == np.inf
    assert cost_in(panel, normal, [1, 1, 1, 2, 0], normal) == np.inf


def test_what_another_person_costs():
    panel = prepared(np.repeat(GENOTYPES, 5, axis=0), 0, FREQ=[0.5, 0.5, 0.2])
    first = -math.log(0.5 * 0.5 * 0.32)
    second = -math.log(0.25 * 0.5 * 0.04)
    clone = CONSTANTS.clone + math.log(1.2) + 20 * CONSTANTS.unmarked_margin
    assert cost_in(panel, [1, 1, 1]) == pytest.approx(first)
    both = cost_in(panel, [1, 1, 1], [0, 1, 2], parent=[-1, -1])
    assert both == pytest.approx(first + second + clone + CONSTANTS.person)


@st.composite
def histories(draw):
    n_clones = draw(st.integers(1, 7))
    parent = np.array([draw(st.integers(-1, node - 1)) for node in range(n_clones)])
    states = np.array(
        draw(st.lists(st.tuples(*[st.integers(0, 2)] * 2), min_size=n_clones, max_size=n_clones)), np.int8
    )
    return History(parent, states, np.arange(1.0, n_clones + 1)[None]), np.array(draw(st.permutations(range(n_clones))))


@given(histories())
def test_tidying_keeps_each_states_cells_whatever_the_order_of_the_clones(drawn):
    history, order = drawn
    tidy = history.tidy()
    new_node = np.append(np.argsort(order), -1)
    shuffled = History(new_node[history.parent[order]], history.states[order], history.shares[:, order])
    assert shuffled.tidy().key == tidy.key
    assert (tidy.parent < np.arange(len(tidy))).all()
    assert (tidy.is_event.any(axis=1) | tidy.is_founder).all()
    assert all(tidy.under(founder)[node] for node, founder in enumerate(tidy.founder))
    for states in history.states:
        before, after = (own.shares[0, (own.states == states).all(axis=1)].sum() for own in (history, tidy))
        assert before == after
    np.testing.assert_array_equal(tidy.replayed(tidy.parent, tidy.inherited, tidy.states).states, tidy.states)


def test_without_doublets_and_margins_the_screen_is_exact():
    panel = prepared(np.repeat(GENOTYPES, 15, axis=0), 1, doublets=0.0)
    constants = CONSTANTS._replace(margin=0.0, branch_margin=0.0)
    panel = replace(panel, evidence=panel.evidence._replace(constants=constants))
    fit = unfitted(panel, PARENT, GENOTYPES, doublets=0.0)

    def score(history):
        likelihoods = [panel.state_likelihoods(site, fit.rates, fit.levels) for site in range(3)]
        of_clone = np.prod([own[states] for own, states in zip(likelihoods, history.states.T, strict=True)], axis=0)
        return np.log(history.shares[0] @ of_clone).sum() - panel.cost(history)

    likelihoods = panel.state_likelihoods(2, fit.rates, fit.levels)
    without_site = panel.clone_probabilities(fit) / likelihoods[GENOTYPES[:, 2]]
    cells = CellEvidence(without_site, likelihoods, np.zeros(60, np.float32))
    clones = Clones(PARENT, GENOTYPES, fit.history.shares)
    base = np.zeros(4, np.int8)
    changes = screen(Costs(constants, panel.layout, np.array([60])), clones, 2, base, cells, -np.inf)
    assert set(changes["place"]) == set(range(5))
    for row, gain in enumerate(changes["gain"]):
        moved = History(*apply_change(clones, 2, base, changes[row : row + 1]))
        assert gain == pytest.approx(score(moved) - score(fit.history), abs=0.05)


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
        every_locus = np.arange(3)
        fits = [panel.fit(unfitted(panel, one.parent, one.states), every_locus) for one in histories]
        fits.sort(key=lambda fit: -fit.score)
        search = Search(np.arange(3))
        while not search.is_done:
            search.step(panel)
        assert search.best.score > fits[0].score - 0.3
        best, *rivals = near_best([search])
        exact = event_supports(best, [fit for fit in fits[:200] if fit.history.key != best.history.key], 3)
        np.testing.assert_allclose(event_supports(best, rivals, 3), exact, atol=0.15)
        n_doubtful += (exact < 0.9).sum()
    assert n_doubtful > 3
