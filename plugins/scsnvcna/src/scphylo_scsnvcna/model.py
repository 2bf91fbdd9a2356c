"""The model, and its two exact conditionals: all SNVs given the cells, and one cell given the rest.

An option of an SNV is the edge of its gain and that of its loss. The edge of no loss is one past the last node.
"""

from typing import NamedTuple

import numpy as np

from scphylo.plugin import Tree, categorical, kernel
from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.numerics.logspace import NEGLIGIBLE
from scphylo_core.tree.recursions import add_down, add_up

# Bounds on the learnt error rates, beyond which errors would explain away whole clones.
_MOST_FP = 0.1
_MOST_FN = 0.6


class Options(NamedTuple):
    """The options of all SNVs in a row; those of SNV j run from `starts[j]` to `starts[j + 1]`."""

    starts: Ints
    gain: Ints
    loss: Ints
    log_prior: Floats


class Problem(NamedTuple):
    """What is given.

    Attributes
    ----------
    calls, by_snv
        Cells by SNVs, and the transpose: 1 for a mutated call, -1 for the other, and 0 for missing. Reads count as
        that part of a call which says as much.
    places
        Cells by `leaves`: the log weight from all else that is known of the cell, and minus infinity if forbidden.
    rate_priors
        The second parameter of the Beta priors of the false-positive and false-negative rates; the first is 2.
    """

    parent: Ints
    order: Ints
    leaves: Ints
    prevalence: Floats
    calls: Floats
    by_snv: Floats
    places: Floats
    options: Options
    sigma: float
    rate_priors: Floats


class State(NamedTuple):
    """Each cell's `leaf`, each SNV's `option`, and the false-positive and false-negative `rates`."""

    leaf: Ints
    option: Ints
    rates: Floats


class Tallies(NamedTuple):
    """Under each node: the calls of 1 and of 0 (nodes by SNVs), and the share of cells less the prevalence."""

    ones: Floats
    zeros: Floats
    drift: Floats


def list_options(tree: Tree, overlaps: Bools, loss_prior: float) -> Options:
    """An SNV arises on any edge. It may be lost on one of the edges strictly below that overlap it."""
    nodes = np.arange(tree.n_nodes)
    parts = []
    for lossy in map(np.flatnonzero, overlaps & (loss_prior > 0)):
        gain, which = np.nonzero(tree.is_under(lossy, nodes[:, None]) & (lossy != nodes[:, None]))
        n_below = np.bincount(gain, minlength=tree.n_nodes)
        prior = np.append(np.where(n_below > 0, 1 - loss_prior, 1), loss_prior / n_below[gain])
        parts.append(
            (np.append(nodes, gain), np.append(np.full(tree.n_nodes, tree.n_nodes), lossy[which]), np.log(prior))
        )
    gain, loss, log_prior = map(np.concatenate, zip(*parts, strict=True))
    return Options(
        np.cumsum([0, *(len(part[0]) for part in parts)]), gain.astype(np.int32), loss.astype(np.int32), log_prior
    )


@kernel
def tally(problem: Problem, leaf: Ints) -> Tallies:
    """Sum the cells at `leaf` up the tree."""
    n_cells, n_snvs = problem.calls.shape
    n_rows = len(problem.parent) + 1
    ones = np.zeros((n_rows, n_snvs), np.float32)
    zeros = np.zeros((n_rows, n_snvs), np.float32)
    drift = np.zeros((n_rows, 1))
    for cell in range(n_cells):
        calls = problem.calls[cell]
        own_ones = ones[leaf[cell]]
        own_zeros = zeros[leaf[cell]]
        drift[leaf[cell], 0] += 1 / n_cells
        for snv in range(n_snvs):
            own_ones[snv] += max(calls[snv], np.float32(0))
            own_zeros[snv] += max(-calls[snv], np.float32(0))
    add_up(problem.parent, problem.order, ones)
    add_up(problem.parent, problem.order, zeros)
    add_up(problem.parent, problem.order, drift)
    for node in range(n_rows - 1):
        drift[node, 0] -= problem.prevalence[node]
    return Tallies(ones, zeros, drift)


@kernel
def weigh_options(problem: Problem, sums: Tallies, rates: Floats, power: float, weights: Floats) -> None:
    """Fill in the log weight of every option, given the cells' `sums`, with the calls raised to `power`."""
    ones, zeros, drift = sums
    starts, gains, losses, log_prior = problem.options
    per_one = power * np.log((1 - rates[1]) / rates[0])
    per_zero = power * np.log(rates[1] / (1 - rates[0]))
    stiffness = 0.5 / problem.sigma**2
    for snv in range(len(starts) - 1):
        for option in range(starts[snv], starts[snv + 1]):
            gain = gains[option]
            loss = losses[option]
            fit = per_one * (ones[gain, snv] - ones[loss, snv]) + per_zero * (zeros[gain, snv] - zeros[loss, snv])
            weights[option] = fit - stiffness * (drift[gain, 0] - drift[loss, 0]) ** 2 + log_prior[option]


@kernel
def move_snvs(problem: Problem, state: State, power: float, learns: bool, weights: Floats, stream: Ints) -> None:
    """Draw every SNV's option given the cells; and if `learns`, set the rates to their conditional modes."""
    sums = tally(problem, state.leaf)
    starts, gains, losses, _ = problem.options
    ones = sums.ones
    zeros = sums.zeros
    root = problem.order[0]
    weigh_options(problem, sums, state.rates, power, weights)
    hits = misses = all_ones = all_zeros = 0.0
    for snv in range(len(starts) - 1):
        option = starts[snv] + categorical(stream, weights[starts[snv] :], starts[snv + 1] - starts[snv])
        state.option[snv] = option
        hits += ones[gains[option], snv] - ones[losses[option], snv]
        misses += zeros[gains[option], snv] - zeros[losses[option], snv]
        all_ones = all_ones + ones[root, snv]
        all_zeros = all_zeros + zeros[root, snv]
    if learns:
        state.rates[0] = min(
            (all_ones - hits + 1) / (all_ones - hits + all_zeros - misses + problem.rate_priors[0]), _MOST_FP
        )
        state.rates[1] = min((misses + 1) / (hits + misses + problem.rate_priors[1]), _MOST_FN)


@kernel
def _count_shared(problem: Problem, option: Ints, leaf: int, shared: Floats) -> None:
    """For each node (a column of one), the number of SNVs that both it and `leaf` carry."""
    is_above = np.zeros(len(shared), np.int32)
    node = leaf
    while node >= 0:
        is_above[node] = 1
        node = problem.parent[node]
    for chosen in option:
        gain = problem.options.gain[chosen]
        loss = problem.options.loss[chosen]
        shared[gain, 0] += is_above[gain] - is_above[loss]
        shared[loss, 0] -= is_above[gain] - is_above[loss]
    add_down(problem.parent, problem.order, shared)


@kernel
def move_cells(problem: Problem, state: State, power: float, stream: Ints) -> None:
    """Draw each cell's leaf in turn, given the SNVs and the other cells.

    A cell that joins a leaf raises the residual r of each SNV there by 1 / n. What that costs, for every leaf, follows
    from the leaf's summed r, which changes by the SNVs that it shares with the leaves between which a cell moves.
    """
    parent = problem.parent
    order = problem.order
    leaves = problem.leaves
    options = problem.options
    rates = state.rates
    n_cells = len(state.leaf)
    n_rows = len(parent) + 1
    per_one = power * np.log((1 - rates[1]) / rates[0])
    per_zero = power * np.log(rates[1] / (1 - rates[0]))
    fits = np.zeros((n_rows, n_cells))
    drift = np.zeros((n_rows, 1))
    pull = np.zeros((n_rows, 1))
    for leaf in state.leaf:
        drift[leaf, 0] += 1 / n_cells
    add_up(parent, order, drift)
    for node in range(n_rows - 1):
        drift[node, 0] -= problem.prevalence[node]
    for snv in range(len(state.option)):
        gain = options.gain[state.option[snv]]
        loss = options.loss[state.option[snv]]
        calls = problem.by_snv[snv]
        for side in range(1 + (loss < n_rows - 1)):
            node, sign = (loss, -1.0) if side else (gain, 1.0)
            pull[node, 0] += sign * (drift[gain, 0] - drift[loss, 0] + 0.5 / n_cells)
            row = fits[node]
            one = sign * per_one
            zero = sign * per_zero
            for cell in range(n_cells):
                row[cell] += calls[cell] * (one if calls[cell] > 0 else -zero)
    add_down(parent, order, fits)
    add_down(parent, order, pull)

    shared = np.zeros((n_rows, n_rows, 1))
    is_known = np.zeros(n_rows, np.int32)
    weights = np.empty(len(leaves))
    stiffness = 1 / (n_cells * problem.sigma**2)
    for cell in range(n_cells):
        for change in (-1.0, 1.0):
            if change > 0:
                for k in range(len(leaves)):
                    fit = fits[leaves[k], cell] - stiffness * pull[leaves[k], 0]
                    weights[k] = fit + problem.places[cell, k]
                state.leaf[cell] = leaves[categorical(stream, weights, len(leaves))]
            leaf = state.leaf[cell]
            if not is_known[leaf]:
                _count_shared(problem, state.option, leaf, shared[leaf])
                is_known[leaf] = 1
            for other in leaves:
                pull[other, 0] += change / n_cells * shared[leaf, other, 0]


@kernel
def sweep(problem: Problem, state: State, powers: Floats, learns: bool, chances: Floats, stream: Ints) -> float:
    """Move the SNVs and the cells once at each of `powers`, and score where the cells end up."""
    for power in powers:
        move_snvs(problem, state, power, learns, chances, stream)
        move_cells(problem, state, power, stream)
    return score_cells(problem, state, chances)


@kernel
def score_cells(problem: Problem, state: State, chances: Floats) -> float:
    """The log posterior with the SNVs summed out. `chances` gets the probability of each option."""
    sums = tally(problem, state.leaf)
    starts = problem.options.starts
    fp, fn = state.rates
    weigh_options(problem, sums, state.rates, 1.0, chances)
    score = (
        np.log(fp * fn) + (problem.rate_priors[0] - 1) * np.log1p(-fp) + (problem.rate_priors[1] - 1) * np.log1p(-fn)
    )
    for cell in range(len(state.leaf)):
        score += problem.places[cell, np.searchsorted(problem.leaves, state.leaf[cell])]
    root = problem.order[0]
    per_one = np.log(fp)
    per_zero = np.log1p(-fp)
    for snv in range(len(starts) - 1):
        own = chances[starts[snv] : starts[snv + 1]]
        top = -np.inf
        total = 0.0
        for weight in own:
            top = max(top, weight)
        for k in range(len(own)):
            own[k] = np.exp(own[k] - top) if own[k] > top - NEGLIGIBLE else 0.0
            total += own[k]
        for k in range(len(own)):
            own[k] /= total
        score += top + np.log(total) + per_one * sums.ones[root, snv] + per_zero * sums.zeros[root, snv]
    return score
