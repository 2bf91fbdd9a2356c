"""What MO found: mutations on their branches, their posteriors, and their order."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_api import get
from scphylo_core.runtime.errors import InputError
from scphylo_core.runtime.files import PathLike
from scphylo_pl._parts.annotations import colour_cells
from scphylo_pl._parts.figure import FONT, INK, canvas, finish, plot
from scphylo_pl._parts.legends import shorten
from scphylo_pl._parts.panels import arrange, draw_frame

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CERTAINTY = {"0.7 on one branch": "#c0392b", "0.7 on two or three": "#2471a3", "less certain": "#777777"}
# Mutations up to which a figure that names each still fits a page.
_MOST_NAMED = 150


@plot
def mutation_tree(
    snvs: AnnData,
    *,
    key: str = "mo",
    color: str | Sequence[str] | None = None,
    lengths: bool = False,
    ax: Axes | None = None,
    show: bool | None = None,
    save: PathLike | None = None,
) -> Figure | None:
    """Draw the tree with each mutation on its best branch, coloured by how certain that is.

    Branches are marked with their node ids, and the list beside the tree gives each one's mutations.

    Parameters
    ----------
    snvs
        Holds the result of :func:`~scphylo.tl.mo`. Subset it to at most 150 mutations.
    key
        Where it was stored.
    color
        Columns of `obs` to show as bars. The first also colours the branches.
    lengths
        Draw branches to scale, if they have lengths.
    ax, show, save

    Examples
    --------
    >>> snvs = sp.sim.mutations(10)
    >>> sp.tl.mo(snvs, tree="truth")
    >>> figure = sp.pl.mutation_tree(snvs, show=False)
    """
    chances = _posterior(snvs, key)
    ranked = -np.sort(-chances.to_numpy(), axis=1)
    grade = np.where(ranked[:, 0] > 0.7, 0, np.where(ranked[:, :3].sum(axis=1) > 0.7, 1, 2))
    events = pd.DataFrame(
        {"node": chances.idxmax(axis=1), "name": chances.index, "support": ranked[:, 0], "grade": grade}
    )
    layout = arrange(snvs, get.tree(snvs, key).replace(events=events.assign(branch=events["node"])), color, lengths)
    events = layout.tree.events
    colours = list(_CERTAINTY.values())
    events = events.assign(y=layout.y[events["node"]]).sort_values(
        ["y", "node", "support"], ascending=[True, True, False]
    )

    frame = canvas(ax, (10, max(5.5, 1.2 + 0.16 * len(events))), margins=False)
    panel, (names,), legends = draw_frame(
        frame, layout, colour_cells(snvs, color, layout.cells), tree_width=None, widths=[2.3], keyed=True
    )
    rows = _spread(
        events["y"].to_numpy(),
        1.3 * FONT * layout.tree.n_cells / (frame.bbox.height * 72 / frame.figure.dpi),
        layout.tree.n_cells,
    )
    names.set(ylim=panel.get_ylim())
    names.set_axis_off()
    for row, event in zip(rows, events.itertuples(), strict=True):
        names.text(
            0.03,
            row,
            f"{event.branch}  {shorten(event.name)} ({event.support:.2f})",
            va="center",
            size=FONT - 1,
            color=colours[event.grade],
        )
    for node, group in events.groupby("node"):
        box = {"boxstyle": "round,pad=0.15", "facecolor": colours[group["grade"].min()], "linewidth": 0}
        middle = (layout.x[node] + layout.x[max(0, layout.tree.parent[node])]) / 2
        panel.text(
            middle,
            layout.y[node],
            str(group["branch"].iloc[0]),
            ha="center",
            va="center",
            size=FONT - 2,
            color="white",
            bbox=box,
        )
    legends.patches("posterior above", _CERTAINTY)
    return finish(frame, is_own=ax is None, show=show, save=save)


def _spread(wanted: np.ndarray, gap: float, height: float) -> np.ndarray:
    """Positions close to `wanted`, which rise, with `gap` between them and within `height` if they fit."""
    from scipy.optimize import isotonic_regression

    steps = gap * np.arange(len(wanted))
    return np.clip(isotonic_regression(wanted - steps).x, gap / 2, max(gap / 2, height - steps[-1] - gap / 2)) + steps


@plot
def mutation_posterior(
    snvs: AnnData,
    *,
    key: str = "mo",
    min_probability: float = 0.05,
    ax: Axes | None = None,
    show: bool | None = None,
    save: PathLike | None = None,
) -> Figure | None:
    """Draw the posterior of each mutation over the branches.

    Parameters
    ----------
    snvs
        Holds the result of :func:`~scphylo.tl.mo`. Subset it to at most 150 mutations.
    key
        Where it was stored.
    min_probability
        Show only the branches that are some mutation's best, or reach this for one.
    ax, show, save
    """
    chances = _posterior(snvs, key)
    tree = get.tree(snvs, key)
    is_shown = (chances.max() >= min_probability) | chances.columns.isin(chances.idxmax(axis=1))
    chances = chances[tree.preorder[is_shown.to_numpy()[tree.preorder]]]
    chances = chances.iloc[np.argsort(chances.to_numpy().argmax(axis=1), kind="stable")]
    panel = _draw_table(
        ax, chances.rename(columns=lambda node: f"{node} ({tree.sizes[node]})"), "posterior probability"
    )
    panel.set_xlabel("branch: node id (cells below)")
    return finish(panel, is_own=ax is None, show=show, save=save)


@plot
def mutation_order(
    snvs: AnnData, *, key: str = "mo", ax: Axes | None = None, show: bool | None = None, save: PathLike | None = None
) -> Figure | None:
    """Draw the probability that each mutation (row) arose before each other one (column), on one lineage.

    A dot marks the pairs that more likely than not lie on the same branch.

    Parameters
    ----------
    snvs
        Holds the result of :func:`~scphylo.tl.mo`. Subset it to at most 150 mutations.
    key
        Where it was stored.
    ax, show, save
    """
    branches = _posterior(snvs, key).idxmax(axis=1)
    if len(branches) < 2:
        raise InputError("An order needs two placed mutations.")
    pairs = get.mutation_order(snvs, key).pivot(index="first", columns="second")
    lateness = pairs["after"].sum(axis=1) - pairs["before"].sum(axis=1)
    # The mutations of a branch stay together.
    ranks = pd.DataFrame({"lateness": lateness.groupby(branches).transform("mean"), "branch": branches})
    order = ranks.sort_values(["lateness", "branch"], kind="stable").index
    panel = _draw_table(ax, pairs["before"].loc[order, order], "probability that the row arose first")
    rows, columns = np.nonzero(pairs["same"].loc[order, order].to_numpy() > 0.5)
    panel.scatter(columns, rows, s=6, color=INK, label="likely on the same branch")
    panel.legend(loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0)
    panel.set(xlabel="later mutation", ylabel="earlier mutation")
    return finish(panel, is_own=ax is None, show=show, save=save)


def _posterior(snvs: AnnData, key: str) -> pd.DataFrame:
    chances = get.posterior(snvs, key).dropna()
    if not chances.index.isin(snvs.var_names).all() or not 0 < len(chances) <= _MOST_NAMED:
        raise InputError(
            f"This plot names from 1 to {_MOST_NAMED} mutations placed by `sp.tl.mo`, but {key!r} has "
            f"{len(chances):,} rows. "
            "Pass some of them, as in `snvs[:, names]`."
        )
    return chances


def _draw_table(ax: Axes | None, table: pd.DataFrame, label: str) -> Axes:
    panel = canvas(ax, (3 + 0.17 * table.shape[1], 2 + 0.17 * len(table)))
    image = panel.imshow(table.to_numpy(), cmap="Blues", vmin=0, vmax=1, aspect="auto", interpolation="nearest")
    panel.set_xticks(range(table.shape[1]), map(shorten, table.columns), rotation=90, size=FONT - 1)
    panel.set_yticks(range(len(table)), map(shorten, table.index), size=FONT - 1)
    panel.figure.colorbar(image, ax=panel, label=label, shrink=0.7, aspect=25)
    return panel
