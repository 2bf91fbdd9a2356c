"""Mutations of part of a clone. The tree has no branch for them, and they must not be hung on one of its cells."""

import numpy as np
from scipy.special import expit, logit, logsumexp

from scphylo.plugin import Tree
from scphylo_core.numerics.arrays import Floats, Ints

# A node with this many children is a clone whose inner branches are unknown.
_CROWD = 5
# The shares of its cells that such a branch may hold.
_SHARES = np.array([0.1, 0.25, 0.5, 0.75])


def crowded_nodes(tree: Tree) -> Ints:
    """Of a tree with a leaf for each cell."""
    return np.flatnonzero(tree.n_children >= _CROWD)


def with_parts(tree: Tree, spans: Floats, ratios: Floats, posterior: Floats) -> tuple[Floats, Floats, Ints]:
    """Give each clone one more branch, of the usual length, over an unknown share of its cells.

    `ratios` is mutations by cells: the log-likelihood ratio of being mutated. Returns the posterior with that branch
    counted as the clone's, the probability that the best branch is only such a part, and the cells' genotypes.
    """
    nodes = crowded_nodes(tree)
    every = np.arange(len(ratios))
    best = np.nan_to_num(posterior).argmax(axis=1)

    def under(values: Floats, some: Ints) -> Floats:
        running = np.cumsum(np.pad(values[:, tree.cell_order], ((0, 0), (1, 0))), axis=1)
        start, stop = np.moveaxis(tree.spans[some], -1, 0)
        return np.take_along_axis(running, stop, 1) - np.take_along_axis(running, start, 1)

    # The best branch gives the scale on which the exact posterior stands.
    with np.errstate(divide="ignore"):
        scale = np.log(posterior[every, best] / spans[best])[:, None] - under(ratios, best[:, None])
        fits = np.array(
            [under(np.logaddexp(np.log1p(-share), np.log(share) + ratios), nodes[None]) for share in _SHARES]
        )
        parts = logsumexp(fits, axis=0) + np.log(np.median(spans[spans > 0]) / len(_SHARES)) + scale
    total = np.logaddexp(0, logsumexp(parts, axis=1))[:, None]
    posterior, part = posterior * np.exp(-total), np.zeros(posterior.shape)
    part[:, nodes] = np.exp(parts - total)
    posterior += part
    best = np.nan_to_num(posterior).argmax(axis=1)
    partial = part[every, best] / posterior[every, best]
    share = _SHARES[fits[:, every, np.searchsorted(nodes, best).clip(max=len(nodes) - 1)].argmax(axis=0)]
    is_shown = (partial <= 0.5)[:, None] | (expit(logit(share)[:, None] + ratios) > 0.5)
    return posterior, partial, (tree.is_under(tree.cell_nodes, best[:, None]) & is_shown).astype(np.int8)
