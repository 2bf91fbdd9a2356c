"""Which clones could trade their cells, once the two samples may differ in their shares.

The search counts a clone's share once for each of its SNVs, so it is far too sure of which leaf a group of cells
belongs to. Here the groups are dealt to the leaves again, by a likelihood that counts the shares once.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import gammaln, logsumexp

from scphylo.plugin import Tree
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.tree.reshape import sorted_preorder
from scphylo_scsnvcna.model import Problem, State, score_cells

# The two samples may differ by `sigma`, or by these multiples of it.
_SPREADS = np.array([1, 2, 4])
# Proposals for each leaf, and their bound.
_STEPS_PER_LEAF = 100
_MOST_STEPS = 3000
# A group's place is open if another has this probability.
OPEN = 0.1


@dataclass(frozen=True)
class Exchanges:
    """The probability that the cells at each node (rows) belong at each other; and the visits to each way of it."""

    chances: Floats
    ways: dict[tuple[int, ...], float]

    def alike(self, sizes: Ints) -> list[Ints]:
        """The sets of leaves between which some cells' place is open."""
        group = connected_components((self.chances >= OPEN) & (sizes > 0)[:, None], directed=False)[1]
        return [np.flatnonzero(group == one) for one in np.flatnonzero(np.bincount(group) > 1)]


def log_share_likelihood(sizes: Ints, prevalence: Floats, sigma: float) -> float:
    """Dirichlet-multinomial, such that a share of a half has about the standard deviation `sigma`."""
    weights = np.maximum(0.25 / (sigma * _SPREADS[:, None]) ** 2, 1) * (prevalence + 1e-4)
    totals = weights.sum(axis=1)
    fits = (gammaln(weights + sizes) - gammaln(weights)).sum(axis=1) + gammaln(totals) - gammaln(totals + sizes.sum())
    return float(logsumexp(fits))


def sample_exchanges(problem: Problem, state: State, sigma: float, random: np.random.Generator) -> Exchanges:
    """By Metropolis steps, each of which swaps the cells of two clades that have as many leaves."""
    tree = Tree(problem.parent)
    leaves = problem.leaves
    chances = np.empty(len(problem.options.gain))
    free = problem._replace(sigma=np.inf)
    n_leaves = tree.subtree_sums(tree.is_leaf)
    scores: dict[bytes, float] = {}

    def score(target: Ints) -> float:
        leaf = target[state.leaf]
        if (key := leaf.tobytes()) not in scores:
            sizes = np.bincount(leaf, minlength=tree.n_nodes)[leaves]
            scores[key] = score_cells(free, state._replace(leaf=leaf), chances)
            scores[key] += log_share_likelihood(sizes, problem.prevalence[leaves], sigma)
        return scores[key]

    nodes = np.flatnonzero(tree.parent >= 0)
    is_pair = (n_leaves[nodes, None] == n_leaves[nodes]) & ~tree.is_under(nodes[:, None], nodes)
    pairs = nodes[np.argwhere(is_pair & is_pair.T)]
    # Near relatives are the likely pairs, so they are proposed most.
    weights = np.where(tree.parent[pairs[:, 0]] == tree.parent[pairs[:, 1]], len(leaves), 1.0)
    orders = [sorted_preorder(tree, random.random(tree.n_nodes)) for _ in range(16)]
    target = np.arange(tree.n_nodes, dtype=np.int32)
    ways = dict[tuple[int, ...], float]()
    n_steps = min(_STEPS_PER_LEAF * len(leaves), _MOST_STEPS) if len(pairs) else 0
    for pair in pairs[random.choice(len(pairs), n_steps, p=weights / weights.sum())] if n_steps else ():
        order = orders[random.integers(len(orders))]
        first, second = (order[tree.is_under(order, node) & tree.is_leaf[order]] for node in pair)
        swap = np.arange(tree.n_nodes, dtype=np.int32)
        swap[first] = second
        swap[second] = first
        if np.log(random.random()) < score(swap[target]) - score(target):
            target = swap[target]
        way = tuple(target.tolist())
        ways[way] = ways.get(way, 0) + 1 / n_steps
    ways = ways or {tuple(target.tolist()): 1.0}
    moved = np.zeros((tree.n_nodes, tree.n_nodes))
    for way, weight in ways.items():
        moved[np.arange(tree.n_nodes), way] += weight
    return Exchanges(moved, ways)
