"""One Markov chain: its state, and the scan that moves all of it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from scphylo.plugin import Recorder, new_stream
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_siclonefit.model.assignment import move_cells
from scphylo_siclonefit.model.births import births_and_deaths
from scphylo_siclonefit.model.calls import Calls
from scphylo_siclonefit.model.evidence import tally
from scphylo_siclonefit.model.evolution import decompose, rate_matrix
from scphylo_siclonefit.model.rates import Beta, Gamma, Parameters, draw_rate, log_prior, metropolis_step, weak_beta
from scphylo_siclonefit.model.reads import Binomial
from scphylo_siclonefit.model.splits import splits_and_merges
from scphylo_siclonefit.model.start import over_cluster
from scphylo_siclonefit.model.state import (
    HETEROZYGOUS,
    WILD_TYPE,
    Likelihoods,
    Rates,
    Workspace,
    allocate_workspace,
    comb,
    tabulate,
    with_room,
)
from scphylo_siclonefit.model.tree_moves import log_history, move_lengths, move_tree

# Sweeps over cells and clones for each draw of the error rates, whose tables are the costlier part for reads.
_SWEEPS = 3
# A sweep tries a birth or death for every so many cells, within these bounds.
_CELLS_PER_BIRTH = 25
_FEWEST_BIRTHS = 10
_MOST_BIRTHS = 200
# A sweep tries a few splits or merges, and one more for every two clones up to a bound.
_FEWEST_SPLITS = 4
_MOST_FURTHER_SPLITS = 10
# A sweep regrafts a subtree for each clone, up to this many.
_MOST_REGRAFTS = 12
# Mutations per site on each branch at the start: short, so that genotypes first follow the cells.
_START_LENGTH = 0.05
# Moves of the tree that give the starting clusters their genotypes, before any cell moves.
_START_TREE_MOVES = 5
# Scans for which the error rates keep their starting values. Rates that were fitted to a poor start would explain
# away the clones that it lacks.
_HELD_SCANS = 8
_HELD_RATES = ("fp", "fn")

_CONCENTRATION_PRIOR = Gamma(shape=1.0, rate=1.0)
_LENGTH_RATE_PRIOR = Gamma(shape=2.0, rate=0.2)
_RELATIVE_RATE_PRIOR = Beta(2.0, 18.0)


@dataclass(frozen=True)
class Model:
    """The posterior to be sampled.

    Attributes
    ----------
    observed
        The calls or reads, with the model of their errors.
    doublet_rate
        The prior mean share of doublets; 0 for the singlet model.
    concentration_prior, length_rate_prior
        The priors of the concentration of the Chinese restaurant process, and of the rate of the branch lengths.
    relative_rate_prior
        The prior of the rates of recurrence and of loss, each relative to that of a first mutation.
    """

    observed: Calls | Binomial
    doublet_rate: float = 0.0
    concentration_prior: Gamma = _CONCENTRATION_PRIOR
    length_rate_prior: Gamma = _LENGTH_RATE_PRIOR
    relative_rate_prior: Beta = _RELATIVE_RATE_PRIOR


class State:
    """A point of the posterior. It starts with the cells in the clones `labels`, unmutated and on a comb."""

    def __init__(self, model: Model, labels: Ints, random: np.random.Generator) -> None:
        self.random = random
        self.stream = new_stream(random)
        self.clones = comb(labels, model.observed.codes.shape[1], _START_LENGTH)
        self.errors = model.observed.start()
        self.concentration = 1.0
        self.length_rate = 1 / _START_LENGTH
        self.doublet_rate = model.doublet_rate
        self.recurrence_and_loss = np.full(2, model.relative_rate_prior.mean)
        self.process = decompose(rate_matrix(model.observed.n_states, *self.recurrence_and_loss))
        self.log_likelihood = np.nan

    @property
    def rates(self) -> Rates:
        """The parameters of the priors, as the kernels take them."""
        return Rates(self.concentration, self.length_rate, self.doublet_rate, *self.process)

    @property
    def n_clones(self) -> int:
        """The number of leaves of the tree."""
        return int(np.count_nonzero(self.clones.size))

    @property
    def tree_length(self) -> float:
        """The sum of the branch lengths, in mutations per site."""
        return float(self.clones.length[self.clones.parent >= 0].sum())

    def scan(self, model: Model, held: Sequence[str] = ()) -> None:
        """Move the cells, the clones and the tree a few times, and the parameters that are not `held` once."""
        observed = model.observed
        self.clones = with_room(self.clones)
        log_table = observed.log_table(self.errors)
        likelihoods = tabulate(observed.codes, log_table)
        work = allocate_workspace(self.clones, observed.n_states)
        for _ in range(_SWEEPS):
            self._move_partition(likelihoods, work)
            changes = self.move_tree(likelihoods, work)

        self.move_tree_rates(model, work, changes)
        self._move_concentration(model.concentration_prior)
        if model.doublet_rate > 0:
            self._move_doublet_rate(weak_beta(model.doublet_rate))

        seen = np.zeros(log_table.shape, np.int64)
        tally(self.clones.assignments, self.clones.genotype, observed.codes, seen)
        self.log_likelihood = float((seen * log_table).sum())
        held_errors = {name: self.errors[name] for name in held}
        self.errors = observed.update(self.errors, seen, self.random) | held_errors

    def _move_partition(self, likelihoods: Likelihoods, work: Workspace) -> None:
        """Move every cell, and try births, deaths, splits and merges of clones."""
        clones = self.clones
        rates = self.rates
        move_cells(clones, likelihoods, rates, self.stream)

        n_births = min(max(len(clones.assignments) // _CELLS_PER_BIRTH, _FEWEST_BIRTHS), _MOST_BIRTHS)
        births_and_deaths(clones, likelihoods, rates, work, n_births, self.stream)

        n_splits = _FEWEST_SPLITS + min(self.n_clones // 2, _MOST_FURTHER_SPLITS)
        splits_and_merges(clones, likelihoods, rates, work, n_splits, self.stream)

    def move_tree(self, likelihoods: Likelihoods, work: Workspace) -> Ints:
        """Move the topology, the genotypes and the lengths.

        Returns the changes on the branches: the number of sites for each node, genotype above it, and its own genotype.
        """
        clones = self.clones
        rates = self.rates
        move_tree(clones, likelihoods, rates, work, min(self.n_clones, _MOST_REGRAFTS), self.stream)
        changes = np.empty((len(clones.parent), *work.transitions.shape), np.int64)
        move_lengths(clones, rates, work, changes, self.stream)
        return changes

    def move_tree_rates(self, model: Model, work: Workspace, changes: Ints) -> None:
        """Draw the rate of the lengths' prior, and move the rates of recurrence and loss given the `changes`."""
        prior = model.length_rate_prior
        n_branches = np.count_nonzero(self.clones.parent >= 0)
        self.length_rate = self.random.gamma(prior.shape + n_branches, 1 / (prior.rate + self.tree_length))

        n_states = model.observed.n_states

        def log_density(recurrence_and_loss: Floats) -> float:
            process = decompose(rate_matrix(n_states, *recurrence_and_loss))
            log_likelihood = log_history(self.clones, process.exponents, process.projectors, changes, work.transitions)
            return log_likelihood + float(log_prior(model.relative_rate_prior, recurrence_and_loss).sum())

        n_losses = changes[:, HETEROZYGOUS, WILD_TYPE].sum()
        n_events = model.relative_rate_prior.hits + n_losses
        self.recurrence_and_loss = metropolis_step(
            self.random, self.recurrence_and_loss, log_density, n_events, together=True
        )
        self.process = decompose(rate_matrix(n_states, *self.recurrence_and_loss))

    def _move_concentration(self, prior: Gamma) -> None:
        """Draw the concentration from a mixture of two Gamma distributions, by the method of Escobar and West."""
        n_assigned = self.clones.size.sum()
        auxiliary = self.random.beta(self.concentration + 1, n_assigned)
        rate = prior.rate - np.log(auxiliary)
        shape = prior.shape + self.n_clones
        odds_of_full_shape = (shape - 1) / (n_assigned * rate)
        if self.random.random() * (1 + odds_of_full_shape) > odds_of_full_shape:
            shape -= 1
        self.concentration = self.random.gamma(shape, 1 / rate)

    def _move_doublet_rate(self, prior: Beta) -> None:
        """Draw the share of doublets from its conjugate posterior."""
        n_cells = len(self.clones.assignments)
        n_doublets = self.clones.size.sum() - n_cells
        self.doublet_rate = float(draw_rate(self.random, prior, n_doublets, n_cells - n_doublets))


@dataclass(frozen=True)
class Draw:
    """A retained state: each cell's `assignments`, the clones' `genotypes`, and the parameters of the `errors`."""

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
            self.state = _starting_state(model, self.n_clusters, self.random)
            return

        is_burn_in = self.keep_every == 0
        if is_burn_in and len(self.trace) < _HELD_SCANS:
            self.state.scan(model, held=[name for name in _HELD_RATES if name in self.state.errors])
        else:
            self.state.scan(model)
        self.trace.append(tuple(self.traced().values()))
        if self.is_due:
            self.draws.append(_retain(self.state))

    def traced(self) -> dict[str, float]:
        """The present values of the quantities that are traced, with the log-likelihood first."""
        state = self.state
        assert state is not None
        values = {
            "log_likelihood": state.log_likelihood,
            "n_leaves": state.n_clones,
            "concentration": state.concentration,
            "tree_length": state.tree_length,
            "loss_rate": state.recurrence_and_loss.mean(),
        }
        if state.doublet_rate > 0:
            values["doublet_rate"] = state.doublet_rate
        for name, rates in state.errors.items():
            traced_name = f"{name}_rate" if name in ("fp", "fn") else name
            values[traced_name] = rates.mean()
        return values


def _starting_state(model: Model, n_clusters: int, random: np.random.Generator) -> State:
    """A state with the cells in up to `n_clusters` clusters by k-means, and with a tree and genotypes to fit them."""
    observed = model.observed
    likelihoods = tabulate(observed.codes, observed.log_table(observed.start()))
    state = State(model, over_cluster(likelihoods, n_clusters, random), random)
    work = allocate_workspace(state.clones, observed.n_states)
    for _ in range(_START_TREE_MOVES):
        state.move_tree(likelihoods, work)
    return state


def _retain(state: State) -> Draw:
    """A compact copy of what the summary needs of `state`."""
    clones = with_room(state.clones, 0)
    n_clones = len(clones.size)
    assignments = clones.assignments
    if n_clones <= np.iinfo(np.int16).max:
        assignments = assignments.astype(np.int16)
    return Draw(assignments, clones.genotype[:n_clones].copy(), state.errors)
