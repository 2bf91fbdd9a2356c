"""The one rule by which a tree or a table finds its cells."""

import re
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Ints

# The kinds of dtype that cannot hold names: truth values, numbers and times.
_NOT_TEXT = "biufcmM"
# R puts an X before a name that does not begin with a letter.
_R_PREFIX = re.compile(r"^X(?=[\d\W_])")
# R writes a dot for any other sign, and Newick may write an underscore for a space.
_PUNCTUATION = re.compile(r"[\W_]")


def find_cells(obs: pd.DataFrame, names: Iterable[object]) -> Ints:
    """The row of `obs` for each of `names`, or -1, by the spelling that finds most.

    That is the cells' own names; or those as R or a spreadsheet rewrites them; or a column such as their barcodes.
    """
    wanted = _as_text(names)
    n_wanted = wanted.nunique()
    best_rows = np.full(len(wanted), -1)
    most_matched = 0
    for cell_names, wanted_names in _spellings(obs, wanted):
        keeps_cells_apart = cell_names.is_unique and wanted_names.nunique() == n_wanted
        if keeps_cells_apart:
            rows = cell_names.get_indexer(wanted_names)
            n_matched = len(np.unique(rows[rows >= 0]))
            if n_matched > most_matched:
                best_rows = rows
                most_matched = n_matched
        if most_matched == min(len(obs), n_wanted):
            break
    return best_rows


def _spellings(obs: pd.DataFrame, wanted: pd.Index) -> Iterator[tuple[pd.Index, pd.Index]]:
    """Pairs of the cells' names and the wanted names, spelt alike, with the most literal pair first."""
    yield obs.index, wanted
    normalised_wanted = _normalised(wanted)
    yield _normalised(obs.index), normalised_wanted

    for _, column in obs.items():
        if column.dtype.kind not in _NOT_TEXT and column.is_unique:
            aliases = _as_text(column)
            yield aliases, wanted
            yield _normalised(aliases), normalised_wanted


def _as_text(names: Iterable[object]) -> pd.Index:
    return pd.Index([str(name) for name in names], dtype=object)


def _normalised(names: Iterable[str]) -> pd.Index:
    """The names without the differences that a trip through R or a Newick file makes."""
    unprefixed = (_R_PREFIX.sub("", name) for name in names)
    return pd.Index([_PUNCTUATION.sub(".", name) for name in unprefixed], dtype=object)
