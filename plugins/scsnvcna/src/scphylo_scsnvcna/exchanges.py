"""Which clones could trade their cells, once the two samples may differ in their shares.

The search counts a clone's share once for each of its SNVs, so it is far too sure of which leaf a group of cells
belongs to. Here the groups are dealt to the leaves again, by a likelihood that counts the shares once. A deal gives,
for each node, the node that its cells go to.

The search is also too sure where one sister clade has more leaves than the other. It gives that clade the cells whose
SNVs show subclones, though either clade may have subclones that the copy numbers do not show.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import expit, gammaln, logsumexp

from scphylo.plugin import Tree
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_scsnvcna.model import State, score_cells
from scphylo_scsnvcna.problem import Problem
from scphylo_scsnvcna.search import Plan, Search, leaves_in_order, random_preorder

# The two samples may differ by `sigma`, or by these multiples of it.
_SPREADS = np.array([1, 2, 4])
# Added to a prevalence, so that a leaf without any may have cells.
_PSEUDO_PREVALENCE = 1e-4
# Proposals for each leaf, and their bound.
_STEPS_PER_LEAF = 100
_MOST_STEPS = 3000
# The random orders of the leaves by which those of two clades are paired off.
_N_ORDERS = 16
# The odds by which the subclones within two sister clades may favour the arrangement that the search found.
_SUBCLONE_ODDS = 4
# The pairs of unlike sisters that are tried, from the largest down.
_MOST_UNLIKE_PAIRS = 20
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


def trade_misplaced_sisters(search: Search, plan: Plan, sigma: float) -> None:
    """Correct a finished search wherever two unlike sister clades clearly have each other's cells."""
    problem = plan.problem
    tree = Tree(problem.parent)
    for first, second in _unlike_sisters(tree, problem.prevalence):
        if _probability_of_trading(problem, search.best, sigma, first, second) > 1 - OPEN:
            swap = _swap(tree, first, second, random_preorder(tree, search.random))
            search.redraw_from(plan, swap[search.best.leaf])


def sample_exchanges(problem: Problem, state: State, sigma: float, random: np.random.Generator) -> Exchanges:
    """The posterior of the deals, from Metropolis steps, after each of which unlike sisters may trade their cells."""
    tree = Tree(problem.parent)
    orders = [random_preorder(tree, random) for _ in range(_N_ORDERS)]
    drawn = _metropolis_deals(problem, state, sigma, orders, random)
    unlike_sisters = _unlike_sisters(tree, problem.prevalence)
    for first, second in unlike_sisters:
        probability = _probability_of_trading(problem, state, sigma, first, second)
        swaps = [_swap(tree, first, second, order) for order in orders]
        for step in np.flatnonzero(random.random(len(drawn)) < probability):
            drawn[step] = swaps[step % _N_ORDERS][drawn[step]]

    deals = {deal: count / len(drawn) for deal, count in Counter(map(tuple, drawn.tolist())).items()}
    probabilities = np.zeros((tree.n_nodes, tree.n_nodes))
    for targets, probability in deals.items():
        probabilities[np.arange(tree.n_nodes), targets] += probability
    return Exchanges(probabilities, deals)


def _metropolis_deals(
    problem: Problem, state: State, sigma: float, orders: list[Ints], random: np.random.Generator
) -> Ints:
    """Steps by nodes: the deal after each proposal to swap the cells of two clades that have as many leaves."""
    tree = Tree(problem.parent)
    n_steps = min(_STEPS_PER_LEAF * len(problem.leaves), _MOST_STEPS)
    deal: Ints = np.arange(tree.n_nodes, dtype=np.int32)
    drawn = np.tile(deal, (n_steps, 1))
    pairs = _exchangeable_pairs(tree)
    if not len(pairs):
        return drawn

    # Siblings are the likely pairs, so they are proposed most.
    first_parents, second_parents = tree.parent[pairs].T
    weights = np.where(first_parents == second_parents, len(problem.leaves), 1.0)
    proposed_pairs = pairs[random.choice(len(pairs), n_steps, p=weights / weights.sum())]

    score = _DealScores(problem, state, sigma)
    for step, (first, second) in enumerate(proposed_pairs):
        proposal = _swap(tree, first, second, orders[random.integers(_N_ORDERS)])[deal]
        if np.log(random.random()) < score(proposal) - score(deal):
            deal = proposal
        drawn[step] = deal
    return drawn


def _unlike_sisters(tree: Tree, prevalence: Floats) -> Ints:
    """A row for each of the largest pairs of sister clades that differ in their numbers of leaves."""
    n_leaves = tree.subtree_sums(tree.is_leaf)
    pairs = np.argwhere((tree.parent[:, None] == tree.parent) & (n_leaves[:, None] < n_leaves))
    largest_first = np.argsort(-prevalence[pairs].min(axis=1), kind="stable")
    return pairs[largest_first[:_MOST_UNLIKE_PAIRS]]


def _probability_of_trading(problem: Problem, state: State, sigma: float, first: int, second: int) -> float:
    """The probability that two clades should trade their cells, if each is taken for one clone without subclones."""
    tree = Tree(problem.parent)
    nodes = np.arange(tree.n_nodes, dtype=np.int32)
    merged = nodes.copy()
    prevalence = problem.prevalence.copy()
    leaf_fits = problem.leaf_fits.copy()
    is_inner = np.zeros(tree.n_nodes + 1, bool)
    stand_ins = []
    for clade in (first, second):
        # The first leaf stands in for the clade, with all of its prevalence, and with each cell's best fit in it.
        columns = np.flatnonzero(tree.is_under(problem.leaves, clade))
        leaves = problem.leaves[columns]
        merged[leaves] = leaves[0]
        prevalence[leaves] = 0
        prevalence[leaves[0]] = problem.prevalence[clade]
        leaf_fits[:, columns[0]] = problem.leaf_fits[:, columns].max(axis=1)
        is_inner[nodes] |= tree.is_under(nodes, clade) & (nodes != clade)
        stand_ins.append(leaves[0])

    options = problem.options
    log_prior = np.where(is_inner[options.gain] | is_inner[options.loss], -np.inf, options.log_prior)
    coarse = problem._replace(prevalence=prevalence, leaf_fits=leaf_fits, options=options._replace(log_prior=log_prior))
    score = _DealScores(coarse, state._replace(leaf=merged[state.leaf]), sigma)
    traded = nodes.copy()
    traded[stand_ins] = stand_ins[::-1]
    return float(expit(score(traded) - score(nodes) - np.log(_SUBCLONE_ODDS)))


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
    for sources, goals in ((first_leaves, second_leaves), (second_leaves, first_leaves)):
        # If the clades differ in size, the sources are spread evenly over the goals.
        deal[sources] = goals[np.arange(len(sources)) * len(goals) // len(sources)]
    return deal
