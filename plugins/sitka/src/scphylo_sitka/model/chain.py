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
from scphylo_sitka.model.marker_move import move_markers
from scphylo_sitka.model.rates import FN, FP, count_calls, log_likelihood, log_ratios, move_rates
from scphylo_sitka.model.sparse_markers import SparseMarkers
from scphylo_sitka.model.start import starting_tree
from scphylo_sitka.model.subtree_move import move_subtrees

# The quantities in each row of a chain's trace.
TRACED = ("log_likelihood", "fp_rate", "fn_rate")
# The error rates at the start, unless half of their bound is lower.
_FIRST_FP_RATE = 0.05
_FIRST_FN_RATE = 0.2
# The regions that subtree moves try in a scan.
_SUBTREE_TRIES = 16
# Their budget grows with the calls that are not 0, which keeps them to a tenth or so of a scan.
_LEAST_SUBTREE_BUDGET = 100
_CALLS_PER_SUBTREE_BUDGET = 64


@dataclass(frozen=True)
class Model:
    """The posterior to be sampled.

    Attributes
    ----------
    observed
        The markers.
    shared_rates
        Whether all markers have one pair of error rates.
    fp_bound, fn_bound
        The upper ends of the uniform priors of the error rates.
    published_moves
        Whether to do without sparse marker moves and subtree moves, as the paper does.
    """

    observed: SparseMarkers
    shared_rates: bool
    fp_bound: float
    fn_bound: float
    published_moves: bool = False


class Draw(NamedTuple):
    """A retained tree, with its error rates (FP and FN, by markers)."""

    parent: Ints
    cell_nodes: Ints
    rates: Floats


class Replica:
    """The state of a chain at one temperature: a tree, its error rates, and their log-likelihood."""

    def __init__(self, model: Model, start: Topology, rng: np.random.Generator) -> None:
        n_markers = model.observed.n_markers
        self.stream = new_stream(rng)
        self.tree = allocate(start.parent.copy(), start.cell_nodes.copy())
        self.marker_order = np.arange(n_markers, dtype=np.int32)

        self.bounds = np.array([model.fp_bound, model.fn_bound], float)
        first_rates = np.minimum([_FIRST_FP_RATE, _FIRST_FN_RATE], self.bounds / 2)
        self.rates = np.repeat(first_rates[:, None], n_markers, axis=1)
        self._move_markers_and_rates(model, log_ratios(self.rates, model.observed.weights), power=1.0)

    def scan(self, model: Model, power: float) -> None:
        """Resample every cell, some subtrees, every marker and the rates, with the likelihood raised to `power`."""
        observed = model.observed
        tree = self.tree
        log_ratio = log_ratios(self.rates, power * observed.weights)
        move_cells(observed, tree.parent, tree.cell_node, log_ratio, self.stream)
        relink(tree)
        if not model.published_moves:
            budget = _LEAST_SUBTREE_BUDGET + len(observed.cells) / _CALLS_PER_SUBTREE_BUDGET
            move_subtrees(observed, tree, log_ratio, _SUBTREE_TRIES, budget, self.stream)
        self._move_markers_and_rates(model, log_ratio, power)

    def _move_markers_and_rates(self, model: Model, log_ratio: Floats, power: float) -> None:
        """Resample every marker and then the rates, and bring `log_likelihood` up to date."""
        is_sparse = not model.published_moves
        carriers = move_markers(model.observed, self.tree, self.marker_order, log_ratio, is_sparse, self.stream)
        counts = count_calls(model.observed, carriers)
        move_rates(self.rates, power * counts.wrong, power * counts.right, self.bounds, model.shared_rates, self.stream)
        self.log_likelihood = log_likelihood(self.rates, counts)

    def as_draw(self) -> Draw:
        """A copy of the tree and its rates, with node ids in the narrowest type that holds them."""
        fits_int16 = len(self.tree.parent) <= np.iinfo(np.int16).max
        id_type = np.int16 if fits_int16 else np.int32
        return Draw(self.tree.parent.astype(id_type), self.tree.cell_node.astype(id_type), self.rates.copy())


@dataclass
class Chain(Recorder):
    """Parallel tempering: replicas at falling powers of the likelihood, of which the first is recorded."""

    rng: np.random.Generator
    n_temperatures: int = 1
    replicas: list[Replica] = field(default_factory=list)
    draws: list[Draw] = field(default_factory=list)

    def step(self, model: Model) -> None:
        """Find a starting tree if the chain is new. Otherwise scan each replica, swap them, and record the first."""
        if not self.replicas:
            self._start(model)
            return

        for replica, power in zip(self.replicas, self.ladder.powers, strict=True):
            replica.scan(model, power)
        log_likelihoods = [replica.log_likelihood for replica in self.replicas]
        is_burning_in = not self.keep_every
        self.replicas = self.ladder.swap(self.replicas, log_likelihoods, self.rng, tune=is_burning_in)

        cold = self.replicas[0]
        mean_rates = cold.rates.sum(axis=1) / max(1, model.observed.n_markers)
        self.trace.append((cold.log_likelihood, mean_rates[FP], mean_rates[FN]))
        if self.is_due:
            self.draws.append(cold.as_draw())

    def _start(self, model: Model) -> None:
        """Put all replicas on one likely tree, and set up their ladder of temperatures."""
        start = starting_tree(model.observed, self.rng)
        self.replicas = [Replica(model, start, self.rng) for _ in range(self.n_temperatures)]
        self.ladder = Ladder(self.n_temperatures, n_unknowns=len(start.parent) + len(start.cell_nodes))
