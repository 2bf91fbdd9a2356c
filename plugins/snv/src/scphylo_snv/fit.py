"""Counts and a tree in, the SNVs' places out."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from scphylo.plugin import ExecutorLike, Tree
from scphylo_core.numerics.arrays import Bools, Floats
from scphylo_core.runtime.parallel import blocks, stream_tasks
from scphylo_core.runtime.progress import progress_bar
from scphylo_snv import published
from scphylo_snv.copies import borrowed_copies
from scphylo_snv.entries import Counts
from scphylo_snv.learning import Given, copy_losses, learn
from scphylo_snv.model import Block, Placements, Placer
from scphylo_snv.refine import gather, node_fits, reshaped

# A bound on the rounds of reshaping, each of which may change every node once.
_MOST_ROUNDS = 8
# A cell without states goes to the lowest clade that holds it with this probability.
_SURE = 0.8


@dataclass(frozen=True)
class Data:
    """A tree in preorder, the counts of its cells, and which of those have copy numbers of their own."""

    tree: Tree
    counts: Counts
    has_states: Bools

    @property
    def losses(self) -> np.ndarray:
        """See `copy_losses`."""
        return copy_losses(self.tree, self.counts.copies, self.has_states)


def refined(data: Data, others: pd.Index, rows: np.ndarray, given: Given) -> tuple[Data, Floats]:
    """With the tree reshaped, and the cells `others` on it. Also the probability that each is in its clade."""
    data, placer = _reshaped(replace(data, tree=data.tree.replace(lengths=np.ones(data.tree.n_nodes))), given, None)
    if not len(others):
        return data, np.zeros(0)
    tree = data.tree
    counts = data.counts
    unknown = replace(counts, rows=rows, copies=np.broadcast_to(np.int8(3), (len(rows), counts.copies.shape[1])))
    prior = np.log(np.bincount(tree.cell_nodes, minlength=tree.n_nodes) + 0.2)
    within = tree.subtree_sums(softmax(node_fits(tree, counts, data.losses, placer, unknown) + prior, axis=1).T)
    nodes = np.where(within >= _SURE, tree.depths[:, None], -1).argmax(axis=0)
    joined = Data(
        tree.replace(cells=[*tree.cells, *others], cell_nodes=np.append(tree.cell_nodes, nodes)),
        replace(
            counts,
            rows=np.append(counts.rows, rows),
            copies=np.vstack([counts.copies, borrowed_copies(tree, counts.copies, nodes)]),
        ),
        np.append(data.has_states, np.zeros(len(rows), bool)),
    )
    return _reshaped(joined, given, placer)[0], within[nodes, np.arange(len(nodes))].clip(0, 1)


def _reshaped(data: Data, given: Given, placer: Placer | None) -> tuple[Data, Placer]:
    with progress_bar("place_snvs: refining", _MOST_ROUNDS, "round") as bar:
        for rounds_left in range(_MOST_ROUNDS, -1, -1):
            losses = data.losses
            placer = learn(data.tree, data.counts, losses, given, placer)
            if not rounds_left or not (tree := reshaped(data.tree, gather(data.tree, data.counts, losses, placer))):
                break
            data = replace(data, tree=tree)
            bar.update()
    assert placer is not None
    return data, placer


def place_all(
    data: Data, shape: tuple[int, int], prior: str, given: Given, n_jobs: int | None, executor: ExecutorLike | None
) -> tuple[Placements, dict[str, Any]]:
    """With `mutated` in the AnnData's `shape`. Also the rates that were learnt."""
    tree = data.tree
    counts = data.counts
    learnt = {}
    placer: Callable[[Any], Any]
    placed: Any
    if prior == "learnt":
        losses = data.losses
        placer = model = learn(tree, counts, losses, given)
        learnt = {"errors": model.errors._asdict()}
    else:
        fp, fn = (default if rate is None else float(rate) for rate, default in ((given.fp, 0.005), (given.fn, 0.01)))
        placer = published.Placer(np.array(tree.parent), np.array(tree.cell_nodes), fp, fn, prior == "paper")

    def block(part: slice) -> Any:
        return Block(counts.reads(part), losses[counts.column[part]]) if learnt else counts.reads(part)

    # Single precision halves the one large output, where that matters.
    mutated = np.full(shape, np.nan, np.float32 if shape[0] * shape[1] > 10**7 else np.float64)
    way, node, loss = np.full((3, shape[1]), -1)
    support, loss_support, multiple, evidence = np.zeros((4, shape[1]))
    found = Placements(mutated, way, node, support, loss, loss_support, multiple, evidence)
    parts = blocks(shape[1], tree.n_cells + tree.n_nodes, 1_000_000)
    for part, placed in stream_tasks(placer, block, parts, "place_snvs", n_jobs=n_jobs, executor=executor):
        mutated[counts.rows, part] = placed.mutated.T
        for whole, own in zip(found[1:], placed[1:], strict=False):
            whole[part] = own
    return found, learnt
