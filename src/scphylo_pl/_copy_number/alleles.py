"""States per allele and per haplotype, and the depths and allele shares behind them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from anndata import AnnData

from scphylo_core.numerics.arrays import Ints
from scphylo_core.runtime.errors import MissingError, check_choice, examples
from scphylo_core.runtime.files import PathLike
from scphylo_data.genome import Bins
from scphylo_data.inputs.states import ALLELES, find_states
from scphylo_data.inputs.trees import TreeLike
from scphylo_data.storage.store import read_result
from scphylo_pl._parts.annotations import colour_cells
from scphylo_pl._parts.figure import canvas, finish, plot, subplots
from scphylo_pl._parts.genome_axis import bin_edges, label_genome, pixel_bins
from scphylo_pl._parts.legends import set_legend
from scphylo_pl._parts.matrices import MISSING_COLOUR, cell_rows, image_rows
from scphylo_pl._parts.panels import draw_frame, draw_matrix, length_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PAIRS = {
    "0|0": "#08306b", "1|0": "#9ecae1", "1|1": "#cccccc", "2|0": "#636363", "2|1": "#fdcc8a", "3|0": "#e0a000",
    "2|2": "#f4a6a0", "3|1": "#e34a33", "4|0": "#8b0000", "3|2": "#a1d99b", "4|1": "#41ab5d", "5|0": "#00592d",
    "6 or more": "#8e44ad",
}  # fmt: skip
_PHASES = {
    "both lost": "#000000", "balanced": "#d9d9d9", "more A": "#8fcf9b", "only A": "#1b7837", "more B": "#c2a5cf",
    "only B": "#762a83",
}  # fmt: skip


def _pair_codes(a: Ints, b: Ints) -> Ints:
    """Positions in `_PAIRS`; -1 if missing."""
    total = np.minimum(a.astype(int) + b, 6)
    minor = np.minimum(a, b)
    return np.where(minor < 0, -1, np.array([0, 1, 3, 5, 8, 11, 12])[total.clip(0)] - minor * (total < 6))


def _phase_codes(a: Ints, b: Ints) -> Ints:
    return np.select([(a < 0) | (b < 0), a + b == 0, a == b, b == 0, a > b, a == 0], [-1, 0, 1, 3, 2, 5], 4)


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
    from matplotlib.colors import ListedColormap

    check_choice("kind", kind, ("allele", "haplotype"))
    states = find_states(adata, layer)
    layout, cells = cell_rows(adata, tree, color, True)
    a, b = (image_rows(states.of_allele(allele), cells) for allele in ALLELES)
    palette, codes = (_PAIRS, _pair_codes(a, b)) if kind == "allele" else (_PHASES, _phase_codes(a, b))
    frame = canvas(ax, figsize, margins=False)
    unit = length_unit(adata, tree) if layout else ""
    _, (panel,), legends = draw_frame(frame, layout, colour_cells(adata, color, cells), unit=unit)
    image = codes.astype(np.int8).take(pixel_bins(states.bins), axis=1)
    draw_matrix(panel, image, len(cells), ListedColormap([MISSING_COLOUR, *palette.values()]), -1.5, len(palette) - 0.5)
    label_genome(panel, states.bins)
    panel.set_title(f"{len(cells):,} cells")
    legends.patches("major|minor" if kind == "allele" else "haplotypes", palette)
    return finish(frame, is_own=ax is None, show=show, save=save)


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
    rdr, baf, a, b = (stored.get("layers", name)[row, bins.columns] for name in ("rdr", "baf", "A", "B"))
    codes = _pair_codes(a, b)
    style: dict[str, Any] = {
        "c": np.array([*_PAIRS.values(), MISSING_COLOUR])[codes],
        "s": 12,
        "edgecolors": "#555555",
        "lw": 0.2,
    }
    if along_genome:
        panel, lower = subplots(canvas(ax, (11, 4)), 2, 1, sharex=True)
        middles = (bin_edges(bins)[:-1] + bin_edges(bins)[1:]) / 2
        for each, values, label in ((panel, rdr, "read-depth ratio"), (lower, baf, "share of haplotype B")):
            each.scatter(middles, values, **style)
            label_genome(each, bins)
            each.set_ylabel(label)
        panel.set(xlabel="", ylim=(0, None))
        lower.set_ylim(-0.05, 1.05)
    else:
        panel = canvas(ax, (5.5, 4.2))
        panel.scatter(np.minimum(baf, 1 - baf), rdr, **style)
        panel.set(xlabel="share of the minor allele", ylabel="read-depth ratio", xlim=(-0.02, 0.52), ylim=(0, None))
    panel.set_title(f"{cell}: ploidy {stored.get('obs', 'ploidy').iloc[row]:.2f}", loc="left")
    set_legend(
        panel, "major|minor", {name: colour for code, (name, colour) in enumerate(_PAIRS.items()) if code in codes}
    )
    return finish(panel, is_own=ax is None, show=show, save=save)
