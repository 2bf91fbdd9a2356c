"""One Markov chain: its state, and the scan that moves all of it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from scphylo.plugin import Recorder, new_stream
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_siclonefit.model.assignment import move_cells
from scphylo_siclonefit.model.calls import Calls
from scphylo_siclonefit.model.evidence import tally
from scphylo_siclonefit.model.evolution import decompose, rate_matrix
from scphylo_siclonefit.model.jumps import births_and_deaths, splits_and_merges
from scphylo_siclonefit.model.rates import Parameters, draw_rate, log_prior, walk, weak_beta
from scphylo_siclonefit.model.reads import Binomial
from scphylo_siclonefit.model.start import over_cluster
from scphylo_siclonefit.model.state import Data, Rates, Workspace, allocate_workspace, comb, tabulate, with_room
from scphylo_siclonefit.model.tree_moves import log_history, move_lengths, move_tree

# Sweeps over cells and clones for each draw of the error rates, whose tables are the costlier part for reads.
SWEEPS = 3
# Mutations per site on each branch at the start: short, so that genotypes first follow the cells.
_START_LENGTH = 0.05
# Scans for which the error rates keep their starting values; see `Chain.step`.
_HELD_SCANS = 8


@dataclass(frozen=True)
class Model:
    """The posterior to be sampled. Priors are the shape and rate of a Gamma, or the parameters of a Beta.

    Attributes
    ----------
    doublet_rate
        The prior mean share of doublets; 0 for the singlet model.
    """

    observed: Calls | Binomial
    doublet_rate: float = 0.0
    concentration: tuple[float, float] = (1.0, 1.0)
    length_rate: tuple[float, float] = (2.0, 0.2)
    relative_rates: tuple[float, float] = (2.0, 18.0)


class State:
    """A point of the posterior."""

    def __init__(self, model: Model, labels: Ints, random: np.random.Generator) -> None:
        self.random = random
        self.stream = new_stream(random)
        self.clones = comb(labels, model.observed.codes.shape[1], _START_LENGTH)
        self.errors = model.observed.start()
        self.concentration = 1.0
        self.length_rate = 1 / _START_LENGTH
        self.doublet_rate = model.doublet_rate
        self.recurrence_and_loss = np.full(2, model.relative_rates[0] / sum(model.relative_rates))
        self.process = decompose(rate_matrix(model.observed.n_states, *self.recurrence_and_loss))
        self.log_likelihood = np.nan

    @property
    def rates(self) -> Rates:
        """The parameters of the priors, as the kernels take them."""
        return Rates(self.concentration, self.length_rate, self.doublet_rate, *self.process)

    @property
    def n_clones(self) -> int:
        """The leaves of the tree."""
        return int(np.count_nonzero(self.clones.size))

    def scan(self, model: Model, held: Sequence[str] = ()) -> None:
        """Move the cells, the clones and the tree a few times, and the parameters that are not `held` once."""
        observed = model.observed
        table = model.observed.log_table(self.errors)
        self.clones = clones = with_room(self.clones)
        data = tabulate(observed.codes, table)
        work = allocate_workspace(clones, observed.n_states)
        rates = self.rates
        n_births = int(np.clip(len(clones.assignments) // 25, 10, 200))
        for _ in range(SWEEPS):
            move_cells(clones, data, rates, self.stream)
            births_and_deaths(clones, data, rates, work, n_births, self.stream)
            splits_and_merges(clones, data, rates, work, 4 + min(self.n_clones, 20) // 2, self.stream)
            changes = self.move_tree(data, work)
        self.move_tree_rates(model, work, changes)
        self._move_assignment_rates(model)
        counts = np.zeros(table.shape, np.int64)
        tally(clones.assignments, clones.genotype, observed.codes, counts)
        self.log_likelihood = float((counts * table).sum())
        self.errors = observed.update(self.errors, counts, self.random) | {name: self.errors[name] for name in held}

    def move_tree(self, data: Data, work: Workspace) -> Ints:
        """Move the topology, the genotypes and the lengths. Returns the changes on each branch."""
        clones = self.clones
        rates = self.rates
        changes = np.empty((len(clones.parent), *work.matrix.shape), np.int64)
        move_tree(clones, data, rates, work, min(self.n_clones, 12), self.stream)
        move_lengths(clones, rates, work, changes, self.stream)
        return changes

    def move_tree_rates(self, model: Model, work: Workspace, changes: Ints) -> None:
        """Move the rate of the lengths' prior, and those of recurrence and loss."""
        clones = self.clones
        n_states = model.observed.n_states
        is_edge = self.clones.parent >= 0
        shape, rate = model.length_rate
        self.length_rate = self.random.gamma(shape + is_edge.sum(), 1 / (rate + clones.length[is_edge].sum()))

        def density(pair: Floats) -> float:
            history = log_history(clones, *decompose(rate_matrix(n_states, *pair)), changes, work.matrix)
            return history + float(log_prior(model.relative_rates, pair).sum())

        n_losses = changes[:, 1, 0].sum()
        self.recurrence_and_loss = walk(self.random, self.recurrence_and_loss, density, 2.0 + n_losses, together=True)
        self.process = decompose(rate_matrix(n_states, *self.recurrence_and_loss))

    def _move_assignment_rates(self, model: Model) -> None:
        """The concentration by the method of Escobar and West, and the share of doublets."""
        random = self.random
        n_cells = len(self.clones.assignments)
        n_assigned = self.clones.size.sum()
        shape, rate = model.concentration
        rate -= np.log(random.beta(self.concentration + 1, n_assigned))
        odds = (shape + self.n_clones - 1) / (n_assigned * rate)
        self.concentration = random.gamma(shape + self.n_clones - (random.random() * (1 + odds) > odds), 1 / rate)
        if model.doublet_rate:
            prior = weak_beta(model.doublet_rate)
            self.doublet_rate = float(draw_rate(random, prior, n_assigned - n_cells, 2 * n_cells - n_assigned))


@dataclass(frozen=True)
class Draw:
    """A retained state: each cell's `assignments`, the clones' `genotypes`, and the parameters of the errors."""

    assignments: Ints
    genotypes: Ints
    errors: Parameters


@dataclass
class Chain(Recorder):
    """A state, which starts from up to `n_clusters` clusters, and what it has recorded."""

    random: np.random.Generator
    n_clusters: int
    state: State | None = None
    draws: list[Draw] = field(default_factory=list)

    def step(self, model: Model) -> None:
        """Find a start if the chain is new; otherwise scan and record."""
        if self.state is None:
            data = tabulate(model.observed.codes, model.observed.log_table(model.observed.start()))
            self.state = State(model, over_cluster(data, self.n_clusters, self.random), self.random)
            work = allocate_workspace(self.state.clones, model.observed.n_states)
            for _ in range(5):
                self.state.move_tree(data, work)
            return
        # Error rates that were fitted to a poor start would explain away the clones that it lacks.
        is_early = not self.keep_every and len(self.trace) < _HELD_SCANS
        self.state.scan(model, [name for name in ("fp", "fn") if is_early and name in self.state.errors])
        self.trace.append(tuple(self.traced().values()))
        if self.is_due:
            clones = with_room(self.state.clones, 0)
            assignments = clones.assignments.astype(np.int16) if len(clones.size) < 2**15 else clones.assignments
            self.draws.append(Draw(assignments, clones.genotype[: len(clones.size)].copy(), self.state.errors))

    def traced(self) -> dict[str, float]:
        """The quantities that are followed, as they are now."""
        state = self.state
        assert state is not None
        errors = {f"{name}_rate" if name in ("fp", "fn") else name: rate.mean() for name, rate in state.errors.items()}
        return {
            "log_likelihood": state.log_likelihood,
            "n_leaves": state.n_clones,
            "concentration": state.concentration,
            "tree_length": state.clones.length[state.clones.parent >= 0].sum(),
            "loss_rate": state.recurrence_and_loss.mean(),
            **({"doublet_rate": state.doublet_rate} if state.doublet_rate else {}),
            **errors,
        }
