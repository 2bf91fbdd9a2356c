"""The posterior branch of each mutation, in one pass up and one down the tree. `docs/mo.md` has the model.

Everything is in logarithms and nothing is subtracted, so impossible histories are safely minus infinity.
"""

import numpy as np

from scphylo.plugin import kernel
from scphylo_core.numerics.arrays import Array, Bools, Floats, Ints
from scphylo_core.numerics.jit import inlined

# The columns of the log transitions: from genotype 0 to 0, from 0 to 1, and so on.
P00, P01, P02, P11, P12 = range(5)


def log_transitions(lengths: Floats, first_rate: float, second_rate: float) -> Floats:
    """Nodes by the five changes of state along a branch, in forms that hold at tiny and at equal rates."""
    leaving = first_rate * (1 + second_rate)
    gap = -abs(leaving - second_rate) * lengths
    with np.errstate(divide="ignore", invalid="ignore"):
        p01 = (
            first_rate
            * lengths
            * np.exp(-min(leaving, second_rate) * lengths)
            * np.where(gap < 0, np.expm1(gap) / gap, 1)
        )
        p02 = (-np.expm1(-leaving * lengths) - p01).clip(0) * (second_rate > 0)
        changes = [
            -leaving * lengths,
            np.log(p01),
            np.log(p02),
            -second_rate * lengths,
            np.log(-np.expm1(-second_rate * lengths)),
        ]
    return np.column_stack(changes)


@inlined
def _log_emissions(fp: float, fn: float, is_ternary: bool, out: Floats) -> None:
    """Calls by true genotypes."""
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
        out[0, 0] = np.log1p(-fp)
        out[1, 0] = np.log(fp)
        out[2, 0] = np.log(fp)
        out[0, 1] = np.log(fn)
        out[1, 1] = np.log1p(-fn)
        out[2, 1] = np.log1p(-fn)
        out[0, 2] = out[1, 2] = out[2, 2] = -np.inf


@kernel
def place_mutations(
    parent: Ints,
    order: Ints,
    leaves: Ints,
    transitions: Floats,
    calls: Ints,
    counted: Bools,
    fp: Floats,
    fn: Floats,
    is_ternary: bool,
    posterior: Floats,
    log_evidence: Floats,
) -> None:
    """Fill `posterior` (mutations by nodes) and `log_evidence`; NaN and minus infinity if no branch is possible.

    `calls`, `counted`, `fp` and `fn` are mutations by cells, except that a rate's axis may have length 1.
    A branch with no counted cell below it is pruned: it has length 0 for that mutation.
    """
    n_nodes = len(parent)
    below = np.empty((n_nodes, 4))
    weights = np.empty(n_nodes)
    scratch = np.empty((n_nodes, 2))
    is_kept = np.zeros(n_nodes, np.bool_)
    emissions = np.empty((3, 3))
    last_fp = last_fn = -1.0
    prior_total = 0.0
    for i in range(len(calls)):
        is_same = i > 0
        for cell in range(len(leaves) if i else 0):
            is_same = is_same and counted[i, cell] == counted[i - 1, cell]
        if not is_same:
            for node in range(n_nodes):
                is_kept[node] = False
            for cell in range(len(leaves)):
                is_kept[leaves[cell]] |= counted[i, cell]
            for j in range(n_nodes - 1, 0, -1):
                is_kept[parent[order[j]]] |= is_kept[order[j]]
            _clear(below)
            prior_total = _weigh(parent, order, transitions, is_kept, is_ternary, below, scratch, weights)
        _clear(below)
        for cell in range(len(leaves)):
            if calls[i, cell] >= 0:
                alpha = fp[min(i, fp.shape[0] - 1), min(cell, fp.shape[1] - 1)]
                beta = fn[min(i, fn.shape[0] - 1), min(cell, fn.shape[1] - 1)]
                if alpha != last_fp or beta != last_fn:
                    last_fp = alpha
                    last_fn = beta
                    _log_emissions(alpha, beta, is_ternary, emissions)
                for genotype in range(3):
                    below[leaves[cell], genotype] = emissions[calls[i, cell], genotype]
        total = _weigh(parent, order, transitions, is_kept, is_ternary, below, scratch, weights)
        log_evidence[i] = total - prior_total if total > -np.inf else -np.inf
        for node in range(n_nodes):
            posterior[i, node] = np.exp(weights[node] - total)


@kernel
def _clear(below: Array) -> None:
    for node in range(len(below)):
        below[node, 0] = below[node, 1] = below[node, 2] = 0.0
        below[node, 3] = -np.inf


@kernel
def _weigh(
    parent: Ints,
    order: Ints,
    transitions: Floats,
    is_kept: Bools,
    is_ternary: bool,
    below: Floats,
    scratch: Floats,
    weights: Floats,
) -> float:
    """The log weight of the first change lying on each branch, and of all together.

    `below[v]` comes with the tips' likelihoods, and ends with those of the calls under v jointly with: all in
    state 0; all in 1; all in 2; and v in 1 with one change to 2 further down.
    """
    for j in range(len(order) - 1, 0, -1):
        node = order[j]
        up = parent[node]
        # What the siblings after this one give in state 0; those before it follow on the way down.
        scratch[node, 0] = below[up, 0]
        if is_kept[node]:
            stays = transitions[node, P11] + below[node, 1]
            if is_ternary:
                turns = np.logaddexp(transitions[node, P12] + below[node, 2], transitions[node, P11] + below[node, 3])
                below[up, 3] = np.logaddexp(below[up, 3] + stays, below[up, 1] + turns)
            below[up, 0] += transitions[node, P00] + below[node, 0]
            below[up, 1] += stays
            below[up, 2] += below[node, 2]
    weights[order[0]] = -np.inf
    scratch[order[0], 1] = 0.0
    top = -np.inf
    for j in range(1, len(order)):
        node = order[j]
        weights[node] = -np.inf
        if is_kept[node]:
            outside = scratch[parent[node], 1] + scratch[node, 0]
            scratch[parent[node], 1] += transitions[node, P00] + below[node, 0]
            scratch[node, 1] = outside + transitions[node, P00]
            first = transitions[node, P01] + below[node, 1]
            if is_ternary:
                first = np.logaddexp(first, transitions[node, P01] + below[node, 3])
                first = np.logaddexp(first, transitions[node, P02] + below[node, 2])
            weights[node] = outside + first
            top = max(top, weights[node])
    if top == -np.inf:
        return top
    total = 0.0
    for node in range(len(weights)):
        total += np.exp(weights[node] - top)
    return top + np.log(total)
