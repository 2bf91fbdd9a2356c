"""Finding the node of a tree that fits each cell best."""

from typing import NamedTuple

import numpy as np

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.numerics.jit import kernel
from scphylo_methods.refinement.profiles import Profiles, list_changes
from scphylo_methods.refinement.sites import Sites

# Cells go down the tree this many at a time, so that the sums vectorise. It does not change the result.
_TILE = 128


class CellPlacer(NamedTuple):
    """A tree in the form that placing needs. Parents come before their children.

    Attributes
    ----------
    first_change
        The changes on the branch of node v are `first_change[v]:first_change[v + 1]` in the next three arrays.
    marker
        The marker of each change.
    if_shown, if_lacked
        What each change adds to the log-likelihood of a cell that shows its marker, and of one that does not.
    log_prior
        For each node, the log of the prior weight that a cell sits there.
    """

    parent: Ints
    first_change: Ints
    marker: Ints
    if_shown: Floats
    if_lacked: Floats
    log_prior: Floats

    def place(self, observed: Ints, rows: Ints | None = None) -> Ints:
        """The likeliest node of each cell in `observed` (cells by markers), or of those in `rows`."""
        if rows is None:
            rows = np.arange(len(observed))
        best_node = np.empty(len(rows), np.int64)
        _place(self, observed, rows, best_node)
        return best_node


def placing_weights(sites: Sites) -> Floats:
    """The power of each marker's likelihood when cells are placed.

    Markers of one chromosome agree both because they repeat each other and because they are right, so their
    redundancy is divided out only by its root.
    """
    return np.sqrt(sites.weight / sites.redundancy)


def make_placer(parent: Ints, profiles: Profiles, weights: Floats, n_cells: Floats) -> CellPlacer:
    """A placer whose prior follows the `n_cells` now at each node. Each marker counts by its entry of `weights`."""
    changes = list_changes(parent, profiles.has)
    signed_weights = weights[changes.marker] * np.where(changes.is_gained, 1, -1)
    if_shown = signed_weights * profiles.rates.log_odds_if_shown[changes.marker]
    if_lacked = signed_weights * profiles.rates.log_odds_if_lacked[changes.marker]
    return CellPlacer(
        parent=parent.astype(np.int64),
        first_change=np.searchsorted(changes.node, np.arange(len(parent) + 1)),
        marker=changes.marker.copy(),
        if_shown=if_shown.astype(np.float32),
        if_lacked=if_lacked.astype(np.float32),
        # Jeffreys's prior gives an empty node half a cell.
        log_prior=np.log(n_cells + 0.5).astype(np.float32),
    )


@kernel
def _place(placer: CellPlacer, observed: Ints, rows: Ints, best_node: Ints) -> None:
    """Fill in the `best_node` of each cell at `rows`. Log-likelihoods are relative to that of the root."""
    calls = np.zeros((observed.shape[1], _TILE), np.int8)
    log_likelihood = np.zeros((len(placer.parent), _TILE), np.float32)
    best_score = np.empty(_TILE, np.float32)
    if_missing = np.float32(0)
    for first in range(0, len(rows), _TILE):
        n_cells = min(_TILE, len(rows) - first)
        for cell in range(n_cells):
            best_score[cell] = placer.log_prior[0]
            best_node[first + cell] = 0
            for marker in range(len(calls)):
                calls[marker, cell] = observed[rows[first + cell], marker]

        for node in range(1, len(placer.parent)):
            at_node = log_likelihood[node]
            at_parent = log_likelihood[placer.parent[node]]
            for cell in range(n_cells):
                at_node[cell] = at_parent[cell]
            for change in range(placer.first_change[node], placer.first_change[node + 1]):
                marker_calls = calls[placer.marker[change]]
                if_shown = placer.if_shown[change]
                if_lacked = placer.if_lacked[change]
                for cell in range(n_cells):
                    if_not_shown = if_lacked if marker_calls[cell] == 0 else if_missing
                    at_node[cell] += if_shown if marker_calls[cell] == 1 else if_not_shown

            log_prior = placer.log_prior[node]
            for cell in range(n_cells):
                score = at_node[cell] + log_prior
                if score > best_score[cell]:
                    best_score[cell] = score
                    best_node[first + cell] = node
