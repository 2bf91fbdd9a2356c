"""The tree of clones coloured by site, beside the graph of the routes between sites."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_api.get._study import stored_study
from scphylo_core.numerics.arrays import Floats
from scphylo_core.runtime.files import PathLike
from scphylo_core.tree import Tree
from scphylo_data.storage.palette import palette_of
from scphylo_pl._parts.figure import INK, canvas, finish, plot, subplots
from scphylo_pl._parts.text import font_size
from scphylo_pl._parts.words import counted, shorten

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Routes that the best history does not use are drawn from this support on. Rarer ones would hide the others.
_LEAST_SUPPORT_SHOWN = 0.2
_GREY = "#888888"
# In points: the diameter of a site's disc.
_SITE_DIAMETER = 20
# How far an arrow bends to its right, as a share of its length, so that two opposite ones do not meet.
_BEND = 0.15


@plot
def seeding(
    adata: AnnData,
    *,
    key: str | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
    save: PathLike | None = None,
) -> Figure | None:
    """Draw the best history of migrations on the tree of clones, and beside it the routes with their supports.

    On the tree, each node and the branch above it have the colour of the site where it arose, and the squares after a
    clone give its share of each site where it is present. In the graph, solid arrows are the routes of that history.
    Dashed ones are used by at least a fifth of the other histories that are as short.

    Parameters
    ----------
    adata
        Holds the result of :func:`~scphylo.tl.seeding`.
    key
        Where it was stored; by default `"seeding"`, or else the only such result.
    ax, show, save

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100)
    >>> sp.tl.clones(adata, tree="truth")
    >>> adata.obs["site"] = ["liver" if clone == "B" else "breast" for clone in adata.obs["clone"]]
    >>> sp.tl.seeding(adata, "site", primary="breast")
    >>> figure = sp.pl.seeding(adata, show=False)
    """
    stored = stored_study(adata, key, "seeding")
    by = stored.params.get("by")
    tables = [stored.table(name) for name in ("history", "presence", "routes")]
    groups = [None] if by is None else list(tables[0][by].unique())
    palette = palette_of(adata, stored.params["site"], stored.extra["sites"])
    rows = [[table if by is None else table[table[by] == group] for table in tables] for group in groups]

    heights = [max(2.2, 0.7 + 0.22 * len(history), 0.5 * presence["site"].nunique()) for history, presence, _ in rows]
    # Each site has a column of shares beside the tree, and a place on the circle.
    most_sites = max(presence["site"].nunique() for _, presence, _ in rows)
    widths = (max(6, 0.8 * most_sites), max(4, 0.7 * most_sites))
    whole = canvas(ax, (sum(widths), sum(heights)))
    panels = subplots(whole, len(groups), 2, height_ratios=heights, width_ratios=widths)
    for group, (history, presence, routes), left, right in zip(groups, rows, panels[::2], panels[1::2], strict=True):
        _draw_history(left, history, presence, palette)
        used = {*history["site"], *presence["site"]}
        sites = dict.fromkeys([history["site"].iloc[0], *(site for site in stored.extra["sites"] if site in used)])
        _draw_routes(right, list(sites), routes, palette)
        title = counted(routes["n_migrations"].sum(), "migration")
        left.set_title(title if group is None else f"{shorten(group)}: {title}", loc="left")
    return finish(whole, is_own=ax is None, show=show, save=save)


def _draw_history(panel: Axes, history: pd.DataFrame, presence: pd.DataFrame, palette: dict[str, str]) -> None:
    """Draw the tree with one line for each node, as in a list of folders, and each clone's sites at its right."""
    tree = Tree(history["parent"].to_numpy())
    heights = -np.argsort(tree.preorder)
    for node, row in enumerate(history.itertuples()):
        colour = palette[row.site]
        x = tree.depths[node]
        y = heights[node]
        if row.parent >= 0:
            above = history["site"].iloc[row.parent]
            panel.plot([x - 1, x - 1], [heights[row.parent], y], color=palette[above], linewidth=1.2)
            panel.plot([x - 1, x], [y, y], color=colour, linewidth=1.2 if above == row.site else 3)
        is_present = (presence["node"] == node).any()
        panel.scatter(x, y, s=45, facecolor=colour if is_present else "white", edgecolor=colour, zorder=3)
        name = "" if row.is_ancestor and not is_present else shorten(row.clone, 14)
        panel.annotate(name, (x, y), (7, 0), textcoords="offset points", va="center", size=font_size())

    # Each site has a column, so that a clone's spread can be read at a glance.
    sites = [site for site in palette if site in set(presence["site"])]
    first_column = tree.depths.max() + 2.0
    step = max(1.0, first_column / 6)
    for row in presence.itertuples():
        place = (first_column + step * sites.index(row.site), heights[row.node])
        panel.scatter(*place, s=30, marker="s", color=palette[row.site])
        panel.annotate(f"{row.share:.0%}", place, (5, 0), textcoords="offset points", va="center", size=font_size())
    panel.set(xlim=(-0.3, first_column + step * len(sites)), ylim=(heights.min() - 0.7, 0.7))
    panel.set_axis_off()


def _draw_routes(panel: Axes, sites: list[str], routes: pd.DataFrame, palette: dict[str, str]) -> None:
    """Draw the sites on a circle, with the primary at the top, and an arrow for each route."""
    angles = np.pi / 2 + 2 * np.pi * np.arange(len(sites)) / len(sites)
    places = dict(zip(sites, np.column_stack([np.cos(angles), np.sin(angles)]), strict=True))
    for site, place in places.items():
        panel.scatter(place[0], place[1], s=_SITE_DIAMETER**2, color=palette[site], zorder=3)
        is_above = place[1] > -0.01
        offset = (0, (0.5 * _SITE_DIAMETER + 2) * (1 if is_above else -1))
        # Names at the sides extend outwards, away from the arrows.
        side = "center" if abs(place[0]) < 0.01 else "left" if place[0] > 0 else "right"
        name = shorten(site, 20) + (" (primary)" if site == sites[0] and site.lower() != "primary" else "")
        alignment = "bottom" if is_above else "top"
        panel.annotate(name, place, offset, textcoords="offset points", ha=side, va=alignment, size=font_size())

    is_shown = (routes["n_migrations"] > 0) | (routes["support"] >= _LEAST_SUPPORT_SHOWN)
    for route in routes[is_shown].itertuples():
        label = f"{route.support:.2f}"
        if route.n_migrations > 1:
            label += f" \N{MULTIPLICATION SIGN}{route.n_migrations}"
        _draw_arrow(panel, places[route.source], places[route.target], label, route.n_migrations)
    panel.set(xlim=(-1.6, 1.6), ylim=(-1.6, 1.6), aspect="equal")
    panel.set_axis_off()


def _draw_arrow(panel: Axes, start: Floats, end: Floats, label: str, n_migrations: int) -> None:
    from matplotlib.patches import FancyArrowPatch

    colour = INK if n_migrations else _GREY
    arrow = FancyArrowPatch(
        tuple(start),
        tuple(end),
        connectionstyle=f"arc3,rad={_BEND}",
        arrowstyle="-|>",
        mutation_scale=11,
        shrinkA=0.55 * _SITE_DIAMETER,
        shrinkB=0.55 * _SITE_DIAMETER,
        color=colour,
        linestyle="solid" if n_migrations else "dashed",
        linewidth=min(3, 0.7 + 0.5 * n_migrations),
    )
    panel.add_patch(arrow)
    # The middle of the curve lies half as far from the straight line as its control point does.
    across, up = end - start
    middle = (start + end) / 2 + _BEND / 2 * np.array([up, -across])
    box = {"facecolor": "white", "linewidth": 0, "pad": 1}
    panel.text(middle[0], middle[1], label, ha="center", va="center", size=font_size(), color=colour, bbox=box)
