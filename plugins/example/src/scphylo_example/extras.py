"""A reader and a plot."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

import scphylo as sp
from scphylo.plugin import InputError


def read_npz(path: str | Path) -> AnnData:
    """Read copy numbers from a NumPy archive.

    Parameters
    ----------
    path
        Holds `states` (cells by bins), the names of the `cells`, and those of the `bins`, such as `1:1-500000`.
    """
    try:
        with np.load(path) as archive:
            return AnnData(
                archive["states"], obs=pd.DataFrame(index=archive["cells"]), var=pd.DataFrame(index=archive["bins"])
            )
    except (KeyError, ValueError) as error:
        raise InputError(f"{path} must be an npz file with `states`, `cells` and `bins` ({error}).") from error


def branch_lengths(adata: AnnData, *, key: str | None = None, ax: Any) -> None:
    """Draw a histogram of a tree's branch lengths.

    Parameters
    ----------
    adata
        Holds the tree.
    key
        Where it was stored; by default, the only tree.
    """
    tree = sp.get.tree(adata, key)
    if tree.lengths is None:
        raise InputError("This tree has no branch lengths.")
    ax.hist(tree.lengths[tree.parent >= 0], bins=30)
    ax.set(xlabel="branch length", ylabel="branches")
