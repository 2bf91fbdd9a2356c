"""Counts and a tree in, the SNVs' places out."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from scphylo.plugin import ExecutorLike, Tree
from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.numerics.read_model import ReadModel
from scphylo_core.runtime.parallel import stream_tasks
from scphylo_core.runtime.progress import progress_bar
from scphylo_snv.copies import borrowed_copies, copy_losses
from scphylo_snv.entries import Block, Counts
from scphylo_snv.learning import GivenRates, learn
from scphylo_snv.model import LearntPlacer
from scphylo_snv.new_cells import place_cells
from scphylo_snv.placements import Backbone, Placements, snv_blocks
from scphylo_snv.published import FixedPlacer
from scphylo_snv.refine import gather_evidence, reshaped

# A bound on the rounds of reshaping, each of which may change every node once.
_MOST_ROUNDS = 8
# The error rates with a fixed prior, unless the user gives them.
_FIXED_FP = 0.005
_FIXED_FN = 0.01
# Above this many entries the one large output is in single precision, which halves its memory.
_MOST_IN_DOUBLE_PRECISION = 10**7


@dataclass(frozen=True)
class Data:
    """A tree in preorder, the counts of its cells, and which of those have copy numbers of their own."""

    tree: Tree
    counts: Counts
    has_states: Bools

    @cached_property
    def losses(self) -> Ints:
        """For each bin (rows), the largest clades that have lost copies there, padded with -1."""
        return copy_losses(self.tree, self.counts.copies, self.has_states)


def refined(data: Data, new_cells: pd.Index, new_rows: Ints, given: GivenRates) -> tuple[Data, Floats]:
    """The data with the tree reshaped and `new_cells` on it, and the probability that each of those is in its clade.

    `new_rows` are those cells' rows in the read counts.
    """
    # A length of 1 marks the clades of the given tree, and 0 those that the SNVs add.
    marked = data.tree.replace(lengths=np.ones(data.tree.n_nodes))
    data, placer = _reshape_until_settled(replace(data, tree=marked), given, None)
    if not len(new_cells):
        return data, np.zeros(0)

    nodes, probabilities = place_cells(data.tree, data.counts, data.losses, placer, new_rows)
    data, _ = _reshape_until_settled(_with_cells(data, new_cells, new_rows, nodes), given, placer.errors)
    return data, probabilities


def _with_cells(data: Data, cells: pd.Index, rows: Ints, nodes: Ints) -> Data:
    """The data with these cells, which have no states of their own, added at `nodes`."""
    tree = data.tree
    counts = data.counts
    copies = np.vstack([counts.copies, borrowed_copies(tree, counts.copies, nodes)])
    return Data(
        tree=tree.replace(cells=[*tree.cells, *cells], cell_nodes=np.append(tree.cell_nodes, nodes)),
        counts=replace(counts, rows=np.append(counts.rows, rows), copies=copies),
        has_states=np.append(data.has_states, np.zeros(len(rows), bool)),
    )


def _reshape_until_settled(data: Data, given: GivenRates, known_errors: ReadModel | None) -> tuple[Data, LearntPlacer]:
    """Reshape the tree and learn its priors in turn. Returns the data on the last tree, and the model for that."""
    with progress_bar("place_snvs: refining", _MOST_ROUNDS, "round") as bar:
        placer = learn(data.tree, data.counts, data.losses, given, known_errors)
        for _ in range(_MOST_ROUNDS):
            tree = reshaped(data.tree, gather_evidence(data.tree, data.counts, data.losses, placer))
            if tree is None:
                break
            data = replace(data, tree=tree)
            bar.update()
            placer = learn(data.tree, data.counts, data.losses, given, placer.errors)
    return data, placer


def place_all(
    data: Data, prior: str, given: GivenRates, n_jobs: int | None, executor: ExecutorLike | None
) -> tuple[Placements, ReadModel | None]:
    """The placements of all SNVs, and the errors if they were learnt.

    Here `mutated` is all cells of the AnnData by SNVs, with NaN for the cells outside the tree.
    """
    counts = data.counts
    placer: Callable[[Any], Any]
    if prior == "learnt":
        learnt = learn(data.tree, counts, data.losses, given)
        placer = learnt
        errors = learnt.errors
    else:
        fp = _FIXED_FP if given.fp is None else float(given.fp)
        fn = _FIXED_FN if given.fn is None else float(given.fn)
        placer = FixedPlacer(Backbone.of(data.tree), fp, fn, is_paper=prior == "paper")
        errors = None

    def prepare(snvs: slice) -> Any:
        """The placer's input for some SNVs. Only the learnt model knows of losses."""
        return Block.of(counts, data.losses, snvs) if prior == "learnt" else counts.reads(snvs)

    n_rows, n_snvs = counts.total.shape
    precision = np.float32 if n_rows * n_snvs > _MOST_IN_DOUBLE_PRECISION else np.float64
    placements = Placements.blank(np.full((n_rows, n_snvs), np.nan, precision), n_snvs)
    parts = snv_blocks(data.tree, n_snvs)
    for part, placed in stream_tasks(placer, prepare, parts, "place_snvs", n_jobs=n_jobs, executor=executor):
        placements.mutated[counts.rows, part] = placed.mutated.T
        for name in set(Placements._fields) - {"mutated"}:
            getattr(placements, name)[part] = getattr(placed, name)
    return placements, errors
