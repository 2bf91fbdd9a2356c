"""The matrices that the viewer can show as its heatmap, and the columns that they share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypedDict

import numpy as np
from anndata import AnnData

from scphylo_api import get
from scphylo_api.get._names import GenesLike
from scphylo_core.numerics.arrays import Ints
from scphylo_core.tree import Tree
from scphylo_data.inputs.genotypes import variant_places
from scphylo_data.inputs.kinds import holds_variants
from scphylo_data.inputs.states import find_states
from scphylo_pl._parts.gene_labels import labels_of_variants
from scphylo_pl._parts.genome_axis import bin_edges
from scphylo_pl._parts.matrices import (
    CALL_COLOURS,
    MISSING_COLOUR,
    has_genotypes,
    state_legend,
    variant_order,
)

# The browser holds each value in a signed byte.
_LARGEST_VALUE = 127
# The edges of the columns are rounded, which keeps the page small.
_EDGE_DECIMALS = 10

# Takes the positions of cells in rising order, and returns their values; shape (n_rows, n_columns).
RowReader = Callable[[Ints], Ints]


class Columns(TypedDict):
    """The bins or the variants, as `web/data.js` describes them."""

    chr: list[str]
    start: list[int]
    end: list[int]
    names: list[str] | None
    edges: list[float]


@dataclass(frozen=True)
class Heatmaps:
    """The matrices that the user can choose from, which the viewer calls layers.

    Attributes
    ----------
    columns
        The columns of all layers.
    keys
        For each layer, the label and the colour of each value from -1 up.
    layers
        The function that reads each layer's rows, by its title. A matrix on disk is thus never read whole.
    """

    columns: Columns
    keys: dict[str, list[tuple[str, str]]]
    layers: dict[str, RowReader]

    def read(self, layer: str, rows: Ints) -> Ints:
        """Return a layer's values as int8 for the cells at `rows`, in any order; shape (len(rows), n_columns)."""
        sorted_rows, position = np.unique(rows, return_inverse=True)
        read_rows = self.layers[layer]
        values = np.minimum(read_rows(sorted_rows), _LARGEST_VALUE).astype(np.int8)
        return values[position]


def find_heatmaps(
    adata: AnnData, layer: str | None, tree: Tree | None, key: str | None, genes: GenesLike | None
) -> Heatmaps:
    """Return the heatmaps of copy numbers or of variants, whichever `adata` holds.

    Variants are put in the order of the laid-out `tree`, and `key` names the result that may have inferred genotypes.
    They are named by any `genes` that they lie in.
    """
    if holds_variants(adata):
        return _variant_heatmaps(adata, layer, tree, key, genes)
    return _copy_number_heatmaps(adata, layer)


def _copy_number_heatmaps(adata: AnnData, layer: str | None) -> Heatmaps:
    """Return the total copy numbers, and those of each haplotype if there are any."""
    states = find_states(adata, layer)
    layers: dict[str, RowReader] = {"copy number": states.rows}
    known_states = list(state_legend(has_missing=False).items())
    keys = {"copy number": [("not known", MISSING_COLOUR), *known_states]}
    for allele, haplotype in states.haplotypes().items():
        layers[f"haplotype {allele}"] = haplotype.rows
        keys[f"haplotype {allele}"] = [("haplotypes not told apart", MISSING_COLOUR), *known_states]

    bins = states.bins
    columns = Columns(
        chr=list(map(str, bins.chromosome)),
        start=bins.start.tolist(),
        end=bins.end.tolist(),
        names=None,
        edges=bin_edges(bins).round(_EDGE_DECIMALS).tolist(),
    )
    return Heatmaps(columns, keys, layers)


def _variant_heatmaps(
    snvs: AnnData, layer: str | None, tree: Tree | None, key: str | None, genes: GenesLike | None
) -> Heatmaps:
    """Return the observed calls, and the genotypes that the result `key` inferred if there are any."""
    order = variant_order(snvs, tree)
    chromosomes, positions = variant_places(snvs)
    observed = get.genotypes(snvs, layer=layer).to_numpy()[:, order]
    layers: dict[str, RowReader] = {"observed": lambda rows: observed[rows]}
    if key is not None and has_genotypes(snvs, key):
        inferred = get.genotypes(snvs, key).to_numpy()[:, order]
        layers["inferred"] = lambda rows: inferred[rows]

    columns = Columns(
        chr=list(map(str, chromosomes[order])),
        start=positions[order].tolist(),
        end=positions[order].tolist(),
        names=labels_of_variants(snvs, genes).to_numpy(str)[order].tolist(),
        edges=np.linspace(0, 1, snvs.n_vars + 1).round(_EDGE_DECIMALS).tolist(),
    )
    return Heatmaps(columns, {title: list(CALL_COLOURS.items()) for title in layers}, layers)
