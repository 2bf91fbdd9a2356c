"""Parsers for the fields that several formats have: cells, chromosomes, bins, copy numbers and read counts."""

import re
import unicodedata
from typing import NamedTuple

import numpy as np

from scphylo_data.genome import chromosome_name, parse_bin_name
from scphylo_data.genome.chromosomes import is_rounded_number
from scphylo_data.inputs.states import MAX_STATE, MISSING
from scphylo_data.text.tokens import BadFieldError, is_missing, number, text

# A bin that is named by its start alone, such as chr1:500001, 1:500,001 or chr1_5e+05. Cells may be named like 1_500
# or plate:12, so the chromosome must have either the prefix or a colon after it.
_BIN_START = re.compile(
    r"\s*(?:(?P<prefixed>chr\w{1,3})[:_.]|(?P<bare>\d\d?|[XY]):)"
    r"(?P<start>\d[\d,]{0,14}|\d(?:\.\d+)?e\+?0?\d)\s*",
    re.IGNORECASE,
)
_THOUSANDS_SIGN = re.compile(r"(?<=\d)[, '](?=\d{3}\b)")
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]")
_TOTALS = ("total", "totals", "grand total", "sum")


class Interval(NamedTuple):
    """A bin or a segment, with its coordinates as the file gives them."""

    chr: str
    start: int
    end: int


def cell_name(field: str) -> str:
    """The name of a cell, which stays text whatever it looks like."""
    name = text(field)
    if not name:
        raise BadFieldError("a cell has no name. Name it, or remove it.")
    refuse_totals(field)
    return name


def refuse_totals(field: str) -> None:
    """Refuse the name of a row or column that a spreadsheet added up."""
    if text(field).lower() in _TOTALS:
        raise BadFieldError(f"{field!r} looks like a spreadsheet's totals rather than data. Remove them.")


def chromosome(field: str) -> str:
    """The standard name of a chromosome."""
    if is_missing(field):
        raise BadFieldError("the chromosome is missing. Every row needs one.")
    name = chromosome_name(unicodedata.normalize("NFKC", text(field)))
    if _SPREADSHEET_ERROR.fullmatch(name):
        raise BadFieldError(f"{name!r} is a spreadsheet's error, not a chromosome. Mend its formula.")
    if is_rounded_number(name):
        raise BadFieldError(
            f"the chromosome {name!r} is in scientific notation, to which a spreadsheet may have rounded it. Format "
            "the column as text or as whole numbers, and save the table again."
        )
    return name


def interval_in_name(name: str) -> Interval | None:
    """The coordinates in a name such as `chr1:1-500000`, if it has any. One such as `chr1:1` ends at its start."""
    if coordinates := parse_bin_name(name):
        return Interval(*coordinates)
    match = _BIN_START.fullmatch(name)
    if match is None:
        return None
    start = int(float(match["start"].replace(",", "")))
    return Interval(match["prefixed"] or match["bare"], start, start)


def named_bin(field: str) -> Interval:
    """The coordinates in the name of a bin, with the chromosome's standard name."""
    interval = interval_in_name(text(field))
    if interval is None:
        raise BadFieldError(f"{field[:60]!r} does not name a bin. Names look like 1_1_500000 or chr1:1-500000.")
    return Interval(chromosome_name(interval.chr), interval.start, interval.end)


def state(field: str, decimal_comma: bool | None, max_value: float = MAX_STATE) -> float:
    """A copy number, or NaN if it is missing. A table of read counts is read with a higher `max_value`."""
    value = number(field, decimal_comma)
    if value == MISSING:
        return np.nan
    if value < 0 or value > max_value:
        raise BadFieldError(
            f"the state {field.strip()} is out of range: states run from 0 to {MAX_STATE}, with NA or -1 for "
            "missing. Log ratios must first be turned into copy numbers."
        )
    return value


def count(field: str) -> float:
    """A number of reads that fits in 32 bits; 0 if it is missing."""
    value = number(_THOUSANDS_SIGN.sub("", field), decimal_comma=True)
    if np.isnan(value):
        return 0
    if not (0 <= value < 2**31 and value.is_integer()):
        raise BadFieldError(f"{field!r} is not a read count, which is whole and never negative. Use 0 for no reads.")
    return value
