"""What is said of each clone: its consensus profile, its place among the others, and its own events."""

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.phylo.parsimony import ancestral_states
from scphylo_core.tree import Tree
from scphylo_core.tree.reshape import collapse_groups, keep_nodes, under_new_root
from scphylo_data.copy_number.ploidy import rescale
from scphylo_data.history.ancestors import Ancestors, infer_ancestors
from scphylo_data.history.events import WGD, WORKING_COLUMNS, list_events
from scphylo_data.history.miscalls import miscalled_scales
from scphylo_data.history.strays import stray_reach
from scphylo_data.inputs.genotypes import variant_events
from scphylo_data.inputs.states import MISSING, States, median_profile, narrowed
from scphylo_data.storage.palette import NORMAL
from scphylo_data.storage.result import Result

# The median of this many evenly spaced cells stands for that of a larger clone.
_CELLS_PER_CLONE = 2000


def describe_clones(tree: Tree, states: States, *levels: pd.Categorical) -> list[Result]:
    """A Result for each of the `levels` of clones, whose labels are in the order of the AnnData."""
    scales, some = miscalled_scales(tree, states), np.arange(0, states.n_cells, 1 + states.n_cells // _CELLS_PER_CLONE)
    reach = stray_reach(rescale(states.rows(some), scales[some], states.reference), states.bins)
    return [_describe(tree, states, labels, scales, reach) for labels in levels]


def _describe(tree: Tree, states: States, labels: pd.Categorical, scales: Floats, reach: int) -> Result:
    names = list(labels.categories)
    members = [np.flatnonzero(labels.codes == code) for code in range(len(names))]
    samples = [cells[:: 1 + (len(cells) - 1) // _CELLS_PER_CLONE] for cells in members]
    shape = _clone_shape(tree, labels.codes[states.adata.obs_names.get_indexer(tree.cells)], names)
    cells = {
        allele: [
            narrowed(rescale(own, scales[sample], source.reference))
            for sample, own in zip(samples, source.groups(samples), strict=True)
        ]
        for allele, source in ({"": states} | states.haplotypes()).items()
    }
    profiles = {allele: np.array(list(map(median_profile, clones)), np.int16) for allele, clones in cells.items()}
    inferred = infer_ancestors(shape, profiles, states.bins, reach, are_cells=False)
    table = list_events(inferred, states.bins)
    if len(profiles) > 1:
        # The total adds something only where the haplotypes are not known.
        unphased = np.append(0, np.cumsum(((profiles["A"] < 0) | (profiles["B"] < 0)).any(axis=0)))
        first, stop = table["first_bin"].to_numpy(), table["last_bin"].to_numpy() + 1
        is_new = (unphased[stop] - unphased[first] > (stop - first) / 2) | (table["kind"] == WGD)
        table = table[is_new | (table["allele"] != "")]

    # Whatever a few normal cells show is noise.
    table = table[~table["node"].isin(shape.cell_nodes[shape.cells == NORMAL])]
    supports = [_support(event, shape, inferred, cells[event.allele]) for event in table.itertuples()]
    table = table.assign(support=np.array(supports, float)).drop(columns=WORKING_COLUMNS)
    in_var = np.argsort(states.bins.columns)
    varm = {f"profile_{allele}".rstrip("_"): narrowed(matrix.T[in_var]) for allele, matrix in profiles.items()}
    return _result(shape.replace(events=table), labels, varm)


def describe_variant_clones(tree: Tree, snvs: AnnData, calls: Ints, labels: pd.Categorical) -> Result:
    """The same for variant calls. Dropout is common and false calls are not, so a third of a clone's calls suffice."""
    shape = _clone_shape(tree, labels.codes[snvs.obs_names.get_indexer(tree.cells)], list(labels.categories))
    mutated, called = (
        np.array([flags[labels == name].sum(axis=0) for name in labels.categories]) for flags in (calls > 0, calls >= 0)
    )
    profiles = np.where(called > 0, 3 * mutated >= called, MISSING).astype(np.int8)
    # States are raised by 1, as the parsimony of copy numbers lets nothing arise from 0.
    known = np.full((shape.n_nodes, snvs.n_vars), MISSING, np.int16)
    known[shape.root], known[shape.cell_nodes] = 1, np.where(profiles < 0, MISSING, profiles + 1)
    inferred = ancestral_states(shape.parent, shape.preorder, known)
    node, site = np.nonzero((inferred != inferred[shape.parent]) & (shape.parent >= 0)[:, None])
    events = variant_events(snvs, node, np.full(len(node), np.nan), site)
    events["kind"] = np.where(inferred[node, site] > 1, "snv", "snv_loss")
    return _result(shape.replace(events=events), labels, {"profile": profiles.T})


def _result(shape: Tree, labels: pd.Categorical, profiles: dict[str, Ints]) -> Result:
    names = list(labels.categories)
    shape = _contract(shape, np.isin(np.arange(shape.n_nodes), shape.events["node"]) | (shape.parent < 0))
    table = shape.events.sort_values("node", kind="stable", ignore_index=True)
    table["clone"] = table["node"].map(dict(zip(shape.cell_nodes, names, strict=True))).fillna("").astype(object)
    clones = pd.DataFrame({"node": shape.cell_nodes, "n_cells": labels.value_counts().to_numpy()}, index=names)
    return Result(
        obs={"": labels}, varm=profiles, tables={"clones": clones, "events": table}, uns={"parent": shape.parent}
    )


def _clone_shape(tree: Tree, codes: Ints, names: list[str]) -> Tree:
    """A normal root, above a tree with a leaf for each clone, hung from the ancestor of all its cells."""
    collapsed = collapse_groups(tree, codes, names)
    parent = under_new_root(collapsed.parent)
    parent[collapsed.cell_nodes[collapsed.cells == NORMAL]] = len(parent) - 1
    return Tree(parent, names, collapsed.cell_nodes).simplify()


def _support(event: Any, shape: Tree, inferred: Ancestors, cells: list[Ints]) -> float:
    """The share of the states below a gain or loss that lie on its side of what was there before."""
    if event.kind == WGD:
        return event.support
    lineage, span = inferred.skeleton.lineage, slice(event.first_bin, event.last_bin + 1)
    profiles = inferred.profiles[event.allele]
    before, after = profiles[lineage.parent[event.row], span] * lineage.factor[event.row], profiles[event.row, span]
    n_agree = n_known = 0
    for clone in np.flatnonzero(shape.is_under(shape.cell_nodes, event.node)).tolist():
        block, leaf = cells[clone][:, span], inferred.skeleton.leaves[clone]
        # Later events are taken off, so that one that undoes this one does not speak against it.
        seen = block - profiles[leaf, span] + after
        n_agree += int(((block >= 0) & ((seen == after) | ((seen - before) * (after - before) > 0))).sum())
        n_known += int((block >= 0).sum())
    return n_agree / max(1, n_known)


def _contract(shape: Tree, kept: np.ndarray) -> Tree:
    """Drop the branches without events, except those needed to give each clone a node of its own."""
    kept = kept.copy()
    taken = set(shape.cell_nodes[kept[shape.cell_nodes]])
    for leaf, holder in zip(shape.cell_nodes, shape.nearest_marked(kept)[shape.cell_nodes], strict=True):
        kept[leaf] |= holder in taken
        taken.add(holder)
    return keep_nodes(shape, shape.preorder[kept[shape.preorder]])
