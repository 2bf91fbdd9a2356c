"""Hanging a subtree or a new leaf on the tree: where it is proposed, and what that adds to an acceptance ratio.

The tree lacks the subtree, and its messages are current. The subtree's likelihood is in `work.subtree`.
"""

import numpy as np

from scphylo.plugin import kernel, uniform
from scphylo_core.numerics.arrays import Ints
from scphylo_core.numerics.jit import flag, whole
from scphylo_siclonefit.model.evidence import exponentiate
from scphylo_siclonefit.model.messages import DOWN, UP, carry, draw_genotype, log_marginal, posterior_on_edge
from scphylo_siclonefit.model.state import Attachment, Clones, Rates, Workspace, attach, free_node

# Edges are proposed by their fit, but with this share at random, so that a poor place can always be left.
_BLIND_SHARE = 0.1


@kernel
def propose_place(
    clones: Clones, rates: Rates, work: Workspace, n_nodes: int, length: float, stream: Ints
) -> Attachment:
    """Draw a place for the subtree, on a branch of its own of `length`.

    It fills in `work.subtree_lifted` and `work.edge_probability`, which :func:`log_importance` needs.
    """
    order = work.order
    weights = work.edge_probability
    n_edges = n_nodes - 1
    carry(rates, length, flag(UP), work.transitions, work.subtree, work.subtree_lifted)

    # An edge's weight is its length, times the subtree's likelihood at its middle.
    highest = -np.inf
    for position in range(1, n_nodes):
        edge = order[position]
        weights[edge] = log_marginal(work.middle[edge], work.subtree_lifted) + np.log(clones.length[edge])
        highest = max(highest, weights[edge])
    total = 0.0
    for position in range(1, n_nodes):
        edge = order[position]
        weights[edge] = np.exp(weights[edge] - highest)
        total += weights[edge]

    remaining = uniform(stream)
    chosen = order[1]
    for position in range(1, n_nodes):
        edge = order[position]
        weights[edge] = (1 - _BLIND_SHARE) * weights[edge] / total + _BLIND_SHARE / n_edges
        if remaining > 0:
            chosen = edge
        remaining -= weights[edge]
    return Attachment(whole(chosen), uniform(stream), length)


@kernel
def log_importance(clones: Clones, rates: Rates, work: Workspace, place: Attachment) -> float:
    """The log of the subtree's likelihood at `place`, given the rest, over the density of proposing it there.

    It fills in `work.at_attachment`.
    """
    edge = place.edge
    posterior_on_edge(clones, rates, work, edge, place.cut, work.at_attachment)
    log_likelihood = log_marginal(work.at_attachment, work.subtree_lifted)
    return log_likelihood + np.log(clones.length[edge] / work.edge_probability[edge])


@kernel
def new_leaf_odds(
    clones: Clones, rates: Rates, work: Workspace, n_nodes: int, place: Attachment, stream: Ints
) -> tuple[Attachment, float]:
    """The place of a new leaf, and the part of a log acceptance ratio that comes from hanging it there.

    `work.subtree` holds the leaf's log-likelihood, and is turned into a likelihood. If `place` has the edge NONE, a
    place is drawn here. `docs/siclonefit.md` gives the formula.
    """
    log_scale = exponentiate(work.subtree)
    is_placed = place.edge >= 0
    length = place.length if is_placed else -np.log(uniform(stream)) / rates.length_rate
    # A given place needs the probabilities of the proposal too.
    proposed = propose_place(clones, rates, work, n_nodes, length, stream)
    if not is_placed:
        place = proposed

    n_edges = n_nodes - 1
    prior_ratio = rates.concentration * rates.length_rate / n_edges
    return place, log_scale + np.log(prior_ratio) + log_importance(clones, rates, work, place)


@kernel
def draw_leaf_genotype(
    clones: Clones, rates: Rates, work: Workspace, leaf: int, place: Attachment, stream: Ints
) -> None:
    """Draw the genotype of a new `leaf`, from the messages that :func:`new_leaf_odds` left for `place`."""
    carry(rates, place.length, flag(DOWN), work.transitions, work.at_attachment, work.scratch)
    draw_genotype(work.scratch, work.subtree, clones.genotype[leaf], stream)


@kernel
def hang_leaf(clones: Clones, leaf: int, place: Attachment) -> None:
    """Attach `leaf` at `place`, under an internal node that was not in use."""
    root = len(clones.parent) - 1
    junction = free_node(clones.parent, len(clones.size), root)
    attach(clones.parent, clones.length, leaf, junction, place)
