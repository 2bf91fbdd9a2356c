"""States per allele and per haplotype, and the depths and allele shares behind them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np
from anndata import AnnData

from scphylo_core.numerics.arrays import Array, Floats, Ints
from scphylo_core.runtime.errors import MissingError, check_choice, examples
from scphylo_core.runtime.files import PathLike
from scphylo_data.genome import Bins
from scphylo_data.inputs.states import find_states
from scphylo_data.inputs.trees import TreeLike
from scphylo_data.storage.store import read_result
from scphylo_pl._parts.annotations import colour_cells
from scphylo_pl._parts.figure import canvas, finish, plot, subplots
from scphylo_pl._parts.genome_axis import bin_edges, label_genome, midpoints, pixel_bins
from scphylo_pl._parts.legends import set_legend
from scphylo_pl._parts.matrices import BALANCE_COLOURS, MISSING_COLOUR, balance_codes, draw_codes, image_rows
from scphylo_pl._parts.panels import cell_rows, draw_frame, length_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Major and minor copy numbers, by their total, and within a total from the most balanced pair to the least.
_PAIR_COLOURS = {
    "0|0": "#08306b", "1|0": "#9ecae1", "1|1": "#cccccc", "2|0": "#636363", "2|1": "#fdcc8a", "3|0": "#e0a000",
    "2|2": "#f4a6a0", "3|1": "#e34a33", "4|0": "#8b0000", "3|2": "#a1d99b", "4|1": "#41ab5d", "5|0": "#00592d",
    "6 or more": "#8e44ad",
}  # fmt: skip
# All pairs with at least this total share the last colour.
_HIGH_TOTAL = 6


@plot
def alleles(
    adata: AnnData,
    *,
    kind: Literal["allele", "haplotype"] = "allele",
    tree: TreeLike = None,
    color: str | Sequence[str] | None = None,
    layer: str | None = None,
    figsize: tuple[float, float] = (12, 7),
    ax: Axes | None = None,
    show: bool | None = None,
    save: PathLike | None = None,
) -> Figure | None:
    """Draw allele-specific or haplotype-specific states along the genome.

    Parameters
    ----------
    adata
        Cells by bins, with states per haplotype.
    kind
        `"allele"` colours each pair of major and minor copy numbers. `"haplotype"` shows which haplotype has
        more, so that mirrored events differ in colour.
    tree
        A stored key, a Tree, an ete3 tree, Newick, or an AnnData with a tree; otherwise as in :func:`heatmap`.
    color
        Columns of `obs` to show as bars. Without a tree, cells are sorted by the first.
    layer
        The layer with the total states, such as `"chisel_consensus"`.
    figsize
        Width and height in inches.
    ax, show, save
    """
    check_choice("kind", kind, ("allele", "haplotype"))
    states = find_states(adata, layer)
    layout, cells = cell_rows(adata, tree, color)
    copies_a = image_rows(states.of_allele("A"), cells)
    copies_b = image_rows(states.of_allele("B"), cells)
    if kind == "allele":
        legend_title = "major|minor"
        palette = _PAIR_COLOURS
        codes = _pair_codes(copies_a, copies_b)
    else:
        legend_title = "haplotypes"
        palette = BALANCE_COLOURS
        codes = balance_codes(copies_a, copies_b)
    image = codes.take(pixel_bins(states.bins), axis=1)

    whole = canvas(ax, figsize, margins=False)
    unit = length_unit(adata, tree) if layout else ""
    frame = draw_frame(whole, layout, colour_cells(adata, color, cells), unit=unit)
    frame.legends.patches(legend_title, palette)
    (panel,) = frame.panels
    draw_codes(panel, image, len(cells), [MISSING_COLOUR, *palette.values()])
    label_genome(panel, states.bins)
    panel.set_title(f"{len(cells):,} cells")
    return finish(whole, is_own=ax is None, show=show, save=save)


def _pair_codes(copies_a: Ints, copies_b: Ints) -> Ints:
    """Return each entry's position in `_PAIR_COLOURS`, or -1 if it is missing, in the shape of the arguments."""
    labels = list(_PAIR_COLOURS)
    # A table by the copies of A and of B, in which the last row and column stand for all higher numbers.
    code_of_pair = np.full((_HIGH_TOTAL + 1, _HIGH_TOTAL + 1), labels.index("6 or more"), np.int8)
    for a in range(_HIGH_TOTAL):
        for b in range(_HIGH_TOTAL - a):
            code_of_pair[a, b] = labels.index(f"{max(a, b)}|{min(a, b)}")

    codes = code_of_pair[copies_a.clip(0, _HIGH_TOTAL), copies_b.clip(0, _HIGH_TOTAL)]
    codes[(copies_a < 0) | (copies_b < 0)] = -1
    return codes


@plot
def rdr_baf(
    adata: AnnData,
    cell: str,
    *,
    key: str = "chisel",
    along_genome: bool = False,
    ax: Axes | None = None,
    show: bool | None = None,
    save: PathLike | None = None,
) -> Figure | None:
    """Draw one cell's read-depth ratios and allele shares, with each bin in the colour of its called state.

    Parameters
    ----------
    adata
        Holds the result of :func:`~scphylo.tl.chisel`.
    cell
        The name of the cell.
    key
        Where the result was stored.
    along_genome
        Draw both along the genome, rather than one against the other.
    ax, show, save
    """
    stored = read_result(adata, key)
    bins = Bins.from_var(adata.var)
    if cell not in adata.obs_names:
        raise MissingError(f"There is no cell {cell!r}; they are named like {examples(adata.obs_names)}.")
    row = adata.obs_names.get_loc(cell)
    rdr = stored.get("layers", "rdr")[row, bins.columns]
    baf = stored.get("layers", "baf")[row, bins.columns]
    copies_a = stored.get("layers", "A")[row, bins.columns]
    copies_b = stored.get("layers", "B")[row, bins.columns]
    codes = _pair_codes(copies_a, copies_b)
    # The code -1 picks the last colour.
    colours = np.array([*_PAIR_COLOURS.values(), MISSING_COLOUR])[codes]

    if along_genome:
        panel, baf_panel = subplots(canvas(ax, (11, 4)), 2, 1, sharex=True)
        positions = midpoints(bin_edges(bins))
        _draw_bins(panel, positions, rdr, colours)
        label_genome(panel, bins)
        panel.set(xlabel="", ylabel="read-depth ratio", ylim=(0, None))
        _draw_bins(baf_panel, positions, baf, colours)
        label_genome(baf_panel, bins)
        baf_panel.set(ylabel="share of haplotype B", ylim=(-0.05, 1.05))
    else:
        panel = canvas(ax, (5.5, 4.2))
        minor_share = np.minimum(baf, 1 - baf)
        _draw_bins(panel, minor_share, rdr, colours)
        panel.set(xlabel="share of the minor allele", ylabel="read-depth ratio", xlim=(-0.02, 0.52), ylim=(0, None))

    ploidy = stored.get("obs", "ploidy").iloc[row]
    panel.set_title(f"{cell}: ploidy {ploidy:.2f}", loc="left")
    legend = {label: _PAIR_COLOURS[label] for code, label in enumerate(_PAIR_COLOURS) if code in codes}
    set_legend(panel, "major|minor", legend)
    return finish(panel, is_own=ax is None, show=show, save=save)


def _draw_bins(panel: Axes, x: Floats, y: Floats, colours: Array) -> None:
    """Draw a point for each bin, with an outline that keeps pale ones visible."""
    panel.scatter(x, y, c=colours, s=12, edgecolors="#555555", lw=0.2)
