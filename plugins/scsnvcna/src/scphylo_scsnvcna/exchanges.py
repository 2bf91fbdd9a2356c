"""Which clones could trade their cells, once the two samples may differ in their shares.

The search counts a clone's share once for each of its SNVs, so it is far too sure of which leaf a group of cells
belongs to. Here the groups are dealt to the leaves again, by a likelihood that counts the shares once. A deal gives,
for each node, the node that its cells go to.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import gammaln, logsumexp

from scphylo.plugin import Tree
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_scsnvcna.model import State, score_cells
from scphylo_scsnvcna.problem import Problem
from scphylo_scsnvcna.search import leaves_in_order, random_preorder

# The two samples may differ by `sigma`, or by these multiples of it.
_SPREADS = np.array([1, 2, 4])
# Added to a prevalence, so that a leaf without any may have cells.
_PSEUDO_PREVALENCE = 1e-4
# Proposals for each leaf, and their bound.
_STEPS_PER_LEAF = 100
_MOST_STEPS = 3000
# The random orders of the leaves by which those of two clades are paired off.
_N_ORDERS = 16
# A group's place is open if another has this probability.
OPEN = 0.1


@dataclass(frozen=True)
class Exchanges:
    """The `probabilities` that the cells at each node (rows) belong at each other, and the probability of each deal."""

    probabilities: Floats
    deals: dict[tuple[int, ...], float]

    def alike(self, n_cells: Ints) -> list[Ints]:
        """The sets of leaves between which some cells' place is open, given the cells at each node."""
        is_open = (self.probabilities >= OPEN) & (n_cells > 0)[:, None]
        _, component = connected_components(is_open, directed=False)
        with_several = np.flatnonzero(np.bincount(component) > 1)
        return [np.flatnonzero(component == label) for label in with_several]


def log_share_likelihood(n_cells: Ints, prevalence: Floats, sigma: float) -> float:
    """The log-likelihood of the cells on each leaf, up to a constant, by a mixture of Dirichlet-multinomials.

    In each, a share of a half has a standard deviation of about `sigma` times one of the spreads.
    """
    concentrations = np.maximum(0.25 / (sigma * _SPREADS[:, None]) ** 2, 1)
    alphas = concentrations * (prevalence + _PSEUDO_PREVALENCE)
    alpha_sums = alphas.sum(axis=1)
    leaf_terms = (gammaln(alphas + n_cells) - gammaln(alphas)).sum(axis=1)
    return float(logsumexp(leaf_terms + gammaln(alpha_sums) - gammaln(alpha_sums + n_cells.sum())))


def sample_exchanges(problem: Problem, state: State, sigma: float, random: np.random.Generator) -> Exchanges:
    """The posterior of the deals, by Metropolis steps. Each swaps the cells of two clades that have as many leaves."""
    tree = Tree(problem.parent)
    nodes = np.arange(tree.n_nodes, dtype=np.int32)
    pairs = _exchangeable_pairs(tree)
    if not len(pairs):
        return Exchanges(np.eye(tree.n_nodes), {tuple(nodes.tolist()): 1.0})

    orders = [random_preorder(tree, random) for _ in range(_N_ORDERS)]
    # Siblings are the likely pairs, so they are proposed most.
    first_parents, second_parents = tree.parent[pairs].T
    weights = np.where(first_parents == second_parents, len(problem.leaves), 1.0)
    n_steps = min(_STEPS_PER_LEAF * len(problem.leaves), _MOST_STEPS)
    proposed_pairs = pairs[random.choice(len(pairs), n_steps, p=weights / weights.sum())]

    score = _DealScores(problem, state, sigma)
    deal: Ints = nodes
    deals: dict[tuple[int, ...], float] = {}
    for first, second in proposed_pairs:
        proposal = _swap(tree, first, second, orders[random.integers(_N_ORDERS)])[deal]
        if np.log(random.random()) < score(proposal) - score(deal):
            deal = proposal
        key = tuple(deal.tolist())
        deals[key] = deals.get(key, 0) + 1 / n_steps

    probabilities = np.zeros((tree.n_nodes, tree.n_nodes))
    for targets, probability in deals.items():
        probabilities[nodes, targets] += probability
    return Exchanges(probabilities, deals)


class _DealScores:
    """The log posterior of a deal, with the shares counted once. Scores are remembered, as few deals are visited."""

    def __init__(self, problem: Problem, state: State, sigma: float) -> None:
        self._without_prevalences = problem._replace(sigma=np.inf)
        self._state = state
        self._sigma = sigma
        self._work = np.empty(len(problem.options.gain))
        self._scores: dict[bytes, float] = {}

    def __call__(self, deal: Ints) -> float:
        leaf = deal[self._state.leaf]
        key = leaf.tobytes()
        if key not in self._scores:
            problem = self._without_prevalences
            n_cells = np.bincount(leaf, minlength=len(problem.parent))[problem.leaves]
            of_calls = score_cells(problem, self._state._replace(leaf=leaf), self._work)
            of_shares = log_share_likelihood(n_cells, problem.prevalence[problem.leaves], self._sigma)
            self._scores[key] = of_calls + of_shares
        return self._scores[key]


def _exchangeable_pairs(tree: Tree) -> Ints:
    """A row for each ordered pair of separate clades that have as many leaves."""
    nodes = np.flatnonzero(tree.parent >= 0)
    n_leaves = tree.subtree_sums(tree.is_leaf)[nodes]
    is_under = tree.is_under(nodes[:, None], nodes)
    is_pair = (n_leaves[:, None] == n_leaves) & ~is_under & ~is_under.T
    return nodes[np.argwhere(is_pair)]


def _swap(tree: Tree, first: int, second: int, order: Ints) -> Ints:
    """The deal that swaps the leaves of two clades, paired off in this `order` of the nodes."""
    first_leaves = leaves_in_order(tree, first, order)
    second_leaves = leaves_in_order(tree, second, order)
    deal = np.arange(tree.n_nodes, dtype=np.int32)
    deal[first_leaves] = second_leaves
    deal[second_leaves] = first_leaves
    return deal
