"""What is given, as the arrays that the kernels take."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scphylo.plugin import PrevalenceTree, Tree
from scphylo_core.numerics.arrays import Array, Bools, Floats, Ints

# This many SNVs settle the cells, and the others then follow from those.
_MOST_SEARCHED = 2000
# Each SNV ties a share to a prevalence. More than this many would outweigh the cells' own evidence.
_MOST_TIED = 200


class Settings(NamedTuple):
    """The arguments of these names. The error rates are those at the start, and about the means of their priors."""

    fp: float
    fn: float
    sigma: float
    loss_prior: float


class Options(NamedTuple):
    """The options of all SNVs in a row; those of SNV j run from `starts[j]` up to `starts[j + 1]`.

    An option is the node of a gain and that of a loss. The node of no loss is one past the last.
    """

    starts: Ints
    gain: Ints
    loss: Ints
    log_prior: Floats


class Problem(NamedTuple):
    """What is given.

    Attributes
    ----------
    parent, order, leaves, prevalence
        Each node's parent; the nodes in preorder; the leaves, in rising order; and each node's prevalence.
    calls, by_snv
        Cells by SNVs, and the transpose: 1 for a mutated call, -1 for the other, and 0 for missing. Reads count as
        that part of a call which says as much.
    leaf_fits
        Cells by `leaves`: the log weight from all else that is known of the cell, and minus infinity if forbidden.
    sigma
        The standard deviation of an SNV's share of the cells about its prevalence.
    fp_prior, fn_prior
        The second parameter of the Beta priors of the false-positive and false-negative rates; the first is 2.
    """

    parent: Ints
    order: Ints
    leaves: Ints
    prevalence: Floats
    calls: Floats
    by_snv: Floats
    leaf_fits: Floats
    options: Options
    sigma: float
    fp_prior: float
    fn_prior: float


def make_problems(
    observed: Array, backbone: PrevalenceTree, settings: Settings, depth_fits: Floats | None
) -> tuple[Problem, Problem]:
    """The problem with all SNVs, and that with those which the search uses. For few SNVs, the two are one."""
    n_snvs = observed.shape[1]
    searched = _searched_snvs(observed)
    widened = settings._replace(sigma=settings.sigma * np.sqrt(max(1, len(searched) / _MOST_TIED)))
    problem = make_problem(observed, backbone, widened, depth_fits)
    if len(searched) == n_snvs:
        return problem, problem
    searched_backbone = replace(backbone, overlaps=backbone.overlaps[searched])
    return problem, make_problem(observed[:, searched], searched_backbone, widened, depth_fits)


def make_problem(
    observed: Array, backbone: PrevalenceTree, settings: Settings, depth_fits: Floats | None = None
) -> Problem:
    """The problem for calls or the log-likelihood ratios of reads (cells by SNVs), and any fits of the depths."""
    tree = backbone.tree
    leaves = tree.leaves.astype(np.int32)
    calls = _signed_calls(observed, settings.fp, settings.fn)
    leaf_fits = np.where(backbone.allowed[:, leaves], 0.0 if depth_fits is None else depth_fits, -np.inf)
    return Problem(
        parent=np.array(tree.parent),
        order=np.array(tree.preorder),
        leaves=leaves,
        prevalence=np.array(backbone.prevalence, float),
        calls=np.array(calls, np.float32, order="C"),
        by_snv=np.array(calls.T, np.float32, order="C"),
        leaf_fits=np.array(leaf_fits, order="C"),
        options=_list_options(tree, backbone.overlaps, settings.loss_prior),
        sigma=float(settings.sigma),
        fp_prior=_second_beta_parameter(settings.fp),
        fn_prior=_second_beta_parameter(settings.fn),
    )


def _searched_snvs(observed: Array) -> Ints:
    """The positions of all SNVs, or if they are too many, of an even sample of those that several cells show."""
    n_snvs = observed.shape[1]
    if n_snvs <= _MOST_SEARCHED:
        return np.arange(n_snvs)
    shared = np.flatnonzero((observed > 0).sum(axis=0) > 1)
    if not len(shared):
        # The search needs some SNV to work on.
        return np.zeros(1, int)
    return shared[:: 1 + (len(shared) - 1) // _MOST_SEARCHED]


def _signed_calls(observed: Array, fp: float, fn: float) -> Array:
    """Calls as 1, -1, or 0 for missing; or log-likelihood ratios in units of what one such call says."""
    if observed.dtype.kind != "f":
        return (observed > 0).astype(np.int8) - (observed == 0)
    per_mutated_call = np.float32(np.log((1 - fn) / fp))
    per_unmutated_call = np.float32(np.log((1 - fp) / fn))
    return observed / np.where(observed > 0, per_mutated_call, per_unmutated_call)


def _second_beta_parameter(rate: float) -> float:
    """The whole b for which Beta(2, b) has about the mean `rate`, as in the paper."""
    # The small term keeps rounding from pushing a whole number up to the next.
    return float(np.ceil(2 * (1 - rate) / rate - 1e-9))


def _list_options(tree: Tree, overlaps: Bools, loss_prior: float) -> Options:
    """Every SNV's options: a gain on any branch, alone or with a loss on a branch strictly below that overlaps it."""
    nodes = np.arange(tree.n_nodes)
    no_loss = np.full(tree.n_nodes, tree.n_nodes)
    gains = []
    losses = []
    log_priors = []
    for can_be_lost in overlaps & (loss_prior > 0):
        loss_nodes = np.flatnonzero(can_be_lost)
        is_strictly_below = tree.is_under(loss_nodes, nodes[:, None]) & (loss_nodes != nodes[:, None])
        gain, which_loss = np.nonzero(is_strictly_below)
        n_below = np.bincount(gain, minlength=tree.n_nodes)
        prior_without_loss = np.where(n_below > 0, 1 - loss_prior, 1)
        prior_with_loss = loss_prior / n_below[gain]
        gains.append(np.append(nodes, gain))
        losses.append(np.append(no_loss, loss_nodes[which_loss]))
        log_priors.append(np.log(np.append(prior_without_loss, prior_with_loss)))
    return Options(
        starts=np.cumsum([0, *map(len, gains)]),
        gain=np.concatenate(gains).astype(np.int32),
        loss=np.concatenate(losses).astype(np.int32),
        log_prior=np.concatenate(log_priors),
    )
