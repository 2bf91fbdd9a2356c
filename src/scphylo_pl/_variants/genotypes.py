"""Variant calls as observed and as inferred, and how often a method put cells together."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd
from anndata import AnnData

from scphylo_api import get
from scphylo_api.get._names import GenesLike
from scphylo_core.runtime.files import PathLike
from scphylo_data.inputs.trees import tree_key
from scphylo_data.storage.store import choose_key, is_simulated, stored_keys
from scphylo_methods.clones.keys import clone_column
from scphylo_pl._parts.annotations import clone_bars, colour_cells
from scphylo_pl._parts.figure import canvas, finish, plot
from scphylo_pl._parts.gene_labels import labels_of_variants
from scphylo_pl._parts.matrices import call_legend, draw_calls, draw_matrix, has_genotypes, variant_order
from scphylo_pl._parts.panels import arrange, draw_frame, length_unit, shown_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The result that these plots show if it is stored and the user names none.
_PREFERRED_KEY = "siclonefit"
# Cells in the picture of all pairs, which is about its side in pixels.
_MOST_PAIRED = 1000


@plot
def genotypes(
    snvs: AnnData,
    *,
    key: str | None = None,
    color: str | Sequence[str] | None = None,
    genes: GenesLike | None = None,
    figsize: tuple[float, float] = (12, 7),
    ax: Axes | None = None,
    show: bool | None = None,
    save: PathLike | None = None,
) -> Figure | None:
    """Draw the observed and the inferred genotypes beside the tree, with variants in the order of their branches.

    Parameters
    ----------
    snvs
        Holds a result with genotypes, as from :func:`~scphylo.tl.panel_tree`, `siclonefit`, `scsnvcna` or `mo`.
    key
        Where it was stored; by default `"siclonefit"`, or else the only result with a tree and genotypes.
    color
        Columns of `obs` to show as bars; by default the clones, and any people and doublets. The first also colours
        the branches.
    genes
        Name each variant's gene, from a BED, GTF or GFF3 file, or from a table of :func:`~scphylo.io.read_genes`.
    figsize
        Width and height in inches.
    ax, show, save

    Examples
    --------
    >>> snvs = sp.sim.clonal_snvs(100)
    >>> figure = sp.pl.genotypes(snvs, key="truth", show=False)
    """
    if key is None:
        key = _default_genotypes_key(snvs)
    if color is None:
        color = clone_bars(snvs, clone_column(snvs, key))
    layout = arrange(snvs, key, color)
    rows = shown_rows(snvs, layout.cells)
    columns = variant_order(snvs, layout.tree)
    labels = labels_of_variants(snvs, genes)
    observed = get.genotypes(snvs).set_axis(labels, axis=1).iloc[rows, columns]
    inferred = get.genotypes(snvs, key).set_axis(labels, axis=1).iloc[rows, columns]

    whole = canvas(ax, figsize, margins=False)
    bars = colour_cells(snvs, color, layout.cells)
    frame = draw_frame(whole, layout, bars, unit=length_unit(snvs, key), widths=(None, None))
    frame.legends.patches("genotype", call_legend(pd.concat([observed, inferred])))
    left, right = frame.panels
    draw_calls(left, observed, layout.tree.n_cells)
    left.set_title("observed")
    draw_calls(right, inferred, layout.tree.n_cells)
    right.set_title("inferred")
    return finish(whole, is_own=ax is None, show=show, save=save)


def _default_genotypes_key(snvs: AnnData) -> str:
    """Return the preferred key if it is stored, else that of the only result with a tree and inferred genotypes."""
    tree_keys = stored_keys(snvs, having="tree")
    keys = [key for key in tree_keys if has_genotypes(snvs, key) and not is_simulated(snvs, key)]
    if _PREFERRED_KEY in keys:
        return _PREFERRED_KEY
    if keys:
        return choose_key(keys, "tree with genotypes", "key", cure="")
    # A simulation's true genotypes are shown only if no tree has been inferred.
    return tree_key(snvs, None, "key")


@plot
def co_clustering(
    snvs: AnnData,
    *,
    key: str | None = None,
    color: str | Sequence[str] | None = None,
    figsize: tuple[float, float] = (9.5, 7),
    ax: Axes | None = None,
    show: bool | None = None,
    save: PathLike | None = None,
) -> Figure | None:
    """Draw the probability that each pair of cells is of one clone. Over 1,000 cells are thinned evenly.

    Parameters
    ----------
    snvs
        Holds the result of :func:`~scphylo.tl.panel_tree` or :func:`~scphylo.tl.siclonefit`.
    key
        Where it was stored; by default `"siclonefit"`, or else the only such result.
    color
        Columns of `obs` to show as bars; by default the result's clones. The first also colours the branches.
    figsize
        Width and height in inches.
    ax, show, save
    """
    if key is None:
        key = _default_partitions_key(snvs)
    if color is None:
        color = clone_column(snvs, key)
    layout = arrange(snvs, key, color)
    n_cells = layout.tree.n_cells
    rows = shown_rows(snvs, layout.cells, _MOST_PAIRED)
    probabilities = get.co_clustering(snvs[rows], key)

    whole = canvas(ax, figsize, margins=False)
    bars = colour_cells(snvs, color, layout.cells)
    frame = draw_frame(whole, layout, bars, unit=length_unit(snvs, key), tree_share=0.2)
    (panel,) = frame.panels
    draw_matrix(panel, probabilities.to_numpy(), n_cells, "Blues")
    panel.set(title="probability of sharing a clone", xticks=[], xlabel=f"{n_cells:,} cells, in the same order")
    frame.legends.gradient("probability", "Blues", 0, 1)
    return finish(whole, is_own=ax is None, show=show, save=save)


def _default_partitions_key(snvs: AnnData) -> str:
    """Return the preferred key if it is stored, else that of the only result with partitions of the cells."""
    all_keys = stored_keys(snvs)
    if _PREFERRED_KEY in all_keys:
        return _PREFERRED_KEY
    keys = [key for key in all_keys if f"{key}_partitions" in snvs.obsm]
    cure = "Run `sp.tl.panel_tree` or `sp.tl.siclonefit` first, or again if `anndata.concat` dropped its result."
    return choose_key(keys, "co-clustering of cells", "key", cure)
