"""The start of the chains: a hill climb to a good tree, on which the errors and each site's rates are learnt."""

from typing import NamedTuple

import numpy as np

from scphylo.plugin import Tree
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.numerics.read_model import Tally
from scphylo_core.runtime.parallel import interruptible
from scphylo_sitka.resolve.binarize import binarize
from scphylo_sitka.resolve.expectations import expected_counts
from scphylo_sitka.resolve.messages import GAIN, LOSS, N_MODEL_ROWS, ROOT_ODDS, WEIGHT, Messages
from scphylo_sitka.resolve.regraft import NO_STREAM, Reach, regraft_all
from scphylo_sitka.variants.errors import CallErrors, ReadErrors, likelihood_ratios
from scphylo_sitka.variants.model import MutationModel
from scphylo_sitka.variants.private import SiteKinds, site_kinds

# The climb follows a path much further below its best place than the chains do.
_REACH = Reach(radius=10, slack=40.0)
# The rounds of regrafts. After every second one, the errors and rates are learnt again.
_ROUNDS = 9
# For the first tree, an entry counts as mutated above the one likelihood ratio, and as unmutated below the other.
_MUTATED_RATIO = 5
_UNMUTATED_RATIO = 0.7
# How many gains, or losses, the prior of a site's rate is worth.
_PRIOR_EVENTS = 3
# The events that are added to those of all sites, which keeps their mean rate above 0.
_LEAST_EVENTS = 1e-3
# The bounds on a site's rates.
_LEAST_RATE = 1e-6
_MOST_RATE = 0.3


class Start(NamedTuple):
    """The `parent` array of the tree at the end of the climb, and the `model` and `errors` that were learnt."""

    parent: Ints
    model: MutationModel
    errors: ReadErrors | CallErrors


def climb(tally: Tally, errors: ReadErrors | CallErrors) -> Start:
    """The start of the chains, found by turns of regrafts and expectation maximisation from these first `errors`."""
    n_cells, n_sites = tally.codes.shape
    model = MutationModel(likelihood_ratios(tally, errors), _first_site_parameters(n_cells, n_sites))
    parent = _first_tree(model.ratios)
    for round_number in range(1, _ROUNDS + 1):
        tree = interruptible(model.messages, parent)
        interruptible(regraft_all, tree, _REACH, NO_STREAM)
        parent = tree.parent
        if round_number % 2 == 0:
            # The regrafts leave some messages out of date.
            tree = interruptible(model.messages, parent)
            kinds = site_kinds(tree)
            errors = _learnt_errors(errors, tally, tree, kinds)
            model = MutationModel(likelihood_ratios(tally, errors), _learnt_site_parameters(tree, kinds.follows_tree))
    return Start(parent, model, errors)


def _first_site_parameters(n_cells: int, n_sites: int) -> Floats:
    """The rows of `Messages.model` before any learning: a site mutates about once on the tree, and hardly reverts."""
    parameters = np.empty((N_MODEL_ROWS, n_sites), np.float32)
    parameters[GAIN] = 0.3 / n_cells
    parameters[LOSS] = 1e-4
    parameters[ROOT_ODDS] = 0.1
    parameters[WEIGHT] = 1
    return parameters


def _first_tree(ratios: Floats) -> Ints:
    """The `parent` array of a binary tree that clusters the cells by the entries whose likelihood ratio is clear."""
    n_cells, n_sites = ratios.shape
    calls = np.full(ratios.shape, -1, np.int8)
    calls[ratios > _MUTATED_RATIO] = 1
    calls[ratios < _UNMUTATED_RATIO] = 0
    star = Tree([-1], map(str, range(n_cells)), np.zeros(n_cells, int))
    return interruptible(binarize, star, calls, np.ones(n_sites))


def _learnt_errors(
    errors: ReadErrors | CallErrors, tally: Tally, tree: Messages, kinds: SiteKinds
) -> ReadErrors | CallErrors:
    """The `errors` after one step of expectation maximisation.

    The one mutated entry of a private site is left out. Such a site is only in the table because that entry was called,
    so it would understate dropout, and it is often subclonal.
    """
    mutated_by_tree = kinds.follows_tree * tree.presence_probabilities(slice(tree.n_leaves))
    unmutated = 1 - mutated_by_tree - kinds.private
    return errors.refitted(tally, tally.add_up(unmutated), tally.add_up(mutated_by_tree))


def _learnt_site_parameters(tree: Messages, follows_tree: Floats) -> Floats:
    """The rows of `tree.model`, with each site's rates of gain and loss learnt, and drawn towards those of all.

    Each site counts by the probability that it `follows_tree`, which also becomes its weight.
    """
    n_sites = tree.model.shape[1]
    no_calls = np.empty((0, n_sites), np.int8)
    counts = interruptible(expected_counts, tree, no_calls)

    parameters = tree.model.copy()
    parameters[WEIGHT] = follows_tree
    for kind in (GAIN, LOSS):
        n_events = counts.happened[kind].astype(float)
        n_trials = n_events + counts.avoided[kind]
        mean_rate = ((follows_tree * n_events).sum() + _LEAST_EVENTS) / ((follows_tree * n_trials).sum() + 1)
        rates = (n_events + _PRIOR_EVENTS) / (n_trials + _PRIOR_EVENTS / mean_rate)
        parameters[kind] = np.clip(rates, _LEAST_RATE, _MOST_RATE)
    return parameters
