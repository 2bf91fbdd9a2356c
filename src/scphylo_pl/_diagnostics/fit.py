"""Plots for judging a tree: scores and mismatches."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_api import get
from scphylo_core.runtime.errors import InputError, MissingError
from scphylo_core.runtime.files import PathLike
from scphylo_data.inputs.trees import TreeLike
from scphylo_data.storage.store import stored_keys
from scphylo_pl._parts.figure import canvas, finish, plot, subplots
from scphylo_pl._parts.text import font_size
from scphylo_pl._parts.words import shorten
from scphylo_tl import goodness_of_fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SCORE_COLUMNS = {"youden", "youden_low", "youden_high", "explained"}
_SCORE_COLOUR = "#1f77b4"
_VIOLATION_COLOURS = {"no island": "#b0b0b0", "loss": "#1f77b4", "infinite sites": "#ff7f0e", "both": "#d62728"}
_N_HISTOGRAM_BARS = 25
# The axis of the markers' rates reaches at least this far, so that small rates look small.
_SHORTEST_RATE_AXIS = 0.05


@plot
def fit(
    adata: AnnData | pd.DataFrame,
    *,
    trees: list[str] | Mapping[str, TreeLike] | None = None,
    layer: str | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
    save: PathLike | None = None,
) -> Figure | None:
    """Compare trees by Youden's J, with its 95% interval, and by the variance that they explain.

    Parameters
    ----------
    adata
        Cells by bins; or ready scores, one row per tree, as from :func:`~scphylo.metrics.held_out_fit`.
    trees
        Stored keys, or a mapping from labels to trees; by default, all stored trees.
    layer
        The layer with the states; by default `"state"`, a caller's result, or `X`.
    ax, show, save

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100)
    >>> sp.tl.sitka(adata)
    >>> figure = sp.pl.fit(adata, trees=["sitka", "truth"], show=False)
    """
    scores = adata if isinstance(adata, pd.DataFrame) else _score_trees(adata, trees, layer)
    if not len(scores) or not _SCORE_COLUMNS.issubset(scores.columns):
        raise InputError("There are no trees to compare. Fit some, or pass the table of `sp.metrics.held_out_fit`.")

    height = 1.1 + 0.3 * len(scores)
    left, right = subplots(canvas(ax, (7, height)), 1, 2, sharey=True)
    _draw_youden(left, scores)
    _draw_explained_variance(right, scores)
    return finish(left, is_own=ax is None, show=show, save=save)


def _score_trees(adata: AnnData, trees: list[str] | Mapping[str, TreeLike] | None, layer: str | None) -> pd.DataFrame:
    """Return the scores of `goodness_of_fit`, with one row for each of `trees`; by default for all stored trees."""
    if trees is None:
        trees = stored_keys(adata, having="tree")
    elif isinstance(trees, str):
        trees = [trees]
    if not isinstance(trees, Mapping):
        trees = {str(tree): tree for tree in trees}

    scores = {name: goodness_of_fit(adata, tree=tree, layer=layer) for name, tree in trees.items()}
    return pd.DataFrame(scores).T


def _draw_youden(panel: Axes, scores: pd.DataFrame) -> None:
    """Draw each tree's Youden's J as a point with its interval, with the first tree at the top."""
    rows = np.arange(len(scores))
    youden = scores["youden"].to_numpy()
    error_below = youden - scores["youden_low"].to_numpy()
    error_above = scores["youden_high"].to_numpy() - youden
    panel.errorbar(youden, rows, xerr=[error_below, error_above], fmt="o", color=_SCORE_COLOUR, markersize=4, capsize=3)
    panel.set_yticks(rows, [shorten(name) for name in scores.index])
    panel.set(xlabel="Youden's J, with 95% interval", ylim=(len(scores) - 0.5, -0.5))
    panel.grid(axis="y", color="#eeeeee")


def _draw_explained_variance(panel: Axes, scores: pd.DataFrame) -> None:
    """Draw the share of the variance that each tree explains as a bar with its value."""
    bars = panel.barh(np.arange(len(scores)), scores["explained"], height=0.6, color=_SCORE_COLOUR)
    panel.bar_label(bars, fmt="%.3f", padding=2, size=font_size())
    panel.set_xlabel("share of copy-number variance explained")
    panel.margins(x=0.15)


@plot
def mismatches(
    adata: AnnData,
    *,
    key: str = "mismatch",
    ax: Axes | None = None,
    show: bool | None = None,
    save: PathLike | None = None,
) -> Figure | None:
    """Draw how often the tree and the observed markers disagree, per marker and per cell.

    Parameters
    ----------
    adata
        Holds the result of :func:`~scphylo.tl.mismatches`.
    key
        Where it was stored.
    ax, show, save

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100)
    >>> sp.tl.mismatches(adata, tree="truth")
    >>> figure = sp.pl.mismatches(adata, show=False)
    """
    if key not in stored_keys(adata):
        raise MissingError(f"There are no mismatch rates under {key!r}. Run `sp.tl.mismatches` first.")
    markers = get.mismatches(adata, key)
    cell_rates = adata.obs[key].dropna()

    left, right = subplots(canvas(ax, (8, 3)), 1, 2)
    _draw_marker_rates(left, markers)
    right.hist(cell_rates, _N_HISTOGRAM_BARS, color="#808080")
    right.set(xlabel="share of markers mismatched", ylabel="cells")
    return finish(left, is_own=ax is None, show=show, save=save)


def _draw_marker_rates(panel: Axes, markers: pd.DataFrame) -> None:
    """Draw a histogram of the markers' mismatch rates, stacked by the assumption of the tree that each violates."""
    is_lost = markers["loss"].astype(bool)
    is_recurrent = markers["infinite_sites"].astype(bool)
    has_violation = {
        "no island": ~is_lost & ~is_recurrent,
        "loss": is_lost & ~is_recurrent,
        "infinite sites": ~is_lost & is_recurrent,
        "both": is_lost & is_recurrent,
    }
    labels = list(_VIOLATION_COLOURS)
    rates = [markers["mismatch"][has_violation[label]].dropna().to_numpy() for label in labels]

    highest_rate = np.nan_to_num(markers["mismatch"].max())
    edges = np.linspace(0, max(_SHORTEST_RATE_AXIS, highest_rate), _N_HISTOGRAM_BARS + 1)
    panel.hist(rates, list(edges), stacked=True, color=list(_VIOLATION_COLOURS.values()), label=labels)
    panel.set(xlabel="share of cells mismatched", ylabel="markers")
    panel.locator_params(axis="y", integer=True)
    panel.legend(title="violation", loc="upper left", bbox_to_anchor=(1, 1))
