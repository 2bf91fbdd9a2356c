"""A marker matrix together with what its columns mean."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.tree import Tree

# An event has two change points. Levels repeat what those say.
_EVENTS_PER_MARKER = {"change": 0.5, "up": 0.5, "down": 0.5, "gain": 0.0, "loss": 0.0, "marker": 1.0}
# The length in events of a branch that has only levels, or no marker at all.
_SHORTEST_BRANCH = 0.5


@dataclass(frozen=True)
class Markers:
    """Binary traits of cells.

    Attributes
    ----------
    matrix
        Cells by markers, int8: 1 seen, 0 not seen, -1 missing.
    table
        One row per marker, indexed by name. `kind`, `chr`, `start` and `end` say what and where it is;
        `weight` multiplies its log-likelihood; `normal` is 0 if the normal genome lacks it, and -1 if
        it says nothing about the root; `frequency` is its share among the cells where it is known.
        Markers made from states also have an `allele` and a `threshold`.
    scales
        The factor by which each cell's states were miscalled.
    jitter
        How many bins change points stray, as given or as estimated.
    """

    matrix: Ints
    table: pd.DataFrame
    scales: Floats | None = None
    jitter: int = 0

    def as_events(self) -> pd.DataFrame:
        """One row per marker, with the columns that name and place an event."""
        return self.table[["kind", "chr", "start", "end"]].rename_axis("name").reset_index()

    def select(self, kept: Bools) -> "Markers":
        """The markers for which `kept` is true, in all cells."""
        return replace(self, matrix=self.matrix.compress(kept, axis=1), table=self.table[kept])

    def of_cells(self, rows: Ints) -> "Markers":
        """The markers of the cells at these positions."""
        scales = None if self.scales is None else self.scales[rows]
        return replace(self, matrix=self.matrix[rows], scales=scales)

    @property
    def events_per_marker(self) -> Floats:
        """How much of an event each marker stands for. With haplotypes, an event shows in the total as well."""
        has_haplotypes = "allele" in self.table and self.table["allele"].nunique() > 1
        tracks_per_event = 2 if has_haplotypes else 1
        return self.table["kind"].map(_EVENTS_PER_MARKER).to_numpy(float) / tracks_per_event

    def with_branch_lengths(self, tree: Tree) -> Tree:
        """`tree`, whose events are these markers, with lengths in events. A branch has at least half of one."""
        events = tree.events
        shares = self.events_per_marker[events["marker"].to_numpy(int)]
        n_events = np.bincount(events["node"], shares, minlength=tree.n_nodes)
        is_root = tree.parent < 0
        return tree.replace(lengths=np.where(is_root, 0, np.maximum(n_events, _SHORTEST_BRANCH)))
