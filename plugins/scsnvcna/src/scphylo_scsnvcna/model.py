"""The model, and its two exact conditionals: all SNVs given the cells, and one cell given the rest.

`docs/scsnvcna.md` has the posterior. An array over the nodes has one more row here, of zeros, for the node of no loss.
Those with a single column have it because `add_up` and `add_down` take matrices.
"""

from typing import NamedTuple

import numpy as np

from scphylo.plugin import categorical, kernel
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.numerics.jit import inlined
from scphylo_core.numerics.logspace import NEGLIGIBLE
from scphylo_core.tree.recursions import add_down, add_up
from scphylo_scsnvcna.problem import Problem

# The positions of the false-positive and the false-negative rate in `State.rates`.
FP = 0
FN = 1
# Bounds on the learnt error rates, beyond which errors would explain away whole clones.
_MOST_FP = 0.1
_MOST_FN = 0.6


class State(NamedTuple):
    """Each cell's `leaf`, each SNV's `option`, and the two error `rates`. The kernels change them in place."""

    leaf: Ints
    option: Ints
    rates: Floats


class Tallies(NamedTuple):
    """Under each node: the calls of 1 and of 0 (nodes by SNVs), and the share of the cells less the prevalence."""

    ones: Floats
    zeros: Floats
    residuals: Floats


@kernel
def _residuals(problem: Problem, leaf: Ints) -> Floats:
    """A column over the nodes: the share of the cells under each, less its prevalence."""
    n_nodes = len(problem.parent)
    residuals = np.zeros((n_nodes + 1, 1))
    for node in leaf:
        residuals[node, 0] += 1 / len(leaf)
    add_up(problem.parent, problem.order, residuals)
    for node in range(n_nodes):
        residuals[node, 0] -= problem.prevalence[node]
    return residuals


@inlined
def _call_log_ratios(rates: Floats, power: float) -> tuple[float, float]:
    """The log-likelihood ratio of being mutated for a call of 1, and for a call of 0, each times `power`."""
    return power * np.log((1 - rates[FN]) / rates[FP]), power * np.log(rates[FN] / (1 - rates[FP]))


@kernel
def tally(problem: Problem, leaf: Ints) -> Tallies:
    """The sums under each node, with each cell at its `leaf`."""
    n_cells, n_snvs = problem.calls.shape
    n_rows = len(problem.parent) + 1
    ones = np.zeros((n_rows, n_snvs), np.float32)
    zeros = np.zeros((n_rows, n_snvs), np.float32)
    for cell in range(n_cells):
        calls = problem.calls[cell]
        leaf_ones = ones[leaf[cell]]
        leaf_zeros = zeros[leaf[cell]]
        for snv in range(n_snvs):
            leaf_ones[snv] += max(calls[snv], np.float32(0))
            leaf_zeros[snv] += max(-calls[snv], np.float32(0))
    add_up(problem.parent, problem.order, ones)
    add_up(problem.parent, problem.order, zeros)
    return Tallies(ones, zeros, _residuals(problem, leaf))


@kernel
def weigh_options(problem: Problem, tallies: Tallies, rates: Floats, power: float, log_weights: Floats) -> None:
    """Fill in the log weight of every option given the cells, with the likelihood of the calls raised to `power`."""
    ones, zeros, residuals = tallies
    starts, gains, losses, log_prior = problem.options
    per_one, per_zero = _call_log_ratios(rates, power)
    half_precision = 0.5 / problem.sigma**2
    for snv in range(len(starts) - 1):
        for option in range(starts[snv], starts[snv + 1]):
            gain = gains[option]
            loss = losses[option]
            fit = per_one * (ones[gain, snv] - ones[loss, snv]) + per_zero * (zeros[gain, snv] - zeros[loss, snv])
            residual = residuals[gain, 0] - residuals[loss, 0]
            log_weights[option] = fit - half_precision * residual**2 + log_prior[option]


@kernel
def move_snvs(problem: Problem, state: State, power: float, learns_rates: bool, work: Floats, stream: Ints) -> None:
    """Draw every SNV's option given the cells, and perhaps set the rates to their conditional modes.

    `work` has room for a number for each option.
    """
    tallies = tally(problem, state.leaf)
    ones, zeros, _ = tallies
    starts, gains, losses, _ = problem.options
    root = problem.order[0]
    weigh_options(problem, tallies, state.rates, power, work)

    true_positives = 0.0
    false_negatives = 0.0
    all_ones = 0.0
    all_zeros = 0.0
    for snv in range(len(starts) - 1):
        n_options = starts[snv + 1] - starts[snv]
        option = starts[snv] + categorical(stream, work[starts[snv] :], n_options)
        state.option[snv] = option
        true_positives += ones[gains[option], snv] - ones[losses[option], snv]
        false_negatives += zeros[gains[option], snv] - zeros[losses[option], snv]
        all_ones += ones[root, snv]
        all_zeros += zeros[root, snv]

    if learns_rates:
        false_positives = all_ones - true_positives
        n_unmutated = false_positives + all_zeros - false_negatives
        n_mutated = true_positives + false_negatives
        state.rates[FP] = min((false_positives + 1) / (n_unmutated + problem.fp_prior), _MOST_FP)
        state.rates[FN] = min((false_negatives + 1) / (n_mutated + problem.fn_prior), _MOST_FN)


@kernel
def move_cells(problem: Problem, state: State, power: float, stream: Ints) -> None:
    """Draw each cell's leaf in turn, given the SNVs and the other cells.

    A cell that joins a leaf raises the residual r of each SNV there by 1 / n, which costs (r + 1 / 2n) / (n sigma^2).
    A leaf's crowding is the sum of r + 1 / 2n over its SNVs. When a cell leaves or joins a leaf, every crowding changes
    by 1 / n for each SNV that is shared with that leaf.
    """
    leaves = problem.leaves
    n_cells = len(state.leaf)
    n_rows = len(problem.parent) + 1
    call_fits, crowding = _fits_by_node(problem, state, power)
    cost_of_crowding = 1 / (n_cells * problem.sigma**2)
    # The shared SNVs of a leaf are counted when it is first needed.
    n_shared = np.zeros((n_rows, n_rows, 1))
    is_counted = np.zeros(n_rows, np.int32)
    log_weights = np.empty(len(leaves))
    for cell in range(n_cells):
        # First the cell leaves its leaf, and then it joins the one that is drawn.
        for change in (-1.0, 1.0):
            if change > 0:
                for k in range(len(leaves)):
                    fit = call_fits[leaves[k], cell] - cost_of_crowding * crowding[leaves[k], 0]
                    log_weights[k] = fit + problem.leaf_fits[cell, k]
                state.leaf[cell] = leaves[categorical(stream, log_weights, len(leaves))]
            leaf = state.leaf[cell]
            if not is_counted[leaf]:
                _count_shared(problem, state.option, leaf, n_shared[leaf])
                is_counted[leaf] = 1
            for other in leaves:
                crowding[other, 0] += change / n_cells * n_shared[leaf, other, 0]


@inlined
def _fits_by_node(problem: Problem, state: State, power: float) -> tuple[Floats, Floats]:
    """The log-likelihood ratio of each cell's calls at each node (nodes by cells), and each node's crowding."""
    options = problem.options
    n_cells = len(state.leaf)
    no_loss = len(problem.parent)
    per_one, per_zero = _call_log_ratios(state.rates, power)
    residuals = _residuals(problem, state.leaf)
    call_fits = np.zeros((no_loss + 1, n_cells))
    crowding = np.zeros((no_loss + 1, 1))
    for snv in range(len(state.option)):
        gain = options.gain[state.option[snv]]
        loss = options.loss[state.option[snv]]
        calls = problem.by_snv[snv]
        snv_crowding = residuals[gain, 0] - residuals[loss, 0] + 0.5 / n_cells
        # An SNV adds its terms at its gain, and takes them back at its loss.
        for node, sign in ((gain, 1.0), (loss, -1.0)):
            if node == no_loss:
                continue
            crowding[node, 0] += sign * snv_crowding
            node_fits = call_fits[node]
            if_positive = sign * per_one
            if_negative = -(sign * per_zero)
            for cell in range(n_cells):
                node_fits[cell] += calls[cell] * (if_positive if calls[cell] > 0 else if_negative)
    add_down(problem.parent, problem.order, call_fits)
    add_down(problem.parent, problem.order, crowding)
    return call_fits, crowding


@kernel
def _count_shared(problem: Problem, option: Ints, leaf: int, n_shared: Floats) -> None:
    """Fill the zeros `n_shared`, a column over the nodes, with the number of SNVs that a node and `leaf` both carry."""
    is_above_leaf = np.zeros(len(n_shared), np.int32)
    node = leaf
    while node >= 0:
        is_above_leaf[node] = 1
        node = problem.parent[node]
    for chosen in option:
        gain = problem.options.gain[chosen]
        loss = problem.options.loss[chosen]
        leaf_carries = is_above_leaf[gain] - is_above_leaf[loss]
        n_shared[gain, 0] += leaf_carries
        n_shared[loss, 0] -= leaf_carries
    add_down(problem.parent, problem.order, n_shared)


@kernel
def sweep(
    problem: Problem, state: State, powers: Floats, learns_rates: bool, probabilities: Floats, stream: Ints
) -> float:
    """Move the SNVs and the cells once at each of `powers`, and then do as :func:`score_cells` does."""
    for power in powers:
        move_snvs(problem, state, power, learns_rates, probabilities, stream)
        move_cells(problem, state, power, stream)
    return score_cells(problem, state, probabilities)


@kernel
def score_cells(problem: Problem, state: State, probabilities: Floats) -> float:
    """The log posterior of the cells' leaves, with the SNVs summed out. Fills in each option's `probabilities`."""
    tallies = tally(problem, state.leaf)
    weigh_options(problem, tallies, state.rates, 1.0, probabilities)
    fp = state.rates[FP]
    fn = state.rates[FN]
    # The Beta priors of the rates, up to a constant.
    score = np.log(fp * fn) + (problem.fp_prior - 1) * np.log1p(-fp) + (problem.fn_prior - 1) * np.log1p(-fn)
    for cell in range(len(state.leaf)):
        score += problem.leaf_fits[cell, np.searchsorted(problem.leaves, state.leaf[cell])]

    # The options' weights are relative to no cell being mutated, so the likelihood of that is added.
    root = problem.order[0]
    per_one = np.log(fp)
    per_zero = np.log1p(-fp)
    starts = problem.options.starts
    for snv in range(len(starts) - 1):
        log_total = _normalise(probabilities, starts[snv], starts[snv + 1])
        score += log_total + per_one * tallies.ones[root, snv] + per_zero * tallies.zeros[root, snv]
    return score


@inlined
def _normalise(values: Floats, start: int, stop: int) -> float:
    """Turn the log weights `values[start:stop]` into probabilities, and return the log of the weights' sum."""
    weights = values[start:stop]
    highest = -np.inf
    for log_weight in weights:
        highest = max(highest, log_weight)
    total = 0.0
    for k in range(len(weights)):
        weights[k] = np.exp(weights[k] - highest) if weights[k] > highest - NEGLIGIBLE else 0.0
        total += weights[k]
    for k in range(len(weights)):
        weights[k] /= total
    return highest + np.log(total)
