"""What the text of one field means."""

import math
import re
import unicodedata
from collections.abc import Callable

NA_SPELLINGS = {"", "na", "n/a", "n.a.", "nan", "-nan", "null", "none", "nil", "missing", "<na>", "#n/a", "#na", "\\n"}
NA_SPELLINGS |= {".", "-", "--", "\u2013", "\u2014", "?"}

# A spreadsheet runs a field that starts with one of these.
FORMULA_SIGNS = ("=", "+", "-", "@")

_DECIMAL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[1-9]\d{0,2}(?:([,.' _\u00a0\u202f\u2019])\d{3})(?:\1\d{3})*([.,]0{1,2})?", re.ASCII)
_EXCEL_TEXT = re.compile(r'="(.*)"')


class BadFieldError(ValueError):
    """A field cannot be read. The reader adds the file and the line."""


def text(field: str) -> str:
    """A name without the padding around it, or the formula or apostrophe with which spreadsheets protect it."""
    field = field.strip("\0").strip()
    wrapped = _EXCEL_TEXT.fullmatch(field)
    return wrapped[1] if wrapped else field[1:] if field[:1] == "'" and field[1:2] in FORMULA_SIGNS else field


def is_missing(field: str) -> bool:
    """Whether the field is one of the usual spellings of a missing value."""
    return text(field).lower() in NA_SPELLINGS


def column_key(name: str) -> str:
    """A column name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", name).lower()


def number(field: str, decimal_comma: bool | None) -> float:
    """A finite number, or NaN for a missing value.

    With `decimal_comma=None`, a comma is read as a decimal point only where it can be nothing else:
    `2,1` might be two haplotypes, and `1,234` a thousand.
    """
    value = unicodedata.normalize("NFKC", text(field)).replace("\u2212", "-").removeprefix("'")
    if value.lower() in NA_SPELLINGS:
        return math.nan
    if "," in value and decimal_comma is not False and _DECIMAL.fullmatch(value.replace(",", ".")):
        if decimal_comma is None and re.fullmatch(r"\d{1,2},\d|[1-9]\d{0,2},\d{3}", value):
            raise BadFieldError(f"{field!r} is ambiguous. If the comma is a decimal point, give `decimal=','`.")
        value = value.replace(",", ".")
    if not _DECIMAL.fullmatch(value) or not math.isfinite(float(value)):
        raise BadFieldError(f"{field[:60]!r} is not a number. Mend it, or write NA if the value is missing.")
    return float(value)


def position(field: str, groups_by_dots: bool = False) -> int:
    """A coordinate, perhaps with its thousands grouped. `500.000` is 500 unless the file `groups_by_dots`."""
    value = text(field)
    grouped = _GROUPED.fullmatch(value)
    if grouped and (groups_by_dots or not re.fullmatch(r"\d+\.000", value)):
        return int(re.sub(r"\D", "", value.removesuffix(grouped[2] or "")))
    try:
        parsed = number(value, True)
    except BadFieldError:
        parsed = math.nan
    if not (0 <= parsed < 2**40 and parsed.is_integer()):
        raise BadFieldError(f"{field[:60]!r} is not a position. Every bin needs whole, non-negative coordinates.")
    return int(parsed)


class Remembered(dict[str, float]):
    """Parses each distinct field once, since a matrix of states has only a dozen."""

    def __init__(self, parse: Callable[[str], float]) -> None:
        self._parse = parse

    def __missing__(self, field: str) -> float:
        value = self._parse(field)
        if len(self) < 100_000:
            self[field] = value
        return value
