"""The viewer as users call it."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_api import get
from scphylo_api.get._names import GenesLike, find_genes
from scphylo_core.runtime.errors import InputError
from scphylo_core.runtime.files import PathLike, writable_file
from scphylo_core.tree import Tree
from scphylo_data.formats.assembly import find_assembly
from scphylo_data.inputs.trees import TreeLike, resolve_tree, stored_tree_key
from scphylo_data.storage.checks import check_adata
from scphylo_data.storage.store import stored_keys
from scphylo_methods.clones.keys import labels_column
from scphylo_methods.clones.shares import likely_doublets
from scphylo_pl._explore.content import ViewSource, cell_view, clone_view
from scphylo_pl._explore.heatmaps import find_heatmaps
from scphylo_pl._explore.page import VIEWER_TEMPLATE, Page, build_page
from scphylo_pl._parts.annotations import clone_bars, column_names, is_numeric, sample_bars
from scphylo_pl._parts.events import Label, branch_labels, with_labels
from scphylo_pl._parts.history import with_history
from scphylo_pl._parts.panels import arrange_resolved, asks_for_tree, cell_rows
from scphylo_pl._parts.words import counted

# The most events of each group that a branch lists.
_MOST_EVENTS = 60
# More categories than this are no clones.
_MOST_CLONES = 500
# What the page says of a branch that lists no events.
_NO_EVENTS = "None."
_EVENTS_NOT_INFERRED = "Not inferred, as the tree is large. They are shown once its ancestral profiles are stored."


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

    Zoom down to one cell and one bin, click a branch, a clone or a sample to count and save its cells, and search for
    any of those, a region or a gene. The page holds every cell's name and values, so share it only as you would the
    data.

    Parameters
    ----------
    adata
        Cells by bins, or cells by variants.
    tree
        A stored key, a Tree, an ete3 tree, Newick, or an AnnData with a tree; by default, the only stored tree.
        With `False`, or if no tree is stored, cells are sorted by the first `color`.
    color
        Columns of `obs` to show as bars; by default the clones and any samples. The first with categories is what the
        rows collapse to.
    layer
        The layer with the states or calls; by default `"state"`, a caller's result, or `X`.
    genome
        The genome whose bands name events and can be searched for: `"hg19"`, `"hg38"`, another that bioframe has, or a
        file like UCSC's cytoBand.txt.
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
    data, notices = viewer_data(adata, tree, color, layer, genome, genes)
    page = build_page(VIEWER_TEMPLATE, title or f"{adata.n_obs:,} cells", data, notices)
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
    """Return the data of the page, as `web/data.js` describes them, and the notices that its reader must see.

    The arguments are those of :func:`explore`.
    """
    key = None
    cell_tree = None
    if asks_for_tree(adata, tree):
        key = stored_tree_key(adata, tree)
        cell_tree = resolve_tree(adata, tree)
    columns = _default_columns(adata) if color is None else column_names(color)
    gene_table = None if genes is None else find_genes(genes, adata)

    no_events_text = _NO_EVENTS
    if cell_tree is None:
        layout, cells = cell_rows(adata, False, columns)
    else:
        cell_tree, no_events_text = _with_events(adata, cell_tree, layer)
        layout = arrange_resolved(adata, cell_tree, columns)
        cells = layout.cells
    heatmaps = find_heatmaps(adata, layer, layout.tree if layout else None, key, gene_table)

    def label_branches(drawn_tree: Tree) -> dict[int, list[Label]]:
        events = with_labels(drawn_tree.events, adata, genome, gene_table)
        return branch_labels(events, _MOST_EVENTS)

    source = ViewSource(adata, cells, heatmaps, label_branches)
    by_cell = cell_view(source, layout, columns)
    collapse_column = _collapse_column(adata, columns, cells)
    by_clone = None if collapse_column is None else clone_view(source, cell_tree, collapse_column)
    is_doublet = likely_doublets(adata, collapse_column)[adata.obs_names.get_indexer(cells)]
    data = {
        "cells": by_cell,
        "clones": by_clone,
        "columns": heatmaps.columns,
        "keys": heatmaps.keys,
        "doublets": np.flatnonzero(is_doublet).tolist(),
        "genes": _named_stretches(gene_table),
        "bands": _named_stretches(_bands(adata, genome)),
        "removed": _removed(adata),
        "noEvents": no_events_text,
    }

    notices = []
    if len(cells) < adata.n_obs:
        notices.append(f"Not shown: {counted(adata.n_obs - len(cells), 'cell')} outside the tree.")
    step = by_cell["step"]
    if step > 1:
        notices.append(
            f"Summarised: the heatmap shows one cell in {step}. The tree, the search and saved selections have all."
        )
    return data, notices


def _with_events(adata: AnnData, tree: Tree, layer: str | None) -> tuple[Tree, str]:
    """Return the tree with the events to list, and what the page is to say of a branch that has none."""
    with_events = with_history(adata, tree, layer, infer=True)
    if with_events is None:
        return tree.replace(events=None), _EVENTS_NOT_INFERRED
    return with_events, _NO_EVENTS


def _default_columns(adata: AnnData) -> list[str]:
    """Return the columns of `obs` with the clones, subclones, doublets and samples, as far as there are any."""
    try:
        clones = labels_column(adata, None)
    except InputError:
        # There are several sets of clones, or a stale one. The page is still of use without.
        return sample_bars(adata)
    return clone_bars(adata, clones) + sample_bars(adata)


def _collapse_column(adata: AnnData, columns: list[str], cells: list[str]) -> str | None:
    """Return the first of `columns` whose categories among `cells` could be clones; None if there is none."""
    for name in columns:
        column = adata.obs[name]
        if not is_numeric(column) and 0 < column[cells].nunique() <= _MOST_CLONES:
            return name
    return None


def _bands(adata: AnnData, genome: PathLike | None) -> pd.DataFrame | None:
    """Return the `name`, `chr`, `start` and `end` of the genome's bands; None if none are known."""
    bands = {} if genome is None else find_assembly(genome, adata).bands
    return pd.concat(bands, names=["chr", None]).reset_index("chr") if bands else None


def _named_stretches(table: pd.DataFrame | None) -> list[list[Any]]:
    """Return each gene or band as a list of its name, chromosome, start and end, which is smaller than named fields."""
    if table is None:
        return []
    return table[["name", "chr", "start", "end"]].astype(object).to_numpy().tolist()


def _removed(adata: AnnData) -> list[dict[str, Any]]:
    """Return the cells and the variants that filters removed, in one group for each filter and reason."""
    groups = []
    for noun in ("cell", "variant"):
        for key in stored_keys(adata, tool=f"filter_{noun}s"):
            # A record may be stale, and the page is still of use without it.
            with suppress(InputError):
                for reason, removed in get.removed(adata, key).groupby("reason", observed=True):
                    groups.append({"noun": noun, "reason": reason, "names": list(map(str, removed.index))})
    return groups
