"""One Markov chain: its state, and the scan that moves everything once."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from scphylo.plugin import Recorder, new_stream
from scphylo_core.mcmc.tempering import Ladder
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.phylo.linked import allocate, relink
from scphylo_core.tree.splits import Topology
from scphylo_sitka.model.cell_move import move_cells
from scphylo_sitka.model.evidence import Evidence
from scphylo_sitka.model.marker_move import move_markers
from scphylo_sitka.model.rates import FN, FP, confusion, log_likelihood, log_ratios, move_rates
from scphylo_sitka.model.start import starting_tree
from scphylo_sitka.model.subtree_move import move_subtrees

TRACED = ("log_likelihood", "fp_rate", "fn_rate")
# Regions tried per scan; their cost is bounded by a budget as well.
_SUBTREE_TRIES = 16


@dataclass(frozen=True)
class Model:
    """The posterior to be sampled. With `published_moves`, there are no sparse moves and no subtree moves."""

    evidence: Evidence
    shared_rates: bool
    fp_bound: float
    fn_bound: float
    published_moves: bool = False


class Draw(NamedTuple):
    """A retained tree, with its error rates."""

    parent: Ints
    cell_nodes: Ints
    rates: Floats


class Replica:
    """A tree and its error rates."""

    def __init__(self, model: Model, start: Topology, rng: np.random.Generator) -> None:
        n_markers = len(model.evidence.weights)
        self.stream = new_stream(rng)
        self.tree = allocate(start.parent.copy(), start.cell_nodes.copy())
        self.bounds = np.array([model.fp_bound, model.fn_bound], float)
        self.rates = np.repeat(np.minimum([0.05, 0.2], self.bounds / 2)[:, None], n_markers, axis=1)
        self.markers = np.arange(n_markers, dtype=np.int32)
        self.carriers = np.zeros((3, n_markers), np.int64)
        self._move_markers_and_rates(model, log_ratios(self.rates, model.evidence.weights), 1.0)

    def scan(self, model: Model, power: float) -> None:
        """Resample every cell, some subtrees, every marker and the rates, with the likelihood raised to `power`."""
        evidence = model.evidence
        tree = self.tree
        ratio = log_ratios(self.rates, power * evidence.weights)
        move_cells(evidence, tree.parent, tree.cell_node, ratio, self.stream)
        relink(tree)
        if not model.published_moves:
            # This budget keeps subtree moves to a tenth or so of a scan.
            move_subtrees(evidence, tree, ratio, _SUBTREE_TRIES, 100 + len(evidence.cells) / 64, self.stream)
        self._move_markers_and_rates(model, ratio, power)

    def _move_markers_and_rates(self, model: Model, ratio: Floats, power: float) -> None:
        sparse = not model.published_moves
        move_markers(model.evidence, self.tree, self.markers, ratio, self.carriers, sparse, self.stream)
        # A marker's move leaves the carriers of the others as they were, so all counts are current.
        wrong, right = confusion(model.evidence, self.carriers)
        move_rates(self.rates, power * wrong, power * right, self.bounds, model.shared_rates, self.stream)
        self.log_likelihood = log_likelihood(self.rates, wrong, right)


@dataclass
class Chain(Recorder):
    """Replicas at falling powers of the likelihood, and the records of the first. Burn-in tunes the ladder."""

    rng: np.random.Generator
    n_temperatures: int = 1
    replicas: list[Replica] = field(default_factory=list)
    draws: list[Draw] = field(default_factory=list)

    def step(self, model: Model) -> None:
        """Find a starting tree if the chain is new; otherwise scan, swap and record."""
        if not self.replicas:
            start = starting_tree(model.evidence, self.rng)
            self.replicas = [Replica(model, start, self.rng) for _ in range(self.n_temperatures)]
            self.ladder = Ladder(self.n_temperatures, n_unknowns=sum(map(len, start)))
            return
        for replica, power in zip(self.replicas, self.ladder.powers, strict=True):
            replica.scan(model, power)
        likelihoods = [replica.log_likelihood for replica in self.replicas]
        self.replicas = self.ladder.swap(self.replicas, likelihoods, self.rng, tune=not self.keep_every)
        cold = self.replicas[0]
        means = cold.rates.sum(axis=1) / max(1, len(cold.markers))
        self.trace.append((cold.log_likelihood, means[FP], means[FN]))
        if self.is_due:
            small = np.int16 if len(cold.tree.parent) < 2**15 else np.int32
            self.draws.append(
                Draw(cold.tree.parent.astype(small), cold.tree.cell_node.astype(small), cold.rates.copy())
            )
