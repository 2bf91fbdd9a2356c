"""Finding, among cells at a multiple of their relatives' ploidy, the groups that have really doubled.

A caller that doubles a cell by mistake gives it only even states. So cells that share odd states have had events
since their genome doubled, even if most other cells of their ploidy are miscalls.
"""

from typing import NamedTuple

import numpy as np

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_data.inputs.states import States, median_profile

# A group has events of its own if this share of its cells have the same ones, on this share of the bins.
AGREEING_SHARE = 0.8
EVENT_SHARE = 0.03
# A difference of one copy, less a margin for the rounding of factors such as 2/3.
WHOLE_COPY = 0.99
# Fewer cells than this agree by chance too easily.
ENOUGH_CELLS = 10
_AGREEING_CELLS = AGREEING_SHARE * ENOUGH_CELLS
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
        n_matching = np.count_nonzero(states[:, self.bins] == self.states, axis=1)
        return 2 * n_matching > len(self.bins)


def doubled_subgroups(states: States, rows: Ints, ploidy: Floats, factor: float) -> list[DoubledSubgroup]:
    """The subgroups of the cells at `rows` that share odd states: those that no multiplication by `factor` gives.

    `ploidy` has an entry for each cell of `states`.
    """
    cells = states.rows(rows[:: 1 + len(rows) // _CELLS_SEARCHED])
    nearest_multiple = factor * np.rint(cells / factor)
    is_odd = (cells >= 0) & (np.abs(cells - nearest_multiple) > WHOLE_COPY)
    is_candidate = is_odd.mean(axis=1) >= EVENT_SHARE
    cells = cells[is_candidate]
    odd = is_odd[is_candidate].astype(np.float32)

    subgroups = []
    while len(cells) >= _AGREEING_CELLS:
        members = _most_alike_cells(odd)
        profile = median_profile(cells[members])
        n_agreeing = ((cells[members] == profile) * odd[members]).sum(axis=0)
        bins = np.flatnonzero(n_agreeing >= _AGREEING_CELLS)
        if len(bins) < EVENT_SHARE * cells.shape[1]:
            break
        subgroup = DoubledSubgroup(float(ploidy[rows].min()), float(ploidy[rows].max()), bins, profile[bins])
        subgroups.append(subgroup)

        is_left = ~subgroup.has_events(cells)
        cells = cells[is_left]
        odd = odd[is_left]
    return subgroups


def _most_alike_cells(odd: Floats) -> Ints:
    """The rows of `ENOUGH_CELLS` cells that have many odd bins in common. `odd` is cells by bins, 1 where odd.

    Each cell proposes the cells that share the most odd bins with it, and the proposal that agrees on most bins wins.
    """
    n_shared_by_pair = odd @ odd.T
    proposals = np.argsort(-n_shared_by_pair, axis=1, kind="stable")[:, :ENOUGH_CELLS]
    n_agreed_bins = [np.count_nonzero(odd[members].sum(axis=0) >= _AGREEING_CELLS) for members in proposals]
    return proposals[np.argmax(n_agreed_bins)]
