"""States on other bins than those that they were called on."""

import numpy as np
from scipy import sparse

from scphylo_core.numerics.arrays import Ints
from scphylo_data.genome import Bins
from scphylo_data.inputs.states import MISSING, States
from scphylo_methods.copy_number.ploidy import find_scales, rescale

# The share of a new bin's bases that must be known, so that its mean speaks for all of it.
_LEAST_COVERED = 0.9


def states_on_bins(states: States, target: Bins) -> Ints:
    """The states as cells by the `target` bins: the rounded mean, or -1 where the cell's known bins cover too little.

    Cells that were called at double ploidy are scaled back first.
    """
    scales = find_scales(states).miscalled
    reference = states.reference
    overlap = _overlap_in_bases(states.bins, target)

    def rebin(rows: slice, block: Ints) -> Ints:
        block = rescale(block, scales[rows], reference)
        known_bases = (block >= 0) @ overlap
        means = np.rint(block.clip(0) @ overlap / np.maximum(known_bases, 1))
        is_covered = known_bases >= _LEAST_COVERED * target.widths
        return np.where(is_covered, means, MISSING).astype(np.int16)

    return np.concatenate(states.map(rebin))


def _overlap_in_bases(source: Bins, target: Bins) -> sparse.csc_array:
    """The number of bases that each two bins share: `source` bins by `target` bins."""
    overlapping = []
    for chromosome, start, end in zip(target.chromosome, target.start, target.end, strict=True):
        overlaps = (source.chromosome == chromosome) & (source.start <= end) & (source.end >= start)
        overlapping.append(np.flatnonzero(overlaps))

    source_bin = np.concatenate(overlapping)
    target_bin = np.repeat(np.arange(len(target)), [len(bins) for bins in overlapping])
    first_base = np.maximum(source.start[source_bin], target.start[target_bin])
    last_base = np.minimum(source.end[source_bin], target.end[target_bin])
    n_bases = (last_base - first_base + 1).astype(float)
    return sparse.csc_array((n_bases, (source_bin, target_bin)), shape=(len(source), len(target)))
