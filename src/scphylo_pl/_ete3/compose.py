"""Working out the scene: the nodes with their colours and labels, the bars and strips, and the legends."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.runtime.errors import InputError
from scphylo_core.tree import Tree
from scphylo_core.tree.convert import event_names, with_cells_as_leaves
from scphylo_data.inputs.genotypes import find_calls
from scphylo_data.inputs.kinds import holds_variants
from scphylo_data.inputs.states import find_states, median_profile
from scphylo_data.inputs.trees import TreeLike
from scphylo_pl._ete3.labels import event_labels
from scphylo_pl._ete3.leaves import Leaves, cell_leaves, clone_leaves, typical_rows
from scphylo_pl._ete3.options import SceneOptions
from scphylo_pl._ete3.scene import Chromosome, Scale, Scene, SceneNode, Strip
from scphylo_pl._parts.annotations import GRADIENT, Annotation, colour_rows, colours_for_branches
from scphylo_pl._parts.branches import branch_colours
from scphylo_pl._parts.events import event_legend, texts_and_colours
from scphylo_pl._parts.genome_axis import bin_edges, pixel_bins
from scphylo_pl._parts.layout import Layout
from scphylo_pl._parts.legends import legend_entries
from scphylo_pl._parts.matrices import (
    CALL_COLOURS,
    MISSING_COLOUR,
    STATE_COLOURS,
    TOP_STATE,
    call_legend,
    state_legend,
    variant_order,
)
from scphylo_pl._parts.panels import MOST_NAMED_CELLS
from scphylo_pl._parts.words import shorten

# Columns in the strip of copy numbers, which is about its width in pixels.
_STRIP_COLUMNS = 1000
# ete3 takes seconds at this depth, and minutes soon after; and about 60 kB for each leaf.
_MOST_LEVELS = 1500
_MOST_LEAVES = 20_000
# The number of squares that stand for a gradient in the legend.
_GRADIENT_STEPS = 5


def compose_scene(adata: AnnData | Tree, tree: TreeLike, options: SceneOptions) -> Scene:
    """Return the scene that the arguments of `sp.pl.ete3` ask for."""
    if isinstance(adata, Tree):
        _check_needs_no_data(options)
        tree = adata
        adata = AnnData(obs=pd.DataFrame(index=pd.Index(tree.cells)))
    leaves = clone_leaves(adata, tree, options) if options.collapse else cell_leaves(adata, tree, options)
    layout = leaves.layout
    _check_size(layout.tree)

    typical = {name: typical_rows(adata, name, leaves.members) for name in leaves.columns}
    bars = [colour_rows(adata, name, rows) for name, rows in typical.items()]
    labels = event_labels(layout.tree, adata, options)
    legends = {bar.name: _bar_legend(bar) for bar in bars}
    legends["events"] = event_legend(labels)

    strip = None
    if options.copy_number and holds_variants(adata):
        strip, legends["genotype"] = _call_strip(adata, options.layer, leaves)
    elif options.copy_number:
        strip, legends["copy number"] = _state_strip(adata, options.layer, leaves)

    names_leaves = options.labels
    if names_leaves is None:
        names_leaves = bool(options.collapse) or len(leaves.names) <= MOST_NAMED_CELLS
    return Scene(
        nodes=_scene_nodes(layout, colours_for_branches(bars)),
        scale=Scale(width=layout.width, unit=leaves.unit) if layout.to_scale else None,
        shortened=layout.shortened,
        events=event_names(layout.tree),
        texts=texts_and_colours(labels),
        names=leaves.names if names_leaves else None,
        bars={shorten(bar.name): _hex_colours(bar.colours) for bar in bars},
        features={name: adata.obs[name].iloc[rows].tolist() for name, rows in typical.items()},
        strip=strip,
        legends={shorten(title): entries for title, entries in legends.items() if entries},
        mode=options.mode,
        title=options.title,
        width=options.width,
    )


def _check_needs_no_data(options: SceneOptions) -> None:
    """Refuse the options that cannot be met for a Tree by itself."""
    if options.color is not None or options.collapse or options.copy_number or options.names_places:
        raise InputError(
            "`color`, `collapse`, `copy_number`, `genome` and `genes` need an AnnData: call "
            "`sp.pl.ete3(adata, tree=your_tree)`."
        )


def _check_size(tree: Tree) -> None:
    """Refuse a tree that would take ete3 minutes."""
    n_levels = tree.depths.max() + 1
    if n_levels > _MOST_LEVELS or tree.n_cells > _MOST_LEAVES:
        raise InputError(
            f"ete3 takes trees of up to {_MOST_LEAVES:,} leaves and {_MOST_LEVELS:,} levels, but this one has "
            f"{tree.n_cells:,} and {n_levels:,.0f}. Use `collapse=True`, a subset of the cells, or `sp.pl.tree`."
        )


def _scene_nodes(layout: Layout, leaf_colours: Floats | None) -> list[SceneNode]:
    """Return the nodes in preorder. ete3 has cells only at leaves, so a cell at an inner node gets one of length 0."""
    leaf_tree = with_cells_as_leaves(layout.tree)
    node_ids = np.array(leaf_tree.node)
    is_added = node_ids < 0
    is_leaf = np.array([cell is not None for cell in leaf_tree.cell])

    drawn_lengths = (layout.x - layout.parent_x) / layout.width
    lengths = np.where(is_added, 0, drawn_lengths[node_ids]).tolist()
    node_colours, twig_colours = branch_colours(layout.tree, leaf_colours)
    colours = node_colours[node_ids]
    colours[is_leaf] = twig_colours

    return [
        SceneNode(
            parent=leaf_tree.parent[index],
            node_id=leaf_tree.node[index],
            cell=leaf_tree.cell[index],
            length=lengths[index],
            colour=colour,
        )
        for index, colour in enumerate(_hex_colours(colours))
    ]


def _bar_legend(bar: Annotation) -> dict[str, str]:
    """Return the colour of each label in a bar's legend: its categories, or evenly spaced values of its gradient."""
    from matplotlib import colormaps

    if bar.palette is not None:
        return {label: _hex_colour(colour) for label, colour in legend_entries(bar.palette)}

    low, high = bar.limits
    fractions = np.linspace(0, 1, _GRADIENT_STEPS)
    labels = [f"{value:.3g}" for value in low + fractions * (high - low)]
    colours = _hex_colours(colormaps[GRADIENT](fractions))
    return dict(zip(labels, colours, strict=True))


def _call_strip(adata: AnnData, layer: str | None, leaves: Leaves) -> tuple[Strip, dict[str, str]]:
    """Return the strip of variant calls, in the order of their branches, and its legend."""
    calls = find_calls(adata, layer)[:, variant_order(adata, leaves.layout.tree)]
    strip = Strip(rows=_strip_rows(calls, leaves.members), palette=list(CALL_COLOURS.values()), chromosomes=[])
    return strip, call_legend(calls)


def _state_strip(adata: AnnData, layer: str | None, leaves: Leaves) -> tuple[Strip, dict[str, str]]:
    """Return the strip of copy numbers along the genome, and its legend."""
    states = find_states(adata, layer)
    bins = states.bins
    shown_bins = pixel_bins(bins, _STRIP_COLUMNS)

    def shown_states(_rows: slice, block: Ints) -> Ints:
        return block[:, shown_bins].clip(-1, TOP_STATE).astype(np.int8)

    image = np.concatenate(states.map(shown_states))
    edges = bin_edges(bins)[bins.edges].tolist()
    chromosomes = [
        Chromosome(name=name, start=edges[index], end=edges[index + 1]) for index, name in enumerate(bins.chromosomes)
    ]
    palette = [MISSING_COLOUR, *STATE_COLOURS]
    strip = Strip(rows=_strip_rows(image, leaves.members), palette=palette, chromosomes=chromosomes)
    return strip, state_legend(has_missing=bool(image.min() < 0))


def _strip_rows(values: Ints, members: list[Ints]) -> list[bytes]:
    """Return each leaf's median of `values`, cells by columns, as positions in a palette that starts at -1."""
    strip_rows = []
    for rows in members:
        profile = values[rows[0]] if len(rows) == 1 else median_profile(values[rows])
        strip_rows.append((profile + 1).astype(np.uint8).tobytes())
    return strip_rows


def _hex_colours(colours: Iterable[Any]) -> list[str]:
    """Return each of `colours` as a hex string."""
    return [_hex_colour(colour) for colour in colours]


def _hex_colour(colour: Any) -> str:
    """Return any colour of matplotlib as a hex string, with white for a transparent one."""
    from matplotlib.colors import to_hex, to_rgba

    *_, alpha = to_rgba(colour)
    return to_hex(colour) if alpha else "#ffffff"
