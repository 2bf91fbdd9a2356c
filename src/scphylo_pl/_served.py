"""Serving a plugin's plot: the host makes the axes, and shows or saves the figure."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Any

from scphylo_core.runtime.files import PathLike
from scphylo_pl._parts.figure import SHARED_PARAMETERS, canvas, finish, plot
from scphylo_tl._host.registry import Offer
from scphylo_tl._host.serving import usable_offer, with_signature_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def find_plot(name: str) -> Callable[..., Figure | None]:
    """Return the function `sp.pl.<name>` for the plot that a plugin offers under `name`."""
    offer = usable_offer("plot", name, f"scphylo.pl has no plot {name!r}.")
    return _as_plot(offer)


@cache
def _as_plot(offer: Offer) -> Callable[..., Figure | None]:
    """Wrap a plugin's drawing function in one that takes `ax`, `show` and `save`, like the built-in plots."""
    plugin_plot: Any = offer.feature

    @plot
    def draw(
        *args: Any, ax: Axes | None = None, show: bool | None = None, save: PathLike | None = None, **kwargs: Any
    ) -> Figure | None:
        panel = canvas(ax, plugin_plot.figsize)
        plugin_plot.function(*args, ax=panel, **kwargs)
        return finish(panel, is_own=ax is None, show=show, save=save)

    return with_signature_of(draw, plugin_plot.function, f"scphylo.pl.{offer.name}", SHARED_PARAMETERS)
