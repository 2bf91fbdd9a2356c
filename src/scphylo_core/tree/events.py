"""The table of events (markers, SNVs, losses) on the branches of a tree."""

from typing import Any

import numpy as np
import pandas as pd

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
    """A copy of `events` with the standard columns first, filled in where they are absent."""
    if events is None:
        return _NO_EVENTS
    table = pd.DataFrame(events)
    if not {"node", "name"} <= set(table.columns):
        raise InputError("A table of events needs the columns 'node' and 'name'.")
    if not np.isin(table["node"].to_numpy(), np.arange(n_nodes)).all():
        raise InputError(f"Every event must lie on a node from 0 to {n_nodes - 1}.")
    columns = {}
    for name, unknown in COLUMNS.items():
        values = table[name].to_numpy() if name in table else np.full(len(table), unknown, object)
        values = np.where(pd.isna(values), unknown, values.astype(object) if isinstance(unknown, str) else values)
        columns[name] = (
            np.array(list(map(str, values)), object) if isinstance(unknown, str) else values.astype(type(unknown))
        )
    return pd.DataFrame(columns | {name: table[name].to_numpy() for name in table if name not in COLUMNS})


_NO_EVENTS = event_table(pd.DataFrame({"node": [], "name": []}), 0)
