"""The tree beside the matrix of copy numbers or calls."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from anndata import AnnData

from scphylo_api import get
from scphylo_api.get._names import GenesLike
from scphylo_core.numerics.arrays import Ints
from scphylo_core.runtime.errors import InputError, check_between
from scphylo_core.runtime.files import PathLike
from scphylo_data.inputs.kinds import holds_variants
from scphylo_data.inputs.states import MISSING, States, find_states
from scphylo_data.inputs.trees import TreeLike
from scphylo_pl._parts.annotations import colour_cells
from scphylo_pl._parts.colours import PaletteLike, spread_colours
from scphylo_pl._parts.figure import canvas, finish, plot
from scphylo_pl._parts.genome_view import GenomeView
from scphylo_pl._parts.matrices import (
    CALL_COLOURS,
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
from scphylo_pl._parts.panels import TREE_SHARE, cell_rows, draw_frame, length_unit, shown_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_WIDEST_TREE = 0.6


@plot
def heatmap(
    adata: AnnData,
    *,
    tree: TreeLike = None,
    color: str | Sequence[str] | None = None,
    layer: str | None = None,
    allele: Literal["A", "B"] | None = None,
    region: str | None = None,
    genome: PathLike | None = None,
    genes: GenesLike | None = None,
    highlight: str | Sequence[str] | None = None,
    lengths: bool = True,
    tree_width: float = TREE_SHARE,
    palette: PaletteLike = None,
    cmap: Any = None,
    legend: bool = True,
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
    region
        Show only this, on an axis in Mb: a chromosome, a range such as `"8:100-140Mb"`, bands such as `"8q"` or
        `"8q21-q24"`, or one of the `genes` with 5 Mb on either side.
    genome
        The genome whose bands are drawn under a `region`: `"hg19"`, `"hg38"`, another that bioframe has, or a file like
        UCSC's cytoBand.txt.
    genes
        Mark genes, from a BED, GTF or GFF3 file, or from a table of :func:`~scphylo.io.read_genes`. If more than 12 are
        in view, only well-known cancer genes are marked.
    highlight
        The names of the genes to mark instead.
    lengths
        Draw branches to scale, if they have lengths. A long trunk is shortened, and marked with `//`.
    tree_width
        The tree's share of the width.
    palette
        Colours for the categories: a mapping from labels, a list in the order of the categories, or a colour map.
    cmap
        Colours for the states from 0 to 11 and more, or for the three calls: a list, or a colour map.
    legend
        Whether to draw the legends.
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
    check_between("tree_width", tree_width, 0.01, _WIDEST_TREE)
    states = None if allele is None and holds_variants(adata) else find_states(adata, layer).of_allele(allele)
    view = None
    if states is not None:
        view = GenomeView.of(adata, states.bins, region=region, genome=genome, genes=genes, highlight=highlight)
    elif any(value is not None for value in (region, genome, genes, highlight)):
        raise InputError(
            "`region`, `genome`, `genes` and `highlight` are for bins. For variants, use `sp.pl.genotypes`."
        )
    layout, cells = cell_rows(adata, tree, color, lengths=lengths)
    bars = colour_cells(adata, color, cells, palette)
    unit = length_unit(adata, tree) if layout else ""
    usual_colours = list(CALL_COLOURS.values())[1:] if states is None else STATE_COLOURS
    colours = usual_colours if cmap is None else spread_colours(cmap, len(usual_colours), "cmap")

    whole = canvas(ax, figsize, margins=False)
    frame = draw_frame(whole, layout, bars, unit=unit, tree_share=tree_width, legend=legend)
    (panel,) = frame.panels
    panel.set_title(f"{len(cells):,} cells" if title is None else title)
    if states is None or view is None:
        rows = shown_rows(adata, cells)
        columns = variant_order(adata, layout.tree if layout else None)
        calls = get.genotypes(adata, layer=layer).iloc[rows, columns]
        call_colours = dict(zip(CALL_COLOURS, [MISSING_COLOUR, *colours], strict=True))
        frame.legends.patches("genotype", call_legend(calls, call_colours))
        draw_calls(panel, calls, len(cells), call_colours)
    else:
        image = _image(states, cells, view)
        legend_title = f"haplotype {allele}" if allele else "copy number"
        frame.legends.patches(legend_title, state_legend(colours, has_missing=bool(image.min() < 0)))
        draw_codes(panel, image, len(cells), [MISSING_COLOUR, *colours])
        panel.images[0].set_extent((*view.limits, len(cells), 0))
        view.label(panel)
    return finish(whole, is_own=ax is None, show=show, save=save)


def _image(states: States, cells: list[str], view: GenomeView) -> Ints:
    """Return the capped states of as many of `cells` as an image can show, as rows by the columns of the image."""
    capped_states = np.minimum(image_rows(states, cells), TOP_STATE).astype(np.int8)
    bins = view.image_bins()
    image = capped_states.take(bins, axis=1)
    image[:, bins < 0] = MISSING
    return image
