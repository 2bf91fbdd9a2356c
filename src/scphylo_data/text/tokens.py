"""What the text of one field means: a name, a number, a position, or a missing value."""

import math
import re
import unicodedata
from collections.abc import Callable
from functools import lru_cache

# In lower case. The last is a database's \N.
NA_SPELLINGS = {"", "na", "n/a", "n.a.", "nan", "-nan", "null", "none", "nil", "missing", "<na>", "#n/a", "#na", "\\n"}
NA_SPELLINGS |= {".", "-", "--", "\N{EN DASH}", "\N{EM DASH}", "?"}

# A spreadsheet runs a field that starts with one of these.
FORMULA_SIGNS = ("=", "+", "-", "@")

_DECIMAL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
# 2,1 might be two haplotypes, and 1,234 a thousand.
_AMBIGUOUS_COMMA = re.compile(r"\d{1,2},\d|[1-9]\d{0,2},\d{3}")
# A whole number with one sign between all its groups of three digits, as in 1,500,000 or 1'500'000.00.
_GROUPED = re.compile(
    r"[1-9]\d{0,2}(?P<sign>[,.' _\u00a0\u202f\u2019])\d{3}(?:(?P=sign)\d{3})*(?P<zero_fraction>[.,]0{1,2})?", re.ASCII
)
# Excel keeps a field as text if it is written as ="007".
_EXCEL_TEXT = re.compile(r'="(.*)"')
# No chromosome comes near this length, and the bits above it stay free to number the chromosomes.
_POSITION_LIMIT = 2**40
# The cap on a cache of parsed fields, for a matrix of real numbers in which few repeat.
_MAX_CACHED_FIELDS = 100_000


class BadFieldError(ValueError):
    """A field cannot be read. The reader adds the file and the line."""


def text(field: str) -> str:
    """A name without the padding around it, or the formula or apostrophe with which spreadsheets protect it."""
    field = field.strip("\0").strip()
    if wrapped := _EXCEL_TEXT.fullmatch(field):
        return wrapped[1]
    if field[:1] == "'" and field[1:2] in FORMULA_SIGNS:
        return field[1:]
    return field


# The first rows of a wide table are looked at many times, and have few distinct fields.
@lru_cache(maxsize=1024)
def is_missing(field: str) -> bool:
    """Whether the field is one of the usual spellings of a missing value."""
    return text(field).lower() in NA_SPELLINGS


@lru_cache(maxsize=1024)
def number(field: str, decimal_comma: bool | None) -> float:
    """A finite number, or NaN for a missing value.

    With `decimal_comma=None`, a comma is read as a decimal point only where it can be nothing else.
    """
    # Word processors and Asian keyboards have digits and a minus sign of their own.
    value = unicodedata.normalize("NFKC", text(field))
    value = value.replace("\N{MINUS SIGN}", "-").removeprefix("'")
    if value.lower() in NA_SPELLINGS:
        return math.nan

    if "," in value and decimal_comma is not False:
        with_point = value.replace(",", ".")
        if _DECIMAL.fullmatch(with_point):
            if decimal_comma is None and _AMBIGUOUS_COMMA.fullmatch(value):
                raise BadFieldError(f"{field!r} is ambiguous. If the comma is a decimal point, give `decimal=','`.")
            value = with_point

    if not _DECIMAL.fullmatch(value) or not math.isfinite(float(value)):
        raise BadFieldError(f"{field[:60]!r} is not a number. Mend it, or write NA if the value is missing.")
    return float(value)


def position(field: str, groups_by_dots: bool = False) -> int:
    """A coordinate, perhaps with its thousands grouped. `500.000` is 500 unless the file `groups_by_dots`."""
    value = text(field)
    grouped = _GROUPED.fullmatch(value)
    if grouped and (groups_by_dots or not re.fullmatch(r"\d+\.000", value)):
        whole_part = value.removesuffix(grouped["zero_fraction"] or "")
        return int(re.sub(r"\D", "", whole_part))

    try:
        parsed = number(value, decimal_comma=True)
    except BadFieldError:
        parsed = math.nan
    if not (0 <= parsed < _POSITION_LIMIT and parsed.is_integer()):
        raise BadFieldError(f"{field[:60]!r} is not a position. Every bin needs whole, non-negative coordinates.")
    return int(parsed)


class FieldCache(dict[str, float]):
    """`cache[field]` parses each distinct field only once, since a matrix of states has only a dozen."""

    def __init__(self, parse: Callable[[str], float]) -> None:
        self._parse = parse

    def __missing__(self, field: str) -> float:
        value = self._parse(field)
        if len(self) < _MAX_CACHED_FIELDS:
            self[field] = value
        return value
