"""Showing states and calls: their colours, their legends, and the rows that an image has room for."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.numerics.arrays import Ints
from scphylo_core.tree import Tree
from scphylo_data.inputs.states import States
from scphylo_data.inputs.trees import TreeLike
from scphylo_data.storage.store import stored_keys
from scphylo_pl._parts.annotations import column_names
from scphylo_pl._parts.figure import FONT
from scphylo_pl._parts.legends import shorten
from scphylo_pl._parts.panels import arrange, draw_matrix, shown_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The colours of states 0 to 11 and above in DLP+ papers and tools.
STATE_COLOURS = [
    "#3182bd", "#9ecae1", "#cccccc", "#fdcc8a", "#fc8d59", "#e34a33", "#b30000", "#980043", "#dd1c77", "#df65b0",
    "#c994c7", "#d4b9da",
]  # fmt: skip
MISSING_COLOUR = "#ffffff"
TOP_STATE = len(STATE_COLOURS) - 1
CALL_COLOURS = {"missing": "#ffffff", "reference": "#c6d4df", "mutated": "#e6550d", "homozygous": "#7f0000"}


def state_colour_map() -> Any:
    """The colours of the states from -1 up."""
    from matplotlib.colors import ListedColormap

    return ListedColormap([MISSING_COLOUR, *STATE_COLOURS])


def state_key(image: Ints) -> dict[str, str]:
    """The legend of an image of states."""
    key = {f"{state}{'+' * (state == TOP_STATE)}": colour for state, colour in enumerate(STATE_COLOURS)}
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
