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
from scphylo_sitka.refine.profiles import changes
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


def clone_tree(found: Posterior, markers: Markers, sites: Sites, run: Run) -> tuple[Tree, list[Refit]]:
    """The tree, and the refits that its supports come from."""
    refits = _refit_halves(found.rooted_draws(_REFIT_STARTS), markers, sites, run)
    return interruptible(_refined, found.consensus, markers, sites, refits), refits


def _refit_halves(starts: Sequence[Topology], markers: Markers, sites: Sites, run: Run) -> list[Refit]:
    """Two refits from each start, each to one half of the cells."""
    n_cells = len(markers.matrix)
    tasks = [(start, np.sort(half)) for start in starts for half in np.array_split(run.random.permutation(n_cells), 2)]

    def refit(task: tuple[Topology, Ints]) -> Refit:
        start, rows = task
        found = Refinement(start, markers.matrix, rows, sites, _REFIT_ROUNDS)
        is_fitted, nodes = np.isin(np.arange(n_cells), rows), np.empty(n_cells, int)
        nodes[rows], nodes[~is_fitted] = found.nodes, found.likeliest_nodes(np.flatnonzero(~is_fitted))
        return Refit(Topology(found.parent, nodes), is_fitted)

    return run_tasks(refit, tasks, n_jobs=run.n_jobs)


def _refined(consensus: Tree, markers: Markers, sites: Sites, refits: Sequence[Refit]) -> Tree:
    """The refinement of the rooted `consensus`, below a trunk with the markers that all cells inherit."""
    start, rows = Topology(consensus.parent, consensus.cell_nodes), np.arange(consensus.n_cells)
    found = Refinement(start, markers.matrix, rows, sites, _ROUNDS)
    # A clade too small to be in any half has only its own evidence.
    supports = transfer_supports(Topology(found.parent, found.nodes), (refit.fitted for refit in refits))
    supports = np.where(np.isnan(supports), expit(found.evidence.margin), supports)
    events = _events(found, markers, supports)
    if (events["node"] == 0).any():
        tree = Tree(under_new_root(found.parent), consensus.cells, found.nodes, supports=np.append(supports, np.nan))
    else:
        tree = Tree(found.parent, consensus.cells, found.nodes, supports=supports)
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
