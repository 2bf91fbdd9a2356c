"""The states of all cells once their ploidies are chosen, called a block of cells at a time."""

from functools import partial
from typing import NamedTuple

import numpy as np

from scphylo.plugin import MISSING, Depth, ExecutorLike
from scphylo_core.depth.genome import Genome
from scphylo_core.depth.states import call_states
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.runtime.parallel import stream_tasks
from scphylo_depth.quality import CellMetrics, cell_metrics


class Calls(NamedTuple):
    """The integer `states` and the corrected depth in `copies`, both cells by bins, and the called cells' `metrics`."""

    states: Ints
    copies: Floats
    metrics: CellMetrics


class _Block(NamedTuple):
    """The `depth` of some cells (cells by bins, with a mean of 1), their `ploidy`, and their mean `reads` in a bin."""

    depth: Floats
    ploidy: Floats
    reads: Floats


def call_cells(
    counts: Depth,
    ploidy: Floats,
    prices: Floats,
    shape: tuple[int, int],
    *,
    n_jobs: int | None,
    executor: ExecutorLike | None,
) -> Calls:
    """The calls in the `shape` and order of the AnnData. Where there are no reads, states are -1 and copies NaN.

    `ploidy` has a value for each cell of `counts`, and `prices` the cost of a change of state at each of its bins.
    """
    genome = counts.genome
    to_var_order = np.argsort(counts.bins.columns)
    states = np.full(shape, MISSING, np.int16)
    copies = np.full(shape, np.nan, np.float32)
    metrics = []

    def take_block(part: slice) -> _Block:
        return _Block(counts.depth[part], ploidy[part], counts.reads[part])

    task = partial(_call_block, genome, prices)
    parts = genome.parts(len(counts.rows))
    for part, block in stream_tasks(task, take_block, parts, "calling", n_jobs=n_jobs, executor=executor):
        # The bins of `genome` leave out some of the given bins, and may join others.
        is_missing = counts.is_missing(part)
        block_states = np.where(is_missing, MISSING, genome.spread(block.states, MISSING))
        block_copies = np.where(is_missing, np.nan, genome.spread(block.copies, np.nan))
        states[counts.rows[part]] = block_states[:, to_var_order]
        copies[counts.rows[part]] = block_copies[:, to_var_order]
        metrics.append(block.metrics)
    return Calls(states, copies, CellMetrics.concatenate(metrics))


def _call_block(genome: Genome, prices: Floats, block: _Block) -> Calls:
    """The calls of one block of cells, over the bins of `genome`."""
    copies, states = call_states(block.depth, block.ploidy, genome, prices)
    return Calls(states, copies, cell_metrics(states, genome, block.reads))
