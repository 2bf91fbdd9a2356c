"""The one history of a tree of cells: a profile for each node, and the events between them.

The profiles of large clades come from the median profiles of pools of cells, so that a few stray cells cannot
dictate them. The clades of those strays then follow from single cells, below those fixed ancestors.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.runtime.parallel import blocks
from scphylo_core.tree import Tree
from scphylo_data.genome import Bins
from scphylo_data.inputs.root import root_copy_number
from scphylo_data.inputs.states import States, median_profile, narrowed
from scphylo_methods.copy_number.ploidy import rescale
from scphylo_methods.history.ancestors import Ancestors, infer_ancestors
from scphylo_methods.history.chromosomes import LeafTrack
from scphylo_methods.history.doubtful import lacks_data, repeats_unsteady_bins, replayed
from scphylo_methods.history.events import WORKING_COLUMNS, list_events
from scphylo_methods.history.miscalls import miscalled_scales
from scphylo_methods.history.pools import (
    CELLS_SAMPLED,
    Pool,
    evenly_spaced,
    in_stray_clade,
    outnumbers_each_child,
    pool_cells,
    representatives,
    smallest_group,
)
from scphylo_methods.history.skeleton import Skeleton, unnamed_tree
from scphylo_methods.history.strays import stray_reach
from scphylo_methods.history.support import Witnesses, weigh_events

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
    scales, is_witness
        For each cell of the AnnData, the factor by which it was miscalled, and whether the cell was looked at. In a
        large sample most cells are not, and have the factor 1.
    reach
        The number of bins by which change points stray; 0 on clean calls.
    is_untold
        For each node, whether it lies in a stray clade that still has its parent's profile and no events.
    """

    profiles: Tracks
    rows: Ints
    events: pd.DataFrame
    scales: Floats
    is_witness: Bools
    reach: int
    is_untold: Bools


class _Observations(NamedTuple):
    """Observed `profiles`, the node that each speaks for, and whether it is to be that node's profile itself.

    For the medians of pools, `n_cells` is the number of cells behind each.
    """

    profiles: Tracks
    nodes: Ints
    is_decisive: Bools
    n_cells: Ints | None = None


def trace_history(tree: Tree, states: States, n_jobs: int | None = None) -> History:
    """The history of the large clades of `tree`. :func:`with_small_clades` adds the rest."""
    chosen = representatives(tree.cell_nodes)
    if len(chosen) == tree.n_cells:
        return _trace_from_all_cells(tree, states, n_jobs)

    rows = np.sort(states.cell_names.get_indexer(tree.cells[chosen]))
    chosen_tree = tree.replace(cells=tree.cells[chosen], cell_nodes=tree.cell_nodes[chosen])
    history = _trace_from_all_cells(chosen_tree, states.of_cells(rows), n_jobs)
    scales = np.ones(states.n_cells)
    scales[rows] = history.scales
    return replace(history, scales=scales, is_witness=np.isin(np.arange(states.n_cells), rows))


def _trace_from_all_cells(tree: Tree, states: States, n_jobs: int | None) -> History:
    scales = miscalled_scales(tree, states)
    rows = states.cell_names.get_indexer(tree.cells)
    reach = _sampled_reach(states, rows, scales)
    # Where calls are clean, a single cell can speak for itself.
    smallest = smallest_group(tree.n_cells) if reach else 1

    pools = pool_cells(tree, smallest)
    samples = [evenly_spaced(pool.cells, CELLS_SAMPLED) for pool in pools]
    cells = read_cells(states, rows[np.concatenate(samples)], scales)
    cells_by_pool = {allele: by_group(cell_states, samples) for allele, cell_states in cells.items()}
    inferred = _infer(tree.parent, _pool_medians(tree, pools, cells_by_pool), states, reach, n_jobs)

    n_sampled = np.array([len(sample) for sample in samples])
    pool_sizes = np.array([len(pool.cells) for pool in pools])
    witnesses = Witnesses(
        states=cells,
        nodes=np.repeat([pool.node for pool in pools], n_sampled),
        weights=np.repeat(pool_sizes / n_sampled, n_sampled),
    )
    inferred, events = _believed(inferred, tree, states.bins, witnesses)
    return History(
        profiles=inferred.profiles,
        rows=inferred.skeleton.rows,
        events=events,
        scales=scales,
        is_witness=np.ones(states.n_cells, bool),
        reach=reach,
        is_untold=in_stray_clade(tree, smallest),
    )


def with_small_clades(history: History, tree: Tree, states: States, n_jobs: int | None = None) -> History:
    """`history` with the profiles and events of the stray clades, which pools took in, from their single cells."""
    is_small = history.is_untold
    in_small = np.flatnonzero(is_small[tree.cell_nodes])
    if not len(in_small):
        return history

    # Each profile of a large clade becomes a new node, an anchor, from which the small clades below it hang.
    anchor_rows, anchor_of_node = np.unique(history.rows, return_inverse=True)
    anchors = tree.n_nodes + np.arange(len(anchor_rows))
    parent = _hang_from_anchors(tree, is_small, anchors, anchor_of_node)

    rows = states.adata.obs_names.get_indexer(tree.cells[in_small])
    cell_nodes = tree.cell_nodes[in_small]
    scales = history.scales if history.is_witness.all() else miscalled_scales(tree, states)
    cells = read_cells(states, rows, scales)
    observed = {}
    for allele, cell_states in cells.items():
        large_profiles = history.profiles[allele]
        # What a large clade has lost for good, one of its cells cannot have.
        is_lost = large_profiles[history.rows[cell_nodes]] == 0
        observed[allele] = np.vstack([large_profiles[anchor_rows], np.where(is_lost, 0, cell_states)])
    nodes = np.append(anchors, cell_nodes)
    observations = _Observations(observed, nodes, is_decisive=np.isin(nodes, anchors))

    inferred = _infer(parent, observations, states, history.reach, n_jobs, given=anchors)
    witnesses = Witnesses(cells, cell_nodes, np.ones(len(rows)))
    inferred, events = _believed(inferred, tree, states.bins, witnesses)
    return _joined_history(history, np.flatnonzero(is_small), inferred, events)


def read_cells(states: States, rows: Ints, scales: Floats) -> dict[str, Ints]:
    """For each track, the states (cells by bins) of the distinct `rows`, with miscalled ploidies put right.

    They are read in blocks, straight into their places, since a second copy would take gigabytes in a large sample.
    """
    # A store on disk is read fastest in one pass.
    rising = np.argsort(rows)
    corrected: dict[str, Ints] = {}
    for allele, track in ({"": states} | states.haplotypes()).items():
        matrix = np.empty((len(rows), len(states.bins)), np.int8)
        for part in blocks(*matrix.shape):
            places = rising[part]
            block = narrowed(rescale(track.rows(rows[places]), scales[rows[places]], track.reference))
            if block.itemsize > matrix.itemsize:
                matrix = matrix.astype(block.dtype)
            matrix[places] = block
        corrected[allele] = matrix
    return corrected


def by_group(cell_states: Ints, groups: list[Ints]) -> list[Ints]:
    """A view of each group's states (cells by bins), from `cell_states` that hold the `groups` end to end."""
    ends = np.cumsum([len(group) for group in groups])
    return np.split(cell_states, ends[:-1])


def _sampled_reach(states: States, rows: Ints, scales: Floats) -> int:
    """The number of bins by which change points stray, judged on evenly spaced cells among `rows`."""
    sampled_rows = evenly_spaced(np.sort(rows), CELLS_SAMPLED)
    sample = rescale(states.rows(sampled_rows), scales[sampled_rows], states.reference)
    return stray_reach(states, sample)


def _hang_from_anchors(tree: Tree, is_small: Bools, anchors: Ints, anchor_of_node: Ints) -> Ints:
    """The parents in a tree of the nodes of `tree`, then the `anchors`, and last a new root.

    Each small clade hangs from its anchor. The anchors hang from the root, as do the large nodes, which are now empty.
    """
    root = anchors[-1] + 1
    small_parents = np.where(is_small[tree.parent], tree.parent, anchors[anchor_of_node])
    node_parents = np.where(is_small, small_parents, root)
    return np.concatenate([node_parents, np.full(len(anchors), root), [-1]])


def _joined_history(history: History, small_nodes: Ints, inferred: Ancestors, events: pd.DataFrame) -> History:
    """`history` together with the `inferred` profiles of the `small_nodes`, and the `events` on their branches."""
    small_rows = inferred.skeleton.rows[small_nodes]
    profiles = {
        allele: np.vstack([large_profiles, inferred.profiles[allele][small_rows]])
        for allele, large_profiles in history.profiles.items()
    }
    node_rows = history.rows.copy()
    node_rows[small_nodes] = len(history.profiles[""]) + np.arange(len(small_nodes))
    all_events = pd.concat([history.events, events]).sort_values("node", kind="stable", ignore_index=True)
    is_untold = np.zeros(len(node_rows), bool)
    return replace(history, profiles=profiles, rows=node_rows, events=all_events, is_untold=is_untold)


def _pool_medians(tree: Tree, pools: list[Pool], cells: dict[str, list[Ints]]) -> _Observations:
    """The median of each pool. It decides its node's profile if the pool outnumbers each clade below it."""
    nodes = np.array([pool.node for pool in pools])
    pool_sizes = np.array([len(pool.cells) for pool in pools])
    # Two cells have no majority, so each speaks for itself.
    is_pair = pool_sizes == 2
    profiles = {}
    for allele, groups in cells.items():
        profiles[allele] = np.vstack([group if len(group) <= 2 else median_profile(group) for group in groups])

    is_decisive = outnumbers_each_child(tree, pools) & ~is_pair
    cells_per_profile = np.where(is_pair, 1, pool_sizes)
    pool_of_profile = np.repeat(np.arange(len(pools)), np.where(is_pair, 2, 1))
    return _Observations(
        profiles, nodes[pool_of_profile], is_decisive[pool_of_profile], cells_per_profile[pool_of_profile]
    )


def _infer(
    parent: Ints,
    observations: _Observations,
    states: States,
    reach: int,
    n_jobs: int | None,
    given: Ints | None = None,
) -> Ancestors:
    """The ancestors with the fewest events. The nodes `given` hang from the normal genome, and get no events."""
    n_children = _count_occupied_children(parent, observations.nodes)[observations.nodes]
    # A decisive profile is repeated until it outvotes its node's parent and children together.
    n_votes = np.where(observations.is_decisive & (n_children > 0), n_children + 2, 1)
    votes = np.repeat(np.arange(len(n_votes)), n_votes)
    voters = unnamed_tree(parent, observations.nodes[votes])

    skeleton = Skeleton.of(voters) if given is None else Skeleton.of_forest(voters, given)
    tracks = {
        allele: LeafTrack(allele, profiles[votes].astype(np.int16), root_copy_number(states.adata, allele))
        for allele, profiles in observations.profiles.items()
    }
    pooled_cells = None if observations.n_cells is None else (observations.n_cells / n_votes)[votes]
    return infer_ancestors(skeleton, tracks, states.bins, reach, pooled_cells=pooled_cells, n_jobs=n_jobs)


def _count_occupied_children(parent: Ints, observed_nodes: Ints) -> Ints:
    """For each node, the number of its children whose clade holds any of the `observed_nodes`."""
    is_occupied = unnamed_tree(parent, observed_nodes).sizes > 0
    return np.bincount(parent[is_occupied & (parent >= 0)], minlength=len(parent))


def _believed(inferred: Ancestors, tree: Tree, bins: Bins, witnesses: Witnesses) -> tuple[Ancestors, pd.DataFrame]:
    """The ancestors without their doubtful events, and the other events as they are stored."""
    events = list_events(inferred, bins)
    evidence = weigh_events(events, tree, inferred, witnesses)
    is_doubtful = lacks_data(evidence) | repeats_unsteady_bins(events, evidence)
    if is_doubtful.any():
        inferred = replayed(inferred, events[~is_doubtful])
        events = list_events(inferred, bins)
        evidence = weigh_events(events, tree, inferred, witnesses)
    return inferred, _with_supports(events, tree, evidence.share_showing)


def _with_supports(events: pd.DataFrame, tree: Tree, share_showing: Floats) -> pd.DataFrame:
    """The events as they are stored. Each is no surer than its branch, nor than the share of its cells that show it."""
    support = np.fmin(events["support"], share_showing)
    if tree.supports is not None:
        support = np.fmin(support, tree.supports[events["node"]])
    return events.assign(support=support).drop(columns=WORKING_COLUMNS)
