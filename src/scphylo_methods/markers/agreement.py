"""How well the clades of a tree predict a set of markers."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.phylo.clades import Matches, best_clades, longest_runs, predicted
from scphylo_core.runtime.errors import check_count
from scphylo_core.runtime.parallel import blocks
from scphylo_core.tree import Tree
from scphylo_data.inputs.genotypes import find_calls
from scphylo_data.inputs.kinds import holds_variants
from scphylo_methods.markers.sources import find_markers, given_markers
from scphylo_methods.markers.table import Markers


class MarkerFit(NamedTuple):
    """How the calls differ from what each marker's most accurate clade predicts.

    Attributes
    ----------
    matches
        Each marker's clade, and its confusion matrix.
    per_marker
        One row per marker: what and where it is, its `node`, its `mismatch` rate, and whether it shows a `loss` or an
        `infinite_sites` violation.
    per_cell
        For each cell of the tree, the share of its known calls that are mismatched.
    """

    matches: Matches
    per_marker: pd.DataFrame
    per_cell: Floats


def markers_to_score(adata: AnnData, markers: Any, layer: str | None) -> Markers:
    """The markers that were asked for; else the variant calls, or the markers of the sitka paper."""
    if markers is None and holds_variants(adata):
        # Heterozygous and homozygous calls both show the marker.
        calls = find_calls(adata, layer).clip(-1, 1)
        return given_markers(adata, pd.DataFrame(calls, adata.obs_names, adata.var_names))
    return find_markers(adata, markers, "paper", layer)


def fit_to_clades(tree: Tree, markers: Markers, rows: Ints, island: int | None) -> MarkerFit:
    """Predict each marker by its most accurate clade. `rows` are the positions of the tree's cells in `markers`.

    A marker violates the model if `island` mismatched cells follow each other in the tree's order of cells. Inside
    the clade that is a loss, and outside it a second origin. By default it takes 1% of the cells, and at least 3.
    """
    if island is None:
        island = max(3, tree.n_cells // 100)
    check_count("island", island)
    observed = markers.matrix[rows]
    n_cells, n_markers = observed.shape
    matches = best_clades(tree, observed)

    n_wrong_in_cell = np.zeros(n_cells)
    longest_inside = np.empty(n_markers, int)
    longest_outside = np.empty(n_markers, int)
    for columns in blocks(n_markers, n_cells):
        calls = observed[:, columns]
        is_in_clade = predicted(tree, matches.node[columns])
        is_lacked_inside = is_in_clade & (calls == 0)
        is_shown_outside = ~is_in_clade & (calls == 1)
        n_wrong_in_cell += (is_lacked_inside | is_shown_outside).sum(axis=1)

        is_missing = calls[tree.cell_order] < 0
        longest_inside[columns] = longest_runs(is_lacked_inside[tree.cell_order], is_missing)
        longest_outside[columns] = longest_runs(is_shown_outside[tree.cell_order], is_missing)

    is_known = observed >= 0
    # A marker or a cell without any known call gets NaN.
    with np.errstate(invalid="ignore"):
        marker_rates = matches.errors / is_known.sum(axis=0)
        cell_rates = n_wrong_in_cell / is_known.sum(axis=1)
    per_marker = markers.table[["kind", "chr", "start", "end", "frequency"]].assign(
        node=matches.node,
        mismatch=marker_rates,
        loss=longest_inside >= island,
        infinite_sites=longest_outside >= island,
    )
    return MarkerFit(matches, per_marker, cell_rates)
