"""The tree of `preset="cell"`: the consensus resolved to single cells, with events, lengths and supports."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from scphylo.plugin import Bins, BranchRules, Markers, RefinedTree, Tree, describe_sites, refine_tree
from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.runtime.parallel import blocks, interruptible
from scphylo_core.tree.reshape import keep_nodes, under_new_root
from scphylo_core.tree.splits import Topology, split_supports, transfer_supports
from scphylo_sitka.options import PRESETS
from scphylo_sitka.posterior import Posterior, Run, sample_posterior
from scphylo_sitka.resolve.binarize import binarize
from scphylo_sitka.resolve.expectations import local_supports, transitions
from scphylo_sitka.resolve.messages import Messages
from scphylo_sitka.resolve.search import Characters, search
from scphylo_sitka.weights import sampling_weights

# A clade is large from this many cells, and this share of them: half of it is then still worth a refit.
_LARGE_CELLS = 20
_LARGE_SHARE = 0.02
# The chains that find the large clades. Their draws are not reported, so few will do.
_BACKBONE = replace(PRESETS["clone"], burn_in=2, n_draws=3)


class Roles(NamedTuple):
    """For each marker, whether the chains sample it, and whether the search reads it."""

    is_sampled: Bools
    is_read: Bools


def roles(markers: Markers) -> Roles:
    """The search reads all markers that cells share. Levels are too many for the chains."""
    is_shared = np.count_nonzero(markers.matrix == 1, axis=0) > 1
    is_level = markers.table["kind"].isin(["gain", "loss"]).to_numpy()
    return Roles(is_shared & ~is_level, is_shared)


def smallest_large_clade(n_cells: int) -> float:
    """The cells from which a clade has a transfer support."""
    return max(_LARGE_CELLS, _LARGE_SHARE * n_cells)


def cell_tree(found: Posterior, markers: Markers, bins: Bins | None, run: Run) -> Tree:
    """The binary tree. Where calls are noisy, its search starts from the large clades that beat the noise.

    Large clades have transfer supports, as a single stray cell would break an exact one.
    """
    start = found.consensus
    least = smallest_large_clade(start.n_cells)
    backbone = _backbone(start, markers, bins, run) if bins and markers.jitter and start.n_cells >= 2 * least else None
    if backbone:
        start = _within_large_clades(start, backbone.tree, least)
    tree = _resolve(start, markers, map(Topology, *found.draws.pooled()), run.n_jobs)

    large = np.flatnonzero(np.minimum(tree.sizes, tree.n_cells - tree.sizes) >= least)
    # The chains share their noise, so refits are the better judge where there are any.
    others = [refit.fitted for refit in backbone.refits] if backbone else found.compared
    supports = np.array(tree.supports)
    supports[large] = transfer_supports(Topology(tree.parent, tree.cell_nodes), others, large)
    return tree.replace(supports=supports)


def _backbone(consensus: Tree, markers: Markers, bins: Bins, run: Run) -> RefinedTree | None:
    """The default preset's tree from the markers that a large clade could have; None if there are none."""
    n_shown = markers.table["frequency"].to_numpy() * consensus.n_cells
    common = markers.select(n_shown >= max(_LARGE_CELLS / 2, _LARGE_SHARE * consensus.n_cells))
    rules = BranchRules()
    sites = describe_sites(common, bins, rules)
    if sites is None:
        return None
    weights = sampling_weights(sites, consensus.n_cells)
    posterior = sample_posterior(list(consensus.cells), common, weights, _BACKBONE, run._replace(checkpoint=None))
    starts = posterior.rooted_draws(rules.refits)
    return refine_tree(posterior.consensus, common, sites, rules, run.random, refit_starts=starts, n_jobs=run.n_jobs)


def _within_large_clades(fine: Tree, backbone: Tree, least: float) -> Tree:
    """The clades of `backbone` that have `least` cells; the cells at each of its nodes are arranged as in `fine`."""
    coarse = keep_nodes(backbone.replace(events=None), backbone.preorder[backbone.sizes[backbone.preorder] >= least])
    parent = np.array(coarse.parent)
    cell_nodes = np.array(coarse.cell_nodes)
    for node in np.unique(coarse.cell_nodes):
        rows = np.flatnonzero(coarse.cell_nodes == node)
        part = fine.subset(fine.cells[rows]).simplify()
        cell_nodes[rows] = len(parent) + part.cell_nodes
        parent = np.append(parent, np.where(part.parent < 0, node, len(parent) + part.parent))
    return Tree(parent, fine.cells, cell_nodes)


def _resolve(consensus: Tree, markers: Markers, draws: Iterable[Topology], n_jobs: int | None) -> Tree:
    """The binary tree found from the rooted `consensus`. In `draws` the normal genome is the last cell."""
    is_sampled, is_read = roles(markers)
    n_cells = consensus.n_cells
    read = markers.select(is_read)
    families = pd.factorize(read.table["kind"].isin(["gain", "loss"]))[0]
    characters = Characters(
        read.matrix, read.table["weight"].to_numpy(), read.table["normal"].to_numpy() == 0, families
    )
    start = interruptible(binarize, consensus, read.matrix, characters.weights)
    found = search(start, characters, is_noisy=markers.jitter > 0, n_jobs=n_jobs)

    worth = markers.events_per_marker
    events, lengths = branch_changes(found, np.flatnonzero(is_sampled[is_read]), worth[is_sampled])
    lengths[:n_cells] += (markers.matrix[:, ~is_read] == 1) @ worth[~is_read]
    events = markers.as_events()[is_sampled].iloc[events["marker"]].reset_index(drop=True).join(events)
    events["kind"] = events["kind"].where(events.pop("is_gain"), "reversal")

    # The normal genome becomes a root above the last ancestor of all cells.
    top = len(found.parent)
    parent = under_new_root(found.parent)
    sampled = split_supports(Topology(parent, np.append(np.arange(n_cells), top)), draws)
    supports = np.minimum(sampled, np.append(interruptible(local_supports, found), np.nan))
    tree = Tree(
        parent, consensus.cells, np.arange(n_cells), lengths=np.append(lengths, 0), supports=supports, events=events
    )
    return tree.ladderize()


def branch_changes(found: Messages, columns: Ints, worth: Floats) -> tuple[pd.DataFrame, Floats]:
    """Where each of `columns` turns likely or unlikely, and the expected number of events on each branch."""
    branch = np.empty((4, found.below.shape[1]), np.float32)
    costs = np.zeros(found.below.shape[1], np.float32)
    lengths = np.empty(len(found.parent))
    parts = []
    costs[columns] = worth
    likely = np.concatenate(
        [(found.outside[rows] * found.below[rows] > 1)[:, columns] for rows in blocks(*found.below.shape)]
    )
    for node, above in enumerate(found.parent.tolist()):
        if above >= 0:
            transitions(found, node, branch)
            gained, _, lost, _ = branch
        else:
            odds = found.outside[node] * found.below[node]
            gained = odds / (1 + odds)
            lost = 0 * odds
        changed = np.flatnonzero(likely[node] != (likely[above] if above >= 0 else False))
        is_gain = likely[node, changed]
        own = columns[changed]
        parts.append((np.full(len(changed), node), changed, is_gain, np.where(is_gain, gained[own], lost[own])))
        lengths[node] = (gained + lost) @ costs
    names = ("node", "marker", "is_gain", "support")
    return pd.DataFrame(dict(zip(names, map(np.concatenate, zip(*parts, strict=True)), strict=True))), lengths
