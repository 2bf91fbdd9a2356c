"""Matching binary markers to the clades of any tree."""

from typing import NamedTuple

import numpy as np

from scphylo_core.numerics.arrays import Bools, Ints
from scphylo_core.runtime.parallel import blocks
from scphylo_core.tree import Tree

# The node of a marker that is best predicted by no cell at all.
NO_CLADE = -1


class Matches(NamedTuple):
    """For each marker: the node that predicts it best, or NO_CLADE, and how the known calls fall."""

    node: Ints
    true_positives: Ints
    false_positives: Ints
    false_negatives: Ints
    true_negatives: Ints

    @property
    def errors(self) -> Ints:
        """The calls that the clade gets wrong."""
        return self.false_positives + self.false_negatives


def best_clades(tree: Tree, observed: Ints) -> Matches:
    """The most accurate clade for each column of `observed`, whose rows follow `tree.cells`; -1 is missing.

    A cell by itself is no clade. A false positive is a cell in the clade that lacks the marker.
    """
    nodes = np.flatnonzero((tree.sizes > 1) | ((tree.sizes == 1) & (tree.n_children > 0)))
    nodes = nodes[np.lexsort(tree.spans[nodes].T[::-1])]
    start, stop = np.append(tree.spans[nodes], [[0, 0]], axis=0).T
    found = np.empty((5, observed.shape[1]), np.int64)
    for columns in blocks(observed.shape[1], tree.n_cells):
        block = observed[:, columns][tree.cell_order]
        each = np.arange(columns.stop - columns.start)
        ones, zeros = (np.insert(np.cumsum(block == call, axis=0, dtype=np.int32), 0, 0, axis=0) for call in (1, 0))
        hits = ones[stop] - ones[start]
        misses = zeros[stop] - zeros[start]
        best = (hits - misses).argmax(axis=0)
        hit = hits[best, each]
        miss = misses[best, each]
        found[:, columns] = np.append(nodes, NO_CLADE)[best], hit, miss, ones[-1] - hit, zeros[-1] - miss
    return Matches(*found)


def predicted(tree: Tree, nodes: Ints) -> Bools:
    """Cells by markers: whether each cell is under the marker's node."""
    return tree.is_under(tree.cell_nodes[:, None], nodes) & (nodes != NO_CLADE)


def longest_runs(flags: Bools, skipped: Bools) -> Ints:
    """For each column, the most flags in a row. Skipped entries neither count nor break a run."""
    running = np.cumsum(flags & ~skipped, axis=0, dtype=np.int32)
    at_last_break = np.maximum.accumulate(np.where(flags | skipped, 0, running), axis=0)
    return (running - at_last_break).max(axis=0, initial=0)
