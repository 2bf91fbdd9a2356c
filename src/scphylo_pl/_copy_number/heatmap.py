"""The tree beside the matrix of copy numbers or calls."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np
from anndata import AnnData

from scphylo_api import get
from scphylo_core.runtime.files import PathLike
from scphylo_data.inputs.kinds import holds_variants
from scphylo_data.inputs.states import find_states
from scphylo_data.inputs.trees import TreeLike
from scphylo_pl._parts.annotations import colour_cells
from scphylo_pl._parts.figure import canvas, finish, plot
from scphylo_pl._parts.genome_axis import label_genome, pixel_bins
from scphylo_pl._parts.matrices import (
    TOP_STATE,
    call_key,
    cell_rows,
    draw_calls,
    image_rows,
    state_colour_map,
    state_key,
    variant_order,
)
from scphylo_pl._parts.panels import draw_frame, draw_matrix, length_unit, shown_rows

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
    states = None if allele is None and holds_variants(adata) else find_states(adata, layer).of_allele(allele)
    layout, cells = cell_rows(adata, tree, color, lengths)
    bars = colour_cells(adata, color, cells)
    frame = canvas(ax, figsize, margins=False)
    _, (panel,), legends = draw_frame(frame, layout, bars, unit=length_unit(adata, tree) if layout else "")
    panel.set_title(f"{len(cells):,} cells" if title is None else title)
    if states is None:
        calls = get.genotypes(adata, layer=layer).iloc[
            shown_rows(adata, cells), variant_order(adata, layout and layout.tree)
        ]
        draw_calls(panel, calls, len(cells))
        legends.patches("genotype", call_key(calls))
    else:
        image = np.minimum(image_rows(states, cells), TOP_STATE).astype(np.int8).take(pixel_bins(states.bins), axis=1)
        draw_matrix(panel, image, len(cells), state_colour_map(), -1.5, TOP_STATE + 0.5)
        label_genome(panel, states.bins)
        legends.patches(f"haplotype {allele}" if allele else "copy number", state_key(image))
    return finish(frame, is_own=ax is None, show=show, save=save)
