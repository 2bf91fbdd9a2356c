"""The table of events (markers, SNVs, losses) on the branches of a tree."""

import numpy as np
import pandas as pd

from scphylo_core.errors import InputError

# The columns that every table has, with the value that stands for unknown. Methods may add their own.
COLUMNS = {"node": -1, "kind": "marker", "name": "", "chr": "", "start": -1, "end": -1, "support": np.nan}


def event_table(events: pd.DataFrame | None, n_nodes: int) -> pd.DataFrame:
    """A copy of `events` with the standard columns first, filled in where they are absent."""
    table = pd.DataFrame({"node": [], "name": []}) if events is None else pd.DataFrame(events)
    if not {"node", "name"} <= set(table.columns):
        raise InputError("A table of events needs the columns 'node' and 'name'.")
    if not table["node"].isin(range(n_nodes)).all():
        raise InputError(f"Every event must lie on a node from 0 to {n_nodes - 1}.")
    table = table.reset_index(drop=True)
    standard = {}
    for column, unknown in COLUMNS.items():
        values = table[column].astype(object) if column in table else pd.Series(unknown, table.index)
        standard[column] = values.where(values.notna(), unknown).astype(type(unknown))
    return pd.concat([pd.DataFrame(standard), table.drop(columns=list(COLUMNS), errors="ignore")], axis=1)
