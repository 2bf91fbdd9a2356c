"""The markers of each node, the error rates that they imply, and the node that fits each cell.

Nodes are numbered with parents before children.
"""

from typing import NamedTuple

import numpy as np

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.numerics.jit import kernel

# A marker's change on a branch costs this times the log of the number of cells, as more cells offer more branches.
CHANGE_COST = 0.55
# Errors, and cells, that the prior of a rate is worth; and the highest rate at which a marker still tells something.
_PRIOR_ERRORS, _PRIOR_CELLS, _MOST_ERROR = 0.2, 4, 0.45
# Cells that are placed together.
_TILE = 128


class Counts(NamedTuple):
    """Per node: how many of its own cells show and lack each marker, and how many `cells` it has."""

    ones: Floats
    zeros: Floats
    cells: Floats


class Profiles(NamedTuple):
    """Whether each node `has` each marker; and the `wrong` and the `known` calls without and with it (rows)."""

    has: Bools
    wrong: Floats
    known: Floats

    @property
    def rates(self) -> Floats:
        """The false-positive and the false-negative rate (rows) of each marker."""
        return np.minimum((self.wrong + _PRIOR_ERRORS) / (self.known + _PRIOR_CELLS), _MOST_ERROR)


def count_calls(observed: Ints, rows: Ints, nodes: Ints, n_nodes: int) -> Counts:
    """Sum the `rows` of `observed` at their `nodes`."""
    sums = np.zeros((2, n_nodes, observed.shape[1]), np.float32)
    _count(observed, rows, nodes.astype(np.int64), sums[0], sums[1])
    return Counts(sums[0], sums[1], np.bincount(nodes, minlength=n_nodes).astype(float))


@kernel
def _count(observed: Ints, rows: Ints, nodes: Ints, ones: Floats, zeros: Floats) -> None:
    for i in range(len(rows)):
        calls, shown, lacked = observed[rows[i]], ones[nodes[i]], zeros[nodes[i]]
        for marker in range(len(calls)):
            shown[marker] += np.float32(calls[marker] == 1)
            lacked[marker] += np.float32(calls[marker] == 0)


def fit_profiles(parent: Ints, counts: Counts, orients: Bools, rates: Floats | None) -> Profiles:
    """The likeliest profiles under `rates`. Without any, rates and profiles are fitted in turn from a guess."""
    ones, zeros = counts.ones.sum(axis=0), counts.zeros.sum(axis=0)
    if rates is None:
        rates = np.clip(np.array([ones, zeros]) / np.maximum(4 * (ones + zeros), 1), 1e-3, 0.1)
        for _ in range(2):
            rates = fit_profiles(parent, counts, orients, rates).rates
    (fp, fn), has, carried = rates, np.empty(counts.ones.shape, bool), np.zeros((2, len(ones)), np.float32)
    cost = np.float32(CHANGE_COST * np.log(1 + counts.cells.sum()))
    ratios = np.array([np.log((1 - fn) / fp), np.log(fn / (1 - fp)), -cost * orients], np.float32)
    _viterbi(parent.astype(np.int64), counts.ones, counts.zeros, ratios, cost, has, carried)
    wrong = np.array([ones - carried[0], carried[1]], float)
    return Profiles(has, wrong, np.array([ones + zeros - carried.sum(axis=0), carried.sum(axis=0)], float))


@kernel
def _viterbi(
    parent: Ints, ones: Floats, zeros: Floats, ratios: Floats, cost: np.float32, has: Bools, carried: Floats
) -> None:
    """`ratios` are the log odds of having a marker: per cell that shows it, per cell that lacks it, and at the root."""
    n_nodes, n_markers = ones.shape
    odds = np.zeros((n_nodes, n_markers), np.float32)
    if_shown, if_lacked, at_root, hits, misses = ratios[0], ratios[1], ratios[2], carried[0], carried[1]
    for node in range(n_nodes - 1, -1, -1):
        own, above, shown, lacked = odds[node], odds[max(parent[node], 0)], ones[node], zeros[node]
        for marker in range(n_markers):
            own[marker] += shown[marker] * if_shown[marker] + lacked[marker] * if_lacked[marker]
        for marker in range(n_markers if node else 0):
            above[marker] += min(max(own[marker], -cost), cost)
    for node in range(n_nodes):
        own, state, inherited, shown, lacked = odds[node], has[node], has[parent[node]], ones[node], zeros[node]
        for marker in range(n_markers):
            state[marker] = own[marker] + (at_root[marker] if node == 0 else cost if inherited[marker] else -cost) > 0
        for marker in range(n_markers):
            hits[marker] += shown[marker] * np.float32(state[marker])
            misses[marker] += lacked[marker] * np.float32(state[marker])


def changes(parent: Ints, has: Bools) -> tuple[Ints, Ints]:
    """The node and the marker of each change on a branch, by rising node."""
    node, marker = np.divmod(np.flatnonzero(has[1:] != has[parent[1:]]), has.shape[1])
    return node + 1, marker


class Placer(NamedTuple):
    """A tree as placing needs it: where each node's changes start, their markers and gains, and the nodes' priors."""

    parent: Ints
    starts: Ints
    markers: Ints
    gains: Floats
    prior: Floats

    @classmethod
    def of(cls, parent: Ints, profiles: Profiles, weights: Floats, cells: Floats) -> "Placer":
        """With a prior that follows the `cells` now at each node."""
        (node, marker), (fp, fn) = changes(parent, profiles.has), profiles.rates
        signed = weights[marker] * np.where(profiles.has[node, marker], 1, -1)
        gains = signed[:, None] * np.column_stack([np.log(fn / (1 - fp)), np.log((1 - fn) / fp)])[marker]
        starts, prior = np.searchsorted(node, np.arange(len(parent) + 1)), np.log(cells + 0.5)
        return cls(parent.astype(np.int64), starts, marker.copy(), gains.astype(np.float32), prior.astype(np.float32))

    def place(self, observed: Ints, rows: Ints | None = None) -> Ints:
        """The best node for each of `rows`, or for all."""
        rows = np.arange(len(observed)) if rows is None else rows
        best = np.empty(len(rows), np.int64)
        _place(observed, rows, *self, best)
        return best


@kernel
def _place(
    observed: Ints, rows: Ints, parent: Ints, starts: Ints, markers: Ints, gains: Floats, prior: Floats, best: Ints
) -> None:
    """`gains` is changes by the calls 0 and 1. Cells go down the tree a tile at a time, so that the sums vectorise."""
    calls, fit = np.zeros((observed.shape[1], _TILE), np.int8), np.zeros((len(parent), _TILE), np.float32)
    highest, nothing = np.empty(_TILE, np.float32), np.float32(0)
    for first in range(0, len(rows), _TILE):
        n_cells = min(_TILE, len(rows) - first)
        for cell in range(n_cells):
            highest[cell], best[first + cell] = prior[0], 0
            for marker in range(len(calls)):
                calls[marker, cell] = observed[rows[first + cell], marker]
        for node in range(1, len(parent)):
            own, above = fit[node], fit[parent[node]]
            for cell in range(n_cells):
                own[cell] = above[cell]
            for change in range(starts[node], starts[node + 1]):
                seen, if_lacked, if_shown = calls[markers[change]], gains[change, 0], gains[change, 1]
                for cell in range(n_cells):
                    own[cell] += if_shown if seen[cell] == 1 else if_lacked if seen[cell] == 0 else nothing
            for cell in range(n_cells):
                if own[cell] + prior[node] > highest[cell]:
                    highest[cell], best[first + cell] = own[cell] + prior[node], node
