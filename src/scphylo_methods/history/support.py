"""How many of the cells below an event show it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.numerics.jit import kernel
from scphylo_core.phylo.fewest_events import Lineage
from scphylo_core.tree import Tree
from scphylo_methods.history.ancestors import Ancestors
from scphylo_methods.history.events import WGD
from scphylo_methods.history.skeleton import unnamed_tree


class Witnesses(NamedTuple):
    """Some cells: their `states` (cells by bins) in each track, their `nodes`, and how many cells each stands for."""

    states: Mapping[str, Ints]
    nodes: Ints
    weights: Floats


class _EventPlaces(NamedTuple):
    """Where the events of one track lie. Each array has one entry per event.

    Attributes
    ----------
    row, parent_row
        The rows of the profiles after and before the event's branch.
    factor
        2 if that branch starts with a doubling, and else 1.
    first_cell, stop_cell
        The range of the cells below the branch, in the `order` of :class:`_WitnessedTrack`.
    """

    first_bin: Ints
    last_bin: Ints
    row: Ints
    parent_row: Ints
    factor: Ints
    first_cell: Ints
    stop_cell: Ints


class _WitnessedTrack(NamedTuple):
    """The witnesses of one track.

    Attributes
    ----------
    states
        Cells by bins.
    order
        The cells in an order in which each clade is one range.
    rows, weights
        For each cell, the row of its node's profile, and the number of cells that it stands for.
    """

    states: Ints
    order: Ints
    rows: Ints
    weights: Floats


def shares_showing(events: pd.DataFrame, tree: Tree, inferred: Ancestors, witnesses: Witnesses) -> Floats:
    """For each gain or loss, the share of the states below it that lie on its side of what was there before.

    Later events are taken off first, so that one which undoes an event does not speak against it. A doubling, and
    an event in which no cell has a state, gets NaN.
    """
    witness_tree = unnamed_tree(tree.parent, witnesses.nodes)
    order = np.array(witness_tree.cell_order)
    cell_rows = inferred.skeleton.rows[witnesses.nodes]
    shares = np.full(len(events), np.nan)
    for allele, profiles in inferred.profiles.items():
        is_of_track = ((events["allele"] == allele) & (events["kind"] != WGD)).to_numpy()
        places = _place_events(events[is_of_track], witness_tree, inferred.skeleton.lineage)
        track = _WitnessedTrack(witnesses.states[allele], order, cell_rows, witnesses.weights)
        track_shares = np.full(len(places.row), np.nan)
        _fill_shares(places, np.ascontiguousarray(profiles), track, track_shares)
        shares[is_of_track] = track_shares
    return shares


def _place_events(events: pd.DataFrame, witness_tree: Tree, lineage: Lineage) -> _EventPlaces:
    """The places of `events` in the genome, among the profiles, and among the cells of `witness_tree`."""
    row = np.array(events["row"], np.int64)
    first_cell, stop_cell = witness_tree.spans[events["node"].to_numpy(int)].T
    return _EventPlaces(
        first_bin=np.array(events["first_bin"], np.int64),
        last_bin=np.array(events["last_bin"], np.int64),
        row=row,
        parent_row=lineage.parent[row],
        factor=lineage.factor[row],
        first_cell=np.array(first_cell, np.int64),
        stop_cell=np.array(stop_cell, np.int64),
    )


@kernel
def _fill_shares(places: _EventPlaces, profiles: Ints, witnesses: _WitnessedTrack, shares: Floats) -> None:
    """Fill in the `shares` of :func:`shares_showing` for one track, whose `profiles` are rows by bins."""
    states, order, cell_rows, weights = witnesses
    for event in range(len(shares)):
        bins = slice(places.first_bin[event], places.last_bin[event] + 1)
        before = profiles[places.parent_row[event], bins]
        after = profiles[places.row[event], bins]
        factor = places.factor[event]
        weight_showing = 0.0
        weight_known = 0.0
        for cell in order[places.first_cell[event] : places.stop_cell[event]]:
            calls = states[cell, bins]
            expected = profiles[cell_rows[cell], bins]
            n_showing = 0
            n_known = 0
            for i in range(len(calls)):
                change = after[i] - factor * before[i]
                error = calls[i] - expected[i]
                is_known = calls[i] >= 0
                keeps_direction = (change + error) * change > 0
                n_known += is_known
                n_showing += is_known & ((error == 0) | keeps_direction)
            weight_showing += weights[cell] * n_showing
            weight_known += weights[cell] * n_known
        if weight_known:
            shares[event] = weight_showing / weight_known
