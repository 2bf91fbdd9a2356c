"""One cell's or one clone's copy number along the genome."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_api.get._names import GenesLike
from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.runtime.errors import InputError, MissingError, examples
from scphylo_core.runtime.files import PathLike
from scphylo_data.inputs.states import States, find_states, median_profile
from scphylo_data.storage.checks import obs_column, one_of
from scphylo_methods.clones.keys import labels_column
from scphylo_pl._parts.colours import spread_colours
from scphylo_pl._parts.figure import canvas, finish, height_in_points, plot
from scphylo_pl._parts.genome_view import GenomeView
from scphylo_pl._parts.matrices import STATE_COLOURS, TOP_STATE, state_label
from scphylo_pl._parts.panels import every_nth
from scphylo_pl._parts.text import LINE_SPACING, font_size

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Evenly spaced cells whose quantiles stand for those of a larger clone.
_MOST_CELLS = 2000
# The quantiles between which a clone's band holds 80% of its cells.
_BAND_QUANTILES = [0.1, 0.9]
# The axis of the states reaches at least this one.
_LOWEST_TOP_STATE = 3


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
    region: str | None = None,
    genome: PathLike | None = None,
    genes: GenesLike | None = None,
    highlight: str | Sequence[str] | None = None,
    max_state: int = 11,
    cmap: Any = None,
    legend: bool = True,
    title: str | None = None,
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
    region
        Show only this, on an axis in Mb: a chromosome, a range such as `"8:100-140Mb"`, bands such as `"8q"` or
        `"8q21-q24"`, or one of the `genes` with 5 Mb on either side.
    genome
        The genome whose bands are drawn under a `region`: `"hg19"`, `"hg38"`, another that bioframe has, or a file like
        UCSC's cytoBand.txt.
    genes
        Mark genes, from a BED, GTF or GFF3 file, or from a table of :func:`~scphylo.io.read_genes`. If more than 12 are
        in view, only well-known cancer genes are marked.
    highlight
        The names of the genes to mark instead.
    max_state
        Higher states are drawn at this one.
    cmap
        Colours for the states from 0 to 11 and more: a list, or a colour map.
    legend
        Whether to explain the band or the dots.
    title
        Text above the plot.
    ax, show, save

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100)
    >>> figure = sp.pl.profile(adata, clone="clone1", clones="true_clone", show=False)
    """
    from matplotlib.transforms import offset_copy

    if (cell is None) == (clone is None):
        raise InputError("Name either a `cell` or a `clone` to draw.")
    states = find_states(adata, layer).of_allele(allele)
    view = GenomeView.of(adata, states.bins, region=region, genome=genome, genes=genes, highlight=highlight)
    colours = STATE_COLOURS if cmap is None else spread_colours(cmap, len(STATE_COLOURS), "cmap")
    if clone is None:
        rows = _rows_with_label(adata.obs_names, str(cell), "cell")
        own_title = str(cell)
    else:
        column = labels_column(adata, one_of(key=key, clones=clones))
        rows = _rows_with_label(obs_column(adata, column).astype(str), str(clone), column)
        own_title = f"{column} {clone}: median of {len(rows):,} cells"
    cell_states = np.minimum(states.rows(every_nth(rows, _MOST_CELLS))[:, view.shown_bins], max_state)
    median_states = median_profile(cell_states)

    panel = canvas(ax, (11, 2.6))
    highest_state = median_states.max(initial=_LOWEST_TOP_STATE)
    if clone is not None:
        low, high = _quantile_band(cell_states, is_known=median_states >= 0)
        _draw_band(panel, view, low, high)
        highest_state = np.maximum(highest_state, np.nan_to_num(high).max())
    elif allele is None:
        _draw_depth(panel, view, states, rows, max_state)
    _draw_states(panel, view, median_states, colours)

    most_ticks = max(2, int(height_in_points(panel) / (LINE_SPACING * font_size("ytick.labelsize"))) - 1)
    ticks = every_nth(np.arange(int(highest_state) + 1), most_ticks)
    panel.set_yticks(ticks, [state_label(tick, max_state) for tick in ticks])
    panel.set(ylim=(-0.5, highest_state + 0.7), ylabel=f"copies of {allele}" if allele else "copy number")
    panel.set_title(own_title if title is None else title, loc="left")
    height_of_genes = view.label(panel)
    handles, _ = panel.get_legend_handles_labels()
    if handles and legend:
        above_genes = offset_copy(panel.transAxes, panel.figure.figure, 0, height_of_genes, units="points")
        panel.legend(
            loc="lower right", bbox_to_anchor=(1, 1), bbox_transform=above_genes, borderaxespad=0, markerscale=4
        )
    return finish(panel, is_own=ax is None, show=show, save=save)


def _rows_with_label(labels: pd.Index | pd.Series, label: str, noun: str) -> Ints:
    """Return the positions of the cells that have `label`. If none has, the error calls it a `noun`."""
    rows = np.flatnonzero(labels == label)
    if not len(rows):
        raise MissingError(f"There is no {noun} {label!r}, only {examples(labels.unique(), 8)}.")
    return rows


def _quantile_band(cell_states: Ints, is_known: Bools) -> tuple[Floats, Floats]:
    """Return the low and the high quantile of the states in each bin; each of shape (n_bins,), NaN where unknown."""
    states_or_nan = np.where(cell_states < 0, np.nan, cell_states)
    quantiles = np.full((len(_BAND_QUANTILES), len(is_known)), np.nan)
    quantiles[:, is_known] = np.nanquantile(states_or_nan[:, is_known], _BAND_QUANTILES, axis=0, method="nearest")
    low, high = quantiles
    return low, high


def _draw_band(panel: Axes, view: GenomeView, low: Floats, high: Floats) -> None:
    """Shade each bin from its `low` state to its `high` one."""
    # Each bin has a point at both of its ends, which makes the band a row of steps.
    x = np.column_stack(view.spans()).ravel()
    panel.fill_between(
        x, np.repeat(low, 2), np.repeat(high, 2), color="#9fb8cc", alpha=0.45, lw=0, label="80% of cells"
    )


def _draw_depth(panel: Axes, view: GenomeView, states: States, rows: Ints, max_state: int) -> None:
    """Draw the values that the states of the one cell in `rows` were called from, if a layer holds them."""
    layer = _depth_layer(states)
    if layer is None:
        return
    depth = states.adata[rows, states.bins.columns[view.shown_bins]].to_df(layer).to_numpy()[0]
    positions = np.mean(view.spans(), axis=0)
    label = "raw copy" if layer == "copy" else "corrected depth"
    panel.scatter(positions, np.minimum(depth, max_state), s=1.5, color="#777777", linewidths=0, label=label)


def _depth_layer(states: States) -> str | None:
    """Return the name of the layer with the values that these states were called from; None if there is none."""
    layers = states.adata.layers
    # A caller stores the layer `<key>_depth` beside `<key>_state`.
    prefix = (states.layer or "").removesuffix("state")
    if prefix and f"{prefix}depth" in layers:
        return f"{prefix}depth"
    return "copy" if "copy" in layers else None


def _draw_states(panel: Axes, view: GenomeView, states: Ints, state_colours: list[str]) -> None:
    """Draw a thick line across each bin whose state is known, at the height and in the colour of that state."""
    bins = np.flatnonzero(states >= 0)
    left, right = view.spans()
    colours = np.array(state_colours)[np.minimum(states[bins], TOP_STATE)]
    panel.hlines(
        states[bins], left[bins], right[bins], colors=list(colours), linewidth=font_size() / 2, antialiased=False
    )
