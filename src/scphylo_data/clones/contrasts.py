"""The values by which clones are told apart, and whether two groups of cells differ by more than noise."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_data.copy_number.ploidy import STATE_CAP
from scphylo_data.copy_number.profiles import call_profiles, coarse_profiles, window_starts
from scphylo_data.inputs.states import States

# Copies by which two groups must differ for an event: more than half of one group's cells then have it.
_LEAST_STEP = 0.5
# A lone event must cover this share of the genome (about 15 Mb in humans), which stray change points do not.
_LONG_SHARE = 0.0045
# Shorter events count if this many chromosomes have one, each of this many copies in a window.
_AGREEING, _LEAST_SHORT_STEP = 3, 0.3
# A chromosome differs if the groups explain as much of it as this many cells' noise; by chance they explain one's.
_LEAST_CELLS = 6
# Evenly spaced cells that stand for a larger group.
_CELLS_COMPARED = 1000


@dataclass(frozen=True)
class Features:
    """Cells by columns: windows of relative copy number, or variant calls.

    Attributes
    ----------
    to_copies
        Per column, the factor that turns a difference into copies.
    starts
        The first column of each chromosome. Each variant counts as a chromosome.
    shares
        Per column, its share of the genome; 1 for a variant, which is an event by itself.
    """

    values: Floats
    to_copies: Floats
    starts: Ints
    shares: Floats

    @classmethod
    def of(cls, data: States | pd.DataFrame, cells: Ints) -> Self:
        """For the cells at these positions, from states or from a table of calls."""
        if not isinstance(data, States):
            ones = np.ones(data.shape[1])
            return cls(call_profiles(data.to_numpy()[cells]), ones, np.arange(len(ones)), ones)
        values, shares = coarse_profiles(data)
        values, scale = _rows(values, cells), np.sqrt(shares).astype(np.float32)
        values -= values.mean(axis=0)
        values *= scale
        opens = np.resize(data.bins.opens_chromosome[window_starts(data.bins)], len(shares))
        ploidy = max(float(np.clip(data.sample(200), 0, STATE_CAP).mean()), 1)
        return cls(values, ploidy / scale, np.flatnonzero(opens), shares)

    def rows(self, rows: Ints) -> Self:
        """Those of some cells."""
        return replace(self, values=_rows(self.values, rows))

    def differ(self, first: Ints, second: Ints) -> bool:
        """Whether two groups of rows differ by one long event, or by short ones on several chromosomes."""
        groups = [self.values[rows[:: 1 + len(rows) // _CELLS_COMPARED]] for rows in (first, second)]
        sizes = np.array([len(group) for group in groups])
        shift = groups[0].mean(axis=0) - groups[1].mean(axis=0)
        noise = sum(len(group) * group.var(axis=0) for group in groups) / max(1, sizes.sum() - 2)
        explained = np.add.reduceat(shift**2, self.starts) * sizes.prod() / sizes.sum()
        is_clear, steps = explained > _LEAST_CELLS * np.add.reduceat(noise, self.starts), np.abs(shift * self.to_copies)
        is_long = np.add.reduceat((steps >= _LEAST_STEP) * self.shares, self.starts) >= _LONG_SHARE
        has_step = np.maximum.reduceat(steps, self.starts) >= _LEAST_SHORT_STEP
        return bool((is_clear & is_long).any() or (is_clear & has_step).sum() >= _AGREEING)


def _rows(values: Floats, rows: Ints) -> Floats:
    """All rows are not copied, as a million take gigabytes."""
    return values if np.array_equal(rows, np.arange(len(values))) else values[rows]
