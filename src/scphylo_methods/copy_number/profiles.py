"""Copy-number profiles in the forms that comparisons of cells need."""

from collections.abc import Mapping

import numpy as np

from scphylo_core.numerics.arrays import Floats, Ints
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


def coarse_profiles(states: States, n_jobs: int | None = None) -> tuple[Floats, Floats]:
    """The relative profiles averaged over windows (cells by windows, float32), and each window's share of the genome.

    Haplotypes add a second set of columns, for the imbalance between them.
    """
    bins = states.bins
    starts = window_starts(bins)
    genome_shares = np.add.reduceat(bins.widths, starts) / bins.widths.sum()
    total = _window_means(states, starts, n_jobs)
    haplotypes = states.haplotypes()
    if not haplotypes:
        return total, genome_shares

    imbalance = _window_means(haplotypes["A"], starts, n_jobs)
    imbalance -= _window_means(haplotypes["B"], starts, n_jobs)
    imbalance /= 2
    return np.hstack([total, imbalance]), np.tile(genome_shares, 2)


def _window_means(states: States, starts: Ints, n_jobs: int | None) -> Floats:
    """Each cell's mean relative state in the windows that begin at the bins `starts`: cells by windows, float32."""
    reference = states.reference
    bins_per_window = np.diff(starts, append=len(states.bins)).astype(np.float32)
    means = np.empty((states.n_cells, len(starts)), np.float32)

    def fill(rows: slice, block: Ints) -> None:
        sums = np.add.reduceat(relative_profiles(block, reference), starts, axis=1)
        means[rows] = sums / bins_per_window

    states.map(fill, n_jobs)
    return means
