"""The ancestors' states on one chromosome of one track, which can be solved apart from all others."""

from typing import NamedTuple

import numpy as np

from scphylo_core.numerics.arrays import Array, Floats, Ints
from scphylo_core.phylo.fewest_events import align_change_points, count_events, fill_ancestors, overrule_regains
from scphylo_data.genome import Bins
from scphylo_data.inputs.states import MISSING
from scphylo_methods.history.skeleton import Skeleton

# A sex chromosome was never there if less than the first share of the cells have the second share of it.
_FEW_CARRIERS = 0.01
_CARRIED = 0.25


class LeafTrack(NamedTuple):
    """The `states` (leaves by bins) of the total or of one `allele`, and its `root_copies` on a normal autosome."""

    allele: str
    states: Ints
    root_copies: int


class SegmentedChromosome(NamedTuple):
    """One chromosome of one track, cut into segments: runs of bins within which no leaf changes its state.

    Attributes
    ----------
    allele
        "A" or "B" for a haplotype, and "" for the total.
    leaf_states
        The skeleton's leaves by segments.
    segment_of_bin
        The segment of each of the chromosome's bins.
    widths
        The number of bases in each segment.
    normal_states
        The copy numbers that the chromosome could have in the normal genome.
    """

    allele: str
    is_sex: bool
    leaf_states: Ints
    segment_of_bin: Ints
    widths: Array
    normal_states: tuple[int, ...]


def segment_chromosome(
    skeleton: Skeleton, track: LeafTrack, bins: Bins, number: int, reach: int
) -> SegmentedChromosome:
    """The chromosome at the position `number` of `track`, cut into segments.

    Before that, change points are moved by up to `reach` bins to where the leaves' relatives have them.
    """
    columns = slice(bins.edges[number], bins.edges[number + 1])
    is_sex = bool(bins.is_sex[columns.start])
    is_degenerate = bool(bins.is_degenerate[columns.start])
    leaf_states = track.states[:, columns]

    is_known = leaf_states.max(axis=0) >= 0
    if not is_known.any():
        # A chromosome that no leaf has still needs one segment.
        is_known[0] = True
    leaf_states = leaf_states[:, is_known]
    if reach:
        states = _with_unknown_ancestors(skeleton, leaf_states, track.root_copies)
        align_change_points(skeleton.lineage, states, reach)
        leaf_states = states[skeleton.leaves]

    differs_from_previous = (leaf_states[:, 1:] != leaf_states[:, :-1]).any(axis=0)
    opens_segment = np.append(True, differs_from_previous)
    segment_of_known = np.cumsum(opens_segment) - 1
    # A bin that no leaf has goes with the known bin before it, or at the start with the first.
    nearest_known = (np.cumsum(is_known) - 1).clip(0)
    segment_of_bin = segment_of_known[nearest_known]
    return SegmentedChromosome(
        allele=track.allele,
        is_sex=is_sex,
        leaf_states=leaf_states[:, opens_segment],
        segment_of_bin=segment_of_bin,
        widths=np.bincount(segment_of_bin, bins.widths[columns]),
        normal_states=_sex_states(track.root_copies, is_degenerate, leaf_states) if is_sex else (track.root_copies,),
    )


def _sex_states(root_copies: int, is_degenerate: bool, leaf_states: Ints) -> tuple[int, ...]:
    """The copy numbers that a sex chromosome could have in the normal genome, as the sex is unknown."""
    most_copies = max(1, root_copies // 2) if is_degenerate else root_copies
    is_carrier = (leaf_states > 0).mean(axis=1) >= _CARRIED
    if is_carrier.mean() < _FEW_CARRIERS:
        return (0,)
    return tuple(range(most_copies, 0, -1))


def solve_chromosome(skeleton: Skeleton, chromosome: SegmentedChromosome, trust: Floats) -> Ints:
    """The states (rows of the skeleton by segments) with the fewest events, from whichever normal state needs fewest.

    A leaf that has a segment is overruled if believing it would take more further losses than its row's `trust`.
    """
    solutions = []
    for normal in chromosome.normal_states:
        states = _with_unknown_ancestors(skeleton, chromosome.leaf_states, normal)
        overrule_regains(skeleton.lineage, states, trust)
        fill_ancestors(skeleton.lineage, states)
        solutions.append(states)
    return min(solutions, key=lambda states: count_events(skeleton.lineage, states))


def _with_unknown_ancestors(skeleton: Skeleton, leaf_states: Ints, normal: int) -> Ints:
    """States for all rows of the skeleton, as int16: `normal` in row 0, the leaves' own, and -1 for the ancestors."""
    states = np.full((len(skeleton.nodes), leaf_states.shape[1]), MISSING, np.int16)
    states[0] = normal
    states[skeleton.leaves] = leaf_states
    return states
