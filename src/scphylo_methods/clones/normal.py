"""Telling normal cells from tumour cells, one cell at a time."""

import numpy as np

from scphylo_core.numerics.arrays import Bools, Ints
from scphylo_core.runtime.parallel import blocks
from scphylo_data.inputs.states import States

# The share of its autosomes on which noise may take a normal cell off the diploid state.
_MOST_NOISE = 0.05
# The share on which it may have changes that other flat cells have too; more is a clone's event, however small.
_MOST_SHARED = 0.005
# A change is shared if this many flat cells, and this share of them, have it.
_LEAST_CELLS = 3
_LEAST_SHARE = 0.025


def normal_cells(states: States) -> Bools:
    """The cells whose autosomes are diploid, or called at twice that, but for noise of their own."""
    widths = states.bins.widths * ~states.bins.is_sex / states.bins.widths[~states.bins.is_sex].sum().clip(1)
    # A glance at some of the bins rules out most blocks of tumour cells.
    haplotypes = states.haplotypes().values()
    spaced = slice(None, None, 1 + len(widths) // 500)

    def changes(rows: slice | Ints, block: Ints) -> tuple[Bools, Bools]:
        """Where cells have more, and fewer, copies than a flat genome."""
        flat = np.where((block == 4) @ widths > 0.5, 4, 2)[:, None]
        more = block > flat
        fewer = (block >= 0) & (block < flat)
        for haplotype in haplotypes:
            own = haplotype.rows(rows)
            fewer |= (own >= 0) & (own < flat // 2)
        return more, fewer

    def is_flat(rows: slice, block: Ints) -> Bools:
        glance = block[:, spaced]
        shares = widths[spaced] / max(widths[spaced].sum(), 1e-9)
        if (((glance > 0) & (glance != 2) & (glance != 4)) @ shares).min() > 2 * _MOST_NOISE:
            return np.zeros(len(block), bool)
        known = (block >= 0) @ widths
        return (known > 0) & (np.logical_or(*changes(rows, block)) @ widths <= _MOST_NOISE * known)

    is_normal = np.concatenate(states.map(is_flat))
    flat_cells = np.flatnonzero(is_normal)
    parts = [flat_cells[part] for part in blocks(len(flat_cells), len(widths))]
    counts = sum((np.sum(changes(rows, states.rows(rows)), axis=1) for rows in parts), np.zeros((2, len(widths))))
    is_shared = counts >= max(_LEAST_CELLS, _LEAST_SHARE * len(flat_cells))
    for rows in parts:
        more, fewer = changes(rows, states.rows(rows))
        is_normal[rows] = ((more & is_shared[0]) | (fewer & is_shared[1])) @ widths <= _MOST_SHARED
    return is_normal
