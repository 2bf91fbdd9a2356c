"""Cells whose states are on another scale than their relatives', by a doubling of the genome or a caller's error."""

from typing import NamedTuple

import numpy as np

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.runtime.parallel import blocks
from scphylo_data.inputs.states import MISSING, States, median_profile
from scphylo_methods.copy_number.doubled import ENOUGH_CELLS, OWN_SHARE, STEADY, DoubledSubgroup, doubled_subgroups

# Amplifications above this would sway a cell's mean.
STATE_CAP = 8
# The ratios of ploidies by which callers err: each keeps states close to whole numbers.
_FACTORS = np.array([1 / 4, 1 / 3, 1 / 2, 2 / 3, 3 / 2, 2, 3, 4])
# Cells whose mean is the profile of a group, which averages out their noise.
_CELLS_PER_PROFILE = 100


def cell_ploidy(states: Ints, reference: Ints) -> Floats:
    """Each cell's mean capped state. Bins that a cell lacks are taken to follow `reference`, in proportion."""
    capped = np.clip(states, 0, STATE_CAP)
    expected = np.clip(reference, 0, STATE_CAP)
    totals = capped.sum(axis=1, dtype=np.int32).astype(float)
    n_known = max(1, np.count_nonzero(reference >= 0))
    if states.min(initial=0) >= 0:
        return totals / n_known
    covered = ((states >= 0) * expected).sum(axis=1, dtype=np.int32)
    return np.where(covered > 0, totals * expected.sum() / np.maximum(covered, 1) / n_known, np.nan)


def cell_ploidies(states: States, n_jobs: int | None = None) -> Floats:
    """The mean state of each cell, with amplifications capped at 8; NaN for a cell without states."""
    reference = states.reference
    return np.concatenate(states.map(lambda _, block: cell_ploidy(block, reference), n_jobs))


class Scales(NamedTuple):
    """For each cell, the `factor` by which its states exceed those of its kin, and whether that `is_real`.

    Where only some cells of one ploidy have really doubled, `subgroups` says how to tell them.
    """

    factor: Floats
    is_real: Bools
    subgroups: tuple[DoubledSubgroup, ...] = ()

    def of(self, rows: slice | Ints) -> "Scales":
        """The scales of the cells at these positions."""
        return Scales(self.factor[rows], self.is_real[rows], self.subgroups)

    def with_subgroups(self, states: Ints, ploidy: Floats) -> "Scales":
        """The scales after each cell (a row of `states`) has been checked for the events of the subgroups."""
        is_real = self.is_real.copy()
        for subgroup in self.subgroups:
            is_real[subgroup.has_ploidy(ploidy)] = False
        for subgroup in self.subgroups:
            is_real |= subgroup.has_ploidy(ploidy) & subgroup.has_events(states)
        return self._replace(is_real=is_real)

    @property
    def miscalled(self) -> Floats:
        """The factor where it is the caller's error, and 1 elsewhere."""
        return np.where(self.is_real, 1.0, self.factor)


def find_scales(states: States, n_jobs: int | None = None) -> Scales:
    """The cells that are a multiple of their kin.

    Cells are grouped by the peaks of their ploidies and judged as groups, so that no threshold runs
    through a clone. A group has a factor if it is a multiple of a larger group, profile and all; normal
    cells in a tetraploid tumour have none. The factor is real if the group has events of its own, and else
    for those of its cells that share such events.
    """
    ploidy = cell_ploidies(states, n_jobs)
    scales = Scales(np.ones(states.n_cells), np.zeros(states.n_cells, bool))
    groups = _ploidy_groups(ploidy)
    if len(groups) < 2:
        return scales
    typical = float(np.nanmedian(ploidy))
    larger: list[tuple[float, Ints]] = []
    subgroups: list[DoubledSubgroup] = []
    samples = states.groups([rows[:: 1 + len(rows) // _CELLS_PER_PROFILE] for rows in groups])
    for rows, sample in zip(groups, samples, strict=True):
        level = float(np.median(ploidy[rows]))
        even = float(np.mean(sample[sample >= 0] % 2 == 0))
        for other_level, other in larger:
            # The cap on states makes the ploidy of a polyploid tumour grow by less than the factor.
            capped = np.nansum(np.minimum(np.append(1, _FACTORS)[:, None] * _mean(other), STATE_CAP), axis=1)
            misses = np.abs(np.log(level / other_level * capped[0] / capped[1:]))
            factor = _FACTORS[misses.argmin()]
            is_near = misses.min() < 0.17
            if is_near and ((factor == 2 and even > 0.95) or _alike(_mean(sample) / factor, _mean(other))):
                is_real = _has_own_events(sample, other, factor)
                # Markers compare each cell with the typical one, so a real factor must not lead away from that.
                if not is_real or abs(np.log(other_level / typical)) < abs(np.log(level / typical)):
                    scales.factor[rows] = factor
                    scales.is_real[rows] = is_real
                if not is_real:
                    subgroups += doubled_subgroups(states, rows, ploidy, factor)
                break
        else:
            larger.append((level, sample))

    scales = scales._replace(subgroups=tuple(subgroups))
    unsure = np.flatnonzero((scales.factor != 1) & ~scales.is_real) if subgroups else np.array([], int)
    for part in blocks(len(unsure), len(states.bins)):
        rows = unsure[part]
        scales.is_real[rows] = scales.of(rows).with_subgroups(states.rows(rows), ploidy[rows]).is_real
    return scales


def rescale(states: Ints, scales: Floats, reference: Ints, is_real: Bools | None = None) -> Ints:
    """Divide each row by its scale, in place.

    Halves round towards `reference`, so they mark no event; in rows whose scale `is_real` they are events.
    """
    rows = np.flatnonzero(scales != 1)
    exact = states[rows] / scales[rows, None]
    nudge = 0.01 if is_real is None else np.where(is_real[rows, None] & (exact > 1), -0.01, 0.01)
    rounded = np.rint(exact + nudge * np.sign(reference - exact))
    states[rows] = np.where(states[rows] < 0, MISSING, np.minimum(rounded, np.iinfo(states.dtype).max))
    return states


def _ploidy_groups(ploidy: Floats) -> list[Ints]:
    """Cells between the valleys of the density of log ploidy, the largest group first."""
    rows = np.flatnonzero(ploidy > 0)
    if not len(rows):
        return []
    step = np.rint(np.log(ploidy[rows]) / 0.01).astype(int)
    step -= step.min()
    bell = np.exp(-0.5 * (np.arange(-15, 16) / 4) ** 2)
    slope = np.diff(np.convolve(np.bincount(step), bell)[15:-15])
    valleys = np.flatnonzero((slope[:-1] <= 0) & (slope[1:] > 0)) + 1
    group = np.searchsorted(valleys, step)
    return sorted((rows[group == label] for label in np.unique(group)), key=len, reverse=True)


def _mean(sample: Ints) -> Floats:
    with np.errstate(invalid="ignore"):
        return sample.clip(0).sum(axis=0) / (sample >= 0).sum(axis=0)


def _has_own_events(sample: Ints, kin: Ints, factor: float) -> bool:
    """Whether the cells of `sample` share states that hardly any of their `kin` would get if called at `factor`."""
    shared = median_profile(sample)
    is_steady = ((sample == shared).mean(axis=0) >= STEADY) & (shared >= 0)
    is_own = is_steady & (((np.abs(kin * factor - shared) < 0.99) | (kin < 0)).mean(axis=0) <= 1 - STEADY)
    return bool(is_own.mean() >= OWN_SHARE * max(1, ENOUGH_CELLS / len(sample)))


def _alike(first: Floats, second: Floats) -> bool:
    """Whether two profiles are closer to each other than to a flat genome."""
    both = np.minimum(np.stack([first, second]), STATE_CAP)
    both = both[:, ~np.isnan(both).any(axis=0)]
    if not both.size:
        return False
    spread = np.abs(both - np.median(both, axis=1, keepdims=True)).mean()
    return bool(np.abs(both[0] - both[1]).mean() < spread + 0.02)
