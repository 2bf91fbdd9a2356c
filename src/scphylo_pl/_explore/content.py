"""The data of the viewer, as `web/data.js` describes them."""

import base64
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_api import get
from scphylo_core.numerics.arrays import Ints
from scphylo_core.tree import Tree
from scphylo_core.tree.reshape import collapse_groups
from scphylo_data.inputs.genotypes import variant_labels, variant_places
from scphylo_data.inputs.kinds import holds_variants
from scphylo_data.inputs.states import find_states, median_profile
from scphylo_data.storage.checks import obs_column
from scphylo_data.storage.store import stored_keys
from scphylo_methods.clones.keys import clone_column
from scphylo_methods.clones.order import clone_levels
from scphylo_pl._parts.annotations import GRADIENT, palette_of
from scphylo_pl._parts.branches import Layout, lay_out
from scphylo_pl._parts.events import Label
from scphylo_pl._parts.genome_axis import bin_edges
from scphylo_pl._parts.matrices import CALL_COLOURS, state_key, variant_order

# The values in a page, each of which takes a byte in the browser.
MOST_VALUES = 60_000_000
# The cells whose median stands for a clone, and the shades of a numeric track.
_CELLS_PER_CLONE = 300
_SHADES = 1000
Labeller = Callable[[Tree], Mapping[int, Sequence[Label]]]


@dataclass(frozen=True)
class Matrices:
    """The columns, the key to their values, and for each layer a function from rising rows to their values."""

    columns: dict[str, Any]
    key: list[tuple[str, str]]
    layers: dict[str, Callable[[Ints], Ints]]

    def rows(self, layer: str, rows: Ints) -> Ints:
        """In any order."""
        rising, position = np.unique(rows, return_inverse=True)
        return np.minimum(self.layers[layer](rising), 127).astype(np.int8)[position]


def find_matrices(adata: AnnData, layer: str | None, tree: Tree | None, key: str | None) -> Matrices:
    """Totals and haplotypes; or the calls, and the genotypes that the result `key` inferred."""
    if not holds_variants(adata):
        states = find_states(adata, layer)
        bins = states.bins
        layers = {f"haplotype {name}": own.rows for name, own in states.haplotypes().items()}
        columns = _columns(bins.chromosome, bins.start, bins.end, None, bin_edges(bins))
        *present, missing = state_key(np.array([-1])).items()
        return Matrices(columns, [missing, *present], {"copy number": states.rows, **layers})
    order = variant_order(adata, tree)
    chromosome, position = variant_places(adata)
    calls = {"observed": get.genotypes(adata, layer=layer)}
    if f"{key}_genotypes" in adata.layers or f"{key}_posterior" in adata.layers:
        calls["inferred"] = get.genotypes(adata, key)
    names = variant_labels(adata).to_numpy(str)[order].tolist()
    edges = np.linspace(0, 1, adata.n_vars + 1)
    columns = _columns(chromosome[order], position[order], position[order], names, edges)
    return Matrices(
        columns, list(CALL_COLOURS.items()), {name: own.to_numpy()[:, order].__getitem__ for name, own in calls.items()}
    )


def _columns(chromosome: Any, start: Ints, end: Ints, names: list[str] | None, edges: Any) -> dict[str, Any]:
    return {
        "chr": list(map(str, chromosome)),
        "start": start.tolist(),
        "end": end.tolist(),
        "names": names,
        "edges": edges.round(10).tolist(),
    }


def row_step(n_cells: int, matrices: Matrices) -> int:
    """One cell in so many has its values in the page."""
    return 1 + n_cells * len(matrices.columns["chr"]) * len(matrices.layers) // MOST_VALUES


def cell_view(
    adata: AnnData, cells: list[str], layout: Layout | None, matrices: Matrices, colours: list[str], label: Labeller
) -> dict[str, Any]:
    """A row for each of `cells`."""
    rows = adata.obs_names.get_indexer(cells)
    step = row_step(len(cells), matrices)
    return {
        "names": cells,
        "tree": layout and _tree(layout, label),
        "tracks": [_track(adata, name, rows) for name in colours],
        "step": step,
        "packed": {name: _packed(matrices.rows(name, rows[::step])) for name in matrices.layers},
        "cloneOf": None,
    }


def clone_view(
    adata: AnnData, cells: list[str], tree: Tree | None, matrices: Matrices, column: str, label: Labeller
) -> dict[str, Any]:
    """A row for each clone of `column`, with its median values, on the clones' own tree if they have one."""
    rows = adata.obs_names.get_indexer(cells)
    labels = pd.Categorical(adata.obs[column].iloc[rows]).remove_unused_categories().rename_categories(str)
    keys = [
        key for key in stored_keys(adata) if clone_column(adata, key) == column and "clones" in adata.uns[key]["tables"]
    ]
    names = list(labels.categories)
    layout = None
    if keys and set(names) <= set(np.asarray((own := get.clone_tree(adata, keys[0])).names)):
        nodes = pd.Series(np.arange(own.n_nodes), np.asarray(own.names))[names].to_numpy()
        ranks = [nodes] if clone_levels(adata, column) else []
        layout = lay_out(own.replace(cells=names, cell_nodes=nodes), ranks=ranks)
    elif tree is not None:
        layout = lay_out(collapse_groups(tree, labels.codes[pd.Index(cells).get_indexer(tree.cells)], names))
    names = layout.cells if layout else names
    clone_of = pd.Index(names).get_indexer(labels.astype(object))
    members = [rows[clone_of == row] for row in range(len(names))]
    some = [own[:: 1 + len(own) // _CELLS_PER_CLONE] for own in members]
    return {
        "names": [f"{name} ({len(own):,} cells)" for name, own in zip(names, members, strict=True)],
        "tree": layout and _tree(layout, label),
        "tracks": [_track(adata, column, np.array([own[0] for own in members]))],
        "step": 1,
        "packed": {
            name: _packed(np.array([median_profile(matrices.rows(name, own)) for own in some]))
            for name in matrices.layers
        },
        "cloneOf": clone_of.tolist(),
    }


def _packed(values: Ints) -> str:
    return base64.b64encode(zlib.compress(np.ascontiguousarray(values, np.int8).data)).decode()


def _tree(layout: Layout, label: Labeller) -> dict[str, Any]:
    tree = layout.tree
    supports = np.full(tree.n_nodes, np.nan) if tree.supports is None else tree.supports
    # Other programs give supports in per cent.
    supports = supports / (100 if np.nan_to_num(supports).max() > 1 else 1)
    return {
        "parent": tree.parent.tolist(),
        "x": (layout.x / layout.reach).round(4).tolist(),
        "y": layout.y.round(2).tolist(),
        "start": tree.spans[:, 0].tolist(),
        "stop": tree.spans[:, 1].tolist(),
        "next": (np.arange(tree.n_nodes) + tree.subtree_sums(np.ones(tree.n_nodes))).astype(int).tolist(),
        "support": [None if np.isnan(support) else round(support, 3) for support in supports.tolist()],
        "events": {int(node): [line[:2] for line in lines] for node, lines in label(tree).items()},
    }


def _track(adata: AnnData, name: str, rows: Ints) -> dict[str, Any]:
    from matplotlib import colormaps
    from matplotlib.colors import Normalize, to_hex

    column = obs_column(adata, name)
    if is_numeric := column.dtype.kind in "iuf":
        values = np.ma.masked_invalid(column.to_numpy(float, na_value=np.nan)[rows]).filled(np.nan)
        codes, levels = pd.factorize(values, sort=True)
        if len(levels) > _SHADES:
            codes, levels = pd.factorize(np.array([float(f"{value:.3g}") for value in values]), sort=True)
        labels = [f"{level:,.6g}" for level in levels]
        colours = colormaps[GRADIENT](Normalize()(levels)) if len(levels) else []
    else:
        palette = palette_of(adata, name)
        codes = pd.Categorical(column).codes[rows]
        labels = list(palette)
        colours = list(palette.values())
    return {
        "name": name,
        "labels": labels,
        "colours": [to_hex(colour) for colour in colours],
        "codes": codes.tolist(),
        "isNumeric": is_numeric,
    }
