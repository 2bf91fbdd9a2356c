"""One restart: annealing, then jumps that relabel whole clones, then plain sweeps for the supports."""

from copy import deepcopy
from dataclasses import dataclass, field

import numpy as np

from scphylo.plugin import Tree, new_stream
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.tree.reshape import sorted_preorder
from scphylo_scsnvcna.model import Problem, State, sweep

# A step takes about this many sweeps, in every stage.
_SWEEPS = 10
_ANNEALING_STEPS = 10
_JUMP_SWEEPS = 4
_JUMPS_PER_STEP = 2
# The share of jumps that part a clade's cells by one SNV; the rest relabel clones.
_PARTING = 0.4
# Steps by sweeps: the powers of the likelihood during annealing, from nearly flat up to 1.
_POWERS = np.geomspace(0.05, 1, _ANNEALING_STEPS * _SWEEPS).reshape(-1, _SWEEPS)


@dataclass(frozen=True)
class Plan:
    """What all restarts share."""

    problem: Problem
    start_rates: tuple[float, float]
    learns: bool
    n_jumps: int
    n_draws: int

    @property
    def stages(self) -> Ints:
        """The steps after which annealing, the jumps and the draws end."""
        return np.cumsum([_ANNEALING_STEPS + 1, -(-self.n_jumps // _JUMPS_PER_STEP), -(-self.n_draws // _SWEEPS)])


@dataclass
class Restart:
    """The state of a search, and its sums over the draws.

    Attributes
    ----------
    leaf_counts
        Cells by nodes: how often each cell was there.
    chances
        The summed probability of each option.
    trace
        The score and the two rates at each draw.
    """

    random: np.random.Generator
    n_steps: int = 0
    trace: list[tuple[float, float, float]] = field(default_factory=list)

    def step(self, plan: Plan) -> None:
        """Do the next piece of work."""
        problem = plan.problem
        annealed, jumped, _ = plan.stages
        chances = np.empty(len(problem.options.gain))
        if self.n_steps == 0:
            self._start(plan)
        if self.n_steps < _ANNEALING_STEPS:
            sweep(problem, self.state, _POWERS[self.n_steps], False, chances, self.stream)
        elif self.n_steps < annealed:
            self.score = sweep(problem, self.state, np.ones(_SWEEPS), plan.learns, chances, self.stream)
        elif self.n_steps < jumped:
            tree = Tree(problem.parent)
            for _ in range(_JUMPS_PER_STEP):
                self._jump(plan, tree, chances)
        else:
            self._draw(plan, chances)
        self.n_steps += 1

    def _start(self, plan: Plan) -> None:
        problem = plan.problem
        self.stream = new_stream(self.random)
        weights = problem.places + np.log(problem.prevalence[problem.leaves] + 1e-9)
        leaf = problem.leaves[(weights + self.random.gumbel(size=weights.shape)).argmax(axis=1)]
        self.state = State(leaf, problem.options.starts[:-1].copy(), np.array(plan.start_rates, float))

    def _jump(self, plan: Plan, tree: Tree, chances: Floats) -> None:
        """Single cells cannot carry a clone to another leaf, as its SNVs hold them back. So move all at once."""
        problem = plan.problem
        old = self.state.leaf
        snv = int(self.random.integers(len(problem.by_snv)))
        gain = problem.options.gain[self.state.option[snv]]
        if tree.n_children[gain] > 1 and self.random.random() < _PARTING:
            new = parting(tree, problem.prevalence, old, gain, problem.by_snv[snv], self.random)
        else:
            new = relabelling(tree, self.random)[old]
        new = np.where(problem.places[np.arange(len(new)), np.searchsorted(problem.leaves, new)] > -np.inf, new, old)
        if (new != old).any():
            state = State(new, self.state.option.copy(), self.state.rates.copy())
            score = sweep(problem, state, np.ones(_JUMP_SWEEPS), plan.learns, chances, self.stream)
            if score > self.score:
                self.state = state
                self.score = score

    def _draw(self, plan: Plan, chances: Floats) -> None:
        leaf = self.state.leaf
        if not self.trace:
            self.best = deepcopy(self.state)
            self.leaf_counts = np.zeros((len(leaf), len(plan.problem.parent)), np.int32)
            self.chances = np.zeros(len(chances))
        for _ in range(min(_SWEEPS, plan.n_draws - len(self.trace))):
            score = sweep(plan.problem, self.state, np.ones(1), plan.learns, chances, self.stream)
            self.leaf_counts[np.arange(len(leaf)), leaf] += 1
            self.chances += chances
            self.trace.append((score, self.state.rates[0], self.state.rates[1]))
            if score > self.score:
                self.best = deepcopy(self.state)
                self.score = score


def relabelling(tree: Tree, random: np.random.Generator) -> Ints:
    """Where each leaf's cells go, if two random subtrees are exchanged, or one is dealt anew."""

    def leaves_of(node: int) -> Ints:
        order = sorted_preorder(tree, random.random(tree.n_nodes))
        return order[tree.is_under(order, node) & tree.is_leaf[order]]

    target = np.arange(tree.n_nodes, dtype=np.int32)
    first, second = random.integers(tree.n_nodes, size=2)
    if tree.is_under(first, second) or tree.is_under(second, first):
        first = second = first if tree.is_under(second, first) else second
    ours = leaves_of(first)
    theirs = leaves_of(second)
    for source, goal in ((theirs, ours), (ours, theirs)):
        target[source] = goal[np.arange(len(source)) * len(goal) // len(source)]
    return target


def parting(tree: Tree, prevalence: Floats, leaf: Ints, node: int, calls: Floats, random: np.random.Generator) -> Ints:
    """New leaves, with the cells under `node` parted between a random clade and the rest by the `calls` of one SNV.

    An SNV that sits too high has no say in where its cells go, so nothing else would bring it down.
    """
    below = np.flatnonzero(tree.is_under(np.arange(tree.n_nodes), node))
    clade = random.choice(below[below != node])
    leaves = below[tree.is_leaf[below]]
    new = leaf.copy()
    for call in (0, 1):
        goals = leaves[tree.is_under(leaves, clade) == call]
        movers = np.isin(leaf, leaves) & (np.sign(calls) == 2 * call - 1) & ~np.isin(leaf, goals)
        new[movers] = random.choice(
            goals, movers.sum(), p=(prevalence[goals] + 1e-9) / (prevalence[goals] + 1e-9).sum()
        )
    return new
