"""The one rule by which a tree or a table finds its cells."""

import re
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Ints


def find_cells(obs: pd.DataFrame, names: Iterable[object]) -> Ints:
    """The row of `obs` for each of `names`, or -1, by the spelling that finds most.

    That is the cells' own names; or those as R or a spreadsheet rewrites them; or a column such as their barcodes.
    """
    wanted = pd.Index([str(name) for name in names], dtype=object)
    best = np.full(len(wanted), -1)
    most = 0
    for ours, theirs in _spellings(obs, wanted):
        if ours.is_unique and theirs.nunique() == wanted.nunique():
            rows = ours.get_indexer(theirs)
            if (n_found := len(np.unique(rows[rows >= 0]))) > most:
                best = rows
                most = n_found
        if most == min(len(obs), wanted.nunique()):
            break
    return best


def _spellings(obs: pd.DataFrame, wanted: pd.Index) -> Iterator[tuple[pd.Index, pd.Index]]:
    yield obs.index, wanted
    loose = _loosely(wanted)
    yield _loosely(obs.index), loose
    for _, column in obs.items():
        if column.dtype.kind not in "biufcmM" and column.is_unique:
            yield (own := pd.Index([str(name) for name in column], dtype=object)), wanted
            yield _loosely(own), loose


def _loosely(names: Iterable[str]) -> pd.Index:
    """R puts an X before a digit and a dot for any other sign, and Newick may put an underscore for a space."""
    return pd.Index([re.sub(r"[\W_]", ".", re.sub(r"^X(?=[\d\W_])", "", name)) for name in names], dtype=object)
