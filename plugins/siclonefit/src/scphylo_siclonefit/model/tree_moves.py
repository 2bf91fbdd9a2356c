"""Moving the tree with the genotypes summed out, and then drawing genotypes and branch lengths."""

import numpy as np

from scphylo.plugin import integer, kernel, uniform
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.numerics.jit import flag, whole
from scphylo_siclonefit.model.evidence import exponentiate, gather
from scphylo_siclonefit.model.messages import (
    carry,
    draw_states,
    fix,
    log_importance,
    pass_both_ways,
    pass_up,
    propose_place,
    transitions,
)
from scphylo_siclonefit.model.state import Clones, Data, Rates, Workspace, attach, detach

# Proposals per branch and sweep, which share one count of the changes.
_LENGTH_TRIES = 3


@kernel
def move_tree(clones: Clones, data: Data, rates: Rates, work: Workspace, n_tries: int, stream: Ints) -> None:
    """Regraft `n_tries` subtrees, and draw the genotype of every node.

    Two clones that share a doublet cannot be summed out apart. They keep their genotypes while the tree moves,
    and are then drawn one at a time.
    """
    parent = clones.parent
    length = clones.length
    assignments = clones.assignments
    order = work.walk[0]
    zero = whole(0)
    is_tied = np.zeros(len(clones.size), np.int64)
    for cell in range(len(assignments)):
        if assignments[cell, 1] >= 0 and assignments[cell, 1] != assignments[cell, 0]:
            is_tied[assignments[cell, 0]] = is_tied[assignments[cell, 1]] = 1
    for leaf in range(len(clones.size)):
        if is_tied[leaf]:
            fix(clones.genotype[leaf], work.below[leaf])
        elif clones.size[leaf]:
            gather(clones, data, leaf, zero, len(assignments), work.below[leaf])
            exponentiate(work.below[leaf])

    n_nodes = pass_up(clones, rates, work)
    for _ in range(n_tries if n_nodes > 2 else 0):
        # The first two in the order are the root and its only child.
        node = whole(order[2 + integer(stream, n_nodes - 2)])
        for state in range(len(work.evidence)):
            for i in range(work.evidence.shape[1]):
                work.evidence[state, i] = work.below[node, state, i]
        joint = whole(parent[node])
        old = detach(parent, length, node)
        new = propose_place(clones, rates, work, pass_both_ways(clones, rates, work), old.length, stream)
        gain = log_importance(clones, rates, work, new) - log_importance(clones, rates, work, old)
        attach(parent, length, node, joint, new if np.log(uniform(stream)) < gain else old)
        pass_up(clones, rates, work)

    for place in range(1, n_nodes):
        node = whole(order[place])
        fix(clones.genotype[parent[node]], work.joint)
        carry(rates, length[node], flag(False), work.matrix, work.joint, work.spare)
        if node < len(is_tied) and is_tied[node]:
            gather(clones, data, node, zero, len(assignments), work.below[node])
            exponentiate(work.below[node])
        draw_states(work.spare, work.below[node], clones.genotype[node], stream)


@kernel
def _log_chance(exponents: Floats, projectors: Floats, length: float, changes: Ints, matrix: Floats) -> float:
    transitions(exponents, projectors, length, matrix)
    total = 0.0
    for a in range(len(matrix)):
        for b in range(len(matrix)):
            total += changes[a, b] * np.log(matrix[a, b])
    return total


@kernel
def move_lengths(clones: Clones, rates: Rates, work: Workspace, changes: Ints, stream: Ints) -> None:
    """Move each length, given the genotypes at its ends. Fills `changes`: nodes by genotype above by genotype below."""
    for node in range(len(clones.parent)):
        above = clones.parent[node]
        for a in range(changes.shape[1]):
            for b in range(changes.shape[1]):
                changes[node, a, b] = 0
        if above < 0:
            continue
        for i in range(clones.genotype.shape[1]):
            changes[node, clones.genotype[above, i], clones.genotype[node, i]] += 1
        present = -np.inf
        for attempt in range(_LENGTH_TRIES + 1):
            length = clones.length[node] * (np.exp(3 * (uniform(stream) - 0.5)) if attempt else 1.0)
            density = _log_chance(rates.exponents, rates.projectors, length, changes[node], work.matrix)
            density += np.log(length) - rates.length_rate * length
            if np.log(uniform(stream)) < density - present:
                clones.length[node] = length
                present = density


@kernel
def log_history(clones: Clones, exponents: Floats, projectors: Floats, changes: Ints, matrix: Floats) -> float:
    """The log chance of the `changes` on all branches."""
    total = 0.0
    for node in range(len(clones.parent)):
        if clones.parent[node] >= 0:
            total += _log_chance(exponents, projectors, clones.length[node], changes[node], matrix)
    return total
