"""What a plot along the genome shows: all of it or one region, with any bands and genes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_api.get._names import GenesLike, find_genes
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.runtime.errors import InputError, examples, warn
from scphylo_core.runtime.files import PathLike
from scphylo_data.formats.assembly import find_assembly
from scphylo_data.genome import Bins, chromosome_name
from scphylo_data.genome.places import Region, parse_region
from scphylo_pl._parts.annotations import column_names
from scphylo_pl._parts.drivers import DRIVERS
from scphylo_pl._parts.figure import INK, points_from, width_in_points
from scphylo_pl._parts.genome_axis import bin_edges, label_genome, pixel_bins
from scphylo_pl._parts.parts import name_part, parts
from scphylo_pl._parts.text import LINE_SPACING, font_size, text_width
from scphylo_pl._parts.words import shorten

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MEGABASE = 1e6
# The columns of an image of a region.
_REGION_COLUMNS = 3000
# Of more genes than this in view, only the well-known cancer genes are marked.
_FEW_GENES = 12
# The grey of each of Giemsa's stains, from 1 for white. The centromere is red.
_STAIN_COLOURS = {
    "gneg": "1", "gpos25": "0.8", "gpos33": "0.75", "gpos50": "0.6", "gpos66": "0.5", "gpos75": "0.4", "gpos100": "0.2",
    "acen": "#c0504d",
}  # fmt: skip
_OTHER_STAIN_COLOUR = "0.88"
_DARK_STAINS = ("gpos66", "gpos75", "gpos100", "acen")
# The view that each panel shows, for `genome_x`.
_VIEWS: WeakKeyDictionary[Any, GenomeView] = WeakKeyDictionary()


@dataclass(frozen=True)
class GenomeView:
    """The horizontal axis of a plot. For a `region` it is in Mb, and otherwise it runs from 0 to 1 over all `bins`.

    `bands` are those of the region's chromosome, if they are known, and `genes` are the genes to mark.
    """

    bins: Bins
    region: Region | None
    bands: pd.DataFrame | None
    genes: pd.DataFrame | None

    @classmethod
    def of(
        cls,
        adata: AnnData,
        bins: Bins,
        *,
        region: str | None,
        genome: PathLike | None,
        genes: GenesLike | None,
        highlight: str | Sequence[str] | None,
    ) -> GenomeView:
        """Return the view that these arguments of a plot ask for."""
        if genome is not None and region is None:
            raise InputError("`genome` gives the bands of a `region`. Give one, such as `region='8'`, or drop it.")
        if genes is None and highlight is not None:
            raise InputError("`highlight` chooses among the `genes`. Give those as a BED, GTF or GFF3 file.")
        if genome is None and region is not None and isinstance(adata.uns.get("genome"), str):
            genome = adata.uns["genome"]
        assembly = None if genome is None else find_assembly(genome, adata)
        gene_table = None if genes is None else find_genes(genes, adata)
        place = None if region is None else parse_region(region, bins, assembly, gene_table)
        bands = None if place is None or assembly is None else assembly.bands.get(place.chromosome)
        marked = None if gene_table is None else _genes_to_mark(gene_table, bins, place, column_names(highlight))
        return cls(bins, place, bands, marked)

    @property
    def limits(self) -> tuple[float, float]:
        """The two ends of the axis."""
        if self.region is None:
            return 0, 1
        return (self.region.start - 1) / _MEGABASE, self.region.end / _MEGABASE

    @property
    def shown_bins(self) -> Ints:
        """The positions of the bins that are in view."""
        if self.region is None:
            return np.arange(len(self.bins))
        chromosome, start, end = self.region
        return np.flatnonzero(
            (self.bins.chromosome == chromosome) & (self.bins.end >= start) & (self.bins.start <= end)
        )

    def spans(self) -> tuple[Floats, Floats]:
        """Return the left and the right end on the axis of each bin that is in view."""
        if self.region is None:
            edges = bin_edges(self.bins)
            return edges[:-1], edges[1:]
        return (self.bins.start[self.shown_bins] - 1) / _MEGABASE, self.bins.end[self.shown_bins] / _MEGABASE

    def image_bins(self) -> Ints:
        """Return the bin that each column of an image shows; -1 in a gap between the bins of a region."""
        if self.region is None:
            return pixel_bins(self.bins)
        shares = (np.arange(_REGION_COLUMNS) + 0.5) / _REGION_COLUMNS
        positions = self.region.start + shares * (self.region.end - self.region.start)
        return self.bins.locate(np.full(_REGION_COLUMNS, self.region.chromosome, object), positions.astype(int))

    def x(self, chromosome: str, positions: Floats) -> Floats:
        """Return where these bases of a chromosome lie on the axis."""
        is_on_chromosome = self.bins.chromosome[self.shown_bins] == chromosome
        if not is_on_chromosome.any():
            raise InputError(f"The plot does not show the chromosome {chromosome}.")
        if self.region is not None:
            return positions / _MEGABASE
        left, right = self.spans()
        bases = np.column_stack([self.bins.start - 1, self.bins.end])[is_on_chromosome]
        places = np.column_stack([left, right])[is_on_chromosome]
        return np.interp(positions, bases.ravel(), places.ravel())

    def label(self, ax: Axes) -> float:
        """Label a panel's axis, with the bands below and the genes above it. Returns the points that the genes take.

        Call this after setting any title, which is then moved up.
        """
        _VIEWS[ax] = self
        if self.region is None:
            label_genome(ax, self.bins)
        else:
            ax.set(xlim=self.limits, xlabel=f"chromosome {self.region.chromosome} (Mb)")
            if self.bands is not None:
                _draw_bands(ax, self.bands)
        if self.genes is None or self.genes.empty:
            return 0
        middles = (self.genes["start"] + self.genes["end"]).to_numpy() / 2
        places = [float(self.x(*gene)) for gene in zip(self.genes["chr"], middles, strict=True)]
        height = _mark_genes(ax, list(self.genes["name"]), np.clip(places, *self.limits))
        _raise_titles(ax, height)
        return height


def genome_x(plot: Figure | Axes, chromosome: str, position: Any) -> Any:
    """Where a base lies on the genome axis of a :func:`heatmap` or a :func:`profile`, so that you can draw there.

    The axis of a `region` is simply in Mb. That of the whole genome runs from 0 to 1, and skips the gaps between bins.

    Parameters
    ----------
    plot
        The axes that were given to the plot as `ax`, or its figure if that holds only one such plot.
    chromosome
        The chromosome, with or without "chr".
    position
        A position in bases, or an array of them.

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100)
    >>> figure = sp.pl.heatmap(adata, show=False)
    >>> line = sp.pl.parts(figure)["matrix"].axvline(sp.pl.genome_x(figure, "8", 128_750_000))
    """
    own_axes = [plot] if hasattr(plot, "child_axes") else plot.axes
    views = [_VIEWS[panel] for panel in dict.fromkeys([*own_axes, *parts(plot).values()]) if panel in _VIEWS]
    if len(views) != 1:
        raise InputError("Give the axes that you passed as `ax` to one call of `sp.pl.heatmap` or `sp.pl.profile`.")
    return views[0].x(chromosome_name(chromosome), np.asarray(position, float))


def _genes_to_mark(genes: pd.DataFrame, bins: Bins, region: Region | None, highlight: list[str]) -> pd.DataFrame:
    """Return the genes in view: those that are named, or else all if they are few, or else the well-known ones."""
    if unknown := [name for name in highlight if name not in set(genes["name"])]:
        raise InputError(f"`highlight` names {examples(unknown)}, but the `genes` are like {examples(genes['name'])}.")
    in_view = genes[genes["chr"].isin(bins.chromosomes)].drop_duplicates("name")
    if region is not None:
        overlaps = (in_view["end"] >= region.start) & (in_view["start"] <= region.end)
        in_view = in_view[(in_view["chr"] == region.chromosome) & overlaps]
    if highlight:
        if outside := [name for name in highlight if name not in set(in_view["name"])]:
            warn(f"The genes {examples(outside)} lie outside the plot, and are not marked.")
        return in_view[in_view["name"].isin(highlight)]
    return in_view if len(in_view) <= _FEW_GENES else in_view[in_view["name"].str.upper().isin(DRIVERS)]


def _draw_bands(ax: Axes, bands: pd.DataFrame) -> None:
    """Draw the bands between a panel and its ticks, and name those that are wide enough."""
    from matplotlib.collections import PolyCollection
    from matplotlib.transforms import blended_transform_factory

    size = font_size("xtick.labelsize")
    height = 1.5 * size
    placing = blended_transform_factory(ax.transAxes, points_from(ax, (0, 0)))
    strip = ax.inset_axes((0, -height, 1, height), transform=placing, sharex=ax)
    name_part(strip, "bands")
    strip.set_axis_off()
    low, high = ax.get_xlim()
    left = ((bands["start"].to_numpy() - 1) / _MEGABASE).clip(low, high)
    right = (bands["end"].to_numpy() / _MEGABASE).clip(low, high)
    boxes = [[(a, 0.08), (b, 0.08), (b, 0.92), (a, 0.92)] for a, b in zip(left, right, strict=True)]
    colours = [_STAIN_COLOURS.get(stain, _OTHER_STAIN_COLOUR) for stain in bands["stain"]]
    strip.add_collection(PolyCollection(boxes, facecolors=colours, edgecolors=INK, linewidths=0.3), autolim=False)

    points_per_unit = width_in_points(ax) / (high - low)
    for a, b, name, stain in zip(left, right, bands["name"], bands["stain"], strict=True):
        if text_width(name, size) + 2 < (b - a) * points_per_unit:
            colour = "white" if stain in _DARK_STAINS else "black"
            strip.text((a + b) / 2, 0.46, name, ha="center", va="center", size=size, color=colour)
    ax.spines["bottom"].set_position(("outward", height))
    ax.spines["bottom"].set_visible(False)


def _mark_genes(ax: Axes, names: list[str], places: Floats) -> float:
    """Draw a line at each gene, with its name above the panel, and return the height in points that the names take.

    Names are moved aside to fit, or else left out.
    """
    size = font_size()
    low, high = ax.get_xlim()
    room = width_in_points(ax)
    order = np.argsort(places, kind="stable")
    widths = np.array([text_width(shorten(names[gene]), size) + size / 2 for gene in order])
    is_upright = widths.sum() > room
    if is_upright:
        # Turned on their sides, names take a line's height each.
        most = int(room / (LINE_SPACING * size))
        if len(order) > most:
            warn(
                f"Only {most} of the {len(order)} genes fit. Choose some with `highlight`, or show a smaller `region`."
            )
            order = order[np.linspace(0, len(order) - 1, most).astype(int)]
        tallest = widths.max()
        widths = np.full(len(order), LINE_SPACING * size)
    wanted = (places[order] - low) / (high - low) * room
    shifts = _spread(wanted, widths, room) - wanted

    ax.vlines(places[order], 0, 1, transform=ax.get_xaxis_transform(), color="black", linewidth=0.3, ls=(0, (4, 8)))
    leader = {"arrowstyle": "-", "linewidth": 0.4, "shrinkA": 0, "shrinkB": 0, "relpos": (0.5, 0), "patchA": None}
    for gene, shift in zip(order, shifts, strict=True):
        ax.annotate(
            shorten(names[gene]),
            (places[gene], 1),
            (shift, 0.6 * size),
            xycoords=ax.get_xaxis_transform(),
            textcoords="offset points",
            ha="center",
            va="bottom",
            style="italic",
            rotation=90 if is_upright else 0,
            arrowprops=leader,
        )
    return size + (tallest if is_upright else LINE_SPACING * size)


def _spread(centres: Floats, widths: Floats, room: float) -> Floats:
    """Return rising `centres`, moved as need be so that boxes of these widths lie side by side from 0 to `room`."""
    from scipy.optimize import isotonic_regression

    # Less the widths before it, each box must start no earlier than the one before.
    packed = np.cumsum(widths) - widths / 2
    return packed + isotonic_regression(centres - packed).x.clip(0, max(0, room - widths.sum()))


def _raise_titles(ax: Axes, points: float) -> None:
    """Put the titles of a panel this far above it."""
    for side in ("left", "center", "right"):
        if title := ax.get_title(side):
            ax.set_title(title, loc=side, pad=points)
