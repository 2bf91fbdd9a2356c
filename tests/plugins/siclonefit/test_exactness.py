"""Each move against the exact posterior, and the whole scan against the prior."""

from collections import Counter
from dataclasses import replace
from types import MappingProxyType

import numpy as np
import pytest
from scipy import stats

from scphylo_siclonefit.model import births, placement, reads, splits
from scphylo_siclonefit.model.assignment import move_cells
from scphylo_siclonefit.model.calls import (
    ALLELIC_BIAS,
    ALLELIC_BIAS_PRIOR,
    HOMOZYGOUS_ERROR,
    HOMOZYGOUS_ERROR_PRIOR,
    Calls,
)
from scphylo_siclonefit.model.chain import Model, State
from scphylo_siclonefit.model.evolution import decompose, rate_matrix
from scphylo_siclonefit.model.rates import Gamma, weak_beta
from scphylo_siclonefit.model.state import allocate_workspace, tabulate, with_room
from scphylo_siclonefit.model.tree_moves import move_lengths, move_tree
from support import siclonefit_model as plain

pytestmark = pytest.mark.slow

CALLS = np.array([[1, 0], [1, 1], [1, 1], [0, -1]])
FP = 0.05
FN = 0.2
CONCENTRATION = 1.5
LENGTH_RATE = 2.0
BACK = 0.1
TOLERANCE = 0.02


def exact(calls, n_states=2, doublet_rate=0.0):
    errors = plain.call_errors(n_states, FP, FN)
    rates = plain.generator_matrix(n_states, BACK, BACK)
    return plain.posterior(calls, errors, CONCENTRATION, LENGTH_RATE, rates, doublet_rate)


def by_clone_count(weights):
    counts = np.bincount([max(assignments) for assignments in weights], list(weights.values()))
    return counts / counts.sum()


def visit(calls, moves, n_steps, n_states=2, doublet_rate=0.0, labels=None):
    """The states of a chain of `moves` and tree moves, at fixed parameters."""
    observed = Calls(Calls.encode(calls, n_states), n_states, FP, FN)
    model = Model(observed, doublet_rate)
    state = State(model, np.zeros(len(calls), int) if labels is None else np.array(labels), np.random.default_rng(0))
    state.concentration = CONCENTRATION
    state.length_rate = LENGTH_RATE
    clones = with_room(state.clones, 2 * len(calls))
    rates = state.rates
    stream = state.stream
    data = tabulate(observed.codes, observed.log_table(state.errors))
    work = allocate_workspace(clones, n_states)
    changes = np.empty((len(clones.parent), n_states, n_states), np.int64)
    for step in range(-200, n_steps):
        move_tree(clones, data, rates, work, 2, stream)
        move_lengths(clones, rates, work, changes, stream)
        if "cells" in moves:
            move_cells(clones, data, rates, stream)
        if "births" in moves:
            births.births_and_deaths(clones, data, rates, work, 8, stream)
        if "splits" in moves:
            splits.splits_and_merges(clones, data, rates, work, 8, stream)
        if step >= 0:
            yield clones


def seatings(states):
    return [plain.in_order(clones.assignments.ravel().tolist()) for clones in states]


@pytest.fixture
def without_the_cut_term(monkeypatch):
    """Drops the length rate times the length of the cut edge from the ratios of all jumps."""
    whole = placement.new_leaf_odds

    def broken(clones, rates, *rest):
        place, odds = whole(clones, rates, *rest)
        return place, odds - np.log(rates.length_rate * clones.length[place[0]])

    for module, name in ((births, "births_and_deaths"), (splits, "splits_and_merges")):
        monkeypatch.setattr(module, name, getattr(module, name).py_func)
        monkeypatch.setattr(f"scphylo_siclonefit.model.chain.{name}", getattr(module, name))
        monkeypatch.setattr(module, "new_leaf_odds", broken)


def test_the_enumeration_gives_the_reference_figures():
    weights = exact(CALLS)
    assert np.log(sum(weights.values())) == pytest.approx(-5.220203, abs=1e-6)
    assert by_clone_count(weights) == pytest.approx([0.0580, 0.3728, 0.4303, 0.1389], abs=1e-4)
    assert weights[0, -1, 1, -1, 1, -1, 2, -1] / sum(weights.values()) == pytest.approx(0.1415, abs=1e-4)


@pytest.mark.parametrize("move", ["births", "splits"])
def test_each_jump_alone(move):
    assert plain.total_variation(seatings(visit(CALLS, [move], 25_000)), exact(CALLS)) < TOLERANCE


def test_the_cell_move_alone():
    weights = {assignments: weight for assignments, weight in exact(CALLS).items() if max(assignments) == 1}
    assert plain.total_variation(seatings(visit(CALLS, ["cells"], 30_000, labels=[0, 0, 1, 1])), weights) < TOLERANCE


@pytest.mark.parametrize("move", ["births", "splits"])
@pytest.mark.parametrize("calls", [[[1, 0], [1, 1]], [[2], [1]]], ids=["binary", "ternary"])
def test_doublets(move, calls):
    calls = np.array(calls)
    draws = seatings(visit(calls, ["cells", move], 40_000, calls.max() + 1, 0.4))
    assert plain.total_variation(draws, exact(calls, calls.max() + 1, 0.4)) < TOLERANCE


def test_tree_moves_alone_recover_the_prior():
    shapes = Counter()
    lengths = []
    for clones in visit(np.full((4, 2), -1), [], 30_000, labels=range(4)):
        parent = clones.parent.tolist()
        pairs = frozenset((a, b) for a in range(4) for b in range(a) if parent[a] == parent[b])
        shapes[pairs, tuple(parent[parent[leaf]] == len(parent) - 1 for leaf in range(4))] += 1
        lengths.append(clones.length[clones.parent >= 0])
    assert plain.total_variation(list(shapes.elements()), dict.fromkeys(shapes, 1)) < TOLERANCE
    assert len(shapes) == 15
    assert stats.kstest(np.ravel(lengths), stats.expon(scale=1 / LENGTH_RATE).cdf).statistic < TOLERANCE


def test_tree_moves_alone_follow_the_data():
    calls = np.array([[1, 1], [1, 1], [0, 0]])
    rates = plain.generator_matrix(2, BACK, BACK)
    errors = plain.call_errors(2, FP, FN)
    joint = np.kron(rates, np.eye(2)) + np.kron(np.eye(2), rates)
    edge = LENGTH_RATE * np.linalg.inv(LENGTH_RATE * np.eye(4) - joint)
    lifted = [edge @ np.kron(errors[:, a], errors[:, b]) for a, b in calls]
    weights = {out: (edge @ (lifted[out] * (edge @ (lifted[out - 1] * lifted[out - 2]))))[0] for out in range(3)}
    states = visit(calls, [], 20_000, labels=range(3))
    draws = [int(np.argmax(clones.parent[clones.parent[:3]] == len(clones.parent) - 1)) for clones in states]
    assert plain.total_variation(draws, weights) < TOLERANCE


def distance_from_the_restaurant(n_steps):
    counts = np.bincount(
        [max(assignments) for assignments in seatings(visit(np.full((4, 2), -1), ["births", "splits"], n_steps))]
    )
    return np.abs(counts / counts.sum() - [0.1524, 0.4190, 0.3429, 0.0857]).sum() / 2


def test_prior_recovery():
    assert distance_from_the_restaurant(15_000) < TOLERANCE


@pytest.mark.usefixtures("without_the_cut_term")
def test_prior_recovery_fails_without_a_term():
    assert distance_from_the_restaurant(1500) > 3 * TOLERANCE


class Geweke:
    """Independent draws of the state, against a chain that alternates a scan with fresh data."""

    shape = (5, 3)
    priors = MappingProxyType({"concentration_prior": Gamma(3.0, 2.0), "length_rate_prior": Gamma(8.0, 4.0)})

    def __init__(self, kind, n_states, doublet_rate, per_site):
        self.kind = kind
        self.n_states = n_states
        self.doublet_rate = doublet_rate
        self.per_site = per_site
        self.random = np.random.default_rng(0)
        self.template = self.observe(np.zeros(self.shape, int), None)

    def draw_state(self):
        random = self.random
        model = self.template
        state = State(model, np.zeros(self.shape[0], int), random)
        state.concentration, state.length_rate = (random.gamma(a, 1 / b) for a, b in self.priors.values())
        state.doublet_rate = self.doublet_rate and random.beta(*weak_beta(self.doublet_rate))
        state.recurrence_and_loss = random.beta(*model.relative_rate_prior, 2)
        state.process = decompose(rate_matrix(self.n_states, *state.recurrence_and_loss))
        priors = {
            "fp": weak_beta(0.1),
            "fn": weak_beta(0.2),
            "read_error": reads.READ_ERROR_PRIOR,
            "share": reads.SHARE_PRIOR,
            "share_scatter": reads.SHARE_SCATTER_PRIOR,
            "error_scatter": reads.ERROR_SCATTER_PRIOR,
            ALLELIC_BIAS: ALLELIC_BIAS_PRIOR,
            HOMOZYGOUS_ERROR: HOMOZYGOUS_ERROR_PRIOR,
        }
        state.errors = {name: random.beta(*priors[name], len(value)) for name, value in state.errors.items()}
        rates = plain.generator_matrix(self.n_states, *state.recurrence_and_loss)
        state.clones = plain.draw_clones(*self.shape, *state.rates[:3], rates, random)
        return state

    def observe(self, truth, errors):
        random = self.random
        seen = truth
        if errors is not None:
            errors = {name: np.resize(value, self.shape[1]) for name, value in errors.items()}
        if self.kind == "calls":
            if errors is not None:
                table = np.array(
                    [plain.call_errors(self.n_states, *at_site) for at_site in zip(*errors.values(), strict=True)]
                )
                seen = plain.draw_rows(table[np.arange(self.shape[1]), truth], random)
            observed = Calls(Calls.encode(seen, self.n_states), self.n_states, 0.1, 0.2, self.per_site)
        else:
            counts = reads.encode(seen if errors is None else self.draw_reads(truth, errors), np.full(self.shape, 3))
            shared = counts, self.n_states, self.per_site
            observed = reads.Mixture(*shared, 0.1, 0.2) if self.kind == "mixture" else reads.Binomial(*shared)
        return replace(Model(observed, self.doublet_rate), **self.priors)

    def draw_reads(self, truth, errors):
        luck = self.random.random(self.shape)
        source = truth
        if self.kind == "mixture":
            fp = errors["fp"]
            fn = errors["fn"]
            source = np.where(truth == 1, 1 - (luck < fn / 2) + (luck > 1 - fn / 2), np.where(luck < fp, 1, truth))
        mean = np.choose(source, [errors["read_error"], errors["share"], 1 - errors["read_error"]])
        if self.kind == "mixture":
            size = 1 / np.where(source == 1, errors["share_scatter"], errors["error_scatter"]) - 1
            mean = self.random.beta(mean * size, (1 - mean) * size)
        return self.random.binomial(3, mean)

    @staticmethod
    def measure(state):
        clones = state.clones
        truth = plain.cell_genotypes(state.clones)
        sizes = state.n_clones, clones.size.sum(), clones.length[clones.parent >= 0].sum(), truth.mean(), truth.std()
        return [*sizes, *state.rates[:3], *state.recurrence_and_loss, *(rate[0] for rate in state.errors.values())]

    def largest_z(self, n_draws):
        independent = np.array([self.measure(self.draw_state()) for _ in range(n_draws)])
        state = self.draw_state()
        chained = []
        for _ in range(n_draws):
            state.scan(self.observe(plain.cell_genotypes(state.clones), state.errors))
            chained.append(self.measure(state))
        batches = np.array(chained).reshape(25, n_draws // 25, -1).mean(axis=1)
        error = np.sqrt(batches.var(axis=0, ddof=1) / len(batches) + independent.var(axis=0) / n_draws)
        return np.abs((batches.mean(axis=0) - independent.mean(axis=0)) / np.maximum(error, 1e-9)).max()


@pytest.mark.parametrize(
    "case",
    [
        ("calls", 2, 0.0, False),
        ("calls", 3, 0.3, True),
        ("binomial", 3, 0.0, False),
        ("mixture", 3, 0.3, False),
        ("mixture", 2, 0.0, True),
    ],
    ids=str,
)
def test_geweke(case):
    assert Geweke(*case).largest_z(1500) < 4


@pytest.mark.usefixtures("without_the_cut_term")
def test_geweke_fails_without_a_term():
    assert Geweke("calls", 2, 0.0, False).largest_z(2500) > 4
