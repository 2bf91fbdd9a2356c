"""Clones: their tree with its events, and their shares of each sample."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.errors import check_choice, check_count
from scphylo_core.files import PathLike
from scphylo_data import get
from scphylo_pl._annotations import obs_column, palette_of
from scphylo_pl._figure import FONT, INK, canvas, finish, plot
from scphylo_pl._legends import set_legend, shorten

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_EVENT_COLOURS = {"gain": "#c0392b", "loss": "#2471a3"}


@plot
def clone_tree(
    adata: AnnData,
    *,
    key: str = "clone",
    max_events: int = 4,
    ax: Axes | None = None,
    show: bool | None = None,
    save: PathLike | None = None,
) -> Figure | None:
    """Draw the tree of clones, with the largest gains and losses on each branch.

    A circle's area follows its clone's size. Branches are not to scale.

    Parameters
    ----------
    adata
        Holds the result of :func:`~scphylo.tl.clones`.
    key
        Where it was stored.
    max_events
        How many events to name on a branch; the rest are counted.
    ax, show, save

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100)
    >>> sp.tl.clones(adata, tree="truth")
    >>> figure = sp.pl.clone_tree(adata, show=False)
    """
    from matplotlib.patheffects import withStroke

    check_count("max_events", max_events, 0)
    tree, palette = get.clone_tree(adata, key).ladderize(), palette_of(adata, key)
    assert tree.names is not None
    events, own = tree.events, np.bincount(tree.cell_nodes, minlength=tree.n_nodes)
    # Each leaf has a row, and a node lies level with its last child, so labels above branches never meet.
    x = tree.path_sums(tree.parent >= 0)
    is_leaf = tree.n_children == 0
    y = np.cumsum(is_leaf) - is_leaf + tree.subtree_sums(is_leaf) - 1
    row_height = 0.4 + 0.135 * (max_events + 1)
    panel = canvas(ax, (1.2 + 1.55 * max(1.0, float(x.max())), 0.5 + row_height * is_leaf.sum()))
    for node in range(1, tree.n_nodes):
        above = tree.parent[node]
        panel.plot([x[above], x[above], x[node]], [y[above], y[node], y[node]], color=INK, linewidth=1, zorder=1)
        for line, (label, colour) in enumerate(reversed(_labels(events[events["node"] == node], max_events))):
            offset = (15, 3 + 1.2 * FONT * line)
            panel.annotate(label, (x[above], y[node]), offset, textcoords="offset points", size=FONT - 1, color=colour)
    for node in np.flatnonzero((tree.names != "") | (tree.parent < 0)).tolist():
        name, diameter = tree.names[node], 13 + 14 * np.sqrt(own[node] / own.max()) if own[node] else 7
        panel.scatter(
            x[node], y[node], diameter**2, palette.get(name, "white"), edgecolors=INK, lw=0.6, zorder=2, clip_on=False
        )
        halo = [withStroke(linewidth=1.2, foreground=INK)]
        panel.text(
            x[node], y[node], name, ha="center", va="center", color="white", weight="bold", size=FONT, path_effects=halo
        )
        below: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "va": "top", "size": FONT - 1}
        panel.annotate(
            f"{own[node]:,} cells" if name else "normal", (x[node], y[node]), (0, -diameter / 2 - 2), **below
        )
    panel.set(xlim=(-0.25, x.max() + 0.3), ylim=(y.max() + 0.35, -0.8))
    panel.set_axis_off()
    return finish(panel, is_own=ax is None, show=show, save=save)


def _labels(events: pd.DataFrame, most: int) -> list[tuple[str, str]]:
    largest = events.assign(length=events["end"] - events["start"]).nlargest(most, "length").sort_index()
    labels = []
    for event in largest.itertuples():
        unit, scale = (" Mb", 1e6) if event.end >= 1e6 else ("", 1)
        digits = int(scale > 1 and event.length < 2e6)
        place = f"chr{event.chr}:{event.start / scale:.{digits}f}-{event.end / scale:.{digits}f}{unit}"
        labels.append((f"{event.change:+d}{event.allele} {place}", _EVENT_COLOURS[event.kind]))
    rest = len(events) - len(largest)
    return labels + [(f"{'and ' * bool(labels)}{rest} {'more' if labels else 'events'}", "#777777")] * (rest > 0)


@plot
def clone_shares(
    adata: AnnData,
    by: str,
    *,
    key: str = "clone",
    kind: Literal["bar", "area"] | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
    save: PathLike | None = None,
) -> Figure | None:
    """Draw the share of each clone in each sample or at each time point.

    Parameters
    ----------
    adata
        The cells.
    by
        The column of `obs` with the sample or the time. Ordered categories keep their order; other labels
        are sorted with their numbers as numbers, so that X2 comes before X10.
    key
        The column of `obs` with the clones.
    kind
        Stacked bars, or areas over time; by default areas if `by` is numeric.
    ax, show, save

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100)
    >>> figure = sp.pl.clone_shares(adata, "sample", key="true_clone", show=False)
    """
    check_choice("kind", kind, (None, "bar", "area"))
    groups, palette = obs_column(adata, by), palette_of(adata, key)
    counts = pd.crosstab(groups, obs_column(adata, key))
    counts = counts.loc[counts.sum(axis=1) > 0, counts.sum() > 0]
    is_numeric = groups.dtype.kind in "iuf"
    if not is_numeric and not getattr(groups.dtype, "ordered", False):
        counts = counts.loc[
            sorted(counts.index, key=lambda label: re.sub(r"\d+", lambda n: n[0].zfill(20), str(label)))
        ]
    shares = counts.div(counts.sum(axis=1), axis=0).to_numpy().T
    colours = {str(clone): palette[str(clone)] for clone in counts.columns}
    is_area = (kind == "area" or (kind is None and is_numeric)) and len(counts) > 1
    x = counts.index.to_numpy(float) if is_area and is_numeric else np.arange(len(counts))

    panel = canvas(ax, (min(14, 2.6 + 0.6 * len(counts)), 3.6))
    if is_area:
        panel.stackplot(x, shares, colors=list(colours.values()), linewidth=0)
        panel.margins(x=0)
    else:
        for share, bottom, colour in zip(shares, shares.cumsum(axis=0) - shares, colours.values(), strict=True):
            panel.bar(x, share, bottom=bottom, color=colour, width=0.8)
    labels = [f"{shorten(label)} ({size:,})" for label, size in counts.sum(axis=1).items()]
    panel.set_xticks(x, labels, rotation=40, ha="right", rotation_mode="anchor")
    panel.set(xlabel=f"{by} (cells)", ylabel="share of cells", ylim=(0, 1))
    set_legend(panel, key, colours)
    return finish(panel, is_own=ax is None, show=show, save=save)
