"""Figures by which to judge a caller's ploidies."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from anndata import AnnData

from scphylo_core.numerics.arrays import Bools, Floats
from scphylo_core.runtime.errors import MissingError
from scphylo_core.runtime.files import PathLike
from scphylo_data.inputs.states import caller_keys
from scphylo_data.storage.store import Stored, choose_key, read_result
from scphylo_methods.copy_number.quality import MIN_QUALITY
from scphylo_pl._parts.annotations import colour_cells
from scphylo_pl._parts.figure import INK, Columns, canvas, finish, plot
from scphylo_pl._parts.legends import Legends
from scphylo_pl._parts.words import CELL_NAME_LENGTH, shorten

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CELL_COLOUR = "#2471a3"
_CALLED_COLOUR = "#c0392b"
# Evenly spaced cells that stand for more in the picture of all scores.
_MOST_ROWS = 2000
# The axis of the scores reaches at least this ploidy.
_SHORTEST_PLOIDY_AXIS = 8


@plot
def ploidy(
    adata: AnnData,
    *,
    key: str | None = None,
    color: str | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
    save: PathLike | None = None,
) -> Figure | None:
    """Draw each cell's ploidy against the quality of its calls. Good cells gather at a few ploidies along the top.

    Parameters
    ----------
    adata
        Holds the result of :func:`~scphylo.tl.call_cn`.
    key
        Where it was stored; by default, the only such result.
    color
        A column of `obs`.
    ax, show, save

    Examples
    --------
    >>> adata = sp.tl.call_cn(sp.sim.read_counts(60), copy=True)
    >>> figure = sp.pl.ploidy(adata, color="truth_clone", show=False)
    """
    stored = _read_calls(adata, key)
    ploidies = stored.get("obs", "ploidy").to_numpy()
    quality = stored.get("obs", "quality").to_numpy()
    is_ambiguous = stored.get("obs", "ambiguous").to_numpy(bool)

    whole = canvas(ax, (6, 3.8))
    columns = Columns(whole, [None, 0.01])
    panel, legend_panel = columns.panels
    legend_panel.set_axis_off()
    legends = Legends(legend_panel, columns)
    if color is None:
        colours = np.full(adata.n_obs, _CELL_COLOUR)
    else:
        annotation = colour_cells(adata, color, adata.obs_names)[0]
        colours = annotation.colours
        annotation.draw_legend(legends)

    def draw_cells(is_drawn: Bools, marker: str, label: str) -> None:
        cell_colours = list(colours[is_drawn])
        panel.scatter(
            ploidies[is_drawn], quality[is_drawn], s=14, c=cell_colours, marker=marker, alpha=0.7, linewidths=0
        )
        # An empty set of points puts the marker in the legend in a neutral colour.
        panel.scatter([], [], s=14, c=INK, marker=marker, label=f"{label} ({is_drawn.sum():,})")

    draw_cells(~is_ambiguous, "o", "one scale fits best")
    draw_cells(is_ambiguous, "^", "another fits as well")
    n_kept = (quality >= MIN_QUALITY).sum()
    threshold_label = f"{n_kept:,} of {adata.n_obs:,} pass the filter of quality"
    panel.axhline(MIN_QUALITY, color=INK, linewidth=0.6, linestyle="--", label=threshold_label)
    panel.set(xlabel="ploidy", ylabel="quality", ylim=(-0.04, 1.04))
    panel.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0)
    return finish(whole, is_own=ax is None, show=show, save=save)


@plot
def scales(
    adata: AnnData,
    cell: str | None = None,
    *,
    key: str | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
    save: PathLike | None = None,
) -> Figure | None:
    """Draw how well each ploidy puts a cell's segments on whole numbers, where 1 is perfect, and the one chosen.

    Parameters
    ----------
    adata
        Holds the result of :func:`~scphylo.tl.call_cn`.
    cell
        The name of a cell; by default all, as rows in the order of their ploidies.
    key
        Where it was stored; by default, the only such result.
    ax, show, save

    Examples
    --------
    >>> adata = sp.tl.call_cn(sp.sim.read_counts(60), copy=True)
    >>> figure = sp.pl.scales(adata, adata.obs_names[0], show=False)
    """
    stored = _read_calls(adata, key)
    candidates = np.asarray(stored.extra["ploidies"])
    scores = np.asarray(stored.get("obsm", "scores"))
    called = stored.get("obs", "ploidy").to_numpy()
    if cell is not None and cell not in adata.obs_names:
        raise MissingError(f"There is no cell {cell!r}. Names are in `adata.obs_names`.")

    if cell is None:
        panel = canvas(ax, (6, 4.5))
        _draw_all_scores(panel, candidates, scores, called)
    else:
        panel = canvas(ax, (6, 2.6))
        row = adata.obs_names.get_loc(cell)
        panel.plot(candidates, scores[row], color=INK, linewidth=1)
        panel.axvline(called[row], color=_CALLED_COLOUR, linewidth=1, label=f"called: {called[row]:.2f}")
        panel.set(ylabel="score", ylim=(-1, 1))
        panel.set_title(shorten(cell, CELL_NAME_LENGTH), loc="left")

    highest_called = np.nan_to_num(called).max()
    panel.set(xlabel="ploidy", xlim=(1, max(_SHORTEST_PLOIDY_AXIS, highest_called + 0.5)))
    panel.legend(loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0, markerscale=2)
    return finish(panel, is_own=ax is None, show=show, save=save)


def _draw_all_scores(panel: Axes, candidates: Floats, scores: Floats, called: Floats) -> None:
    """Draw `scores`, of shape (n_cells, n_candidates), with the cells in the order of their `called` ploidies."""
    n_cells = len(called)
    step = 1 + n_cells // _MOST_ROWS
    rows = np.argsort(called, kind="stable")[::step]
    y = np.arange(len(rows))
    image = panel.pcolormesh(candidates, y, scores[rows], cmap="Blues", vmin=0, vmax=1, rasterized=True)
    panel.scatter(called[rows], y, s=4, c=_CALLED_COLOUR, linewidths=0, label="called")
    panel.figure.colorbar(image, panel.inset_axes((1.02, 0, 0.025, 0.4)), label="score")
    panel.set(ylabel=f"{n_cells:,} cells", yticks=[])


def _read_calls(adata: AnnData, key: str | None) -> Stored:
    """Return the result under `key`; by default that of the only caller which stored scores and qualities."""
    if not key:
        keys = [key for key in caller_keys(adata) if f"{key}_scores" in adata.obsm and f"{key}_quality" in adata.obs]
        key = choose_key(keys, "set of calls from depth", "key", "Run `sp.tl.call_cn` first.")
    return read_result(adata, key)
