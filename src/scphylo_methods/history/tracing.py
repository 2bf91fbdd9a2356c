"""The one history of a tree of cells: a profile for each node, and the events between them.

The profiles of large clades come from the median profiles of pools of cells, so that a few stray cells cannot
dictate them. Clades that are smaller than a pool then follow from single cells, below those fixed ancestors.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.tree import Tree
from scphylo_data.inputs.states import States, median_profile, narrowed
from scphylo_methods.copy_number.ploidy import rescale
from scphylo_methods.history.ancestors import Ancestors, infer_ancestors
from scphylo_methods.history.events import WORKING_COLUMNS, list_events
from scphylo_methods.history.miscalls import miscalled_scales
from scphylo_methods.history.pools import (
    CELLS_SAMPLED,
    Pool,
    evenly_spaced,
    outnumbers_each_child,
    pool_cells,
    smallest_group,
)
from scphylo_methods.history.skeleton import Skeleton
from scphylo_methods.history.strays import stray_reach
from scphylo_methods.history.support import Witnesses, shares_showing

# For the total (`""`) and each haplotype, a matrix with one column for each bin.
Tracks = Mapping[str, Ints]


@dataclass(frozen=True)
class History:
    """What :func:`trace_history` finds.

    Attributes
    ----------
    profiles, rows
        Profiles by bins, for each track; and for each node of the tree, the row that holds its profile.
    events
        The gains, losses and doublings by node. Those of one branch are in the order in which they apply.
    scales
        For each cell of the AnnData, the factor by which it was miscalled.
    reach
        The number of bins by which change points stray; 0 on clean calls.
    smallest
        The fewest cells in a clade whose history is told. Smaller clades have their parent's profile and no events.
    """

    profiles: Tracks
    rows: Ints
    events: pd.DataFrame
    scales: Floats
    reach: int
    smallest: int


class _Evidence(NamedTuple):
    """Observed `profiles`, the node that each speaks for, and whether it is to be that node's profile itself.

    For the medians of pools, `n_cells` is the number of cells behind each.
    """

    profiles: Tracks
    nodes: Ints
    is_decisive: Bools
    n_cells: Ints | None = None


def trace_history(tree: Tree, states: States, n_jobs: int | None = None) -> History:
    """The history of the large clades of `tree`. :func:`with_small_clades` adds the rest."""
    scales = miscalled_scales(tree, states)
    rows = states.adata.obs_names.get_indexer(tree.cells)
    some = evenly_spaced(np.sort(rows), CELLS_SAMPLED)
    reach = stray_reach(rescale(states.rows(some), scales[some], states.reference), states.bins)
    # Where calls are clean, a single cell can speak for itself.
    smallest = smallest_group(tree.n_cells) if reach else 1

    pools = pool_cells(tree, smallest)
    samples = [evenly_spaced(pool.cells, CELLS_SAMPLED) for pool in pools]
    cells = read_groups(states, [rows[sample] for sample in samples], scales)
    evidence = _pooled_evidence(tree, pools, cells)
    inferred = _infer(tree.parent, evidence, states, reach, n_jobs)
    events = list_events(inferred, states.bins)

    n_sampled = np.array([len(sample) for sample in samples])
    witnesses = Witnesses(
        states={allele: np.concatenate(groups) for allele, groups in cells.items()},
        nodes=np.repeat([pool.node for pool in pools], n_sampled),
        weights=np.repeat([len(pool.cells) for pool in pools] / n_sampled, n_sampled),
    )
    events = _with_supports(events, tree, inferred, witnesses)
    return History(inferred.profiles, inferred.skeleton.rows, events, scales, reach, smallest)


def with_small_clades(history: History, tree: Tree, states: States, n_jobs: int | None = None) -> History:
    """`history` with the profiles and events of the clades that are smaller than a pool, from their single cells."""
    is_small = tree.sizes < history.smallest
    in_small = np.flatnonzero(is_small[tree.cell_nodes])
    if not len(in_small):
        return history

    # The small clades hang from one new node for each profile of a large clade, and those from a new root.
    anchor_rows, anchor_of_node = np.unique(history.rows, return_inverse=True)
    anchors = tree.n_nodes + np.arange(len(anchor_rows))
    root = anchors[-1] + 1
    parent = np.where(is_small[tree.parent], tree.parent, anchors[anchor_of_node])
    parent = np.concatenate([np.where(is_small, parent, root), np.full(len(anchors), root), [-1]])

    rows = states.adata.obs_names.get_indexer(tree.cells[in_small])
    cell_nodes = tree.cell_nodes[in_small]
    cells = {allele: groups[0] for allele, groups in read_groups(states, [rows], history.scales).items()}
    observed = {}
    for allele, own in cells.items():
        inherited = history.profiles[allele][history.rows[cell_nodes]]
        # What a large clade has lost for good, one of its cells cannot have.
        observed[allele] = np.vstack([history.profiles[allele][anchor_rows], np.where(inherited == 0, 0, own)])
    evidence = _Evidence(observed, np.append(anchors, cell_nodes), np.arange(len(anchors) + len(rows)) < len(anchors))
    inferred = _infer(parent, evidence, states, history.reach, n_jobs, given=anchors)
    events = list_events(inferred, states.bins)
    events = _with_supports(events, tree, inferred, Witnesses(cells, cell_nodes, np.ones(len(rows))))

    small_nodes = np.flatnonzero(is_small)
    small_rows = inferred.skeleton.rows[small_nodes]
    node_rows = history.rows.copy()
    node_rows[small_nodes] = len(history.profiles[""]) + np.arange(len(small_nodes))
    profiles = {
        allele: np.vstack([own, inferred.profiles[allele][small_rows]]) for allele, own in history.profiles.items()
    }
    events = pd.concat([history.events, events]).sort_values("node", kind="stable", ignore_index=True)
    return replace(history, profiles=profiles, rows=node_rows, events=events, smallest=1)


def read_groups(states: States, groups: list[Ints], scales: Floats) -> dict[str, list[Ints]]:
    """For each track, the states (cells by bins) of each group of rows, with miscalled ploidies put right."""
    sources = {"": states} | states.haplotypes()
    return {
        allele: [
            narrowed(rescale(own, scales[rows], source.reference))
            for rows, own in zip(groups, source.groups(groups), strict=True)
        ]
        for allele, source in sources.items()
    }


def _pooled_evidence(tree: Tree, pools: list[Pool], cells: dict[str, list[Ints]]) -> _Evidence:
    """The median of each pool. It decides its node's profile if the pool outnumbers each clade below it."""
    nodes = np.array([pool.node for pool in pools])
    pool_sizes = np.array([len(pool.cells) for pool in pools])
    # Two cells have no majority, so each speaks for itself.
    is_pair = pool_sizes == 2
    profiles = {
        allele: np.vstack([group if len(group) <= 2 else median_profile(group) for group in groups])
        for allele, groups in cells.items()
    }
    is_decisive = outnumbers_each_child(tree, pools) & ~is_pair
    speakers = np.repeat(np.arange(len(pools)), 1 + is_pair)
    return _Evidence(profiles, nodes[speakers], is_decisive[speakers], np.where(is_pair, 1, pool_sizes)[speakers])


def _infer(
    parent: Ints,
    evidence: _Evidence,
    states: States,
    reach: int,
    n_jobs: int | None,
    given: Ints | None = None,
) -> Ancestors:
    """The ancestors with the fewest events. The nodes `given` hang from the normal genome, and get no events."""
    plain = Tree(parent, map(str, range(len(evidence.nodes))), evidence.nodes)
    occupied = plain.preorder[1:][plain.sizes[plain.preorder[1:]] > 0]
    n_children = np.bincount(parent[occupied], minlength=len(parent))[evidence.nodes]
    # A decisive profile is repeated until it outvotes its node's parent and children together.
    n_votes = np.where(evidence.is_decisive & (n_children > 0), n_children + 2, 1)
    votes = np.repeat(np.arange(len(n_votes)), n_votes)
    voters = Tree(parent, map(str, range(len(votes))), evidence.nodes[votes])

    skeleton = Skeleton.of(voters) if given is None else Skeleton.of_forest(voters, given)
    tracks = {allele: profiles[votes].astype(np.int16) for allele, profiles in evidence.profiles.items()}
    pooled_cells = None if evidence.n_cells is None else (evidence.n_cells / n_votes)[votes]
    return infer_ancestors(skeleton, tracks, states.bins, reach, pooled_cells=pooled_cells, n_jobs=n_jobs)


def _with_supports(events: pd.DataFrame, tree: Tree, inferred: Ancestors, witnesses: Witnesses) -> pd.DataFrame:
    """An event is no surer than its branch, nor than the share of the cells below it that show it."""
    support = np.fmin(events["support"], shares_showing(events, tree, inferred, witnesses))
    if tree.supports is not None:
        support = np.fmin(support, tree.supports[events["node"]])
    return events.assign(support=support).drop(columns=WORKING_COLUMNS)
