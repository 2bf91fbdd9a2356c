"""One search: annealing, then jumps that relabel whole clones, then plain sweeps for the supports."""

import math
from copy import deepcopy
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from scphylo.plugin import ChainRunner, ExecutorLike, Tree, new_stream
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.runtime.files import PathLike
from scphylo_core.tree.reshape import sorted_preorder
from scphylo_scsnvcna.model import FN, FP, State, sweep
from scphylo_scsnvcna.problem import Problem

# A step takes about this many sweeps, in every stage.
_SWEEPS = 10
_ANNEALING_STEPS = 10
_JUMP_SWEEPS = 4
_JUMPS_PER_STEP = 2
# The share of jumps that part a clade's cells by one SNV; the rest relabel clones.
_PARTING = 0.4
# Steps by sweeps: the powers of the likelihood during annealing, from nearly flat up to 1.
_POWERS = np.geomspace(0.05, 1, _ANNEALING_STEPS * _SWEEPS).reshape(-1, _SWEEPS)
# Added to a prevalence, so that a cell can be drawn to a leaf that has none.
_TINY_PREVALENCE = 1e-9


@dataclass(frozen=True)
class Plan:
    """What all searches share. `start_rates` are the false-positive and the false-negative rate."""

    problem: Problem
    start_rates: tuple[float, float]
    learns_rates: bool
    n_jumps: int
    n_draws: int

    @property
    def end_of_jumps(self) -> int:
        """The steps before the draws: those of annealing, one that settles the rates, and those of the jumps."""
        return _ANNEALING_STEPS + 1 + math.ceil(self.n_jumps / _JUMPS_PER_STEP)

    @property
    def n_steps(self) -> int:
        """The steps of a whole search."""
        return self.end_of_jumps + math.ceil(self.n_draws / _SWEEPS)


class Draw(NamedTuple):
    """What is traced of each of the last sweeps."""

    log_posterior: float
    fp_rate: float
    fn_rate: float


@dataclass
class Search:
    """The state of a search, and its sums over the draws. The first step and the first draw add the attributes below.

    Attributes
    ----------
    stream, state
        The kernels' random stream, and where the search is now.
    best, score
        The best state since the last jump, and its log posterior.
    leaf_counts
        Cells by nodes: in how many draws each cell was there.
    option_sums
        Each option's probability, summed over the draws.
    """

    random: np.random.Generator
    n_steps: int = 0
    trace: list[Draw] = field(default_factory=list)

    def step(self, plan: Plan) -> None:
        """Do the next piece of work."""
        problem = plan.problem
        probabilities = np.empty(len(problem.options.gain))
        if self.n_steps == 0:
            self._start(plan)

        if self.n_steps < _ANNEALING_STEPS:
            sweep(problem, self.state, _POWERS[self.n_steps], False, probabilities, self.stream)
        elif self.n_steps == _ANNEALING_STEPS:
            self.score = sweep(problem, self.state, np.ones(_SWEEPS), plan.learns_rates, probabilities, self.stream)
        elif self.n_steps < plan.end_of_jumps:
            tree = Tree(problem.parent)
            for _ in range(_JUMPS_PER_STEP):
                self._jump(plan, tree, probabilities)
        else:
            self._draw(plan, probabilities)
        self.n_steps += 1

    def _start(self, plan: Plan) -> None:
        """Draw each cell's leaf by the prevalences and by what else is known of it, with the Gumbel-max trick."""
        problem = plan.problem
        self.stream = new_stream(self.random)
        log_weights = problem.leaf_fits + np.log(problem.prevalence[problem.leaves] + _TINY_PREVALENCE)
        drawn = (log_weights + self.random.gumbel(size=log_weights.shape)).argmax(axis=1)
        first_options = problem.options.starts[:-1].copy()
        self.state = State(problem.leaves[drawn], first_options, np.array(plan.start_rates, float))

    def _jump(self, plan: Plan, tree: Tree, probabilities: Floats) -> None:
        """Move many cells at once, and keep the move if the score is higher after a few sweeps.

        Single cells cannot carry a clone to another leaf, as its SNVs hold them back.
        """
        leaf = self._propose_leaves(plan.problem, tree)
        if (leaf == self.state.leaf).all():
            return
        state = State(leaf, self.state.option.copy(), self.state.rates.copy())
        score = sweep(plan.problem, state, np.ones(_JUMP_SWEEPS), plan.learns_rates, probabilities, self.stream)
        if score > self.score:
            self.state = state
            self.score = score

    def _propose_leaves(self, problem: Problem, tree: Tree) -> Ints:
        """Each cell's leaf after a random jump. A cell that may not go there stays."""
        current = self.state.leaf
        snv = int(self.random.integers(len(problem.by_snv)))
        gain = problem.options.gain[self.state.option[snv]]
        if tree.n_children[gain] > 1 and self.random.random() < _PARTING:
            proposed = parting(tree, problem.prevalence, current, gain, problem.by_snv[snv], self.random)
        else:
            proposed = relabelling(tree, self.random)[current]
        fits = problem.leaf_fits[np.arange(len(proposed)), np.searchsorted(problem.leaves, proposed)]
        return np.where(fits > -np.inf, proposed, current)

    def _draw(self, plan: Plan, probabilities: Floats) -> None:
        """Take the next few plain sweeps, and add each to the sums and the trace."""
        state = self.state
        cells = np.arange(len(state.leaf))
        if not self.trace:
            self.best = deepcopy(state)
            self.leaf_counts = np.zeros((len(cells), len(plan.problem.parent)), np.int32)
            self.option_sums = np.zeros(len(probabilities))
        for _ in range(min(_SWEEPS, plan.n_draws - len(self.trace))):
            score = sweep(plan.problem, state, np.ones(1), plan.learns_rates, probabilities, self.stream)
            self.leaf_counts[cells, state.leaf] += 1
            self.option_sums += probabilities
            self.trace.append(Draw(score, state.rates[FP], state.rates[FN]))
            if score > self.score:
                self.best = deepcopy(state)
                self.score = score

    def redraw_from(self, plan: Plan, leaf: Ints) -> None:
        """Put the cells of a finished search on other leaves, let them settle there, and take its draws again."""
        probabilities = np.empty(len(plan.problem.options.gain))
        self.state = self.best._replace(leaf=leaf)
        self.score = sweep(plan.problem, self.state, np.ones(_SWEEPS), plan.learns_rates, probabilities, self.stream)
        self.trace = []
        while len(self.trace) < plan.n_draws:
            self._draw(plan, probabilities)


def run_searches(
    plan: Plan, seeds: Ints, n_jobs: int | None, executor: ExecutorLike | None, checkpoint: PathLike | None
) -> list[Search]:
    """A finished search for each seed."""
    searches = [Search(np.random.default_rng(seed)) for seed in seeds]
    runner = ChainRunner(partial(Search.step, plan=plan), searches, n_jobs, executor, checkpoint)
    with runner.phase("scsnvcna", plan.n_steps):
        runner.advance_to(plan.n_steps)
    return runner.chains


def random_preorder(tree: Tree, random: np.random.Generator) -> Ints:
    """The nodes in a preorder that takes each node's children in random order."""
    return sorted_preorder(tree, random.random(tree.n_nodes))


def leaves_in_order(tree: Tree, node: int, order: Ints) -> Ints:
    """The leaves under `node`, in the given `order` of all nodes."""
    return order[tree.is_under(order, node) & tree.is_leaf[order]]


def relabelling(tree: Tree, random: np.random.Generator) -> Ints:
    """For each leaf, the leaf that its cells go to if two random clades are exchanged.

    If one of the two holds the other, the leaves of the larger are dealt anew instead.
    """
    first, second = random.integers(tree.n_nodes, size=2)
    if tree.is_under(second, first):
        second = first
    elif tree.is_under(first, second):
        first = second
    first_leaves = leaves_in_order(tree, first, random_preorder(tree, random))
    second_leaves = leaves_in_order(tree, second, random_preorder(tree, random))

    target = np.arange(tree.n_nodes, dtype=np.int32)
    for sources, goals in ((second_leaves, first_leaves), (first_leaves, second_leaves)):
        # If the clades differ in size, the sources are spread evenly over the goals.
        target[sources] = goals[np.arange(len(sources)) * len(goals) // len(sources)]
    return target


def parting(tree: Tree, prevalence: Floats, leaf: Ints, node: int, calls: Floats, random: np.random.Generator) -> Ints:
    """Each cell's leaf, once one SNV's `calls` have parted the cells under `node` into a random clade and the rest.

    An SNV that sits too high has no say in where its cells go, so nothing else would bring it down.
    """
    below = np.flatnonzero(tree.is_under(np.arange(tree.n_nodes), node))
    clade = random.choice(below[below != node])
    leaves = below[tree.is_leaf[below]]
    is_in_clade = tree.is_under(leaves, clade)
    is_under_node = np.isin(leaf, leaves)

    parted = leaf.copy()
    for has_call, goals in ((calls < 0, leaves[~is_in_clade]), (calls > 0, leaves[is_in_clade])):
        must_move = is_under_node & has_call & ~np.isin(leaf, goals)
        weights = prevalence[goals] + _TINY_PREVALENCE
        parted[must_move] = random.choice(goals, must_move.sum(), p=weights / weights.sum())
    return parted
