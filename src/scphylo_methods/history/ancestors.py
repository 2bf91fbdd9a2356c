"""The profiles of a tree's ancestors, and the doublings of its genome."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.phylo.fewest_events import doubled_distance, event_distance
from scphylo_core.runtime.parallel import run_tasks
from scphylo_data.genome import Bins
from scphylo_data.inputs.states import ALLELES
from scphylo_methods.history.chromosomes import LeafTrack, SegmentedChromosome, segment_chromosome, solve_chromosome
from scphylo_methods.history.majority import follow_majorities
from scphylo_methods.history.skeleton import Skeleton

# A doubling is tried on a branch that raises the ploidy by this factor, with states capped at the second number.
_LEAST_RISE = 1.25
_STATE_CAP = 20
# The most doublings on the way to one cell.
_MOST_DOUBLINGS = 3
# Parallel losses that it takes to overrule a profile that has a segment: so many for each cell behind it where change
# points stray, up to the number that holds for any profile in clean calls.
_TRUST_PER_NOISY_CELL = 2.5
_FULL_TRUST = 20.0


@dataclass(frozen=True)
class Ancestors:
    """What :func:`infer_ancestors` finds.

    Attributes
    ----------
    profiles
        For the total (`""`) and each haplotype, the rows of the skeleton by bins. Cells may have missing states.
    doublings
        The support of the doublings on the branch of each node that has any.
    is_phased
        Whether the total is the sum of the haplotypes, and was not solved by itself.
    """

    skeleton: Skeleton
    profiles: dict[str, Ints]
    doublings: dict[int, float]
    is_phased: bool


class _Solution(NamedTuple):
    """A `chromosome` of one track, and its inferred `states`: the rows of the skeleton by segments."""

    chromosome: SegmentedChromosome
    states: Ints


def infer_ancestors(
    skeleton: Skeleton,
    tracks: Mapping[str, LeafTrack],
    bins: Bins,
    reach: int,
    *,
    pooled_cells: Floats | None,
    n_jobs: int | None,
) -> Ancestors:
    """The ancestors that need the fewest events to give the skeleton's leaves their states in `tracks`.

    Change points may be off by `reach` bins. `pooled_cells` is the number of cells that each leaf stands for, or None
    if leaves are single cells. The fewer cells a leaf stands for, the sooner it is overruled where it has what all its
    relatives have lost.
    """
    is_phased = _is_phased({allele: track.states for allele, track in tracks.items()})
    alleles = ALLELES if is_phased else tuple(tracks)
    cells_per_leaf = np.ones(len(skeleton.leaves)) if pooled_cells is None else pooled_cells
    leaf_trust = np.minimum(_TRUST_PER_NOISY_CELL * cells_per_leaf, _FULL_TRUST) if reach else _FULL_TRUST

    def solve_genome(skeleton: Skeleton) -> list[_Solution]:
        trust = np.zeros(len(skeleton.nodes))
        trust[skeleton.leaves] = leaf_trust

        def solve(task: tuple[str, int]) -> _Solution:
            allele, number = task
            chromosome = segment_chromosome(skeleton, tracks[allele], bins, number, reach)
            return _Solution(chromosome, solve_chromosome(skeleton, chromosome, trust))

        solutions = run_tasks(solve, list(product(alleles, range(len(bins.chromosomes)))), n_jobs=n_jobs)
        if reach and pooled_cells is not None:
            follow_majorities(skeleton, pooled_cells, [solution.states for solution in solutions])
        return solutions

    # A doubling changes the ancestors around it, which may then show another.
    doublings: dict[int, float] = {}
    solutions = solve_genome(skeleton)
    for _ in range(_MOST_DOUBLINGS):
        support_by_row = _find_doublings(skeleton, _autosomes(solutions, is_phased))
        if not support_by_row:
            break
        for row, support in support_by_row.items():
            doublings[int(skeleton.nodes[row])] = support
        skeleton = skeleton.with_doublings(np.array(list(support_by_row)))
        solutions = solve_genome(skeleton)

    profiles = {allele: np.ascontiguousarray(_on_bins(solutions, allele)) for allele in alleles}
    if is_phased:
        profiles = {"": profiles["A"] + profiles["B"]} | profiles
    return Ancestors(skeleton, profiles, doublings, is_phased)


def _is_phased(tracks: Mapping[str, Ints]) -> bool:
    """Whether there are haplotypes that add up to the total everywhere. The total then needs no solving of its own."""
    if len(tracks) == 1 or any(track.min() < 0 for track in tracks.values()):
        return False
    return np.array_equal(tracks["A"] + tracks["B"], tracks[""])


def _on_bins(solutions: list[_Solution], allele: str) -> Ints:
    """The inferred states of one track over the whole genome: the rows of the skeleton by bins."""
    by_chromosome = [
        states[:, chromosome.segment_of_bin] for chromosome, states in solutions if chromosome.allele == allele
    ]
    return np.hstack(by_chromosome)


def _autosomes(solutions: list[_Solution], is_phased: bool) -> list[_Solution]:
    """The solutions that count each autosome once: those of both haplotypes if phased, and else those of the total."""
    alleles = ALLELES if is_phased else ("",)
    return [
        solution for solution in solutions if solution.chromosome.allele in alleles and not solution.chromosome.is_sex
    ]


def _find_doublings(skeleton: Skeleton, solutions: list[_Solution]) -> dict[int, float]:
    """The rows whose branch needs fewer events with one more doubling, and the support of each such doubling.

    The support is the probability, by a normal approximation, that other chromosomes like these would agree.
    """
    lineage = skeleton.lineage
    support_by_row = {}
    for row in np.flatnonzero(_raises_ploidy(skeleton, solutions) & (skeleton.nodes >= 0)).tolist():
        events_saved = np.empty(len(solutions), int)
        for number, (_, states) in enumerate(solutions):
            before = states[lineage.parent[row]] * np.int16(lineage.factor[row])
            events_saved[number] = event_distance(before, states[row], 1) - doubled_distance(before, states[row])

        # The doubling is itself one event.
        net_saving = events_saved.sum() - 1
        if net_saving > 0:
            standard_error = max(events_saved.std() * np.sqrt(len(events_saved)), 1)
            support_by_row[row] = float(ndtr(net_saving / standard_error))
    return support_by_row


def _raises_ploidy(skeleton: Skeleton, solutions: list[_Solution]) -> Bools:
    """Whether each row has far more DNA than its parent and the doublings that its branch has already would give."""
    lineage = skeleton.lineage
    bases_inherited = np.zeros(len(lineage.parent))
    bases = np.zeros(len(lineage.parent))
    for chromosome, states in solutions:
        capped = states.clip(0, _STATE_CAP)
        parent_where_known = capped[lineage.parent] * (states >= 0)
        bases_inherited += parent_where_known @ chromosome.widths * lineage.factor
        bases += capped @ chromosome.widths
    return bases > _LEAST_RISE * bases_inherited
