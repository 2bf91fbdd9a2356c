"""Variant reads and call probabilities beside the tree."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from anndata import AnnData

from scphylo_core.runtime.errors import InputError, check_count
from scphylo_core.runtime.files import PathLike
from scphylo_data.inputs.genotypes import dense
from scphylo_data.storage.store import read_result
from scphylo_pl._parts.annotations import colour_cells
from scphylo_pl._parts.figure import canvas, finish, plot
from scphylo_pl._parts.panels import arrange, draw_frame, draw_matrix, length_unit, shown_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_READS = {"none": "#ffffff", "reference only": "#c6d4df", "1 variant": "#e6550d", "2 or more": "#7f0000"}


@plot
def snvs(
    snvs: AnnData,
    *,
    key: str = "place_snvs",
    color: str | Sequence[str] | None = None,
    max_snvs: int = 500,
    figsize: tuple[float, float] = (12, 7),
    ax: Axes | None = None,
    show: bool | None = None,
    save: PathLike | None = None,
) -> Figure | None:
    """Draw the reads of each cell, and its probability of being mutated, with SNVs in the order of their branches.

    Parameters
    ----------
    snvs
        Holds the result of :func:`~scphylo.tl.place_snvs`.
    key
        Where it was stored.
    color
        Columns of `obs` to show as bars. The first also colours the branches.
    max_snvs
        More placed SNVs than this are thinned evenly.
    figsize
        Width and height in inches.
    ax, show, save
    """
    from matplotlib.colors import ListedColormap

    check_count("max_snvs", max_snvs)
    stored = read_result(snvs, key)
    layout = arrange(snvs, key, color)
    chances = stored.get("layers", "posterior")
    placed = np.flatnonzero(stored.get("var", "branch") >= 0)
    if not len(placed):
        raise InputError(f"The result {key!r} placed no SNV, so there is nothing to draw.")
    events = layout.tree.events.query("kind == 'snv'").drop_duplicates("name").set_index("name")
    placed = placed[np.argsort(events["node"].reindex(snvs.var_names[placed]).to_numpy(), kind="stable")]
    shown = placed[:: 1 + (len(placed) - 1) // max_snvs]
    rows = shown_rows(snvs, layout.cells)
    alt, total = (dense(snvs.layers[name][:, shown][rows]) for name in ("alt", "total"))

    frame = canvas(ax, figsize, margins=False)
    bars = colour_cells(snvs, color, layout.cells)
    _, (left, right), legends = draw_frame(frame, layout, bars, unit=length_unit(snvs, key), widths=(None, None))
    draw_matrix(
        left,
        (total > 0) + np.nan_to_num(alt).clip(0, 2),
        len(layout.cells),
        ListedColormap(list(_READS.values())),
        -0.5,
        3.5,
    )
    draw_matrix(right, chances[np.ix_(rows, shown)], len(layout.cells), "Purples", 0, 1)
    for panel, title in ((left, "reads"), (right, "probability of being mutated")):
        panel.set(title=title, xticks=[], xlabel=f"{len(shown):,} of {len(placed):,} placed SNVs, by branch")
    legends.patches("reads", _READS)
    legends.gradient("probability", "Purples", 0, 1)
    return finish(frame, is_own=ax is None, show=show, save=save)
