"""Kernels and summaries against plain definitions."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats
from scipy.linalg import expm
from sklearn.metrics import adjusted_rand_score

from scphylo_siclonefit import partitions
from scphylo_siclonefit.lineage import RECURRENCE, likeliest_states
from scphylo_siclonefit.model import reads
from scphylo_siclonefit.model.evolution import decompose, rate_matrix
from scphylo_siclonefit.model.messages import fill_transitions
from support import siclonefit_model as plain


@pytest.mark.parametrize("n_states", [2, 3])
@pytest.mark.parametrize("length", [1e-5, 0.3, 40.0])
def test_transitions(n_states, length):
    matrix = np.empty((n_states, n_states))
    fill_transitions(*decompose(rate_matrix(n_states, 0.03, 0.2)), length, matrix)
    np.testing.assert_allclose(matrix, expm(plain.generator_matrix(n_states, 0.03, 0.2) * length), rtol=1e-6)


def test_read_likelihoods():
    random = np.random.default_rng(0)
    total = random.choice([0, 1, 7, 399, 400, 5000], (30, 4))
    alt = random.binomial(total, random.choice([0.001, 0.4, 0.999], total.shape))
    counts = reads.encode(alt, total)
    share = random.uniform(0.2, 0.7, 4)
    error = 0.004
    values = {"read_error": error, "fp": 0.02, "fn": 0.3, "share_scatter": 0.1, "error_scatter": 0.01}
    parameters = {name: np.array([value]) for name, value in values.items()} | {"share": share}
    orders = stats.binom.logpmf(alt, total, 0.5) + total * np.log(2)

    def logs(model):
        return np.moveaxis(model.log_table(parameters)[counts.codes], 2, 0) + orders

    binomial = [stats.binom.logpmf(alt, total, chance) for chance in (error, share, 1 - error)]
    np.testing.assert_allclose(logs(reads.Binomial(counts, 3)), binomial, atol=1e-6)
    shapes = (error, 99), (share, 9), (1 - error, 99)
    low, both, high = (stats.betabinom.pmf(alt, total, mean * size, (1 - mean) * size) for mean, size in shapes)
    mixed = [0.98 * low + 0.02 * both, 0.15 * (low + high) + 0.7 * both, 0.98 * high + 0.02 * both]
    np.testing.assert_allclose(logs(reads.Mixture(counts, 3)), np.log(mixed), atol=1e-6)


@given(arrays(np.int64, (6, 9), elements=st.integers(0, 3)))
def test_expected_rand_index(draws):
    pairs = np.triu_indices(9, 1)
    joined = (draws[:, :, None] == draws[:, None, :])[:, *pairs]
    ours = joined[0]
    shares = joined[1:].mean(axis=0)
    chance = ours.sum() * shares.sum() / len(ours)
    best = (ours.sum() + shares.sum()) / 2 - chance
    assert partitions.expected_rand(draws[0], draws[1:]) == pytest.approx(
        (ours @ shares - chance) / best if best else 1
    )
    assert partitions.expected_rand(draws[0], draws[1:2]) == pytest.approx(adjusted_rand_score(draws[0], draws[1]))


def test_the_consensus_beats_every_noisy_draw():
    random = np.random.default_rng(0)
    truth = np.arange(200) % 4
    noisy = np.where(random.random((40, 200)) < 0.1, random.integers(6, size=(40, 200)), truth)
    draws = np.array([random.permutation(6)[labels] for labels in noisy])
    found = partitions.consensus(draws)
    assert adjusted_rand_score(found, truth) == 1
    assert partitions.expected_rand(found, draws) > max(partitions.expected_rand(draw, draws) for draw in draws)


def test_ancestral_states():
    random = np.random.default_rng(1)
    parent = np.array([4, 4, 5, 6, 5, 6, 7, -1])
    lengths = random.exponential(0.5, 8)
    leaves = random.integers(3, size=(4, 12))
    rare = np.array([[1, RECURRENCE, RECURRENCE], [1, 1, 1], [1, 1, 1]])
    matrices = [
        expm(plain.generator_matrix(3, 0.1, 0.3) * length) * rare ** (node not in (0, 1, 4))
        for node, length in enumerate(lengths)
    ]
    for found, known in zip(
        likeliest_states(parent, lengths, leaves, [1, 2, 5, 9], decompose(rate_matrix(3, 0.1, 0.3))).T,
        leaves.T,
        strict=True,
    ):
        options = [(*known, *inner, 0) for inner in itertools.product(range(3), repeat=3)]
        assert tuple(found) == max(options, key=lambda s: np.prod([matrices[v][s[parent[v]], s[v]] for v in range(7)]))
