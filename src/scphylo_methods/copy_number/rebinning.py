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
    """Cells by the `target` bins: the mean state, rounded, or -1 where the cells' own bins cover too little.

    Cells that were called at double ploidy are scaled back first.
    """
    bins = states.bins
    scales = find_scales(states).miscalled
    reference = states.reference
    pieces = [
        np.flatnonzero((bins.chromosome == name) & (bins.start <= end) & (bins.end >= start))
        for name, start, end in zip(target.chromosome, target.start, target.end, strict=True)
    ]
    source = np.concatenate(pieces)
    goal = np.repeat(np.arange(len(target)), list(map(len, pieces)))
    bases = np.minimum(bins.end[source], target.end[goal]) - np.maximum(bins.start[source], target.start[goal]) + 1
    overlap = sparse.csc_array((bases.astype(float), (source, goal)), (len(bins), len(target)))

    def project(rows: slice, block: Ints) -> Ints:
        block = rescale(block, scales[rows], reference)
        covered = (block >= 0) @ overlap
        means = np.rint(block.clip(0) @ overlap / np.maximum(covered, 1))
        return np.where(covered >= _LEAST_COVERED * target.widths, means, MISSING).astype(np.int16)

    return np.concatenate(states.map(project))
