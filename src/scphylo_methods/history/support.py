"""How many of the cells below an event show it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.numerics.jit import kernel
from scphylo_core.tree import Tree
from scphylo_methods.history.ancestors import Ancestors
from scphylo_methods.history.events import WGD


class Witnesses(NamedTuple):
    """Some cells: their `states` (cells by bins) in each track, their `nodes`, and how many cells each stands for."""

    states: Mapping[str, Ints]
    nodes: Ints
    weights: Floats


class _Spans(NamedTuple):
    """For each event: its bins, the rows of the profiles around it, and its cells among the sorted witnesses."""

    first_bin: Ints
    last_bin: Ints
    row: Ints
    parent_row: Ints
    factor: Ints
    first_cell: Ints
    stop_cell: Ints


def shares_showing(events: pd.DataFrame, tree: Tree, inferred: Ancestors, witnesses: Witnesses) -> Floats:
    """For each gain or loss, the share of the states below it that lie on its side of what was there before.

    Later events are taken off first, so that one which undoes an event does not speak against it. A doubling, and
    an event in which no cell has a state, gets NaN.
    """
    placed = Tree(tree.parent, map(str, range(len(witnesses.nodes))), witnesses.nodes)
    order = np.array(placed.cell_order)
    lineage = inferred.skeleton.lineage
    cell_rows = inferred.skeleton.rows[witnesses.nodes]
    shares = np.full(len(events), np.nan)
    for allele, profiles in inferred.profiles.items():
        is_own = ((events["allele"] == allele) & (events["kind"] != WGD)).to_numpy()
        own = events[is_own]
        row = np.array(own["row"], np.int64)
        cell_spans = placed.spans[own["node"].to_numpy(int)]
        spans = _Spans(
            first_bin=np.array(own["first_bin"], np.int64),
            last_bin=np.array(own["last_bin"], np.int64),
            row=row,
            parent_row=lineage.parent[row],
            factor=lineage.factor[row],
            first_cell=np.array(cell_spans[:, 0], np.int64),
            stop_cell=np.array(cell_spans[:, 1], np.int64),
        )
        found = np.full(len(own), np.nan)
        _count(
            spans, np.ascontiguousarray(profiles), witnesses.states[allele], order, cell_rows, witnesses.weights, found
        )
        shares[is_own] = found
    return shares


@kernel
def _count(
    spans: _Spans, profiles: Ints, states: Ints, order: Ints, cell_rows: Ints, weights: Floats, shares: Floats
) -> None:
    for event in range(len(shares)):
        bins = slice(spans.first_bin[event], spans.last_bin[event] + 1)
        before = profiles[spans.parent_row[event], bins]
        after = profiles[spans.row[event], bins]
        factor = spans.factor[event]
        showing = 0.0
        known = 0.0
        for cell in order[spans.first_cell[event] : spans.stop_cell[event]]:
            calls = states[cell, bins]
            expected = profiles[cell_rows[cell], bins]
            n_showing = 0
            n_known = 0
            for i in range(len(calls)):
                change = after[i] - factor * before[i]
                error = calls[i] - expected[i]
                n_known += calls[i] >= 0
                n_showing += (calls[i] >= 0) & ((error == 0) | ((change + error) * change > 0))
            showing += weights[cell] * n_showing
            known += weights[cell] * n_known
        if known:
            shares[event] = showing / known
