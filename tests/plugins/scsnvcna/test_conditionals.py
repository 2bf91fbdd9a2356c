"""The kernels against the target, written out entry by entry, on a tiny case."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from scphylo import Tree
from scphylo_core.numerics.rng import new_stream
from scphylo_core.phylo.prevalence import leaves_under
from scphylo_data.inputs.prevalence_tree import PrevalenceTree
from scphylo_scsnvcna import model
from scphylo_scsnvcna.problem import Settings, make_problem
from scphylo_scsnvcna.search import relabelling

PARENT = [-1, 0, 0, 1, 1]
LEAVES = [2, 3, 4]
PREVALENCE = np.array([1, 0.7, 0.3, 0.5, 0.2])
CALLS = np.array([[1, 0], [1, -1], [0, 1]])
OVERLAPS = [[3, 1], []]
ALLOWED = [[2, 3, 4], [2, 3, 4], [2, 4]]
FP = 0.08
FN = 0.3
SIGMA = 0.35
LOSS_PRIOR = 0.25


def path(node):
    return [] if node < 0 else [node, *path(PARENT[node])]


def options(snv):
    """Each gain and loss, with its prior."""
    below = {gain: [loss for loss in OVERLAPS[snv] if gain in path(loss)[1:]] for gain in range(5)}
    kept = {(gain, None): 1 - LOSS_PRIOR * bool(losses) for gain, losses in below.items()}
    return kept | {(gain, loss): LOSS_PRIOR / len(losses) for gain, losses in below.items() for loss in losses}


def target(leaves, placed, power=1.0):
    total = 0.0
    for snv, (gain, loss) in enumerate(placed):
        genotypes = [gain in path(leaf) and loss not in path(leaf) for leaf in leaves]
        for call, is_mutated in zip(CALLS[:, snv], genotypes, strict=True):
            seen = 1 - FN if is_mutated else FP
            total += 0 if call < 0 else power * np.log(seen if call else 1 - seen)
        residual = np.mean(genotypes) - PREVALENCE[gain] + (0 if loss is None else PREVALENCE[loss])
        total += np.log(options(snv)[gain, loss]) - residual**2 / (2 * SIGMA**2)
    return total


@pytest.fixture
def problem():
    overlaps, allowed = ([np.isin(range(5), nodes) for nodes in lists] for lists in (OVERLAPS, ALLOWED))
    backbone = PrevalenceTree(Tree(PARENT), PREVALENCE, np.array(overlaps), np.array(allowed))
    return make_problem(CALLS, backbone, Settings(0.01, 0.2, SIGMA, LOSS_PRIOR))


def start(problem, leaves=(3, 4, 2)):
    return model.State(np.array(leaves, np.int32), problem.options.starts[:-1].copy(), np.array([FP, FN]))


def named(problem, option):
    return int(problem.options.gain[option]), None if problem.options.loss[option] == 5 else int(
        problem.options.loss[option]
    )


def distance(draws, log_weights):
    seen = [draws.count(state) / len(draws) for state in log_weights]
    assert sum(seen) == pytest.approx(1)
    return np.abs(seen - special.softmax(list(log_weights.values()))).sum() / 2


@pytest.mark.parametrize("power", [1.0, 0.3])
def test_snvs_given_cells(problem, power):
    weights = np.empty(len(problem.options.gain))
    every = list(itertools.product(options(0), options(1)))
    for leaves in itertools.product(*ALLOWED):
        state = start(problem, leaves)
        model.weigh_options(problem, model.tally(problem, state.leaf), state.rates, power, weights)
        joint = dict(zip(every, special.softmax([target(leaves, placed, power) for placed in every]), strict=True))
        for snv, (first, stop) in enumerate(itertools.pairwise(problem.options.starts)):
            exact = [
                sum(p for placed, p in joint.items() if placed[snv] == named(problem, o)) for o in range(first, stop)
            ]
            np.testing.assert_allclose(special.softmax(weights[first:stop]), exact, rtol=1e-9)
            assert sum(exact) == pytest.approx(1)


def test_one_cell_given_the_rest(problem, monkeypatch):
    def check(_, weights, n):
        cell = next(cells)
        placed = [named(problem, option) for option in state.option]
        leaves = state.leaf.tolist()
        exact = [
            target([*leaves[:cell], leaf, *leaves[cell + 1 :]], placed, 0.7) if leaf in ALLOWED[cell] else -np.inf
            for leaf in LEAVES
        ]
        np.testing.assert_allclose(special.softmax(weights[:n]), special.softmax(exact), rtol=1e-9)
        return LEAVES.index(random.choice(ALLOWED[cell]))

    monkeypatch.setattr(model, "categorical", check)
    random = np.random.default_rng(0)
    state = start(problem)
    for state.option[:] in itertools.product(*itertools.starmap(range, itertools.pairwise(problem.options.starts))):
        cells = iter(range(3))
        model.move_cells.py_func(problem, state, 0.7, None)
        assert next(cells, None) is None


@pytest.mark.slow
def test_sweeps_sample_the_posterior_and_score_it(problem):
    state = start(problem)
    stream = new_stream(np.random.default_rng(0))
    chances = np.empty(len(problem.options.gain))
    every = list(itertools.product(options(0), options(1)))
    exact = {
        leaves: special.logsumexp([target(leaves, placed) for placed in every])
        for leaves in itertools.product(*ALLOWED)
    }
    draws = []
    scores = {}
    for _ in range(40_000):
        score = model.sweep(problem, state, np.ones(1), False, chances, stream)
        draws.append(tuple(state.leaf.tolist()))
        scores[draws[-1]] = score
    assert distance(draws, exact) < 0.02
    priors = stats.beta.logpdf([FP, FN], 2, [198, 8]).sum() + special.betaln(2, [198, 8]).sum()
    assert scores == pytest.approx({leaves: exact[leaves] + priors for leaves in scores})


def test_rates_go_to_their_modes(problem):
    state = start(problem)
    model.move_snvs(
        problem, state, 1.0, True, np.empty(len(problem.options.gain)), new_stream(np.random.default_rng(1))
    )
    placed = [named(problem, option) for option in state.option]
    truth = np.array([[gain in path(leaf) and loss not in path(leaf) for gain, loss in placed] for leaf in state.leaf])
    (tn, fp), (fn, tp) = ([((truth == g) & (call == CALLS)).sum() for call in (0, 1)] for g in (0, 1))
    assert state.rates == pytest.approx([(fp + 1) / (fp + tn + 198), (fn + 1) / (fn + tp + 8)])


@given(st.lists(st.integers(0, 99), max_size=12), st.integers(0, 99))
def test_jumps_and_constraints_on_any_tree(picks, seed):
    tree = Tree([-1, *(pick % (i + 1) for i, pick in enumerate(picks))])
    random = np.random.default_rng(seed)
    is_leaf = tree.n_children == 0
    nodes = range(tree.n_nodes)
    assert is_leaf[relabelling(tree, random)[is_leaf]].all()
    listed = random.random((4, tree.n_nodes)) < 0.25
    for row, allowed in zip(listed, leaves_under(tree, listed), strict=True):
        lowest = [v for v in nodes if row[v] and not any(row[w] and w != v and tree.is_under(w, v) for w in nodes)] or [
            0
        ]
        assert list(allowed) == [is_leaf[leaf] and any(tree.is_under(leaf, v) for v in lowest) for leaf in nodes]
