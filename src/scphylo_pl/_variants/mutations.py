"""What MO found: mutations on their branches, their posteriors, and their order."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_api import get
from scphylo_core.numerics.arrays import Floats
from scphylo_core.runtime.errors import InputError
from scphylo_core.runtime.files import PathLike
from scphylo_pl._parts.annotations import colour_cells
from scphylo_pl._parts.figure import INK, canvas, finish, height_in_points, plot
from scphylo_pl._parts.layout import Layout
from scphylo_pl._parts.panels import arrange, draw_frame
from scphylo_pl._parts.text import font_size
from scphylo_pl._parts.words import shorten

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A mutation's grade says on how few branches its posterior exceeds this probability.
_CERTAIN = 0.7
_ON_ONE_BRANCH = 0
_ON_FEW_BRANCHES = 1
_UNCERTAIN = 2
# The label and the colour of each grade, in that order.
_GRADE_LEGEND = {"0.7 on one branch": "#c0392b", "0.7 on two or three": "#2471a3", "less certain": "#777777"}
_GRADE_COLOURS = list(_GRADE_LEGEND.values())
# Mutations up to which a figure that names each still fits a page.
_MOST_NAMED = 150
# The side of one entry of a table, in inches.
_ENTRY_SIDE = 0.17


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
    placements = _best_branches(_posterior(snvs, key))
    # As events of the tree, the mutations follow their nodes when the layout renumbers those.
    tree = get.tree(snvs, key).replace(events=placements)
    layout = arrange(snvs, tree, color, lengths)
    mutations = layout.tree.events
    mutations = mutations.assign(y=layout.y[mutations["node"]])
    mutations = mutations.sort_values(["y", "node", "support"], ascending=[True, True, False])

    height = max(5.5, 1.2 + 0.16 * len(mutations))
    whole = canvas(ax, (10, height), margins=False)
    bars = colour_cells(snvs, color, layout.cells)
    frame = draw_frame(whole, layout, bars, tree_share=None, widths=[2.3 * font_size() / 8])
    (list_panel,) = frame.panels
    _list_mutations(list_panel, mutations, layout.tree.n_cells)
    _number_branches(frame.tree_panel, layout, mutations)
    frame.legends.patches("posterior above", _GRADE_LEGEND)
    return finish(whole, is_own=ax is None, show=show, save=save)


def _best_branches(posterior: pd.DataFrame) -> pd.DataFrame:
    """Return a table of events with each mutation on its most probable `node`, its `support` there, and its `grade`.

    The column `branch` repeats the node, so that the stored id is kept when the nodes are renumbered.
    """
    descending = -np.sort(-posterior.to_numpy(), axis=1)
    on_best_branch = descending[:, 0]
    on_best_three = descending[:, :3].sum(axis=1)
    grade = np.full(len(posterior), _UNCERTAIN)
    grade[on_best_three > _CERTAIN] = _ON_FEW_BRANCHES
    grade[on_best_branch > _CERTAIN] = _ON_ONE_BRANCH

    node = posterior.idxmax(axis=1)
    return pd.DataFrame(
        {"node": node, "name": posterior.index, "support": on_best_branch, "grade": grade, "branch": node}
    )


def _list_mutations(panel: Axes, mutations: pd.DataFrame, n_cells: int) -> None:
    """Write a line for each mutation, as close to the height `y` of its branch as the other lines allow."""
    panel.set(ylim=(n_cells, 0))
    panel.set_axis_off()
    rows_per_line = 1.3 * font_size() * n_cells / height_in_points(panel)
    line_y = _spread_out(mutations["y"].to_numpy(), rows_per_line, n_cells)
    for y, mutation in zip(line_y, mutations.itertuples(), strict=True):
        text = f"{mutation.branch}  {shorten(mutation.name)} ({mutation.support:.2f})"
        panel.text(0.03, y, text, va="center", size=font_size(), color=_GRADE_COLOURS[mutation.grade])


def _spread_out(targets: Floats, gap: float, height: float) -> Floats:
    """Return positions close to the rising `targets`, at least `gap` apart, and from 0 to `height` if they fit.

    With the gaps taken out, the positions need only rise, so the least-squares solution is an isotonic regression.
    """
    from scipy.optimize import isotonic_regression

    gaps_before = gap * np.arange(len(targets))
    without_gaps = isotonic_regression(targets - gaps_before).x
    lowest = gap / 2
    highest = max(lowest, height - gaps_before[-1] - gap / 2)
    return np.clip(without_gaps, lowest, highest) + gaps_before


def _number_branches(panel: Axes, layout: Layout, mutations: pd.DataFrame) -> None:
    """Write the stored id on each branch that has mutations, in the colour of the most certain of them."""
    middle_x = (layout.x + layout.parent_x) / 2
    for node, on_branch in mutations.groupby("node"):
        stored_id = str(on_branch["branch"].iloc[0])
        colour = _GRADE_COLOURS[on_branch["grade"].min()]
        box = {"boxstyle": "round,pad=0.15", "facecolor": colour, "linewidth": 0}
        panel.text(
            middle_x[node],
            layout.y[node],
            stored_id,
            ha="center",
            va="center",
            size=font_size(),
            color="white",
            bbox=box,
        )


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
    posterior = _posterior(snvs, key)
    tree = get.tree(snvs, key)
    is_probable = posterior.max().to_numpy() >= min_probability
    is_best = posterior.columns.isin(posterior.idxmax(axis=1))
    is_shown = is_probable | is_best
    shown_nodes = tree.preorder[is_shown[tree.preorder]]
    table = posterior[shown_nodes]

    # Mutations in the order of their best branches put the high probabilities on a diagonal.
    best_column = table.to_numpy().argmax(axis=1)
    table = table.iloc[np.argsort(best_column, kind="stable")]
    table = table.rename(columns=lambda node: f"{node} ({tree.sizes[node]})")
    panel = _draw_table(ax, table, "posterior probability")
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
    best_branch = _posterior(snvs, key).idxmax(axis=1)
    if len(best_branch) < 2:
        raise InputError("An order needs two placed mutations.")
    pairs = get.mutation_order(snvs, key).pivot(index="first", columns="second")
    order = _earliest_first(pairs, best_branch)
    probability_before = pairs["before"].loc[order, order]
    probability_same = pairs["same"].loc[order, order]

    panel = _draw_table(ax, probability_before, "probability that the row arose first")
    rows, columns = np.nonzero(probability_same.to_numpy() > 0.5)
    panel.scatter(columns, rows, s=6, color=INK, label="likely on the same branch")
    panel.legend(loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0)
    panel.set(xlabel="later mutation", ylabel="earlier mutation")
    return finish(panel, is_own=ax is None, show=show, save=save)


def _earliest_first(pairs: pd.DataFrame, best_branch: pd.Series) -> pd.Index:
    """Return the mutations' names, sorted by the expected number of earlier mutations less that of later ones."""
    lateness = pairs["after"].sum(axis=1) - pairs["before"].sum(axis=1)
    # The mutations of a branch stay together.
    branch_lateness = lateness.groupby(best_branch).transform("mean")
    sort_keys = pd.DataFrame({"lateness": branch_lateness, "branch": best_branch})
    return sort_keys.sort_values(["lateness", "branch"], kind="stable").index


def _posterior(snvs: AnnData, key: str) -> pd.DataFrame:
    """Return the posterior of the placed mutations, mutations by nodes. It is refused if they are too many to name."""
    posterior = get.posterior(snvs, key).dropna()
    is_of_mutations = posterior.index.isin(snvs.var_names).all()
    if not is_of_mutations or not 0 < len(posterior) <= _MOST_NAMED:
        raise InputError(
            f"This plot names from 1 to {_MOST_NAMED} mutations placed by `sp.tl.mo`, but {key!r} has "
            f"{len(posterior):,} rows. Pass some of them, as in `snvs[:, names]`."
        )
    return posterior


def _draw_table(ax: Axes | None, table: pd.DataFrame, label: str) -> Axes:
    """Draw a table of probabilities in shades of blue, with `label` on its colour bar, and return the axes."""
    n_rows, n_columns = table.shape
    panel = canvas(ax, (3 + _ENTRY_SIDE * n_columns, 2 + _ENTRY_SIDE * n_rows))
    image = panel.imshow(table.to_numpy(), cmap="Blues", vmin=0, vmax=1, aspect="auto", interpolation="nearest")
    panel.set_xticks(range(n_columns), map(shorten, table.columns), rotation=90)
    panel.set_yticks(range(n_rows), map(shorten, table.index))
    panel.figure.colorbar(image, ax=panel, label=label, shrink=0.7, aspect=25)
    return panel
