"""The markers that each node of a tree has, and the error rates that this implies.

Nodes are numbered with parents before children.
"""

from typing import NamedTuple

import numpy as np

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.numerics.jit import kernel
from scphylo_methods.refinement.rules import BranchRules


class Counts(NamedTuple):
    """How many cells at each node show and lack each marker (nodes by markers), and how many sit at each node."""

    shown: Floats
    lacked: Floats
    cells: Floats


class ErrorRates(NamedTuple):
    """For each marker, the probability that a cell shows it without having it, and misses it while having it."""

    false_positive: Floats
    false_negative: Floats

    @property
    def log_odds_if_shown(self) -> Floats:
        """The log-likelihood ratio of having each marker, for a cell that shows it."""
        return np.log((1 - self.false_negative) / self.false_positive)

    @property
    def log_odds_if_lacked(self) -> Floats:
        """The log-likelihood ratio of having each marker, for a cell that does not show it."""
        return np.log(self.false_negative / (1 - self.false_positive))


class Profiles(NamedTuple):
    """The markers of the nodes, and how well the cells agree with them.

    Attributes
    ----------
    has
        Nodes by markers: whether the node has the marker.
    rates
        The error rates that these profiles imply.
    n_wrong
        For each marker, the number of cells whose call differs from their node's profile.
    """

    has: Bools
    rates: ErrorRates
    n_wrong: Floats


class Changes(NamedTuple):
    """The changes of markers on branches, by rising node: the `node`, the `marker`, and whether it `is_gained`."""

    node: Ints
    marker: Ints
    is_gained: Bools


def change_cost(n_cells: float) -> float:
    """The price of one change of a marker in natural log units: that of naming a branch, of which each cell has one."""
    return float(np.log1p(n_cells))


def count_calls(observed: Ints, rows: Ints, cell_nodes: Ints, n_nodes: int) -> Counts:
    """Count the calls in the `rows` of `observed` (cells by markers) at their `cell_nodes`."""
    shown = np.zeros((n_nodes, observed.shape[1]), np.float32)
    lacked = np.zeros_like(shown)
    _count(observed, rows, cell_nodes.astype(np.int64), shown, lacked)
    return Counts(shown, lacked, np.bincount(cell_nodes, minlength=n_nodes).astype(float))


@kernel
def _count(observed: Ints, rows: Ints, cell_nodes: Ints, shown: Floats, lacked: Floats) -> None:
    """Add the calls of the cells at `rows` to `shown` and `lacked`, which are nodes by markers."""
    for cell in range(len(rows)):
        calls = observed[rows[cell]]
        node_shown = shown[cell_nodes[cell]]
        node_lacked = lacked[cell_nodes[cell]]
        for marker in range(len(calls)):
            node_shown[marker] += np.float32(calls[marker] == 1)
            node_lacked[marker] += np.float32(calls[marker] == 0)


def first_rates(parent: Ints, counts: Counts, is_absent_in_normal: Bools, rules: BranchRules) -> ErrorRates:
    """Error rates for a tree that has none yet: rates and profiles are fitted in turn, from the prior's mean."""
    prior_mean = np.full(len(is_absent_in_normal), rules.prior_errors / rules.prior_cells)
    rates = ErrorRates(prior_mean, prior_mean)
    for _ in range(rules.rounds):
        rates = fit_profiles(parent, counts, is_absent_in_normal, rates, rules).rates
    return rates


def fit_profiles(
    parent: Ints, counts: Counts, is_absent_in_normal: Bools, rates: ErrorRates, rules: BranchRules
) -> Profiles:
    """The likeliest profiles under `rates`, by the Viterbi algorithm, and the error rates that they imply."""
    cost = np.float32(change_cost(float(counts.cells.sum())))
    log_odds = counts.shown * rates.log_odds_if_shown.astype(np.float32)
    log_odds += counts.lacked * rates.log_odds_if_lacked.astype(np.float32)
    log_odds[0] -= cost * is_absent_in_normal
    has = np.empty(log_odds.shape, bool)
    _viterbi(parent.astype(np.int64), log_odds, cost, has)

    true_positives = _sum_where(counts.shown, has)
    false_negatives = _sum_where(counts.lacked, has)
    false_positives = counts.shown.sum(axis=0) - true_positives
    true_negatives = counts.lacked.sum(axis=0) - false_negatives
    implied = ErrorRates(
        false_positive=_error_rate(false_positives, true_negatives, rules),
        false_negative=_error_rate(false_negatives, true_positives, rules),
    )
    return Profiles(has, implied, false_positives + false_negatives)


def _error_rate(n_wrong: Floats, n_right: Floats, rules: BranchRules) -> Floats:
    """The posterior mean of each rate. At a half, a marker says nothing, and above it would say the opposite."""
    mean = (n_wrong + rules.prior_errors) / (n_wrong + n_right + rules.prior_cells)
    return np.minimum(mean, 0.5, dtype=float)


@kernel
def _viterbi(parent: Ints, log_odds: Floats, cost: np.float32, has: Bools) -> None:
    """Fill in `has` from the `log_odds` that each node's own cells give to having each marker, which are used up."""
    n_nodes, n_markers = log_odds.shape
    for node in range(n_nodes - 1, 0, -1):
        node_odds = log_odds[node]
        parent_odds = log_odds[parent[node]]
        # A subtree cannot weigh more than the cost of a change, since it can always make one.
        for marker in range(n_markers):
            parent_odds[marker] += min(max(node_odds[marker], -cost), cost)

    for marker in range(n_markers):
        has[0, marker] = log_odds[0, marker] > 0
    for node in range(1, n_nodes):
        node_odds = log_odds[node]
        inherited = has[parent[node]]
        state = has[node]
        for marker in range(n_markers):
            pull_of_parent = cost if inherited[marker] else -cost
            state[marker] = node_odds[marker] + pull_of_parent > 0


@kernel
def _sum_where(counts: Floats, has: Bools) -> Floats:
    """For each marker, the sum of `counts` over the nodes that have it."""
    sums = np.zeros(counts.shape[1], np.float32)
    for node in range(len(counts)):
        node_counts = counts[node]
        state = has[node]
        for marker in range(len(sums)):
            sums[marker] += node_counts[marker] * np.float32(state[marker])
    return sums


def list_changes(parent: Ints, has: Bools) -> Changes:
    """The markers in which each node differs from its parent."""
    differs = has[1:] != has[parent[1:]]
    row, marker = np.divmod(np.flatnonzero(differs), has.shape[1])
    node = row + 1
    return Changes(node, marker, has[node, marker])
