"""The default's states: each cell's scale from all the evidence, its totals at that scale, and then its alleles."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from scphylo.plugin import MISSING, Bins, run_tasks
from scphylo_chisel.alleles import PHASING_ERRORS, call_minors, has_more_b, purest_share, scale_misfits
from scphylo_chisel.calling import Signals
from scphylo_chisel.states import MAX_STATE
from scphylo_core.depth.genome import Genome
from scphylo_core.depth.profiles import correct_bias, survey
from scphylo_core.depth.scales import Scales, choose_scales
from scphylo_core.depth.states import call_states
from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.runtime.parallel import blocks

# Evenly spaced cells on which the phasing error is measured.
_CELLS_SAMPLED = 300


class Totals(NamedTuple):
    """Cells by bins, the `states` and the corrected depth `ratios`; and each cell's `scales`.

    `pool` is cells by cells: a weight of 1 for the cell itself, and up to 1 for each similar cell.
    """

    states: Ints
    ratios: Floats
    scales: Scales
    pool: sparse.csr_array


def call_totals(
    signals: Signals, bins: Bins, gc: Floats, windows: Floats, sensitivity: float, n_jobs: int | None
) -> Totals:
    """By the caller of depth, with the allele shares of similar cells counting against scales that they rule out."""
    unknown = np.full(len(bins), np.nan)
    genome = Genome.of(np.cumsum(bins.opens_chromosome), bins.widths, signals.x.sum(axis=0) * bins.widths, gc, unknown)
    depth = genome.gathered(signals.x.astype(np.float32))
    # A bin without reads is missing, and must not pass for a deletion that cuts a stretch.
    depth = pd.DataFrame(depth).where(depth > 0).ffill(axis=1).bfill(axis=1).fillna(1).to_numpy(np.float32).copy()
    correct_bias(depth, genome, n_jobs)
    surveyed = survey(depth, genome, n_jobs)
    parts = genome.parts(len(depth))
    pool = sparse.csr_array(sparse.diags_array(1 / surveyed.neighbours.diagonal()) @ surveyed.neighbours)
    a = genome.gathered(signals.a)
    b = genome.gathered(signals.b)
    some = slice(None, None, 1 + len(depth) // _CELLS_SAMPLED)
    error = purest_share(pool[some] @ a, pool[some] @ b, genome.shares)

    def misfits(rows: slice) -> Floats:
        near = pool[rows]
        return scale_misfits(surveyed.neighbours[rows] @ depth, near @ a, near @ b, genome.shares, error)

    pooled = surveyed.pooled - np.concatenate(run_tasks(misfits, parts, n_jobs=n_jobs))
    scales = choose_scales(surveyed.scores, pooled, windows, sensitivity)
    called = run_tasks(
        lambda rows: call_states(depth[rows], scales.ploidy[rows], genome, surveyed.prices), parts, n_jobs=n_jobs
    )
    copies, states = map(np.concatenate, zip(*called, strict=True))
    states = np.where(signals.x > 0, genome.spread(np.minimum(states, MAX_STATE), MISSING), MISSING)
    ratios = np.where(genome.home >= 0, genome.spread(genome.normalised(copies), 0), signals.x)
    scales.certainty[~signals.x.any(axis=1)] = 0
    return Totals(states, ratios * (signals.x > 0), scales, pool)


class Alleles(NamedTuple):
    """Cells by bins, the `minors` and whether B is the major haplotype; and the phasing `error` that fits best."""

    minors: Ints
    is_b_major: Bools
    error: float


def call_alleles(signals: Signals, totals: Totals, clusterings: list[Ints], n_jobs: int | None) -> Alleles:
    """Part each total between the haplotypes."""
    labels = np.array(clusterings, np.int64)
    excess = signals.b - signals.a
    leaning = totals.pool @ excess - excess
    minors = np.empty(totals.states.shape, np.int16)

    def call(rows: slice, chosen: Ints, error: float) -> float:
        states, a, b, near = (
            np.array(part[rows], order="C") for part in (totals.states, signals.a, signals.b, leaning)
        )
        likelihood = call_minors(states, a, b, near, chosen, error, found := np.empty_like(states))
        minors[rows] = found
        return likelihood

    some = slice(None, None, 1 + len(minors) // _CELLS_SAMPLED)
    error = float(max(PHASING_ERRORS, key=lambda error: call(some, labels[:1], error)))
    run_tasks(lambda rows: call(rows, labels, error), blocks(len(minors), len(minors.T), 100_000), n_jobs=n_jobs)
    return Alleles(minors, has_more_b(totals.states, minors, signals.a, signals.b, leaning, error), error)
