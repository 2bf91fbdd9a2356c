"""The tree of clones, with the events on its branches: what it shows. `clone_diagram` draws it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_api import get
from scphylo_api.get._names import GenesLike
from scphylo_core.numerics.arrays import Floats
from scphylo_core.runtime.errors import check_count
from scphylo_core.runtime.files import PathLike
from scphylo_core.tree import Tree
from scphylo_data.storage.store import read_result
from scphylo_methods.clones.keys import clone_column, clone_key
from scphylo_methods.clones.order import node_ranks
from scphylo_methods.clones.people import founding_nodes, overall_shares, person_column
from scphylo_methods.clones.shares import likely_doublets
from scphylo_pl._parts.colours import PaletteLike, palettes_of
from scphylo_pl._parts.events import with_highlights, with_labels, with_snv_labels
from scphylo_pl._parts.figure import finish, plot
from scphylo_pl._parts.words import counted, shorten
from scphylo_pl._trees.clone_diagram import Diagram, draw_diagram

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@plot
def clone_tree(
    adata: AnnData,
    *,
    key: str | None = None,
    max_events: int = 4,
    genome: PathLike | None = None,
    genes: GenesLike | None = None,
    highlight: str | Sequence[str] | None = None,
    snvs: AnnData | None = None,
    supports: bool = True,
    palette: PaletteLike = None,
    legend: bool = True,
    ax: Axes | None = None,
    show: bool | None = None,
    save: PathLike | None = None,
) -> Figure | None:
    """Draw the tree of clones, with the most notable gains, losses and doublings, or the SNVs, on each branch.

    A circle's area follows its clone's size. Branches are not to scale. For :func:`~scphylo.tl.scsnvcna` the tree
    has both kinds of event, and each leaf gives both sets of cells.

    A doubtful SNV is grey and gives its support, and a doubtful branch is dashed. A bracket joins SNVs whose order
    is open. Likely doublets are counted beside the clone that they look like.

    If the cells come from several :func:`~scphylo.get.people`, each person's tree starts with a branch that gives their
    name and their share of the cells, and counts their germline variants.

    Parameters
    ----------
    adata
        Holds the result of :func:`~scphylo.tl.clones`, :func:`~scphylo.tl.panel_tree`, `siclonefit` or `scsnvcna`.
    key
        Where it was stored; by default `"clone"`, or else the only result with clones.
    max_events
        How many events of each kind to name on a branch; the rest are counted. Fewer are named if `ax` is small.
    genome
        Name places by their bands in this genome: `"hg19"`, `"hg38"`, another that bioframe has, or a file like UCSC's
        cytoBand.txt.
    genes
        Name the genes in each event, from a BED, GTF or GFF3 file, or from a table of :func:`~scphylo.io.read_genes`.
    highlight
        Genes, variants or places to name before all other events, such as `["MYC", "17p"]`.
    snvs
        The same cells' variants, after :func:`~scphylo.tl.place_snvs`, to count on the branches of copy-number clones.
    supports
        Write each branch's support below it.
    palette
        Colours for the categories: a mapping from labels, a list in the order of the categories, or a colour map.
    legend
        Whether to explain the colours and marks.
    ax, show, save

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100)
    >>> sp.tl.clones(adata, tree="truth")
    >>> figure = sp.pl.clone_tree(adata, show=False)
    """
    check_count("max_events", max_events, 0)
    key = clone_key(adata, key)
    tree = get.clone_tree(adata, key)
    column = clone_column(adata, key)
    tree = tree.replace(events=with_labels(tree.events, adata, genome, genes))
    tree = tree.replace(events=with_highlights(with_snv_labels(tree, snvs, genome, genes), highlight))

    n_singlets, n_doublets = _count_cells(adata, tree, column)
    # The trees of scsnvcna have a table of nodes. Their clones are the leaves, sized by their copy-number cells.
    if "nodes" in adata.uns[key]["tables"]:
        nodes = read_result(adata, key).table("nodes")
        names = np.where(tree.is_leaf, np.asarray(tree.names), "")
        sizes = nodes["prevalence"].to_numpy() * tree.is_leaf
        captions = _two_sample_captions(nodes["label"], sizes, n_singlets, tree.n_cells)
    else:
        names = np.asarray(tree.names)
        sizes = n_singlets
        captions = _cell_count_captions(n_singlets, n_doublets)

    # The nodes of cut clones have one order in all pictures. In other trees, smaller clades come first.
    is_cut = adata.uns[key]["tool"] == "clones"
    sibling_keys = node_ranks(adata, key) if is_cut else tree.subtree_sums(sizes)
    people = _people_titles(adata, key, tree)
    diagram = Diagram(tree=tree, names=names, sizes=sizes, captions=captions, sibling_keys=sibling_keys, people=people)
    colours = palettes_of(adata, [column], palette)[column] if column else {}
    panel = draw_diagram(ax, diagram, colours, max_events, supports=supports, legend=legend)
    return finish(panel, is_own=ax is None, show=show, save=save, has_grown=ax is None)


def _people_titles(adata: AnnData, key: str, tree: Tree) -> dict[int, str]:
    """Return each person's name and share by the node that founds their tree; empty unless there are several."""
    column = person_column(adata, clone_column(adata, key))
    if column is None:
        return {}
    founders = founding_nodes(tree, adata.obs[column])
    people = get.people(adata, key)
    if people["n_cells"].sum() != tree.n_cells:
        # The stored shares are not those of a subset of the cells.
        return founders
    shares = overall_shares(people)
    return {node: f"{name} ({shares[name]:.1%})" if name in shares else name for node, name in founders.items()}


def _count_cells(adata: AnnData, tree: Tree, column: str | None) -> tuple[Floats, Floats]:
    """Return the numbers of single cells and of likely doublets at each node; each of shape (n_nodes,)."""
    rows = adata.obs_names.get_indexer(tree.cells)
    is_doublet = likely_doublets(adata, column)[rows]
    n_singlets = np.bincount(tree.cell_nodes[~is_doublet], minlength=tree.n_nodes)
    n_doublets = np.bincount(tree.cell_nodes[is_doublet], minlength=tree.n_nodes)
    return n_singlets.astype(float), n_doublets.astype(float)


def _cell_count_captions(n_singlets: Floats, n_doublets: Floats) -> list[str]:
    """Return for each node its number of cells as text, with its doublets on a second line if it has any."""
    captions = []
    for singlets, doublets in zip(n_singlets, n_doublets, strict=True):
        caption = counted(singlets, "cell")
        if doublets:
            caption += f"\n+ {counted(doublets, 'doublet')}"
        captions.append(caption)
    return captions


def _two_sample_captions(labels: pd.Series, prevalences: Floats, n_snv_cells: Floats, n_total: int) -> list[str]:
    """Return for each node two lines: its share of the copy-number cells, and of the `n_total` SNV cells."""
    captions = []
    for label, prevalence, n_cells in zip(labels, prevalences, n_snv_cells, strict=True):
        prefix = f"{shorten(label)}: " if label else ""
        copy_number_line = f"{prefix}{prevalence:.0%} of copy-number cells"
        snv_line = f"{n_cells / n_total:.0%} of SNV cells ({n_cells:,.0f})"
        captions.append(f"{copy_number_line}\n{snv_line}")
    return captions
