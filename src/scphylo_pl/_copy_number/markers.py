"""Markers as inferred, as probable and as observed, beside the tree."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_api import get
from scphylo_core.numerics.arrays import Array, Bools, Floats, Ints
from scphylo_core.runtime.errors import InputError, MissingError, check_count, examples
from scphylo_core.runtime.files import PathLike
from scphylo_core.tree import Tree
from scphylo_data.genome import chromosome_column
from scphylo_data.inputs.trees import tree_key
from scphylo_pl._parts.annotations import colour_cells
from scphylo_pl._parts.figure import canvas, finish, plot, width_in_points
from scphylo_pl._parts.genome_axis import label_chromosomes
from scphylo_pl._parts.panels import arrange, draw_frame, length_unit, shown_rows
from scphylo_pl._parts.text import font_size
from scphylo_pl._parts.words import shorten

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BAND_COLOURS = {"inferred": "#f28e1c", "posterior": "#2b7bba", "observed": "#1a1a1a"}
_MISSING_COLOUR = "#b9a7d1"
_SEPARATOR_COLOUR = "#e8e8e8"
# The widths in pixels of a marker's three bands and of the separator after them.
_BAND_WIDTHS = [2, 2, 2, 1]
# The middle of the three bands, as a share of the marker's width.
_MIDDLE_OF_BANDS = 0.43
# Markers up to which names stay legible.
_MOST_NAMED = 25


@plot
def markers(
    adata: AnnData,
    *,
    key: str | None = None,
    names: Sequence[str] | None = None,
    n_markers: int = 50,
    color: str | Sequence[str] | None = None,
    figsize: tuple[float, float] = (12, 7),
    ax: Axes | None = None,
    show: bool | None = None,
    save: PathLike | None = None,
) -> Figure | None:
    """Draw three bands for each marker: as the tree has it, its posterior, and as observed.

    Orange without black suggests that the marker was lost, and black without orange that it arose again.

    Parameters
    ----------
    adata
        Holds the result of :func:`~scphylo.tl.sitka`.
    key
        Where it was stored; by default, the only tree.
    names
        The markers to show; by default the `n_markers` that vary most, in genome order.
    n_markers
        How many to choose. Up to 25 are labelled by name, and more by chromosome.
    color
        Columns of `obs` to show as bars. The first also colours the branches.
    figsize
        Width and height in inches.
    ax, show, save

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100)
    >>> sp.tl.sitka(adata)
    >>> figure = sp.pl.markers(adata, n_markers=20, show=False)
    """
    check_count("n_markers", n_markers)
    key = tree_key(adata, key, "key")
    posterior = get.posterior(adata, key)
    table = get.marker_table(adata, key)
    chosen = _choose_markers(table, names, n_markers)
    layout = arrange(adata, key, color)
    rows = shown_rows(adata, layout.cells)

    tree_of_rows = get.tree(adata, key).subset(adata.obs_names[rows])
    inferred = _markers_on_tree(tree_of_rows, chosen)
    observed = get.markers(adata, key)[chosen].to_numpy()[rows]
    image = _band_image(inferred, posterior[chosen].to_numpy()[rows], observed)

    whole = canvas(ax, figsize, margins=False)
    bars = colour_cells(adata, color, layout.cells)
    frame = draw_frame(whole, layout, bars, unit=length_unit(adata, key))
    legend = dict(_BAND_COLOURS)
    if (observed < 0).any():
        legend["missing"] = _MISSING_COLOUR
    frame.legends.patches("marker", legend)
    (panel,) = frame.panels
    panel.imshow(image, aspect="auto", interpolation="nearest", extent=(0, len(chosen), layout.tree.n_cells, 0))
    panel.set_yticks([])
    panel.set_title(f"{len(chosen)} of {len(table):,} markers")

    chromosomes = table.loc[chosen, "chr"].to_numpy(object)
    is_in_genome_order = names is None and all(chromosomes)
    if len(chosen) > _MOST_NAMED and is_in_genome_order:
        _label_by_chromosome(panel, chromosomes)
    else:
        _label_by_name(panel, chosen)

    return finish(whole, is_own=ax is None, show=show, save=save)


def _choose_markers(table: pd.DataFrame, names: Sequence[str] | None, n_markers: int) -> list[str]:
    """Return the names of the markers to show, each once: `names`, or else the `n_markers` that vary most."""
    if names is None:
        names = _most_variable(table, n_markers)
    elif isinstance(names, str):
        names = [names]
    names = list(dict.fromkeys(names))

    unknown = [name for name in names if name not in table.index]
    if unknown:
        raise MissingError(f"There are no markers {examples(unknown)}. `sp.get.marker_table` lists them.")
    if not names:
        raise InputError("There is no marker to show.")
    return names


def _most_variable(table: pd.DataFrame, n_markers: int) -> list[str]:
    """Return the names of the `n_markers` whose frequency is closest to a half, in the order of the genome."""
    distance_from_half = np.abs(table["frequency"] - 0.5)
    chosen = table[distance_from_half.rank(method="first") <= n_markers]
    chosen = chosen.assign(chr=chromosome_column(chosen["chr"]))
    return list(chosen.sort_values(["chr", "start"]).index)


def _markers_on_tree(tree: Tree, names: list[str]) -> Bools:
    """Return whether each marker arose on the way to each cell and was not undone since; shape (n_cells, n_markers)."""
    events = tree.events
    events = events[events["name"].isin(names)]
    nodes = events["node"].to_numpy()
    columns = pd.Index(names).get_indexer(events["name"])
    signs = np.where(events["kind"] == "reversal", -1, 1)

    changes = np.zeros((tree.n_nodes, len(names)))
    np.add.at(changes, (nodes, columns), signs)
    return tree.path_sums(changes)[tree.cell_nodes] > 0


def _band_image(inferred: Bools, posterior: Floats, observed: Ints) -> Array:
    """Return the RGB bytes of three bands and a separator for each marker; shape (n_rows, 7 * n_markers, 3).

    Each argument has the shape (n_rows, n_markers).
    """
    from matplotlib.colors import to_rgb

    inferred_band = _tint(_BAND_COLOURS["inferred"], inferred)
    posterior_band = _tint(_BAND_COLOURS["posterior"], posterior)
    observed_band = _tint(_BAND_COLOURS["observed"], observed == 1)
    observed_band[observed < 0] = 255 * np.array(to_rgb(_MISSING_COLOUR))
    separator = _tint(_SEPARATOR_COLOUR, np.ones(observed.shape))

    bands = np.stack([inferred_band, posterior_band, observed_band, separator], axis=2)
    return np.repeat(bands, _BAND_WIDTHS, axis=2).reshape(len(observed), -1, 3)


def _tint(colour: str, strength: Array) -> Array:
    """Return RGB bytes that run from white at strength 0 to `colour` at 1; shape (*strength.shape, 3)."""
    from matplotlib.colors import to_rgb

    distance_from_white = 1 - np.array(to_rgb(colour))
    rgb = 1 - strength[..., None] * distance_from_white
    return (255 * rgb).astype(np.uint8)


def _label_by_chromosome(panel: Axes, chromosomes: Array) -> None:
    """Rule off and name the runs of markers on one chromosome. `chromosomes` has that of each marker."""
    starts_run = np.append(True, chromosomes[1:] != chromosomes[:-1])
    run_starts = np.flatnonzero(starts_run)
    edges = np.append(run_starts, len(chromosomes)).astype(float)
    label_chromosomes(panel, chromosomes[run_starts], edges)


def _label_by_name(panel: Axes, names: list[str]) -> None:
    """Write each marker's name below its bands, in a font small enough to fit."""
    size = min(font_size(), 0.8 * width_in_points(panel) / len(names))
    ticks = np.arange(len(names)) + _MIDDLE_OF_BANDS
    panel.set_xticks(ticks, [shorten(name, 32) for name in names], rotation=90, size=size)
