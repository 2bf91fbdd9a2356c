"""The histories with the fewest migrations on a tree of clones, by Sankoff's algorithm. See `docs/seeding.md`.

A history gives each node the site in which it arose. A migration is a branch whose two ends have different sites, or
the presence of a clone at another site than its own. The nodes must be numbered with parents before their children.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from scphylo_core.numerics.arrays import Bools, Floats, Ints


class Subtrees(NamedTuple):
    """For each node and each site that it could have, both of shape (n_nodes, n_sites): the best that can follow below.

    Attributes
    ----------
    cost
        The fewest migrations at and below the node.
    log_ways
        The log of the number of histories that have so few.
    """

    cost: Floats
    log_ways: Floats


class Migration(NamedTuple):
    """The move of the clone at a `node` from the site `source` to the site `target`."""

    node: int
    source: int
    target: int


def solve(parent: Ints, is_present: Bools) -> Subtrees:
    """One pass from the leaves up. `is_present` says which clones are at which sites, shape (n_nodes, n_sites)."""
    cost = (is_present.sum(axis=1, keepdims=True) - is_present).astype(float)
    # A leaf at one site moves there either on its branch or after it. Those are one history, and must count once.
    is_leaf = ~np.isin(np.arange(len(parent)), parent) & (parent >= 0)
    is_pinned = is_leaf & (is_present.sum(axis=1) == 1)
    cost[is_pinned[:, None] & ~is_present] = np.inf

    subtrees = Subtrees(cost, np.zeros_like(cost))
    for node in range(len(parent) - 1, 0, -1):
        least_cost, log_ways = _choices(subtrees, node)
        subtrees.cost[parent[node]] += least_cost
        subtrees.log_ways[parent[node]] += special.logsumexp(log_ways, axis=1)
    return subtrees


def _choices(subtrees: Subtrees, node: int) -> tuple[Floats, Floats]:
    """For each site of a node's parent: the least cost of the node's branch and subtree, and the log ways to reach it.

    The ways are split by the node's own site, shape (n_sites, n_sites), and are none for a site that costs more.
    """
    n_sites = subtrees.cost.shape[1]
    cost_by_sites = subtrees.cost[node] + (1 - np.eye(n_sites))
    least_cost = cost_by_sites.min(axis=1)
    return least_cost, np.where(cost_by_sites == least_cost[:, None], subtrees.log_ways[node], -np.inf)


def draw_histories(parent: Ints, is_present: Bools, primary: int, n_draws: int, random: np.random.Generator) -> Ints:
    """Draw uniformly from the shortest histories whose root is at the site `primary`: the sites, as draws by nodes."""
    subtrees = solve(parent, is_present)
    sites = np.full((n_draws, len(parent)), primary)
    for node in range(1, len(parent)):
        _, log_ways = _choices(subtrees, node)
        given_parent = log_ways[sites[:, parent[node]]]
        # The largest of log weights with Gumbel noise is a draw by those weights.
        sites[:, node] = (given_parent + random.gumbel(size=given_parent.shape)).argmax(axis=1)
    return sites


def migrations_of(parent: Ints, is_present: Bools, sites: Ints) -> list[Migration]:
    """The migrations of one history, from the root down. `sites` has the site of each node."""
    migrations = []
    for node, site in enumerate(sites.tolist()):
        source = int(sites[parent[node]])
        if node > 0 and source != site:
            migrations.append(Migration(node, source, site))
        migrations += [Migration(node, site, int(other)) for other in np.flatnonzero(is_present[node]) if other != site]
    return migrations


def simplicity(migrations: list[Migration], primary: int) -> tuple[int, int, int]:
    """A key that puts the simplest history first: by its routes, its sources, and its migrations from other sites."""
    routes = {(migration.source, migration.target) for migration in migrations}
    sources = {source for source, _ in routes}
    n_from_metastases = sum(migration.source != primary for migration in migrations)
    return len(routes), len(sources), n_from_metastases
