"""Where markers lie in the genome, and so which of them can come from one event or one error."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_data.genome import Bins
from scphylo_methods.markers import Markers
from scphylo_methods.refinement.rules import BranchRules

# Correlations between markers are taken from this many evenly spaced cells, and are then good to about 0.02.
_CELLS_CORRELATED = 2000
# A genome of one or two chromosomes is cut into this many blocks, so that a branch can have independent evidence.
_BLOCKS = 12
_LEVELS = ("gain", "loss")


@dataclass(frozen=True)
class Sites:
    """What is known of the markers before there is a tree. Each array has one entry per marker.

    Attributes
    ----------
    block
        The number of the marker's chromosome. The markers of one block count as one piece of evidence.
    n_bins
        The length of a level marker in bins; 0 for a change point.
    chromosome_bins
        The length of its chromosome in bins.
    position
        Where it starts, in bins along all tracks, with a gap between any two chromosomes.
    is_near_commoner
        Whether it is a change point next to a commoner one, and so perhaps a stray call of that one.
    is_absent_in_normal
        Whether the normal genome is known to lack it.
    weight
        The power of its likelihood, as the markers give it.
    redundancy
        How many markers of its block say the same: the sum of its squared correlations with them.
    agreement
        How much the other blocks say the same: the sum of its squared correlations with their markers, each of which
        is divided by its redundancy.
    stray_length
        The bins in the shortest segment that stray change points do not make; 0 without jitter.
    least_frequency
        The share of the cells that show the rarest marker.
    genome_bins
        The number of bins in all tracks together.
    """

    block: Ints
    n_bins: Ints
    chromosome_bins: Ints
    position: Ints
    is_near_commoner: Bools
    is_absent_in_normal: Bools
    weight: Floats
    redundancy: Floats
    agreement: Floats
    stray_length: int
    least_frequency: float
    genome_bins: int

    @property
    def is_long(self) -> Bools:
        """Whether each marker is by itself longer than jitter makes. Without jitter, all are."""
        return self.n_bins >= self.stray_length


def describe_sites(markers: Markers, bins: Bins, rules: BranchRules) -> Sites | None:
    """The sites of markers that were made from states on `bins`; None for any other markers."""
    table = markers.table
    if "threshold" not in table or table.empty:
        return None
    first_bin = bins.locate(table["chr"], table["start"].to_numpy())
    last_bin = bins.locate(table["chr"], table["end"].to_numpy())
    if min(first_bin.min(), last_bin.min()) < 0:
        return None

    is_level = table["kind"].isin(_LEVELS).to_numpy()
    n_bins = np.where(is_level, last_bin - first_bin + 1, 0)
    reach = rules.reach * markers.jitter
    track = pd.factorize(table["allele"])[0]
    chromosome = np.searchsorted(bins.edges, first_bin, side="right")
    has_few_chromosomes = len(bins.chromosomes) <= 2
    block = first_bin * _BLOCKS // len(bins) if has_few_chromosomes else pd.factorize(table["chr"])[0]
    redundancy, agreement = shared_variance(standardised(markers.matrix), block)
    return Sites(
        block=block,
        n_bins=n_bins,
        chromosome_bins=np.diff(bins.edges)[chromosome - 1],
        position=track * 2 * len(bins) + chromosome + first_bin,
        is_near_commoner=is_near_commoner(table, first_bin, reach),
        is_absent_in_normal=table["normal"].to_numpy() == 0,
        weight=table["weight"].to_numpy(),
        redundancy=redundancy,
        agreement=agreement,
        # Both ends of a segment can stray.
        stray_length=2 * reach,
        least_frequency=float(table["frequency"].min()),
        genome_bins=len(bins) * table["allele"].nunique(),
    )


def is_near_commoner(table: pd.DataFrame, first_bin: Ints, reach: int) -> Bools:
    """Whether each marker is a change point within `reach` bins of a commoner one of its kind."""
    frequency = table["frequency"].to_numpy()
    is_near = np.zeros(len(table), bool)
    groups = table.groupby(["chr", "allele", "kind"], observed=True).indices
    for (_, _, kind), group in groups.items():
        if kind not in _LEVELS:
            is_within_reach = np.abs(first_bin[group, None] - first_bin[group]) <= reach
            is_commoner = frequency[group] > frequency[group, None]
            is_near[group] = (is_within_reach & is_commoner).any(axis=1)
    return is_near


def standardised(observed: Ints) -> Floats:
    """Evenly spaced cells by markers, scaled so that the product of two columns is their correlation.

    Missing calls become 0, which is the column's mean.
    """
    sample = observed[:: 1 + len(observed) // _CELLS_CORRELATED]
    is_shown = (sample == 1).astype(np.float32)
    is_known = sample >= 0
    frequency = is_shown.sum(axis=0) / np.maximum(is_known.sum(axis=0, dtype=np.float32), 1)
    centred = (is_shown - frequency) * is_known
    return centred / np.maximum(np.linalg.norm(centred, axis=0), np.finfo(np.float32).eps)


def shared_variance(columns: Floats, block: Ints) -> tuple[Floats, Floats]:
    """The `redundancy` and the `agreement` of :class:`Sites`, for markers that are standardised `columns`."""
    members = [np.flatnonzero(block == number) for number in np.unique(block)]
    parts = [columns[:, markers] for markers in members]
    redundancy = np.ones(len(block))
    agreement = np.zeros(len(block))
    for rank, (markers, block_columns) in enumerate(zip(members, parts, strict=True)):
        squared_within = np.square(block_columns.T @ block_columns)
        redundancy[markers] = np.maximum(squared_within.sum(axis=1), 1)
        # Each pair of blocks is taken once.
        for earlier, earlier_columns in zip(members[:rank], parts[:rank], strict=True):
            squared_between = np.square(block_columns.T @ earlier_columns)
            agreement[markers] += squared_between @ (1 / redundancy[earlier])
            agreement[earlier] += (1 / redundancy[markers]) @ squared_between
    return redundancy, agreement
