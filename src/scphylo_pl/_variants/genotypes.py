"""Variant calls as observed and as inferred, and how often a sampler put cells together."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd
from anndata import AnnData

from scphylo_api import get
from scphylo_core.runtime.files import PathLike
from scphylo_data.inputs.genotypes import variant_labels
from scphylo_data.inputs.trees import tree_key
from scphylo_methods.clones.keys import clone_column
from scphylo_methods.clones.shares import likely_doublets
from scphylo_pl._parts.annotations import colour_cells
from scphylo_pl._parts.figure import canvas, finish, plot
from scphylo_pl._parts.matrices import call_key, draw_calls, variant_order
from scphylo_pl._parts.panels import arrange, draw_frame, draw_matrix, length_unit, shown_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Cells in the picture of all pairs, which is about its side in pixels.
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
        Columns of `obs` to show as bars; by default the clones and doublets. The first also colours the branches.
    figsize
        Width and height in inches.
    ax, show, save

    Examples
    --------
    >>> snvs = sp.sim.clonal_snvs(100)
    >>> figure = sp.pl.genotypes(snvs, key="truth", show=False)
    """
    key = tree_key(snvs, key, "key")
    if color is None:
        color = clone_column(snvs, key)
        color = [color, f"{key}_doublet"] if color and likely_doublets(snvs, color).any() else color
    layout = arrange(snvs, key, color)
    matrices = {"observed": get.genotypes(snvs), "inferred": get.genotypes(snvs, key)}
    frame = canvas(ax, figsize, margins=False)
    bars = colour_cells(snvs, color, layout.cells)
    _, panels, legends = draw_frame(frame, layout, bars, unit=length_unit(snvs, key), widths=(None, None))
    rows = shown_rows(snvs, layout.cells)
    columns = variant_order(snvs, layout.tree)
    shown = [calls.set_axis(variant_labels(snvs), axis=1).iloc[rows, columns] for calls in matrices.values()]
    for panel, title, calls in zip(panels, matrices, shown, strict=True):
        draw_calls(panel, calls, len(layout.cells))
        panel.set_title(title)
    legends.patches("genotype", call_key(pd.concat(shown)))
    return finish(frame, is_own=ax is None, show=show, save=save)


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
    frame = canvas(ax, figsize, margins=False)
    bars = colour_cells(snvs, color, layout.cells)
    _, (panel,), legends = draw_frame(frame, layout, bars, unit=length_unit(snvs, key), tree_width=1.5)
    draw_matrix(panel, chances.to_numpy(), len(layout.cells), "Blues", 0, 1)
    panel.set(
        title="probability of sharing a clone", xticks=[], xlabel=f"{len(layout.cells):,} cells, in the same order"
    )
    legends.gradient("probability", "Blues", 0, 1)
    return finish(frame, is_own=ax is None, show=show, save=save)
