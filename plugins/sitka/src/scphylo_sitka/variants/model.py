"""The likelihood of point mutations on a binary tree, and the error model of calls."""

from dataclasses import dataclass

import numpy as np

from scphylo_core.numerics.arrays import Array, Floats, Ints
from scphylo_core.numerics.read_model import ReadModel, Tally
from scphylo_core.tree.recursions import preorder
from scphylo_sitka.resolve.messages import Messages, allocate, pass_messages

# No entry's log-likelihood ratio goes beyond this, which keeps the messages within single precision.
_MOST_LOG_RATIO = 12.0
# The prior of each error rate of calls is as strong as one error among this many calls.
_PRIOR_UNMUTATED_CALLS = 100
_PRIOR_MUTATED_CALLS = 5
# The bounds on those rates. Their sum is below 1, so a call of 1 always speaks for a mutation.
_MOST_FP_RATE = 0.2
_MOST_FN_RATE = 0.75


@dataclass(frozen=True)
class MutationModel:
    """All that the likelihood of a tree depends on.

    Attributes
    ----------
    ratios
        Cells by sites: the likelihood ratio of each entry being mutated to its not being so.
    site_parameters
        A column for each site, with the rows of `Messages.model`.
    """

    ratios: Floats
    site_parameters: Floats

    def messages(self, parent: Ints) -> Messages:
        """The binary tree `parent`, in which cell i is node i, with all of its messages current."""
        n_cells, n_sites = self.ratios.shape
        tree = allocate(parent, n_sites)
        tree.model[:] = self.site_parameters
        tree.below[:n_cells] = self.ratios
        order, _, _ = preorder(tree.parent)
        pass_messages(tree, order)
        return tree


@dataclass(frozen=True)
class CallErrors:
    """The false-positive and false-negative rates of calls, as the counterpart of a `ReadModel`.

    A call is tallied as one read, or as none if it is missing.
    """

    fp: float = 0.01
    fn: float = 0.2

    def log_ratios(self, tally: Tally) -> Array:
        """For each kind of call in `tally`, the log-likelihood ratio of a mutated to an unmutated site."""
        if_called = (1 - self.fn) / self.fp
        if_not_called = self.fn / (1 - self.fp)
        return tally.total * np.log(np.where(tally.alt, if_called, if_not_called))

    def refitted(self, tally: Tally, probabilities: Floats) -> "CallErrors":
        """The likeliest rates, if the entries (cells by sites) are mutated with these probabilities."""
        n_mutated = tally.add_up(probabilities)
        n_unmutated = tally.add_up(1 - probabilities)
        false_positives = n_unmutated @ tally.alt
        false_negatives = n_mutated @ (tally.total - tally.alt)
        fp = float(false_positives + 1) / (n_unmutated @ tally.total + _PRIOR_UNMUTATED_CALLS)
        fn = float(false_negatives + 1) / float(n_mutated @ tally.total + _PRIOR_MUTATED_CALLS)
        return CallErrors(min(float(fp), _MOST_FP_RATE), min(fn, _MOST_FN_RATE))


def likelihood_ratios(tally: Tally, errors: ReadModel | CallErrors) -> Floats:
    """The likelihood ratio of each entry being mutated to its not being so: cells by sites, as float32."""
    log_ratios = np.clip(errors.log_ratios(tally), -_MOST_LOG_RATIO, _MOST_LOG_RATIO)
    return np.exp(log_ratios).astype(np.float32)[tally.codes]


def mutation_probabilities(tree: Messages) -> Floats:
    """The posterior probability that each cell is mutated at each site: cells by sites."""
    return tree.presence_probabilities(slice(tree.n_leaves))
