"""One cell's or one clone's copy number along the genome."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import numpy as np
from anndata import AnnData

from scphylo_core.runtime.errors import InputError, MissingError, examples
from scphylo_core.runtime.files import PathLike
from scphylo_data.inputs.states import find_states, median_profile
from scphylo_data.storage.checks import obs_column, one_of
from scphylo_methods.clones.keys import labels_column
from scphylo_pl._parts.figure import canvas, finish, plot
from scphylo_pl._parts.genome_axis import bin_edges, label_genome
from scphylo_pl._parts.matrices import STATE_COLOURS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Evenly spaced cells whose quantiles stand for those of a larger clone.
_MOST_CELLS = 2000


@plot
def profile(
    adata: AnnData,
    *,
    cell: str | None = None,
    clone: str | None = None,
    key: str | None = None,
    clones: str | None = None,
    layer: str | None = None,
    allele: Literal["A", "B"] | None = None,
    max_state: int = 11,
    ax: Axes | None = None,
    show: bool | None = None,
    save: PathLike | None = None,
) -> Figure | None:
    """Draw the states of one cell, or the median states of one clone, along the genome.

    A cell's corrected depth, or `layers["copy"]`, lies behind its states.
    A clone has a band that holds 80% of its cells.

    Parameters
    ----------
    adata
        Cells by bins.
    cell
        The name of a cell.
    clone
        The label of a clone, instead.
    key
        Where the clones were stored; by default `"clone"`, or else the only inferred ones.
    clones
        The column of `obs` with the clones, instead.
    layer
        The layer with the states; by default `"state"`, a caller's result, or `X`.
    allele
        Show one haplotype instead of the total.
    max_state
        Higher states are drawn at this one.
    ax, show, save

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100)
    >>> figure = sp.pl.profile(adata, clone="clone1", clones="true_clone", show=False)
    """
    if (cell is None) == (clone is None):
        raise InputError("Name either a `cell` or a `clone` to draw.")
    states = find_states(adata, layer).of_allele(allele)
    key = "" if clone is None else labels_column(adata, one_of(key=key, clones=clones))
    labels = adata.obs_names if clone is None else obs_column(adata, key).astype(str)
    wanted = str(clone if cell is None else cell)
    rows = np.flatnonzero(labels == wanted)
    if not len(rows):
        raise MissingError(
            f"There is no {'cell' if clone is None else key} {wanted!r}, only {examples(labels.unique(), 8)}."
        )
    cells = np.minimum(states.rows(rows[:: 1 + (len(rows) - 1) // _MOST_CELLS]), max_state)
    middle = median_profile(cells)
    edges = bin_edges(states.bins)
    known = np.flatnonzero(middle >= 0)

    panel = canvas(ax, (11, 2.6))
    top = middle.max(initial=3)
    if clone is not None:
        band = np.full((2, len(middle)), np.nan)
        band[:, known] = np.nanquantile(np.where(cells < 0, np.nan, cells)[:, known], [0.1, 0.9], 0, method="nearest")
        panel.fill_between(
            np.repeat(edges, 2)[1:-1],
            *np.repeat(band, 2, axis=1),
            color="#9fb8cc",
            alpha=0.45,
            lw=0,
            label="80% of cells",
        )
        top = max(top, np.nan_to_num(band).max())
    elif allele is None and (depth := _depth_layer(adata, states.layer)):
        raw = np.minimum(adata[rows, states.bins.columns].to_df(depth).to_numpy()[0], max_state)
        panel.scatter(
            (edges[:-1] + edges[1:]) / 2,
            raw,
            s=1.5,
            color="#777777",
            linewidths=0,
            label="raw copy" if depth == "copy" else "corrected depth",
        )
    colours = np.array(STATE_COLOURS)[np.minimum(middle[known], len(STATE_COLOURS) - 1)]
    panel.hlines(middle[known], edges[known], edges[known + 1], colors=list(colours), linewidth=4, antialiased=False)
    ticks = range(int(top) + 1)
    panel.set_yticks(ticks, [f"{tick}{'+' * (tick == max_state)}" for tick in ticks])
    panel.set(ylim=(-0.5, top + 0.7), ylabel=f"copies of {allele}" if allele else "copy number")
    panel.set_title(wanted if clone is None else f"{key} {wanted}: median of {len(rows):,} cells", loc="left")
    if panel.get_legend_handles_labels()[0]:
        panel.legend(loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0, markerscale=4)
    label_genome(panel, states.bins)
    return finish(panel, is_own=ax is None, show=show, save=save)


def _depth_layer(adata: AnnData, states: str | None) -> str | None:
    """The layer with the values that these states were called from."""
    return next(
        (
            name
            for name in (f"{(states or '').removesuffix('state')}depth", "copy")
            if name in adata.layers and name != "depth"
        ),
        None,
    )
