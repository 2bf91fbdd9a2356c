"""Matching binary markers to the clades of any tree."""

from typing import NamedTuple

import numpy as np

from scphylo_core.numerics.arrays import Bools, Ints
from scphylo_core.runtime.parallel import blocks
from scphylo_core.tree import Tree

# The node of a marker that is best predicted by no cell at all.
NO_CLADE = -1


class Matches(NamedTuple):
    """The clade that predicts each marker best, and its confusion matrix. Each array has the shape (n_markers,).

    Cells whose call is missing are not counted.

    Attributes
    ----------
    node
        The node of the clade, or `NO_CLADE`.
    true_positives
        The number of cells in the clade that show the marker.
    false_positives
        The number of cells in the clade that lack it.
    false_negatives
        The number of cells outside the clade that show it.
    true_negatives
        The number of cells outside the clade that lack it.
    """

    node: Ints
    true_positives: Ints
    false_positives: Ints
    false_negatives: Ints
    true_negatives: Ints

    @property
    def errors(self) -> Ints:
        """The number of calls that the clade gets wrong, shape (n_markers,)."""
        return self.false_positives + self.false_negatives


def best_clades(tree: Tree, observed: Ints) -> Matches:
    """Return the clade that predicts each marker with the fewest errors, as :class:`Matches`.

    Parameters
    ----------
    tree
        Any tree. A leaf with a single cell does not count as a clade.
    observed
        The calls 0 and 1, or -1 where missing, in the order of `tree.cells`, shape (n_cells, n_markers).
    """
    is_clade = (tree.sizes > 1) | ((tree.sizes == 1) & (tree.n_children > 0))
    nodes = np.flatnonzero(is_clade)
    start, stop = tree.spans[nodes].T
    # Of tied clades the first wins. They are sorted by their cells, and the empty clade comes last.
    order = np.lexsort((stop, start))
    nodes = np.append(nodes[order], NO_CLADE)
    start = np.append(start[order], 0)
    stop = np.append(stop[order], 0)

    n_markers = observed.shape[1]
    matches = Matches(*np.empty((len(Matches._fields), n_markers), np.int64))
    for columns in blocks(n_markers, tree.n_cells):
        calls = observed[:, columns][tree.cell_order]
        ones_before = _counts_before(calls == 1)
        zeros_before = _counts_before(calls == 0)
        ones_inside = ones_before[stop] - ones_before[start]
        zeros_inside = zeros_before[stop] - zeros_before[start]

        best = (ones_inside - zeros_inside).argmax(axis=0)
        markers = np.arange(len(best))
        matches.node[columns] = nodes[best]
        matches.true_positives[columns] = ones_inside[best, markers]
        matches.false_positives[columns] = zeros_inside[best, markers]
        matches.false_negatives[columns] = ones_before[-1] - matches.true_positives[columns]
        matches.true_negatives[columns] = zeros_before[-1] - matches.false_positives[columns]
    return matches


def _counts_before(flags: Bools) -> Ints:
    """Return the number of flags above each row, and then in all rows, shape (n_rows + 1, n_columns)."""
    cumulative = np.cumsum(flags, axis=0, dtype=np.int32)
    return np.insert(cumulative, 0, values=0, axis=0)


def predicted(tree: Tree, nodes: Ints) -> Bools:
    """Return whether each cell is under each marker's node, shape (n_cells, n_markers). A node may be `NO_CLADE`."""
    return tree.is_under(tree.cell_nodes[:, None], nodes) & (nodes != NO_CLADE)


def longest_runs(flags: Bools, skipped: Bools) -> Ints:
    """Return the length of the longest run of consecutive flags down each column, shape (n_columns,).

    Both arguments have the shape (n_rows, n_columns). Entries that are `skipped` neither count nor break a run.
    """
    n_flags_so_far = np.cumsum(flags & ~skipped, axis=0, dtype=np.int32)
    breaks_run = ~(flags | skipped)
    n_flags_at_last_break = np.maximum.accumulate(np.where(breaks_run, n_flags_so_far, 0), axis=0)
    run_lengths = n_flags_so_far - n_flags_at_last_break
    return run_lengths.max(axis=0, initial=0)
