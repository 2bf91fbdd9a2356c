"""What every plot does first and last. matplotlib is imported only when something is drawn."""

from __future__ import annotations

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

# Points: the smallest size that journals accept with ease.
FONT = 8
INK = "#333333"

Arguments = ParamSpec("Arguments")
Output = TypeVar("Output")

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
    """Draw in our style, close the new figure if drawing fails, and complete the docstring."""

    @wraps(function)
    def styled(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Output:
        import matplotlib.pyplot as plt

        before = set(plt.get_fignums())
        # Unlike rc_context, this leaves alone the interactive mode that a notebook's backend sets meanwhile.
        usual = {name: plt.rcParams[name] for name in _STYLE}
        plt.rcParams.update(_STYLE)
        try:
            return function(*args, **kwargs)
        except BaseException:
            for number in set(plt.get_fignums()) - before:
                plt.close(number)
            raise
        finally:
            plt.rcParams.update(usual)

    doc = function.__doc__ or ""
    shared = SHARED_PARAMETERS if "\n    Parameters" in doc else SHARED_PARAMETERS.replace("\n    ", "\n")
    styled.__doc__ = doc.replace("ax, show, save\n", shared)
    return styled


def canvas(ax: Axes | None, size: tuple[float, float], *, margins: bool = True) -> Axes:
    """`ax`, or the axes of a new figure of `size` inches."""
    import matplotlib.pyplot as plt

    if ax is not None:
        return ax
    if margins:
        return plt.figure(figsize=size, layout="constrained").add_subplot()
    left = 0.1 / size[0]
    bottom = 0.7 / size[1]
    top = 0.35 / size[1]
    return plt.figure(figsize=size).add_axes((left, bottom, 1 - 2 * left, 1 - bottom - top))


def columns(ax: Axes, widths: Sequence[float | None], gap: float = 0.04) -> list[Axes]:
    """Blank `ax` and fill it with panels side by side. Widths are in inches; None shares out the rest."""
    total = ax.bbox.width / ax.figure.dpi
    fixed = sum(width or 0 for width in widths) + gap * (len(widths) - 1)
    n_free = sum(width is None for width in widths)
    shrink = min(1, (0.6 if n_free else 1) * total / fixed)
    ax.set_axis_off()
    panels = []
    left = 0.0
    for width in widths:
        inches = (total - shrink * fixed) / n_free if width is None else shrink * width
        panels.append(ax.inset_axes((left / total, 0, inches / total, 1)))
        left += inches + shrink * gap
    return panels


def subplots(ax: Axes, n_rows: int, n_columns: int, **options: Any) -> list[Axes]:
    """Put a grid of ordinary axes in the place of `ax`."""
    place = ax.get_subplotspec()
    if place is None:
        raise InputError("This plot has several panels, so `ax` must be a subplot, as from `plt.subplots`.")
    ax.set_axis_off()
    return list(place.subgridspec(n_rows, n_columns).subplots(squeeze=False, **options).flat)


def _as_written(ax: Axes) -> None:
    """Axes that the user made have texts from before our style was set, which would read dollar signs as formulas."""
    from matplotlib.text import Text

    for text in (*ax.get_xticklabels(), *ax.get_yticklabels(), *ax.findobj(Text)):
        if "$" in text.get_text() and "\\mathdefault" not in text.get_text():
            text.set_parse_math(False)


def _save(figure: Any, path: Path) -> None:
    # Runs of one colour make up most of a plot, and looking for nothing else is faster.
    options = {"pil_kwargs": {"compress_type": zlib.Z_RLE}} if path.suffix.lower() == ".png" else {}
    # matplotlib finds a tight box by a trial drawing, which resamples every image. Their extents are enough.
    box = "tight" if figure.get_layout_engine() else figure.get_tightbbox().padded(0.1)
    figure.savefig(path, dpi=250, bbox_inches=box, facecolor="white", **options)


def finish(ax: Axes, *, is_own: bool, show: bool | None, save: PathLike | None) -> Figure | None:
    """Save the figure, then show it or return it."""
    import matplotlib.pyplot as plt

    figure: Any = ax.figure.figure
    if not is_own:
        _as_written(ax)
    if save is not None:
        formats = figure.canvas.get_supported_filetypes()
        if Path(save).suffix[1:].lower() not in formats:
            raise InputError(f"Cannot tell the format of {save}. End it in one of: {', '.join(formats)}.")
        with atomic_path(save) as scratch:
            _save(figure, scratch)
    if show is False or (show is None and not is_own):
        return figure
    if show or save is None:
        plt.show()
    else:
        plt.close(figure)
    return None
