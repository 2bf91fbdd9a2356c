"""Telling normal cells from tumour cells, one cell at a time.

A normal cell has the root's copy number on its autosomes, but for noise. A small change is taken for noise unless
other flat cells share it. One that takes most of a chromosome leaves the label in doubt.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.runtime.blas import one_blas_thread
from scphylo_core.runtime.parallel import blocks, run_tasks
from scphylo_data.inputs.root import root_copy_number
from scphylo_data.inputs.states import PART_CELLS, States, median_profile
from scphylo_methods.history.pools import CELLS_SAMPLED, evenly_spaced

# The shares of its autosomes on which a normal cell in clean calls may have any changes, and shared ones.
_MOST_CHANGED = 0.05
_MOST_SHARED = 0.005
# Both rise by this many times the mean noise of the flat cells.
_NOISE_ALLOWED = 2
# A change is shared if this many flat cells, and this share of them, have it.
_LEAST_CELLS = 3
_LEAST_SHARE = 0.025
# How many bins are looked at to rule out a block of tumour cells quickly.
_BINS_GLANCED = 500
# Blocks of this many states stay in the processor's cache.
_BLOCK_ENTRIES = 500_000


class NormalCells(NamedTuple):
    """Whether each cell `is_normal`, and the highest probability that this may be given, `most_probability`."""

    is_normal: Bools
    most_probability: Floats

    @classmethod
    def none(cls, n_cells: int) -> "NormalCells":
        """The answer for cells of which none is normal."""
        return cls(np.zeros(n_cells, bool), np.ones(n_cells))


class _Changes(NamedTuple):
    """Where cells have a state, more copies than a normal genome, and fewer. Each is cells by bins."""

    known: Bools
    gained: Bools
    lost: Bools


class _Comparison:
    """Compares cells with a normal genome, or with twice that."""

    def __init__(self, states: States) -> None:
        self.states = states
        self.root = root_copy_number(states.adata)
        self.haplotypes = list(states.haplotypes().values())
        bins = states.bins
        autosomal_widths = bins.widths * ~bins.is_sex
        # Each bin's share of the autosomes; 0 on the sex chromosomes.
        self.shares: Floats = (autosomal_widths / autosomal_widths.sum().clip(1)).astype(np.float32)

    def flat_states(self, totals: Ints) -> Ints:
        """For each cell, the root's copy number, or twice that if it was mostly called so. The shape is cells by 1."""
        is_doubled = (totals == 2 * self.root) @ self.shares > 0.5
        return np.where(is_doubled, 2 * self.root, self.root).astype(totals.dtype)[:, None]

    def changes(self, rows: slice | Ints, totals: Ints) -> _Changes:
        """The changes of the cells at `rows`, whose states are `totals`."""
        flat_state = self.flat_states(totals)
        lost = (totals >= 0) & (totals < flat_state)
        for haplotype in self.haplotypes:
            copies = haplotype.rows(rows)
            lost |= (copies >= 0) & (copies < flat_state // 2)
        return _Changes(known=totals >= 0, gained=totals > flat_state, lost=lost)

    def in_blocks(self, cells: Ints) -> Iterator[tuple[Ints, _Changes]]:
        """The positions and the changes of `cells`, a few at a time."""
        for part in blocks(len(cells), len(self.shares)):
            rows = cells[part]
            yield rows, self.changes(rows, self.states.rows(rows))

    def changed_share(self, rows: slice) -> Floats:
        """The share of each cell's known autosomes that has changed; infinite if it is plainly far from normal."""
        shares = np.full(rows.stop - rows.start, np.inf)
        doubtful = np.flatnonzero(~self._is_plainly_aneuploid(rows))
        if len(doubtful):
            changes = self.changes(rows.start + doubtful, self.states.rows(rows.start + doubtful))
            known_share = changes.known @ self.shares
            changed_share = (changes.gained | changes.lost) @ self.shares
            shares[doubtful] = np.divide(changed_share, known_share, out=shares[doubtful], where=known_share > 0)
        return shares

    def _is_plainly_aneuploid(self, rows: slice) -> Bools:
        """Whether a glance at evenly spaced bins shows that each cell cannot be normal."""
        spaced = slice(None, None, 1 + len(self.shares) // _BINS_GLANCED)
        glance = self.states.glance(rows, spaced)
        glanced_shares = self.shares[spaced] / max(float(self.shares[spaced].sum()), 1e-9)
        is_aneuploid = (glance > 0) & (glance != self.root) & (glance != 2 * self.root)
        most_ever_allowed = (1 + _NOISE_ALLOWED) * _MOST_CHANGED
        return is_aneuploid @ glanced_shares > most_ever_allowed


def normal_cells(states: States) -> NormalCells:
    """Which cells have the root's copy number on their autosomes, or were called at twice that, but for noise."""
    comparison = _Comparison(states)
    changed_share = np.concatenate(states.map_rows(comparison.changed_share))
    is_normal, most_probability = NormalCells.none(states.n_cells)
    flat_cells = np.flatnonzero(changed_share <= _MOST_CHANGED)
    if not len(flat_cells):
        return NormalCells(is_normal, most_probability)

    shared = _shared_changes(comparison, evenly_spaced(flat_cells, PART_CELLS))
    allowance = noise_allowance(comparison, flat_cells, shared)
    # Only a cell with more changes than it may share needs a second look.
    most_shared = _MOST_SHARED + allowance
    is_normal = changed_share <= most_shared
    doubtful = np.flatnonzero(~is_normal & (changed_share <= _MOST_CHANGED + allowance))

    def shared_share(rows: Ints) -> Floats:
        return _is_shared(comparison.changes(rows, states.rows(rows)), shared) @ comparison.shares

    is_normal[doubtful] = _by_block(shared_share, doubtful, states) <= most_shared
    if is_normal.any():
        most_probability[is_normal] = most_probability_of_normal(comparison, np.flatnonzero(is_normal))
    return NormalCells(is_normal, most_probability)


def _by_block(measure: Callable[[Ints], Floats], cells: Ints, states: States) -> Floats:
    """One number for each of `cells`, which `measure` gives for a few of them at a time, on threads."""
    parts = [cells[part] for part in blocks(len(cells), len(states.bins), _BLOCK_ENTRIES)]
    with one_blas_thread():
        return np.concatenate([[], *run_tasks(measure, parts)])


def _shared_changes(comparison: _Comparison, flat_cells: Ints) -> _Changes:
    """Whether several of the `flat_cells` have a gain, and a loss, in each bin. The arrays have one row."""
    n_gained = np.zeros((1, len(comparison.shares)))
    n_lost = np.zeros((1, len(comparison.shares)))
    for _, changes in comparison.in_blocks(flat_cells):
        n_gained += changes.gained.sum(axis=0)
        n_lost += changes.lost.sum(axis=0)
    n_needed = max(_LEAST_CELLS, _LEAST_SHARE * len(flat_cells))
    return _Changes(known=np.ones(n_gained.shape, bool), gained=n_gained >= n_needed, lost=n_lost >= n_needed)


def _is_shared(changes: _Changes, shared: _Changes) -> Bools:
    """Where each cell has a change that several flat cells have: cells by bins."""
    return (changes.gained & shared.gained) | (changes.lost & shared.lost)


def noise_allowance(comparison: _Comparison, flat_cells: Ints, shared: _Changes) -> float:
    """The further share of the autosomes that noise may change: twice what it changes in a flat cell on average."""
    noise = []
    for _, changes in comparison.in_blocks(evenly_spaced(flat_cells, CELLS_SAMPLED)):
        is_own = (changes.gained | changes.lost) & ~_is_shared(changes, shared)
        noise.append(is_own @ comparison.shares)
    return _NOISE_ALLOWED * float(np.mean(np.concatenate(noise)))


def most_probability_of_normal(comparison: _Comparison, normal: Ints) -> Floats:
    """For each of the `normal` cells, a bound on the probability of that label, by its most changed chromosome.

    It is 1 until half of a chromosome differs from the other normal cells, and falls to 0 as all of it does. Such
    a cell is not denied the label, since shallow cells often have a small chromosome called wrongly.
    """
    states = comparison.states
    bins = states.bins

    def halved_if_doubled(rows: Ints) -> Ints:
        totals = states.rows(rows)
        is_doubled = comparison.flat_states(totals)[:, 0] > comparison.root
        totals[is_doubled] //= 2
        return totals

    # The sex is not known, so the normal cells are compared with their own median.
    usual = median_profile(halved_if_doubled(evenly_spaced(normal, CELLS_SAMPLED)))
    is_present = usual > 0
    present_bases = np.add.reduceat(is_present * bins.widths, bins.edges[:-1])
    # A scaffold of a few bins is no chromosome.
    is_chromosome = present_bases > _MOST_SHARED * present_bases.sum()

    # Bins by chromosomes: the bases that each bin adds to each chromosome.
    chromosome_of_bin = np.cumsum(bins.opens_chromosome) - 1
    is_on_chromosome = chromosome_of_bin[:, None] == np.flatnonzero(is_chromosome)
    bases = (is_on_chromosome * (is_present * bins.widths)[:, None]).astype(np.float32)

    def largest_changed_share(rows: Ints) -> Floats:
        totals = halved_if_doubled(rows)
        is_known = totals >= 0
        changed_bases = np.maximum((totals > usual) @ bases, (is_known & (totals < usual)) @ bases)
        return (changed_bases / (is_known @ bases).clip(1)).max(axis=1, initial=0)

    return np.clip(2 * (1 - _by_block(largest_changed_share, normal, states)), 0, 1)
