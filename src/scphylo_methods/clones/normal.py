"""Telling normal cells from tumour cells, one cell at a time."""

from typing import NamedTuple

import numpy as np

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.runtime.parallel import blocks
from scphylo_data.inputs.states import States

# The share of its autosomes on which noise may take a normal cell off the diploid state.
_MOST_NOISE = 0.05
# The share on which it may have changes that other flat cells have too; more is a clone's event, however small.
_MOST_SHARED = 0.005
# A change is shared if this many flat cells, and this share of them, have it.
_LEAST_CELLS = 3
_LEAST_SHARE = 0.025
# How many bins are looked at to rule out a block of tumour cells quickly.
_BINS_GLANCED = 500


class _GainsAndLosses(NamedTuple):
    """Where cells have more, and fewer, copies than a flat genome. Both are cells by bins."""

    gained: Bools
    lost: Bools


def normal_cells(states: States) -> Bools:
    """Whether each cell's autosomes are diploid, or called at twice that, but for noise of its own."""
    is_autosome = ~states.bins.is_sex
    shares = states.bins.widths * is_autosome / states.bins.widths[is_autosome].sum().clip(1)
    haplotypes = list(states.haplotypes().values())

    def find_changes(rows: slice | Ints, block: Ints) -> _GainsAndLosses:
        return _changes(block, [haplotype.rows(rows) for haplotype in haplotypes], shares)

    def is_flat(rows: slice, block: Ints) -> Bools:
        if _are_all_aneuploid(block, shares):
            return np.zeros(len(block), bool)
        changes = find_changes(rows, block)
        known_share = (block >= 0) @ shares
        changed_share = (changes.gained | changes.lost) @ shares
        return (known_share > 0) & (changed_share <= _MOST_NOISE * known_share)

    is_normal = np.concatenate(states.map(is_flat))
    flat_cells = np.flatnonzero(is_normal)
    parts = [flat_cells[part] for part in blocks(len(flat_cells), len(shares))]

    # A small change that several flat cells share is a clone's event, and no noise.
    n_gained = np.zeros(len(shares))
    n_lost = np.zeros(len(shares))
    for rows in parts:
        changes = find_changes(rows, states.rows(rows))
        n_gained += changes.gained.sum(axis=0)
        n_lost += changes.lost.sum(axis=0)
    n_needed = max(_LEAST_CELLS, _LEAST_SHARE * len(flat_cells))
    for rows in parts:
        changes = find_changes(rows, states.rows(rows))
        is_shared = (changes.gained & (n_gained >= n_needed)) | (changes.lost & (n_lost >= n_needed))
        is_normal[rows] = is_shared @ shares <= _MOST_SHARED
    return is_normal


def _changes(totals: Ints, haplotypes: list[Ints], shares: Floats) -> _GainsAndLosses:
    """The changes from 2 copies, or from 4 in a cell that has mostly 4. `shares` weighs the bins."""
    is_doubled = (totals == 4) @ shares > 0.5
    flat_state = np.where(is_doubled, 4, 2)[:, None]
    lost = (totals >= 0) & (totals < flat_state)
    for haplotype in haplotypes:
        lost |= (haplotype >= 0) & (haplotype < flat_state // 2)
    return _GainsAndLosses(gained=totals > flat_state, lost=lost)


def _are_all_aneuploid(totals: Ints, shares: Floats) -> bool:
    """Whether a glance at evenly spaced bins shows that none of these cells can be normal."""
    spaced = slice(None, None, 1 + len(shares) // _BINS_GLANCED)
    glance = totals[:, spaced]
    glanced_shares = shares[spaced] / max(float(shares[spaced].sum()), 1e-9)
    is_aneuploid = (glance > 0) & (glance != 2) & (glance != 4)
    return bool((is_aneuploid @ glanced_shares).min() > 2 * _MOST_NOISE)
