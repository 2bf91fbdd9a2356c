"""Learning the errors on a first tree, and then sampling trees by regrafts."""

from dataclasses import dataclass, field, replace

import numpy as np

from scphylo.plugin import Recorder, Tree
from scphylo_core.numerics.arrays import Array, Floats, Ints
from scphylo_core.numerics.read_model import ReadModel, Tally
from scphylo_core.runtime.parallel import interruptible
from scphylo_core.tree.recursions import preorder, subtree_sums
from scphylo_sitka.resolve.binarize import binarize
from scphylo_sitka.resolve.expectations import expected_counts
from scphylo_sitka.resolve.messages import GAIN, LOSS, ROOT, WEIGHT, Messages, allocate, pass_messages
from scphylo_sitka.resolve.regraft import regraft

# Branches that a subtree may travel, and the log units below the best place at which a path is given up: when
# climbing, and when sampling.
_RADIUS = 10
_CLIMBING_SLACK = 40.0
_SLACK = 10.0
# Rounds of climbing, in every second of which the rates are learnt.
_ROUNDS = 9
# How many gains and losses the prior of a site's rates is worth.
_PRIOR_EVENTS = 3
# No entry speaks more firmly than this, in log units, which keeps the messages within single precision.
_FIRMEST = 12.0


@dataclass(frozen=True)
class Model:
    """Each entry's likelihood ratio of being mutated (cells by sites), and the rows of `Messages.model`."""

    ratios: Floats
    rates: Floats

    def messages(self, parent: Ints) -> Messages:
        """All current, for this tree."""
        tree = allocate(parent, self.ratios.shape[1])
        tree.model[:] = self.rates
        tree.below[: len(self.ratios)] = self.ratios
        pass_messages(tree, preorder(tree.parent)[0])
        return tree


@dataclass(frozen=True)
class CallErrors:
    """The counterpart of a `ReadModel` for calls, which are tallied as one read, or none if they are missing."""

    fp: float = 0.01
    fn: float = 0.2

    def log_ratios(self, tally: Tally) -> Array:
        """How much likelier each call is if the site is mutated."""
        return tally.total * np.log(np.where(tally.alt, (1 - self.fn) / self.fp, self.fn / (1 - self.fp)))

    def refitted(self, tally: Tally, chances: Floats) -> "CallErrors":
        """The likeliest rates, if the entries are mutated with these probabilities."""
        mutated = tally.add_up(chances)
        unmutated = tally.add_up(1 - chances)
        fp = float(unmutated @ tally.alt + 1) / (unmutated @ tally.total + 100)
        fn = float(mutated @ (tally.total - tally.alt) + 1) / float(mutated @ tally.total + 5)
        return CallErrors(min(float(fp), 0.2), min(fn, 0.75))


def climb(tally: Tally, errors: ReadModel | CallErrors) -> tuple[Model, Ints, ReadModel | CallErrors]:
    """The model with its rates learnt, a tree that no regraft improves, and the errors."""
    n_cells, n_sites = tally.codes.shape
    rates = np.empty((4, n_sites), np.float32)
    rates[GAIN] = 0.3 / n_cells
    rates[LOSS] = 1e-4
    rates[ROOT] = 0.1
    rates[WEIGHT] = 1
    model = Model(_ratios(tally, errors), rates)
    guesses = np.select([model.ratios > 5, model.ratios < 0.7], [np.int8(1), np.int8(0)], np.int8(-1))
    parent = interruptible(
        binarize, Tree([-1], map(str, range(n_cells)), np.zeros(n_cells, int)), guesses, np.ones(n_sites)
    )
    for round_number in range(1, _ROUNDS + 1):
        tree = interruptible(model.messages, parent)
        interruptible(_sweep, tree, _CLIMBING_SLACK, np.empty(0, np.uint64))
        parent = tree.parent
        if round_number % 2 == 0:
            tree = interruptible(model.messages, parent)
            errors = errors.refitted(tally, mutated_chances(tree))
            happened, spared = interruptible(expected_counts, tree, guesses[:0])[:2].swapaxes(0, 1).astype(float)
            mean = (happened.sum(axis=1) + 1e-3) / ((happened + spared).sum(axis=1) + 1)
            rates = rates.copy()
            rates[:2] = np.clip(
                (happened + _PRIOR_EVENTS) / (happened + spared + _PRIOR_EVENTS / mean[:, None]), 1e-6, 0.3
            )
            model = replace(model, ratios=_ratios(tally, errors), rates=rates)
    return model, parent, errors


def mutated_chances(tree: Messages) -> Floats:
    """Cells by sites."""
    n_cells = (len(tree.parent) + 1) // 2
    odds = tree.outside[:n_cells] * tree.below[:n_cells]
    return odds / (1 + odds)


def _ratios(tally: Tally, errors: ReadModel | CallErrors) -> Floats:
    return np.exp(np.clip(errors.log_ratios(tally), -_FIRMEST, _FIRMEST)).astype(np.float32)[tally.codes]


def _sweep(tree: Messages, slack: float, stream: Array) -> None:
    nodes = np.arange(len(tree.parent), dtype=np.int32)
    sizes = subtree_sums(tree.parent, preorder(tree.parent)[0], nodes <= len(nodes) // 2)
    regraft(tree, nodes, _RADIUS, slack, sizes, np.zeros(len(nodes), np.int8), stream)


@dataclass
class Chain(Recorder):
    """A tree, its random stream, and the trees that were retained."""

    parent: Ints
    stream: Array
    draws: list[Ints] = field(default_factory=list)
    has_started: bool = False

    def step(self, model: Model) -> None:
        """Draw a new place for every subtree."""
        tree = model.messages(self.parent)
        if self.has_started:
            gain = tree.model[GAIN]
            odds = tree.model[ROOT]
            top = tree.parent < 0
            # Each branch's message leaves out its likelihood if the site is unmutated at its top.
            log_likelihood = np.log(1 - gain + gain * tree.below[~top]).sum(dtype=float)
            self.trace.append((log_likelihood + np.log((1 + odds * tree.below[top]) / (1 + odds)).sum(dtype=float),))
            if self.is_due:
                self.draws.append(self.parent)
        _sweep(tree, _SLACK, self.stream)
        self.parent = tree.parent
        self.has_started = True
