"""How users reach the panels of a plot, and the coordinates of its genome."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from scphylo_core.runtime.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The label of a panel is its name after this prefix, which keeps it apart from the user's own axes.
_PREFIX = "scphylo:"


def name_part(ax: Axes, name: str) -> None:
    """Let :func:`parts` find a panel under this name."""
    ax.set_label(_PREFIX + name)


def parts(plot: Figure | Axes) -> dict[str, Axes]:
    """The panels of a plot that has several, by name, to draw on or to restyle.

    Parameters
    ----------
    plot
        The axes that were given to the plot as `ax`, or its figure if that holds only one such plot.

    Returns
    -------
    The axes of the `"tree"`, of each column of `color` under its name, of the `"matrix"`, and of the `"legend"`, as far
    as the plot has them. A second matrix is `"matrix 2"`, and the bands of a region are `"bands"`. In all but the
    legend and the bands, y counts the cells from the top down.

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100)
    >>> figure = sp.pl.heatmap(adata, color="sample", show=False)
    >>> list(sp.pl.parts(figure))
    ['tree', 'sample', 'matrix', 'legend']
    """
    found: dict[str, Axes] = {}
    for panel in _with_insets(plot):
        label = str(panel.get_label())
        name = label.removeprefix(_PREFIX)
        if name == label:
            continue
        if name in found:
            raise InputError("The figure holds several plots. Give the axes that you passed to one of them as `ax`.")
        found[name] = panel
    return found


def _with_insets(plot: Any) -> list[Axes]:
    """Return the axes of a figure, or the axes themselves, each followed by all that are inset in it."""
    is_axes = hasattr(plot, "child_axes")
    found = [plot] if is_axes else []
    for child in plot.child_axes if is_axes else plot.axes:
        found += _with_insets(child)
    return found
