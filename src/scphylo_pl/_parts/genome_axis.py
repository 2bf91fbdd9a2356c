"""The genome as a horizontal axis, with each bin as wide as its bases."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_data.genome import Bins
from scphylo_pl._parts.figure import FONT, INK

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def bin_edges(bins: Bins) -> Floats:
    """Where bins begin and end on an axis from 0 to 1. Gaps between bins take no room."""
    return np.append(0, np.cumsum(bins.widths)) / bins.widths.sum()


def pixel_bins(bins: Bins, most: int = 6000) -> Ints:
    """The bin in each column of an image of the genome."""
    n_columns = min(len(bins), most) if np.ptp(bins.widths) <= 1 else most
    return np.searchsorted(bin_edges(bins), (np.arange(n_columns) + 0.5) / n_columns) - 1


def label_chromosomes(ax: Axes, names: np.ndarray, edges: Floats) -> None:
    """Rule off and name the stretches between `edges`, on two lines where names would collide."""
    ax.vlines(edges[1:-1], 0, 1, transform=ax.get_xaxis_transform(), color=INK, linewidth=0.4)
    ax.set_xlim(edges[0], edges[-1])
    points = ax.bbox.width * 72 / ax.figure.dpi / (edges[-1] - edges[0])
    free_from = [-np.inf, -np.inf]
    ticks = []
    labels = []
    for name, middle in zip(names, (edges[:-1] + edges[1:]) / 2, strict=True):
        half = (0.33 * FONT * len(name) + 1) / points
        line = next((line for line in (0, 1) if middle - half >= free_from[line]), None)
        if line is not None:
            free_from[line] = middle + half
            ticks.append(middle)
            labels.append("\n" * line + name)
    ax.set_xticks(ticks, labels, size=FONT)
    ax.tick_params(axis="x", length=0)
    ax.set_xlabel("chromosome", size=FONT + 1)


def label_genome(ax: Axes, bins: Bins) -> None:
    """Label the axis of :func:`bin_edges`."""
    label_chromosomes(ax, bins.chromosomes, bin_edges(bins)[bins.edges])
