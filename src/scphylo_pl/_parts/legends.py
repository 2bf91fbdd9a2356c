"""A column of legends and colour bars."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from scphylo_pl._parts.figure import FONT, height_in_points, width_in_points
from scphylo_pl._parts.words import shorten

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.legend import Legend

# Entries in a legend; more would not fit beside a figure.
_MOST_ENTRIES = 40
# A legend beside ordinary axes gets another column for every so many entries.
_ENTRIES_PER_COLUMN = 15
# A stacked legend has two columns if it has more entries than this, and no label with more characters than this.
_FEW_ENTRIES = 8
_SHORT_LABEL = 6
# In points: the height of an entry, and the length of a colour bar.
_LINE_HEIGHT = 1.3 * FONT
_BAR_LENGTH = 45
# In units of the font's size: the widths of a character, of a square with its padding, and of a bar with its numbers.
_CHARACTER_WIDTH = 0.62
_SQUARE_WIDTH = 2.5
_BAR_WIDTH = 5


def legend_entries(colours: Mapping[Any, Any]) -> list[tuple[str, Any]]:
    """Return pairs of a short label and its colour. Of too many, the last counts the rest, and has no colour."""
    entries = [(shorten(label), colour) for label, colour in colours.items()]
    if len(entries) <= _MOST_ENTRIES:
        return entries
    n_listed = _MOST_ENTRIES - 1
    return [*entries[:n_listed], (f"and {len(entries) - n_listed} more", "none")]


def set_legend(ax: Axes, title: str, colours: Mapping[str, Any]) -> None:
    """Give ordinary axes a legend of coloured squares on their right."""
    from matplotlib.patches import Patch

    squares = [Patch(facecolor=colour, linewidth=0) for colour in colours.values()]
    legend = ax.legend(
        squares,
        ["-"] * len(squares),
        title=shorten(title),
        title_fontsize=FONT,
        ncols=1 + len(squares) // _ENTRIES_PER_COLUMN,
        loc="upper left",
        bbox_to_anchor=(1, 1),
        handlelength=1,
        handleheight=1,
    )
    _relabel(legend, map(shorten, colours))


def _relabel(legend: Legend, labels: Iterable[str]) -> None:
    """Set the labels of a legend that was made with placeholders.

    matplotlib drops entries whose labels start with an underscore, as a user's category may.
    """
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)


class Legends:
    """Stacks legends down `ax`, and starts another column to the right when one is full."""

    def __init__(self, ax: Axes) -> None:
        ax.set_axis_off()
        self._ax = ax
        # All lengths are in points, from the upper left corner of `ax`.
        self._width = width_in_points(ax)
        self._height = height_in_points(ax)
        self._column_left = 4.0
        self._column_width = 0.0
        self._used_height = 0.0

    def patches(self, title: str, colours: Mapping[Any, Any]) -> None:
        """Add a legend of coloured squares, from a mapping of labels to colours."""
        from matplotlib.legend import Legend
        from matplotlib.patches import Patch

        title = shorten(title)
        entries = legend_entries(colours)
        labels = [label for label, _ in entries]
        squares = [Patch(facecolor=colour, linewidth=0) for _, colour in entries]

        longest_label = max(map(len, labels), default=0)
        n_columns = 2 if len(entries) > _FEW_ENTRIES and longest_label <= _SHORT_LABEL else 1
        n_rows = math.ceil(len(entries) / n_columns)
        entry_width = _SQUARE_WIDTH + _CHARACTER_WIDTH * longest_label
        width = max(n_columns * entry_width, _CHARACTER_WIDTH * len(title)) * FONT
        # The title takes a little more than a line.
        height = _LINE_HEIGHT * (1.3 + n_rows)

        legend = Legend(
            self._ax,
            squares,
            ["-"] * len(squares),
            title=title,
            title_fontproperties={"size": FONT, "weight": "bold"},
            loc="upper left",
            bbox_to_anchor=self._reserve(width, height),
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
        _relabel(legend, labels)
        self._ax.add_artist(legend).set_clip_on(False)

    def gradient(self, title: str, cmap: Any, low: float, high: float) -> None:
        """Add a colour bar for the values from `low` to `high`."""
        from matplotlib.cm import ScalarMappable
        from matplotlib.colors import Normalize

        title = shorten(title)
        width = max(_BAR_WIDTH, _CHARACTER_WIDTH * len(title)) * FONT
        left, top = self._reserve(width, _BAR_LENGTH + 2 * _LINE_HEIGHT)
        self._ax.text(left, top, title, transform=self._ax.transAxes, va="top", size=FONT, weight="bold")

        bottom = top - (_BAR_LENGTH + 1.6 * _LINE_HEIGHT) / self._height
        bar_axes = self._ax.inset_axes((left, bottom, FONT / self._width, _BAR_LENGTH / self._height))
        self._ax.figure.colorbar(ScalarMappable(Normalize(low, high), cmap), cax=bar_axes)
        bar_axes.tick_params(labelsize=FONT - 1, length=2)
        bar_axes.spines["outline"].set_linewidth(0.3)

    def _reserve(self, width: float, height: float) -> tuple[float, float]:
        """Reserve a space of `width` by `height` points, and return its upper left corner in axes units."""
        is_column_full = self._used_height > 0 and self._used_height + height > self._height
        if is_column_full:
            self._column_left = self._column_left + self._column_width + FONT
            self._column_width = 0.0
            self._used_height = 0.0

        left = self._column_left / self._width
        top = 1 - self._used_height / self._height
        self._used_height = self._used_height + height + 1.5 * FONT
        self._column_width = max(self._column_width, width)
        return left, top
