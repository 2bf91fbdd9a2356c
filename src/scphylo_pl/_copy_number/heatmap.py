"""The tree beside the matrix of copy numbers or calls."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np
from anndata import AnnData

from scphylo_api import get
from scphylo_core.runtime.files import PathLike
from scphylo_data.inputs.kinds import holds_variants
from scphylo_data.inputs.states import States, find_states
from scphylo_data.inputs.trees import TreeLike
from scphylo_pl._parts.annotations import colour_cells
from scphylo_pl._parts.figure import canvas, finish, plot
from scphylo_pl._parts.genome_axis import label_genome, pixel_bins
from scphylo_pl._parts.matrices import (
    MISSING_COLOUR,
    STATE_COLOURS,
    TOP_STATE,
    call_legend,
    draw_calls,
    draw_codes,
    image_rows,
    state_legend,
    variant_order,
)
from scphylo_pl._parts.panels import Frame, cell_rows, draw_frame, length_unit, shown_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@plot
def heatmap(
    adata: AnnData,
    *,
    tree: TreeLike = None,
    color: str | Sequence[str] | None = None,
    layer: str | None = None,
    allele: Literal["A", "B"] | None = None,
    lengths: bool = True,
    title: str | None = None,
    figsize: tuple[float, float] = (12, 7),
    ax: Axes | None = None,
    show: bool | None = None,
    save: PathLike | None = None,
) -> Figure | None:
    """Draw the copy number of each cell along the genome, or its variant calls, beside the tree.

    Parameters
    ----------
    adata
        Cells by bins, or cells by variants.
    tree
        A stored key, a Tree, an ete3 tree, Newick, or an AnnData with a tree; by default, the only stored tree.
        With `False`, or if no tree is stored, cells are sorted by the first `color`.
    color
        Columns of `obs` to show as bars. The first also colours the branches.
    layer
        The layer with the states; by default `"state"`, a caller's result, or `X`.
    allele
        Show one haplotype instead of the total.
    lengths
        Draw branches to scale, if they have lengths. A long trunk is shortened, and marked with `//`.
    title
        Text above the plot.
    figsize
        Width and height in inches.
    ax, show, save

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100)
    >>> sp.tl.sitka(adata)
    >>> figure = sp.pl.heatmap(adata, color=["true_clone", "sample"], show=False)
    """
    shows_calls = allele is None and holds_variants(adata)
    states = None if shows_calls else find_states(adata, layer).of_allele(allele)
    layout, cells = cell_rows(adata, tree, color, lengths=lengths)
    bars = colour_cells(adata, color, cells)
    unit = length_unit(adata, tree) if layout else ""

    whole = canvas(ax, figsize, margins=False)
    frame = draw_frame(whole, layout, bars, unit=unit)
    (panel,) = frame.panels
    panel.set_title(f"{len(cells):,} cells" if title is None else title)
    if states is None:
        rows = shown_rows(adata, cells)
        columns = variant_order(adata, layout.tree if layout else None)
        calls = get.genotypes(adata, layer=layer).iloc[rows, columns]
        draw_calls(panel, calls, len(cells))
        frame.legends.patches("genotype", call_legend(calls))
    else:
        legend_title = f"haplotype {allele}" if allele else "copy number"
        _draw_states(frame, states, cells, legend_title)
    return finish(whole, is_own=ax is None, show=show, save=save)


def _draw_states(frame: Frame, states: States, cells: list[str], legend_title: str) -> None:
    """Draw the states of `cells` along the genome in the frame's blank panel, and add their legend."""
    capped_states = np.minimum(image_rows(states, cells), TOP_STATE).astype(np.int8)
    image = capped_states.take(pixel_bins(states.bins), axis=1)
    (panel,) = frame.panels
    draw_codes(panel, image, len(cells), [MISSING_COLOUR, *STATE_COLOURS])
    label_genome(panel, states.bins)
    frame.legends.patches(legend_title, state_legend(has_missing=bool(image.min() < 0)))
