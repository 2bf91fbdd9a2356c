"""One Markov chain: its state, and the scan that moves everything once."""

from dataclasses import dataclass, field

import numpy as np

from scphylo_core.arrays import Floats, Ints
from scphylo_core.linked import allocate, relink
from scphylo_core.rng import new_stream
from scphylo_sitka.model.cell_move import move_cells
from scphylo_sitka.model.evidence import Evidence
from scphylo_sitka.model.marker_move import move_markers
from scphylo_sitka.model.rates import FN, FP, confusion, log_likelihood, log_ratios, move_rates
from scphylo_sitka.model.start import starting_tree

TRACED = ("log_likelihood", "fp_rate", "fn_rate")


@dataclass(frozen=True)
class Model:
    """The posterior to be sampled, and whether markers take the sparse move."""

    evidence: Evidence
    shared_rates: bool
    fp_bound: float
    fn_bound: float
    sparse: bool = True


@dataclass
class Chain:
    """A chain's state, with what it has recorded.

    Attributes
    ----------
    keep_every
        Retain the tree of every so many scans; none if 0.
    """

    model: Model
    rng: np.random.Generator
    keep_every: int = 0
    trace: list[tuple[float, float, float]] = field(default_factory=list)
    draws: list[tuple[Ints, Ints, Floats]] = field(default_factory=list)

    def start(self) -> None:
        """Find a starting tree, and rates that suit it."""
        model = self.model
        n_markers = len(model.evidence.weights)
        self.tree = allocate(*starting_tree(model.evidence, self.rng))
        self.stream = new_stream(self.rng)
        self.bounds = np.array([model.fp_bound, model.fn_bound], float)
        self.rates = np.repeat(np.minimum([0.05, 0.2], self.bounds / 2)[:, None], n_markers, axis=1)
        self.markers = np.arange(n_markers, dtype=np.int32)
        self.carriers = np.zeros((3, n_markers), np.int64)
        self._move_markers_and_rates(log_ratios(self.rates, model.evidence.weights))

    def scan(self) -> None:
        """Resample every cell, every marker and the error rates."""
        evidence, tree = self.model.evidence, self.tree
        ratio = log_ratios(self.rates, evidence.weights)
        move_cells(evidence, tree.parent, tree.cell_node, ratio, self.stream)
        relink(tree)
        self.trace.append(self._move_markers_and_rates(ratio))
        if self.keep_every and len(self.trace) % self.keep_every == 0:
            small = np.int16 if len(tree.parent) < 2**15 else np.int32
            self.draws.append((tree.parent.astype(small), tree.cell_node.astype(small), self.rates.copy()))

    def _move_markers_and_rates(self, ratio: Floats) -> tuple[float, float, float]:
        model = self.model
        move_markers(model.evidence, self.tree, self.markers, ratio, self.carriers, model.sparse, self.stream)
        # A marker's move leaves the carriers of the others as they were, so all counts are current.
        wrong, right = confusion(model.evidence, self.carriers)
        move_rates(self.rates, wrong, right, self.bounds, model.shared_rates, self.stream)
        means = self.rates.sum(axis=1) / max(1, len(self.markers))
        return log_likelihood(self.rates, wrong, right), means[FP], means[FN]


def step(chain: Chain) -> None:
    """Start the chain if it is new, and else scan it."""
    if hasattr(chain, "tree"):
        chain.scan()
    else:
        chain.start()
