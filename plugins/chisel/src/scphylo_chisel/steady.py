"""The default's states: each cell's scale from all the evidence, its totals at that scale, and then its alleles."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from scphylo.plugin import MISSING, BinEvidence, run_tasks
from scphylo_chisel.alleles import (
    PHASING_ERRORS,
    AlleleReads,
    call_minors,
    has_more_b,
    lowest_minor_share,
    scale_misfits,
)
from scphylo_chisel.signals import Signals
from scphylo_chisel.waves import without_waves
from scphylo_core.depth.profiles import correct_bias, survey
from scphylo_core.depth.scales import Scales, choose_scales
from scphylo_core.depth.states import call_states
from scphylo_core.numerics.arrays import Array, Bools, Floats, Ints
from scphylo_core.runtime.parallel import blocks

# Evenly spaced cells on which the phasing error is measured.
_CELLS_SAMPLED = 300
# Alleles are told apart up to this total. A higher one is divided in the same proportion.
_MOST_DIVIDED = 40
# The cells and bins whose alleles one task calls.
_ENTRIES_PER_TASK = 100_000


class Totals(NamedTuple):
    """Cells by bins, the total `states` and the corrected depth `ratios`; and each cell's `scales`.

    `pool` is cells by cells: a weight of 1 for the cell itself, and up to 1 for each similar cell. `masked` says why
    each bin was left out, or is "".
    """

    states: Ints
    ratios: Floats
    scales: Scales
    pool: sparse.csr_array
    masked: Array


class Alleles(NamedTuple):
    """Cells by bins, the `minors` and whether B is the major haplotype; and the phasing `error` that fits best."""

    minors: Ints
    is_b_major: Bools
    error: float


def call_totals(
    signals: Signals, evidence: BinEvidence, windows: Floats, sensitivity: float, n_jobs: int | None
) -> Totals:
    """The total copy numbers from the caller of depth, with allele shares counting against scales that they rule out.

    `windows` holds each cell's lowest and highest allowed ploidy.
    """
    # Ratios times exposure are in proportion to reads, also where only the ratios were given.
    reads = signals.ratios * evidence.exposure
    genome, masked = evidence.mask(reads.sum(axis=0), reads[evidence.sampled_cells(len(reads))])
    depth = _without_gaps(genome.gathered(signals.ratios.astype(np.float32)))
    correct_bias(depth, genome, n_jobs)

    surveyed = survey(depth, genome, n_jobs)
    neighbours = surveyed.neighbours
    pool = sparse.csr_array(sparse.diags_array(1 / neighbours.diagonal()) @ neighbours)
    a = genome.gathered(signals.a)
    b = genome.gathered(signals.b)
    sampled_pools = pool[_sampled_cells(len(depth))]
    most_error = lowest_minor_share(sampled_pools @ a, sampled_pools @ b, genome.shares)

    def allele_misfits(rows: slice) -> Floats:
        pools = pool[rows]
        return scale_misfits(neighbours[rows] @ depth, pools @ a, pools @ b, genome.shares, most_error)

    parts = genome.parts(len(depth))
    pooled_scores = surveyed.pooled - np.concatenate(run_tasks(allele_misfits, parts, n_jobs=n_jobs))
    scales = choose_scales(surveyed.scores, pooled_scores, windows, sensitivity)
    scales.certainty[~signals.ratios.any(axis=1)] = 0

    def call(rows: slice) -> tuple[Floats, Ints]:
        return call_states(depth[rows], scales.ploidy[rows], genome, surveyed.prices)

    copies, states = map(np.concatenate, zip(*run_tasks(call, parts, n_jobs=n_jobs), strict=True))
    for rows in parts:
        usual = np.rint(neighbours[rows] @ copies).astype(states.dtype)
        states[rows] = without_waves(states[rows], copies[rows], usual, scales.fit[rows], genome)
    # The caller works on the genome's own bins. Bring its results back to ours.
    has_reads = signals.ratios > 0
    states = np.where(has_reads, genome.spread(states, MISSING), MISSING)
    ratios = np.where(genome.home >= 0, genome.spread(genome.normalised(copies), 0), signals.ratios)
    return Totals(states, ratios * has_reads, scales, pool, masked)


def call_alleles(signals: Signals, totals: Totals, clusterings: list[Ints], n_jobs: int | None) -> Alleles:
    """Divide each total between the haplotypes, at the phasing error that fits a sample of cells best."""
    n_cells, n_bins = totals.states.shape
    labels = np.array(clusterings, np.int64)
    excess_of_b = signals.b - signals.a
    reads = AlleleReads(signals.a, signals.b, allelic_bias=totals.pool @ excess_of_b - excess_of_b)
    minors = np.empty((n_cells, n_bins), np.int16)

    def call(rows: slice, voters: Ints, error: float) -> float:
        """Fill in these rows of `minors`, and return their log-likelihood."""
        states = np.array(totals.states[rows].clip(max=_MOST_DIVIDED), order="C")
        called = np.empty_like(states)
        log_likelihood = call_minors(states, reads.of_cells(rows), voters, error, called)
        minors[rows] = called
        return log_likelihood

    sample = _sampled_cells(n_cells)
    best_error = float(max(PHASING_ERRORS, key=lambda error: call(sample, labels[:1], error)))
    parts = blocks(n_cells, n_bins, _ENTRIES_PER_TASK)
    run_tasks(lambda rows: call(rows, labels, best_error), parts, n_jobs=n_jobs)
    is_amplified = totals.states > _MOST_DIVIDED
    minors[is_amplified] = minors[is_amplified] / _MOST_DIVIDED * totals.states[is_amplified]
    return Alleles(minors, has_more_b(totals.states, minors, reads, best_error), best_error)


def _without_gaps(depth: Floats) -> Floats:
    """The depths (cells by bins), in which a bin without reads takes the value of the nearest earlier one with reads.

    Such a bin is missing, and must not pass for a deletion that cuts a segment.
    """
    with_gaps = pd.DataFrame(depth).where(depth > 0)
    return with_gaps.ffill(axis=1).bfill(axis=1).fillna(1).to_numpy(np.float32).copy()


def _sampled_cells(n_cells: int) -> slice:
    """The evenly spaced cells on which the phasing error is measured."""
    return slice(None, None, 1 + n_cells // _CELLS_SAMPLED)
