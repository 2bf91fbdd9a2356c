"""Variant reads and call probabilities beside the tree."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from anndata import AnnData

from scphylo_core.numerics.arrays import Array, Ints
from scphylo_core.runtime.errors import InputError, check_count
from scphylo_core.runtime.files import PathLike
from scphylo_core.tree import Tree
from scphylo_data.inputs.matrices import dense
from scphylo_data.storage.store import read_result
from scphylo_pl._parts.annotations import colour_cells
from scphylo_pl._parts.figure import canvas, finish, plot
from scphylo_pl._parts.matrices import draw_codes, draw_matrix
from scphylo_pl._parts.panels import arrange, draw_frame, every_nth, length_unit, shown_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The labels and colours of the codes 0 to 3.
_READ_COLOURS = {"none": "#ffffff", "reference only": "#c6d4df", "1 variant": "#e6550d", "2 or more": "#7f0000"}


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
    check_count("max_snvs", max_snvs)
    stored = read_result(snvs, key)
    layout = arrange(snvs, key, color)
    posterior = stored.get("layers", "posterior")
    placed = np.flatnonzero(stored.get("var", "branch") >= 0)
    if not len(placed):
        raise InputError(f"The result {key!r} placed no SNV, so there is nothing to draw.")
    columns = every_nth(_sorted_by_branch(snvs, placed, layout.tree), max_snvs)
    rows = shown_rows(snvs, layout.cells)
    read_codes = _read_codes(snvs, rows, columns)

    whole = canvas(ax, figsize, margins=False)
    bars = colour_cells(snvs, color, layout.cells)
    frame = draw_frame(whole, layout, bars, unit=length_unit(snvs, key), widths=(None, None))
    left, right = frame.panels
    draw_codes(left, read_codes, layout.tree.n_cells, _READ_COLOURS.values(), first_code=0)
    draw_matrix(right, posterior[np.ix_(rows, columns)], layout.tree.n_cells, "Purples")

    caption = f"{len(columns):,} of {len(placed):,} placed SNVs, by branch"
    left.set(title="reads", xticks=[], xlabel=caption)
    right.set(title="probability of being mutated", xticks=[], xlabel=caption)
    frame.legends.patches("reads", _READ_COLOURS)
    frame.legends.gradient("probability", "Purples", 0, 1)
    return finish(whole, is_own=ax is None, show=show, save=save)


def _sorted_by_branch(snvs: AnnData, columns: Ints, tree: Tree) -> Ints:
    """Return the positions `columns`, sorted by the branch of a laid-out tree on which each SNV arises."""
    gains = tree.events.query("kind == 'snv'").drop_duplicates("name")
    node_by_name = gains.set_index("name")["node"]
    nodes = node_by_name.reindex(snvs.var_names[columns]).to_numpy()
    return columns[np.argsort(nodes, kind="stable")]


def _read_codes(snvs: AnnData, rows: Ints, columns: Ints) -> Array:
    """Return each entry's position in `_READ_COLOURS`; shape (len(rows), len(columns))."""
    variant_reads = dense(snvs.layers["alt"][:, columns][rows])
    total_reads = dense(snvs.layers["total"][:, columns][rows])
    is_covered = total_reads > 0
    return np.where(is_covered, 1, 0) + np.nan_to_num(variant_reads).clip(0, 2)
