"""Random binary trees."""

import numpy as np

from scphylo_core.numerics.rng import Seed, generator
from scphylo_core.runtime.errors import InputError, check_count
from scphylo_core.tree import Tree


def cell_names(n_cells: int) -> list[str]:
    """Names that sort in their order."""
    return [f"cell{i:0{len(str(n_cells - 1))}}" for i in range(n_cells)]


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
    alive = np.arange(n_cells, 1, -1)
    times = np.append(np.zeros(n_cells), np.cumsum(random.exponential(2 / (alive * (alive - 1.0)))))
    parent = np.full(2 * n_cells - 1, -1)
    lineages = list(range(n_cells))
    picks = zip(random.integers(alive).tolist(), random.integers(alive - 1).tolist(), strict=True)
    for node, (first, second) in enumerate(picks, n_cells):
        lineages[first], lineages[-1] = lineages[-1], lineages[first]
        parent[lineages.pop()] = parent[lineages[second]] = node
        lineages[second] = node
    return Tree(parent, cell_names(n_cells), np.arange(n_cells), lengths=times[parent] - times)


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
    parent = [-1]
    size = [n_cells]
    shares = iter(random.beta(alpha + 1, beta + 1, n_cells).tolist())
    for node in range(2 * n_cells - 1):
        if size[node] > 1:
            left = 1 + int(random.binomial(size[node] - 2, next(shares)))
            parent += [node, node]
            size += [left, size[node] - left]
    leaves = random.permutation(np.flatnonzero(np.array(size) == 1))
    return Tree(parent, cell_names(n_cells), leaves, lengths=np.append(0, random.exponential(size=len(size) - 1)))


def is_count(tree: object) -> bool:
    """Whether a simulator's `tree` is a number of cells rather than a tree."""
    return isinstance(tree, int | float | np.number)
