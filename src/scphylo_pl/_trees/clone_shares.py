"""The shares of clones in each sample."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import numpy as np
from anndata import AnnData

from scphylo_core.numerics.arrays import Array, Floats
from scphylo_core.runtime.errors import check_choice
from scphylo_core.runtime.files import PathLike
from scphylo_data.storage.checks import one_of
from scphylo_data.storage.palette import palette_of
from scphylo_methods.clones.keys import labels_column
from scphylo_methods.clones.shares import count_clones
from scphylo_pl._parts.annotations import is_numeric
from scphylo_pl._parts.colours import PaletteLike, palettes_of
from scphylo_pl._parts.figure import canvas, finish, plot, width_in_points
from scphylo_pl._parts.legends import set_legend
from scphylo_pl._parts.text import LINE_SPACING, font_size, text_width
from scphylo_pl._parts.words import shorten

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@plot
def clone_shares(
    adata: AnnData,
    by: str,
    *,
    key: str | None = None,
    clones: str | None = None,
    kind: Literal["bar", "area"] | None = None,
    palette: PaletteLike = None,
    legend: bool = True,
    ax: Axes | None = None,
    show: bool | None = None,
    save: PathLike | None = None,
) -> Figure | None:
    """Draw the share of each clone in each sample or at each time point. Likely doublets do not count.

    Parameters
    ----------
    adata
        The cells.
    by
        The column of `obs` with the sample or the time. Ordered categories keep their order; other labels
        are sorted with their numbers as numbers, so that X2 comes before X10.
    key
        Where the clones were stored; by default `"clone"`, or else the only inferred ones.
    clones
        The column of `obs` with the clones, instead.
    kind
        Stacked bars, or areas over time; by default areas if `by` is numeric.
    palette
        Colours for the categories: a mapping from labels, a list in the order of the categories, or a colour map.
    legend
        Whether to draw the legend.
    ax, show, save

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100)
    >>> figure = sp.pl.clone_shares(adata, "sample", clones="true_clone", show=False)
    """
    check_choice("kind", kind, (None, "bar", "area"))
    column = labels_column(adata, one_of(key=key, clones=clones))
    counts = count_clones(adata, by, column)
    n_samples = len(counts)
    sample_sizes = counts.sum(axis=1)
    shares = counts.div(sample_sizes, axis=0).to_numpy().T
    known_colours = palette_of(adata, column, map(str, counts.columns)) | palettes_of(adata, [column], palette)[column]
    colours = {str(clone): known_colours[str(clone)] for clone in counts.columns}

    has_times = is_numeric(adata.obs[by])
    if kind is None:
        kind = "area" if has_times else "bar"
    # A single sample would give areas of no width.
    draws_areas = kind == "area" and n_samples > 1
    x = counts.index.to_numpy(float) if draws_areas and has_times else np.arange(n_samples)

    width = min(14, 2.6 + 0.6 * n_samples)
    panel = canvas(ax, (width, 3.6))
    if draws_areas:
        panel.stackplot(x, shares, colors=list(colours.values()), linewidth=0)
        panel.margins(x=0)
    else:
        _draw_stacked_bars(panel, x, shares, list(colours.values()))

    panel.set(xlabel=f"{by} (cells)", ylabel="share of cells", ylim=(0, 1))
    if legend:
        set_legend(panel, column, colours, inside=ax is not None)
    _name_samples(panel, x, [f"{shorten(sample)} ({size:,})" for sample, size in sample_sizes.items()])
    return finish(panel, is_own=ax is None, show=show, save=save)


def _name_samples(panel: Axes, x: Array, labels: list[str]) -> None:
    """Name the samples: level on two lines if they fit, or else upright. A name that has no room is left out."""
    size = font_size("xtick.labelsize")
    low, high = panel.get_xlim()
    places = (x - low) / (high - low) * width_in_points(panel)
    on_two_lines = ["\n(".join(label.rsplit(" (", 1)) for label in labels]
    if text_width("\n".join(on_two_lines), size) + size / 2 < np.diff(places).min(initial=np.inf):
        panel.set_xticks(x, on_two_lines)
        return
    named = [0]
    for sample, place in enumerate(places):
        if place - places[named[-1]] >= LINE_SPACING * size:
            named.append(sample)
    panel.set_xticks(x[named], [labels[sample] for sample in named], rotation=90)


def _draw_stacked_bars(panel: Axes, x: Array, shares: Floats, colours: list[str]) -> None:
    """Draw a bar at each x, with the first clone at the bottom. `shares` has the shape (n_clones, n_samples)."""
    bottoms = shares.cumsum(axis=0) - shares
    for share, bottom, colour in zip(shares, bottoms, colours, strict=True):
        panel.bar(x, share, bottom=bottom, color=colour, width=0.8)
