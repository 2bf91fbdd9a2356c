"""Markers as inferred, as probable and as observed, beside the tree."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_api import get
from scphylo_core.numerics.arrays import Bools
from scphylo_core.runtime.errors import InputError, MissingError, check_count, examples
from scphylo_core.runtime.files import PathLike
from scphylo_core.tree import Tree
from scphylo_data.genome import chromosome_column
from scphylo_data.inputs.trees import tree_key
from scphylo_pl._parts.annotations import colour_cells
from scphylo_pl._parts.figure import FONT, canvas, finish, plot
from scphylo_pl._parts.genome_axis import label_chromosomes
from scphylo_pl._parts.legends import shorten
from scphylo_pl._parts.panels import arrange, draw_frame, length_unit, shown_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CHANNELS = {"inferred": "#f28e1c", "posterior": "#2b7bba", "observed": "#1a1a1a"}
_MISSING = "#b9a7d1"
_RULE = "#e8e8e8"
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
    from matplotlib.colors import to_rgb

    check_count("n_markers", n_markers)
    key = tree_key(adata, key, "key")
    posterior = get.posterior(adata, key)
    table = get.marker_table(adata, key)
    shown = _choose(table, names, n_markers)
    layout = arrange(adata, key, color)
    rows = shown_rows(adata, layout.cells)
    observed = get.markers(adata, key)[shown].to_numpy()[rows]
    inferred = _implied(get.tree(adata, key).subset(adata.obs_names[rows]), shown)
    strengths = np.stack([inferred, posterior[shown].to_numpy()[rows], observed == 1, np.ones(observed.shape)], axis=2)
    inks = np.array([to_rgb(colour) for colour in (*_CHANNELS.values(), _RULE)])
    image = (255 * (1 - strengths[..., None] * (1 - inks))).astype(np.uint8)
    image[:, :, 2][observed < 0] = 255 * np.array(to_rgb(_MISSING))

    frame = canvas(ax, figsize, margins=False)
    _, (panel,), legends = draw_frame(
        frame, layout, colour_cells(adata, color, layout.cells), unit=length_unit(adata, key)
    )
    pixels = np.repeat(image, [2, 2, 2, 1], axis=2).reshape(len(rows), -1, 3)
    panel.imshow(pixels, aspect="auto", interpolation="nearest", extent=(0, len(shown), len(layout.cells), 0))
    panel.set_yticks([])
    chromosomes = table.loc[shown, "chr"].to_numpy(object)
    if len(shown) > _MOST_NAMED and names is None and all(chromosomes):
        edges = np.flatnonzero(np.append(True, chromosomes[1:] != chromosomes[:-1]))
        label_chromosomes(panel, chromosomes[edges], np.append(edges, len(shown)).astype(float))
    else:
        size = min(FONT, 0.8 * panel.bbox.width * 72 / panel.figure.dpi / len(shown))
        panel.set_xticks(np.arange(len(shown)) + 0.43, [shorten(name, 32) for name in shown], rotation=90, size=size)
    panel.set_title(f"{len(shown)} of {len(table):,} markers")
    legends.patches("marker", _CHANNELS | ({"missing": _MISSING} if (observed < 0).any() else {}))
    return finish(frame, is_own=ax is None, show=show, save=save)


def _choose(table: pd.DataFrame, names: Sequence[str] | None, n_markers: int) -> list[str]:
    if names is None:
        rarity = np.abs(table["frequency"] - 0.5)
        chosen = table[rarity.rank(method="first") <= n_markers]
        names = list(chosen.assign(chr=chromosome_column(chosen["chr"])).sort_values(["chr", "start"]).index)
    names = [names] if isinstance(names, str) else list(dict.fromkeys(names))
    if unknown := [name for name in names if name not in table.index]:
        raise MissingError(f"There are no markers {examples(unknown)}. `sp.get.marker_table` lists them.")
    if not names:
        raise InputError("There is no marker to show.")
    return names


def _implied(tree: Tree, names: list[str]) -> Bools:
    """Cells by markers: whether the marker has arisen on the way to the cell, and not been undone since."""
    events = tree.events
    events = events[events["name"].isin(names)]
    changes = np.zeros((tree.n_nodes, len(names)))
    places = events["node"].to_numpy(), pd.Index(names).get_indexer(events["name"])
    np.add.at(changes, places, np.where(events["kind"] == "reversal", -1, 1))
    return tree.path_sums(changes)[tree.cell_nodes] > 0
