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


class Evidence(NamedTuple):
    """What the cells below each event say of it. A doubling has NaN for all three.

    Attributes
    ----------
    n_cells
        The number of those cells.
    share_with_data
        The share of them that have a state somewhere in the event.
    share_showing
        The share of their known states that lie on the event's side of what was there before; NaN if none is known.
        Later events are taken off first, so that one which undoes an event does not speak against it.
    """

    n_cells: Floats
    share_with_data: Floats
    share_showing: Floats

    @classmethod
    def unknown(cls, n_events: int) -> "Evidence":
        """Evidence that is NaN throughout, to be filled in."""
        return cls(*np.full((len(cls._fields), n_events), np.nan))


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


def weigh_events(events: pd.DataFrame, tree: Tree, inferred: Ancestors, witnesses: Witnesses) -> Evidence:
    """The evidence of the `witnesses` for each of the `events`."""
    witness_tree = unnamed_tree(tree.parent, witnesses.nodes)
    order = np.array(witness_tree.cell_order)
    cell_rows = inferred.skeleton.rows[witnesses.nodes]
    evidence = Evidence.unknown(len(events))
    for allele, profiles in inferred.profiles.items():
        is_of_track = ((events["allele"] == allele) & (events["kind"] != WGD)).to_numpy()
        places = _place_events(events[is_of_track], witness_tree, inferred.skeleton.lineage)
        track = _WitnessedTrack(witnesses.states[allele], order, cell_rows, witnesses.weights)
        track_evidence = Evidence.unknown(len(places.row))
        _fill_evidence(places, np.ascontiguousarray(profiles), track, track_evidence)
        for field, track_field in zip(evidence, track_evidence, strict=True):
            field[is_of_track] = track_field
    return evidence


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
def _fill_evidence(places: _EventPlaces, profiles: Ints, witnesses: _WitnessedTrack, evidence: Evidence) -> None:
    """Fill in the `evidence` for one track, whose `profiles` are rows by bins."""
    states, order, cell_rows, weights = witnesses
    for event in range(len(places.row)):
        bins = slice(places.first_bin[event], places.last_bin[event] + 1)
        before = profiles[places.parent_row[event], bins]
        after = profiles[places.row[event], bins]
        factor = places.factor[event]
        n_cells = 0.0
        n_with_data = 0.0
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
            n_cells += weights[cell]
            n_with_data += weights[cell] * (n_known > 0)
            weight_showing += weights[cell] * n_showing
            weight_known += weights[cell] * n_known
        evidence.n_cells[event] = n_cells
        if n_cells:
            evidence.share_with_data[event] = n_with_data / n_cells
        if weight_known:
            evidence.share_showing[event] = weight_showing / weight_known
