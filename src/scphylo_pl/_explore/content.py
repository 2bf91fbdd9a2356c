"""The viewer's two views, with a row for each cell or for each clone. `web/data.js` describes their fields."""

import base64
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_api import get
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.tree import Tree
from scphylo_core.tree.reshape import collapse_groups
from scphylo_data.inputs.states import median_profile
from scphylo_data.storage.checks import obs_column
from scphylo_data.storage.palette import palette_of
from scphylo_data.storage.store import is_simulated, stored_keys
from scphylo_methods.clones.keys import clone_column
from scphylo_methods.clones.order import clone_levels
from scphylo_methods.clones.shares import likely_doublets
from scphylo_pl._explore.heatmaps import Heatmaps
from scphylo_pl._parts.annotations import GRADIENT, is_numeric
from scphylo_pl._parts.events import DOUBTFUL_COLOUR, Label, is_doubtful, text_with_doubt
from scphylo_pl._parts.layout import Layout, lay_out
from scphylo_pl._parts.words import counted

# The number of values in a page, each of which takes a byte in the browser.
MOST_VALUES = 60_000_000
# The median of at most this many evenly spaced cells stands for a clone.
_CELLS_PER_CLONE = 300
# A numeric track with more distinct values than this is rounded to three digits.
_MOST_SHADES = 1000
# What the page calls the columns of a result, by the ends of their names.
_TRACK_TITLES = {"clone": "clone", "sub": "subclone", "person": "person", "doublet": "doublet probability"}


@dataclass(frozen=True)
class ViewSource:
    """What both views are made from.

    Attributes
    ----------
    adata
        Holds the annotations and the stored results.
    cells
        The names of the cells in the page, from the top down.
    heatmaps
        The matrices to show.
    label_branches
        Takes a tree, and returns the lines that name the events of each node.
    """

    adata: AnnData
    cells: list[str]
    heatmaps: Heatmaps
    label_branches: Callable[[Tree], Mapping[int, Sequence[Label]]]


def cell_view(source: ViewSource, layout: Layout | None, columns: list[str]) -> dict[str, Any]:
    """Return the view with a row for each cell, and a track for each of these `columns` of `obs`."""
    heatmaps = source.heatmaps
    rows = source.adata.obs_names.get_indexer(source.cells)
    # If the page has no room for all values, only one cell in `step` has its values there.
    n_values = len(rows) * len(heatmaps.columns["chr"]) * len(heatmaps.layers)
    step = 1 + n_values // MOST_VALUES
    return {
        "names": source.cells,
        "tree": None if layout is None else _tree_data(source, layout),
        "tracks": [_track(source.adata, name, rows) for name in columns],
        "step": step,
        "packed": {layer: _pack(heatmaps.read(layer, rows[::step])) for layer in heatmaps.layers},
        "cloneOf": None,
    }


def clone_view(source: ViewSource, cell_tree: Tree | None, column: str) -> dict[str, Any]:
    """Return the view with a row for each clone in `obs[column]`, which shows the median values of its cells."""
    adata = source.adata
    rows = adata.obs_names.get_indexer(source.cells)
    clones = pd.Categorical(adata.obs[column].iloc[rows]).remove_unused_categories().rename_categories(str)
    names = list(clones.categories)

    layout = _stored_clone_layout(adata, column, names)
    if layout is None and cell_tree is not None:
        clone_of_tree_cell = clones.codes[pd.Index(source.cells).get_indexer(cell_tree.cells)]
        layout = lay_out(collapse_groups(cell_tree, clone_of_tree_cell, names))
    if layout is not None:
        names = layout.cells

    clone_of_cell = pd.Index(names).get_indexer(clones.astype(object))
    members = [rows[clone_of_cell == clone] for clone in range(len(names))]
    is_doublet = likely_doublets(adata, column)
    n_singlets = [int((~is_doublet[clone_rows]).sum()) for clone_rows in members]
    first_members = np.array([clone_rows[0] for clone_rows in members])
    return {
        "names": [f"{name} ({counted(size, 'cell')})" for name, size in zip(names, n_singlets, strict=True)],
        "tree": None if layout is None else _tree_data(source, layout),
        "tracks": [_track(adata, column, first_members)],
        "step": 1,
        "packed": {layer: _pack(_clone_medians(source.heatmaps, layer, members)) for layer in source.heatmaps.layers},
        "cloneOf": clone_of_cell.tolist(),
    }


def _stored_clone_layout(adata: AnnData, column: str, names: list[str]) -> Layout | None:
    """Return the layout of the clones' own tree, with the clones as its cells; None if no stored tree has them all."""
    keys = [
        key for key in stored_keys(adata) if clone_column(adata, key) == column and "clones" in adata.uns[key]["tables"]
    ]
    if not keys:
        return None
    tree = get.clone_tree(adata, keys[0])
    node_names = np.asarray(tree.names)
    if not set(names).issubset(node_names):
        return None

    node_by_name = pd.Series(np.arange(tree.n_nodes), index=node_names)
    nodes = node_by_name[names].to_numpy()
    # The nodes of a tree of cut clones are numbered in the order of all pictures.
    ranks = [nodes] if clone_levels(adata, column) else []
    return lay_out(tree.replace(cells=names, cell_nodes=nodes), ranks=ranks)


def _clone_medians(heatmaps: Heatmaps, layer: str, members: list[Ints]) -> Ints:
    """Return a layer's median over the cells of each clone; shape (n_clones, n_columns)."""
    medians = []
    for rows in members:
        step = 1 + len(rows) // _CELLS_PER_CLONE
        medians.append(median_profile(heatmaps.read(layer, rows[::step])))
    return np.array(medians)


def _pack(values: Ints) -> str:
    """Return a matrix as text: its bytes row by row, deflated and in base 64."""
    as_bytes = np.ascontiguousarray(values, np.int8).data
    return base64.b64encode(zlib.compress(as_bytes)).decode()


def _tree_data(source: ViewSource, layout: Layout) -> dict[str, Any]:
    """Return the lists that describe a laid-out tree to the script, with one entry for each node in preorder."""
    tree = layout.tree
    first_row, stop_row = tree.spans.T
    n_nodes_in_clade = tree.subtree_sums(np.ones(tree.n_nodes)).astype(int)
    node_after_clade = np.arange(tree.n_nodes) + n_nodes_in_clade
    return {
        "parent": tree.parent.tolist(),
        "x": (layout.x / layout.width).round(4).tolist(),
        "y": layout.y.round(2).tolist(),
        "start": first_row.tolist(),
        "stop": stop_row.tolist(),
        "next": node_after_clade.tolist(),
        "support": _supports(tree),
        "events": {int(node): list(map(_event_data, lines)) for node, lines in source.label_branches(tree).items()},
    }


def _event_data(label: Label) -> dict[str, Any]:
    """Return a line of a branch as its text and colour, and the stretch of the genome that it is about, if any."""
    event = label.event
    region = None
    if event is not None and event.chr and event.start >= 0:
        region = {"chr": str(event.chr), "start": int(event.start), "end": int(event.end)}
    colour = DOUBTFUL_COLOUR if is_doubtful(label) else label.colour
    return {"text": text_with_doubt(label), "colour": colour, "region": region}


def _supports(tree: Tree) -> list[float | None]:
    """Return each node's support from 0 to 1, or None where it is unknown, as JSON has no NaN."""
    if tree.supports is None:
        return [None] * tree.n_nodes
    supports = tree.supports
    # Other programs give supports in per cent.
    if np.nan_to_num(supports).max() > 1:
        supports = supports / 100
    return [None if np.isnan(support) else round(support, 3) for support in supports.tolist()]


def _track(adata: AnnData, name: str, rows: Ints) -> dict[str, Any]:
    """Return a column of `obs` over the cells at `rows`, as labels with their colours and a code for each row."""
    from matplotlib import colormaps
    from matplotlib.colors import Normalize, to_hex

    column = obs_column(adata, name)
    if is_numeric(column):
        codes, levels = _numeric_levels(column.to_numpy(float, na_value=np.nan)[rows])
        labels = [f"{level:,.6g}" for level in levels]
        colours = colormaps[GRADIENT](Normalize()(levels)) if len(levels) else []
    else:
        palette = palette_of(adata, name)
        codes = pd.Categorical(column).codes[rows]
        labels = list(palette)
        colours = list(palette.values())
    return {
        "name": _track_title(adata, name),
        "labels": labels,
        "colours": [to_hex(colour) for colour in colours],
        "codes": codes.tolist(),
        "isNumeric": is_numeric(column),
    }


def _track_title(adata: AnnData, name: str) -> str:
    """Return a plain word for a column that one of our methods made, or else the column's own name."""
    for key in stored_keys(adata):
        for suffix, title in _TRACK_TITLES.items():
            # The columns of two methods would have the same title.
            is_only_one = sum(str(column).endswith(f"_{suffix}") for column in adata.obs) == 1
            if name == f"{key}_{suffix}" and is_only_one and title not in adata.obs and not is_simulated(adata, key):
                return title
    return name


def _numeric_levels(values: Floats) -> tuple[Ints, Floats]:
    """Return each value's position among the distinct ones, or -1 if it is not finite; and those in rising order."""
    values = np.where(np.isfinite(values), values, np.nan)
    codes, levels = pd.factorize(values, sort=True)
    if len(levels) > _MOST_SHADES:
        rounded = np.array([float(f"{value:.3g}") for value in values])
        codes, levels = pd.factorize(rounded, sort=True)
    return codes, levels
