"""How well a tree fits the data."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_api import get
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.phylo.clades import Matches, best_clades, longest_runs, predicted
from scphylo_core.phylo.cutting import CladePartition, between_groups, group_moments
from scphylo_core.runtime.errors import check_count
from scphylo_core.runtime.parallel import blocks
from scphylo_core.tree import Tree
from scphylo_data.inputs.genotypes import find_calls
from scphylo_data.inputs.kinds import holds_variants
from scphylo_data.inputs.states import States, find_states
from scphylo_data.inputs.trees import TreeLike, resolve_tree
from scphylo_data.storage.result import Result
from scphylo_data.storage.store import check_key, write_result
from scphylo_methods.copy_number.profiles import call_profiles, relative_profiles
from scphylo_methods.markers import Markers, find_markers, given_markers

# Groups cut from a tree for `explained`. A fixed number keeps trees comparable.
_GROUPS = 10
# Standard errors on either side of a 95% interval.
_NORMAL_QUANTILE = 1.959964


class _Mismatches(NamedTuple):
    """Each marker's clade, a table of how it fits, and each cell's mismatch rate."""

    matches: Matches
    per_marker: pd.DataFrame
    per_cell: Floats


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
    >>> bool(sp.tl.goodness_of_fit(adata)["youden"] > 0.8)
    True
    """
    found = resolve_tree(adata, tree)
    rows = adata.obs_names.get_indexer(found.cells)
    if holds_variants(adata):
        share = _explained_by(_partition(found, call_profiles(find_calls(adata, layer)[rows])))
    else:
        share = explained(found, find_states(adata, layer))
    matches, table, _ = _judge(found, _scored_markers(adata, markers, layer if markers is None else None), rows, island)
    known = sum(count.sum() for count in matches[1:])
    scores = youden(matches) | {
        "explained": share,
        "mismatch": matches.errors.sum() / known if known else np.nan,
        "loss_rate": table["loss"].mean(),
        "infinite_sites_rate": table["infinite_sites"].mean(),
    }
    return pd.Series(scores, dtype=float, name=tree if isinstance(tree, str) and "(" not in tree else None)


def mismatches(
    adata: AnnData,
    *,
    tree: TreeLike = None,
    markers: Any = None,
    island: int | None = None,
    layer: str | None = None,
    key_added: str = "mismatch",
    copy: bool = False,
) -> AnnData | None:
    """Find the markers and the cells that a tree fits badly. Each marker is predicted by its most accurate clade.

    Parameters
    ----------
    adata
        Cells by bins.
    tree
        A stored key, a Tree, an ete3 tree, Newick, or an AnnData with a tree; by default, the only stored tree.
    markers
        A key or a binary matrix to score on. By default the markers of the sitka paper, or your own if
        you stored some.
    island
        How many mismatched cells in a row make a violation; by default 1% of the cells, and at least 3.
    layer
        The layer with the states; by default `"state"`, a caller's result, or `X`.
    key_added
        Key for the results.
    copy
        Work on a copy and return it, leaving `adata` as it was.

    Returns
    -------
    `None`, or the copy if `copy=True`. Writes:

    `.obs[key_added]` : float
        The share of each cell's markers that the tree gets wrong.
    `.uns[key_added]` : dict
        Per marker: its `node`, its `mismatch` rate, and whether it shows a `loss` or an `infinite_sites`
        violation; see :func:`~scphylo.get.mismatches`.

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100)
    >>> sp.tl.mismatches(adata, tree="truth")
    >>> bool(adata.obs["mismatch"].max() < 0.2)
    True
    """
    found = resolve_tree(adata, tree)
    check_key(adata, key_added)
    _, table, per_cell = _judge(
        found, _scored_markers(adata, markers, layer), adata.obs_names.get_indexer(found.cells), island
    )
    result = Result(obs={"": pd.Series(per_cell, found.cells)}, tables={"rates": table})
    params = {"tree": tree, "markers": markers, "island": island, "layer": layer}
    return write_result(adata, key_added, result, tool="mismatches", params=params, copy=copy)


def _scored_markers(adata: AnnData, markers: Any, layer: str | None) -> Markers:
    """The markers that were asked for; else the variant calls, or the markers of the sitka paper."""
    if markers is None and holds_variants(adata):
        return given_markers(adata, get.genotypes(adata, layer=layer).clip(-1, 1))
    return find_markers(adata, markers, "paper", layer)


def youden(matches: Matches) -> dict[str, float]:
    """J and its interval, from the confusion matrix summed over markers."""
    hits, false_alarms, misses, rejections = (int(count.sum()) for count in matches[1:])
    seen = hits + misses
    unseen = false_alarms + rejections
    j = error = np.nan
    if seen and unseen:
        sensitivity = hits / seen
        specificity = rejections / unseen
        j = sensitivity + specificity - 1
        error = np.sqrt(sensitivity * (1 - sensitivity) / seen + specificity * (1 - specificity) / unseen)
    low, high = np.clip([j - _NORMAL_QUANTILE * error, j + _NORMAL_QUANTILE * error], -1, 1)
    return {"youden": j, "youden_low": low, "youden_high": high}


def explained(tree: Tree, cut_on: States, score_on: States | None = None) -> float:
    """The share of the variance of `score_on` between groups cut greedily to fit `cut_on`; NaN if it has none."""
    partition = _partition(tree, _profiles(tree, cut_on))
    if score_on is None:
        return _explained_by(partition)
    _, groups, sizes = np.unique(partition.labels(), return_inverse=True, return_counts=True)
    sums, total = group_moments(_profiles(tree, score_on), groups, len(sizes))
    return between_groups(sums, sizes, np.arange(len(sizes))) / total if total else np.nan


def _partition(tree: Tree, values: Any) -> CladePartition:
    partition = CladePartition(tree, values, max(5, tree.n_cells // 100))
    while len(partition.founders) < _GROUPS and partition.cut():
        pass
    return partition


def _explained_by(partition: CladePartition) -> float:
    return 1 - partition.within() / partition.total if partition.total else np.nan


def _profiles(tree: Tree, states: States) -> Iterator[tuple[slice, Floats]]:
    """The tree's cells in blocks. They are in the order of the AnnData, so that reading goes forwards."""
    rows = states.adata.obs_names.get_indexer(tree.cells)
    reference = states.reference
    for part in blocks(len(rows), len(states.bins)):
        yield part, relative_profiles(states.rows(rows[part]), reference)


def _judge(tree: Tree, markers: Markers, rows: Ints, island: int | None) -> _Mismatches:
    island = max(3, tree.n_cells // 100) if island is None else island
    check_count("island", island)
    observed = markers.matrix[rows]
    matches = best_clades(tree, observed)
    wrong = np.zeros(len(rows))
    runs = np.empty((2, observed.shape[1]), int)
    for columns in blocks(observed.shape[1], len(rows)):
        calls = observed[:, columns]
        expected = predicted(tree, matches.node[columns])
        lost = expected & (calls == 0)
        regained = ~expected & (calls == 1)
        wrong += (lost | regained).sum(axis=1)
        runs[:, columns] = [longest_runs(z[tree.cell_order], calls[tree.cell_order] < 0) for z in (lost, regained)]
    with np.errstate(invalid="ignore"):
        rates = matches.errors / (observed >= 0).sum(axis=0)
        per_cell = wrong / (observed >= 0).sum(axis=1)
    table = markers.table[["kind", "chr", "start", "end", "frequency"]]
    table = table.assign(node=matches.node, mismatch=rates, loss=runs[0] >= island, infinite_sites=runs[1] >= island)
    return _Mismatches(matches, table, per_cell)
