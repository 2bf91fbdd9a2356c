"""Cells whose states were called on another scale than their relatives', as when a caller doubles the ploidy."""

import numpy as np

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_data.inputs.states import MISSING, States

# Amplifications above this would sway a cell's mean.
STATE_CAP = 8
# The ratios of ploidies by which callers err: each keeps states close to whole numbers.
_FACTORS = np.array([1 / 4, 1 / 3, 1 / 2, 2 / 3, 3 / 2, 2, 3, 4])
# Cells whose mean is the profile of a group, which averages out their noise.
_CELLS_PER_PROFILE = 100


def cell_ploidy(states: Ints, reference: Ints) -> Floats:
    """Each cell's mean capped state. Bins that a cell lacks are taken to follow `reference`, in proportion."""
    capped, expected = np.clip(states, 0, STATE_CAP), np.clip(reference, 0, STATE_CAP)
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


def call_scales(states: States, n_jobs: int | None = None) -> Floats:
    """For each cell, the factor by which its states exceed those of its kin; 1 for most.

    Cells are grouped by the peaks of their ploidies and judged as groups, so that no threshold runs
    through a clone. A group is rescaled if it is a multiple of a larger group, profile and all; normal
    cells in a tetraploid tumour are not.
    """
    ploidy = cell_ploidies(states, n_jobs)
    scales = np.ones(states.n_cells)
    groups = _ploidy_groups(ploidy)
    if len(groups) < 2:
        return scales
    larger: list[tuple[float, Floats]] = []
    for rows in groups:
        sample = states.rows(rows[:: 1 + len(rows) // _CELLS_PER_PROFILE])
        known = sample >= 0
        with np.errstate(invalid="ignore"):
            profile = (sample * known).sum(axis=0) / known.sum(axis=0)
        level, even = float(np.median(ploidy[rows])), float(np.mean(sample[known] % 2 == 0))
        has_own_events = _shares_odd_states(sample)
        for other_level, other_profile in larger:
            factor = _FACTORS[np.abs(np.log(level / other_level / _FACTORS)).argmin()]
            is_near = abs(np.log(level / other_level / factor)) < 0.17
            if factor == 2 and has_own_events:
                continue
            if is_near and ((factor == 2 and even > 0.95) or _alike(profile / factor, other_profile)):
                scales[rows] = factor
                break
        else:
            larger.append((level, profile))
    return scales


def rescale(states: Ints, scales: Floats, reference: Ints) -> Ints:
    """Divide each row by its scale, in place. Halves round towards `reference`, so they mark no event."""
    rows = np.flatnonzero(scales != 1)
    exact = states[rows] / scales[rows, None]
    rounded = np.rint(exact + 0.01 * np.sign(reference - exact))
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


def _shares_odd_states(sample: Ints) -> bool:
    """Whether most cells have odd states in the same 3% of the genome, which a doubled call cannot give."""
    return len(sample) >= 10 and bool(np.mean(((sample > 0) & (sample % 2 == 1)).mean(axis=0) >= 0.9) >= 0.03)


def _alike(first: Floats, second: Floats) -> bool:
    """Whether two profiles are closer to each other than to a flat genome."""
    both = np.minimum(np.stack([first, second]), STATE_CAP)
    both = both[:, ~np.isnan(both).any(axis=0)]
    if not both.size:
        return False
    spread = np.abs(both - np.median(both, axis=1, keepdims=True)).mean()
    return bool(np.abs(both[0] - both[1]).mean() < spread + 0.02)
