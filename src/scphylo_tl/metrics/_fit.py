"""How well a tree fits the data."""

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.phylo.clades import Matches
from scphylo_data.inputs.genotypes import find_calls
from scphylo_data.inputs.kinds import holds_variants
from scphylo_data.inputs.states import find_states
from scphylo_data.inputs.trees import TreeLike, resolve_tree
from scphylo_methods.markers.agreement import fit_to_clades, markers_to_score
from scphylo_tl.metrics._variance import explained_in_calls, explained_in_states

# Standard errors on either side of a 95% interval.
_NORMAL_QUANTILE = 1.959964


def goodness_of_fit(
    adata: AnnData, *, tree: TreeLike = None, markers: Any = None, island: int | None = None, layer: str | None = None
) -> pd.Series:
    """Score any tree by how well its clades predict the markers and the copy numbers.

    No one score is enough. Youden's J rewards fitting noisy change points, and any good clustering has
    a high `explained`, whatever its branching. Both favour trees with more clades.

    Parameters
    ----------
    adata
        Cells by bins; or cells by variants, whose calls then serve as markers and as copy numbers.
    tree
        A stored key, a Tree, an ete3 tree, Newick, or an AnnData with a tree; by default, the only stored tree.
    markers
        A key or a binary matrix to score on. By default the markers of the sitka paper, or your own if
        you stored some.
    island
        How many mismatched cells in a row make a violation; by default 1% of the cells, and at least 3.
    layer
        The layer with the states; by default `"state"`, a caller's result, or `X`.

    Returns
    -------
    `youden`, `youden_low`, `youden_high`
        Sensitivity plus specificity less 1, when each marker is predicted by its most accurate clade,
        with a 95% interval by the delta method. NaN if no marker varies.
    `explained`
        The share of the variance of ploidy-normalised copy number between ten groups cut from the tree.
    `mismatch`
        The share of calls that their marker's clade gets wrong.
    `loss_rate`, `infinite_sites_rate`
        The shares of markers with an island of cells that lack it inside its clade, or have it outside.

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100)
    >>> sp.tl.sitka(adata)
    >>> bool(sp.metrics.goodness_of_fit(adata)["youden"] > 0.8)
    True
    """
    cell_tree = resolve_tree(adata, tree)
    rows = adata.obs_names.get_indexer(cell_tree.cells)
    if holds_variants(adata):
        explained = explained_in_calls(cell_tree, find_calls(adata, layer)[rows])
    else:
        explained = explained_in_states(cell_tree, find_states(adata, layer))

    # Beside ready markers, `layer` is for the explained variance alone.
    marker_layer = layer if markers is None else None
    fit = fit_to_clades(cell_tree, markers_to_score(adata, markers, marker_layer), rows, island)
    scores = youden(fit.matches) | {
        "explained": explained,
        "mismatch": _mismatch_rate(fit.matches),
        "loss_rate": fit.per_marker["loss"].mean(),
        "infinite_sites_rate": fit.per_marker["infinite_sites"].mean(),
    }
    is_newick = isinstance(tree, str) and "(" in tree
    name = tree if isinstance(tree, str) and not is_newick else None
    return pd.Series(scores, dtype=float, name=name)


def _mismatch_rate(matches: Matches) -> float:
    """The share of all known calls that their marker's clade gets wrong; NaN if no call is known."""
    n_wrong = matches.errors.sum()
    n_known = n_wrong + matches.true_positives.sum() + matches.true_negatives.sum()
    return n_wrong / n_known if n_known else np.nan


def youden(matches: Matches) -> dict[str, float]:
    """Youden's J and the ends of its 95% interval, from the confusion matrix summed over markers.

    The classes are the calls, and the prediction is whether a cell is in the marker's clade.
    """
    true_positives = int(matches.true_positives.sum())
    true_negatives = int(matches.true_negatives.sum())
    n_shown = true_positives + int(matches.false_negatives.sum())
    n_lacked = true_negatives + int(matches.false_positives.sum())
    if not n_shown or not n_lacked:
        return {"youden": np.nan, "youden_low": np.nan, "youden_high": np.nan}

    sensitivity = true_positives / n_shown
    specificity = true_negatives / n_lacked
    youden_j = sensitivity + specificity - 1
    variance = sensitivity * (1 - sensitivity) / n_shown + specificity * (1 - specificity) / n_lacked
    half_width = _NORMAL_QUANTILE * np.sqrt(variance)
    low, high = np.clip([youden_j - half_width, youden_j + half_width], -1, 1)
    return {"youden": youden_j, "youden_low": low, "youden_high": high}
