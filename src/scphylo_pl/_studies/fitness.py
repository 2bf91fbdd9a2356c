"""The fitness of each clone, with its interval."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_api.get._study import stored_study
from scphylo_core.runtime.files import PathLike
from scphylo_data.storage.palette import palette_of
from scphylo_methods.clones.keys import labels_column
from scphylo_pl._parts.figure import INK, canvas, finish, plot, subplots
from scphylo_pl._parts.words import shorten

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_COLUMNS = 3


@plot
def fitness(
    adata: AnnData,
    *,
    key: str | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
    save: PathLike | None = None,
) -> Figure | None:
    """Draw each clone's fitness with its 95% interval, the fittest on top. A point is hollow if its interval holds 0.

    Parameters
    ----------
    adata
        Holds the result of :func:`~scphylo.tl.fitness`.
    key
        Where it was stored; by default `"fitness"`, or else the only such result.
    ax, show, save

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100)
    >>> adata.obs["passage"] = [1, 2, 3, 4] * 25
    >>> sp.tl.fitness(adata, "passage", clones="true_clone")
    >>> figure = sp.pl.fitness(adata, show=False)
    """
    stored = stored_study(adata, key, "fitness")
    table = stored.table("fitness")
    by = stored.params.get("by")
    groups = [(None, table)] if by is None else list(table.groupby(by, sort=False))
    palette = palette_of(adata, labels_column(adata, stored.params.get("clones")), table["clone"].unique())

    n_columns = min(len(groups), _MOST_COLUMNS)
    n_rows = -(-len(groups) // n_columns)
    most_clones = max(len(rows) for _, rows in groups)
    whole = canvas(ax, (3.6 * n_columns, (1.1 + 0.22 * most_clones) * n_rows))
    panels = subplots(whole, n_rows, n_columns, sharex=True) if len(groups) > 1 else [whole]
    for panel, (group, rows) in zip(panels, groups, strict=False):
        _draw_intervals(panel, rows.sort_values("fitness"), palette)
        panel.set_xlabel(
            f"advantage over {shorten(rows['reference'].iloc[0])}, for each unit of {stored.params['time']}"
        )
        panel.tick_params(labelbottom=True)
        if group is not None:
            panel.set_title(shorten(group))
    for panel in panels[len(groups) :]:
        panel.set_axis_off()
    return finish(whole, is_own=ax is None, show=show, save=save)


def _draw_intervals(panel: Axes, rows: pd.DataFrame, palette: dict[str, str]) -> None:
    heights = np.arange(len(rows))
    colours = [palette[clone] for clone in rows["clone"]]
    is_clear = (rows["low"] > 0) | (rows["high"] < 0)
    fills = [colour if clear else "white" for colour, clear in zip(colours, is_clear, strict=True)]
    panel.axvline(0, color=INK, linewidth=0.6)
    panel.hlines(heights, rows["low"], rows["high"], colors=colours, linewidth=1.5)
    panel.scatter(rows["fitness"], heights, facecolors=fills, edgecolors=colours, s=28, zorder=3)
    labels = [f"{shorten(clone)} ({n_cells:,})" for clone, n_cells in zip(rows["clone"], rows["n_cells"], strict=True)]
    panel.set_yticks(heights, labels)
    panel.set(ylabel="clone (cells)", ylim=(-0.7, len(rows) - 0.3))
