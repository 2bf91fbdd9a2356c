"""Columns that describe cells or bins."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Bools
from scphylo_data.text.tokens import BadFieldError, column_key, is_missing, number, text

CELL_COLUMNS = ("cell_id", "cell", "cells", "cell_name", "barcode", "cell_barcode", "node", "sample_id", "sample", "id")

_TRUTH = {"true": True, "false": False, "t": True, "f": False, "yes": True, "no": False}
_ID_KEYS = [column_key(name) for name in CELL_COLUMNS]


def typed_columns(
    names: Sequence[str], rows: Sequence[Sequence[str]], decimal_comma: bool | None = None
) -> pd.DataFrame:
    """Fields as numbers, truth values or categories, in columns whose names h5ad can store."""
    columns = {}
    # Where other fields have a decimal comma, 987.654 is no fraction.
    has_commas = bool(decimal_comma) and any(
        re.fullmatch(r"\s*-?[\d.]+,\d+\s*", field) for row in rows[:200] for field in row
    )
    for index, name in enumerate(names):
        storable = name.replace("/", "_per_") or "unnamed"
        while storable in columns:
            storable += "_"
        columns[storable] = _typed([text(row[index]) for row in rows], names_cells(name), has_commas)
    return pd.DataFrame(columns, index=range(len(rows)))


def _typed(fields: list[str], is_name: bool, decimal_comma: bool) -> Any:
    codes, distinct = pd.factorize(np.array(fields, object))
    known = [field for field in distinct if not is_missing(field)]
    words = {field.lower() for field in known}
    if known and words <= set(_TRUTH) and (len(words) > 1 or words & {"true", "false"}):
        truths = pd.array([_TRUTH.get(field.lower()) for field in distinct], "boolean")[codes]
        return truths if truths.isna().any() else truths.to_numpy(bool)
    # A leading zero marks a code, such as 007, rather than a number.
    if not is_name and not any(re.match(r"0\d", field) for field in known):
        try:
            signs = _grouping_signs(known, decimal_comma)
            values = np.array([number(_ungrouped(field, signs), True) for field in distinct])[codes]
        except BadFieldError:
            pass
        else:
            is_whole = (np.abs(values) < 2**53).all() and (values == np.round(values)).all()
            return values.astype(np.int64) if is_whole else values
    # "None" and "-" may be labels; only the plainest spellings of NA are taken as missing in text.
    labels = pd.Index(sorted(set(distinct) - {"", "NA", "NaN", "nan", "#N/A", "<NA>"}))
    return pd.Categorical.from_codes(labels.get_indexer(list(distinct))[codes], labels)


def _grouping_signs(fields: list[str], decimal_comma: bool) -> str:
    """The signs that part thousands in a column: spaces and apostrophes, and a dot or a comma if it is no point."""

    def has(pattern: str) -> bool:
        return any(re.fullmatch(pattern, field) for field in fields)

    groups_by_commas = has(r".*,\d{3}[,.].*") or not (decimal_comma or has(r".*,(\d{1,2}|\d{4,}.*)|-?0,.*|.*\..*,.*"))
    groups_by_dots = has(r".*\.\d{3}[,.].*") or (decimal_comma and not has(r".*\.(\d{1,2}|\d{4,}.*)|-?0\..*"))
    return " '\u00a0\u202f\u2019" + "," * groups_by_commas + "." * (groups_by_dots and not groups_by_commas)


def _ungrouped(field: str, signs: str) -> str:
    is_grouped = re.fullmatch(rf"-?\d{{1,3}}([{signs}]\d{{3}})+([.,]\d*)?", field)
    return re.sub(f"[{signs}]", "", field) if is_grouped else field


def names_cells(column: str) -> bool:
    """Whether a column's name says that it names cells."""
    return column_key(column) in _ID_KEYS


def is_unlike(names: Sequence[str], is_usual: Bools) -> Bools:
    """Whether each name belongs to no series that the usual ones have. Names of a series differ in numbers or bases."""
    series = [re.sub(r"\d+|[ACGT]{6,}", "0", name) for name in names]
    return ~np.isin(series, np.array(series)[is_usual])


def at_the_ends(flags: Bools) -> Bools:
    """Those of `flags` that are in a run at either end; none if that is all."""
    return (np.logical_and.accumulate(flags) | np.logical_and.accumulate(flags[::-1])[::-1]) & ~flags.all()
