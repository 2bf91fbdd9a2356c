"""Columns that describe cells or bins, and tables of them per cell."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from scphylo_core.runtime.errors import InputError, examples, warn
from scphylo_core.runtime.files import PathLike
from scphylo_data.text.source import Source
from scphylo_data.text.table import Table, find_table
from scphylo_data.text.tokens import BadFieldError, column_key, is_missing, number, text

CELL_COLUMNS = ("cell_id", "cell", "cells", "cell_name", "barcode", "cell_barcode", "node", "sample_id", "sample", "id")

_TRUTH = {"true": True, "false": False, "t": True, "f": False, "yes": True, "no": False}
_ID_KEYS = [column_key(name) for name in CELL_COLUMNS]


def typed_columns(names: Sequence[str], rows: Sequence[Sequence[str]]) -> pd.DataFrame:
    """Fields as numbers, truth values or categories, in columns whose names h5ad can store."""
    columns = {}
    for index, name in enumerate(names):
        storable = name.replace("/", "_per_") or "unnamed"
        while storable in columns:
            storable += "_"
        columns[storable] = _typed([text(row[index]) for row in rows], column_key(name) in _ID_KEYS)
    return pd.DataFrame(columns, index=range(len(rows)))


def _typed(fields: list[str], is_name: bool) -> Any:
    codes, distinct = pd.factorize(np.array(fields, object))
    known = [field for field in distinct if not is_missing(field)]
    words = {field.lower() for field in known}
    if known and words <= set(_TRUTH) and (len(words) > 1 or words & {"true", "false"}):
        truths = pd.array([_TRUTH.get(field.lower()) for field in distinct], "boolean")[codes]
        return truths if truths.isna().any() else truths.to_numpy(bool)
    # A leading zero marks a code, such as 007, rather than a number.
    if not is_name and not any(re.match(r"0\d", field) for field in known):
        try:
            has_commas = any(re.fullmatch(r".*,(\d{1,2}|\d{4,}.*)|-?0,.*", field) for field in known)
            values = np.array([number(f if has_commas else _ungrouped(f), True) for f in distinct])[codes]
        except BadFieldError:
            pass
        else:
            is_whole = (np.abs(values) < 2**53).all() and (values == np.round(values)).all()
            return values.astype(np.int64) if is_whole else values
    # "None" and "-" may be labels; only the plainest spellings of NA are taken as missing in text.
    labels = pd.Index(sorted(set(distinct) - {"", "NA", "NaN", "nan", "#N/A", "<NA>"}))
    return pd.Categorical.from_codes(labels.get_indexer(list(distinct))[codes], labels)


def _ungrouped(field: str) -> str:
    return field.replace(",", "") if re.fullmatch(r"\d{1,3}(,\d{3})+(\.\d*)?", field) else field


def metrics_for(cells: pd.Index, metrics: PathLike | pd.DataFrame, cell_column: str | None = None) -> pd.DataFrame:
    """The rows of a per-cell table for `cells`, in their order, matched on the column that names most of them."""
    if isinstance(metrics, pd.DataFrame):
        where, frame = "The metrics", metrics.reset_index(drop=True)
        names = {"": metrics.index.astype(str)} | {
            str(name): frame[name].astype(str)
            for name in frame
            if column_key(str(name)) in _ID_KEYS or name == cell_column
        }
    else:
        where, (frame, names) = str(metrics), _read_table(metrics, cells, cell_column)
    if cell_column is not None:
        if cell_column not in names:
            raise InputError(f"{where}: there is no column {cell_column!r}, only {examples(frame.columns, 10)}.")
        names = {cell_column: names[cell_column]}
    # R turns the dashes in column names into dots, so such names get a second, looser try.
    options = [
        (name, pd.Index(spell(ids)), pd.Index(spell(cells)))
        for spell in (list, _loosely)
        for name, ids in names.items()
    ]
    column, ids, wanted = max(options, key=lambda option: option[2].isin(option[1]).sum())
    found = wanted.isin(ids)
    if not found.any():
        raise InputError(
            f"{where}: no row matches a cell. Cells are named {examples(cells)}, and rows "
            f"{examples(next(reversed(names.values())))}. Make the names agree, or give `cell_column=`."
        )
    frame = frame.assign(_id=ids.to_numpy())[ids.isin(wanted)].drop_duplicates().set_index("_id")
    if frame.index.has_duplicates:
        twice = examples(frame.index[frame.index.duplicated()])
        raise InputError(f"{where}: cells have conflicting duplicate rows: {twice}. Keep one row for each.")
    if not found.all():
        warn(f"{where}: {(~found).sum()} of {len(cells)} cells have no row ({examples(cells[~found])}).")
        frame = frame.astype({name: "boolean" for name in frame if frame[name].dtype == bool})
    joined = frame.drop(columns=[column, "unnamed"], errors="ignore").reindex(wanted).set_axis(cells)
    for name in joined:
        if joined[name].dtype.kind not in "biuf":
            joined[name] = joined[name].astype("category").cat.remove_unused_categories()
    return joined


def _loosely(names: Sequence[str]) -> list[str]:
    return [re.sub(r"^X(?=\d)", "", name).replace(".", "-") for name in names]


def _read_table(path: PathLike, cells: pd.Index, cell_column: str | None) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The typed table, and the text of each column that may name the cells."""
    known = set(_loosely(cells))

    def recognise(table: Table) -> Table | None:
        is_full = table.sample and len(table.sample[0]) > 1 and sum(map(bool, table.header)) + 1 >= len(table.sample[0])
        is_named = table.find([cell_column] if cell_column else CELL_COLUMNS) is not None
        is_keyed = is_full and (table.header[0] == "" or _loosely([text(table.sample[0][0])])[0] in known)
        return table if len(table.header) > 1 and (is_named or is_keyed) else None

    table = find_table(Source(path), recognise, "a header with a column of cells, such as 'cell_id' or 'barcode'.")
    rows = [fields for _, fields in table.rows()]
    frame = typed_columns(table.header, rows)
    columns = [
        i for i, name in enumerate(table.header) if i == 0 or column_key(name) in _ID_KEYS or name == cell_column
    ]
    return frame, {frame.columns[i]: [text(row[i]) for row in rows] for i in columns}
