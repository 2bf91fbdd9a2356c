"""Copy-number profiles in the forms that comparisons of cells need."""

import numpy as np

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_data.genome import Bins
from scphylo_data.inputs.states import States
from scphylo_methods.copy_number.ploidy import STATE_CAP, cell_ploidy

# Windows in a coarse profile: 5 Mb each in humans, which is finer than the events that part clones.
_WINDOWS = 600


def relative_profiles(states: Ints, reference: Ints) -> Floats:
    """States capped at 8 and divided by each cell's mean, as float32. Missing bins follow `reference`."""
    ploidy = np.nan_to_num(cell_ploidy(states, reference))
    relative = np.clip(states, 0, STATE_CAP) / np.where(ploidy > 0, ploidy, 1).astype(np.float32)[:, None]
    if states.min(initial=0) < 0:
        typical = np.clip(reference, 0, STATE_CAP)
        mean = max(1e-9, float(typical.sum()) / max(1, int(np.count_nonzero(reference >= 0))))
        np.copyto(relative, (typical / mean).astype(np.float32), where=(states < 0) | (reference < 0))
    return relative


def call_profiles(calls: Ints) -> Floats:
    """Whether each cell is mutated at each site, less the site's mean; 0 where the call is missing."""
    share = (calls > 0).sum(axis=0) / np.maximum((calls >= 0).sum(axis=0), 1)
    return np.where(calls < 0, 0, (calls > 0) - share).astype(np.float32)


def window_starts(bins: Bins) -> Ints:
    """The first bin of each window of a coarse profile. None spans two chromosomes."""
    window = (np.cumsum(bins.widths) - bins.widths) * _WINDOWS // bins.widths.sum()
    return np.flatnonzero(bins.opens_chromosome | (window != np.roll(window, 1)))


def coarse_profiles(states: States, n_jobs: int | None = None) -> tuple[Floats, Floats]:
    """Relative profiles averaged over windows, and each window's share of the genome.

    Haplotypes add a second set of columns, for the imbalance between them.
    """
    bins = states.bins
    starts = window_starts(bins)
    counts = np.diff(starts, append=len(bins)).astype(np.float32)
    shares = np.add.reduceat(bins.widths, starts) / bins.widths.sum()

    def averaged(source: States) -> Floats:
        reference = source.reference
        means = np.empty((source.n_cells, len(starts)), np.float32)

        def fill(rows: slice, block: Ints) -> None:
            means[rows] = np.add.reduceat(relative_profiles(block, reference), starts, 1) / counts

        source.map(fill, n_jobs)
        return means

    haplotypes = [averaged(source) for source in states.haplotypes().values()]
    if not haplotypes:
        return averaged(states), shares
    return np.hstack([averaged(states), (haplotypes[0] - haplotypes[1]) / 2]), np.tile(shares, 2)
