"""Mutations of part of a clone. The tree has no branch for them, and they must not be hung on one of its cells."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, logsumexp

from scphylo.plugin import Tree
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_mo.model import Block
from scphylo_mo.trees import median_length

# A node with this many children is a clone whose inner branches are unknown.
_CROWD = 5
# The shares of its cells that such a branch may hold.
_SHARES = np.array([0.1, 0.25, 0.5, 0.75])
# Keeps the likelihood ratio of a call finite.
_LEAST_ERROR = 1e-12


class WithParts(NamedTuple):
    """The placements of some mutations, once parts of clones are allowed for.

    Attributes
    ----------
    posterior
        Mutations by nodes, in which a part of a clone counts as the clone's branch.
    p_partial
        For each mutation, the probability that it is in only a part of the cells under its best branch.
    genotypes
        Mutations by cells: 1 under the best branch, or in that part, and else 0.
    """

    posterior: Floats
    p_partial: Floats
    genotypes: Ints


def crowded_nodes(tree: Tree) -> Ints:
    """The nodes that are clones, in a tree with a leaf for each cell."""
    return np.flatnonzero(tree.n_children >= _CROWD)


def with_parts(tree: Tree, lengths: Floats, block: Block, posterior: Floats) -> WithParts:
    """Give each clone one more branch, of the median length, over an unknown share of its cells.

    `posterior` is the block's mutations by nodes, without those branches.
    """
    clones = crowded_nodes(tree)
    log_ratios = _log_ratios(block)
    mutations = np.arange(len(log_ratios))
    # Shares by mutations by clones: each cell of the clone is mutated with that probability.
    fits = np.array([_clade_sums(tree, _log_mixture(share, log_ratios), clones[None]) for share in _SHARES])

    # The best branch gives the factor between a length times a likelihood ratio and the exact posterior.
    best = np.nan_to_num(posterior).argmax(axis=1)
    with np.errstate(divide="ignore"):
        log_per_length = np.log(posterior[mutations, best] / lengths[best])
        log_factor = log_per_length[:, None] - _clade_sums(tree, log_ratios, best[:, None])
        log_weights = logsumexp(fits, axis=0) + np.log(median_length(lengths) / len(_SHARES)) + log_factor

    # The tree's own branches have the weight 1 together.
    log_total = np.logaddexp(0, logsumexp(log_weights, axis=1))[:, None]
    in_part = np.zeros(posterior.shape)
    in_part[:, clones] = np.exp(log_weights - log_total)
    combined = posterior * np.exp(-log_total) + in_part
    best = np.nan_to_num(combined).argmax(axis=1)
    p_partial = in_part[mutations, best] / combined[mutations, best]

    # Where the best branch is no clone, any clone will do here, as its share is not used.
    best_clone = np.searchsorted(clones, best).clip(max=len(clones) - 1)
    best_share = _SHARES[fits[:, mutations, best_clone].argmax(axis=0)]
    is_in_part = expit(logit(best_share)[:, None] + log_ratios) > 0.5
    is_whole = (p_partial <= 0.5)[:, None]
    is_mutated = tree.is_under(tree.cell_nodes, best[:, None]) & (is_whole | is_in_part)
    return WithParts(combined, p_partial, is_mutated.astype(np.int8))


def _log_ratios(block: Block) -> Floats:
    """Mutations by cells: the log-likelihood of each call if the cell is mutated, less that if it is not."""
    fp = np.clip(block.fp, _LEAST_ERROR, 1 - _LEAST_ERROR)
    fn = np.clip(block.fn, _LEAST_ERROR, 1 - _LEAST_ERROR)
    return np.select([block.calls > 0, block.calls == 0], [np.log((1 - fn) / fp), np.log(fn / (1 - fp))], 0.0)


def _log_mixture(share: float, log_ratios: Floats) -> Floats:
    """The log-likelihood ratios of cells that are mutated only with the probability `share`."""
    return np.logaddexp(np.log1p(-share), np.log(share) + log_ratios)


def _clade_sums(tree: Tree, values: Floats, nodes: Ints) -> Floats:
    """The `values` (mutations by cells) summed under `nodes`, which has a row for each mutation or one for all."""
    after_a_zero = np.pad(values[:, tree.cell_order], ((0, 0), (1, 0)))
    running = np.cumsum(after_a_zero, axis=1)
    start, stop = np.moveaxis(tree.spans[nodes], -1, 0)
    return np.take_along_axis(running, stop, 1) - np.take_along_axis(running, start, 1)
