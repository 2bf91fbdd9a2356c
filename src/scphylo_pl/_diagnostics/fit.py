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
from scphylo_pl._parts.figure import FONT, canvas, finish, plot, subplots
from scphylo_pl._parts.legends import shorten
from scphylo_tl import goodness_of_fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BLUE = "#1f77b4"
_RED = "#d62728"
_ORANGE = "#ff7f0e"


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
        Cells by bins; or ready scores, one row per tree, as from :func:`~scphylo.tl.held_out_fit`.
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
    scores = adata
    if not isinstance(adata, pd.DataFrame):
        trees = stored_keys(adata, having="tree") if trees is None else [trees] if isinstance(trees, str) else trees
        named = trees if isinstance(trees, Mapping) else {str(tree): tree for tree in trees}
        scores = pd.DataFrame({name: goodness_of_fit(adata, tree=tree, layer=layer) for name, tree in named.items()}).T
    if not len(scores) or not {"youden", "youden_low", "youden_high", "explained"} <= set(scores.columns):
        raise InputError("There are no trees to compare. Fit some, or pass the table of `sp.tl.held_out_fit`.")
    frame = canvas(ax, (7, 1.1 + 0.3 * len(scores)))
    left, right = subplots(frame, 1, 2, sharey=True)
    rows = np.arange(len(scores))
    j = scores["youden"].to_numpy()
    errors = [j - scores["youden_low"].to_numpy(), scores["youden_high"].to_numpy() - j]
    left.errorbar(j, rows, xerr=errors, fmt="o", color=_BLUE, markersize=4, capsize=3)
    left.set_yticks(rows, [shorten(name) for name in scores.index])
    left.set(xlabel="Youden's J, with 95% interval", ylim=(len(scores) - 0.5, -0.5))
    left.grid(axis="y", color="#eeeeee")
    right.bar_label(right.barh(rows, scores["explained"], height=0.6, color=_BLUE), fmt="%.3f", padding=2, size=FONT)
    right.set_xlabel("share of copy-number variance explained")
    right.margins(x=0.15)
    return finish(left, is_own=ax is None, show=show, save=save)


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
    table = get.mismatches(adata, key)
    per_cell = adata.obs[key].dropna()
    left, right = subplots(canvas(ax, (8, 3)), 1, 2)
    kinds = {"no island": "#b0b0b0", "loss": _BLUE, "infinite sites": _ORANGE, "both": _RED}
    kind = table["loss"] + 2 * table["infinite_sites"].astype(int)
    edges = np.linspace(0, max(0.05, np.nan_to_num(table["mismatch"].max())), 26)
    rates = [table["mismatch"][kind == i].dropna().to_numpy() for i in range(len(kinds))]
    left.hist(rates, list(edges), stacked=True, color=list(kinds.values()), label=list(kinds))
    left.set(xlabel="share of cells mismatched", ylabel="markers")
    left.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    left.legend(title="violation", title_fontsize=FONT, loc="upper left", bbox_to_anchor=(1, 1))
    right.hist(per_cell, 25, color="#808080")
    right.set(xlabel="share of markers mismatched", ylabel="cells")
    return finish(left, is_own=ax is None, show=show, save=save)
