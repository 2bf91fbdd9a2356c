"""One partition of the cells that stands for many sampled ones.

A partition is a label from 0 for each cell, and `draws` is always sampled partitions, draws by cells.
"""

import numpy as np

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.numerics.partitions import adjusted_rand_index

# Sampled partitions that are scored as a start, and about how many draws each is scored against.
_MOST_CANDIDATES = 24
_MOST_JUDGES = 100
# About how many draws of a chain give its own partition, when chains are compared.
_MOST_DRAWS_PER_CHAIN = 25
# A bound on the rounds of polishing, which could otherwise cycle.
_MOST_ROUNDS = 20


def consensus(draws: Ints) -> Ints:
    """The sampled partition with the highest expected Rand index (MPEAR), polished.

    A sample misplaces every uncertain cell now and then. So cells move to the clone that they are most often
    with, and clones merge while that raises the index.
    """
    candidates = draws[:: 1 + (len(draws) - 1) // _MOST_CANDIDATES]
    judges = draws[:: 1 + len(draws) // _MOST_JUDGES]
    labels = _renumbered(max(candidates, key=lambda candidate: expected_rand(candidate, judges)))
    for _ in range(_MOST_ROUNDS):
        likeliest_clones = _renumbered(membership(labels, draws).argmax(axis=1))
        polished = _with_best_merger(likeliest_clones, draws)
        if np.array_equal(polished, labels):
            break
        labels = polished
    return labels


def agreement(draws_by_chain: Ints) -> float:
    """The mean adjusted Rand index between the chains' own consensus partitions; NaN for one chain."""
    partitions = [consensus(draws[:: 1 + len(draws) // _MOST_DRAWS_PER_CHAIN]) for draws in draws_by_chain]
    scores = []
    for chain, partition in enumerate(partitions):
        for earlier in partitions[:chain]:
            scores.append(adjusted_rand_index(partition, earlier))
    return float(np.mean(scores)) if scores else np.nan


def expected_rand(labels: Ints, draws: Ints) -> float:
    """Fritsch and Ickstadt's posterior expected adjusted Rand index, without a matrix of all pairs of cells."""
    tables = [_contingency(labels, draw) for draw in draws]
    pairs_in_both = float(np.mean([_count_pairs(table) for table in tables]))
    pairs_in_labels = _count_pairs(np.bincount(labels))
    return _adjusted_index(pairs_in_both, pairs_in_labels, _mean_pairs_in_draws(tables), len(labels))


def membership(labels: Ints, draws: Ints) -> Floats:
    """Cells by clones: the share of draws in which the cell's cluster was mostly of that clone."""
    votes = np.zeros((len(labels), labels.max() + 1))
    cells = np.arange(len(labels))
    for draw in draws:
        clone_of_cluster = _contingency(draw, labels).argmax(axis=1)
        votes[cells, clone_of_cluster[draw]] += 1
    return votes / len(draws)


def _with_best_merger(labels: Ints, draws: Ints) -> Ints:
    """`labels` after the one merger of two clones that raises the expected Rand index most, if any does."""
    n_cells = len(labels)
    sizes = np.bincount(labels)
    tables = [_contingency(labels, draw).astype(float) for draw in draws]
    # Clones by clones: the ordered pairs of their cells that a draw joins on average, each cell with itself too.
    joined = np.mean([table @ table.T for table in tables], axis=0)
    pairs_in_both = (np.trace(joined) - n_cells) / 2
    pairs_in_labels = _count_pairs(sizes)
    pairs_in_draws = _mean_pairs_in_draws(tables)

    best_index = _adjusted_index(pairs_in_both, pairs_in_labels, pairs_in_draws, n_cells)
    best_labels = labels
    for kept, absorbed in np.argwhere(np.triu(joined, 1)):
        merged_in_both = pairs_in_both + joined[kept, absorbed]
        merged_in_labels = pairs_in_labels + sizes[kept] * sizes[absorbed]
        index = _adjusted_index(merged_in_both, merged_in_labels, pairs_in_draws, n_cells)
        if index > best_index:
            best_index = index
            best_labels = np.where(labels == absorbed, kept, labels)
    return _renumbered(best_labels)


def _contingency(first: Ints, second: Ints) -> Ints:
    """The contingency table: how many cells have each label of `first` (rows) with each label of `second`."""
    n_rows = int(first.max()) + 1
    n_columns = int(second.max()) + 1
    entries = first.astype(np.int64) * n_columns + second
    return np.bincount(entries, minlength=n_rows * n_columns).reshape(n_rows, n_columns)


def _count_pairs(sizes: Ints | Floats) -> float:
    """The pairs of cells that lie within one group, for groups of these sizes."""
    return float((sizes * (sizes - 1.0)).sum() / 2)


def _mean_pairs_in_draws(tables: list[Ints] | list[Floats]) -> float:
    """The pairs of cells that a draw joins, on average, from contingency tables whose columns are the draws'."""
    return float(np.mean([_count_pairs(table.sum(axis=0)) for table in tables]))


def _adjusted_index(pairs_in_both: float, pairs_in_labels: float, pairs_in_draws: float, n_cells: int) -> float:
    """The adjusted Rand index, from the pairs of cells that the labels join, that the draws join, and that both do."""
    all_pairs = max(1, n_cells * (n_cells - 1) / 2)
    expected_by_chance = pairs_in_labels * pairs_in_draws / all_pairs
    highest_gain = (pairs_in_labels + pairs_in_draws) / 2 - expected_by_chance
    # Nothing can be gained over chance only if all partitions are the same trivial one.
    if highest_gain <= 1e-9:
        return 1.0
    return float((pairs_in_both - expected_by_chance) / highest_gain)


def _renumbered(labels: Ints) -> Ints:
    """Labels from 0 and without gaps, for the same partition."""
    return np.unique(labels, return_inverse=True)[1]
