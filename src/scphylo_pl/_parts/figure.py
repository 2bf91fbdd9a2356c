"""What every plot does first and last. matplotlib is imported only when something is drawn."""

from __future__ import annotations

import textwrap
import zlib
from collections.abc import Callable, Sequence
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

from scphylo_core.runtime.errors import InputError
from scphylo_core.runtime.files import PathLike, atomic_path

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The size of text in points: the smallest that journals accept with ease.
FONT = 8
# The colour of lines.
INK = "#333333"
POINTS_PER_INCH = 72

# Inches around a plot that lays out its own panels: at each side, below for tick labels, and above for the title.
_SIDE_MARGIN = 0.1
_BOTTOM_MARGIN = 0.7
_TOP_MARGIN = 0.35
# Panels of fixed width take at most this share of a figure that also has panels of free width.
_MOST_FIXED_SHARE = 0.6
_SAVED_DPI = 250

Arguments = ParamSpec("Arguments")
Output = TypeVar("Output")

# The text that takes the place of the line "ax, show, save" in the docstring of each plot.
SHARED_PARAMETERS = """ax
    Axes to draw in; by default, a new figure.
show
    Show the figure. If False, return it. By default a new figure is shown unless it is saved.
save
    A path to write the figure to; its suffix picks the format.
"""
_STYLE: dict[Any, Any] = {
    # Users' names are text, dollar signs and all.
    "text.parse_math": False,
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "axes.grid": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.labelsize": FONT + 1,
    "axes.titlesize": FONT + 2,
    "xtick.labelsize": FONT,
    "ytick.labelsize": FONT,
    "legend.fontsize": FONT,
    "legend.frameon": False,
    "pdf.fonttype": 42,
}


def plot(function: Callable[Arguments, Output]) -> Callable[Arguments, Output]:
    """Decorate a plot: draw in our style, close the new figure if drawing fails, and complete the docstring."""

    @wraps(function)
    def styled(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Output:
        import matplotlib.pyplot as plt

        figures_before = set(plt.get_fignums())
        # Unlike rc_context, this leaves alone the interactive mode that a notebook's backend sets meanwhile.
        style_before = {name: plt.rcParams[name] for name in _STYLE}
        plt.rcParams.update(_STYLE)
        try:
            return function(*args, **kwargs)
        except BaseException:
            for number in set(plt.get_fignums()) - figures_before:
                plt.close(number)
            raise
        finally:
            plt.rcParams.update(style_before)

    styled.__doc__ = _with_shared_parameters(function.__doc__ or "")
    return styled


def _with_shared_parameters(docstring: str) -> str:
    """Return `docstring` with its line "ax, show, save" replaced by the description of those parameters."""
    # Python strips the indentation of docstrings from version 3.13 on.
    indent = "    " if "\n    Parameters" in docstring else ""
    description = textwrap.indent(SHARED_PARAMETERS, indent).lstrip()
    return docstring.replace("ax, show, save\n", description)


def width_in_points(ax: Axes) -> float:
    """Return the width of `ax` on the page, in points."""
    return ax.bbox.width * POINTS_PER_INCH / ax.figure.dpi


def height_in_points(ax: Axes) -> float:
    """Return the height of `ax` on the page, in points."""
    return ax.bbox.height * POINTS_PER_INCH / ax.figure.dpi


def canvas(ax: Axes | None, size: tuple[float, float], *, margins: bool = True) -> Axes:
    """Return `ax`, or if that is None, the axes of a new figure whose width and height in inches are `size`.

    With `margins`, matplotlib fits the margins to the labels. Otherwise they are fixed, so that the size of the axes
    is known before anything is drawn.
    """
    import matplotlib.pyplot as plt

    if ax is not None:
        return ax
    if margins:
        return plt.figure(figsize=size, layout="constrained").add_subplot()
    width, height = size
    left = _SIDE_MARGIN / width
    bottom = _BOTTOM_MARGIN / height
    top = _TOP_MARGIN / height
    return plt.figure(figsize=size).add_axes((left, bottom, 1 - 2 * left, 1 - bottom - top))


def columns(ax: Axes, widths: Sequence[float | None], gap: float = 0.04) -> list[Axes]:
    """Blank `ax`, and return panels that fill it side by side, one for each of `widths`.

    The widths and the gap are in inches, and shrink if they do not fit. Panels whose width is None share the rest.
    """
    total_width = ax.bbox.width / ax.figure.dpi
    fixed_widths = [width for width in widths if width is not None]
    n_free = len(widths) - len(fixed_widths)
    fixed_total = sum(fixed_widths) + gap * (len(widths) - 1)
    room_for_fixed = _MOST_FIXED_SHARE * total_width if n_free else total_width
    shrinkage = min(1, room_for_fixed / fixed_total)
    free_total = total_width - shrinkage * fixed_total

    ax.set_axis_off()
    panels = []
    left = 0.0
    for width in widths:
        inches = free_total / n_free if width is None else shrinkage * width
        panels.append(ax.inset_axes((left / total_width, 0, inches / total_width, 1)))
        left += inches + shrinkage * gap
    return panels


def subplots(ax: Axes, n_rows: int, n_columns: int, **options: Any) -> list[Axes]:
    """Put a grid of ordinary axes in the place of `ax`, and return them row by row."""
    place = ax.get_subplotspec()
    if place is None:
        raise InputError("This plot has several panels, so `ax` must be a subplot, as from `plt.subplots`.")
    ax.set_axis_off()
    ratios = {name: options.pop(name, None) for name in ("height_ratios", "width_ratios")}
    grid = place.subgridspec(n_rows, n_columns, **ratios)
    return list(grid.subplots(squeeze=False, **options).flat)


def finish(ax: Axes, *, is_own: bool, show: bool | None, save: PathLike | None) -> Figure | None:
    """Save and show the figure of `ax` as the user asked, and return what the plot is to return.

    `is_own` says that the plot made the figure, and did not get `ax` from the user. The figure is returned with
    `show=False`, and by default if it is the user's. Otherwise the result is None.
    """
    import matplotlib.pyplot as plt

    # The axes may lie in a subfigure, whose `figure` is the whole one.
    figure: Any = ax.figure.figure
    if not is_own:
        _keep_dollar_signs(ax)
    if save is not None:
        _save(figure, save)

    if show is False or (show is None and not is_own):
        return figure
    if show or save is None:
        plt.show()
    else:
        plt.close(figure)
    return None


def _keep_dollar_signs(ax: Axes) -> None:
    """Stop the texts of `ax` from reading dollar signs as formulas, as those made before our style was set would."""
    from matplotlib.text import Text

    for text in (*ax.get_xticklabels(), *ax.get_yticklabels(), *ax.findobj(Text)):
        is_formatted_number = "\\mathdefault" in text.get_text()
        if "$" in text.get_text() and not is_formatted_number:
            text.set_parse_math(False)


def _save(figure: Any, path: PathLike) -> None:
    """Write `figure`, cropped to its content, in the format that the suffix of `path` names."""
    formats = figure.canvas.get_supported_filetypes()
    file_format = Path(path).suffix.removeprefix(".").lower()
    if file_format not in formats:
        raise InputError(f"Cannot tell the format of {path}. End it in one of: {', '.join(formats)}.")

    # Runs of one colour make up most of a plot, and compressing nothing else is faster.
    options = {"pil_kwargs": {"compress_type": zlib.Z_RLE}} if file_format == "png" else {}
    with atomic_path(path) as scratch:
        # matplotlib finds a tight box by a trial drawing, which resamples every image. Their extents are enough.
        box = "tight" if figure.get_layout_engine() else figure.get_tightbbox().padded(0.1)
        figure.savefig(scratch, dpi=_SAVED_DPI, bbox_inches=box, facecolor="white", **options)
