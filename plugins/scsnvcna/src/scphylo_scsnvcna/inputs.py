"""From what users give as a tree, prevalences and overlaps to a PrevalenceTree."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo.plugin import (
    InputError,
    PrevalenceTree,
    Tree,
    chromosome_name,
    load_tree,
    read_cn,
    variant_places,
)
from scphylo_core.numerics.arrays import Bools, Floats
from scphylo_core.phylo.prevalence import checked_prevalences
from scphylo_core.runtime.errors import MissingError, examples


def opened(tree: Any) -> Any:
    """`tree`, or the AnnData if it is the path of one."""
    is_stored = isinstance(tree, str | os.PathLike) and Path(tree).suffix in (".h5ad", ".zarr")
    return read_cn(tree) if is_stored else tree


def find_prevalence_tree(snvs: AnnData, tree: Any, prevalences: Mapping[Any, float] | None) -> PrevalenceTree:
    """The tree with its prevalences, for a stored key, a Tree, an ete3 tree or Newick."""
    if (tree is None or isinstance(tree, str)) and (found := PrevalenceTree.find(snvs, tree)):
        return found if prevalences is None else replace(found, prevalence=_shares(found.tree, prevalences))
    if tree is None:
        raise MissingError(
            "SCsnvcna needs a copy-number tree. Pass the copy-number cells or a tree as `tree=`, or read the "
            "original's files with `sp.io.read_scsnvcna`."
        )
    shape, counts = with_cells_at_leaves(load_tree(tree, snvs))
    if prevalences is None and not counts.any():
        raise InputError("The tree holds no cells to count, so give each leaf's share as `prevalences`.")
    prevalence = shape.subtree_sums(counts) / counts.sum() if prevalences is None else _shares(shape, prevalences)
    return PrevalenceTree(shape, prevalence, copy_losses(snvs, shape), np.tile(shape.is_leaf, (snvs.n_obs, 1)))


def with_cells_at_leaves(tree: Tree) -> tuple[Tree, Floats]:
    """The tree with a name for every node, and a new leaf for the cells of each inner one; and the cells per node."""
    counts = np.bincount(tree.cell_nodes, minlength=tree.n_nodes).astype(float)
    names = np.full(tree.n_nodes, "", object) if tree.names is None else tree.names.copy()
    is_alone = (counts[tree.cell_nodes] == 1) & (names[tree.cell_nodes] == "")
    names[tree.cell_nodes[is_alone]] = tree.cells[is_alone]
    holders = np.flatnonzero((counts > 0) & (tree.n_children > 0))
    names = np.append(names, names[holders])
    counts = np.append(counts, counts[holders])
    names[holders] = ""
    counts[holders] = 0
    named = pd.Index([name or f"node{node}" for node, name in enumerate(names)])
    if named.has_duplicates:
        raise InputError(f"Nodes of the tree share a name: {examples(named[named.duplicated()])}. Rename them.")
    lengths = None if tree.lengths is None else np.append(tree.lengths, np.zeros(len(holders)))
    return Tree(np.append(tree.parent, holders), lengths=lengths, names=named, events=tree.events), counts


def _shares(tree: Tree, prevalences: Mapping[Any, float]) -> Floats:
    try:
        given = {str(name): float(share) for name, share in prevalences.items()}
    except (AttributeError, TypeError, ValueError):
        raise InputError("`prevalences` must map the names of nodes to numbers, as a dict or a Series does.") from None
    shares = np.full(tree.n_nodes, np.nan)
    shares[positions(pd.Index(tree.names), list(given), "`prevalences`", "node")] = list(given.values())
    return checked_prevalences(tree, shares)


def positions(known: pd.Index, names: list[Any], where: str, what: str) -> np.ndarray:
    """Where `names` are among the `known` ones, or an error that names the strangers."""
    found = known.get_indexer([str(name) for name in names])
    if (found < 0).any():
        strangers = [name for name, place in zip(names, found, strict=True) if place < 0]
        raise InputError(
            f"{where} names the unknown {what} {examples(strangers)}. The {what}s are {examples(known, 8)}."
        )
    return found


def links(mapping: Any, rows: pd.Index, nodes: pd.Index, where: str, what: str) -> Bools:
    """Rows by nodes, from a mapping of each row's name to a node or several. A missing value lists none."""
    if not hasattr(mapping, "items") or isinstance(mapping, pd.DataFrame):
        raise InputError(
            f"{where} must map each {what} to the name of a node or a list of them, as a dict or a Series does."
        )
    entries = list(mapping.items())
    listed = np.zeros((len(rows), len(nodes)), bool)
    for row, (name, value) in zip(positions(rows, [name for name, _ in entries], where, what), entries, strict=True):
        some = list(value) if pd.api.types.is_list_like(value) else [] if pd.isna(value) else [value]
        if what == "cell" and not some and pd.api.types.is_list_like(value):
            raise InputError(f"{where} gives cell {name!r} no node to sit under. Name one, or leave the cell out.")
        # A column of ids with gaps is held as floats.
        some = [int(node) if isinstance(node, float) and node.is_integer() else node for node in some]
        listed[row, positions(nodes, some, f"{where}, for {what} {name!r},", "node")] = True
    return listed


def copy_losses(snvs: AnnData, tree: Tree) -> Bools:
    """SNVs by nodes: whether one of the branch's events is a copy loss over the SNV."""
    chromosome, position = variant_places(snvs)
    losses = tree.events.query("kind == 'loss' and start >= 0")
    overlaps = np.zeros((snvs.n_vars, tree.n_nodes), bool)
    for event, name in zip(losses.itertuples(), map(chromosome_name, losses["chr"]), strict=True):
        overlaps[:, event.node] |= (chromosome == name) & (event.start <= position) & (position <= event.end)
    return overlaps
