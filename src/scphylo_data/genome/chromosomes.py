"""The names of chromosomes, and their order."""

import re
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

# Z and W are to birds and many fishes what X and Y are to mammals. Y and W are small, and rich in repeats.
SEX_CHROMOSOMES = ("X", "Y", "Z", "W")
DEGENERATE_CHROMOSOMES = ("Y", "W")
_PREFIX = re.compile(r"^(?:chromosome|chrom|chr)[_ ]?(?=.)", re.IGNORECASE)
# A number, perhaps padded with zeros or written as a float.
_NUMBER = re.compile(r"0*(?P<digits>\d+)([.,]0*)?")
# A spreadsheet's scientific notation for a number below 100, such as 1E+00 or 1.20E+01.
_SCIENTIFIC = re.compile(r"(?P<first>[1-9])(?:[.,](?P<second>\d)0*)?E\+0?(?P<exponent>[01])", re.IGNORECASE)
_LETTER_NAMES = {"X": "X", "Y": "Y", "Z": "Z", "W": "W", "M": "MT", "MT": "MT"}
# Numbered chromosomes come first, then those with letters, and scaffolds last.
_NUMBERED_RANK = 0
_LETTER_RANKS = {"X": 1, "Y": 2, "Z": 3, "W": 4, "MT": 5}
_SCAFFOLD_RANK = 6
# Numbers within names are padded to this many digits, so that they sort as text in their natural order.
_PADDED_DIGITS = 20
# The number that files without letters give to the human X.
_HUMAN_X_NUMBER = 23
# The pig and the cat have this many autosomes, and the other mammals in common use have more.
_FEWEST_AUTOSOMES = 18
# The X of these mammals has 120 to 170 Mb, and none of their autosomes beyond the eighteenth comes near that.
_SHORTEST_X_BASES = 100_000_000
# X is twice as long as a macaque's last autosome, and three times as long as a human's or a mouse's.
_X_TO_LAST_AUTOSOME = 1.8


def chromosome_name(name: object) -> str:
    """One spelling for each chromosome: `chr1`, `Chr_1`, `01`, `1.0` and `1E+00` give `1`, and `chrx` gives `X`."""
    text = _PREFIX.sub("", str(name).strip())
    if number := _NUMBER.fullmatch(text):
        return number["digits"]
    if number := _SCIENTIFIC.fullmatch(text):
        if number["exponent"] == "0" and number["second"] in (None, "0"):
            return number["first"]
        if number["exponent"] == "1" and number["second"] is not None:
            return number["first"] + number["second"]
    return _LETTER_NAMES.get(text.upper(), text)


def is_rounded_number(name: str) -> bool:
    """Whether a standard name is a number that may be rounded, as `1E+01` can be any chromosome from 10 to 14."""
    return _SCIENTIFIC.fullmatch(name) is not None


def is_numbered(name: str) -> bool:
    """Whether a standard name is a number, or a number with the letter of an arm, such as the fly's `2L`."""
    return re.fullmatch(r"\d+[A-Za-z]?", name) is not None


def chromosome_rank(name: str) -> tuple[int, list[str]]:
    """The sort key of a standard name: by number (2L counts as 2), then X, Y, MT, then scaffolds."""
    parts = re.split(r"(\d+)", name)
    padded_parts = [part.zfill(_PADDED_DIGITS) if part.isdecimal() else part for part in parts]
    if is_numbered(name):
        return _NUMBERED_RANK, padded_parts
    return _LETTER_RANKS.get(name, _SCAFFOLD_RANK), padded_parts


def chromosome_column(names: Iterable[object]) -> pd.Categorical:
    """The standard name for each of `names`, as a Categorical whose categories are in genome order."""
    codes, spellings = pd.factorize(np.array(list(names), object), use_na_sentinel=False)
    standard = np.array([chromosome_name(spelling) for spelling in spellings], object)
    return pd.Categorical(standard[codes], categories=sorted(set(standard), key=chromosome_rank))


def numbered_sex_chromosomes(lengths: Mapping[str, int]) -> dict[str, str]:
    """The letter of each sex chromosome that has a number, such as `{"20": "X", "21": "Y"}` for a mouse; or nothing.

    `lengths` has the last base that is covered on each chromosome, by standard name. Autosomes are numbered roughly
    from the longest to the shortest, so an X that is numbered after them stands out by its length. Only Y may follow.
    """
    if "X" in lengths or "Z" in lengths:
        return {}
    highest = max((int(name) for name in lengths if name.isdecimal()), default=0)
    if _is_x(highest, lengths):
        return {str(highest): "X"}
    if _is_x(highest - 1, lengths) and "Y" not in lengths:
        return {str(highest - 1): "X", str(highest): "Y"}
    return {}


def _is_x(number: int, lengths: Mapping[str, int]) -> bool:
    """Whether the chromosome of this number is too long to be one more autosome."""
    length = lengths.get(str(number))
    length_before = lengths.get(str(number - 1))
    if number <= _FEWEST_AUTOSOMES or length is None or length_before is None:
        return False
    stands_out = length > _X_TO_LAST_AUTOSOME * length_before
    # A human autosome stands out too if the bins cover only the start of the one before it. But no human has a 23rd.
    is_no_human_autosome = length >= _SHORTEST_X_BASES or number == _HUMAN_X_NUMBER
    return stands_out and is_no_human_autosome
