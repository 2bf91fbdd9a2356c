"""The tree of `preset="cell"`: the consensus resolved to single cells, with events, lengths and supports."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from scphylo.plugin import Markers, Tree
from scphylo_core.numerics.arrays import Bools, Floats
from scphylo_core.runtime.parallel import interruptible
from scphylo_core.tree.reshape import under_new_root
from scphylo_core.tree.splits import Topology, split_supports
from scphylo_sitka.backbone import Backbone, with_transfer_supports, within_backbone
from scphylo_sitka.model.sampling import Draws
from scphylo_sitka.options import Run
from scphylo_sitka.posterior import Posterior
from scphylo_sitka.resolve.binarize import binarize
from scphylo_sitka.resolve.changes import branch_changes
from scphylo_sitka.resolve.expectations import local_supports
from scphylo_sitka.resolve.messages import Messages
from scphylo_sitka.resolve.search import Characters, search


class MarkerRoles(NamedTuple):
    """For each marker, whether at least two cells have it, and whether it is a level rather than a change point.

    The search reads all shared markers. The others only lengthen the branches of their cells.
    """

    is_shared: Bools
    is_level: Bools

    @property
    def is_sampled(self) -> Bools:
        """Whether the chains sample each marker. The levels would be too many for them."""
        return self.is_shared & ~self.is_level


def marker_roles(markers: Markers) -> MarkerRoles:
    """The part that each marker plays in `preset="cell"`."""
    return MarkerRoles(
        is_shared=np.count_nonzero(markers.matrix == 1, axis=0) > 1,
        is_level=markers.table["kind"].isin(["gain", "loss"]).to_numpy(),
    )


def cell_tree(posterior: Posterior, markers: Markers, roles: MarkerRoles, backbone: Backbone | None, run: Run) -> Tree:
    """The binary tree of the cells. If there is a `backbone`, the search starts from its clades."""
    start = posterior.rooted_consensus()
    if backbone is None:
        compared = posterior.few_trees()
    else:
        start = within_backbone(start, backbone.tree)
        # The chains share their noise, so refits are the better judge of the large clades.
        compared = backbone.refits

    resolved = _resolve(start, markers, roles, run.n_jobs)
    events, lengths = _events_and_lengths(resolved, markers, roles)
    # The normal genome becomes one more node, above the last ancestor of all cells.
    tree = Tree(
        under_new_root(resolved.parent),
        start.cells,
        np.arange(start.n_cells),
        lengths=np.append(lengths, 0),
        supports=_supports(resolved, posterior.draws),
        events=events,
    )
    return with_transfer_supports(tree.ladderize(), compared)


def _resolve(start: Tree, markers: Markers, roles: MarkerRoles, n_jobs: int | None) -> Messages:
    """The binary tree that the search finds from the rooted tree `start`, with cell i as node i."""
    shared = markers.select(roles.is_shared)
    characters = Characters(
        calls=shared.matrix,
        weights=shared.table["weight"].to_numpy(),
        is_absent_in_normal=shared.table["normal"].to_numpy() == 0,
        families=roles.is_level[roles.is_shared].astype(int),
    )
    parent = interruptible(binarize, start, characters.calls, characters.weights)
    return search(parent, characters, is_noisy=markers.jitter > 0, n_jobs=n_jobs)


def _events_and_lengths(resolved: Messages, markers: Markers, roles: MarkerRoles) -> tuple[pd.DataFrame, Floats]:
    """The changes of the sampled markers as a table of events, and the length of each node's branch in events."""
    events_per_marker = markers.events_per_marker
    sampled_columns = np.flatnonzero(roles.is_sampled[roles.is_shared])
    changes, lengths = branch_changes(resolved, sampled_columns, events_per_marker[roles.is_sampled])
    is_private = ~roles.is_shared
    lengths[: resolved.n_leaves] += (markers.matrix[:, is_private] == 1) @ events_per_marker[is_private]

    sampled_events = markers.as_events()[roles.is_sampled]
    events = sampled_events.iloc[changes["marker"]].reset_index(drop=True)
    events["kind"] = events["kind"].where(changes["is_gain"], "reversal")
    return events.join(changes.drop(columns="is_gain")), lengths


def _supports(resolved: Messages, draws: Draws) -> Floats:
    """For each node, the lower of its split's share of the `draws` and its local support; then NaN for the new root."""
    # In the draws the normal genome is the last cell, so here it sits at the new root.
    new_root = len(resolved.parent)
    cell_nodes = np.append(np.arange(resolved.n_leaves), new_root)
    tree = Topology(under_new_root(resolved.parent), cell_nodes)
    share_of_draws = split_supports(tree, map(Topology, draws.pooled_parents, draws.pooled_cell_nodes))
    local = np.append(interruptible(local_supports, resolved), np.nan)
    return np.minimum(share_of_draws, local)
