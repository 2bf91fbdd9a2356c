"""What every plot does first and last. matplotlib is imported only when something is drawn."""

from __future__ import annotations

import textwrap
import zlib
from collections.abc import Callable, Sequence
from functools import partial, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

from scphylo_core.runtime.errors import InputError
from scphylo_core.runtime.files import PathLike, atomic_path
from scphylo_pl._parts.text import own_sizes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The colour of lines.
INK = "#333333"
POINTS_PER_INCH = 72

# Inches around a plot that lays out its own panels: at each side, below for tick labels, and above for the title.
_SIDE_MARGIN = 0.1
_BOTTOM_MARGIN = 0.7
_TOP_MARGIN = 0.35
# Panels of fixed width take at most this share of a figure that also has panels of free width.
_MOST_FIXED_SHARE = 0.8
_SAVED_DPI = 250
# A figure that has grown to fit its content is saved with fewer dots to the inch, down to what is still legible.
_MOST_PIXELS = 3000
_LEAST_DPI = 125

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
        style = _STYLE | own_sizes()
        style_before = {name: plt.rcParams[name] for name in style}
        plt.rcParams.update(style)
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
    return _box_of(ax).width * POINTS_PER_INCH / ax.figure.dpi


def height_in_points(ax: Axes) -> float:
    """Return the height of `ax` on the page, in points."""
    return _box_of(ax).height * POINTS_PER_INCH / ax.figure.dpi


def points_from(ax: Axes, origin: tuple[float, float]) -> Any:
    """Return the transform of points from an `origin`, which is given in the units of `ax`."""
    from matplotlib.transforms import Affine2D, ScaledTranslation

    in_points = Affine2D().scale(1 / POINTS_PER_INCH) + ax.figure.figure.dpi_scale_trans
    to_origin: Any = ax.transAxes
    return in_points + ScaledTranslation(*origin, to_origin)


def _box_of(ax: Axes) -> Any:
    """Return the box of `ax` in pixels, as it would be drawn now."""
    locator: Any = ax.get_axes_locator()
    if locator is not None:
        ax.apply_aspect(locator(ax, None))
    return ax.bbox


def canvas(ax: Axes | None, size: tuple[float, float], *, margins: bool = True) -> Axes:
    """Return `ax`, or if that is None, the axes of a new figure whose width and height in inches are `size`.

    With `margins`, matplotlib fits the margins to the labels. Otherwise they are fixed, so that the size of the axes
    is known before anything is drawn.
    """
    import matplotlib.pyplot as plt

    if ax is not None:
        # The plot is fitted to the size of the axes, which a figure with a layout settles only when it is asked to.
        figure: Any = ax.figure.figure
        if figure.get_layout_engine() is not None:
            figure.get_layout_engine().execute(figure)
        return ax
    if margins:
        return plt.figure(figsize=size, layout="constrained").add_subplot()
    width, height = size
    left = _SIDE_MARGIN / width
    bottom = _BOTTOM_MARGIN / height
    top = _TOP_MARGIN / height
    return plt.figure(figsize=size).add_axes((left, bottom, 1 - 2 * left, 1 - bottom - top))


def bare_canvas(size: tuple[float, float]) -> Axes:
    """Return axes that fill a new figure, whose width and height in inches are `size`."""
    import matplotlib.pyplot as plt

    return plt.figure(figsize=size).add_axes((0, 0, 1, 1))


class Columns:
    """Blanks `ax`, and fills it with `panels` side by side, one for each of `widths`.

    The widths and the gap are in inches, and shrink if they do not fit. Panels whose width is None share the rest.
    """

    def __init__(self, ax: Axes, widths: Sequence[float | None], gap: float = 0.04) -> None:
        self._ax = ax
        self._widths = list(widths)
        self._gap = gap
        ax.set_axis_off()
        self.panels = [ax.inset_axes((0, 0, 1, 1)) for _ in widths]
        for number, panel in enumerate(self.panels):
            panel.set_axes_locator(partial(self._locate, number))

    def set_last_width(self, points: float) -> None:
        """Give the last panel another width."""
        self._widths[-1] = points / POINTS_PER_INCH

    def _locate(self, number: int, panel: Axes, renderer: object) -> Any:
        """Return the box of one panel in the units of the figure. matplotlib asks for it before each drawing."""
        from matplotlib.transforms import Bbox

        total_width = self._ax.bbox.width / self._ax.figure.dpi
        fixed_widths = [width for width in self._widths if width is not None]
        n_free = len(self._widths) - len(fixed_widths)
        fixed_total = sum(fixed_widths) + self._gap * (len(self._widths) - 1)
        room_for_fixed = _MOST_FIXED_SHARE * total_width if n_free else total_width
        shrinkage = min(1, room_for_fixed / fixed_total)
        free_total = total_width - shrinkage * fixed_total
        inches = [free_total / n_free if width is None else shrinkage * width for width in self._widths]

        left = sum(inches[:number]) + number * shrinkage * self._gap
        box = Bbox.from_bounds(left / total_width, 0, inches[number] / total_width, 1)
        return box.transformed(self._ax.transAxes - self._ax.figure.transSubfigure)


def subplots(ax: Axes, n_rows: int, n_columns: int, **options: Any) -> list[Axes]:
    """Put a grid of ordinary axes in the place of `ax`, and return them row by row."""
    place = ax.get_subplotspec()
    if place is None:
        raise InputError("This plot has several panels, so `ax` must be a subplot, as from `plt.subplots`.")
    ax.set_axis_off()
    ratios = {name: options.pop(name, None) for name in ("height_ratios", "width_ratios")}
    grid = place.subgridspec(n_rows, n_columns, **ratios)
    return list(grid.subplots(squeeze=False, **options).flat)


def finish(
    ax: Axes, *, is_own: bool, show: bool | None, save: PathLike | None, has_grown: bool = False
) -> Figure | None:
    """Save and show the figure of `ax` as the user asked, and return what the plot is to return.

    `is_own` says that the plot made the figure, and did not get `ax` from the user. The figure is returned with
    `show=False`, and by default if it is the user's. Otherwise the result is None. `has_grown` says that the
    content chose the figure's size.
    """
    import matplotlib.pyplot as plt

    # The axes may lie in a subfigure, whose `figure` is the whole one.
    figure: Any = ax.figure.figure
    if not is_own:
        _keep_dollar_signs(ax)
    if save is not None:
        # A user who lays out a figure has chosen its size.
        is_cropped = is_own or figure.get_layout_engine() is None
        fitting_dpi = max(_LEAST_DPI, _MOST_PIXELS / max(figure.get_size_inches()))
        _save(figure, save, dpi=min(_SAVED_DPI, fitting_dpi) if has_grown else _SAVED_DPI, is_cropped=is_cropped)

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


def _save(figure: Any, path: PathLike, *, dpi: float, is_cropped: bool) -> None:
    """Write `figure`, perhaps cropped to its content, in the format that the suffix of `path` names."""
    formats = figure.canvas.get_supported_filetypes()
    file_format = Path(path).suffix.removeprefix(".").lower()
    if file_format not in formats:
        raise InputError(f"Cannot tell the format of {path}. End it in one of: {', '.join(formats)}.")

    # Runs of one colour make up most of a plot, and compressing nothing else is faster.
    options = {"pil_kwargs": {"compress_type": zlib.Z_RLE}} if file_format == "png" else {}
    with atomic_path(path) as scratch:
        # matplotlib finds a tight box by a trial drawing, which resamples every image. Their extents are enough.
        box = "tight" if figure.get_layout_engine() else figure.get_tightbbox().padded(0.1)
        figure.savefig(scratch, dpi=dpi, bbox_inches=box if is_cropped else None, facecolor="white", **options)
