"""Learning the branches' weights and the errors from the SNVs, by EM.

A vector of weights has one for each node and kind, node after node, and last one for being in no cell.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from scphylo.plugin import Tree
from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.numerics.read_model import ReadModel
from scphylo_core.runtime.parallel import interruptible
from scphylo_snv.entries import CARRIERS, N_KINDS, N_WHOLE, ONE, Block, Coded, Counts
from scphylo_snv.model import Expectations, LearntPlacer, Priors
from scphylo_snv.placements import Backbone

# The shares of the kinds at the start, and the SNVs that this is worth.
_START_KINDS = np.array([0.45, 0.1, 0.15, 0.1, 0.06, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02])
_START_WORTH = 10.0
# The pseudo-SNVs with which the branches are smoothed, for each node; and those in no cell.
_PSEUDO_SNVS_PER_NODE = 0.25
_PSEUDO_ABSENT = 0.5
# The weight of what cannot be, relative to the others. Its logarithm must be finite.
_NEXT_TO_NONE = 1e-9
# The errors at the start, and the share of a clade that lacks its SNV unless the user says otherwise.
_START_ERRORS = ReadModel(error=0.002, fp=1e-3, dropout=0.1)
_DEFAULT_FN = 0.002
# Pseudo-counts of the SNVs that a copy loss took and that it spared.
_PSEUDO_LOST = 1
_PSEUDO_SPARED = 10
# Passes over the reads. Between them, EM runs on their posteriors for this many steps, as far as the products allow.
_PASSES = 3
_LEAST_STEPS = 5
_MOST_STEPS = 300
_PRODUCTS = 1e8
# The SNVs that are learnt from: a share of all, as many as have this many nodes and entries together, or this many.
_SAMPLED_SHARE = 0.025
_VISITS = 300_000
_LEAST_SAMPLED = 100


@dataclass(frozen=True)
class GivenRates:
    """The error rates that the user fixed; None for the others."""

    fp: float | None
    fn: float | None


def learn(
    tree: Tree, counts: Counts, losses: Ints, given: GivenRates, known_errors: ReadModel | None = None
) -> LearntPlacer:
    """The model, fitted to an even sample of the SNVs. With `known_errors`, only the priors are learnt."""
    block = Block.of(counts, losses, _sampled_snvs(tree, counts))
    coded = Coded.of(block.reads)
    backbone = Backbone.of(tree)
    fn = _DEFAULT_FN if given.fn is None else given.fn
    errors = known_errors or _START_ERRORS._replace(error=given.fp or _START_ERRORS.error)
    smoother = Smoother.of(tree)
    weights = smoother(np.zeros(tree.n_nodes * N_KINDS + 1))
    placer = LearntPlacer(backbone, _priors(weights, _PSEUDO_LOST / _PSEUDO_SPARED), errors, fn)

    for n_passes in range(1, _PASSES + 1):
        _, expected = interruptible(placer.expect, block, coded)
        weights = _refitted_weights(weights, expected.posteriors, smoother)
        n_spared = expected.n_losable - expected.n_lost
        loss_odds = min((expected.n_lost + _PSEUDO_LOST) / (n_spared + _PSEUDO_SPARED), 1.0)
        # The last pass keeps the errors, so that the final weights are those that go with them.
        if known_errors is None and n_passes < _PASSES:
            errors = _refitted_errors(placer, coded, expected, given)
        placer = LearntPlacer(backbone, _priors(weights, loss_odds), errors, fn)
    return placer


@dataclass(frozen=True)
class Smoother:
    """From expected SNVs to a prior. A branch with few SNVs of its own goes by the branches of about its size.

    Attributes
    ----------
    size_class
        For each node, the base-2 logarithm of its cells, rounded down.
    class_means
        Size classes by nodes: a product with it averages over each class.
    start
        Nodes by kinds: the pseudo-SNVs before any is seen.
    is_place
        Whether SNVs can arise on each node's branch.
    """

    size_class: Ints
    class_means: sparse.csr_array
    start: Floats
    is_place: Bools

    @classmethod
    def of(cls, tree: Tree) -> "Smoother":
        """The smoother for the branches of a tree."""
        size_class = np.log2(tree.sizes).astype(int)
        # Branches with the same cells would share each SNV's posterior, so only the lowest of them is a place.
        has_all_of_parent = (tree.sizes == tree.sizes[tree.parent]) & (tree.parent >= 0)
        is_place = ~np.isin(np.arange(tree.n_nodes), tree.parent[has_all_of_parent])
        share_of_class = is_place / np.bincount(size_class, is_place)[size_class]
        class_means = sparse.csr_array((share_of_class, (size_class, np.arange(tree.n_nodes))))
        # An SNV cannot be in a part of a single cell.
        is_possible = (tree.sizes[:, None] > 1) | (CARRIERS == 1)
        kinds = np.where(is_possible, _START_KINDS, _NEXT_TO_NONE)
        return cls(size_class, class_means, _START_WORTH * kinds / tree.n_nodes, is_place)

    def __call__(self, expected: Floats) -> Floats:
        """The weights, which sum to 1, for the `expected` numbers of SNVs in the same order."""
        placed = expected[:-1].reshape(-1, N_KINDS)
        absent = expected[-1]
        usual = (self.class_means @ (placed + self.start))[self.size_class]
        usual[~self.is_place] *= _NEXT_TO_NONE
        n_pseudo_snvs = _START_WORTH + _PSEUDO_SNVS_PER_NODE * len(placed)
        smoothed = placed + usual * (n_pseudo_snvs / usual.sum())
        weights = np.append(smoothed, absent + _PSEUDO_ABSENT)
        return weights / weights.sum()


def _sampled_snvs(tree: Tree, counts: Counts) -> Ints:
    """The positions of the evenly spaced SNVs that are learnt from."""
    n_snvs = counts.n_snvs
    visits_per_snv = tree.n_nodes + counts.total.nnz / n_snvs
    n_sampled = max(_SAMPLED_SHARE * n_snvs, _VISITS / visits_per_snv, _LEAST_SAMPLED)
    return np.unique(np.linspace(0, n_snvs - 1, int(n_sampled)).astype(int))


def _priors(weights: Floats, loss_odds: float) -> Priors:
    """The weights in the form that the model takes."""
    logs = np.log(weights).astype(np.float32)
    return Priors(placed=logs[:-1].reshape(-1, N_KINDS), absent=float(logs[-1]), loss_odds=loss_odds)


def _refitted_weights(old: Floats, posteriors: Floats, smoother: Smoother) -> Floats:
    """The weights after many steps of EM, from the SNVs' `posteriors` (rows) under the `old` ones.

    Branches that differ by a cell or two trade weight slowly. A step needs no pass over the reads, since a posterior
    under new weights is the old one times their ratio, normalised.
    """
    # Sums of tiny numbers are slow, and change nothing.
    posteriors[posteriors < 1e-12] = 0
    n_steps = int(np.clip(_PRODUCTS / posteriors.size, _LEAST_STEPS, _MOST_STEPS))
    weights = old
    for _ in range(n_steps):
        factors = (weights / old).astype(np.float32)
        normalisers = 1 / (posteriors @ factors)
        weights = smoother(factors * (normalisers @ posteriors))
    return weights


def _refitted_errors(placer: LearntPlacer, coded: Coded, expected: Expectations, given: GivenRates) -> ReadModel:
    """The M step for the errors: the read model under which the expected genotypes fit their reads best."""
    by_kind = expected.entries.clip(0) * coded.tables(placer.errors, placer.fn).p_mutated
    # The SNVs of part of a clade are on one copy too.
    by_kind[:, ONE] += by_kind[:, N_WHOLE:].sum(axis=1)
    n_mutated = by_kind[:, :N_WHOLE]
    n_unmutated = np.bincount(coded.codes) - n_mutated.sum(axis=1)
    n_entries: Floats = np.column_stack([n_unmutated, n_mutated])

    def log_likelihood(model: ReadModel) -> float:
        return (n_entries * np.column_stack(coded.log_likelihoods(model))).sum()

    # The allele share follows from the copy numbers.
    held = ["share"] if given.fp is None else ["share", "error"]
    return placer.errors.maximising(log_likelihood, by_kind.sum(), held)
