"""Every move, alone and with the others, against the enumerated posterior."""

import itertools

import numpy as np
import pytest
from scipy import special

from scphylo_core.numerics.rng import new_stream
from scphylo_core.phylo.linked import allocate
from scphylo_sitka.model.cell_move import move_cells
from scphylo_sitka.model.chain import Chain, Model
from scphylo_sitka.model.marker_move import move_markers
from scphylo_sitka.model.rates import count_calls, log_likelihood, log_ratios
from scphylo_sitka.model.sparse_markers import index_markers
from scphylo_sitka.model.subtree_move import move_subtrees
from support import sitka_model as exact

pytestmark = pytest.mark.slow

CASES = {
    "three cells": (np.array([[1, 0], [1, -1], [0, 1]]), np.array([1.0, 1.6])),
    "three markers": (np.array([[1, 1, 0], [-1, 0, 0]]), np.array([1.0, 2.0, 0.7])),
}
cases = pytest.mark.parametrize(("observed", "weights"), CASES.values(), ids=CASES)
TOLERANCE = 0.02


def state_of(tree):
    return tuple(tree.parent.tolist()), tuple(tree.cell_node.tolist())


def star(n_cells, n_markers):
    return allocate(np.array([n_markers] * n_markers + [-1], np.int32), np.full(n_cells, n_markers, np.int32))


def some_rates(n_markers):
    return np.array([np.linspace(0.05, 0.2, n_markers), np.linspace(0.45, 0.15, n_markers)])


@cases
@pytest.mark.parametrize("sparse", [False, True])
def test_marker_move_alone(observed, weights, sparse):
    n_cells, n_markers = observed.shape
    indexed = index_markers(observed, weights)
    tree = star(n_cells, n_markers)
    rates = some_rates(n_markers)
    order = np.arange(n_markers, dtype=np.int32)
    ratio = log_ratios(rates, weights)
    stream = new_stream(np.random.default_rng(0))
    draws = []
    for _ in range(120_000):
        carriers = move_markers(indexed, tree, order, ratio, sparse, stream)
        draws.append(state_of(tree))
    likelihood = exact.at_rates(observed, weights, rates)
    assert exact.total_variation(draws, likelihood, exact.states(n_cells, n_markers)) < TOLERANCE
    assert log_likelihood(rates, count_calls(indexed, carriers)) == pytest.approx(np.log(likelihood(draws[-1])))
    # The check can fail: the draws do not fit other rates.
    wrong = exact.at_rates(observed, weights, rates[::-1])
    assert exact.total_variation(draws, wrong, exact.states(n_cells, n_markers)) > 5 * TOLERANCE


@pytest.mark.parametrize(("n_markers", "scale"), [(1, 1), (7, 1), (8, 1), (37, 0.5), (37, 300)])
def test_cell_move_alone(n_markers, scale):
    random = np.random.default_rng(n_markers)
    patterns = random.choice([0, 0, 1, -1], (6, n_markers))
    weights = scale * random.uniform(0.5, 1.5, n_markers)
    parent = np.array([*(random.integers(i + 1, min(i + 5, n_markers + 1)) for i in range(n_markers)), -1], np.int32)
    rates = some_rates(n_markers)
    copies = 40_000
    cell_node = np.zeros(len(patterns) * copies, np.int32)
    indexed = index_markers(np.repeat(patterns, copies, axis=0), weights)
    move_cells(indexed, parent, cell_node, log_ratios(rates, weights), new_stream(random))
    for pattern, drawn in zip(patterns, cell_node.reshape(-1, copies), strict=True):
        tallies = [exact.counts(pattern[None], weights, (parent, [node])) for node in range(n_markers + 1)]
        expected = special.softmax([np.sum(w * np.log(rates) + r * np.log1p(-rates)) for w, r in tallies])
        assert np.abs(np.bincount(drawn, minlength=n_markers + 1) / copies - expected).sum() / 2 < TOLERANCE


@cases
@pytest.mark.parametrize("budget", [1e9, 4.0], ids=["every region", "large regions less often"])
def test_subtree_move_alone(observed, weights, budget):
    n_cells, n_markers = observed.shape
    indexed = index_markers(observed, weights)
    tree = star(n_cells, n_markers)
    rates = some_rates(n_markers)
    ratio = log_ratios(rates, weights)
    stream = new_stream(np.random.default_rng(0))
    draws = []
    for _ in range(100_000):
        move_subtrees(indexed, tree, ratio, 24, budget, stream)
        draws.append(state_of(tree))
    likelihood = exact.at_rates(observed, weights, rates)
    assert exact.total_variation(draws, likelihood, exact.states(n_cells, n_markers)) < TOLERANCE


@pytest.mark.parametrize(
    ("case", "shared", "published", "n_temperatures"),
    [
        ("three cells", True, True, 1),
        ("three markers", True, False, 1),
        ("three cells", False, True, 1),
        ("three markers", False, False, 1),
        ("three cells", False, False, 3),
    ],
)
def test_whole_scan_with_learned_rates(case, shared, published, n_temperatures):
    observed, weights = CASES[case]
    bounds = (0.1, 0.5) if shared else (0.4, 0.5)
    model = Model(index_markers(observed, weights), shared, *bounds, published)
    chain = Chain(np.random.default_rng(0), n_temperatures)
    for _ in range(200):
        chain.step(model)
    chain.keep_every = 1
    for _ in range(50_000 if case == "three cells" else 110_000):
        chain.step(model)
    draws = [(tuple(parent.tolist()), tuple(cells.tolist())) for parent, cells, _ in chain.draws]
    likelihood = exact.over_rates(observed, weights, bounds, shared)
    assert exact.total_variation(draws, likelihood, exact.states(*observed.shape)) < TOLERANCE
    assert (np.array(chain.trace)[:, 1:] < bounds).all()


def test_the_enumeration_has_cayleys_count():
    assert [sum(1 for _ in exact.marker_trees(n)) for n in (1, 2, 3, 4)] == [1, 3, 16, 125]


def test_flipping_swaps_ones_and_zeros_but_not_missing():
    observed = np.array(list(itertools.product([0, 1, -1], repeat=2)))
    swapped = np.column_stack([observed[:, 0], np.where(observed[:, 1] < 0, -1, 1 - observed[:, 1])])
    flipped = index_markers(observed, [1, 1], np.array([False, True]))
    expected = index_markers(swapped, [1, 1])
    np.testing.assert_equal(flipped._asdict(), expected._asdict())
