"""The backbone: the copy-number tree with its prevalences and overlaps, from what users give as those."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo.plugin import InputError, PrevalenceTree, Tree, chromosome_name, load_tree, read_cn, variant_places
from scphylo_core.numerics.arrays import Bools, Floats
from scphylo_core.phylo.prevalence import checked_prevalences
from scphylo_core.runtime.errors import MissingError, examples
from scphylo_scsnvcna.names import listed_nodes, positions

# The most nodes: a move of the cells holds a table of nodes by nodes.
MAX_NODES = 2000


def opened(tree: Any) -> Any:
    """The argument `tree` as it is, or the AnnData if it is the path of one."""
    is_stored = isinstance(tree, str | os.PathLike) and Path(tree).suffix in (".h5ad", ".zarr")
    return read_cn(tree) if is_stored else tree


def find_backbone(
    snvs: AnnData, tree: Any, prevalences: Mapping[Any, float] | None, overlaps: Mapping[Any, Any] | None
) -> PrevalenceTree:
    """The backbone for a stored key, a Tree, an ete3 tree or Newick, with the user's `overlaps` beside its own."""
    backbone = _prevalence_tree(snvs, tree, prevalences)
    if backbone.tree.n_nodes > MAX_NODES:
        raise InputError(
            f"The tree has {backbone.tree.n_nodes:,} nodes, but prevalences cannot tell more than {MAX_NODES:,} apart. "
            "Pass the copy-number AnnData as `tree=`, to use its clones."
        )
    if overlaps is None:
        return backbone
    given_overlaps = listed_nodes(overlaps, snvs.var_names, backbone.names, "`overlaps`", "SNV")
    return replace(backbone, overlaps=backbone.overlaps | given_overlaps)


def _prevalence_tree(snvs: AnnData, tree: Any, prevalences: Mapping[Any, float] | None) -> PrevalenceTree:
    """The backbone that is stored under the key `tree`, or else one made from that tree."""
    stored = PrevalenceTree.find(snvs, tree) if tree is None or isinstance(tree, str) else None
    if stored is not None:
        if prevalences is None:
            return stored
        return replace(stored, prevalence=_given_prevalences(stored.tree, prevalences))
    if tree is None:
        raise MissingError(
            "SCsnvcna needs a copy-number tree. Pass the copy-number cells or a tree as `tree=`, or read the "
            "original's files with `sp.io.read_scsnvcna`."
        )

    named_tree, n_cells = _with_cells_at_leaves(load_tree(tree, snvs))
    if prevalences is not None:
        prevalence = _given_prevalences(named_tree, prevalences)
    elif n_cells.any():
        prevalence = named_tree.subtree_sums(n_cells) / n_cells.sum()
    else:
        raise InputError("The tree holds no cells to count, so give each leaf's share as `prevalences`.")
    any_leaf = np.tile(named_tree.is_leaf, (snvs.n_obs, 1))
    return PrevalenceTree(named_tree, prevalence, _copy_losses(snvs, named_tree), any_leaf)


def _with_cells_at_leaves(tree: Tree) -> tuple[Tree, Floats]:
    """The tree with a name for every node, and a new leaf for the cells of each inner one; and the cells per node."""
    n_cells = np.bincount(tree.cell_nodes, minlength=tree.n_nodes).astype(float)
    names = np.full(tree.n_nodes, "", object) if tree.names is None else tree.names.copy()
    # A node without a name takes that of its only cell.
    names_its_node = (n_cells[tree.cell_nodes] == 1) & (names[tree.cell_nodes] == "")
    names[tree.cell_nodes[names_its_node]] = tree.cells[names_its_node]

    # Each new leaf takes over the name and the cells of its inner node.
    inner = np.flatnonzero((n_cells > 0) & (tree.n_children > 0))
    names = np.append(names, names[inner])
    n_cells = np.append(n_cells, n_cells[inner])
    names[inner] = ""
    n_cells[inner] = 0

    all_names = pd.Index([name or f"node{node}" for node, name in enumerate(names)])
    if all_names.has_duplicates:
        raise InputError(f"Nodes of the tree share a name: {examples(all_names[all_names.duplicated()])}. Rename them.")
    lengths = None if tree.lengths is None else np.append(tree.lengths, np.zeros(len(inner)))
    return Tree(np.append(tree.parent, inner), lengths=lengths, names=all_names, events=tree.events), n_cells


def _given_prevalences(tree: Tree, prevalences: Mapping[Any, float]) -> Floats:
    """Every node's checked prevalence, from the user's shares by name."""
    try:
        given = {str(name): float(share) for name, share in prevalences.items()}
    except (AttributeError, TypeError, ValueError):
        raise InputError("`prevalences` must map the names of nodes to numbers, as a dict or a Series does.") from None
    shares = np.full(tree.n_nodes, np.nan)
    nodes = positions(pd.Index(tree.names), list(given), "`prevalences`", "node")
    shares[nodes] = list(given.values())
    return checked_prevalences(tree, shares)


def _copy_losses(snvs: AnnData, tree: Tree) -> Bools:
    """SNVs by nodes: whether one of the branch's events is a copy loss over the SNV."""
    chromosome, position = variant_places(snvs)
    losses = tree.events.query("kind == 'loss' and start >= 0")
    overlaps = np.zeros((snvs.n_vars, tree.n_nodes), bool)
    for loss in losses.itertuples():
        is_on_chromosome = chromosome == chromosome_name(loss.chr)
        overlaps[:, loss.node] |= is_on_chromosome & (loss.start <= position) & (position <= loss.end)
    return overlaps
