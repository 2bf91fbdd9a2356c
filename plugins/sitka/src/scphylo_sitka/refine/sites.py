"""Where markers lie, and so which of them can be one event or one error."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_sitka.refine.weights import agreement, redundancy, sampling_weights, standardised
from scphylo_tl.plugin import Bins, Markers

# In units of the jitter: a change point is hardly ever called further from its place than this.
_REACH = 4
# A change point seen this many times as often as its neighbour may be the neighbour's source.
_COMMONER = 1.5
# A genome of fewer chromosomes than the first is cut into the second number of blocks, so that events can agree.
_FEW_CHROMOSOMES, _BLOCKS = 3, 12


@dataclass(frozen=True)
class Sites:
    """What is known of each marker before any tree.

    Attributes
    ----------
    block
        Its chromosome. The markers of one block count as one piece of evidence for a branch.
    track
        0 for the total, or the number of its haplotype.
    first_bin, n_bins
        Where it starts, and the length of a level; 0 for a change point.
    is_flank
        Whether it is a change point within `reach` of a far commoner one, and so perhaps that one, astray.
    orients
        Whether the normal genome is known to lack it.
    redundancy
        How many markers of its chromosome say the same: the sum of its squared correlations with them.
    for_sampling, for_placing
        The power of its likelihood in the chains, and when cells are placed afterwards.
    reach
        The bins over which jitter can feign an event.
    genome
        The bins of all tracks.
    """

    block: Ints
    track: Ints
    first_bin: Ints
    n_bins: Ints
    is_flank: Bools
    orients: Bools
    redundancy: Floats
    for_sampling: Floats
    for_placing: Floats
    reach: int
    genome: int


def describe_sites(markers: Markers, bins: Bins, n_jobs: int | None = None) -> Sites | None:
    """The sites of markers that were made from states on `bins`; None for any others."""
    table = markers.table
    if "threshold" not in table or table.empty:
        return None
    first, last = (bins.locate(table["chr"], table[side].to_numpy()) for side in ("start", "end"))
    if min(first.min(), last.min()) < 0:
        return None
    chromosome, track = pd.factorize(table["chr"])[0], pd.factorize(table["allele"])[0]
    is_level, frequency = table["kind"].isin(["gain", "loss"]).to_numpy(), table["frequency"].to_numpy()
    reach, is_flank = _REACH * markers.jitter, np.zeros(len(table), bool)
    columns, weights = standardised(markers.matrix), table["weight"].to_numpy()
    repeats, for_sampling = redundancy(columns, chromosome), weights
    if reach and chromosome.max() + 1 >= _FEW_CHROMOSOMES:
        for_sampling = sampling_weights(weights, repeats, agreement(columns, chromosome, n_jobs), len(markers.matrix))
    for own in (np.flatnonzero(chromosome == number) for number in range(chromosome.max() + 1)):
        apart = np.abs(first[own, None] - first[own])
        is_near = ~is_level[own] & (track[own, None] == track[own]) & (apart <= reach) & (reach > 0)
        is_flank[own] = (is_near & (frequency[own] > _COMMONER * frequency[own, None])).any(axis=1)
    return Sites(
        block=chromosome if len(bins.chromosomes) >= _FEW_CHROMOSOMES else first * _BLOCKS // len(bins),
        track=track,
        first_bin=first,
        n_bins=(last - first + 1) * is_level,
        is_flank=is_flank,
        orients=table["normal"].to_numpy() == 0,
        redundancy=repeats,
        for_sampling=for_sampling,
        for_placing=np.sqrt(weights / repeats),
        reach=reach,
        genome=len(bins) * (int(track.max()) + 1),
    )
