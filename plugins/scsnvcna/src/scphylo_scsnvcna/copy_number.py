"""What copy-number cells give: a tree of clones with its events, and which clones an SNV cell can be of."""

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.arrays import Bools, Floats, Ints
from scphylo_core.errors import InputError, MissingError, examples
from scphylo_core.progress import notify
from scphylo_data import get
from scphylo_data.clone_summary import clone_tree_of, describe_clones
from scphylo_data.clones import DEFAULT_KEY, clone_column
from scphylo_data.cutting import clone_labels, cut_clones
from scphylo_data.genome import Bins
from scphylo_data.ploidy import call_scales, median_profile, rescale
from scphylo_data.states import MISSING, States, find_states
from scphylo_data.store import stored_keys
from scphylo_data.trees import resolve_tree
from scphylo_tl.plugin import Tree

# A state marks a clade if this share of its cells have it, and less than that share of the others.
_INSIDE, _OUTSIDE = 0.9, 0.05
_LEAST_MARKS, _LEAST_COVERED = 10, 0.9


def clone_tree(cn: AnnData, clones: str | None) -> Tree:
    """The tree of the clones of `cn`, with its cells. Clones are cut, or joined into a tree, if need be."""
    if clones is None:
        found = (
            [DEFAULT_KEY] if DEFAULT_KEY in cn.obs else stored_keys(cn, tool="clones") or stored_keys(cn, tool="chisel")
        )
        if len(found) > 1:
            raise InputError(f"More than one result has clones: {examples(found, 10)}. Choose with `clones=`.")
        clones = next(iter(found), None)
    if clones in stored_keys(cn, tool="clones"):
        return get.clone_tree(cn, clones).simplify()
    states = find_states(cn, clones if clones in stored_keys(cn, tool="chisel") else None)
    if clones is None:
        cells = resolve_tree(cn, None)
        labels = clone_labels(cut_clones(cells, states, None), cn.obs_names)
        notify(
            f"scphylo: the copy-number tree was cut into {len(labels.categories)} clones; `sp.tl.clones` has the "
            "settings."
        )
    else:
        labels = _labels(cn, clones)
        cells = _joined(states, labels)
    result = describe_clones(cells, states, labels)
    return clone_tree_of(
        result.uns["parent"], result.tables["clones"], result.tables["events"], pd.Series(labels, cn.obs_names)
    )


def _labels(cn: AnnData, clones: str) -> pd.Categorical:
    column = clones if clones in cn.obs else clone_column(cn, clones)
    if column is None or cn.obs[column].isna().all():
        raise MissingError(f"The copy-number cells have no clones under {clones!r}. Run `sp.tl.clones` first.")
    return pd.Categorical(cn.obs[column]).remove_unused_categories().rename_categories(str)


def _joined(states: States, labels: pd.Categorical) -> Tree:
    """A tree for clones that came without one: neighbour joining on the steps of their median profiles."""
    from scphylo_core.distances import pairwise_distances
    from scphylo_core.joining import outgroup_tree

    bins, names, placed = states.bins, list(labels.categories), labels.codes >= 0
    members, parts = [np.flatnonzero(labels == name) for name in names], []
    for source in states.haplotypes().values() or [states]:
        known = np.array([*(median_profile(source.rows(rows)) for rows in members), np.ones(len(bins))], np.float32)
        level = np.where(known < 0, 0, known - np.median(known, axis=1, keepdims=True))
        # Where and which way a profile steps does not change with a doubling, nor with the length of an event.
        parts.append(np.sign(np.diff(np.insert(level, bins.edges, 0, axis=1), axis=1)))
    steps = np.hstack(parts)
    shape = (
        outgroup_tree(pairwise_distances(steps, "manhattan"), names, "nj") if len(names) > 1 else Tree([-1], names, [0])
    )
    return Tree(shape.parent, states.adata.obs_names[placed], shape.cell_nodes[labels.codes[placed]])


def matching_nodes(snvs: AnnData, own: AnnData, cn: AnnData, tree: Tree, cells: Tree, least_match: float) -> Bools:
    """SNV cells by nodes: the clades of whose marks the cell's `own` copy numbers show `least_match` or more.

    `cells` is the tree that holds the copy-number cells; `tree` is the same with a leaf for those of inner nodes.
    """
    own_states, states, rows = find_states(own), find_states(cn), own.obs_names.get_indexer(snvs.obs_names)
    if (rows < 0).all():
        raise InputError(f"`own_cn` has none of the SNV cells, only {examples(own.obs_names)}. Make the names agree.")
    coarse = _on_bins(states, own_states.bins)[cn.obs_names.get_indexer(cells.cells)]
    leaf = pd.Index(tree.names).get_indexer(np.asarray(cells.names)[cells.cell_nodes])
    observed = np.where(rows[:, None] < 0, MISSING, own_states.load()[rows])

    def count(flags: Bools) -> Floats:
        per_node = np.zeros((tree.n_nodes, flags.shape[1]))
        np.add.at(per_node, leaf, flags)
        return tree.subtree_sums(per_node)

    known, matched = count(coarse >= 0), np.zeros((snvs.n_obs, tree.n_nodes))
    is_mark = np.zeros(known.shape, bool)
    for state in np.setdiff1d(coarse, [MISSING, 2]):
        inside = count(coarse == state)
        marks = (
            (inside >= _INSIDE * known)
            & (inside > 0)
            & (inside[tree.root] - inside < _OUTSIDE * (known[tree.root] - known))
        )
        matched += (observed == state) @ marks.T.astype(float)
        is_mark |= marks
    seen = (observed >= 0) @ is_mark.T.astype(float)
    return (seen >= _LEAST_MARKS) & (matched >= least_match * seen)


def _on_bins(states: States, target: Bins) -> Ints:
    """Cells by the `target` bins: the mean state, rounded, or -1 where the cells' own bins cover too little."""
    from scipy import sparse

    bins, scales = states.bins, call_scales(states, reference := median_profile(states.sample(1000)))
    pieces = [
        np.flatnonzero((bins.chromosome == name) & (bins.start <= end) & (bins.end >= start))
        for name, start, end in zip(target.chromosome, target.start, target.end, strict=True)
    ]
    source, goal = np.concatenate(pieces), np.repeat(np.arange(len(target)), list(map(len, pieces)))
    bases = np.minimum(bins.end[source], target.end[goal]) - np.maximum(bins.start[source], target.start[goal]) + 1
    overlap = sparse.csc_array((bases.astype(float), (source, goal)), (len(bins), len(target)))
    if not (overlap.sum(axis=0) >= _LEAST_COVERED * target.widths).any():
        raise InputError("No bin of `own_cn` is covered by the bins of the copy-number cells. Check the genome build.")

    def project(rows: slice, block: Ints) -> Ints:
        block = rescale(block, scales[rows], reference)
        covered = (block >= 0) @ overlap
        means = np.rint(block.clip(0) @ overlap / np.maximum(covered, 1))
        return np.where(covered >= _LEAST_COVERED * target.widths, means, MISSING).astype(np.int16)

    return np.concatenate(states.map(project))
