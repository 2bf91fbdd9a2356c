"""Resampling the node of each cell, exactly, in time proportional to the markers that it shows.

A cell's log weight at a node is a baseline, the one of a cell that shows nothing, plus a bonus for each
shown or missing marker above the node. In preorder a marker covers one interval, so the bonus is constant
on a few pieces. A table of partial sums gives the baseline's mass on any piece without subtraction, which
would cancel, as baselines span thousands of log units.
"""

import numpy as np

from scphylo_core.numerics.arrays import Array, Floats, Ints
from scphylo_core.numerics.jit import inlined, kernel
from scphylo_core.numerics.logspace import NEGLIGIBLE, log_add
from scphylo_core.numerics.rng import categorical, uniform
from scphylo_core.tree.recursions import traverse
from scphylo_sitka.model.evidence import Evidence
from scphylo_sitka.model.marker_move import ONE, ZERO


@kernel
def move_cells(evidence: Evidence, parent: Ints, cell_node: Ints, ratio: Floats, stream: Array) -> None:
    """Draw every cell's node given the marker tree. `ratio` is as in `move_markers`."""
    n_nodes = len(parent)
    order, first, last = np.empty(n_nodes, np.int32), np.empty(n_nodes, np.int32), np.empty(n_nodes, np.int32)
    traverse(parent, order, first, last)
    entries = _entries_in_preorder(evidence, order)
    baseline, bonus, closes = np.zeros(n_nodes), np.zeros(2 * n_nodes), np.empty(n_nodes, np.int32)
    for position in range(1, n_nodes):
        marker = order[position]
        baseline[position] = baseline[first[parent[marker]]] + ratio[ZERO, marker]
        bonus[2 * position] = ratio[ONE, marker] - ratio[ZERO, marker]
        bonus[2 * position + 1] = -ratio[ZERO, marker]
        closes[position] = last[marker]
    sums, level_of = _partial_sums(baseline)

    log_weight = np.empty(2 * n_nodes)
    piece_end, piece_level = np.empty(2 * n_nodes, np.int32), np.empty(2 * n_nodes, np.int32)
    open_until, open_bonus = np.empty(n_nodes, np.int32), np.empty(n_nodes)
    open_until[0], open_bonus[0] = n_nodes, 0.0
    cell_start = evidence.cell_start
    for cell in range(len(cell_node)):
        i, stop = cell_start[cell], cell_start[cell + 1]
        position = depth = n_pieces = 0
        best = -np.inf
        while depth >= 0:
            opens = entries[i] >> 1 if i < stop else n_nodes
            until = min(opens, open_until[depth])
            if position < until:
                level = level_of[position ^ (until - 1)]
                weight = sums[level, position] + open_bonus[depth]
                log_weight[n_pieces], piece_end[n_pieces], piece_level[n_pieces] = weight, position, level
                best = max(best, weight)
                n_pieces += weight > best - NEGLIGIBLE
                if position < until - 1:
                    weight = sums[level, until - 1] + open_bonus[depth]
                    log_weight[n_pieces], piece_end[n_pieces], piece_level[n_pieces] = (
                        weight,
                        until - 1,
                        level,
                    )
                    best = max(best, weight)
                    n_pieces += weight > best - NEGLIGIBLE
                position = until
            if opens < open_until[depth]:
                depth += 1
                open_until[depth], open_bonus[depth] = (
                    closes[opens],
                    open_bonus[depth - 1] + bonus[entries[i]],
                )
                i += 1
            else:
                depth -= 1
        piece = categorical(stream, log_weight, n_pieces)
        cell_node[cell] = order[_draw_within(sums, piece_level[piece], piece_end[piece], stream)]


@kernel
def _entries_in_preorder(evidence: Evidence, order: Ints) -> Ints:
    """Each cell's entries, sorted: twice the marker's position in `order`, plus one if it is missing."""
    start, split, cells = evidence.start, evidence.split, evidence.cells
    entries, cursor = np.empty(len(cells), np.int32), evidence.cell_start.copy()
    for position in range(1, len(order)):
        marker = order[position]
        for i in range(start[marker], start[marker + 1]):
            cell = cells[i]
            entries[cursor[cell]] = 2 * position + (i >= split[marker])
            cursor[cell] += 1
    return entries


@kernel
def _partial_sums(log_values: Floats) -> tuple[Floats, Ints]:
    """A disjoint sparse table: row k sums outwards from the middle of each block of 2^(k + 1) values.

    The values a to b, with a < b, sum to the entries a and b of row `level_of[a ^ b]`.
    """
    n = len(log_values)
    n_levels = 1
    while 1 << n_levels < n:
        n_levels += 1
    sums, level_of = np.empty((n_levels, n)), np.zeros(1 << n_levels, np.int8)
    for level in range(n_levels):
        half = 1 << level
        for i in range(half, 2 * half):
            level_of[i] = level
        for middle in range(half, n + half, 2 * half):
            total = -np.inf
            for i in range(min(middle, n) - 1, middle - half - 1, -1):
                total = sums[level, i] = log_add(total, log_values[i])
            total = -np.inf
            for i in range(middle, min(middle + half, n)):
                total = sums[level, i] = log_add(total, log_values[i])
    return sums, level_of


@inlined
def _draw_within(sums: Floats, level: int, end: int, stream: Array) -> int:
    """Draw a position among those that `sums[level, end]` covers."""
    outwards = 1 if (end >> level) & 1 else -1
    inner = (end >> level << level) + (0 if outwards > 0 else (1 << level) - 1)
    low, high = 0, abs(end - inner)
    target = sums[level, end] + np.log(uniform(stream)) if high else 0.0
    while low < high:
        middle = (low + high) >> 1
        if sums[level, inner + outwards * middle] < target:
            low = middle + 1
        else:
            high = middle
    return inner + outwards * low
