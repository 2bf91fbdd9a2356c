"""Legends and colour bars."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from scphylo_pl._parts.figure import POINTS_PER_INCH, Columns, height_in_points, points_from, width_in_points
from scphylo_pl._parts.resizing import on_resize
from scphylo_pl._parts.text import font_size, text_width
from scphylo_pl._parts.words import shorten

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.legend import Legend
    from matplotlib.transforms import Transform

# Entries in a legend; more would not fit beside a figure.
_MOST_ENTRIES = 40
# A legend gets another column for every so many entries, as long as its lines keep within so many characters.
_FEW_ENTRIES = 5
_LINE_LENGTH = 14
# In units of the font's size: the height of an entry, the width of a square with its padding, and the gap between the
# columns of a legend.
_LINE_HEIGHT = 1.35
_SQUARE_WIDTH = 1.4
_COLUMN_GAP = 0.8
# In the same unit: the length of a colour bar, and its width with its numbers.
_BAR_LENGTH = 5.5
_BAR_WIDTH = 5


def legend_entries(colours: Mapping[Any, Any]) -> list[tuple[str, Any]]:
    """Return pairs of a short label and its colour. Of too many, the last counts the rest, and has no colour."""
    entries = [(shorten(label), colour) for label, colour in colours.items()]
    if len(entries) <= _MOST_ENTRIES:
        return entries
    n_listed = _MOST_ENTRIES - 1
    return [*entries[:n_listed], (f"and {len(entries) - n_listed} more", "none")]


class _Key:
    """A legend of coloured squares, in as many columns as it needs to fit a height. Lengths are in points."""

    def __init__(self, title: str, colours: Mapping[Any, Any], most_height: float) -> None:
        self._title = shorten(title)
        self._entries = legend_entries(colours)
        labels = [label for label, _ in self._entries]
        size = font_size("legend.fontsize")
        title_size = _title_size()
        title_height = 1.1 * _LINE_HEIGHT * title_size

        longest_label = max(map(len, labels), default=1)
        n_side_by_side = min(_LINE_LENGTH // (longest_label + 1), math.ceil(len(labels) / _FEW_ENTRIES))
        most_rows = max(1, int((most_height - title_height) / (_LINE_HEIGHT * size)))
        self._n_columns = max(1, n_side_by_side, math.ceil(len(labels) / most_rows))
        n_rows = math.ceil(len(labels) / self._n_columns)
        self.height = title_height + _LINE_HEIGHT * size * n_rows

        # matplotlib fills column after column, and makes the first ones longer.
        n_short, n_long_columns = divmod(len(labels), self._n_columns)
        starts = [column * n_short + min(column, n_long_columns) for column in range(self._n_columns + 1)]
        texts = ["\n".join(labels[start:stop]) for start, stop in pairwise(starts)]
        width = sum(text_width(text, size) + (_SQUARE_WIDTH + _COLUMN_GAP) * size for text in texts)
        self.width = max(width - _COLUMN_GAP * size, text_width(self._title, title_size, bold=True))

    def draw(self, make_legend: Callable[..., Legend], anchor: tuple[float, float], transform: Transform) -> Legend:
        """Return the legend that `make_legend` makes with its upper left corner at `anchor`."""
        from matplotlib.patches import Patch

        # A white square could not be seen without an outline.
        squares = [
            Patch(facecolor=colour, edgecolor="0.7", lw=0.4 * (colour == "#ffffff")) for _, colour in self._entries
        ]
        legend = make_legend(
            squares,
            ["-"] * len(squares),
            title=self._title,
            title_fontproperties={"size": _title_size(), "weight": "bold"},
            loc="upper left",
            bbox_to_anchor=anchor,
            bbox_transform=transform,
            alignment="left",
            ncols=self._n_columns,
            borderpad=0,
            borderaxespad=0,
            labelspacing=0.3,
            columnspacing=_COLUMN_GAP,
            handlelength=1,
            handleheight=1,
            handletextpad=_SQUARE_WIDTH - 1,
        )
        _relabel(legend, [label for label, _ in self._entries])
        return legend


def _title_size() -> float:
    """Return the size in points of a legend's title."""
    import matplotlib as mpl

    return font_size("legend.title_fontsize" if mpl.rcParams["legend.title_fontsize"] else "legend.fontsize")


def _shifted(ax: Axes, right: float, down: float) -> Transform:
    """Return the transform of the units of `ax`, moved by so many points. It holds if `ax` changes its size."""
    from matplotlib.transforms import ScaledTranslation

    shift = ScaledTranslation(right / POINTS_PER_INCH, -down / POINTS_PER_INCH, ax.figure.figure.dpi_scale_trans)
    return ax.transAxes + shift


def set_legend(ax: Axes, title: str, colours: Mapping[str, Any], *, inside: bool = False) -> None:
    """Give ordinary axes a legend of coloured squares on their right.

    With `inside`, it stays off any neighbouring axes. Unless the figure's layout sees to that, the horizontal axis is
    lengthened to make room for it.
    """
    key = _Key(title, colours, height_in_points(ax))
    gap = font_size("legend.fontsize")
    if not inside or ax.figure.figure.get_layout_engine() is not None:
        key.draw(ax.legend, (1, 1), _shifted(ax, gap, 0))
        return
    low, high = ax.get_xlim()
    data_share = max(1 - (key.width + gap) / width_in_points(ax), 1 / 3)
    ax.set_xlim(low, low + (high - low) / data_share)
    ax.spines["bottom"].set_bounds(low, high)
    ax.spines[["top", "right"]].set_visible(False)
    key.draw(ax.legend, (data_share, 1), _shifted(ax, gap, 0))


def _relabel(legend: Legend, labels: Iterable[str]) -> None:
    """Set the labels of a legend that was made with placeholders.

    matplotlib drops entries whose labels start with an underscore, as a user's category may.
    """
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)


class Legends:
    """Stacks legends down `ax`, and starts another column to the right when one is full.

    `ax` is the last of the `columns`, and is made as wide as the legends need. Without `ax`, nothing is drawn.
    """

    def __init__(self, ax: Axes | None, columns: Columns) -> None:
        self._ax = ax
        self._columns = columns
        self._size = font_size("legend.fontsize")
        # For each legend, the function that draws it.
        self._legends: list[Callable[[Axes], None]] = []
        self._drawn: list[Any] = []
        if ax is not None:
            self._start(ax)
            # The first panel is drawn first, and all must know by then how wide the legends are.
            on_resize(columns.panels[0], self._draw_all)

    def patches(self, title: str, colours: Mapping[Any, Any]) -> None:
        """Add a legend of coloured squares, from a mapping of labels to colours."""
        self._add(partial(self._draw_patches, title, colours))

    def gradient(self, title: str, cmap: Any, low: float, high: float) -> None:
        """Add a colour bar for the values from `low` to `high`."""
        self._add(partial(self._draw_gradient, title, cmap, (low, high)))

    def _add(self, draw: Callable[[Axes], None]) -> None:
        if self._ax is not None:
            self._legends.append(draw)
            draw(self._ax)

    def _start(self, ax: Axes) -> None:
        """Begin an empty stack. All lengths are in points, from the upper left corner of `ax`."""
        self._height = height_in_points(ax)
        self._column_left = self._size / 2
        self._column_width = 0.0
        self._used_height = 0.0

    def _draw_all(self) -> None:
        """Stack the legends anew, if the height has changed."""
        if self._ax is None or height_in_points(self._ax) == self._height:
            return
        while self._drawn:
            self._drawn.pop().remove()
        self._start(self._ax)
        for draw in self._legends:
            draw(self._ax)

    def _draw_patches(self, title: str, colours: Mapping[Any, Any], ax: Axes) -> None:
        from matplotlib.legend import Legend

        key = _Key(title, colours, self._height)
        corner = _shifted(ax, *self._reserve(key.width, key.height))
        legend = key.draw(partial(Legend, ax), (0, 1), corner)
        ax.add_artist(legend).set_clip_on(False)
        self._drawn.append(legend)

    def _draw_gradient(self, title: str, cmap: Any, limits: tuple[float, float], ax: Axes) -> None:
        from matplotlib.cm import ScalarMappable
        from matplotlib.colors import Normalize

        size = self._size
        title = shorten(title)
        width = max(_BAR_WIDTH * size, text_width(title, _title_size(), bold=True))
        left, top = self._reserve(width, (_BAR_LENGTH + 2 * _LINE_HEIGHT) * size)
        heading = ax.text(0, 1, title, transform=_shifted(ax, left, top), va="top", size=_title_size(), weight="bold")

        bottom = top + (_BAR_LENGTH + 1.6 * _LINE_HEIGHT) * size
        bar_axes = ax.inset_axes((left, -bottom, size, _BAR_LENGTH * size), transform=points_from(ax, (0, 1)))
        ax.figure.colorbar(ScalarMappable(Normalize(*limits), cmap), cax=bar_axes)
        bar_axes.tick_params(labelsize=size, length=2)
        bar_axes.spines["outline"].set_linewidth(0.3)
        self._drawn += [heading, bar_axes]

    def _reserve(self, width: float, height: float) -> tuple[float, float]:
        """Reserve a space of `width` by `height`, and return how far right and down its upper left corner is."""
        is_column_full = self._used_height > 0 and self._used_height + height > self._height
        if is_column_full:
            self._column_left += self._column_width + self._size
            self._column_width = 0.0
            self._used_height = 0.0

        top = self._used_height
        self._used_height += height + self._size
        self._column_width = max(self._column_width, width)
        self._columns.set_last_width(self._column_left + self._column_width)
        return self._column_left, top
