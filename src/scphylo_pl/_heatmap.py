"""The tree beside the matrix of copy numbers or calls."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from anndata import AnnData

from scphylo_core.arrays import Ints
from scphylo_core.files import PathLike
from scphylo_data import get
from scphylo_data.kinds import holds_variants
from scphylo_data.states import States, find_states
from scphylo_data.store import stored_keys
from scphylo_data.trees import TreeLike
from scphylo_pl._annotations import colour_cells, column_names
from scphylo_pl._figure import canvas, finish, plot
from scphylo_pl._genome_axis import label_genome, pixel_bins
from scphylo_pl._genotypes import call_key, draw_calls, variant_order
from scphylo_pl._panels import arrange, draw_frame, draw_matrix, length_unit, shown_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The colours of states 0 to 11 and above in DLP+ papers and tools.
STATE_COLOURS = [
    "#3182bd", "#9ecae1", "#cccccc", "#fdcc8a", "#fc8d59", "#e34a33", "#b30000", "#980043", "#dd1c77", "#df65b0",
    "#c994c7", "#d4b9da",
]  # fmt: skip
MISSING_COLOUR = "#ffffff"
_TOP = len(STATE_COLOURS) - 1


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
        A stored key, a Tree, an ete3 tree or a Newick path; by default, the only stored tree.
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
        calls = get.genotypes(adata, layer).iloc[shown_rows(adata, cells), variant_order(adata, layout and layout.tree)]
        draw_calls(panel, calls, len(cells))
        legends.patches("genotype", call_key(calls))
    else:
        image = np.minimum(image_rows(states, cells), _TOP).astype(np.int8).take(pixel_bins(states.bins), axis=1)
        draw_matrix(panel, image, len(cells), state_colour_map(), -1.5, _TOP + 0.5)
        label_genome(panel, states.bins)
        legends.patches(f"haplotype {allele}" if allele else "copy number", state_key(image))
    return finish(frame, is_own=ax is None, show=show, save=save)


def state_colour_map() -> Any:
    """The colours of the states from -1 up."""
    from matplotlib.colors import ListedColormap

    return ListedColormap([MISSING_COLOUR, *STATE_COLOURS])


def state_key(image: Ints) -> dict[str, str]:
    """The legend of an image of states."""
    key = {f"{state}{'+' * (state == _TOP)}": colour for state, colour in enumerate(STATE_COLOURS)}
    return key | ({"n/a": MISSING_COLOUR} if image.min() < 0 else {})


def cell_rows(
    adata: AnnData, tree: TreeLike, color: str | Sequence[str] | None, lengths: bool
) -> tuple[Any, list[str]]:
    """The layout of the tree, or None if there is none to draw; and the cells from top to bottom."""
    if bool(stored_keys(adata, having="tree")) if tree is None else tree is not False:
        layout = arrange(adata, tree, color, lengths)
        return layout, list(layout.cells)
    first = next(iter(column_names(color)), None)
    return None, list(adata.obs[first].sort_values(kind="stable").index if first in adata.obs else adata.obs_names)


def image_rows(states: States, cells: list[str]) -> Ints:
    """The states of as many of `cells` as an image can show."""
    rows, position = np.unique(shown_rows(states.adata, cells), return_inverse=True)
    return states.rows(rows)[position]
