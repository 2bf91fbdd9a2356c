"""The course of a sampler's chains, or the scores of a method's searches."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_api.get._diagnostics import diagnosed_key, diagnostics
from scphylo_core.runtime.files import PathLike
from scphylo_data.storage.palette import category_colours
from scphylo_data.storage.store import read_result
from scphylo_pl._parts.figure import INK, canvas, finish, plot, subplots
from scphylo_pl._parts.text import font_size

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# In inches: the width of a new figure, the height of each trace in it, and that of each search's row.
_WIDTH = 7
_TRACE_HEIGHT = 1.5
_SEARCH_HEIGHT = 0.3
# The legend of the chains gets one more column for every so many.
_CHAINS_PER_COLUMN = 9
# The axis of the scores spans at least this many log units, so that a trivial difference looks trivial.
_LEAST_SCORE_SPAN = 5.0


@plot
def traces(
    adata: AnnData,
    *,
    key: str | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
    save: PathLike | None = None,
) -> Figure | None:
    """Draw each chain's course after burn-in, for every quantity that the sampler followed.

    A search, such as :func:`~scphylo.tl.panel_tree`, has no chains. For that it draws the score at which each start
    ended; an open marker is a search that met another and was merged into it.

    Parameters
    ----------
    adata
        Holds the result of a sampler or of a search.
    key
        Where it was stored; by default, the only such result.
    ax, show, save

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100)
    >>> sp.tl.sitka(adata)
    >>> figure = sp.pl.traces(adata, show=False)
    """
    key = diagnosed_key(adata, key)
    table = diagnostics(adata, key)
    if "rhat" in table:
        panel = _draw_chains(ax, read_result(adata, key).record["traces"], table)
    else:
        panel = _draw_searches(ax, table)
    return finish(panel, is_own=ax is None, show=show, save=save)


def _draw_chains(ax: Axes | None, traces: Mapping[str, Any], table: pd.DataFrame) -> Axes:
    """Draw a panel for each row of the diagnostics `table`, with a line for each chain. Returns the top panel."""
    size = (_WIDTH, 0.6 + _TRACE_HEIGHT * len(table))
    panels = subplots(canvas(ax, size), len(table), 1, sharex=True)
    for panel, (name, row) in zip(panels, table.iterrows(), strict=True):
        colours = category_colours(len(traces[name]))
        for chain, trace in enumerate(traces[name]):
            scans = np.arange(len(trace)) + 1
            panel.plot(scans, trace, color=colours[chain], linewidth=0.9, label=f"chain {chain + 1}")
        panel.set_ylabel(str(name).replace("_", " "))
        panel.set_title(
            f"R-hat {row['rhat']:.2f}, effective size {row['ess']:.0f}", loc="right", size=font_size(), color=INK
        )

    top = panels[0]
    top.set_title(f"agreement between chains {table['agreement'].iloc[0]:.2f}", loc="left", size=font_size())
    top.legend(loc="upper left", bbox_to_anchor=(1, 1), ncols=1 + len(top.lines) // _CHAINS_PER_COLUMN)
    worst_reading = table.sort_values("rhat", na_position="first")["reading"].iloc[-1]
    panels[-1].set_xlabel(f"scan after burn-in\n{worst_reading}", size=font_size())
    return top


def _draw_searches(ax: Axes | None, table: pd.DataFrame) -> Axes:
    """Draw a row for each search of the diagnostics `table`, with a marker at its score. Returns the panel."""
    panel = canvas(ax, (_WIDTH, 1 + _SEARCH_HEIGHT * len(table)))
    agreement = table["agreement"].iloc[0]
    title = "one search" if np.isnan(agreement) else f"agreement between the best searches {agreement:.2f}"
    panel.set_title(title, loc="left", size=font_size())
    if "score" not in table:
        panel.text(0, 0.5, table["reading"].iloc[0], size=font_size(), color=INK, transform=panel.transAxes, wrap=True)
        panel.set_axis_off()
        return panel

    rows = np.arange(len(table))
    fills = ["white" if merged_into else INK for merged_into in table["merged_into"]]
    panel.scatter(-table["behind_best"], rows, facecolors=fills, edgecolors=INK)
    panel.set_yticks(rows, [_search_label(str(name), search) for name, search in table.iterrows()])
    panel.set_ylim(len(table) - 0.5, -0.5)
    span = max(table["behind_best"].max(), _LEAST_SCORE_SPAN)
    panel.set_xlim(-1.05 * span, 0.05 * span)
    panel.set_xlabel("final score relative to the best, in log units", size=font_size())
    return panel


def _search_label(name: str, search: pd.Series) -> str:
    """The name of a search, with the one that it was merged into, or else the agreement of its clones."""
    if search["merged_into"]:
        return f"{name}, merged into {search['merged_into']}"
    return f"{name}, agreement {search['agreement_with_best']:.2f}"
