"""The course of a sampler's chains."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from anndata import AnnData

from scphylo_api import get
from scphylo_core.runtime.files import PathLike
from scphylo_data.storage.palette import category_colours
from scphylo_data.storage.store import choose_key, read_result, stored_keys
from scphylo_pl._parts.figure import FONT, INK, canvas, finish, plot, subplots

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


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

    Parameters
    ----------
    adata
        Holds the result of a sampler.
    key
        Where it was stored; by default, the only such result.
    ax, show, save

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100)
    >>> sp.tl.sitka(adata)
    >>> figure = sp.pl.traces(adata, show=False)
    """
    key = key or choose_key(stored_keys(adata, having="traces"), "sampler's trace", "key", "Run `sp.tl.sitka` first.")
    summary = get.diagnostics(adata, key)
    stored = read_result(adata, key).record["traces"]
    panels = subplots(canvas(ax, (7, 0.6 + 1.5 * len(summary))), len(summary), 1, sharex=True)
    for panel, (name, row) in zip(panels, summary.iterrows(), strict=True):
        for chain, (trace, colour) in enumerate(zip(stored[name], category_colours(len(stored[name])), strict=True)):
            panel.plot(np.arange(len(trace)) + 1, trace, color=colour, linewidth=0.9, label=f"chain {chain + 1}")
        panel.set_ylabel(str(name).replace("_", " "))
        panel.set_title(f"R-hat {row['rhat']:.2f}, effective size {row['ess']:.0f}", loc="right", size=FONT, color=INK)
    panels[0].set_title(f"agreement between chains {summary['agreement'].iloc[0]:.2f}", loc="left", size=FONT)
    panels[0].legend(loc="upper left", bbox_to_anchor=(1, 1), ncols=1 + len(panels[0].lines) // 9)
    panels[-1].set_xlabel(
        f"scan after burn-in\n{summary.sort_values('rhat', na_position='first')['reading'].iloc[-1]}", size=FONT
    )
    return finish(panels[0], is_own=ax is None, show=show, save=save)
