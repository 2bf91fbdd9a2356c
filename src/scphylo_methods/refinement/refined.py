"""Refining a tree from start to finish: the search, the supports from refits, and the markers on each branch."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.runtime.parallel import ExecutorLike, blocks, interruptible, run_tasks, stream_tasks
from scphylo_core.tree import Tree
from scphylo_core.tree.reshape import under_new_root
from scphylo_core.tree.splits import Topology, transfer_supports
from scphylo_methods.markers import Markers
from scphylo_methods.refinement.placing import CellPlacer
from scphylo_methods.refinement.profiles import list_changes
from scphylo_methods.refinement.rules import BranchRules
from scphylo_methods.refinement.search import Search
from scphylo_methods.refinement.sites import Sites

# The number of calls that one task of placing cells takes.
_CALLS_PER_BLOCK = 4_000_000


class Refit(NamedTuple):
    """A `tree` that was fitted to the cells `is_fitted`, and on which the others were then placed."""

    tree: Topology
    is_fitted: Bools

    @property
    def fitted(self) -> Topology:
        """The tree with the node -1 for the cells that were only placed."""
        return Topology(self.tree.parent, np.where(self.is_fitted, self.tree.cell_nodes, -1))


class _SearchTask(NamedTuple):
    """One search: from the tree `start`, over the cells at `rows`, for `n_rounds` rounds."""

    start: Topology
    rows: Ints
    n_rounds: int


@dataclass(frozen=True)
class RefinedTree:
    """What :func:`refine_tree` finds.

    Attributes
    ----------
    tree
        The refined tree, with supports, markers as events, and branch lengths in events.
    refits
        The trees of half of the cells from which the supports come. Each two in a row had the same start.
    placer, placer_nodes
        What places further cells, and for each of its nodes the matching node of `tree`.
    """

    tree: Tree
    refits: list[Refit]
    placer: CellPlacer
    placer_nodes: Ints

    def place(self, observed: Ints, n_jobs: int | None = None, executor: ExecutorLike | None = None) -> Ints:
        """The likeliest node of `tree` for each row of `observed` (cells by markers), among the nodes with cells."""
        nodes = np.empty(len(observed), int)
        parts = blocks(len(observed), observed.shape[1], _CALLS_PER_BLOCK)
        results = stream_tasks(
            self.placer.place, lambda rows: observed[rows], parts, "placing cells", n_jobs=n_jobs, executor=executor
        )
        for rows, placed in results:
            nodes[rows] = self.placer_nodes[placed]
        return nodes


def refine_tree(
    start: Tree,
    markers: Markers,
    sites: Sites,
    rules: BranchRules,
    random: np.random.Generator,
    *,
    refit_starts: Sequence[Topology] | None = None,
    n_jobs: int | None = None,
) -> RefinedTree:
    """Reduce the rooted tree `start` to the branches that `markers` support, and give each of them a support.

    The rows of `markers` are the cells of `start`. For the supports, the cells are split into random halves once for
    each of `refit_starts`, and each half refines that tree by itself. By default they all start from `start`.
    """
    whole_start = Topology(start.parent, start.cell_nodes)
    if refit_starts is None:
        refit_starts = [whole_start] * rules.refits
    everyone = np.arange(start.n_cells)
    tasks = [_SearchTask(whole_start, everyone, rules.rounds)]
    # A refit needs only its large clades right, and one round does that.
    for refit_start in refit_starts:
        for half in np.array_split(random.permutation(everyone), 2):
            tasks.append(_SearchTask(refit_start, np.sort(half), n_rounds=1))

    def search_from(task: _SearchTask) -> tuple[Search, Refit]:
        search = Search(task.start, markers.matrix, task.rows, sites, rules)
        search.run(task.n_rounds)
        is_fitted = np.zeros(start.n_cells, bool)
        is_fitted[task.rows] = True
        cell_nodes = np.empty(start.n_cells, int)
        cell_nodes[task.rows] = search.cell_nodes
        cell_nodes[~is_fitted] = search.placer().place(markers.matrix, everyone[~is_fitted])
        return search, Refit(Topology(search.parent, cell_nodes), is_fitted)

    results = run_tasks(search_from, tasks, n_jobs=n_jobs)
    whole, _ = results[0]
    refits = [refit for _, refit in results[1:]]
    tree = interruptible(_as_tree, whole, start.cells, markers, refits)

    placer_nodes = np.full(len(whole.parent), -1)
    placer_nodes[whole.cell_nodes] = tree.cell_nodes
    placer = whole.placer()
    placer.log_prior[placer_nodes < 0] = -np.inf
    return RefinedTree(tree, refits, placer, placer_nodes)


def _as_tree(search: Search, cells: Sequence[str], markers: Markers, refits: Sequence[Refit]) -> Tree:
    """The result of the search, below a trunk with the markers that all cells inherit."""
    supports = transfer_supports(Topology(search.parent, search.cell_nodes), (refit.fitted for refit in refits))
    # A clade that is too small to be in any half has only its own evidence.
    supports = np.where(np.isnan(supports), expit(search.evidence.margins), supports)
    events = _marker_events(search, markers, supports)
    if (events["node"] == 0).any():
        tree = Tree(under_new_root(search.parent), cells, search.cell_nodes, supports=np.append(supports, np.nan))
    else:
        tree = Tree(search.parent, cells, search.cell_nodes, supports=supports)
    return markers.with_branch_lengths(tree.replace(events=events).ladderize())


def _marker_events(search: Search, markers: Markers, supports: Floats) -> pd.DataFrame:
    """One row for each marker on the trunk, and for each change on a branch.

    A change is as sure as its branch and its own evidence make it. A marker on the trunk is as sure as it is often
    seen.
    """
    on_trunk = np.flatnonzero(search.profiles.has[0])
    changes = list_changes(search.parent, search.profiles.has)
    node = np.append(np.zeros(len(on_trunk), int), changes.node)
    marker = np.append(on_trunk, changes.marker)
    trunk_support = 1 - search.profiles.rates.false_negative[on_trunk]
    branch_support = supports[changes.node] * expit(search.evidence.change_gains)

    events = markers.as_events().iloc[marker]
    kind = np.where(search.profiles.has[node, marker], events["kind"], "reversal")
    events = events.assign(node=node, kind=kind, marker=marker, support=np.append(trunk_support, branch_support))
    return events.sort_values("marker", kind="stable")
