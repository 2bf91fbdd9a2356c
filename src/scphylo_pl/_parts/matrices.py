"""Showing matrices of states and of calls: their colours, their legends, and the order of their columns."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.numerics.arrays import Array, Ints
from scphylo_core.tree import Tree
from scphylo_data.inputs.states import States
from scphylo_pl._parts.figure import INK, width_in_points
from scphylo_pl._parts.panels import shown_rows
from scphylo_pl._parts.text import font_size
from scphylo_pl._parts.words import shorten

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The colours of states 0 to 11 and above in DLP+ papers and tools.
STATE_COLOURS = [
    "#3182bd", "#9ecae1", "#cccccc", "#fdcc8a", "#fc8d59", "#e34a33", "#b30000", "#980043", "#dd1c77", "#df65b0",
    "#c994c7", "#d4b9da",
]  # fmt: skip
TOP_STATE = len(STATE_COLOURS) - 1
MISSING_COLOUR = "#ffffff"
MISSING_STATE_LABEL = "n/a"
# The labels and colours of the calls -1, 0, 1 and 2.
CALL_COLOURS = {"missing": "#ffffff", "reference": "#c6d4df", "mutated": "#e6550d", "homozygous": "#7f0000"}
# Which haplotype has more copies.
BALANCE_COLOURS = {
    "both lost": "#000000", "balanced": "#d9d9d9", "more A": "#8fcf9b", "only A": "#1b7837", "more B": "#c2a5cf",
    "only B": "#762a83",
}  # fmt: skip
# Names of variants that would have to be smaller than this, in points, are left out.
_SMALLEST_FONT = 4.5


def state_label(state: int, top_state: int = TOP_STATE) -> str:
    """Return a copy number as text, with a plus sign on `top_state`, which stands for all higher ones too."""
    return f"{state}+" if state == top_state else str(state)


def state_legend(colours: Sequence[str] = tuple(STATE_COLOURS), *, has_missing: bool) -> dict[str, str]:
    """Return the colour of each state by its label, followed by that of missing states if there are any."""
    legend = {state_label(state): colour for state, colour in enumerate(colours)}
    if has_missing:
        legend[MISSING_STATE_LABEL] = MISSING_COLOUR
    return legend


def call_legend(calls: Ints | pd.DataFrame, colours: Mapping[str, str] = CALL_COLOURS) -> dict[str, str]:
    """Return the colour of each call that occurs in `calls`, by its label."""
    present_calls = np.unique(calls)
    return {label: colours[label] for call, label in enumerate(colours, start=-1) if call in present_calls}


def balance_codes(copies_a: Ints, copies_b: Ints) -> Ints:
    """Return each entry's position in `BALANCE_COLOURS`, or -1 if it is missing, in the shape of the arguments."""
    has_a = copies_a > 0
    has_b = copies_b > 0
    has_both = has_a & has_b
    has_label = {
        "both lost": ~has_a & ~has_b,
        "balanced": has_both & (copies_a == copies_b),
        "more A": has_both & (copies_a > copies_b),
        "only A": has_a & ~has_b,
        "more B": has_both & (copies_b > copies_a),
        "only B": has_b & ~has_a,
    }
    codes = np.empty(copies_a.shape, np.int8)
    for code, label in enumerate(BALANCE_COLOURS):
        codes[has_label[label]] = code
    codes[(copies_a < 0) | (copies_b < 0)] = -1
    return codes


def image_rows(states: States, cells: Sequence[str]) -> Ints:
    """Return the states of as many of `cells` as an image can show, in their order; shape (n_rows, n_bins)."""
    rows = shown_rows(states.adata, cells)
    # A matrix on disk can only be read in the order of its rows.
    sorted_rows, position = np.unique(rows, return_inverse=True)
    return states.rows(sorted_rows)[position]


def has_genotypes(snvs: AnnData, key: str) -> bool:
    """Whether the result `key` stored inferred genotypes, or the probabilities from which they follow."""
    return f"{key}_genotypes" in snvs.layers or f"{key}_posterior" in snvs.layers


def variant_order(snvs: AnnData, tree: Tree | None) -> Ints:
    """Return the positions of the variants, sorted by the first branch of a laid-out tree that has an event of each.

    The shape is (n_variants,). Variants that are not on the tree come last.
    """
    if tree is None:
        return np.arange(snvs.n_vars)
    first_node = tree.events.groupby("name")["node"].min()
    node_of_variant = first_node.reindex(snvs.var_names).to_numpy(float)
    return np.argsort(node_of_variant, kind="stable")


def draw_matrix(ax: Axes, image: Array, n_cells: int, cmap: object, limits: tuple[float, float] = (0, 1)) -> None:
    """Show `image` over the rows of `n_cells` cells and an x from 0 to 1, without blending colours.

    `limits` are the values at the two ends of the colour map.
    """
    extent = (0, 1, n_cells, 0)
    # Without interpolation, a PDF or SVG file gets every value, whatever the resolution with which it is saved.
    artist = ax.imshow(image, aspect="auto", interpolation="none", interpolation_stage="data", extent=extent)
    artist.set(cmap=cmap, clim=limits)
    ax.set_yticks([])
    ax.spines[:].set(visible=True, linewidth=0.4, color=INK)


def draw_codes(ax: Axes, codes: Array, n_cells: int, colours: Iterable[str], *, first_code: int = -1) -> None:
    """Show a matrix of whole numbers as :func:`draw_matrix` does, with `colours` for those from `first_code` up."""
    from matplotlib.colors import ListedColormap

    cmap = ListedColormap(list(colours))
    last_code = first_code + cmap.N - 1
    draw_matrix(ax, codes, n_cells, cmap, limits=(first_code - 0.5, last_code + 0.5))


def draw_calls(ax: Axes, calls: pd.DataFrame, n_cells: int, colours: Mapping[str, str] = CALL_COLOURS) -> None:
    """Show calls, rows by variants, over the rows of `n_cells` cells, and name the variants if there is room."""
    draw_codes(ax, calls.to_numpy(), n_cells, colours.values())

    n_variants = len(calls.columns)
    size = min(font_size("xtick.labelsize"), 0.8 * width_in_points(ax) / n_variants)
    if size < _SMALLEST_FONT:
        ax.set(xticks=[], xlabel=f"{n_variants:,} variants")
    else:
        centres = (np.arange(n_variants) + 0.5) / n_variants
        names = [shorten(name, 24) for name in calls.columns]
        ax.set_xticks(centres, names, rotation=90, size=size)
        ax.tick_params(length=0)
