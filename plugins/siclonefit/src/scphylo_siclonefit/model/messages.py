"""Felsenstein's pruning algorithm, in both directions. A message is an array of genotypes by sites."""

import numpy as np

from scphylo.plugin import kernel, uniform
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.numerics.jit import flag, whole
from scphylo_core.tree.recursions import traverse
from scphylo_siclonefit.model.state import HETEROZYGOUS, HOMOZYGOUS, WILD_TYPE, Clones, Rates, Workspace

# The directions in which a message travels along a branch: a likelihood goes up, and probabilities go down.
UP = True
DOWN = False
# The least probability of a transition, which keeps logarithms finite.
_LEAST_TRANSITION = 1e-30
# A product over sites is moved into its logarithm when it falls below this, well before it would underflow.
_LEAST_PRODUCT = 1e-200


@kernel
def fill_transitions(exponents: Floats, projectors: Floats, length: float, transitions: Floats) -> None:
    """Fill in the probability of each genotype (column) at the bottom of a branch, given that (row) at its top."""
    n_states = len(transitions)
    for top in range(n_states):
        for bottom in range(n_states):
            transitions[top, bottom] = 1.0 if top == bottom else 0.0
    for term in range(len(exponents)):
        change = np.expm1(exponents[term] * length)
        for top in range(n_states):
            for bottom in range(n_states):
                transitions[top, bottom] += change * projectors[term, top, bottom]
    for top in range(n_states):
        for bottom in range(n_states):
            transitions[top, bottom] = max(transitions[top, bottom], _LEAST_TRANSITION)


@kernel
def carry(rates: Rates, length: float, is_up: bool, transitions: Floats, source: Floats, target: Floats) -> None:
    """Take the message `source` along a branch of `length`, into `target`. `transitions` is overwritten."""
    n_states, n_sites = source.shape
    fill_transitions(rates.exponents, rates.projectors, length, transitions)
    for end in range(n_states):
        for site in range(n_sites):
            target[end, site] = 0.0
        for start in range(n_states):
            probability = transitions[end, start] if is_up else transitions[start, end]
            for site in range(n_sites):
                target[end, site] += probability * source[start, site]


@kernel
def multiply(first: Floats, second: Floats, product: Floats) -> None:
    """Fill `product` with the product of two messages, scaled to sum to 1 at each site."""
    n_states, n_sites = first.shape
    # Each model has a loop of its own, without an inner one over genotypes, so that it vectorises over the sites.
    if n_states == 2:
        for site in range(n_sites):
            wild_type = first[WILD_TYPE, site] * second[WILD_TYPE, site]
            heterozygous = first[HETEROZYGOUS, site] * second[HETEROZYGOUS, site]
            scale = 1 / (wild_type + heterozygous)
            product[WILD_TYPE, site] = wild_type * scale
            product[HETEROZYGOUS, site] = heterozygous * scale
    else:
        for site in range(n_sites):
            wild_type = first[WILD_TYPE, site] * second[WILD_TYPE, site]
            heterozygous = first[HETEROZYGOUS, site] * second[HETEROZYGOUS, site]
            homozygous = first[HOMOZYGOUS, site] * second[HOMOZYGOUS, site]
            scale = 1 / (wild_type + heterozygous + homozygous)
            product[WILD_TYPE, site] = wild_type * scale
            product[HETEROZYGOUS, site] = heterozygous * scale
            product[HOMOZYGOUS, site] = homozygous * scale


@kernel
def log_marginal(probabilities: Floats, likelihood: Floats) -> float:
    """The log of the mean `likelihood` under the genotypes' `probabilities`, summed over the sites."""
    n_states, n_sites = probabilities.shape
    total = 0.0
    # Multiplying spares a logarithm for each site.
    product = 1.0
    for site in range(n_sites):
        mean = probabilities[WILD_TYPE, site] * likelihood[WILD_TYPE, site]
        mean += probabilities[HETEROZYGOUS, site] * likelihood[HETEROZYGOUS, site]
        if n_states > 2:
            mean += probabilities[HOMOZYGOUS, site] * likelihood[HOMOZYGOUS, site]
        product *= mean
        if product < _LEAST_PRODUCT:
            total += np.log(product)
            product = 1.0
    return total + np.log(product)


@kernel
def fill_known(genotype: Ints, message: Floats) -> None:
    """Fill `message` with 1 at each site's known `genotype`, and with 0 elsewhere."""
    for state in range(len(message)):
        for site in range(len(genotype)):
            message[state, site] = genotype[site] == state


@kernel
def pass_up(clones: Clones, rates: Rates, work: Workspace) -> int:
    """From the leaves' `below`, fill in that of the internal nodes, and every `lifted`. Returns the nodes in use."""
    order = work.order
    n_nodes = traverse(clones.parent, order, work.first, work.last)
    for position in range(n_nodes - 1, 0, -1):
        node = order[position]
        is_internal = node >= len(clones.size)
        if is_internal:
            left = order[position + 1]
            right = order[work.last[left]]
            multiply(work.lifted[left], work.lifted[right], work.below[node])
        carry(rates, clones.length[node], flag(UP), work.transitions, work.below[node], work.lifted[node])
    return n_nodes


@kernel
def pass_both_ways(clones: Clones, rates: Rates, work: Workspace) -> int:
    """Run :func:`pass_up`, and then fill in every `above` and `middle`. Returns the number of nodes in use."""
    n_nodes = pass_up(clones, rates, work)
    order = work.order
    # The last node is the root, which is never mutated. Its only child, below the stem, is second in the order.
    fill_known(clones.genotype[-1], work.above[order[1]])
    for position in range(1, n_nodes):
        node = order[position]
        posterior_on_edge(clones, rates, work, whole(node), 0.5, work.middle[node])
        is_internal = node >= len(clones.size)
        if is_internal:
            left = order[position + 1]
            right = order[work.last[left]]
            carry(rates, clones.length[node], flag(DOWN), work.transitions, work.above[node], work.scratch)
            multiply(work.scratch, work.lifted[right], work.above[left])
            multiply(work.scratch, work.lifted[left], work.above[right])
    return n_nodes


@kernel
def condition_on_leaves(clones: Clones, rates: Rates, work: Workspace) -> int:
    """Pass the messages both ways, given the genotypes of all leaves. Returns the number of nodes in use."""
    for leaf in range(len(clones.size)):
        if clones.parent[leaf] >= 0:
            fill_known(clones.genotype[leaf], work.below[leaf])
    return pass_both_ways(clones, rates, work)


@kernel
def posterior_on_edge(clones: Clones, rates: Rates, work: Workspace, edge: int, cut: float, posterior: Floats) -> None:
    """Fill in the probability of each genotype, given everything, at the point that is the share `cut` down `edge`."""
    length = clones.length[edge]
    carry(rates, cut * length, flag(DOWN), work.transitions, work.above[edge], work.scratch)
    carry(rates, (1 - cut) * length, flag(UP), work.transitions, work.below[edge], posterior)
    multiply(work.scratch, posterior, posterior)


@kernel
def draw_genotype(prior: Floats, likelihood: Floats, genotype: Ints, stream: Ints) -> None:
    """Draw each site's `genotype` in proportion to the product of two messages."""
    is_ternary = len(prior) > 2
    for site in range(len(genotype)):
        wild_type = prior[WILD_TYPE, site] * likelihood[WILD_TYPE, site]
        heterozygous = prior[HETEROZYGOUS, site] * likelihood[HETEROZYGOUS, site]
        homozygous = prior[HOMOZYGOUS, site] * likelihood[HOMOZYGOUS, site] if is_ternary else 0.0
        drawn = uniform(stream) * (wild_type + heterozygous + homozygous)
        # The genotype is the number of cumulative weights that the draw exceeds.
        genotype[site] = (drawn > wild_type) + (drawn > wild_type + heterozygous)
