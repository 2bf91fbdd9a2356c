"""Variant calls as observed and as inferred, and how often a sampler put cells together."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.arrays import Ints
from scphylo_core.files import PathLike
from scphylo_core.tree import Tree
from scphylo_data import get
from scphylo_data.clones import clone_column
from scphylo_data.trees import tree_key
from scphylo_pl._annotations import colour_cells
from scphylo_pl._figure import FONT, canvas, finish, plot
from scphylo_pl._legends import shorten
from scphylo_pl._panels import arrange, draw_frame, draw_matrix, length_unit, shown_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

CALL_COLOURS = {"missing": "#ffffff", "reference": "#c6d4df", "mutated": "#e6550d", "homozygous": "#7f0000"}
_MOST_PAIRED = 1000


@plot
def genotypes(
    snvs: AnnData,
    *,
    key: str | None = None,
    color: str | Sequence[str] | None = None,
    figsize: tuple[float, float] = (12, 7),
    ax: Axes | None = None,
    show: bool | None = None,
    save: PathLike | None = None,
) -> Figure | None:
    """Draw the observed and the inferred genotypes beside the tree, with variants in the order of their branches.

    Parameters
    ----------
    snvs
        Holds a result with genotypes, as from :func:`~scphylo.tl.siclonefit`, `scsnvcna` or `mo`.
    key
        Where it was stored; by default, the only tree.
    color
        Columns of `obs` to show as bars; by default the result's clones. The first also colours the branches.
    figsize
        Width and height in inches.
    ax, show, save

    Examples
    --------
    >>> snvs = sp.sim.clonal_snvs(100)
    >>> figure = sp.pl.genotypes(snvs, key="truth", show=False)
    """
    key = tree_key(snvs, key, "key")
    color = clone_column(snvs, key) if color is None else color
    layout, matrices = (
        arrange(snvs, key, color),
        {"observed": get.genotypes(snvs), "inferred": get.genotypes(snvs, key)},
    )
    frame, bars = canvas(ax, figsize, margins=False), colour_cells(snvs, color, layout.cells)
    _, panels, legends = draw_frame(frame, layout, bars, unit=length_unit(snvs, key), widths=(None, None))
    rows, columns = shown_rows(snvs, layout.cells), variant_order(snvs, layout.tree)
    shown = [calls.iloc[rows, columns] for calls in matrices.values()]
    for panel, title, calls in zip(panels, matrices, shown, strict=True):
        draw_calls(panel, calls, len(layout.cells))
        panel.set_title(title)
    legends.patches("genotype", call_key(pd.concat(shown)))
    return finish(frame, is_own=ax is None, show=show, save=save)


def variant_order(snvs: AnnData, tree: Tree | None) -> Ints:
    """The positions of the variants, by the branch of a laid-out tree on which each first arises."""
    if tree is None:
        return np.arange(snvs.n_vars)
    first = tree.events.groupby("name")["node"].min()
    return np.argsort(first.reindex(snvs.var_names).to_numpy(float), kind="stable")


def draw_calls(panel: Axes, calls: pd.DataFrame, n_cells: int) -> None:
    """Show calls over the rows of `n_cells` cells, and name the variants if there is room."""
    from matplotlib.colors import ListedColormap

    draw_matrix(panel, calls.to_numpy(), n_cells, ListedColormap(list(CALL_COLOURS.values())), -1.5, 2.5)
    n_variants = calls.shape[1]
    size = min(FONT - 1, 0.9 * panel.bbox.width * 72 / panel.figure.dpi / n_variants)
    if size < 4.5:
        panel.set(xticks=[], xlabel=f"{n_variants:,} variants")
    else:
        names = [shorten(name, 24) for name in calls.columns]
        panel.set_xticks((np.arange(n_variants) + 0.5) / n_variants, names, rotation=90, size=size)
        panel.tick_params(length=0)


def call_key(calls: Ints | pd.DataFrame) -> dict[str, str]:
    """The legend of the calls that occur."""
    present = np.unique(calls)
    return dict(entry for call, entry in enumerate(CALL_COLOURS.items(), -1) if call in present)


@plot
def co_clustering(
    snvs: AnnData,
    *,
    key: str = "siclonefit",
    color: str | Sequence[str] | None = None,
    figsize: tuple[float, float] = (9.5, 7),
    ax: Axes | None = None,
    show: bool | None = None,
    save: PathLike | None = None,
) -> Figure | None:
    """Draw the probability that each pair of cells is of one clone. Over 1,000 cells are thinned evenly.

    Parameters
    ----------
    snvs
        Holds the result of :func:`~scphylo.tl.siclonefit`.
    key
        Where it was stored.
    color
        Columns of `obs` to show as bars; by default the result's clones. The first also colours the branches.
    figsize
        Width and height in inches.
    ax, show, save
    """
    color = clone_column(snvs, key) if color is None else color
    layout = arrange(snvs, key, color)
    chances = get.co_clustering(snvs[shown_rows(snvs, layout.cells, _MOST_PAIRED)], key)
    frame, bars = canvas(ax, figsize, margins=False), colour_cells(snvs, color, layout.cells)
    _, (panel,), legends = draw_frame(frame, layout, bars, unit=length_unit(snvs, key), tree_width=1.5)
    draw_matrix(panel, chances.to_numpy(), len(layout.cells), "Blues", 0, 1)
    panel.set(
        title="probability of sharing a clone", xticks=[], xlabel=f"{len(layout.cells):,} cells, in the same order"
    )
    legends.gradient("probability", "Blues", 0, 1)
    return finish(frame, is_own=ax is None, show=show, save=save)
