"""Columns that describe cells or bins: giving them types, and telling them from the columns of a matrix."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Array, Bools
from scphylo_data.genome import column_key
from scphylo_data.text.tokens import BadFieldError, is_missing, number, text

CELL_COLUMNS = ("cell_id", "cell", "cells", "cell_name", "barcode", "cell_barcode", "node", "sample_id", "sample", "id")

_CELL_KEYS = [column_key(name) for name in CELL_COLUMNS]
_TRUTH_VALUES = {"true": True, "false": False, "t": True, "f": False, "yes": True, "no": False}
# "None" and "-" may be labels, so only the plainest spellings of NA are taken as missing in text.
_MISSING_LABELS = {"", "NA", "NaN", "nan", "#N/A", "<NA>"}
# Double precision holds every whole number below this.
_EXACT_INTEGERS = 2**53

# The rows that are searched for a number with a decimal comma.
_ROWS_SEARCHED = 200
_NUMBER_WITH_COMMA = re.compile(r"\s*-?[\d.]+,\d+\s*")
# Spaces and apostrophes inside a number can only part its thousands.
_ALWAYS_GROUPING = " '\u00a0\u202f\u2019"
# A sign surely parts thousands if three digits and another sign follow, as in 1,234,567 or 1,234.5.
_COMMA_GROUPS = re.compile(r".*,\d{3}[,.].*")
_DOT_GROUPS = re.compile(r".*\.\d{3}[,.].*")
# It is surely a decimal point if other than three digits follow or a lone 0 precedes; a comma also if a dot precedes.
_COMMA_IS_POINT = re.compile(r".*,(\d{1,2}|\d{4,}.*)|-?0,.*|.*\..*,.*")
_DOT_IS_POINT = re.compile(r".*\.(\d{1,2}|\d{4,}.*)|-?0\..*")


def typed_columns(
    names: Sequence[str], rows: Sequence[Sequence[str]], decimal_comma: bool | None = None
) -> pd.DataFrame:
    """The `rows` as a table of numbers, truth values and categories, in columns whose names h5ad can store."""
    # Where other fields have a decimal comma, 987.654 is no fraction.
    uses_commas = bool(decimal_comma) and any(_has_decimal_comma(row) for row in rows[:_ROWS_SEARCHED])
    columns = {}
    for index, name in enumerate(names):
        unique_name = storable_name(name) or "unnamed"
        while unique_name in columns:
            unique_name += "_"
        fields = [text(row[index]) for row in rows]
        columns[unique_name] = _typed(fields, is_name=names_cells(name), decimal_comma=uses_commas)
    return pd.DataFrame(columns, index=range(len(rows)))


def storable_name(name: str) -> str:
    """A column's name without slashes, which HDF5 takes for a path."""
    return name.replace("/", "_per_")


def _has_decimal_comma(row: Sequence[str]) -> bool:
    return any(map(_NUMBER_WITH_COMMA.fullmatch, row))


def _typed(fields: list[str], *, is_name: bool, decimal_comma: bool) -> Any:
    """One column as truth values or else as numbers, if all its fields allow that, and otherwise as categories."""
    codes, distinct = pd.factorize(np.array(fields, object))
    present = [field for field in distinct if not is_missing(field)]

    if _are_truth_values(present):
        truths = pd.array([_TRUTH_VALUES.get(field.lower()) for field in distinct], "boolean")[codes]
        return truths if truths.isna().any() else truths.to_numpy(bool)

    # A leading zero marks a code, such as 007, rather than a number.
    has_leading_zero = any(re.match(r"0\d", field) for field in present)
    if not is_name and not has_leading_zero:
        numbers = _as_numbers(distinct, _grouping_signs(present, decimal_comma))
        if numbers is not None:
            return numbers[codes]

    labels = pd.Index(sorted(set(distinct) - _MISSING_LABELS))
    label_codes = labels.get_indexer(list(distinct))
    return pd.Categorical.from_codes(label_codes[codes], labels)


def _are_truth_values(fields: list[str]) -> bool:
    """Whether the fields say true or false. A column of nothing but "F" or "T" is more likely a label."""
    words = {field.lower() for field in fields}
    if not words <= set(_TRUTH_VALUES):
        return False
    return len(words) > 1 or "true" in words or "false" in words


def _as_numbers(fields: Array, grouping_signs: str) -> Array | None:
    """The fields as integers if all are whole, or else as floats; None if any is no number."""
    try:
        values = np.array([number(_ungrouped(field, grouping_signs), decimal_comma=True) for field in fields])
    except BadFieldError:
        return None
    are_whole = (np.abs(values) < _EXACT_INTEGERS).all() and (values == np.round(values)).all()
    return values.astype(np.int64) if are_whole else values


def _grouping_signs(fields: list[str], decimal_comma: bool) -> str:
    """The signs that part thousands in a column: spaces and apostrophes, and a dot or a comma if it is no point."""

    def any_field(pattern: re.Pattern[str]) -> bool:
        return any(map(pattern.fullmatch, fields))

    if any_field(_DOT_GROUPS):
        return _ALWAYS_GROUPING + "."
    if any_field(_COMMA_GROUPS) or not (decimal_comma or any_field(_COMMA_IS_POINT)):
        return _ALWAYS_GROUPING + ","
    if decimal_comma and not any_field(_DOT_IS_POINT):
        return _ALWAYS_GROUPING + "."
    return _ALWAYS_GROUPING


def _ungrouped(field: str, signs: str) -> str:
    """The field without `signs`, if they part its digits into groups of three."""
    is_grouped = re.fullmatch(rf"-?\d{{1,3}}([{signs}]\d{{3}})+([.,]\d*)?", field)
    return re.sub(f"[{signs}]", "", field) if is_grouped else field


def names_cells(column: str) -> bool:
    """Whether a column's name says that it names cells."""
    return column_key(column) in _CELL_KEYS


def is_named_unlike(names: Sequence[str], is_usual: Bools) -> Bools:
    """For each name, whether it follows none of the patterns of the usual ones.

    Names follow one pattern if they differ only in their numbers or barcodes, as `cell_1` and `cell_20` do.
    """
    patterns = [re.sub(r"\d+|[ACGT]{6,}", "0", name) for name in names]
    usual_patterns = np.array(patterns)[is_usual]
    return ~np.isin(patterns, usual_patterns)


def runs_at_the_ends(flags: Bools) -> Bools:
    """The flags, with only the unbroken runs of True at the start and at the end left; none if all are True.

    Annotations stand before or after the columns of a matrix, and never among them.
    """
    if flags.all():
        return np.zeros_like(flags)
    is_leading = np.logical_and.accumulate(flags)
    is_trailing = np.logical_and.accumulate(flags[::-1])[::-1]
    return is_leading | is_trailing
