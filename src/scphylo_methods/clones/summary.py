"""What is said of each clone: its consensus profile, its place among the others, and its own events."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.numerics.arrays import Bools, Ints
from scphylo_core.phylo.parsimony import ancestral_states
from scphylo_core.tree import Tree
from scphylo_core.tree.reshape import keep_nodes
from scphylo_data.genome import Bins
from scphylo_data.inputs.genotypes import variant_events
from scphylo_data.inputs.states import MISSING, States, median_profile
from scphylo_data.storage.palette import NORMAL
from scphylo_data.storage.result import Result
from scphylo_methods.clones.contraction import Contraction, contract, events_on_paths
from scphylo_methods.clones.order import ancestors_first, gathered_preorder
from scphylo_methods.copy_number.profiles import stored_profiles
from scphylo_methods.history.events import WGD
from scphylo_methods.history.pools import CELLS_SAMPLED, evenly_spaced
from scphylo_methods.history.tracing import History, by_group, read_cells, trace_history, with_small_clades
from scphylo_methods.snvs.branches import snvs_on_clone_tree

# In a large sample, a clone's profile comes from the cells that its history came from, if it has this many of them.
_ENOUGH_WITNESSES = 20


def describe_clones(
    tree: Tree, states: States, history: History, *levels: pd.Categorical, keeps_order: bool = False
) -> list[Result]:
    """A Result for each of the `levels` of clones, whose labels are in the order of the AnnData.

    With `keeps_order`, pictures show the clones in the order of the categories, as far as the tree allows.
    """
    contractions = _contractions(tree, states.adata, levels, keeps_order)
    if any(history.is_untold[contraction.sources[1:]].any() for contraction in contractions):
        history = with_small_clades(history, tree, states)

    results = []
    for labels, contraction in zip(levels, contractions, strict=True):
        profiles = _median_profiles(states, labels, history)
        events = events_on_paths(contraction, tree, history.events)
        if len(profiles) > 1:
            events = events[~_repeats_haplotypes(events, profiles, states.bins)]
        varm = stored_profiles(profiles, states.bins)
        results.append(_result(tree, contraction, labels, events, varm))
    return results


def describe_labels(
    adata: AnnData, tree: Tree, data: States | pd.DataFrame, labels: pd.Categorical, *, keeps_order: bool = False
) -> Result:
    """The Result for clones that were not cut by us, from the cells' states or from a table of their calls."""
    if isinstance(data, States):
        [result] = describe_clones(tree, data, trace_history(tree, data), labels, keeps_order=keeps_order)
    else:
        [result] = describe_variant_clones(tree, adata, data.to_numpy(), labels, keeps_order=keeps_order)
    return result


def _contractions(tree: Tree, adata: AnnData, levels: Sequence[pd.Categorical], keeps_order: bool) -> list[Contraction]:
    """The contraction for each level. All are numbered in one order, which has the normal cells first."""
    rows = adata.obs_names.get_indexer(tree.cells)
    ranks = []
    for labels in levels:
        clone_ranks = labels.codes[rows].astype(int) if keeps_order else ancestors_first(tree, labels.codes[rows])
        clone_ranks[clone_ranks >= 0] += 1
        clone_ranks[np.asarray(labels == NORMAL)[rows]] = 0
        ranks.append(clone_ranks)
    order = gathered_preorder(tree, ranks)
    return [contract(tree, labels.codes[rows], list(labels.categories), order) for labels in levels]


def _median_profiles(states: States, labels: pd.Categorical, history: History) -> dict[str, Ints]:
    """The median states, clones by bins, for the total (under "") and for any haplotypes."""
    members = [np.flatnonzero(labels.codes == code) for code in range(len(labels.categories))]
    if not members:
        return {allele: own[:0] for allele, own in history.profiles.items()}
    samples = []
    for rows in members:
        witnesses = rows[history.is_witness[rows]]
        samples.append(evenly_spaced(witnesses if len(witnesses) >= _ENOUGH_WITNESSES else rows, CELLS_SAMPLED))
    medians: dict[str, Ints] = {}
    for allele, cell_states in read_cells(states, np.concatenate(samples), history.scales).items():
        medians[allele] = np.array([median_profile(own) for own in by_group(cell_states, samples)], np.int16)
    return medians


def _repeats_haplotypes(events: pd.DataFrame, profiles: dict[str, Ints], bins: Bins) -> Bools:
    """Whether each event is one of the total, at a place where most bins have haplotypes that say the same."""
    is_of_total = ((events["allele"] == "") & (events["kind"] != WGD)).to_numpy()
    of_total = events[is_of_total]
    first = bins.locate(of_total["chr"], of_total["start"].to_numpy())
    stop = bins.locate(of_total["chr"], of_total["end"].to_numpy()) + 1
    is_unphased = ((profiles["A"] < 0) | (profiles["B"] < 0)).any(axis=0)
    unphased_before = np.append(0, np.cumsum(is_unphased))
    repeats = np.zeros(len(events), bool)
    repeats[is_of_total] = 2 * (unphased_before[stop] - unphased_before[first]) <= stop - first
    return repeats


def describe_variant_clones(
    tree: Tree, snvs: AnnData, calls: Ints, *levels: pd.Categorical, keeps_order: bool = False
) -> list[Result]:
    """A Result for each of the `levels` of clones, from variant `calls` (cells by variants)."""
    contractions = _contractions(tree, snvs, levels, keeps_order)
    return [_describe_variants(tree, snvs, calls, *level) for level in zip(levels, contractions, strict=True)]


def describe_placed_clones(
    tree: Tree, placed: Tree, snvs: AnnData, calls: Ints, *levels: pd.Categorical, keeps_order: bool = False
) -> list[Result]:
    """A Result for each of the `levels` of clones, with the SNVs of the tree `placed`, which gave the `calls`."""
    results = []
    for labels, contraction in zip(levels, _contractions(tree, snvs, levels, keeps_order), strict=True):
        has_clone = labels.codes >= 0
        cell_nodes = contraction.clone_nodes[labels.codes[has_clone]]
        events = snvs_on_clone_tree(placed, Tree(contraction.parent, snvs.obs_names[has_clone], cell_nodes))
        results.append(_result(tree, contraction, labels, events, {"profile": _genotypes(calls, labels).T}))
    return results


def _genotypes(calls: Ints, labels: pd.Categorical) -> Ints:
    """Whether each clone has each variant, as clones by variants; -1 where none of its cells has a call."""
    n_mutated = np.array([(calls[labels == name] > 0).sum(axis=0) for name in labels.categories])
    n_called = np.array([(calls[labels == name] >= 0).sum(axis=0) for name in labels.categories])
    # Dropout is common and false calls are not, so a third of a clone's calls suffice for a mutation.
    return np.where(n_called > 0, 3 * n_mutated >= n_called, MISSING).astype(np.int8)


def _describe_variants(
    tree: Tree, snvs: AnnData, calls: Ints, labels: pd.Categorical, contraction: Contraction
) -> Result:
    """The Result for one level of clones, with the clones' genotypes and the mutations on each branch."""
    profiles = _genotypes(calls, labels)

    # States are raised by 1, as the parsimony of copy numbers lets nothing arise from 0.
    parent = contraction.parent
    known = np.full((len(parent), snvs.n_vars), MISSING, np.int16)
    known[0] = 1
    known[contraction.clone_nodes] = np.where(profiles < 0, MISSING, profiles + 1)
    inferred = ancestral_states(parent, np.arange(len(parent)), known)
    node, site = np.nonzero((inferred != inferred[parent]) & (parent >= 0)[:, None])
    events = variant_events(snvs, node, np.full(len(node), np.nan), site)
    events["kind"] = np.where(inferred[node, site] > 1, "snv", "snv_loss")
    return _result(tree, contraction, labels, events, {"profile": profiles.T})


def _result(
    tree: Tree, contraction: Contraction, labels: pd.Categorical, events: pd.DataFrame, profiles: dict[str, Ints]
) -> Result:
    """The Result for one level of clones, in the layout that `docs/storage.md` describes."""
    names = list(labels.categories)
    supports = None if tree.supports is None else np.append(np.nan, tree.supports[contraction.sources[1:]])
    clone_tree = _without_empty_trunk(
        Tree(contraction.parent, names, contraction.clone_nodes, supports=supports, events=events)
    )
    events = clone_tree.events.reset_index(drop=True)
    clone_at_node = dict(zip(clone_tree.cell_nodes, names, strict=True))
    events["clone"] = events["node"].map(clone_at_node).fillna("").astype(object)
    clones = pd.DataFrame({"node": clone_tree.cell_nodes, "n_cells": labels.value_counts().to_numpy()}, index=names)
    extra: dict[str, Any] = {"parent": clone_tree.parent}
    if supports is not None:
        extra["supports"] = clone_tree.supports
    return Result(obs={"": labels}, varm=profiles, tables={"clones": clones, "events": events}, uns=extra)


def _without_empty_trunk(clone_tree: Tree) -> Tree:
    """If the ancestor of all tumour clones has no event, it is the root. A clone stays apart from the normal cells."""
    trunk = 1
    has_events = (clone_tree.events["node"] == trunk).any()
    would_share_root = np.isin([0, trunk], clone_tree.cell_nodes).all()
    if clone_tree.n_nodes == 1 or has_events or would_share_root:
        return clone_tree
    return keep_nodes(clone_tree, np.delete(np.arange(clone_tree.n_nodes), trunk))
