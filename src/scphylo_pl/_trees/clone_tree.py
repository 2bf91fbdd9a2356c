"""The tree of clones, with the events on its branches."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_api import get
from scphylo_api.get._names import GenesLike, with_names
from scphylo_core.numerics.arrays import Array, Floats, Ints
from scphylo_core.runtime.errors import check_count
from scphylo_core.runtime.files import PathLike
from scphylo_core.tree import Tree
from scphylo_core.tree.reshape import keep_nodes, sorted_preorder, under_new_root
from scphylo_data.storage.palette import NORMAL
from scphylo_data.storage.store import read_result
from scphylo_methods.clones.keys import clone_column, clone_key
from scphylo_methods.clones.shares import likely_doublets
from scphylo_pl._parts.annotations import palette_of
from scphylo_pl._parts.events import DOUBTFUL, EVENT_KINDS, SURE, Label, branch_labels, with_variant_labels
from scphylo_pl._parts.figure import FONT, INK, canvas, finish, plot
from scphylo_pl._parts.legends import shorten

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Sizes in inches.
_LINE = 1.2 * FONT / 72
_LETTER = 0.58 * (FONT - 1) / 72
_CIRCLE = 0.2


@plot
def clone_tree(
    adata: AnnData,
    *,
    key: str | None = None,
    max_events: int = 4,
    genome: PathLike | None = None,
    genes: GenesLike | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
    save: PathLike | None = None,
) -> Figure | None:
    """Draw the tree of clones, with the most telling gains, losses and doublings, or the SNVs, on each branch.

    A circle's area follows its clone's size. Branches are not to scale. For :func:`~scphylo.tl.scsnvcna` the tree
    has both kinds of event, and each leaf gives both sets of cells.

    A doubtful SNV is grey and gives its support, and a doubtful branch is dashed. A bracket joins SNVs whose order
    is open. Likely doublets are counted beside the clone that they look like.

    Parameters
    ----------
    adata
        Holds the result of :func:`~scphylo.tl.clones`, :func:`~scphylo.tl.siclonefit` or `scsnvcna`.
    key
        Where it was stored; by default `"clone"`, or else the only result with clones.
    max_events
        How many events of each kind to name on a branch; the rest are counted.
    genome
        Name places by their bands in this genome: `"hg19"`, `"hg38"`, another that bioframe has, or a file like UCSC's
        cytoBand.txt.
    genes
        Name the genes in each event, from a BED, GTF or GFF3 file, or from a table of :func:`~scphylo.io.read_genes`.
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
    tree = tree.replace(events=with_variant_labels(with_names(tree.events, adata, genome, genes), adata))
    is_doublet = likely_doublets(adata, column)[adata.obs_names.get_indexer(tree.cells)]
    sizes, doublets = (
        np.bincount(tree.cell_nodes, own, tree.n_nodes).astype(float) for own in (~is_doublet, is_doublet)
    )
    captions = [
        f"{size:,.0f} cell{'s' * int(size != 1)}" + f"\n+ {n:,.0f} doublet{'s' * int(n != 1)}" * bool(n)
        for size, n in zip(sizes, doublets, strict=True)
    ]
    if "nodes" in adata.uns[key]["tables"]:
        nodes = read_result(adata, key).table("nodes")
        shares = nodes["prevalence"].to_numpy() * tree.is_leaf
        captions = [
            f"{shorten(label)}{': ' * bool(label)}{share:.0%} of copy-number cells\n"
            f"{size / tree.n_cells:.0%} of SNV cells ({size:,.0f})"
            for label, share, size in zip(nodes["label"], shares, sizes, strict=True)
        ]
        tree = tree.replace(names=np.where(tree.is_leaf, np.asarray(tree.names), ""))
        sizes = shares
    # The nodes of cut clones are numbered in the order of all pictures.
    order = np.arange(tree.n_nodes) if adata.uns[key]["tool"] == "clones" else tree.subtree_sums(sizes)
    panel = _draw(ax, tree, sizes, order, captions, palette_of(adata, column) if column else {}, max_events)
    return finish(panel, is_own=ax is None, show=show, save=save)


def _draw(
    ax: Axes | None,
    tree: Tree,
    sizes: Floats,
    sibling_keys: Array,
    captions: list[str],
    palette: Mapping[str, str],
    max_events: int,
) -> Axes:
    """Draw the tree, with siblings in the order of their keys."""
    names = np.asarray(tree.names)
    events = tree.events
    germline = events["name"][events["kind"] == "germline"]
    tree = tree.replace(events=events[events["kind"] != "germline"])
    if tree.root in tree.events["node"].to_numpy() or (
        names[tree.root] not in ("", NORMAL) and "genotype" not in events
    ):
        supports = None if tree.supports is None else np.append(tree.supports, np.nan)
        tree = Tree(under_new_root(tree.parent), events=tree.events, supports=supports)
        names = np.append(names, "")
        sizes = np.append(sizes, 0)
        sibling_keys = np.append(sibling_keys, 0)
    is_kept = np.isin(np.arange(tree.n_nodes), tree.events["node"]) | (names != "") | (tree.parent < 0)
    order = sorted_preorder(tree, sibling_keys)
    source = order[is_kept[order]]
    tree = keep_nodes(tree, source)
    names = names[source]
    labels = branch_labels(tree.events, max_events)
    x, y = _positions(tree, labels, _LINE * any("\n" in caption for caption in captions))

    diameters = 13 + 14 * np.sqrt(sizes[source] / max(sizes.max(), 1e-9))
    margin = (
        0.5
        + _LETTER * max(len(line) for caption in captions for line in caption.splitlines())
        + _LETTER * max(len(shorten(name)) for name in names)
    )
    panel = canvas(ax, (float(x.max()) + margin + 0.9, float(y.max()) + 1.25))
    is_doubtful = np.zeros(tree.n_nodes, bool) if tree.supports is None else tree.supports < SURE
    has_brackets = False
    for node, above in enumerate(tree.parent[1:].tolist(), 1):
        panel.plot([x[above], x[above]], [y[above], y[node]], color=INK, linewidth=1, zorder=1)
        panel.plot(
            [x[above], x[node]], [y[node], y[node]], "--" if is_doubtful[node] else "-", color=INK, lw=1, zorder=1
        )
        has_brackets |= _write(panel, (x[above], y[node]), labels.get(node, []))
    if not names[0]:
        _mark(panel, (x[0], y[0]), 7, "white", "", "normal", tree.n_children[0])
    for node in np.flatnonzero(names != "").tolist():
        colour = palette.get(names[node], "white")
        _mark(
            panel,
            (x[node], y[node]),
            diameters[node],
            colour,
            names[node],
            captions[source[node]],
            tree.n_children[node],
        )
    _explain(panel, labels, list(germline), has_dashes=bool(is_doubtful[1:].any()), has_brackets=has_brackets)
    panel.set(xlim=(-0.7, x.max() + margin), ylim=(y.max() + 0.55, 0))
    panel.set_axis_off()
    return panel


def _write(panel: Axes, at: tuple[float, float], lines: list[Label]) -> bool:
    """Write a branch's events above it. Returns whether a bracket joins several mutations."""
    from matplotlib.transforms import offset_copy

    for line, label in enumerate(reversed(lines)):
        offset = (20, 3 + 72 * _LINE * line)
        panel.annotate(label.text, at, offset, textcoords="offset points", size=FONT - 1, color=label.colour)
    rows = [line for line, label in enumerate(reversed(lines)) if label.is_mutation]
    if len(rows) > 1:
        low = at[1] - _LINE * rows[0]
        high = at[1] - _LINE * (rows[-1] + 0.7)
        shifted = offset_copy(panel.transData, panel.figure.figure, 16, 2.5, units="points")
        panel.plot(at[0] + np.array([0.03, 0, 0, 0.03]), [low, low, high, high], color=INK, lw=0.6, transform=shifted)
    return len(rows) > 1


def _explain(
    panel: Axes, labels: dict[int, list[Label]], germline: list[str], *, has_dashes: bool, has_brackets: bool
) -> None:
    from matplotlib.lines import Line2D

    used = {label.colour for lines in labels.values() for label in lines}
    key = {kind.title: Line2D([], [], color=kind.colour, lw=3) for kind in EVENT_KINDS.values() if kind.colour in used}
    key.pop("germline", None)
    if DOUBTFUL in used:
        key["doubtful, with its support"] = Line2D([], [], color=DOUBTFUL, lw=3)
    if has_dashes:
        key["doubtful branch"] = Line2D([], [], color=INK, lw=1, ls="--")
    if has_brackets:
        key["order open"] = Line2D([], [], color=INK, ls="", marker="|", markersize=9)
    title = None
    if germline:
        title = f"germline: {', '.join(map(shorten, germline[:3]))}" + f" and {len(germline) - 3} more" * (
            len(germline) > 3
        )
    if key:
        place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (0, 0), "alignment": "left"}
        panel.legend(
            key.values(), key, ncols=min(len(key), 4), handlelength=1.4, title=title, title_fontsize=FONT - 1, **place
        )


def _positions(tree: Tree, labels: dict[int, list[Label]], extra: float) -> tuple[Floats, Floats]:
    """Where the nodes lie, in inches, for a tree numbered in preorder.

    Each leaf has a row, and a node lies level with its first child, so labels above branches never meet.
    """
    lines = [labels.get(node, []) for node in range(tree.n_nodes)]
    widths = np.array(
        [2 * _CIRCLE + 0.2 + _LETTER * max((len(label.text) for label in own), default=0) for own in lines]
    )
    is_leaf = tree.is_leaf
    row: Ints = np.cumsum(is_leaf) - is_leaf
    heights = pd.Series([_LINE * len(own) for own in lines]).groupby(row).max().clip(_CIRCLE).to_numpy() + 0.34 + extra
    return tree.path_sums(widths * (tree.parent >= 0)), np.cumsum(heights)[row] - 0.2 - extra


def _mark(
    panel: Axes, at: tuple[float, float], diameter: float, colour: str, name: str, caption: str, n_children: int
) -> None:
    """Draw a clone's circle, with a short name inside it, and a caption beside or below."""
    from matplotlib.patheffects import withStroke

    panel.scatter(*at, diameter**2, colour, edgecolors=INK, lw=0.6, zorder=2, clip_on=False)
    if len(name) <= 3:
        halo = [withStroke(linewidth=1.2, foreground=INK)]
        panel.text(*at, name, ha="center", va="center", color="white", weight="bold", size=FONT, path_effects=halo)
    elif name == NORMAL:
        panel.annotate(name, at, (0, diameter / 2 + 2), textcoords="offset points", ha="center", size=FONT - 1)
    else:
        caption = f"{shorten(name)}: {caption}"
    align: dict[str, Any]
    if n_children == 0:
        offset = (diameter / 2 + 3, 0.0)
        align = {"ha": "left", "va": "center"}
    elif n_children == 1:
        offset = (0.0, -diameter / 2 - 2)
        align = {"ha": "center", "va": "top"}
    else:
        # The line to the later children runs down from the circle.
        offset = (-3.0, -diameter / 2 - 2)
        align = {"ha": "right", "va": "top"}
    panel.annotate(caption, at, offset, textcoords="offset points", size=FONT - 1, **align)
