"""Cells whose states are on another scale than their relatives', by a doubling of the genome or a caller's error."""

from typing import NamedTuple

import numpy as np

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.runtime.parallel import blocks
from scphylo_data.inputs.states import MISSING, States, median_profile
from scphylo_methods.copy_number.doubled import (
    AGREEING_SHARE,
    ENOUGH_CELLS,
    EVENT_SHARE,
    WHOLE_COPY,
    DoubledSubgroup,
    doubled_subgroups,
)

# Amplifications above this would sway a cell's mean.
STATE_CAP = 8
# The ratios of ploidies by which callers err: each keeps states close to whole numbers.
_FACTORS = np.array([1 / 4, 1 / 3, 1 / 2, 2 / 3, 3 / 2, 2, 3, 4])
# A ratio of ploidies matches a factor if their natural logarithms differ by less than this.
_FACTOR_TOLERANCE = 0.17
# A group at twice another's ploidy is a multiple of it, whatever its profile, if over this share of its states is even.
_MOSTLY_EVEN = 0.95
# Cells whose mean is the profile of a group, which averages out their noise.
_CELLS_PER_PROFILE = 100
# The density of log ploidy is a histogram with this bin width, smoothed by a Gaussian kernel. The kernel's standard
# deviation and radius are in bins.
_LOG_PLOIDY_STEP = 0.01
_KERNEL_WIDTH = 4
_KERNEL_RADIUS = 15
# The mean difference in copies that two profiles may always have, so that two flat ones are alike.
_FLAT_TOLERANCE = 0.02
# Added to a rescaled state before rounding, to decide which way a half goes.
_TIE_BREAK = 0.01


def cell_ploidy(states: Ints, reference: Ints) -> Floats:
    """The mean capped state of each cell (a row of `states`); NaN where no state tells it.

    Bins that a cell lacks are taken to follow the `reference` profile, in proportion to the cell's other bins.
    """
    totals = np.clip(states, 0, STATE_CAP).sum(axis=1, dtype=np.int32).astype(float)
    n_bins = max(1, np.count_nonzero(reference >= 0))
    if states.min(initial=0) >= 0:
        return totals / n_bins

    capped_reference = np.clip(reference, 0, STATE_CAP)
    reference_where_known = ((states >= 0) * capped_reference).sum(axis=1, dtype=np.int32)
    completed_totals = totals * capped_reference.sum() / np.maximum(reference_where_known, 1)
    return np.where(reference_where_known > 0, completed_totals / n_bins, np.nan)


def cell_ploidies(states: States, n_jobs: int | None = None) -> Floats:
    """The mean state of each cell, with amplifications capped at 8; NaN for a cell without states."""
    reference = states.reference
    return np.concatenate(states.map(lambda _, block: cell_ploidy(block, reference), n_jobs))


class Scales(NamedTuple):
    """The scale of each cell's states.

    Attributes
    ----------
    factor
        The factor by which each cell's states exceed those of its relatives; 1 for most cells.
    is_real
        Whether the cell's genome has really changed by that factor. Otherwise the caller erred.
    subgroups
        Where only some cells of one ploidy have really doubled, the events by which they are told.
    """

    factor: Floats
    is_real: Bools
    subgroups: tuple[DoubledSubgroup, ...] = ()

    @classmethod
    def ones(cls, n_cells: int) -> "Scales":
        """The scales that leave all cells as they are."""
        return cls(np.ones(n_cells), np.zeros(n_cells, bool))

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
        """Each cell's factor where it is the caller's error, and 1 elsewhere."""
        return np.where(self.is_real, 1.0, self.factor)


def rescale(states: Ints, scales: Floats, reference: Ints, is_real: Bools | None = None) -> Ints:
    """Divide each row of `states` (cells by bins) by its scale, in place, and return the states.

    Halves round towards `reference`, so that they mark no event. In a row whose scale `is_real` they are events, and
    round away from it, unless that would take the last copy.
    """
    rows = np.flatnonzero(scales != 1)
    exact = states[rows] / scales[rows, None]
    if is_real is None:
        nudge: float | Floats = _TIE_BREAK
    else:
        is_event = is_real[rows, None] & (exact > 1)
        nudge = np.where(is_event, -_TIE_BREAK, _TIE_BREAK)
    rounded = np.rint(exact + nudge * np.sign(reference - exact))
    highest = np.iinfo(states.dtype).max
    states[rows] = np.where(states[rows] < 0, MISSING, np.minimum(rounded, highest))
    return states


class _PloidyGroup(NamedTuple):
    """The cells of one peak of ploidy: their `rows`, their median `ploidy`, and a `sample` of them (cells by bins)."""

    rows: Ints
    ploidy: float
    sample: Ints


def find_scales(states: States, n_jobs: int | None = None) -> Scales:
    """The factor by which each cell's states are a multiple of its relatives', and whether that factor is real."""
    return scales_from_ploidies(states, cell_ploidies(states, n_jobs))


def scales_from_ploidies(states: States, ploidies: Floats) -> Scales:
    """The scales of :func:`find_scales`, for cells whose `ploidies` are known already.

    Cells are grouped by the peaks of their ploidies and judged as groups, so that no threshold runs
    through a clone. A group has a factor if it is a multiple of a larger group, profile and all; normal
    cells in a tetraploid tumour have none. The factor is real if the group has events of its own, and else
    for those of its cells that share such events.
    """
    scales = Scales.ones(states.n_cells)
    peaks = _ploidy_peaks(ploidies)
    if len(peaks) < 2:
        return scales

    # Cells without a single copy are empty wells, and say nothing about the tumour's ploidy.
    typical_ploidy = float(np.median(ploidies[ploidies > 0]))
    samples = states.groups([rows[:: 1 + len(rows) // _CELLS_PER_PROFILE] for rows in peaks])
    base_groups: list[_PloidyGroup] = []
    subgroups: list[DoubledSubgroup] = []
    for rows, sample in zip(peaks, samples, strict=True):
        group = _PloidyGroup(rows, float(np.median(ploidies[rows])), sample)
        match = _find_base(group, base_groups)
        if match is None:
            base_groups.append(group)
            continue

        base, factor = match
        is_real = _has_own_events(group.sample, base.sample, factor)
        # Markers compare each cell with the typical one, so a real factor must not lead away from that.
        if not is_real or _log_distance(base.ploidy, typical_ploidy) < _log_distance(group.ploidy, typical_ploidy):
            scales.factor[rows] = factor
            scales.is_real[rows] = is_real
        if not is_real:
            subgroups += doubled_subgroups(states, rows, ploidies, factor)

    if subgroups:
        scales = scales._replace(subgroups=tuple(subgroups))
        _mark_subgroup_members(scales, states, ploidies)
    return scales


def _log_distance(first: float, second: float) -> float:
    """The absolute natural logarithm of the ratio of two ploidies."""
    return abs(np.log(first / second))


def _ploidy_peaks(ploidies: Floats) -> list[Ints]:
    """The rows of the cells between each two valleys of the density of log ploidy, the largest group first."""
    rows = np.flatnonzero(ploidies > 0)
    if not len(rows):
        return []
    histogram_bin = np.rint(np.log(ploidies[rows]) / _LOG_PLOIDY_STEP).astype(int)
    histogram_bin -= histogram_bin.min()

    offsets = np.arange(-_KERNEL_RADIUS, _KERNEL_RADIUS + 1)
    gaussian = np.exp(-0.5 * (offsets / _KERNEL_WIDTH) ** 2)
    density = np.convolve(np.bincount(histogram_bin), gaussian)[_KERNEL_RADIUS:-_KERNEL_RADIUS]
    slope = np.diff(density)
    valleys = np.flatnonzero((slope[:-1] <= 0) & (slope[1:] > 0)) + 1

    peak = np.searchsorted(valleys, histogram_bin)
    peaks = [rows[peak == number] for number in np.unique(peak)]
    return sorted(peaks, key=len, reverse=True)


def _find_base(group: _PloidyGroup, larger_groups: list[_PloidyGroup]) -> tuple[_PloidyGroup, float] | None:
    """The first of `larger_groups` of which `group` is a multiple, and the factor; None if there is no such group."""
    known_states = group.sample[group.sample >= 0]
    even_share = float(np.mean(known_states % 2 == 0))
    profile = _mean_profile(group.sample)
    for base in larger_groups:
        base_profile = _mean_profile(base.sample)
        factor = _matching_factor(group.ploidy / base.ploidy, base_profile)
        if factor is None:
            continue
        is_plain_double = factor == 2 and even_share > _MOSTLY_EVEN
        if is_plain_double or _are_alike(profile / factor, base_profile):
            return base, factor
    return None


def _matching_factor(ploidy_ratio: float, profile: Floats) -> float | None:
    """The factor that would change the ploidy of `profile` by `ploidy_ratio`; None if no factor comes near."""
    # The cap on states makes the ploidy of a polyploid tumour grow by less than the factor.
    total = np.nansum(np.minimum(profile, STATE_CAP))
    scaled_totals = np.nansum(np.minimum(_FACTORS[:, None] * profile, STATE_CAP), axis=1)
    log_errors = np.abs(np.log(ploidy_ratio * total / scaled_totals))
    return _FACTORS[log_errors.argmin()] if log_errors.min() < _FACTOR_TOLERANCE else None


def _mean_profile(sample: Ints) -> Floats:
    """Each bin's mean state over the cells (rows) in which it is known; NaN if there are none."""
    with np.errstate(invalid="ignore"):
        return sample.clip(0).sum(axis=0) / (sample >= 0).sum(axis=0)


def _are_alike(first: Floats, second: Floats) -> bool:
    """Whether two profiles are closer to each other than to a flat genome, over the bins that both have."""
    profiles = np.minimum(np.stack([first, second]), STATE_CAP)
    profiles = profiles[:, ~np.isnan(profiles).any(axis=0)]
    if not profiles.size:
        return False
    distance_from_flat = np.abs(profiles - np.median(profiles, axis=1, keepdims=True)).mean()
    distance = np.abs(profiles[0] - profiles[1]).mean()
    return bool(distance < distance_from_flat + _FLAT_TOLERANCE)


def _has_own_events(sample: Ints, relatives: Ints, factor: float) -> bool:
    """Whether the cells of `sample` share states that hardly any of their `relatives` would get if called at `factor`.

    Both are cells by bins. A sample of very few cells needs more such bins.
    """
    profile = median_profile(sample)
    is_shared = ((sample == profile).mean(axis=0) >= AGREEING_SHARE) & (profile >= 0)
    could_match = (np.abs(relatives * factor - profile) < WHOLE_COPY) | (relatives < 0)
    is_rare_in_relatives = could_match.mean(axis=0) <= 1 - AGREEING_SHARE
    needed_share = EVENT_SHARE * max(1, ENOUGH_CELLS / len(sample))
    return bool((is_shared & is_rare_in_relatives).mean() >= needed_share)


def _mark_subgroup_members(scales: Scales, states: States, ploidies: Floats) -> None:
    """Set `scales.is_real` for those of the seeming miscalls that have the events of a doubled subgroup."""
    miscalled = np.flatnonzero(scales.miscalled != 1)
    for part in blocks(len(miscalled), len(states.bins)):
        rows = miscalled[part]
        checked = scales.of(rows).with_subgroups(states.rows(rows), ploidies[rows])
        scales.is_real[rows] = checked.is_real
