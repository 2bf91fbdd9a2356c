"""The tree of the default preset: the refined consensus, with its events, and supports from refits."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.runtime.parallel import interruptible, run_tasks
from scphylo_core.tree import Tree
from scphylo_core.tree.reshape import under_new_root
from scphylo_core.tree.splits import Topology, transfer_supports
from scphylo_sitka.posterior import Posterior, Run
from scphylo_sitka.refine.profiles import Placer, changes
from scphylo_sitka.refine.search import Refinement
from scphylo_sitka.refine.sites import Sites
from scphylo_sitka.summary import with_lengths
from scphylo_tl.plugin import Markers

# Rounds of placing and regrafting: more change little, and a refit needs only its large clades right.
_ROUNDS, _REFIT_ROUNDS = 2, 1
# The retained trees that refits start from.
_REFIT_STARTS = 4


class Refit(NamedTuple):
    """A `tree` that was fitted to the cells `is_fitted`, and on which the others were then placed."""

    tree: Topology
    is_fitted: Bools

    @property
    def fitted(self) -> Topology:
        """The tree with the node -1 for the cells that were only placed."""
        return Topology(self.tree.parent, np.where(self.is_fitted, self.tree.cell_nodes, -1))


class CloneTree(NamedTuple):
    """The `tree`, the `refits` that its supports come from, and a `placer` whose node v is `nodes[v]` in the tree."""

    tree: Tree
    refits: list[Refit]
    placer: Placer
    nodes: Ints


def clone_tree(found: Posterior, markers: Markers, sites: Sites, run: Run) -> CloneTree:
    """Refine the consensus, and refit each half of the cells from some retained trees."""
    consensus, everyone = found.consensus, np.arange(len(markers.matrix))
    tasks = [(Topology(consensus.parent, consensus.cell_nodes), everyone, _ROUNDS)] + [
        (start, np.sort(half), _REFIT_ROUNDS)
        for start in found.rooted_draws(_REFIT_STARTS)
        for half in np.array_split(run.random.permutation(everyone), 2)
    ]

    def refine(task: tuple[Topology, Ints, int]) -> tuple[Refinement, Refit]:
        start, rows, n_rounds = task
        refined = Refinement(start, markers.matrix, rows, sites, n_rounds)
        is_fitted, nodes = np.bincount(rows, minlength=len(everyone)) > 0, np.empty(len(everyone), int)
        nodes[rows], nodes[~is_fitted] = refined.nodes, refined.placer.place(markers.matrix, everyone[~is_fitted])
        return refined, Refit(Topology(refined.parent, nodes), is_fitted)

    (whole, _), *halves = run_tasks(refine, tasks, n_jobs=run.n_jobs)
    refits = [refit for _, refit in halves]
    tree, nodes = interruptible(_as_tree, whole, consensus.cells, markers, refits), np.full(len(whole.parent), -1)
    nodes[whole.nodes] = tree.cell_nodes
    # Further cells join fitted ones.
    placer = whole.placer
    placer.prior[nodes < 0] = -np.inf
    return CloneTree(tree, refits, placer, nodes)


def _as_tree(found: Refinement, cells: Sequence[str], markers: Markers, refits: Sequence[Refit]) -> Tree:
    """The refinement, below a trunk with the markers that all cells inherit."""
    # A clade too small to be in any half has only its own evidence.
    supports = transfer_supports(Topology(found.parent, found.nodes), (refit.fitted for refit in refits))
    supports = np.where(np.isnan(supports), expit(found.evidence.margin), supports)
    events = _events(found, markers, supports)
    if (events["node"] == 0).any():
        tree = Tree(under_new_root(found.parent), cells, found.nodes, supports=np.append(supports, np.nan))
    else:
        tree = Tree(found.parent, cells, found.nodes, supports=supports)
    return with_lengths(tree.replace(events=events).ladderize(), markers.table)


def _events(found: Refinement, markers: Markers, supports: Floats) -> pd.DataFrame:
    """A change is as sure as its branch and its own evidence make it; one on the trunk, as often as it is seen."""
    has, (node, marker) = found.profiles.has, changes(found.parent, found.profiles.has)
    trunk = np.flatnonzero(has[0])
    support = np.append(1 - found.profiles.rates[1, trunk], supports[node] * expit(found.evidence.gain))
    node, marker = np.append(np.zeros(len(trunk), int), node), np.append(trunk, marker)
    events = markers.as_events().iloc[marker]
    kind = np.where(has[node, marker], events["kind"], "reversal")
    return events.assign(node=node, kind=kind, marker=marker, support=support).sort_values("marker", kind="stable")
