"""The order of mutations that lie on a tree's branches independently, each with its own probabilities."""

import heapq

import numpy as np

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.tree import Tree

# A placement, told by where it departs from the likeliest one. Each pair is a mutation's position in the list of
# uncertain mutations, and the rank of the branch that it takes, from 1 for its second choice. Positions rise.
_Departures = tuple[tuple[int, int], ...]


def pair_relations(tree: Tree, chances: Floats) -> dict[str, Floats]:
    """Return the probabilities of the four ways in which two mutations can lie relative to each other.

    Parameters
    ----------
    tree
        The tree.
    chances
        The probability that each mutation lies on the branch above each node, shape (n_mutations, n_nodes).

    Returns
    -------
    A matrix of shape (n_mutations, n_mutations) for each of the keys `"before"`, `"same"`, `"after"` and `"separate"`.
    They say that the row's mutation lies above the column's, on the same branch, below it, or on another lineage.
    """
    has_parent = tree.parent >= 0
    strictly_below = np.zeros((tree.n_nodes, len(chances)))
    np.add.at(strictly_below, tree.parent[has_parent], tree.subtree_sums(chances.T)[has_parent])

    before = chances @ strictly_below
    same = chances @ chances.T
    after = before.T
    separate = (1 - before - same - after).clip(0)
    return {"before": before, "same": same, "after": after, "separate": separate}


def top_placements(chances: Floats, mass: float, most: int) -> tuple[Ints, Floats]:
    """List the likeliest joint placements of all mutations, by a best-first search.

    Parameters
    ----------
    chances
        The probability that each mutation lies on the branch above each node, shape (n_mutations, n_nodes).
    mass
        The list ends once its probabilities sum to this.
    most
        The most placements to list.

    Returns
    -------
    The node of each mutation in each placement, shape (n_placements, n_mutations), and the probability of each
    placement, shape (n_placements,). The likeliest comes first.
    """
    ranked_nodes = np.argsort(-chances, axis=1, kind="stable")[:, : most + 1]
    with np.errstate(divide="ignore"):
        log_probabilities = np.log(np.take_along_axis(chances, ranked_nodes, axis=1))
    first_choices = log_probabilities[:, 0]
    best_log_probability = float(first_choices.sum())

    # A cost is the log probability that is lost against the first choice. An infinite one ends each mutation's row.
    costs = np.column_stack([first_choices[:, None] - log_probabilities, np.full(len(chances), np.inf)])
    second_choice_costs = costs[:, 1]
    by_cost = np.argsort(second_choice_costs, kind="stable")
    uncertain = by_cost[np.isfinite(second_choice_costs[by_cost])].tolist()

    queue: list[tuple[float, _Departures]] = [(0.0, ())]
    placements: list[Ints] = []
    probabilities = []
    listed_mass = 0.0
    while queue and len(placements) < most:
        cost, departures = heapq.heappop(queue)
        placement = ranked_nodes[:, 0].copy()
        for position, rank in departures:
            mutation = uncertain[position]
            placement[mutation] = ranked_nodes[mutation, rank]
        placements.append(placement)
        probabilities.append(np.exp(best_log_probability - cost))
        listed_mass += probabilities[-1]
        if listed_mass >= mass:
            break

        for successor in _successors(departures, len(uncertain)):
            successor_cost = sum(costs[uncertain[position], rank] for position, rank in successor)
            if np.isfinite(successor_cost):
                heapq.heappush(queue, (float(successor_cost), successor))
    return np.array(placements), np.array(probabilities)


def _successors(departures: _Departures, n_uncertain: int) -> list[_Departures]:
    """Return the placements that follow one in the search.

    These three kinds of step reach every placement exactly once. None lowers the cost, because the uncertain
    mutations are sorted by the cost of their second choice.
    """
    if not departures:
        return [((0, 1),)] if n_uncertain else []
    *earlier, (position, rank) = departures

    # The last mutation that departs takes its next choice.
    successors = [(*earlier, (position, rank + 1))]
    if position + 1 < n_uncertain:
        next_departure = (position + 1, 1)
        # The next mutation takes its second choice as well.
        successors.append((*departures, next_departure))
        if rank == 1:
            # The next mutation takes its second choice instead.
            successors.append((*earlier, next_departure))
    return successors
