"""Copy-number profiles in the forms that comparisons of cells need."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.numerics.jit import kernel
from scphylo_data.genome import Bins
from scphylo_data.inputs.states import States, narrowed
from scphylo_methods.copy_number.ploidy import STATE_CAP, cell_ploidy

# Windows in a coarse profile: 5 Mb each in humans, which is finer than the events that part clones.
_WINDOWS = 600


def relative_profiles(states: Ints, reference: Ints) -> Floats:
    """The states (cells by bins) capped at 8 and divided by each cell's ploidy, as float32.

    Missing bins get the relative state of the `reference` profile.
    """
    ploidy = np.nan_to_num(cell_ploidy(states, reference))
    divisor = np.where(ploidy > 0, ploidy, 1).astype(np.float32)
    relative = np.clip(states, 0, STATE_CAP) / divisor[:, None]
    if states.min(initial=0) < 0:
        np.copyto(relative, _relative_reference(reference), where=(states < 0) | (reference < 0))
    return relative


def _relative_reference(reference: Ints) -> Floats:
    """The capped state of each bin over the mean of the known ones, as float32; 0 for a missing bin."""
    capped = np.clip(reference, 0, STATE_CAP)
    n_known = int(np.count_nonzero(reference >= 0))
    ploidy = float(capped.sum()) / max(1, n_known)
    return (capped / (ploidy or 1.0)).astype(np.float32)


def call_profiles(calls: Ints) -> Floats:
    """The variant calls (cells by sites) as float32: 1 if mutated and else 0, less the site's mean; 0 if missing."""
    is_mutated = calls > 0
    n_known = (calls >= 0).sum(axis=0)
    mutated_share = is_mutated.sum(axis=0) / np.maximum(n_known, 1)
    return np.where(calls < 0, 0, is_mutated - mutated_share).astype(np.float32)


def stored_profiles(profiles: Mapping[str, Ints], bins: Bins) -> dict[str, Ints]:
    """The entries of `varm` for the `profiles` of each track, which are rows by bins in genome order.

    Each entry is bins, in the order of `var`, by rows. The total is under "profile", and a haplotype under "profile_A".
    """
    entries = {}
    for allele, matrix in profiles.items():
        name = f"profile_{allele}" if allele else "profile"
        entries[name] = np.ascontiguousarray(bins.to_var_order(narrowed(matrix)).T)
    return entries


def window_starts(bins: Bins) -> Ints:
    """The first bin of each window of a coarse profile. No window spans two chromosomes."""
    bases_before = np.cumsum(bins.widths) - bins.widths
    window = bases_before * _WINDOWS // bins.widths.sum()
    opens_window = window != np.roll(window, 1)
    return np.flatnonzero(bins.opens_chromosome | opens_window)


@dataclass(frozen=True)
class Coarsening:
    """Turns states into relative profiles that are averaged over windows.

    Haplotypes add a second set of columns, for the imbalance between them.

    Attributes
    ----------
    edges
        The first bin of each window, and then the number of bins.
    references
        The typical profile of the total, and then those of any haplotypes.
    genome_shares
        For each column, its window's share of the genome.
    """

    edges: Ints
    references: list[Ints]
    genome_shares: Floats

    @classmethod
    def of(cls, states: States) -> Self:
        """The coarsening for these states, and for others on the same bins."""
        bins = states.bins
        starts = window_starts(bins)
        references = [track.reference for track in (states, *states.haplotypes().values())]
        genome_shares = np.add.reduceat(bins.widths, starts) / bins.widths.sum()
        n_sets = 2 if len(references) > 1 else 1
        return cls(np.append(starts, len(bins)), references, np.tile(genome_shares, n_sets))

    def apply(self, tracks: Sequence[Ints]) -> Floats:
        """Cells by columns, as float32. `tracks` are the total states and then any haplotypes, as cells by bins."""
        total, *haplotypes = map(self._window_means, tracks, self.references)
        if not haplotypes:
            return total
        first, second = haplotypes
        return np.hstack([total, (first - second) / 2])

    def apply_to_all(self, states: States) -> Floats:
        """The profiles of all cells of `states`: cells by columns, as float32."""
        profiles = np.empty((states.n_cells, len(self.genome_shares)), np.float32)
        haplotypes = states.haplotypes().values()

        def fill(rows: slice, totals: Ints) -> None:
            profiles[rows] = self.apply([totals, *(haplotype.rows(rows) for haplotype in haplotypes)])

        states.map(fill)
        return profiles

    def _window_means(self, states: Ints, reference: Ints) -> Floats:
        """The mean of :func:`relative_profiles` in each window: cells by windows, float32."""
        means = np.empty((len(states), len(self.edges) - 1), np.float32)
        n_usable_bins = int(np.count_nonzero(reference >= 0))
        _fill_window_means(states, _relative_reference(reference), n_usable_bins, self.edges, means)
        return means


@kernel
def _fill_window_means(states: Ints, if_missing: Floats, n_usable_bins: int, edges: Ints, means: Floats) -> None:
    """Fill in each cell's mean relative state in each window. A missing bin counts as `if_missing`.

    The capped states are scaled so that the relative states of the `n_usable_bins` have a mean of 1.
    """
    n_bins = states.shape[1]
    capped = np.empty(n_bins, np.int16)
    # Running totals are faster than a sum over the few bins of each window.
    copies_before = np.zeros(n_bins + 1, np.int32)
    filled_before = np.zeros(n_bins + 1)
    share_of_bin = np.empty(len(edges) - 1)
    for window in range(len(edges) - 1):
        share_of_bin[window] = 1 / (edges[window + 1] - edges[window])

    for cell in range(len(states)):
        # numba widens integers at each operation. Casting back keeps the vectors of this loop full.
        lowest = np.int16(0)
        for column in range(n_bins):
            state = states[cell, column]
            lowest = min(lowest, state)
            capped[column] = min(max(state, np.int16(0)), np.int16(STATE_CAP))
        copies = 0
        for column in range(n_bins):
            copies += capped[column]
            copies_before[column + 1] = copies
        filled = 0.0
        if lowest < 0:
            for column in range(n_bins):
                if states[cell, column] < 0:
                    filled += if_missing[column]
                filled_before[column + 1] = filled

        scale = max(n_usable_bins - filled, 0.0) / max(copies, 1)
        for window in range(len(share_of_bin)):
            # With unsigned indices numba needs no test for negative ones.
            start = np.uint64(edges[window])
            stop = np.uint64(edges[window + 1])
            total = scale * (copies_before[stop] - copies_before[start])
            if lowest < 0:
                total += filled_before[stop] - filled_before[start]
            means[cell, window] = total * share_of_bin[window]
