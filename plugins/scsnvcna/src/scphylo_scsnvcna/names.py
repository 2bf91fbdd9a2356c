"""Looking up the cells, SNVs and nodes that users name in their arguments.

For messages, `where` is the argument and `what` is the kind of thing that it names.
"""

from typing import Any

import numpy as np
import pandas as pd

from scphylo.plugin import InputError
from scphylo_core.numerics.arrays import Bools, Ints
from scphylo_core.runtime.errors import examples


def positions(known: pd.Index, names: list[Any], where: str, what: str) -> Ints:
    """The position of each of `names` among the `known` ones, or an error that lists those that are not there."""
    places = known.get_indexer([str(name) for name in names])
    if (places < 0).any():
        unknown = [name for name, place in zip(names, places, strict=True) if place < 0]
        raise InputError(f"{where} names the unknown {what} {examples(unknown)}. The {what}s are {examples(known, 8)}.")
    return places


def listed_nodes(mapping: Any, rows: pd.Index, nodes: pd.Index, where: str, what: str) -> Bools:
    """Rows by nodes, from a mapping of each row's name to a node or several. A missing value lists none."""
    if not hasattr(mapping, "items") or isinstance(mapping, pd.DataFrame):
        raise InputError(
            f"{where} must map each {what} to the name of a node or a list of them, as a dict or a Series does."
        )
    entries = list(mapping.items())
    named_rows = positions(rows, [name for name, _ in entries], where, what)
    is_listed = np.zeros((len(rows), len(nodes)), bool)
    for row, (name, value) in zip(named_rows, entries, strict=True):
        node_names = _node_names(value)
        if what == "cell" and not node_names and pd.api.types.is_list_like(value):
            raise InputError(f"{where} gives cell {name!r} no node to sit under. Name one, or leave the cell out.")
        is_listed[row, positions(nodes, node_names, f"{where}, for {what} {name!r},", "node")] = True
    return is_listed


def _node_names(value: Any) -> list[Any]:
    """One name, several, or a missing value, as a list of names."""
    if pd.api.types.is_list_like(value):
        names = list(value)
    elif pd.isna(value):
        names = []
    else:
        names = [value]
    # A column of ids with gaps is held as floats.
    return [int(name) if isinstance(name, float) and name.is_integer() else name for name in names]
