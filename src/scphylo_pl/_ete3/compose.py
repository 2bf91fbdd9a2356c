"""Working out the scene: the nodes with their colours and labels, the bars and strips, and the legends."""

from collections.abc import Iterable, Iterator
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
from scphylo_pl._ete3.scene import Scale, Scene, SceneNode, Section, Strip
from scphylo_pl._parts.annotations import Annotation, colour_columns, colours_for_branches
from scphylo_pl._parts.branches import branch_colours
from scphylo_pl._parts.colours import spread_colours
from scphylo_pl._parts.events import event_legend, texts_and_colours
from scphylo_pl._parts.gene_labels import labels_of_variants
from scphylo_pl._parts.genome_axis import bin_edges, pixel_bins
from scphylo_pl._parts.layout import Layout
from scphylo_pl._parts.legends import legend_entries
from scphylo_pl._parts.matrices import (
    BALANCE_COLOURS,
    CALL_COLOURS,
    MISSING_COLOUR,
    STATE_COLOURS,
    TOP_STATE,
    balance_codes,
    call_legend,
    state_legend,
    variant_order,
)
from scphylo_pl._parts.panels import MOST_NAMED_CELLS
from scphylo_pl._parts.words import shorten

# Columns in the strip of copy numbers, which is about its width in pixels.
_STRIP_COLUMNS = 1000
# More variants than this leave no room for their names.
_MOST_NAMED_VARIANTS = 100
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
    bars = colour_columns(adata, typical, options.palette)
    labels = event_labels(layout.tree, adata, options)
    legends = {bar.name: _bar_legend(bar) for bar in bars}
    legends["events"] = event_legend(labels)

    strips = []
    if options.copy_number:
        make_strips = _call_strips if holds_variants(adata) else _state_strips
        for title, strip, legend in make_strips(adata, options, leaves):
            strips.append(strip)
            legends[title] = legend
    elif options.cmap is not None:
        raise InputError("`cmap` colours the strip of `copy_number=True`. Give that too, or drop it.")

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
        strips=strips,
        legends={shorten(title): entries for title, entries in legends.items() if entries and options.legend},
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
    if bar.palette is not None:
        return {label: _hex_colour(colour) for label, colour in legend_entries(bar.palette)}

    low, high = bar.limits
    fractions = np.linspace(0, 1, _GRADIENT_STEPS)
    labels = [f"{value:.3g}" for value in low + fractions * (high - low)]
    colours = _hex_colours(bar.cmap(fractions))
    return dict(zip(labels, colours, strict=True))


def _call_strips(adata: AnnData, options: SceneOptions, leaves: Leaves) -> Iterator[tuple[str, Strip, dict[str, str]]]:
    """Yield the title, the strip and the legend of the variant calls, which are in the order of their branches."""
    order = variant_order(adata, leaves.layout.tree)
    calls = find_calls(adata, options.layer)[:, order]
    colours = dict(CALL_COLOURS)
    if options.cmap is not None:
        colours = dict(zip(colours, [MISSING_COLOUR, *spread_colours(options.cmap, 3, "cmap")], strict=True))
    names = labels_of_variants(adata, options.genes).iloc[order] if len(order) <= _MOST_NAMED_VARIANTS else []
    sections = [
        Section(name=shorten(name), start=column / len(order), end=(column + 1) / len(order))
        for column, name in enumerate(names)
    ]
    rows = _strip_rows(_medians(calls, leaves.members))
    strip = Strip(rows=rows, palette=list(colours.values()), sections=sections, is_of_variants=True)
    yield "genotype", strip, call_legend(calls, colours)


def _state_strips(adata: AnnData, options: SceneOptions, leaves: Leaves) -> Iterator[tuple[str, Strip, dict[str, str]]]:
    """Yield the title, the strip and the legend of the copy numbers along the genome, and of any haplotypes."""
    states = find_states(adata, options.layer)
    bins = states.bins
    shown_bins = pixel_bins(bins, _STRIP_COLUMNS)
    edges = bin_edges(bins)[bins.edges].tolist()
    sections = [
        Section(name=name, start=edges[index], end=edges[index + 1]) for index, name in enumerate(bins.chromosomes)
    ]

    def shown_states(_rows: slice, block: Ints) -> Ints:
        return block[:, shown_bins].clip(-1, np.iinfo(np.int8).max).astype(np.int8)

    def strip_of(profiles: Ints, colours: Iterable[str]) -> Strip:
        rows = _strip_rows(profiles)
        return Strip(rows=rows, palette=[MISSING_COLOUR, *colours], sections=sections, is_of_variants=False)

    total, *haplotypes = (
        _medians(np.concatenate(track.map(shown_states)), leaves.members)
        for track in (states, *states.haplotypes().values())
    )
    colours = STATE_COLOURS if options.cmap is None else spread_colours(options.cmap, len(STATE_COLOURS), "cmap")
    legend = state_legend(colours, has_missing=bool(total.min() < 0))
    yield "copy number", strip_of(np.minimum(total, TOP_STATE), colours), legend
    if haplotypes:
        yield "haplotypes", strip_of(balance_codes(*haplotypes), BALANCE_COLOURS.values()), BALANCE_COLOURS


def _medians(values: Ints, members: list[Ints]) -> Ints:
    """Return each leaf's median of `values`, which are cells by columns, as leaves by columns."""
    return np.array([values[rows[0]] if len(rows) == 1 else median_profile(values[rows]) for rows in members])


def _strip_rows(profiles: Ints) -> list[bytes]:
    """Return each leaf's profile as positions in a palette that starts at -1."""
    return [(profile + 1).astype(np.uint8).tobytes() for profile in profiles]


def _hex_colours(colours: Iterable[Any]) -> list[str]:
    """Return each of `colours` as a hex string."""
    return [_hex_colour(colour) for colour in colours]


def _hex_colour(colour: Any) -> str:
    """Return any colour of matplotlib as a hex string, with white for a transparent one."""
    from matplotlib.colors import to_hex, to_rgba

    *_, alpha = to_rgba(colour)
    return to_hex(colour) if alpha else "#ffffff"
