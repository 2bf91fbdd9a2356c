"""Whose cells they are, if a sample holds those of several people."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from scphylo.plugin import warn
from scphylo_core.numerics.arrays import Array, Ints
from scphylo_panel.summary import Found


@dataclass(frozen=True)
class People:
    """The people's `names`, from the one with most cells down, and the number of each cell's person among them.

    The `table` has a row for each sample and person, with the `n_cells` that bear the person's label and the person's
    `share` of the sample. The share counts both cells of a doublet.
    """

    names: list[str]
    of_cell: Ints
    table: pd.DataFrame


def find_people(found: Found, sample_names: Array) -> People:
    """Name the people that have cells, and warn if there are several. `sample_names` follows the model's samples."""
    history = found.history
    founder_of_cell = history.founder[found.labels]
    founders, sizes = np.unique(founder_of_cell, return_counts=True)
    founders = founders[np.argsort(-sizes, kind="stable")]
    names = [f"person {number + 1}" for number in range(len(founders))]
    of_cell = pd.Index(founders).get_indexer(founder_of_cell)

    samples = found.panel.evidence.samples
    shares = history.shares @ (history.founder[:, None] == founders)
    n_cells = np.add.reduceat((of_cell[:, None] == np.arange(len(names))).astype(int), samples[:-1])
    columns = {
        "sample": np.repeat(sample_names, len(names)),
        "person": np.tile(np.array(names, object), len(sample_names)),
        "n_cells": n_cells.ravel(),
        "share": (shares / shares.sum(axis=1, keepdims=True)).ravel(),
    }
    if len(names) > 1:
        overall = np.average(shares, axis=0, weights=np.diff(samples))
        listed = ", ".join(f"{share:.1%}" for share in overall / overall.sum())
        warn(
            f"The cells come from {len(names)} people ({listed}), as after a transplant or in a pooled run. Each has "
            "a tree of their own. `sp.get.people` has their shares, and `obs` each cell's person."
        )
    return People(names, of_cell, pd.DataFrame(columns))
