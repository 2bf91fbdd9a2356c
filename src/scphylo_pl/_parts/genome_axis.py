"""The genome as a horizontal axis from 0 to 1, with each bin as wide as its bases."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from scphylo_core.numerics.arrays import Array, Floats, Ints
from scphylo_data.genome import Bins
from scphylo_pl._parts.figure import INK, POINTS_PER_INCH, width_in_points
from scphylo_pl._parts.resizing import on_resize
from scphylo_pl._parts.text import LINE_SPACING, font_size, text_width

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Names that would collide on the first line go on a second.
_N_LINES = 2


def bin_edges(bins: Bins) -> Floats:
    """Return where each bin begins on the axis, and where the last ends; shape (n_bins + 1,).

    Gaps between bins take no room.
    """
    return np.append(0, np.cumsum(bins.widths)) / bins.widths.sum()


def midpoints(edges: Floats) -> Floats:
    """Return the middle of each stretch between consecutive `edges`; shape (len(edges) - 1,)."""
    return (edges[:-1] + edges[1:]) / 2


def pixel_bins(bins: Bins, most: int = 6000) -> Ints:
    """Return the bin that each column of an image of the genome shows, for at most `most` columns.

    Bins of equal width get one column each, if there is room.
    """
    have_equal_widths = np.ptp(bins.widths) <= 1
    n_columns = min(len(bins), most) if have_equal_widths else most
    column_centres = (np.arange(n_columns) + 0.5) / n_columns
    return np.searchsorted(bin_edges(bins), column_centres) - 1


def label_genome(ax: Axes, bins: Bins) -> None:
    """Rule off and name the chromosomes on the axis of :func:`bin_edges`."""
    chromosome_edges = bin_edges(bins)[bins.edges]
    label_chromosomes(ax, bins.chromosomes, chromosome_edges)


def label_chromosomes(ax: Axes, names: Array, edges: Floats) -> None:
    """Rule off and name the stretches between `edges`. A name that fits on neither of two lines is left out."""
    ax.vlines(edges[1:-1], 0, 1, transform=ax.get_xaxis_transform(), color=INK, linewidth=0.4)
    ax.set_xlim(edges[0], edges[-1])

    ax.tick_params(axis="x", length=0)
    ax.set_xlabel("chromosome", size=font_size("axes.labelsize"))
    name_them = partial(_name_chromosomes, ax, names, edges, font_size("xtick.labelsize"))
    name_them()
    on_resize(ax, name_them)


def _name_chromosomes(ax: Axes, names: Array, edges: Floats, size: float) -> None:
    """Put the names that fit on two lines under the axis, in text of this size."""
    from matplotlib.transforms import ScaledTranslation

    points_per_unit = width_in_points(ax) / (edges[-1] - edges[0])
    line_ends = [-np.inf] * _N_LINES
    ticks = []
    labels = []
    lines = []
    for name, middle in zip(names, midpoints(edges), strict=True):
        half_width = (text_width(name, size) / 2 + size / 4) / points_per_unit
        for line in range(_N_LINES):
            if middle - half_width >= line_ends[line]:
                line_ends[line] = middle + half_width
                ticks.append(middle)
                labels.append(name)
                lines.append(line)
                break

    ax.set_xticks(ticks, labels, size=size)
    drawn_ticks: list[Any] = ax.xaxis.get_major_ticks(len(lines))
    for tick, line in zip(drawn_ticks, lines, strict=True):
        first_line, _, _ = ax.get_xaxis_text1_transform(tick.get_pad())
        lowered = ScaledTranslation(0, -line * LINE_SPACING * size / POINTS_PER_INCH, ax.figure.figure.dpi_scale_trans)
        tick.label1.set_transform(first_line + lowered)
