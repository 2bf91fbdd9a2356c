"""What the reads of a diploid control say about each bin's exposure. `docs/masking.md` has the model."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.depth.genome import LEAST_READS, mappable_bases
from scphylo_core.numerics.arrays import Bools, Floats
from scphylo_core.runtime.errors import InputError, examples, warn
from scphylo_data.genome import Bins, as_numbers
from scphylo_data.inputs.reads import NORMAL_READS

# A control lacks a sex chromosome below the first depth, relative to its autosomes, and has one copy below the second.
_ABSENT_DEPTH = 0.15
_ONE_COPY_DEPTH = 0.75
# Much of Y or W cannot be mapped, so its depth is that of its best bins, from this quantile on.
_BEST_BINS = 0.9
# The widths, in bins, at which a control's bias is estimated in turn.
_WINDOWS = (81, 27, 9, 3, 1)
# The root of a count has a standard deviation of a half, so this is five of them.
_PLAIN_ROOT_DIFFERENCE = 2.5
# An empty stretch is no accident of counting if this many reads were due there.
_TELLING_READS = 12
# With fewer reads in a bin, counting noise exceeds a fifth, which is more than most bias.
_SHALLOW_READS = 25
# A control that is empty in a larger share of the autosomes' bins is probably incomplete.
_MOST_EMPTY = 0.25
# Values that are no counts, such as a panel's mean, have no known noise. They count as this many reads in a bin.
_READS_OF_EXACT_VALUES = 1e6


@dataclass(frozen=True)
class Control:
    """The reads of a diploid sample. Each array has the shape (n_bins,), and is in genome order.

    Attributes
    ----------
    reads
        The counts, doubled on a sex chromosome of which the control has one copy, and 0 on one that it lacks.
    exposure
        The reads that two copies are expected to give. That is `reads` without the noise of counting.
    is_empty
        Whether a bin has under a tenth of the reads that were due there.
    """

    reads: Floats
    exposure: Floats
    is_empty: Bools

    @classmethod
    def of(cls, reads: Floats, bins: Bins, mappability: Floats) -> Self:
        """Return the control with these `reads`, of which there must be some. `mappability` is NaN where unknown."""
        bases = mappable_bases(bins.widths, mappability).clip(1)
        copies = _copies(reads, bases, bins)
        due_to_two_copies = bases * _autosomal_density(reads, bases, bins)
        due = due_to_two_copies * copies / 2

        is_empty = (copies == 0) | _is_empty(reads, due, bins)
        # A bin that is plainly off speaks for itself, and must not lend a pile-up to its neighbours.
        is_plain = ~is_empty & (np.abs(np.sqrt(reads) - np.sqrt(due)) > _PLAIN_ROOT_DIFFERENCE) & (reads > 0)
        is_pooled = ~is_empty & ~is_plain
        bias = _shrunken_bias(reads * is_pooled, due * is_pooled, bins)
        bias[is_plain] = reads[is_plain] / due[is_plain]
        as_if_diploid = np.divide(2 * reads, copies, out=np.zeros(len(bins)), where=copies > 0)
        return cls(reads=as_if_diploid, exposure=due_to_two_copies * bias, is_empty=is_empty)


def find_control(adata: AnnData, bins: Bins, mappability: Floats) -> Control | None:
    """The control in `var["normal_reads"]`, or None if there is none with reads. A poor control gets a warning."""
    if NORMAL_READS not in adata.var:
        return None
    label = f"The control in `var[{NORMAL_READS!r}]` (--normal-bam)"
    column = adata.var[NORMAL_READS]
    values = as_numbers(column)
    is_bad = (values < 0) | np.isinf(values) | (np.isnan(values) & column.notna().to_numpy())
    if is_bad.any():
        raise InputError(
            f"{label} must hold read counts, but has {examples(column[is_bad])} in the bins "
            f"{examples(column.index[is_bad])}. Use 0 where there are no reads."
        )
    reads = np.nan_to_num(values)[bins.columns]
    if not reads.any():
        warn(f"{label} has no reads, and is not used. Give another control, or drop it.")
        return None

    if (reads != np.rint(reads)).any():
        reads = reads * _READS_OF_EXACT_VALUES / reads.mean()
    if reads.mean() < _SHALLOW_READS:
        warn(
            f"{label} has only {reads.mean():.2g} reads in a bin, so it corrects no more than broad bias. "
            "Give a deeper control, or use wider bins."
        )
    control = Control.of(reads, bins, mappability)
    n_empty = (control.is_empty & ~bins.is_sex).sum()
    if n_empty > _MOST_EMPTY * len(bins):
        warn(
            f"{label} has next to no reads in {n_empty:,} of {len(bins):,} bins, which get missing states. "
            "Give a control that covers the whole genome, or drop it."
        )
    return control


def _autosomal_density(reads: Floats, bases: Floats, bins: Bins) -> float:
    """The reads per mappable base at two copies: the median over the autosomes that have reads."""
    firsts = bins.edges[:-1]
    densities = np.add.reduceat(reads, firsts) / np.add.reduceat(bases, firsts)
    has_reads = densities > 0
    is_autosome = has_reads & ~bins.is_sex[firsts]
    return float(np.median(densities[is_autosome if is_autosome.any() else has_reads]))


def _copies(reads: Floats, bases: Floats, bins: Bins) -> Floats:
    """The control's copy number in each bin: 2 on the autosomes, and 0, 1 or 2 on a sex chromosome."""
    due = bases * _autosomal_density(reads, bases, bins)
    copies = np.full(len(bins), 2.0)
    for its_bins in bins.chromosome_slices:
        if not bins.is_sex[its_bins.start]:
            continue
        is_degenerate = bins.is_degenerate[its_bins.start]
        depth = reads[its_bins].sum() / due[its_bins].sum()
        if is_degenerate:
            depth = np.quantile(reads[its_bins] / due[its_bins], _BEST_BINS)
        if depth < _ABSENT_DEPTH:
            copies[its_bins] = 0
        elif depth < _ONE_COPY_DEPTH or is_degenerate:
            copies[its_bins] = 1
    return copies


def _is_empty(reads: Floats, due: Floats, bins: Bins) -> Bools:
    """Whether each bin has under a tenth of the reads that were `due`, in the narrowest window that can tell."""
    usual_due = np.median(due)
    window = next((width for width in reversed(_WINDOWS) if width * usual_due >= _TELLING_READS), _WINDOWS[0])
    due_in_window = _window_sums(due, window, bins)
    is_telling = due_in_window >= _TELLING_READS
    return is_telling & (_window_sums(reads, window, bins) < LEAST_READS * due_in_window)


def _shrunken_bias(reads: Floats, due: Floats, bins: Bins) -> Floats:
    """Each bin's `reads` over those that were `due`, as far as that ratio is more than the noise of counting.

    Each round takes narrower windows. It multiplies the bias so far by the posterior mean of a gamma-distributed factor
    under Poisson counts. The factor's variance is fitted by moments, so a deep control is followed bin by bin, and a
    shallow one only over wide stretches.
    """
    bias = np.ones(len(bins))
    for window in _WINDOWS:
        observed = _window_sums(reads, window, bins)
        expected = _window_sums(due * bias, window, bins)
        excess_squares = np.sum((observed - expected) ** 2 - observed)
        variance = excess_squares / np.sum(expected**2) if excess_squares > 0 else 0
        bias *= (1 + variance * observed) / (1 + variance * expected)
    return bias


def _window_sums(values: Floats, window: int, bins: Bins) -> Floats:
    """The sum of `values` over the `window` bins around each bin, as far as they are on its chromosome."""
    sums = np.empty(len(bins))
    for its_bins in bins.chromosome_slices:
        sums[its_bins] = pd.Series(values[its_bins]).rolling(window, center=True, min_periods=1).sum()
    return sums
