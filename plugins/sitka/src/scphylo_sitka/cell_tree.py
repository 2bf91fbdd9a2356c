"""The tree of `preset="cell"`: the consensus resolved to single cells, with events, lengths and supports."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.runtime.parallel import interruptible
from scphylo_core.tree import Tree
from scphylo_core.tree.reshape import keep_nodes, under_new_root
from scphylo_core.tree.splits import Topology, split_supports, transfer_supports
from scphylo_sitka.clone_tree import refit_halves
from scphylo_sitka.refine.sites import describe_sites
from scphylo_sitka.resolve.binarize import binarize
from scphylo_sitka.resolve.expectations import local_supports, transitions
from scphylo_sitka.resolve.messages import Messages
from scphylo_sitka.resolve.search import Characters, search
from scphylo_sitka.summary import events_per_marker
from scphylo_tl.plugin import Bins, Markers

# A clade is large from this many cells, and this share of them: half of it is then still worth a refit.
_LARGE_CELLS, _LARGE_SHARE = 20, 0.02


def roles(markers: Markers) -> tuple[Bools, Bools]:
    """Which markers the chains sample, and which the search reads. Levels are too many for the chains."""
    is_shared = np.count_nonzero(markers.matrix == 1, axis=0) > 1
    return is_shared & ~markers.table["kind"].isin(["gain", "loss"]).to_numpy(), is_shared


def resolve(consensus: Tree, markers: Markers, draws: Iterable[Topology]) -> Tree:
    """The binary tree found from the rooted `consensus`. In `draws` the normal genome is the last cell."""
    is_sampled, is_read = roles(markers)
    table, n_cells = markers.table, consensus.n_cells
    read = markers.select(is_read)
    families = pd.factorize(read.table["kind"].isin(["gain", "loss"]))[0]
    characters = Characters(
        read.matrix, read.table["weight"].to_numpy(), read.table["normal"].to_numpy() == 0, families
    )
    found = search(interruptible(binarize, consensus, read.matrix, characters.weights), characters)

    worth = events_per_marker(table)
    events, lengths = _changes(found, np.flatnonzero(is_sampled[is_read]), worth[is_sampled])
    lengths[:n_cells] += (markers.matrix[:, ~is_read] == 1) @ worth[~is_read]
    described = table[is_sampled][["kind", "chr", "start", "end"]].rename_axis("name").reset_index()
    events = described.iloc[events["marker"]].reset_index(drop=True).join(events)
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


def with_large_clades_refitted(
    tree: Tree,
    markers: Markers,
    bins: Bins | None,
    draws: list[Topology],
    random: np.random.Generator,
    n_jobs: int | None,
) -> Tree:
    """The tree with transfer supports for its large clades, which a single stray cell would otherwise break.

    The draws share their noise, so the support is also no higher than against refits that keep only what beats it.
    """
    least, shape = max(_LARGE_CELLS, _LARGE_SHARE * tree.n_cells), Topology(tree.parent, tree.cell_nodes)
    large = np.flatnonzero(np.minimum(tree.sizes, tree.n_cells - tree.sizes) >= least)
    found = transfer_supports(shape, draws, large)
    common = markers.select(markers.table["frequency"].to_numpy() * tree.n_cells >= least / 2)
    if len(large) and bins is not None and (sites := describe_sites(common, bins)):
        coarse = keep_nodes(tree.replace(events=None), np.flatnonzero(tree.sizes >= least / 2))
        refits = refit_halves([Topology(coarse.parent, coarse.cell_nodes)] * 2, common, sites, random, n_jobs)
        found = np.fmin(found, transfer_supports(shape, (refit.fitted for refit in refits), large))
    supports = np.array(tree.supports)
    supports[large] = found
    return tree.replace(supports=supports)


def _changes(found: Messages, columns: Ints, worth: Floats) -> tuple[pd.DataFrame, Floats]:
    """Where each of `columns` turns likely or unlikely, and the expected number of events on each branch."""
    branch = np.empty((4, found.below.shape[1]), np.float32)
    lengths, parts = np.empty(len(found.parent)), []
    for node, above in enumerate(found.parent.tolist()):
        if above >= 0:
            transitions(found, node, branch)
            gained, _, lost, _ = branch[:, columns]
        else:
            odds = (found.outside[node] * found.below[node])[columns]
            gained, lost = odds / (1 + odds), 0 * odds
        has = (found.outside[node] * found.below[node])[columns] > 1
        had = (found.outside[above] * found.below[above])[columns] > 1 if above >= 0 else False
        changed = np.flatnonzero(has != had)
        parts.append((np.full(len(changed), node), changed, has[changed], np.where(has, gained, lost)[changed]))
        lengths[node] = (gained + lost) @ worth
    names = ("node", "marker", "is_gain", "support")
    return pd.DataFrame(dict(zip(names, map(np.concatenate, zip(*parts, strict=True)), strict=True))), lengths
