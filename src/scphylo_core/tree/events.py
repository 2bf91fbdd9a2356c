"""The table of events (markers, SNVs, losses) on the branches of a tree."""

from typing import Any

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Array
from scphylo_core.runtime.errors import InputError

# The columns that every table has, with the value that stands for unknown. Methods may add their own.
COLUMNS: dict[str, Any] = {
    "node": -1,
    "kind": "marker",
    "name": "",
    "chr": "",
    "start": -1,
    "end": -1,
    "support": np.nan,
}


def event_table(events: pd.DataFrame | None, n_nodes: int) -> pd.DataFrame:
    """Return a checked copy of `events` with the standard `COLUMNS` first, filled in where they are absent.

    Parameters
    ----------
    events
        One row per event, with at least the columns `node` and `name`. None stands for no events.
    n_nodes
        The number of nodes in the tree.
    """
    if events is None:
        return _NO_EVENTS
    table = pd.DataFrame(events)
    if not {"node", "name"} <= set(table.columns):
        raise InputError("A table of events needs the columns 'node' and 'name'.")
    if not np.isin(table["node"].to_numpy(), np.arange(n_nodes)).all():
        raise InputError(f"Every event must lie on a node from 0 to {n_nodes - 1}.")

    standard_columns = {name: _standard_column(table, name) for name in COLUMNS}
    other_columns = {name: table[name].to_numpy() for name in table if name not in COLUMNS}
    return pd.DataFrame(standard_columns | other_columns)


def _standard_column(table: pd.DataFrame, name: str) -> Array:
    """Return one of the `COLUMNS` in its standard type, with gaps filled as unknown, shape (n_events,)."""
    unknown = COLUMNS[name]
    values = table[name].to_numpy() if name in table else np.full(len(table), unknown, object)
    is_missing = pd.isna(values)
    if isinstance(unknown, str):
        filled = np.where(is_missing, unknown, values.astype(object))
        return np.array(list(map(str, filled)), object)
    return np.where(is_missing, unknown, values).astype(type(unknown))


_NO_EVENTS = event_table(pd.DataFrame({"node": [], "name": []}), 0)
