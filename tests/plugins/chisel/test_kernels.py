import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

from scphylo_chisel.alleles import AlleleReads, call_minors, scale_misfits
from scphylo_chisel.blocks import BinSnps, phase_bin, switch_errors
from scphylo_chisel.cloning import commonest, differences, find_clones
from scphylo_chisel.clustering import k_medians, varied_cells
from scphylo_chisel.haplotypes import phase_haplotypes
from scphylo_chisel.options import CloneOptions
from scphylo_core.depth.scales import PLOIDIES
from scphylo_core.numerics.allele_share import minor_share
from scphylo_data.genome import Bins
from scphylo_data.inputs.control import Control


@pytest.fixture(params=range(3))
def random(request):
    return np.random.default_rng(request.param)


def test_the_minor_share_has_the_highest_likelihood(random):
    totals = random.integers(20, 60, 50)
    seen = random.binomial(totals, random.choice([0.3, 0.7], 50))
    grid = np.linspace(0.01, 0.5, 981)[:, None]
    fit = np.log(stats.binom.pmf(seen, totals, grid) + stats.binom.pmf(seen, totals, 1 - grid)).sum(axis=1)
    assert minor_share(seen.astype(float), totals.astype(float), 1.0) == pytest.approx(grid[fit.argmax(), 0], abs=1e-3)


def test_phasing_makes_the_fewest_changes(random):
    minor, major = np.sort(random.integers(0, 3, (2, 5, 7)), axis=0)
    is_b_major = random.random((5, 7)) < 0.5

    def changes(a, b):
        return np.count_nonzero(np.diff([a, b]))

    ways = (is_b_major ^ np.array(swaps) for swaps in itertools.product([False, True], repeat=7))
    least = min(changes(np.where(way, minor, major), np.where(way, major, minor)) for way in ways)
    assert changes(*phase_haplotypes(major, minor, is_b_major, np.arange(7) == 0)[:2]) == least


def test_votes_and_differences(random):
    codes = random.integers(0, 4, (7, 3, 9), np.int16)
    cells = codes.reshape(7, 27)
    out = np.empty(27, np.int16)
    commonest(cells, out)
    assert out.tolist() == [np.bincount(column).argmax() for column in cells.T]
    assert np.allclose(differences(codes[0], codes[1]), (codes[0][:, None] != codes[1]).mean(axis=2))


def test_k_medians_ends_with_each_point_at_its_nearest_median(random):
    points = random.random((60, 9)).astype(np.float32)
    labels, cost = k_medians(points, 4, 3, 0)
    apart = np.array([np.abs(points - np.median(points[labels == k], axis=0)).sum(axis=1) for k in range(4)])
    assert np.array_equal(apart.argmin(axis=0), labels)
    assert cost == pytest.approx(apart.min(axis=0).sum(), rel=1e-5)


@pytest.mark.parametrize("n_blocks", [4, 100])
def test_blocks_of_a_mirrored_loss_are_phased_though_the_pool_is_balanced(random, n_blocks):
    reads = random.poisson(80 / n_blocks, (400, n_blocks))
    b = reads * ((np.arange(400) < 200)[:, None] ^ (random.random(n_blocks) < 0.5))
    a, b = phase_bin(
        BinSnps(sparse.csc_array(reads - b), sparse.csc_array(b), np.arange(n_blocks), np.ones(400), 0.0, True, 0)
    )
    assert not np.minimum(a, b).any()


def test_a_doubling_alone_parts_no_clone_and_its_consensus_keeps_one_scale(random):
    first, second = random.integers(0, 3, (2, 2, 1, 60), np.int8)
    states = np.concatenate([first] * 9 + [2 * first] * 7 + [second] * 15, axis=1)
    clones = find_clones(states, CloneOptions("weighted", None, None, 5), 1)
    assert clones.cluster.tolist() == [0] * 16 + [1] * 15
    assert np.array_equal(clones.consensus, np.concatenate([first, second], axis=1))
    assert find_clones(states, CloneOptions("weighted", 0.07, 0.15, 5), 1).n_clones == 3


def test_only_a_real_switch_within_a_block_is_mended(random):
    is_switched = (np.arange(40) >= 12) & (np.arange(40) < 20)
    a = random.binomial(200, np.where(is_switched, 0.7, 0.3)).astype(float)
    assert np.array_equal(switch_errors(a, 200 - a, np.arange(40) // 20, 1e-6), is_switched)


def test_blocks_of_a_rare_loss_are_phased_by_the_shallow_cells(random):
    depth = np.where(np.arange(2000) < 20, 0.5, 1) + random.normal(0, 0.05, 2000)
    reads = random.poisson(0.8 * depth[:, None], (2000, 100))
    b = random.binomial(reads, np.where(depth[:, None] < 0.7, random.random(100) < 0.5, 0.5))
    a, b = phase_bin(BinSnps(sparse.csc_array(reads - b), sparse.csc_array(b), np.arange(100), depth, 0.0, True, 0))
    shares = np.minimum(a, b) / (a + b)
    assert shares[:20].mean() < 0.05
    assert shares[20:].mean() > 0.44


def test_a_rare_clone_is_among_the_cells_that_cluster_the_bins(random):
    ratios = random.normal(1, 0.05, (3000, 60))
    ratios[:10, :10] += 0.5
    assert np.count_nonzero(varied_cells(ratios, 300, random) < 10) >= 3


@pytest.mark.parametrize(("shared", "degenerate"), ["XY", "ZW"])
def test_both_kinds_of_sex_chromosomes_are_scaled_to_two_copies(shared, degenerate):
    var = pd.DataFrame({"chr": np.repeat(["1", shared, degenerate], 10), "start": np.tile(np.arange(10), 3)})
    normal = np.concatenate([np.full(10, 100.0), np.full(10, 50), np.zeros(7), np.full(3, 50)])
    control = Control.of(normal, Bins.from_var(var), np.full(30, np.nan))
    assert list(control.reads) == [100] * 20 + [0] * 7 + [100] * 3


def test_minors_are_the_likeliest_of_their_cluster(random):
    totals = random.integers(1, 6, (1, 40)).astype(np.int16)
    labels = random.integers(3, size=(1, 40))
    a, b = random.integers(0, 9, (2, 1, 40)).astype(float)
    minors = np.empty((1, 40), np.int16)
    call_minors(totals, AlleleReads(a, b, np.zeros((1, 40))), labels, 0.1, minors)
    for i in range(40):
        own = (labels == labels[0, i]) & (totals == totals[0, i])
        total = totals[0, i]
        share = 0.1 + 0.8 * np.arange(total // 2 + 1)[:, None] / total
        power = 1 / (1 + (a + b)[own] / 100)
        either = sum(
            (share**one * (1 - share) ** other) ** power for one, other in ((a[own], b[own]), (b[own], a[own]))
        )
        assert minors[0, i] == np.argmax(np.log(either).sum(axis=1) + np.arange(len(share)))


def test_misfits_are_the_share_that_no_state_explains():
    depth = np.ones((1, 10))
    a = np.full((1, 10), 50.0)
    b = np.array([[50.0] * 6 + [17] * 4])
    misfits = scale_misfits(depth, 2 * a, 2 * b, np.full(10, 0.1), 0.01)[0]
    np.testing.assert_allclose(misfits[np.searchsorted(PLOIDIES, [1, 2, 4, 7])], [1, 0.4, 0, 0])
