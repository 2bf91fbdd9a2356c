"""Finding, among cells at a multiple of their relatives' ploidy, the groups that have really doubled.

A caller that doubles a cell by mistake gives it only even states. So cells that share odd states have had events
since their genome doubled, even if most other cells of their ploidy are miscalls.
"""

from typing import NamedTuple

import numpy as np

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_data.inputs.states import States, median_profile

# A group has events of its own if this share of its cells have the same ones, on this share of the bins.
STEADY = 0.8
OWN_SHARE = 0.03
# Fewer cells than this agree by chance too easily.
ENOUGH_CELLS = 10
# The evenly spaced cells among which subgroups are looked for.
_CELLS_SEARCHED = 500


class DoubledSubgroup(NamedTuple):
    """Cells with a ploidy from `lowest` to `highest`, that have the odd `states` at the positions `bins`."""

    lowest: float
    highest: float
    bins: Ints
    states: Ints

    def has_ploidy(self, ploidy: Floats) -> Bools:
        """Whether each ploidy is in the range."""
        return (self.lowest <= ploidy) & (ploidy <= self.highest)

    def has_events(self, states: Ints) -> Bools:
        """Whether each cell (a row of `states`) has most of the odd states."""
        return 2 * np.count_nonzero(states[:, self.bins] == self.states, axis=1) > len(self.bins)


def doubled_subgroups(states: States, rows: Ints, ploidy: Floats, factor: float) -> list[DoubledSubgroup]:
    """The subgroups of the cells at `rows` that share states which no multiplication by `factor` gives."""
    cells = states.rows(rows[:: 1 + len(rows) // _CELLS_SEARCHED])
    is_odd = (cells >= 0) & (np.abs(cells - factor * np.rint(cells / factor)) > 0.99)
    has_enough = is_odd.mean(axis=1) >= OWN_SHARE
    cells = cells[has_enough]
    odd = is_odd[has_enough].astype(np.float32)

    found = []
    while len(cells) >= STEADY * ENOUGH_CELLS:
        # Each cell proposes a group: those cells that share the most odd bins with it.
        groups = np.argsort(-(odd @ odd.T), axis=1, kind="stable")[:, :ENOUGH_CELLS]
        n_shared = [np.count_nonzero(odd[group].sum(axis=0) >= STEADY * ENOUGH_CELLS) for group in groups]
        best = groups[np.argmax(n_shared)]
        profile = median_profile(cells[best])
        n_agreeing = ((cells[best] == profile) * odd[best]).sum(axis=0)
        bins = np.flatnonzero(n_agreeing >= STEADY * ENOUGH_CELLS)
        if len(bins) < OWN_SHARE * cells.shape[1]:
            break
        found.append(DoubledSubgroup(ploidy[rows].min(), ploidy[rows].max(), bins, profile[bins]))
        is_left = ~found[-1].has_events(cells)
        cells = cells[is_left]
        odd = odd[is_left]
    return found
