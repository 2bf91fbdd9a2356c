"""The names of chromosomes, and their order."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

# Z and W are to birds and many fishes what X and Y are to mammals. Y and W are small, and rich in repeats.
SEX_CHROMOSOMES = ("X", "Y", "Z", "W")
DEGENERATE_CHROMOSOMES = ("Y", "W")
_PREFIX = re.compile(r"^(?:chromosome|chrom|chr)[_ ]?(?=.)", re.IGNORECASE)


def chromosome_name(name: object) -> str:
    """One spelling for each chromosome: `chr1`, `Chr_1`, `01` and `1.0` give `1`, and `chrx` gives `X`."""
    text = _PREFIX.sub("", str(name).strip())
    if number := re.fullmatch(r"0*(\d+)(\.0*)?", text):
        return number[1]
    return {"X": "X", "Y": "Y", "Z": "Z", "W": "W", "M": "MT", "MT": "MT"}.get(text.upper(), text)


def chromosome_rank(name: str) -> tuple[int, list[str]]:
    """The sort key of a standard name: by number (2L counts as 2), then X, Y, MT, then scaffolds."""
    natural = [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]
    if re.fullmatch(r"\d+[A-Za-z]?", name):
        return 0, natural
    return {"X": 1, "Y": 2, "Z": 3, "W": 4, "MT": 5}.get(name, 6), natural


def chromosome_column(names: Iterable[object]) -> pd.Categorical:
    """Standard names, with the categories in genome order."""
    codes, spellings = pd.factorize(np.array(list(names), object), use_na_sentinel=False)
    standard = np.array([chromosome_name(spelling) for spelling in spellings], object)
    return pd.Categorical(standard[codes], sorted(set(standard), key=chromosome_rank))
