"""The posterior branch of each mutation, in one pass up and one down the tree. `docs/mo.md` has the model.

Everything is in logarithms and nothing is subtracted, so impossible histories are safely minus infinity.
"""

from typing import NamedTuple

import numpy as np

from scphylo.plugin import kernel
from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.numerics.jit import inlined

# The columns of the log transitions: from genotype 0 to 0, from 0 to 1, and so on.
P00, P01, P02, P11, P12 = range(5)
# The histories of a clade: all of it has genotype 0, 1 or 2; or its top has 1, and one branch below changes to 2.
ALL_0, ALL_1, ALL_2, CHANGES_TO_2 = range(4)


class Topology(NamedTuple):
    """Each node's `parent`, the nodes in preorder, and each cell's leaf."""

    parent: Ints
    order: Ints
    leaves: Ints


class Block(NamedTuple):
    """Some mutations by the cells of the tree.

    Attributes
    ----------
    calls
        0, 1 or 2, or -1 for missing.
    is_counted
        Whether the cell keeps the branches above it open. The others are pruned: they have length 0 for that mutation.
    fp, fn
        The error rates. Either axis may have length 1.
    """

    calls: Ints
    is_counted: Bools
    fp: Floats
    fn: Floats


class _Nodes(NamedTuple):
    """The values of each node for the mutation at hand. All but the first are logs of probabilities.

    Attributes
    ----------
    is_open
        Whether the node's branch is not pruned.
    below
        Nodes by histories: the calls under the node jointly with that history.
    later_siblings
        The clades of the siblings after this node, all with genotype 0.
    outside
        All outside the node's clade, and those of its children that the pass has reached, with genotype 0.
    weights
        All calls jointly with the first change lying on the node's branch.
    """

    is_open: Bools
    below: Floats
    later_siblings: Floats
    outside: Floats
    weights: Floats


def log_transitions(lengths: Floats, first_rate: float, second_rate: float) -> Floats:
    """Nodes by the five changes of genotype along a branch: the log of the paper's equation 2.6.

    The forms are those that hold at tiny and at equal rates.
    """
    leaving_rate = first_rate * (1 + second_rate)
    gap = -abs(leaving_rate - second_rate) * lengths
    with np.errstate(divide="ignore", invalid="ignore"):
        # This tends to 1 as the two rates meet.
        gap_factor = np.where(gap < 0, np.expm1(gap) / gap, 1)
        p01 = first_rate * lengths * np.exp(-min(leaving_rate, second_rate) * lengths) * gap_factor
        p_leaving = -np.expm1(-leaving_rate * lengths)
        p02 = (p_leaving - p01).clip(0) if second_rate > 0 else np.zeros(len(lengths))
        p12 = -np.expm1(-second_rate * lengths)

        transitions = np.empty((len(lengths), 5))
        transitions[:, P00] = -leaving_rate * lengths
        transitions[:, P01] = np.log(p01)
        transitions[:, P02] = np.log(p02)
        transitions[:, P11] = -second_rate * lengths
        transitions[:, P12] = np.log(p12)
    return transitions


@inlined
def _log_emissions(fp: float, fn: float, is_ternary: bool, out: Floats) -> None:
    """Fill `out` with the log probability of each call (rows) given each true genotype; equations 2.13 and 2.15."""
    if is_ternary:
        out[0, 0] = np.log(max(0.0, 1 - fp - fp * fn / 2))
        out[1, 0] = np.log(fp)
        out[2, 0] = np.log(fp * fn / 2)
        out[0, 1] = np.log(fn / 2)
        out[1, 1] = np.log1p(-fn)
        out[2, 1] = np.log(fn / 2)
        out[0, 2] = -np.inf
        out[1, 2] = -np.inf
        out[2, 2] = 0.0
    else:
        # A call of 2 counts as 1, and no cell has the genotype 2.
        out[0, 0] = np.log1p(-fp)
        out[1, 0] = np.log(fp)
        out[2, 0] = np.log(fp)
        out[0, 1] = np.log(fn)
        out[1, 1] = np.log1p(-fn)
        out[2, 1] = np.log1p(-fn)
        out[0, 2] = -np.inf
        out[1, 2] = -np.inf
        out[2, 2] = -np.inf


@kernel
def place_mutations(
    tree: Topology, transitions: Floats, block: Block, is_ternary: bool, posterior: Floats, log_evidence: Floats
) -> None:
    """Fill `posterior` (mutations by nodes) and `log_evidence`; NaN and minus infinity if no branch is possible."""
    calls, is_counted, fp_rates, fn_rates = block
    leaves = tree.leaves
    n_nodes = len(tree.parent)
    below = np.empty((n_nodes, 4))
    weights = np.empty(n_nodes)
    nodes = _Nodes(np.zeros(n_nodes, np.bool_), below, np.empty(n_nodes), np.empty(n_nodes), weights)
    emissions = np.empty((3, 3))
    last_fp = -1.0
    last_fn = -1.0
    log_prior_total = 0.0
    for i in range(len(calls)):
        # The prior's normaliser is the total weight without any call. It changes only with the open branches.
        if i == 0 or _rows_differ(is_counted, i - 1, i):
            _open_branches(tree, is_counted[i], nodes.is_open)
            _clear(below)
            log_prior_total = _weigh(tree, transitions, is_ternary, nodes)

        _clear(below)
        for cell in range(len(leaves)):
            if calls[i, cell] >= 0:
                fp = fp_rates[min(i, fp_rates.shape[0] - 1), min(cell, fp_rates.shape[1] - 1)]
                fn = fn_rates[min(i, fn_rates.shape[0] - 1), min(cell, fn_rates.shape[1] - 1)]
                if fp != last_fp or fn != last_fn:
                    last_fp = fp
                    last_fn = fn
                    _log_emissions(fp, fn, is_ternary, emissions)
                for genotype in range(3):
                    below[leaves[cell], genotype] = emissions[calls[i, cell], genotype]

        log_total = _weigh(tree, transitions, is_ternary, nodes)
        log_evidence[i] = log_total - log_prior_total if log_total > -np.inf else -np.inf
        for node in range(n_nodes):
            posterior[i, node] = np.exp(weights[node] - log_total)


@inlined
def _rows_differ(flags: Bools, first: int, second: int) -> bool:
    """Whether two rows of `flags` differ anywhere."""
    differ = False
    for column in range(flags.shape[1]):
        differ |= flags[first, column] != flags[second, column]
    return differ


@inlined
def _open_branches(tree: Topology, is_counted: Bools, is_open: Bools) -> None:
    """Set `is_open` for each node to whether a counted cell lies under it."""
    parent, order, leaves = tree
    for node in range(len(parent)):
        is_open[node] = False
    for cell in range(len(leaves)):
        is_open[leaves[cell]] |= is_counted[cell]
    for j in range(len(order) - 1, 0, -1):
        is_open[parent[order[j]]] |= is_open[order[j]]


@kernel
def _clear(below: Floats) -> None:
    """Set every node's histories to those of a leaf without a call."""
    for node in range(len(below)):
        below[node, ALL_0] = 0.0
        below[node, ALL_1] = 0.0
        below[node, ALL_2] = 0.0
        below[node, CHANGES_TO_2] = -np.inf


@kernel
def _weigh(tree: Topology, transitions: Floats, is_ternary: bool, nodes: _Nodes) -> float:
    """Set the nodes' `weights`, given the leaves' likelihoods in `below`, and return the log of their sum."""
    parent, order, _ = tree
    is_open, below, later_siblings, outside, weights = nodes

    # Up: fold each node's histories into its parent's.
    for j in range(len(order) - 1, 0, -1):
        node = order[j]
        up = parent[node]
        later_siblings[node] = below[up, ALL_0]
        if is_open[node]:
            stays_1 = transitions[node, P11] + below[node, ALL_1]
            if is_ternary:
                # The one change to 2 lies under a sibling that is already folded in, or on or under this branch.
                changes_here = transitions[node, P12] + below[node, ALL_2]
                changes_below = transitions[node, P11] + below[node, CHANGES_TO_2]
                in_sibling = below[up, CHANGES_TO_2] + stays_1
                in_node = below[up, ALL_1] + np.logaddexp(changes_here, changes_below)
                below[up, CHANGES_TO_2] = np.logaddexp(in_sibling, in_node)
            below[up, ALL_0] += transitions[node, P00] + below[node, ALL_0]
            below[up, ALL_1] += stays_1
            below[up, ALL_2] += below[node, ALL_2]

    # Down: a branch's weight is that of all else staying 0, times that of its own clade after the first change.
    root = order[0]
    weights[root] = -np.inf
    outside[root] = 0.0
    highest = -np.inf
    for j in range(1, len(order)):
        node = order[j]
        weights[node] = -np.inf
        if is_open[node]:
            all_else = outside[parent[node]] + later_siblings[node]
            outside[parent[node]] += transitions[node, P00] + below[node, ALL_0]
            outside[node] = all_else + transitions[node, P00]
            clade = transitions[node, P01] + below[node, ALL_1]
            if is_ternary:
                clade = np.logaddexp(clade, transitions[node, P01] + below[node, CHANGES_TO_2])
                clade = np.logaddexp(clade, transitions[node, P02] + below[node, ALL_2])
            weights[node] = all_else + clade
            highest = max(highest, weights[node])

    if highest == -np.inf:
        return highest
    total = 0.0
    for node in range(len(weights)):
        total += np.exp(weights[node] - highest)
    return highest + np.log(total)
