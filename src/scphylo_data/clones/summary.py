"""What is said of each clone: its consensus profile, its place among the others, and its own events."""

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.numerics.arrays import Ints
from scphylo_core.phylo.parsimony import ancestral_states
from scphylo_core.tree import Tree
from scphylo_core.tree.reshape import collapse_groups, keep_nodes, under_new_root
from scphylo_data.copy_number.ploidy import find_scales, rescale
from scphylo_data.copy_number.profiles import branch_changes, inferred_profiles
from scphylo_data.inputs.genotypes import variant_events
from scphylo_data.inputs.states import MISSING, States, median_profile, narrowed
from scphylo_data.storage.palette import NORMAL
from scphylo_data.storage.result import Result

# The median of this many evenly spaced cells stands for that of a larger clone.
_CELLS_PER_CLONE = 2000


def describe_clones(tree: Tree, states: States, labels: pd.Categorical) -> Result:
    """The Result for the clones `labels`, which are in the order of the AnnData."""
    names = list(labels.categories)
    members = [np.flatnonzero(labels.codes == code) for code in range(len(names))]
    samples = [cells[:: 1 + (len(cells) - 1) // _CELLS_PER_CLONE] for cells in members]
    shape = _clone_shape(tree, labels.codes[states.adata.obs_names.get_indexer(tree.cells)], names)
    scales = find_scales(states).miscalled

    profiles, events = {}, {}
    for allele, source in ({"": states} | states.haplotypes()).items():
        reference = source.reference
        cells = [narrowed(rescale(source.rows(sample), scales[sample], reference)) for sample in samples]
        profiles[allele] = np.array([median_profile(clone) for clone in cells], np.int16)
        events[allele] = _events(shape, source, allele, profiles[allele], cells)
    table = events[""]
    if len(events) > 1:
        # The total adds something only where the haplotypes are not known.
        unphased = np.append(0, np.cumsum(((profiles["A"] < 0) | (profiles["B"] < 0)).any(axis=0)))
        first, stop = table["first_bin"].to_numpy(), table["last_bin"].to_numpy() + 1
        table = pd.concat([events["A"], events["B"], table[unphased[stop] - unphased[first] > (stop - first) / 2]])

    # Whatever a few normal cells show is noise.
    table = table[~table["node"].isin(shape.cell_nodes[shape.cells == NORMAL])]
    in_var = np.argsort(states.bins.columns)
    varm = {f"profile_{allele}".rstrip("_"): narrowed(matrix.T[in_var]) for allele, matrix in profiles.items()}
    return _result(shape.replace(events=table.drop(columns=["first_bin", "last_bin"])), labels, varm)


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


def _events(shape: Tree, states: States, allele: str, profiles: Ints, cells: list[Ints]) -> pd.DataFrame:
    """The changes on each branch; `support` is the share of the states below it that lie on the new side."""
    bins = states.bins
    inferred = inferred_profiles(shape, profiles, bins, allele)
    events = branch_changes(shape, inferred, bins, allele)
    supports = []
    for node, change, first, last in events[["node", "change", "first_bin", "last_bin"]].to_numpy():
        below = np.flatnonzero(shape.is_under(shape.cell_nodes, node))
        block = np.concatenate([cells[clone][:, first : last + 1] for clone in below])
        moved = np.sign(block - inferred[shape.parent[node], first : last + 1]) == np.sign(change)
        supports.append((moved & (block >= 0)).sum() / max(1, (block >= 0).sum()))
    return events.assign(support=np.array(supports, float))


def _contract(shape: Tree, kept: np.ndarray) -> Tree:
    """Drop the branches without events, except those needed to give each clone a node of its own."""
    kept = kept.copy()
    taken = set(shape.cell_nodes[kept[shape.cell_nodes]])
    for leaf, holder in zip(shape.cell_nodes, shape.nearest_marked(kept)[shape.cell_nodes], strict=True):
        kept[leaf] |= holder in taken
        taken.add(holder)
    return keep_nodes(shape, shape.preorder[kept[shape.preorder]])
