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
    """The plot `sp.pl.<name>`."""
    return _as_plot(usable_offer("plot", name, f"scphylo.pl has no plot {name!r}."))


@cache
def _as_plot(offer: Offer) -> Callable[..., Figure | None]:
    offered: Any = offer.feature

    @plot
    def draw(
        *args: Any, ax: Axes | None = None, show: bool | None = None, save: PathLike | None = None, **kwargs: Any
    ) -> Figure | None:
        panel = canvas(ax, offered.figsize)
        offered.function(*args, ax=panel, **kwargs)
        return finish(panel, is_own=ax is None, show=show, save=save)

    return with_signature_of(
        draw, offered.function, f"scphylo.pl.{offer.name}", SHARED_PARAMETERS.replace("\n    ", "\n")
    )
