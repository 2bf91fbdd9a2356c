"""One partition of the cells that stands for many sampled ones."""

import numpy as np

from scphylo_core.numerics.arrays import Floats, Ints

# Sampled partitions that are scored as a start; each costs a pass over the draws.
_MOST_CANDIDATES = 24
# A bound on the rounds of polishing, which could otherwise cycle.
_MOST_ROUNDS = 20


def contingency(first: Ints, second: Ints) -> Ints:
    """How many cells each pair of labels shares."""
    shape = int(first.max()) + 1, int(second.max()) + 1
    return np.bincount(first.astype(np.int64) * shape[1] + second, minlength=shape[0] * shape[1]).reshape(shape)


def _pairs(counts: Ints) -> float:
    return float((counts * (counts - 1.0)).sum() / 2)


def expected_rand(labels: Ints, draws: Ints) -> float:
    """Fritsch and Ickstadt's posterior expected adjusted Rand index, without a matrix of all pairs of cells."""
    tables = [contingency(labels, draw) for draw in draws]
    shared, drawn = np.mean([(_pairs(table), _pairs(table.sum(axis=0))) for table in tables], axis=0)
    return _adjusted(shared, _pairs(np.bincount(labels)), drawn, len(labels))


def _adjusted(shared: float, ours: float, drawn: float, n_cells: int) -> float:
    chance = ours * drawn / max(1, n_cells * (n_cells - 1) / 2)
    best = (ours + drawn) / 2 - chance
    # Nothing can be gained over chance only if all partitions are the same trivial one.
    return float((shared - chance) / best) if best > 1e-9 else 1.0


def membership(labels: Ints, draws: Ints) -> Floats:
    """Cells by clones: the share of draws in which the cell's cluster was mostly of that clone."""
    votes = np.zeros((len(labels), labels.max() + 1))
    cells = np.arange(len(labels))
    for draw in draws:
        votes[cells, contingency(draw, labels).argmax(axis=1)[draw]] += 1
    return votes / len(draws)


def consensus(draws: Ints) -> Ints:
    """The sampled partition with the highest expected Rand index, polished. `draws` is draws by cells.

    A sample misplaces every uncertain cell now and then. So cells move to the clone that they are most often
    with, and clones merge while that raises the index.
    """
    candidates = draws[:: 1 + (len(draws) - 1) // _MOST_CANDIDATES]
    judges = draws[:: 1 + len(draws) // 100]
    labels = _renumbered(max(candidates, key=lambda candidate: expected_rand(candidate, judges)))
    for _ in range(_MOST_ROUNDS):
        polished = _merged(_renumbered(membership(labels, draws).argmax(axis=1)), draws)
        if np.array_equal(polished, labels):
            break
        labels = polished
    return labels


def _merged(labels: Ints, draws: Ints) -> Ints:
    """`labels` after the one merger that raises the index most, if any does."""
    tables = [contingency(labels, draw).astype(float) for draw in draws]
    sizes = np.bincount(labels)
    together = np.mean([table @ table.T for table in tables], axis=0)
    shared = (np.trace(together) - len(labels)) / 2
    ours = _pairs(sizes)
    drawn = float(np.mean([_pairs(table.sum(axis=0)) for table in tables]))
    scores = {(0, 0): _adjusted(shared, ours, drawn, len(labels))}
    for a, b in zip(*np.nonzero(np.triu(together, 1)), strict=True):
        scores[a, b] = _adjusted(shared + together[a, b], ours + sizes[a] * sizes[b], drawn, len(labels))
    kept, gone = max(scores, key=scores.__getitem__)
    return _renumbered(np.where(labels == gone, kept, labels))


def _renumbered(labels: Ints) -> Ints:
    return np.unique(labels, return_inverse=True)[1]


def agreement(chains: Ints) -> float:
    """The mean adjusted Rand index between the chains' own partitions; NaN for one chain."""
    own = [consensus(draws[:: 1 + len(draws) // 25]) for draws in chains]
    scores = [expected_rand(own[i], own[j][None]) for i in range(len(own)) for j in range(i)]
    return float(np.mean(scores)) if scores else np.nan
