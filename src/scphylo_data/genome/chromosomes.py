"""The names of chromosomes, and their order."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

# Z and W are to birds and many fishes what X and Y are to mammals. Y and W are small, and rich in repeats.
SEX_CHROMOSOMES = ("X", "Y", "Z", "W")
DEGENERATE_CHROMOSOMES = ("Y", "W")
_PREFIX = re.compile(r"^(?:chromosome|chrom|chr)[_ ]?(?=.)", re.IGNORECASE)
# A number, perhaps padded with zeros or written as a float.
_NUMBER = re.compile(r"0*(?P<digits>\d+)(\.0*)?")
_LETTER_NAMES = {"X": "X", "Y": "Y", "Z": "Z", "W": "W", "M": "MT", "MT": "MT"}
# Numbered chromosomes come first, then those with letters, and scaffolds last.
_NUMBERED_RANK = 0
_LETTER_RANKS = {"X": 1, "Y": 2, "Z": 3, "W": 4, "MT": 5}
_SCAFFOLD_RANK = 6
# Numbers within names are padded to this many digits, so that they sort as text in their natural order.
_PADDED_DIGITS = 20


def chromosome_name(name: object) -> str:
    """One spelling for each chromosome: `chr1`, `Chr_1`, `01` and `1.0` give `1`, and `chrx` gives `X`."""
    text = _PREFIX.sub("", str(name).strip())
    if number := _NUMBER.fullmatch(text):
        return number["digits"]
    return _LETTER_NAMES.get(text.upper(), text)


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
