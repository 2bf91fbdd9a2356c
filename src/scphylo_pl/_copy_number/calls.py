"""Figures by which to judge a caller's ploidies."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.runtime.errors import MissingError
from scphylo_core.runtime.files import PathLike
from scphylo_data.inputs.states import caller_keys
from scphylo_data.storage.store import Stored, choose_key, read_result
from scphylo_methods.copy_number.quality import MIN_QUALITY
from scphylo_pl._parts.annotations import colour_cells
from scphylo_pl._parts.figure import FONT, INK, canvas, columns, finish, plot
from scphylo_pl._parts.legends import Legends, shorten

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CHOSEN = "#c0392b"
# Evenly spaced cells that stand for more in the picture of all scores.
_MOST_ROWS = 2000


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
    stored = _calls(adata, key)
    found, quality, is_ambiguous = (stored.get("obs", name).to_numpy() for name in ("ploidy", "quality", "ambiguous"))
    frame = canvas(ax, (6, 3.8))
    panel, side = columns(frame, [None, 1.2 if color else 0.01])
    colours = np.full(adata.n_obs, "#2471a3")
    legends = Legends(side)
    if color is not None:
        annotation = colour_cells(adata, color, adata.obs_names)[0]
        colours = annotation.colours
        annotation.draw_legend(legends)
    for flag, marker, label in ((False, "o", "one scale fits best"), (True, "^", "another fits as well")):
        own = is_ambiguous == flag
        panel.scatter(found[own], quality[own], 14, list(colours[own]), marker=marker, alpha=0.7, linewidths=0)
        panel.scatter([], [], 14, INK, marker=marker, label=f"{label} ({own.sum():,})")
    label = f"filter_cells keeps {(quality >= MIN_QUALITY).sum():,} of {adata.n_obs:,}"
    panel.axhline(MIN_QUALITY, color=INK, linewidth=0.6, linestyle="--", label=label)
    panel.set(xlabel="ploidy", ylabel="quality", ylim=(-0.04, 1.04))
    panel.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, fontsize=FONT - 1, borderaxespad=0)
    return finish(frame, is_own=ax is None, show=show, save=save)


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
    stored = _calls(adata, key)
    tried = np.asarray(stored.extra["ploidies"])
    scores = np.asarray(stored.get("obsm", "scores"))
    found = stored.get("obs", "ploidy").to_numpy()
    if cell is not None and cell not in adata.obs_names:
        raise MissingError(f"There is no cell {cell!r}. Names are in `adata.obs_names`.")
    panel = canvas(ax, (6, 2.6 if cell is not None else 4.5))
    if cell is None:
        rows = np.argsort(found, kind="stable")[:: 1 + adata.n_obs // _MOST_ROWS]
        image = panel.pcolormesh(
            tried, np.arange(len(rows)), scores[rows], cmap="Blues", vmin=0, vmax=1, rasterized=True
        )
        panel.scatter(found[rows], np.arange(len(rows)), 4, _CHOSEN, linewidths=0, label="called")
        panel.figure.colorbar(image, panel.inset_axes((1.02, 0, 0.025, 0.4)), label="score")
        panel.set(ylabel=f"{adata.n_obs:,} cells", yticks=[])
    else:
        row = pd.Index(adata.obs_names).get_loc(cell)
        panel.plot(tried, scores[row], color=INK, linewidth=1)
        panel.axvline(found[row], color=_CHOSEN, linewidth=1, label=f"called: {found[row]:.2f}")
        panel.set(ylabel="score", ylim=(-1, 1))
        panel.set_title(shorten(cell, 44), loc="left")
    panel.set(xlabel="ploidy", xlim=(1, max(8, np.nan_to_num(found).max() + 0.5)))
    panel.legend(loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0, markerscale=2)
    return finish(panel, is_own=ax is None, show=show, save=save)


def _calls(adata: AnnData, key: str | None) -> Stored:
    keys = [key for key in caller_keys(adata) if f"{key}_scores" in adata.obsm and f"{key}_quality" in adata.obs]
    return read_result(adata, key or choose_key(keys, "set of calls from depth", "key", "Run `sp.tl.call_cn` first."))
