"""The fish plot: the shares of clones over time, with each clone inside its parent."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
from anndata import AnnData

from scphylo_core.numerics.arrays import Floats
from scphylo_core.runtime.errors import InputError, warn
from scphylo_core.runtime.files import PathLike
from scphylo_core.tree import Tree
from scphylo_data.storage.palette import palette_of
from scphylo_methods.clones.finding import tree_of_clones
from scphylo_methods.clones.keys import labels_column
from scphylo_methods.clones.series import TimeSeries, time_series
from scphylo_pl._parts.figure import canvas, finish, plot, subplots
from scphylo_pl._parts.legends import set_legend
from scphylo_pl._parts.words import shorten

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The points at which the curves are drawn, between two time points.
_POINTS_PER_STEP = 30
_MOST_COLUMNS = 3


@plot
def fish(
    adata: AnnData,
    time: str,
    *,
    by: str | None = None,
    clones: str | None = None,
    founder: Any = None,
    ax: Axes | None = None,
    show: bool | None = None,
    save: PathLike | None = None,
) -> Figure | None:
    """Draw the clones' shares of the tumour over time, with each clone inside the one that it descends from.

    The shares are measured only at the time points, which are marked by lines. The curves between them are smoothed.
    Normal cells and likely doublets do not count.

    Parameters
    ----------
    adata
        The cells.
    time
        The column of `obs` with the time: numbers, dates, labels with one number such as `X4`, or ordered categories.
    by
        The column of `obs` with the arms or patients, each of which gets a panel.
    clones
        The column of `obs` with the clones; by default `"clone"`, or else the only inferred ones. Labels that have no
        stored tree are joined into one by their copy numbers.
    founder
        The first time point, if all groups descend from it. Its cells then start every panel.
    ax, show, save

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100)
    >>> sp.tl.clones(adata, tree="truth")
    >>> adata.obs["passage"] = [1, 2, 3, 4] * 25
    >>> figure = sp.pl.fish(adata, "passage", show=False)
    """
    all_series = time_series(adata, time, by=by, clones=clones, founder=founder)
    if all(len(series.times) < 2 for series in all_series):
        raise InputError(f"A fish plot needs two or more time points in `obs[{time!r}]`. See `sp.pl.clone_shares`.")
    column = labels_column(adata, clones)
    names = list(dict.fromkeys(str(name) for series in all_series for name in series.counts.columns))
    tree = _tree_or_star(adata, clones, names)
    palette = palette_of(adata, column, names)

    n_columns = min(len(all_series), _MOST_COLUMNS)
    n_rows = -(-len(all_series) // n_columns)
    whole = canvas(ax, (1.2 + 4 * n_columns, 3 * n_rows))
    panels = subplots(whole, n_rows, n_columns, sharey=True) if len(all_series) > 1 else [whole]
    for panel, series in zip(panels, all_series, strict=False):
        _draw_series(panel, series, tree, palette)
        panel.set_xlabel(f"{time} (cells)")
    for panel in panels[::n_columns]:
        panel.set_ylabel("share of tumour cells")
    for panel in panels[len(all_series) :]:
        panel.set_axis_off()
    set_legend(panels[n_columns - 1], column, {name: colour for name, colour in palette.items() if name in names})
    return finish(whole, is_own=ax is None, show=show, save=save)


def _tree_or_star(adata: AnnData, clones: str | None, names: list[str]) -> Tree:
    """The tree of the clones; or, with a warning, one in which they are all sisters."""
    with suppress(InputError):
        return tree_of_clones(adata, clones)
    warn("The clones have no tree, and there are no copy numbers to make one from, so they are drawn side by side.")
    return Tree([-1] + [0] * len(names), names=["", *names])


def _draw_series(panel: Axes, series: TimeSeries, tree: Tree, palette: dict[str, str]) -> None:
    """Draw one group's clones, parents first, so that their descendants lie on top of them."""
    n_cells = series.counts.sum(axis=1)
    shares = series.counts.div(n_cells, axis=0).rename(columns=str)
    assert tree.names is not None
    node_of_name = {name: node for node, name in enumerate(tree.names)}
    own_shares = np.zeros((tree.n_nodes, len(shares)))
    own_shares[[node_of_name[name] for name in shares.columns]] = shares.to_numpy().T

    times, smooth_shares = _smoothed(series.times, own_shares)
    bottoms, tops = nested_bands(tree, smooth_shares)
    for node in tree.preorder:
        if own_shares[node].any():
            panel.fill_between(times, bottoms[node], tops[node], facecolor=palette[tree.names[node]], linewidth=0)

    for time in series.times:
        panel.axvline(time, color="white", linewidth=0.6, alpha=0.8)
    labels = [f"{shorten(point)} ({size:,})" for point, size in n_cells.items()]
    panel.set_xticks(series.times, labels, rotation=40, ha="right", rotation_mode="anchor")
    panel.set(xlim=(times[0], times[-1]), ylim=(0, 1))
    if series.group is not None:
        panel.set_title(shorten(series.group))


def _smoothed(times: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """Finer times, and the `shares` (nodes by times) at them, on curves that neither overshoot nor leave a gap."""
    from scipy.interpolate import PchipInterpolator

    if len(times) == 1:
        return times + np.array([-0.5, 0.5]), shares.repeat(2, axis=1)
    places = np.linspace(0, len(times) - 1, _POINTS_PER_STEP * (len(times) - 1) + 1)
    fine_times = np.interp(places, np.arange(len(times)), times)
    fine_shares = PchipInterpolator(times, shares, axis=1)(fine_times).clip(0)
    return fine_times, fine_shares / fine_shares.sum(axis=0)


def nested_bands(tree: Tree, own_shares: Floats) -> tuple[Floats, Floats]:
    """The lower and the upper edge of each node's band, which holds its descendants; each is nodes by times.

    A clone's `own_shares` are dealt evenly into the gaps below, between and above its children.
    """
    clade_shares = tree.subtree_sums(own_shares)
    bottoms = np.zeros_like(clade_shares)
    for node in tree.preorder:
        children = [child for child in tree.children(node) if clade_shares[child].any()]
        gap = own_shares[node] / (len(children) + 1)
        level = bottoms[node] + gap
        for child in children:
            bottoms[child] = level
            level = level + clade_shares[child] + gap
    return bottoms, bottoms + clade_shares
