"""A column of legends and colour bars."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from scphylo_pl._parts.figure import FONT

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Entries in a legend; more would not fit beside a figure.
_MOST_ENTRIES = 40
# The height of an entry, in points.
_LINE = 1.3 * FONT


def shorten(text: object, length: int = 28) -> str:
    """`text`, with its middle left out if it is long."""
    whole = str(text)
    return whole if len(whole) <= length else f"{whole[: length // 2]}…{whole[1 - length // 2 :]}"


def legend_entries(colours: Mapping[Any, Any]) -> list[tuple[str, Any]]:
    """Short labels with their colours. Of too many, the last counts the rest, and has no colour."""
    entries = [(shorten(label), colour) for label, colour in colours.items()]
    if len(entries) > _MOST_ENTRIES:
        entries[_MOST_ENTRIES - 1 :] = [(f"and {len(entries) - _MOST_ENTRIES + 1} more", "none")]
    return entries


def set_legend(ax: Axes, title: str, colours: Mapping[str, Any]) -> None:
    """Give ordinary axes a legend of coloured squares on their right."""
    from matplotlib.patches import Patch

    patches = [Patch(facecolor=colour, linewidth=0) for colour in colours.values()]
    options: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "handlelength": 1, "handleheight": 1}
    legend = ax.legend(
        patches,
        ["-"] * len(patches),
        title=shorten(title),
        title_fontsize=FONT,
        ncols=1 + len(patches) // 15,
        **options,
    )
    _relabel(legend, map(shorten, colours))


def _relabel(legend: Any, labels: Iterable[str]) -> None:
    """Labels are set afterwards, as matplotlib drops entries whose labels start with an underscore."""
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)


class Legends:
    """Stacks legends down `ax`, and starts another column to the right when that is full."""

    def __init__(self, ax: Axes) -> None:
        ax.set_axis_off()
        self._ax = ax
        self._width: float = ax.bbox.width * 72 / ax.figure.dpi
        self._height: float = ax.bbox.height * 72 / ax.figure.dpi
        self._left = 4.0
        self._top = 0.0
        self._widest = 0.0

    def patches(self, title: str, colours: Mapping[Any, Any], n_columns: int = 1) -> None:
        """Add a legend of coloured squares."""
        from matplotlib.legend import Legend
        from matplotlib.patches import Patch

        entries = legend_entries(colours)
        longest = max((len(label) for label, _ in entries), default=0)
        n_columns = 2 if len(entries) > 8 and longest <= 6 else n_columns
        width = max(n_columns * (2.5 + 0.62 * longest), 0.62 * len(shorten(title))) * FONT
        corner = self._claim(width, _LINE * (1.3 + -(-len(entries) // n_columns)))
        legend = Legend(
            self._ax,
            [Patch(facecolor=colour, linewidth=0) for _, colour in entries],
            ["-"] * len(entries),
            title=shorten(title),
            title_fontproperties={"size": FONT, "weight": "bold"},
            loc="upper left",
            bbox_to_anchor=corner,
            alignment="left",
            ncols=n_columns,
            borderpad=0,
            borderaxespad=0,
            labelspacing=0.3,
            columnspacing=0.8,
            handlelength=1,
            handleheight=1,
            handletextpad=0.4,
        )
        _relabel(legend, (label for label, _ in entries))
        self._ax.add_artist(legend).set_clip_on(False)

    def gradient(self, title: str, cmap: Any, low: float, high: float) -> None:
        """Add a colour bar."""
        from matplotlib.cm import ScalarMappable
        from matplotlib.colors import Normalize

        length = 45
        x, y = self._claim(max(5, 0.62 * len(shorten(title))) * FONT, length + 2 * _LINE)
        self._ax.text(x, y, shorten(title), transform=self._ax.transAxes, va="top", size=FONT, weight="bold")
        box = (x, y - (length + 1.6 * _LINE) / self._height, FONT / self._width, length / self._height)
        bar = self._ax.figure.colorbar(ScalarMappable(Normalize(low, high), cmap), cax=self._ax.inset_axes(box))
        bar.ax.tick_params(labelsize=FONT - 1, length=2)
        bar.ax.spines["outline"].set_linewidth(0.3)

    def _claim(self, width: float, height: float) -> tuple[float, float]:
        """The upper left corner, in axes units, of a free space of that many points."""
        if self._top and self._top + height > self._height:
            self._left = self._left + self._widest + FONT
            self._top = 0.0
            self._widest = 0.0
        corner = self._left / self._width, 1 - self._top / self._height
        self._top, self._widest = self._top + height + 1.5 * FONT, max(self._widest, width)
        return corner
