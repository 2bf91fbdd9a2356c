"""Felsenstein's pruning, in both directions, and what it says about hanging a subtree on each edge."""

import numpy as np

from scphylo.plugin import kernel, uniform
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.numerics.jit import flag, whole
from scphylo_core.tree.recursions import traverse
from scphylo_siclonefit.model.state import Attachment, Clones, Rates, Workspace

# Edges are proposed by their fit, but with this share at random, so that a poor place can always be left.
_BLIND = 0.1
# The least chance of a transition, which keeps logarithms finite.
_TINY = 1e-30


@kernel
def transitions(exponents: Floats, projectors: Floats, length: float, matrix: Floats) -> None:
    """Fill in the chance of each genotype (column) at the end of a branch, given that (row) at its start."""
    for a in range(len(matrix)):
        for b in range(len(matrix)):
            matrix[a, b] = a == b
    for k in range(len(exponents)):
        change = np.expm1(exponents[k] * length)
        for a in range(len(matrix)):
            for b in range(len(matrix)):
                matrix[a, b] += change * projectors[k, a, b]
    for a in range(len(matrix)):
        for b in range(len(matrix)):
            matrix[a, b] = max(matrix[a, b], _TINY)


@kernel
def carry(rates: Rates, length: float, is_up: bool, matrix: Floats, source: Floats, target: Floats) -> None:
    """Take a message along a branch: a likelihood up, or chances down."""
    transitions(rates.exponents, rates.projectors, length, matrix)
    for a in range(len(matrix)):
        for i in range(source.shape[1]):
            target[a, i] = 0.0
        for b in range(len(matrix)):
            chance = matrix[a, b] if is_up else matrix[b, a]
            for i in range(source.shape[1]):
                target[a, i] += chance * source[b, i]


@kernel
def multiply(first: Floats, second: Floats, product: Floats) -> None:
    """The product of two messages, scaled to sum to 1 at each site."""
    if len(first) == 2:
        for i in range(first.shape[1]):
            a = first[0, i] * second[0, i]
            b = first[1, i] * second[1, i]
            scale = 1 / (a + b)
            product[0, i] = a * scale
            product[1, i] = b * scale
    else:
        for i in range(first.shape[1]):
            a = first[0, i] * second[0, i]
            b = first[1, i] * second[1, i]
            c = first[2, i] * second[2, i]
            scale = 1 / (a + b + c)
            product[0, i] = a * scale
            product[1, i] = b * scale
            product[2, i] = c * scale


@kernel
def log_overlap(chances: Floats, likelihood: Floats) -> float:
    """The log of the mean `likelihood` under `chances`, over all sites."""
    total = 0.0
    product = 1.0
    for i in range(chances.shape[1]):
        mean = chances[0, i] * likelihood[0, i] + chances[1, i] * likelihood[1, i]
        product *= mean + chances[2, i] * likelihood[2, i] if len(chances) > 2 else mean
        if product < 1e-200:
            total = total + np.log(product)
            product = 1.0
    return total + np.log(product)


@kernel
def fix(genotype: Ints, message: Floats) -> None:
    """The message of a known genotype."""
    for state in range(len(message)):
        for i in range(len(genotype)):
            message[state, i] = genotype[i] == state


@kernel
def pass_up(clones: Clones, rates: Rates, work: Workspace) -> int:
    """From the leaves' `below`, fill in the joints', and every `lifted`. Returns the number of nodes in the tree."""
    order = work.walk[0]
    first = work.walk[1]
    last = work.walk[2]
    n_nodes = traverse(clones.parent, order, first, last)
    for place in range(n_nodes - 1, 0, -1):
        node = order[place]
        if node >= len(clones.size):
            left = order[place + 1]
            multiply(work.lifted[left], work.lifted[order[last[left]]], work.below[node])
        carry(rates, clones.length[node], flag(True), work.matrix, work.below[node], work.lifted[node])
    return n_nodes


@kernel
def pass_both_ways(clones: Clones, rates: Rates, work: Workspace) -> int:
    """As :func:`pass_up`, and then fill in `above` and `middle`."""
    n_nodes = pass_up(clones, rates, work)
    order = work.walk[0]
    last = work.walk[2]
    # The last node is the root, which is never mutated.
    fix(clones.genotype[-1], work.above[order[1]])
    for place in range(1, n_nodes):
        node = order[place]
        chances_at(clones, rates, work, whole(node), 0.5, work.middle[node])
        if node >= len(clones.size):
            left = order[place + 1]
            right = order[last[left]]
            carry(rates, clones.length[node], flag(False), work.matrix, work.above[node], work.spare)
            multiply(work.spare, work.lifted[right], work.above[left])
            multiply(work.spare, work.lifted[left], work.above[right])
    return n_nodes


@kernel
def condition(clones: Clones, rates: Rates, work: Workspace) -> int:
    """Pass the messages both ways, given the genotypes of all leaves."""
    for leaf in range(len(clones.size)):
        if clones.parent[leaf] >= 0:
            fix(clones.genotype[leaf], work.below[leaf])
    return pass_both_ways(clones, rates, work)


@kernel
def chances_at(clones: Clones, rates: Rates, work: Workspace, edge: int, cut: float, chances: Floats) -> None:
    """The chances of each state, given everything, at the share `cut` down an edge."""
    carry(rates, cut * clones.length[edge], flag(False), work.matrix, work.above[edge], work.spare)
    carry(rates, (1 - cut) * clones.length[edge], flag(True), work.matrix, work.below[edge], chances)
    multiply(work.spare, chances, chances)


@kernel
def propose_place(
    clones: Clones, rates: Rates, work: Workspace, n_nodes: int, length: float, stream: Ints
) -> Attachment:
    """Draw a place for a subtree of likelihood `evidence` on a branch of `length`.

    Leaves each edge's chance of being drawn in `weights`, for :func:`log_importance`.
    """
    order = work.walk[0]
    weights = work.weights
    top = -np.inf
    total = 0.0
    carry(rates, length, flag(True), work.matrix, work.evidence, work.incoming)
    for place in range(1, n_nodes):
        edge = order[place]
        weights[edge] = log_overlap(work.middle[edge], work.incoming) + np.log(clones.length[edge])
        top = max(top, weights[edge])
    for place in range(1, n_nodes):
        weights[order[place]] = np.exp(weights[order[place]] - top)
        total += weights[order[place]]
    left = uniform(stream)
    chosen = order[1]
    for place in range(1, n_nodes):
        edge = order[place]
        weights[edge] = (1 - _BLIND) * weights[edge] / total + _BLIND / (n_nodes - 1)
        chosen = edge if left > 0 else chosen
        left -= weights[edge]
    return Attachment(whole(chosen), uniform(stream), length)


@kernel
def log_importance(clones: Clones, rates: Rates, work: Workspace, place: Attachment) -> float:
    """The log of the subtree's likelihood at `place`, given the rest, over the density of proposing it there."""
    edge, cut, _ = place
    chances_at(clones, rates, work, edge, cut, work.joint)
    return log_overlap(work.joint, work.incoming) + np.log(clones.length[edge] / work.weights[edge])


@kernel
def draw_states(chances: Floats, likelihood: Floats, genotype: Ints, stream: Ints) -> None:
    """Draw each site's state in proportion to the product of two messages."""
    for i in range(len(genotype)):
        none = chances[0, i] * likelihood[0, i]
        one = chances[1, i] * likelihood[1, i]
        both = chances[2, i] * likelihood[2, i] if len(chances) > 2 else 0.0
        drawn = uniform(stream) * (none + one + both)
        genotype[i] = (drawn > none) + (drawn > none + one)
