"""Stored trees and their events."""

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_api.get._names import GenesLike, with_names
from scphylo_core.runtime.errors import MissingError
from scphylo_core.runtime.files import PathLike
from scphylo_core.tree import Tree
from scphylo_data.inputs.trees import stored_tree, tree_key
from scphylo_data.storage.store import read_result


def tree(adata: AnnData, key: str | None = None) -> Tree:
    """A stored tree, over the cells now present.

    Nodes keep their ids when cells are removed, so some may be left empty; `Tree.simplify` drops those.

    Parameters
    ----------
    adata
        Holds the result.
    key
        Where it was stored; by default, the only tree.

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100, n_clones=3)
    >>> sp.tl.sitka(adata)
    >>> sp.get.tree(adata).n_cells
    100
    """
    return stored_tree(read_result(adata, tree_key(adata, key, "key")))


def events(
    adata: AnnData, key: str | None = None, *, genome: PathLike | None = None, genes: GenesLike | None = None
) -> pd.DataFrame:
    """The events on the branches of a stored tree, of stored clones, or of stored ancestors.

    Parameters
    ----------
    adata
        Holds the result.
    key
        Where it was stored; by default, the only tree.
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
    stored = read_result(adata, tree_key(adata, key, "key"))
    return with_names(stored.tree().events if "tree" in stored.record else stored.table("events"), adata, genome, genes)


def tree_samples(adata: AnnData, key: str | None = None) -> list[Tree]:
    """The trees that a sampler retained, chain after chain, over the cells now present.

    They are not collapsed: each marker has a branch of its own, on which it appears or disappears.

    Parameters
    ----------
    adata
        Holds the result.
    key
        Where it was stored; by default, the only tree.

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100, n_clones=3)
    >>> sp.tl.sitka(adata)
    >>> len(sp.get.tree_samples(adata))
    40
    """
    stored = read_result(adata, tree_key(adata, key, "key"))
    if "draw_parents" not in stored.extra:
        raise MissingError(f"The result {stored.key!r} holds no sampled trees. `sp.tl.sitka` retains some.")
    names = stored.table("markers").index
    on_branches = pd.DataFrame({"node": np.arange(len(names)), "name": names})
    draws = zip(stored.extra["draw_parents"], np.asarray(stored.get("obsm", "draws")).T, strict=True)
    trees = [Tree(parent, adata.obs_names, nodes, events=on_branches) for parent, nodes in draws]
    return [drawn.reroot(root) for drawn, root in zip(trees, stored.extra["draw_roots"], strict=True)]


def supports(adata: AnnData, key: str | None = None) -> pd.DataFrame:
    """How sure each branch of a stored tree is, by node.

    Parameters
    ----------
    adata
        Holds the result.
    key
        Where it was stored; by default, the only tree.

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
    stored = read_result(adata, tree_key(adata, key, "key"))
    found = stored_tree(stored)
    if found.supports is None:
        raise MissingError(f"The tree {stored.key!r} has no supports. `sp.tl.sitka` gives some.")
    table = pd.DataFrame({"n_cells": found.sizes, "support": found.supports}).rename_axis("node")
    return table.join(stored.table("supports")) if "supports" in stored.record["tables"] else table
