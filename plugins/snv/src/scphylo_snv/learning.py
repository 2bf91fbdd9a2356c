"""Learning the branches' weights and the errors from the SNVs, by EM."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from scphylo.plugin import Tree
from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.numerics.read_model import ReadModel
from scphylo_core.runtime.parallel import interruptible
from scphylo_snv.entries import CARRIERS, N_KINDS, N_WHOLE, Coded, Counts
from scphylo_snv.model import Block, Placer, Priors, Sums

# The shares of the kinds at the start, and the SNVs that this is worth.
_KINDS = np.array([0.45, 0.1, 0.15, 0.1, 0.06, *[0.02] * 7])
_WORTH = 10.0
# Passes over the reads. Between them, EM runs on their posteriors for up to this many steps and products.
_PASSES = 3
_MOST_STEPS = 300
_PRODUCTS = 1e8
# The SNVs that are learnt from: a share of all, or as many as have this many nodes and entries together.
_SHARE = 0.025
_VISITS = 300_000
# A clade has lost copies if it has at most this share of those beside it, each relative to its ploidy.
_LOSS = 0.8
_MOST_LOSSES = 6


@dataclass(frozen=True)
class Given:
    """The rates that the user fixed; None for those to learn."""

    fp: float | None
    fn: float | None


def copy_losses(tree: Tree, copies: Ints, is_known: Bools) -> Ints:
    """Bins by a few: the largest clades that have lost copies there, padded with -1. The last bin is the ploidy."""
    losses = np.full((copies.shape[1], _MOST_LOSSES), -1, np.int32)
    cells = tree.cell_order
    known = np.append(0, np.cumsum(is_known[cells]))[tree.spans] @ [-1, 1]
    nodes = np.flatnonzero((known >= max(2, 0.01 * known.max())) & (tree.parent >= 0) & (known < known[tree.parent]))
    nodes = nodes[np.argsort(-known[nodes], kind="stable")]
    for start in range(0, copies.shape[1] - 1 if len(nodes) else 0, 200):
        bins = np.arange(start, min(start + 200, copies.shape[1] - 1))
        relative = copies[np.ix_(cells, bins)] / copies[cells, -1:].astype(np.float32) * is_known[cells, None]
        running = np.vstack([np.zeros(len(bins)), np.cumsum(relative, axis=0, dtype=float)])
        own, above = (
            running[tree.spans[some, 1]] - running[tree.spans[some, 0]] for some in (nodes, tree.parent[nodes])
        )
        beside = (above - own) / (known[tree.parent[nodes]] - known[nodes])[:, None]
        # Where only a doubling lifts the others, a lone copy has still lost its fellow.
        is_lost = own / known[nodes, None] < _LOSS * np.maximum(
            beside, 0.75 * (tree.sizes[nodes] > 0.1 * len(cells))[:, None]
        )
        rank = np.cumsum(is_lost, axis=0) - 1
        row, column = np.nonzero(is_lost & (rank < _MOST_LOSSES))
        losses[bins[column], rank[row, column]] = nodes[row]
    return losses


def learn(tree: Tree, counts: Counts, losses: Ints, given: Given, start: Placer | None = None) -> Placer:
    """From an even sample of the SNVs. `start` lends its errors."""
    n_snvs = len(counts.column)
    n_used = max(_SHARE * n_snvs, _VISITS / (tree.n_nodes + counts.total.nnz / n_snvs), 100)
    some = np.unique(np.linspace(0, n_snvs - 1, int(n_used)).astype(int))
    block = Block(counts.reads(some), losses[counts.column[some]])
    coded = Coded.of(block.reads)
    lacking = 0.002 if given.fn is None else given.fn
    errors = ReadModel(error=given.fp or 0.002, fp=1e-3, dropout=0.1) if start is None else start.errors
    smoother = Smoother.of(tree)
    weights = smoother(np.zeros(tree.n_nodes * N_KINDS + 1))
    loss_odds = 0.1
    for passes_left in range(_PASSES, -1, -1):
        logs = np.log(weights).astype(np.float32)
        priors = Priors(logs[:-1].reshape(-1, N_KINDS), float(logs[-1]), loss_odds)
        placer = Placer(np.array(tree.parent), np.array(tree.cell_nodes), priors, errors, lacking)
        if passes_left:
            sums = interruptible(placer.place, block, coded)[1]
            weights = _reweighed(weights, sums.placed, smoother)
            lost, chances = sums.losses
            loss_odds = min((lost + 1) / (chances - lost + 10), 1.0)
            errors = _refitted(placer, coded, sums, given) if start is None and passes_left > 1 else errors
    return placer


@dataclass(frozen=True)
class Smoother:
    """From expected SNVs to a prior. A branch with few SNVs of its own goes by the branches of about its size."""

    pooling: sparse.csr_array
    sizes: Ints
    start: Floats

    @classmethod
    def of(cls, tree: Tree) -> "Smoother":
        """A single cell has no parts."""
        sizes = np.log2(tree.sizes).astype(int)
        pooling = sparse.csr_array((1 / np.bincount(sizes)[sizes], (sizes, np.arange(tree.n_nodes))))
        kinds = np.where((tree.sizes[:, None] > 1) | (CARRIERS == 1), _KINDS, 1e-9)
        return cls(pooling, sizes, _WORTH * kinds / tree.n_nodes)

    def __call__(self, expected: Floats) -> Floats:
        """Both are by node and kind, and then for being in no cell."""
        placed = expected[:-1].reshape(-1, N_KINDS)
        usual = (self.pooling @ (placed + self.start))[self.sizes]
        weights = np.append(placed + usual * ((_WORTH + len(placed) / 4) / usual.sum()), expected[-1] + 0.5)
        return weights / weights.sum()


def _reweighed(old: Floats, posteriors: Floats, smoother: Smoother) -> Floats:
    """Branches that differ by a cell or two trade weight slowly, so this takes many steps."""
    # Sums of tiny numbers are slow, and change nothing.
    posteriors[posteriors < 1e-12] = 0
    weights = old
    for _ in range(int(np.clip(_PRODUCTS / posteriors.size, 5, _MOST_STEPS))):
        factors = (weights / old).astype(np.float32)
        weights = smoother(factors * ((1 / (posteriors @ factors)) @ posteriors))
    return weights


def _refitted(placer: Placer, coded: Coded, sums: Sums, given: Given) -> ReadModel:
    mutated = sums.entries.clip(0) * coded.log_ratios(placer.errors, placer.lacking)[1]
    mutated[:, 0] += mutated[:, N_WHOLE:].sum(axis=1)
    weights: Floats = np.column_stack(
        [np.bincount(coded.codes) - mutated[:, :N_WHOLE].sum(axis=1), mutated[:, :N_WHOLE]]
    )
    held = ["share", *["error"] * (given.fp is not None)]
    return placer.errors.maximising(lambda model: (weights * coded.log_likelihoods(model)).sum(), mutated.sum(), held)
