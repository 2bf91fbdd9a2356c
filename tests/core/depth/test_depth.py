"""The parts of calling from depth, against plain definitions."""

import itertools

import numpy as np
import pytest

from scphylo_core.depth.bias import bias_by_neighbours, bias_terms
from scphylo_core.depth.scales import PLOIDIES, scale_scores
from scphylo_core.depth.segments import find_cuts, segment


@pytest.mark.parametrize("seed", range(10))
def test_cuts_are_those_of_the_best_of_all_paths(seed):
    random = np.random.default_rng(seed)
    levels = np.array([0.6, 1, 1.4], np.float32)
    roots = random.uniform(0.5, 1.5, (1, 7)).astype(np.float32)
    precision = random.uniform(10, 90, (1, 7)).astype(np.float32)
    prices = np.append(0, random.uniform(0.5, 5, 6)).astype(np.float32)
    paths = np.array(list(itertools.product(levels, repeat=7)))
    is_cut = np.diff(paths, prepend=-1) != 0
    costs = plain_misfits(roots, precision, paths).sum(axis=1) + is_cut @ prices
    cuts = find_cuts(roots, precision, prices, levels[None])
    has_these_cuts = (is_cut == cuts).all(axis=1)
    assert costs[has_these_cuts].min() == pytest.approx(costs.min())


def plain_misfits(roots, precision, levels):
    """The cost of each bin at its level, as the manual defines it."""
    is_amplified = levels > 2
    distance = (np.abs(roots - levels) - 0.1 * levels * is_amplified).clip(0)
    wild_roots = roots.clip(is_amplified * levels / 2, 2 * levels.clip(1))
    return np.minimum(precision * distance**2 / 2, 8 + precision * (roots - wild_roots) ** 2 / 2)


@pytest.mark.parametrize("seed", range(10))
def test_amplified_and_wild_bins_are_those_of_the_best_of_all_paths(seed):
    random = np.random.default_rng(seed)
    levels = np.array([0.6, 1, 3, 7], np.float32)
    roots = (random.choice([0.1, 1, 1, 1.8, 3, 7], (1, 6)) * random.uniform(0.8, 1.2, 6)).astype(np.float32)
    precision = random.uniform(10, 90, (1, 6)).astype(np.float32)
    prices = np.append(0, random.uniform(3, 9, 5)).astype(np.float32)
    paths = np.array(list(itertools.product(levels, repeat=6)))
    is_cut = np.diff(paths, prepend=-1) != 0
    misfits = plain_misfits(roots, precision, paths)
    costs = misfits.sum(axis=1) + is_cut @ prices

    found = segment(roots, precision, prices, levels[None])
    is_like_found = (is_cut == found.is_cut) & ((misfits >= 8) == (found.weights < precision))
    assert costs[is_like_found.all(axis=1)].min() == pytest.approx(costs.min())


def test_scores_are_mean_cosines():
    means, shares = np.random.default_rng(0).uniform(0.1, 2.5, (2, 30))
    scores = scale_scores(means, shares, np.arange(30) // 10, 3)
    cell = slice(10, 20)
    plain = np.average(np.cos(2 * np.pi * means[cell, None] * PLOIDIES), weights=shares[cell], axis=0)
    np.testing.assert_allclose(scores[1], plain, atol=0.04)


def test_a_gained_chromosome_that_is_rich_in_gc_is_not_taken_for_bias():
    random = np.random.default_rng(0)
    chromosome = np.arange(2000) // 500
    gc = random.normal(0.4, 0.02, 2000) + 0.06 * (chromosome == 3)
    copies = 2 + (chromosome == 3)
    true_bias = np.exp(-4 * (gc - 0.4))
    noise = random.normal(1, 0.05, (1, 2000))
    depth = (copies * true_bias * noise).astype(np.float32)

    terms = bias_terms(gc, mappability=np.full(2000, np.nan))
    (corrected,) = depth / bias_by_neighbours(depth, terms, chromosome)
    assert corrected[chromosome == 3].mean() / corrected[chromosome < 3].mean() == pytest.approx(1.5, abs=0.05)
