"""The profiles of a tree's ancestors, and the doublings of its genome."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from scphylo_core.numerics.arrays import Array, Floats, Ints
from scphylo_core.phylo.fewest_events import (
    align_change_points,
    count_events,
    doubled_distance,
    event_distance,
    fill_ancestors,
    overrule_regains,
)
from scphylo_core.runtime.parallel import run_tasks
from scphylo_data.genome import Bins
from scphylo_data.genome.chromosomes import DEGENERATE_CHROMOSOMES, SEX_CHROMOSOMES
from scphylo_data.inputs.states import ALLELES, MISSING
from scphylo_methods.history.majority import follow_majorities
from scphylo_methods.history.skeleton import Skeleton

# A doubling is tried on a branch that raises the ploidy by this factor, with states capped at the second number.
_LEAST_RISE = 1.25
_STATE_CAP = 20
# The most doublings on the way to one cell.
_MOST_DOUBLINGS = 3
# Parallel losses that it takes to overrule one cell that has a segment, in calls with strays and without.
_NOISY_TRUST = 2.5
_CLEAN_TRUST = 20.0
# A sex chromosome was never there if less than the first share of the cells have the second share of it.
_FEW_CARRIERS = 0.01
_CARRIED = 0.25


@dataclass(frozen=True)
class Ancestors:
    """What :func:`infer_ancestors` finds.

    Attributes
    ----------
    profiles
        For the total (`""`) and each haplotype, the rows of the skeleton by bins. Cells may have missing states.
    doublings
        The support of the doublings on the branch of each node that has any.
    """

    skeleton: Skeleton
    profiles: dict[str, Ints]
    doublings: dict[int, float]


class _Chromosome(NamedTuple):
    """One chromosome of one track: `cells` by segments, the `segment` of each bin, and the bases in each segment."""

    allele: str
    name: str
    cells: Ints
    segment: Ints
    widths: Array
    normal_states: tuple[int, ...]


def infer_ancestors(
    skeleton: Skeleton,
    tracks: Mapping[str, Ints],
    bins: Bins,
    reach: int,
    *,
    pooled_cells: Floats | None,
    n_jobs: int | None,
) -> Ancestors:
    """The history of `tracks`, each of which is the skeleton's leaves by bins, with change points off by `reach`.

    `pooled_cells` is the number of cells that each leaf stands for, or None if leaves are single cells. Those may be
    overruled where they have what all their relatives have lost; the medians of pools hardly are.
    """
    is_phased = len(tracks) > 1 and all(track.min() >= 0 for track in tracks.values())
    is_phased = is_phased and np.array_equal(tracks["A"] + tracks["B"], tracks[""])
    places = [(allele, i) for allele in (ALLELES if is_phased else tracks) for i in range(len(bins.chromosomes))]
    trust = _NOISY_TRUST if reach and pooled_cells is None else _CLEAN_TRUST

    def solve(skeleton: Skeleton) -> tuple[list[_Chromosome], list[Ints]]:
        parts = run_tasks(lambda place: _chromosome(skeleton, tracks, bins, reach, *place), places, n_jobs=n_jobs)
        solved = run_tasks(lambda part: _solve(skeleton, part, trust), parts, n_jobs=n_jobs)
        if reach and pooled_cells is not None:
            follow_majorities(skeleton, pooled_cells, solved)
        return parts, solved

    doublings: dict[int, float] = {}
    parts, solved = solve(skeleton)
    telling = [i for i, part in enumerate(parts) if part.name not in SEX_CHROMOSOMES and (is_phased or not part.allele)]
    for _ in range(_MOST_DOUBLINGS if telling else 0):
        found = _doublings(skeleton, [parts[i] for i in telling], [solved[i] for i in telling])
        if not found:
            break
        doublings |= {int(skeleton.nodes[row]): support for row, support in found.items()}
        skeleton = skeleton.with_doublings(np.array(list(found)))
        parts, solved = solve(skeleton)

    profiles = {
        allele: np.hstack([states[:, p.segment] for p, states in zip(parts, solved, strict=True) if p.allele == allele])
        for allele in dict.fromkeys(part.allele for part in parts)
    }
    return Ancestors(skeleton, ({"": profiles["A"] + profiles["B"]} if is_phased else {}) | profiles, doublings)


def _chromosome(
    skeleton: Skeleton, tracks: Mapping[str, Ints], bins: Bins, reach: int, allele: str, number: int
) -> _Chromosome:
    own = slice(*bins.edges[number : number + 2])
    name = bins.chromosomes[number]
    cells = tracks[allele][:, own]
    # A bin that no cell has goes with the one before it.
    is_known = cells.max(axis=0) >= 0
    is_known[0] |= not is_known.any()
    cells = cells[:, is_known]
    if reach:
        states = _with_leaves(skeleton, cells, 1 if allele else 2)
        align_change_points(skeleton.lineage, states, reach)
        cells = states[skeleton.leaves]
    opens = np.append(True, (cells[:, 1:] != cells[:, :-1]).any(axis=0))
    segment = (np.cumsum(opens) - 1)[(np.cumsum(is_known) - 1).clip(0)]
    normal_states: tuple[int, ...] = (1,) if allele or name in DEGENERATE_CHROMOSOMES else (2,)
    if name in SEX_CHROMOSOMES:
        # The patient's sex is not known, so the normal genome has whatever needs the fewest events.
        is_absent = np.mean((cells > 0).mean(axis=1) >= _CARRIED) < _FEW_CARRIERS
        normal_states = (0,) if is_absent else tuple(range(normal_states[0], 0, -1))
    return _Chromosome(allele, name, cells[:, opens], segment, np.bincount(segment, bins.widths[own]), normal_states)


def _with_leaves(skeleton: Skeleton, cells: Ints, normal: int) -> Ints:
    states = np.full((len(skeleton.nodes), cells.shape[1]), MISSING, np.int16)
    states[0] = normal
    states[skeleton.leaves] = cells
    return states


def _solve(skeleton: Skeleton, part: _Chromosome, trust: float) -> Ints:
    """The rows of the skeleton by the segments of one chromosome."""
    solutions = []
    for normal in part.normal_states:
        states = _with_leaves(skeleton, part.cells, normal)
        overrule_regains(skeleton.lineage, states, trust)
        fill_ancestors(skeleton.lineage, states)
        solutions.append(states)
    return min(solutions, key=lambda states: count_events(skeleton.lineage, states))


def _doublings(skeleton: Skeleton, parts: list[_Chromosome], solved: list[Ints]) -> dict[int, float]:
    """The rows whose branch needs fewer events with a doubling, and how surely other chromosomes would say so too."""
    parent = skeleton.lineage.parent
    factor = skeleton.lineage.factor
    before, after = np.zeros((2, len(parent)))
    for part, states in zip(parts, solved, strict=True):
        capped = states.clip(0, _STATE_CAP)
        before += (capped[parent] * (states >= 0)) @ part.widths * factor
        after += capped @ part.widths
    found = {}
    for row in np.flatnonzero((after > _LEAST_RISE * before) & (skeleton.nodes >= 0)).tolist():
        ends = [(states[parent[row]] * np.int16(factor[row]), states[row]) for states in solved]
        saved = np.array([event_distance(*pair, 1) - doubled_distance(*pair) for pair in ends])
        if saved.sum() > 1:
            found[row] = float(ndtr((saved.sum() - 1) / max(saved.std() * np.sqrt(len(saved)), 1)))
    return found
