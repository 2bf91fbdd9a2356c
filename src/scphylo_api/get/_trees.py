"""Stored trees and their events."""

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_api.get._keys import find_result, has_extra
from scphylo_api.get._names import GenesLike, with_names
from scphylo_core.runtime.errors import MissingError
from scphylo_core.runtime.files import PathLike
from scphylo_core.tree import Tree
from scphylo_data.inputs.trees import TreeLike, resolve_tree, stored_tree, stored_tree_key, tree_key
from scphylo_data.storage.checks import check_adata, one_of
from scphylo_data.storage.store import Stored, read_result
from scphylo_methods.clones.keys import described_clones_key


def tree(adata: AnnData, key: str | None = None, *, tree: TreeLike = None) -> Tree:
    """A stored tree, over the cells now present.

    Nodes keep their ids when cells are removed, so some may be left empty; `Tree.simplify` drops those.

    Parameters
    ----------
    adata
        Holds the result.
    key
        Where it was stored; by default, the only tree.
    tree
        A stored key, a Tree, an ete3 tree, Newick, or an AnnData with a tree, instead of `key`.
        A tree from elsewhere is cut down to the cells of `adata`.

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100, n_clones=3)
    >>> sp.tl.sitka(adata)
    >>> sp.get.tree(adata).n_cells
    100
    >>> sp.get.tree(adata, tree="truth").n_cells
    100
    """
    stored = _result_with_tree(adata, key, tree)
    return resolve_tree(adata, tree) if stored is None else stored_tree(stored)


def events(
    adata: AnnData,
    key: str | None = None,
    *,
    tree: TreeLike = None,
    genome: PathLike | None = None,
    genes: GenesLike | None = None,
) -> pd.DataFrame:
    """The events on the branches of a stored tree, of stored clones, or of stored ancestors.

    Parameters
    ----------
    adata
        Holds the result.
    key
        Where it was stored; by default, the only tree.
    tree
        A stored key, a Tree, an ete3 tree, Newick, or an AnnData with a tree, instead of `key`.
        A tree from elsewhere is cut down to the cells of `adata`.
    genome
        Name places by their bands in this genome: `"hg19"`, `"hg38"`, another that bioframe has, or a file like UCSC's
        cytoBand.txt.
    genes
        Name the genes in each event, from a BED, GTF or GFF3 file, or from a table of :func:`~scphylo.io.read_genes`.

    Returns
    -------
    One row per event: the `node` below its branch, its `kind` and `name`, its position as `chr`, `start`
    and `end`, and its `support`. For clones the nodes are those of :func:`clone_tree`, and `clone` names
    the clone that the event defines; it is empty for an ancestor of several. `band` and `genes` are added on request.
    A back end's tree of copy numbers that has clones but no events of its own gives the events that lead to its clones.

    For clones and ancestors, a branch's rows are in the order in which they apply. The `kind` is `gain`, `loss` or
    `wgd`, and `change` is the copies gained or lost on the haplotype `allele`, or in total if that is empty. `copies`
    is the total that the branch leaves there at most, or for a loss at least. `amplification`, `homozygous_deletion`,
    `loh` and `parallel` mark those kinds of event.

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100)
    >>> sp.tl.clones(adata, tree="truth")
    >>> sp.get.events(adata, "clone", genome="hg38")[["change", "band"]].head(2).to_numpy().tolist()
    [[-1, '1p13.2-p12'], [-1, '2']]
    """
    stored = _result_with_tree(adata, key, tree)
    if stored is None:
        table = resolve_tree(adata, tree).events
    elif "tree" in stored.record:
        table = _events_of_stored_tree(stored)
    else:
        table = stored.table("events")
    return with_names(table, adata, genome, genes)


def _events_of_stored_tree(stored: Stored) -> pd.DataFrame:
    """The events of a result's tree. If it has none but came with clones, these are the events that lead to those."""
    own_events = stored.tree().events
    clones_key = described_clones_key(stored.adata, stored.key)
    if len(own_events) or clones_key is None:
        return own_events
    clone_events = read_result(stored.adata, clones_key).table("events")
    if "tree_node" not in clone_events:
        # The mutations of clones of variants are placed on the clone tree alone.
        return own_events
    return clone_events.assign(node=clone_events["tree_node"]).drop(columns="tree_node")


def tree_samples(adata: AnnData, key: str | None = None) -> list[Tree]:
    """The trees that a sampler retained, chain after chain, over the cells now present.

    They are not collapsed: each marker has a branch of its own, on which it appears or disappears.

    Parameters
    ----------
    adata
        Holds the result.
    key
        Where it was stored; by default, the only result with sampled trees.

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100, n_clones=3)
    >>> sp.tl.sitka(adata)
    >>> len(sp.get.tree_samples(adata))
    40
    """
    cure = "`sp.tl.sitka` retains some."
    stored = find_result(adata, key, has_part=_has_sampled_trees, part="set of sampled trees", cure=cure)
    if not _has_sampled_trees(stored):
        raise MissingError(f"The result {stored.key!r} holds no sampled trees. {cure}")

    # In every sampled tree, marker i is on the branch above node i.
    marker_names = stored.table("markers").index
    marker_events = pd.DataFrame({"node": np.arange(len(marker_names)), "name": marker_names})
    cell_nodes_by_draw = np.asarray(stored.get("obsm", "draws")).T
    draws = zip(stored.extra["draw_parents"], cell_nodes_by_draw, stored.extra["draw_roots"], strict=True)
    return [
        Tree(parent, adata.obs_names, cell_nodes, events=marker_events).reroot(root)
        for parent, cell_nodes, root in draws
    ]


def _has_sampled_trees(stored: Stored) -> bool:
    return has_extra(stored, "draw_parents")


def supports(adata: AnnData, key: str | None = None, *, tree: TreeLike = None) -> pd.DataFrame:
    """How sure each branch of a stored tree is, by node.

    Parameters
    ----------
    adata
        Holds the result.
    key
        Where it was stored; by default, the only tree.
    tree
        A stored key, a Tree, an ete3 tree, Newick, or an AnnData with a tree, instead of `key`.
        A tree from elsewhere is cut down to the cells of `adata`.

    Returns
    -------
    The `n_cells` under each node, and its `support` as the tree and its plots have it. For sitka also `exact`, the
    share of the retained trees with exactly that split, which one stray cell breaks.

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100)
    >>> sp.tl.sitka(adata)
    >>> list(sp.get.supports(adata).columns)
    ['n_cells', 'support', 'exact']
    """
    stored = _result_with_tree(adata, key, tree)
    cell_tree = resolve_tree(adata, tree) if stored is None else stored_tree(stored)
    if cell_tree.supports is None:
        subject = "The given tree" if stored is None else f"The tree {stored.key!r}"
        raise MissingError(f"{subject} has no supports. `sp.tl.sitka` gives some.")

    table = pd.DataFrame({"n_cells": cell_tree.sizes, "support": cell_tree.supports}).rename_axis("node")
    if stored is not None and "supports" in stored.record["tables"]:
        table = table.join(stored.table("supports"))
    return table


def _result_with_tree(adata: AnnData, key: str | None, tree: TreeLike) -> Stored | None:
    """The result that `key` or `tree` names, by default the only one with a tree; None for a tree from elsewhere."""
    one_of(key=key, tree=tree)
    check_adata(adata)
    if tree is None:
        return read_result(adata, tree_key(adata, key, "key"))
    stored_key = stored_tree_key(adata, tree)
    return None if stored_key is None else read_result(adata, stored_key)
