"""Fitting a plot again when its axes change their size, as they do under a figure's layout."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from scphylo_pl._parts.figure import POINTS_PER_INCH

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The settings of rcParams that decide how text looks.
_TEXT_SETTINGS = r"^(font|text|legend)\."


def on_resize(ax: Axes, refit: Callable[[], object]) -> None:
    """Call `refit` before the figure is drawn, if `ax` has changed its size. It sees the present settings of text."""
    # matplotlib asks inset axes for their place after the layout, and before it draws them or their parent. Other axes
    # get an invisible inset for that purpose.
    locator: Any = ax.get_axes_locator()
    inset: Any = ax if locator is not None else ax.inset_axes((0, 0, 1, 1), visible=False)
    inset.set_axes_locator(_Watcher(inset, refit))


class _Watcher:
    """Stands in for the locator of inset axes, and watches the size that it gives them."""

    def __init__(self, inset: Any, refit: Callable[[], object]) -> None:
        import matplotlib as mpl

        self._locate = inset.get_axes_locator()
        self._refit = refit
        self._size = self._present_size(inset)
        self._settings: Any = dict(mpl.rcParams.find_all(_TEXT_SETTINGS))

    def __call__(self, inset: Axes, renderer: object) -> Any:
        import matplotlib as mpl

        size = self._present_size(inset)
        if size != self._size:
            self._size = size
            with mpl.rc_context(self._settings):
                self._refit()
        return self._locate(inset, renderer)

    def _present_size(self, inset: Axes) -> tuple[int, int]:
        """Return the width and height in whole points, so that a change of the resolution is none."""
        box = self._locate(inset, None).transformed(inset.figure.transSubfigure)
        points_per_pixel = POINTS_PER_INCH / inset.figure.dpi
        return round(box.width * points_per_pixel), round(box.height * points_per_pixel)
