"""What ete3 is to draw, as plain lists: the nodes with their colours and labels, the strips, and the legends."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_api import get
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.runtime.errors import InputError
from scphylo_core.tree import Tree
from scphylo_core.tree.convert import event_names, with_cells_as_leaves
from scphylo_core.tree.reshape import collapse_groups
from scphylo_data.inputs.genotypes import find_calls
from scphylo_data.inputs.kinds import holds_variants
from scphylo_data.inputs.states import find_states, median_profile
from scphylo_data.inputs.trees import TreeLike, resolve_tree, tree_key
from scphylo_data.storage.checks import obs_column
from scphylo_data.storage.store import stored_keys
from scphylo_methods.clones.keys import clone_column, clone_key
from scphylo_pl._ete3.labels import Naming, event_labels
from scphylo_pl._parts.annotations import GRADIENT, Annotation, colour_cells, column_names
from scphylo_pl._parts.branches import Layout, branch_colours, lay_out
from scphylo_pl._parts.events import EVENT_KINDS
from scphylo_pl._parts.genome_axis import bin_edges, pixel_bins
from scphylo_pl._parts.history import with_history
from scphylo_pl._parts.legends import legend_entries, shorten
from scphylo_pl._parts.matrices import CALL_COLOURS, MISSING_COLOUR, STATE_COLOURS, call_key, state_key, variant_order
from scphylo_pl._parts.panels import arrange, length_unit

# Leaves up to which names stay legible.
_FEW = 60
# Columns in the strip of copy numbers, which is about its width in pixels.
_STRIP_COLUMNS = 1000
# ete3 takes seconds at the first depth, and minutes soon after; and about 60 kB for each leaf.
_DEEPEST = 1500
_MOST_LEAVES = 20_000


def compose(
    adata: AnnData | Tree,
    tree: TreeLike,
    color: str | Sequence[str] | None,
    collapse: bool | str,
    naming: Naming,
    copy_number: bool,
    layer: str | None,
    labels: bool | None,
    lengths: bool,
) -> dict[str, Any]:
    """The scene, from the arguments of `sp.pl.ete3`."""
    if isinstance(adata, Tree):
        if color is not None or collapse or copy_number or naming.genome is not None or naming.genes is not None:
            raise InputError(
                "`color`, `collapse`, `copy_number`, `genome` and `genes` need an AnnData: call "
                "`sp.pl.ete3(adata, tree=your_tree)`."
            )
        adata, tree = AnnData(obs=pd.DataFrame(index=pd.Index(adata.cells))), adata
    if collapse:
        layout, column, unit = _collapsed(adata, tree, collapse, naming, layer, lengths)
        members = [np.flatnonzero(adata.obs[column].astype(str) == name) for name in layout.cells]
        names = [
            f"{shorten(name)} ({len(rows):,} cell{'s' * (len(rows) != 1)})"
            for name, rows in zip(layout.cells, members, strict=True)
        ]
        color = [column, *(name for name in column_names(color) if name != column)]
    else:
        layout = arrange(adata, _told_tree(adata, tree, naming, layer), color, lengths)
        unit = length_unit(adata, tree)
        members = list(adata.obs_names.get_indexer(layout.cells)[:, None])
        names = [shorten(cell, 44) for cell in layout.cells]
    shape = layout.tree
    leaf_tree = with_cells_as_leaves(layout.tree)
    _check_size(shape)
    typical = {name: _typical(adata, name, members) for name in column_names(color)}
    bars = [colour_cells(adata, name, adata.obs_names[rows])[0] for name, rows in typical.items()]
    branches, tips = branch_colours(shape, bars[0].colours if bars and bars[0].palette else None)

    texts = event_labels(shape, adata, naming)
    node = np.array(leaf_tree.node)
    is_leaf = np.array([cell is not None for cell in leaf_tree.cell])
    colours = branches[node]
    colours[is_leaf] = tips
    steps = layout.x - layout.x[np.maximum(shape.parent, 0)]
    legends = {bar.name: _legend(bar) for bar in bars}
    used = {label.colour for lines in texts.values() for label in lines}
    legends["events"] = {kind.title: kind.colour for kind in EVENT_KINDS.values() if kind.colour in used}
    strip = None
    if copy_number:
        strip, key = _strip(adata, layer, members, shape)
        legends |= key
    return {
        "parent": leaf_tree.parent,
        "node": leaf_tree.node,
        "cell": leaf_tree.cell,
        "length": np.where(node < 0, 0, steps[node] / layout.reach).tolist(),
        "scale": (layout.reach, unit) if layout.to_scale else None,
        "shortened": layout.shortened,
        "colour": _hex(colours),
        "events": event_names(shape),
        "texts": {node: [(label.text, label.colour) for label in lines] for node, lines in texts.items()},
        "names": names if (len(names) <= _FEW or bool(collapse) if labels is None else labels) else None,
        "bars": {shorten(bar.name): _hex(bar.colours) for bar in bars},
        "features": {name: adata.obs[name].iloc[rows].tolist() for name, rows in typical.items()},
        "strip": strip,
        "legends": {shorten(title): entries for title, entries in legends.items() if entries},
    }


def _told_tree(adata: AnnData, tree: TreeLike, naming: Naming, layer: str | None) -> Tree:
    """The tree with the events to show: its gains and losses, wherever there are copy numbers to tell them from."""
    found = resolve_tree(adata, tree)
    has_markers_of_states = "marker" in found.events and (found.events["kind"] != "marker").any()
    infer = adata.n_vars > 0 and (has_markers_of_states if naming.wanted is None else naming.wanted)
    return with_history(adata, found, layer, infer=infer) or (found.replace(events=None) if infer else found)


def _collapsed(
    adata: AnnData, tree: TreeLike, collapse: bool | str, naming: Naming, layer: str | None, lengths: bool
) -> tuple[Layout, str, str]:
    """The layout of a tree whose cells are the groups; their column; and the unit of its lengths."""
    key = collapse if isinstance(collapse, str) else None
    if key is None and (tree is None or isinstance(tree, str)) and clone_column(adata, tree_key(adata, tree)):
        key = tree_key(adata, tree)
    key = clone_key(adata, key)
    column = (key not in adata.obs and clone_column(adata, key)) or key
    # Cut clones bring their own tree.
    is_cut = key in stored_keys(adata, tool="clones") and (tree is None or tree == adata.uns[key]["params"].get("tree"))
    cells = get.clone_tree(adata, key) if is_cut else _told_tree(adata, tree, naming, layer)
    groups = pd.Categorical(obs_column(adata, column)[cells.cells]).remove_unused_categories()
    if not len(groups.categories):
        raise InputError(f"No cell of the tree has a value in `obs[{column!r}]`, so there is nothing to collapse.")
    shape = collapse_groups(cells, groups.codes, list(map(str, groups.categories)))
    # The nodes of a tree of cut clones are numbered in the order of all pictures.
    ranks = [shape.parent[shape.cell_nodes]] if is_cut else []
    return lay_out(shape, lengths=lengths, ranks=ranks), column, "events" if is_cut else length_unit(adata, tree)


def _check_size(tree: Tree) -> None:
    depth = tree.depths.max() + 1
    if depth > _DEEPEST or tree.n_cells > _MOST_LEAVES:
        raise InputError(
            f"ete3 takes trees of up to {_MOST_LEAVES:,} leaves and {_DEEPEST:,} levels, but this one has "
            f"{tree.n_cells:,} "
            f"and {depth:,.0f}. Use `collapse=True`, a subset of the cells, or `sp.pl.tree`."
        )


def _typical(adata: AnnData, name: str, members: Sequence[Ints]) -> Ints:
    """For each leaf, one of its cells that has the median value, or the commonest label."""
    column = obs_column(adata, name)
    values = column.to_numpy(float, na_value=np.nan) if column.dtype.kind in "iuf" else pd.Categorical(column).codes

    def pick(rows: Ints) -> int:
        own = values[rows]
        if own.dtype.kind == "f":
            return int(rows[np.argsort(own)[max(0, np.isfinite(own).sum() - 1) // 2]])
        return int(rows[(own == np.bincount(own + 1).argmax() - 1).argmax()])

    return np.array([rows[0] if len(rows) == 1 else pick(rows) for rows in members])


def _legend(bar: Annotation) -> dict[str, str]:
    if bar.palette is None:
        from matplotlib import colormaps

        steps = np.linspace(0, 1, 5)
        values = bar.limits[0] + steps * (bar.limits[1] - bar.limits[0])
        return dict(zip((f"{value:.3g}" for value in values), _hex(colormaps[GRADIENT](steps)), strict=True))
    return {label: _hex([colour])[0] for label, colour in legend_entries(bar.palette)}


def _strip(
    adata: AnnData, layer: str | None, members: Sequence[Ints], tree: Tree
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Each leaf's row of colour numbers, with the palette and the chromosomes; and the legend."""
    if holds_variants(adata):
        values = find_calls(adata, layer)[:, variant_order(adata, tree)]
        palette = list(CALL_COLOURS.values())
        borders = []
        title = "genotype"
        key = call_key(values)
    else:
        states = find_states(adata, layer)
        shown = pixel_bins(states.bins, _STRIP_COLUMNS)
        edges = bin_edges(states.bins)[states.bins.edges].tolist()
        values = np.concatenate(
            states.map(lambda _, block: block[:, shown].clip(-1, len(STATE_COLOURS) - 1).astype(np.int8))
        )
        palette = [MISSING_COLOUR, *STATE_COLOURS]
        borders = list(zip(states.bins.chromosomes, edges, edges[1:], strict=False))
        title = "copy number"
        key = state_key(values)
    rows = [values[cells[0]] if len(cells) == 1 else median_profile(values[cells]) for cells in members]
    return {"rows": [(row + 1).astype(np.uint8).tobytes() for row in rows], "palette": palette, "borders": borders}, {
        title: key
    }


def _hex(colours: Floats | list[Any]) -> list[str]:
    from matplotlib.colors import to_hex, to_rgba

    return [to_hex(colour) if to_rgba(colour)[3] else "#ffffff" for colour in colours]
