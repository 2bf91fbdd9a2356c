"""Random binary trees."""

import numpy as np

from scphylo_api.sim._truth import cell_names
from scphylo_core.numerics.rng import Seed, generator
from scphylo_core.runtime.errors import InputError, check_count
from scphylo_core.tree import Tree


def coalescent_tree(n_cells: int, *, rng: Seed = 0) -> Tree:
    """Draw a tree from Kingman's coalescent, with lengths in coalescent time.

    Parameters
    ----------
    n_cells
        The number of leaves.
    rng
        Seed or Generator.

    Examples
    --------
    >>> sp.sim.coalescent_tree(50)
    Tree(50 cells, 99 nodes, 0 events)
    """
    check_count("n_cells", n_cells)
    random = generator(rng)

    # Going back in time, k lineages merge at the rate k (k - 1) / 2. Each merger makes an inner node.
    n_lineages = np.arange(n_cells, 1, -1)
    waiting_times = random.exponential(2 / (n_lineages * (n_lineages - 1.0)))
    ages = np.append(np.zeros(n_cells), np.cumsum(waiting_times))
    first_picks = random.integers(n_lineages).tolist()
    second_picks = random.integers(n_lineages - 1).tolist()

    parent = np.full(2 * n_cells - 1, -1)
    lineages = list(range(n_cells))
    for node, (first, second) in enumerate(zip(first_picks, second_picks, strict=True), start=n_cells):
        # The last lineage fills the place of the first pick, and the second pick is from those that remain.
        parent[lineages[first]] = node
        lineages[first] = lineages[-1]
        lineages.pop()
        parent[lineages[second]] = node
        lineages[second] = node
    return Tree(parent, cell_names(n_cells), np.arange(n_cells), lengths=ages[parent] - ages)


def beta_splitting_tree(n_cells: int, *, alpha: float = 0.0, beta: float = 0.0, rng: Seed = 0) -> Tree:
    """Draw a tree from the beta-splitting model of Blum and François, with exponential lengths of mean 1.

    Each cell below a split goes left with a probability drawn from Beta(alpha + 1, beta + 1), after each
    side has been given one.

    Parameters
    ----------
    n_cells
        The number of leaves.
    alpha, beta
        Both above -1. Zeros give Yule trees, large equal values balanced ones, and unequal values combs.
    rng
        Seed or Generator.

    Examples
    --------
    >>> sp.sim.beta_splitting_tree(50, alpha=10, beta=10)
    Tree(50 cells, 99 nodes, 0 events)
    """
    check_count("n_cells", n_cells)
    if not min(alpha, beta) > -1:
        raise InputError(f"`alpha` and `beta` must be above -1, not {alpha!r} and {beta!r}.")
    random = generator(rng)
    left_probabilities = iter(random.beta(alpha + 1, beta + 1, n_cells).tolist())

    # Both lists grow as nodes are split, until each leaf has one cell.
    parent = [-1]
    clade_sizes = [n_cells]
    n_nodes = 2 * n_cells - 1
    for node in range(n_nodes):
        size = clade_sizes[node]
        if size > 1:
            n_left = 1 + int(random.binomial(size - 2, next(left_probabilities)))
            parent += [node, node]
            clade_sizes += [n_left, size - n_left]

    leaves = np.flatnonzero(np.array(clade_sizes) == 1)
    cell_nodes = random.permutation(leaves)
    lengths = np.append(0, random.exponential(size=n_nodes - 1))
    return Tree(parent, cell_names(n_cells), cell_nodes, lengths=lengths)


def is_count(tree: object) -> bool:
    """Whether a simulator's `tree` is a number of cells rather than a tree."""
    return isinstance(tree, int | float | np.number)
