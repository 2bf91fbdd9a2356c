"""The viewer as users call it."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from anndata import AnnData

from scphylo_api.get._names import GenesLike, find_genes, with_names
from scphylo_core.runtime.errors import InputError
from scphylo_core.runtime.files import PathLike, writable_file
from scphylo_core.tree import Tree
from scphylo_data.inputs.trees import TreeLike, resolve_tree, tree_key
from scphylo_data.storage.checks import check_adata
from scphylo_data.storage.store import stored_keys
from scphylo_methods.clones.keys import labels_column
from scphylo_methods.clones.shares import likely_doublets
from scphylo_pl._explore.content import cell_view, clone_view, find_matrices, row_step
from scphylo_pl._explore.page import Page, build_page
from scphylo_pl._parts.annotations import column_names
from scphylo_pl._parts.events import Label, branch_labels, with_variant_labels
from scphylo_pl._parts.history import with_history
from scphylo_pl._parts.matrices import cell_rows

# The most events that a branch lists.
_MOST_EVENTS = 60
# More categories than this are no clones.
_MOST_CLONES = 500


def explore(
    adata: AnnData,
    *,
    tree: TreeLike = None,
    color: str | Sequence[str] | None = None,
    layer: str | None = None,
    genome: PathLike | None = None,
    genes: GenesLike | None = None,
    title: str | None = None,
    save: PathLike | None = None,
) -> Page | None:
    """Explore the tree and the heatmap in the browser: inline in a notebook, or as one file that needs no network.

    Zoom down to one cell and one bin, click a branch for its cells and events, and search for a cell, a region or a
    gene. The page holds every cell's name and values, so share it only as you would the data.

    Parameters
    ----------
    adata
        Cells by bins, or cells by variants.
    tree
        A stored key, a Tree, an ete3 tree, Newick, or an AnnData with a tree; by default, the only stored tree.
        With `False`, or if no tree is stored, cells are sorted by the first `color`.
    color
        Columns of `obs` to show as bars; by default the clones. The first with categories is what the rows collapse to.
    layer
        The layer with the states or calls; by default `"state"`, a caller's result, or `X`.
    genome
        Name events by their bands in this genome: `"hg19"`, `"hg38"`, another that bioframe has, or a file like UCSC's
        cytoBand.txt.
    genes
        The genes to search for and to name in events: a BED, GTF or GFF3 file, or a table of
        :func:`~scphylo.io.read_genes`.
    title
        Text above the page.
    save
        An HTML file to write.

    Returns
    -------
    The page, which a notebook shows; or `None` if it is saved.

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100)
    >>> sp.tl.clones(adata)
    >>> page = sp.pl.explore(adata, genome="hg38")
    """
    check_adata(adata)
    if save is not None and writable_file(save).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The viewer is a web page, so {save} must end in .html.")
    page = build_page(title or f"{adata.n_obs:,} cells", *viewer_data(adata, tree, color, layer, genome, genes))
    if save is None:
        return page
    page.save(save)
    return None


def viewer_data(
    adata: AnnData,
    tree: TreeLike,
    color: str | Sequence[str] | None,
    layer: str | None,
    genome: PathLike | None,
    genes: GenesLike | None,
) -> tuple[dict[str, Any], list[str]]:
    """The data of the page, and what its reader must be told."""
    has_tree = bool(stored_keys(adata, having="tree")) if tree is None else tree is not False
    is_stored = has_tree and (tree is None or (isinstance(tree, str) and tree in stored_keys(adata)))
    key = tree_key(adata, tree) if is_stored else None
    found = resolve_tree(adata, tree) if has_tree else None
    colours = _default_colours(adata) if color is None else column_names(color)
    table = None
    if genes is not None:
        table = find_genes(genes, adata)
    no_events = "None."
    if found is not None:
        told = with_history(adata, found, layer, infer=True)
        if told is None:
            no_events = "Not inferred. Run sp.tl.ancestral_profiles, and make this page again."
        found = told or found.replace(events=None)
    layout, cells = cell_rows(adata, False if found is None else found, colours, True)
    matrices = find_matrices(adata, layer, layout and layout.tree, key)

    def label(shown: Tree) -> dict[int, list[Label]]:
        events = with_variant_labels(with_names(shown.events, adata, genome, table), adata)
        return branch_labels(events, _MOST_EVENTS)

    groups = [name for name in colours if name in adata.obs and adata.obs[name].dtype.kind not in "iuf"]
    column = next((name for name in groups if 0 < adata.obs[name][cells].nunique() <= _MOST_CLONES), None)
    data = {
        "cells": cell_view(adata, cells, layout, matrices, colours, label),
        "clones": column and clone_view(adata, cells, found, matrices, column, label),
        "columns": matrices.columns,
        "key": matrices.key,
        "genes": [] if table is None else table[["name", "chr", "start", "end"]].astype(object).to_numpy().tolist(),
        "noEvents": no_events,
    }
    step = row_step(len(cells), matrices)
    summarised = (
        f"Summarised: the heatmap shows one cell in {step}. The tree, the search and saved selections have all."
    )
    return data, [summarised] * (step > 1)


def _default_colours(adata: AnnData) -> list[str]:
    with suppress(InputError):
        if (column := labels_column(adata, None)) in adata.obs:
            doublets = [column.removesuffix("clone") + "doublet"] * bool(likely_doublets(adata, column).any())
            return [column, *[f"{column}_sub"] * (f"{column}_sub" in adata.obs), *doublets]
    return []
