"""What is said of each clone: its consensus profile, its place among the others, and its own events."""

import numpy as np
import pandas as pd

from scphylo_core.arrays import Ints
from scphylo_core.reshape import keep_nodes
from scphylo_core.tree import Tree
from scphylo_data.ploidy import call_scales, median_profile, rescale
from scphylo_data.profiles import branch_changes, inferred_profiles
from scphylo_data.result import Result
from scphylo_data.states import States, narrowed

# The median of this many evenly spaced cells stands for that of a larger clone.
_CELLS_PER_CLONE = 2000


def describe_clones(tree: Tree, states: States, labels: pd.Categorical) -> Result:
    """The Result for the clones `labels`, which are in the order of the AnnData."""
    names = list(labels.categories)
    members = [np.flatnonzero(labels.codes == code) for code in range(len(names))]
    samples = [cells[:: 1 + (len(cells) - 1) // _CELLS_PER_CLONE] for cells in members]
    shape = _clone_shape(tree, labels.codes[states.adata.obs_names.get_indexer(tree.cells)], names)
    scales = call_scales(states, median_profile(states.sample(1000)))

    profiles, events = {}, {}
    for allele, source in ({"": states} | states.haplotypes()).items():
        reference = median_profile(source.sample(1000))
        cells = [narrowed(rescale(source.rows(sample), scales[sample], reference)) for sample in samples]
        profiles[allele] = np.array([median_profile(clone) for clone in cells], np.int16)
        events[allele] = _events(shape, source, allele, profiles[allele], cells)
    table = events[""]
    if len(events) > 1:
        # The total adds something only where the haplotypes are not known.
        unphased = np.append(0, np.cumsum(((profiles["A"] < 0) | (profiles["B"] < 0)).any(axis=0)))
        first, stop = table["first_bin"].to_numpy(), table["last_bin"].to_numpy() + 1
        table = pd.concat([events["A"], events["B"], table[unphased[stop] - unphased[first] > (stop - first) / 2]])

    has_events = np.isin(np.arange(shape.n_nodes), table["node"]) | (shape.parent < 0)
    shape = _contract(shape.replace(events=table.drop(columns=["first_bin", "last_bin"])), has_events)
    table = shape.events.sort_values("node", kind="stable", ignore_index=True)
    table["clone"] = table["node"].map(dict(zip(shape.cell_nodes, names, strict=True))).fillna("").astype(object)
    in_var = np.argsort(states.bins.columns)
    return Result(
        obs={"": labels},
        varm={f"profile_{allele}".rstrip("_"): narrowed(matrix.T[in_var]) for allele, matrix in profiles.items()},
        tables={
            "clones": pd.DataFrame({"node": shape.cell_nodes, "n_cells": list(map(len, members))}, index=names),
            "events": table,
        },
        uns={"parent": shape.parent},
    )


def clone_tree_of(parent: Ints, clones: pd.DataFrame, events: pd.DataFrame, labels: pd.Series) -> Tree:
    """The Tree that the parts of such a Result stand for, with the cells of `labels` at their clones' nodes."""
    names, labels = np.full(len(parent), "", object), labels.dropna().astype(str)
    names[clones["node"]] = clones.index
    lengths = np.bincount(events["node"], minlength=len(parent))
    return Tree(parent, labels.index, clones["node"][labels].to_numpy(), names=names, lengths=lengths, events=events)


def _clone_shape(tree: Tree, codes: Ints, names: list[str]) -> Tree:
    """A normal root, above a tree with a leaf for each clone, hung from the ancestor of all its cells."""
    position = np.argsort(tree.cell_order)
    ancestors = []
    for code in range(len(names)):
        own = position[codes == code]
        holds = (tree.spans[:, 0] <= own.min()) & (own.max() < tree.spans[:, 1])
        ancestors.append(tree.preorder[holds[tree.preorder]][-1])
    top = tree.n_nodes
    parent = np.concatenate([np.where(tree.parent < 0, top, tree.parent), [-1], ancestors])
    return Tree(parent, names, top + 1 + np.arange(len(names))).simplify()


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
