"""Where the nodes of a clone tree go, so that no two texts meet.

Each leaf has a row, and a node lies level with its first child. A branch has its events above it. Below it are its
support and, unless it ends in a leaf, the caption of its clone. Lengths are in points, with y running down.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.tree import Tree
from scphylo_pl._parts.events import Label
from scphylo_pl._parts.text import LINE_SPACING, text_width

# The room between a text and a line or a circle, in units of the font's size.
GAP = 0.3
# In the same unit: the shortest stretch of a branch between two circles, and how far its text stays from a fork.
_SHORTEST_BRANCH = 1.5
_INDENT = 0.8
# If even the bare tree is too large, its text shrinks in these steps, down to this size in points.
_FONT_STEP = 0.9
_SMALLEST_FONT = 3


class Mark(NamedTuple):
    """A node's circle: its `diameter` in units of the font's size, the `name` in it, and the `caption` beside it."""

    diameter: float
    name: str
    caption: str


class CloneLayout:
    """The room that a tree in preorder needs, with text of this `size`.

    `choices` has for each node the sets of lines that its branch can have, from the fewest to the most. At first, each
    branch has the most.
    """

    def __init__(
        self, tree: Tree, marks: Sequence[Mark], supports: Sequence[str], choices: list[list[list[Label]]], size: float
    ) -> None:
        self.size = size
        self._tree = tree
        self.marks = marks
        self.supports = supports
        self._choices = choices
        self._chosen = np.array([len(own) - 1 for own in choices])
        self._nodes = np.arange(tree.n_nodes)
        # In preorder, a node shares its row with the next leaf.
        self._rows: Ints = np.cumsum(tree.is_leaf) - tree.is_leaf

        gap = GAP * size
        line_height = LINE_SPACING * size
        radii = np.array([mark.diameter for mark in marks]) * size / 2
        caption_widths = np.array([text_width(mark.caption, size) for mark in marks])
        caption_heights = line_height * np.array([len(mark.caption.splitlines()) for mark in marks])
        support_widths = np.array([text_width(support, size) for support in supports])
        inner_captions = np.where(tree.is_leaf, 0, caption_widths)

        # How far right of its parent a branch's text starts. Only the first child's branch leaves the parent's circle.
        is_first_child: Bools = self._rows == self._rows[tree.parent]
        self.indents = np.where(is_first_child, radii[tree.parent], 0) + _INDENT * size
        # What each branch and each row needs whatever its events are.
        self._ends = radii + 2 * gap
        self._least_texts = np.maximum(
            support_widths + inner_captions + size * (inner_captions > 0), _SHORTEST_BRANCH * size
        )
        self._left_margin = radii[0] + gap + inner_captions[0] + gap
        self._right_margins = np.where(tree.is_leaf, radii + 2 * gap + caption_widths, 0)
        self._least_above = np.maximum(radii, np.where(tree.is_leaf, caption_heights / 2, 0))
        texts_below = np.maximum(np.where(tree.is_leaf, 0, caption_heights), line_height * (support_widths > 0))
        self._below = self._by_row(np.maximum(self._least_above, gap + texts_below)) + gap

        # Nodes by choices.
        self._text_widths = np.array([[_width_of(lines, size) for lines in own] for own in choices])
        self._text_heights = gap + line_height * np.array([[len(lines) for lines in own] for own in choices])
        self._n_highlighted = np.array(
            [[sum(line.is_highlighted for line in lines) for lines in own] for own in choices]
        )

    def fallbacks(self) -> Iterator[Self]:
        """Yield this layout and ever smaller ones: without supports, then without captions, then with smaller text."""
        yield self
        no_supports = [""] * len(self.supports)
        yield type(self)(self._tree, self.marks, no_supports, self._choices, self.size)
        # A name that does not fit in its circle is the first line of its caption.
        bare_marks = [
            mark._replace(caption="" if mark.name else mark.caption.partition("\n")[0]) for mark in self.marks
        ]
        size = self.size
        while True:
            yield type(self)(self._tree, bare_marks, no_supports, self._choices, size)
            size *= _FONT_STEP
            if size < _SMALLEST_FONT:
                return

    @property
    def labels(self) -> dict[int, list[Label]]:
        """The lines that are chosen for each node's branch."""
        return {node: own[chosen] for node, (own, chosen) in enumerate(zip(self._choices, self._chosen, strict=True))}

    @property
    def all_labels(self) -> dict[int, list[Label]]:
        """The most lines that each node's branch can have."""
        return {node: own[-1] for node, own in enumerate(self._choices)}

    @property
    def width(self) -> float:
        """The width that the diagram needs."""
        return float((self._x() + self._right_margins).max())

    @property
    def height(self) -> float:
        """The height that the diagram needs."""
        return float((self._above() + self._below).sum())

    def fit_into(self, width: float, height: float) -> bool:
        """Choose as many lines as fit, and return whether the diagram fits at all.

        Branches gain one step at a time and in turn, so that the room is shared out. Highlighted events come first.
        """
        self._chosen[:] = 0
        if self.width > width or self.height > height:
            return False
        steps = [(node, choice) for choice in range(1, self._text_widths.shape[1]) for node in self._nodes]
        adds_highlight = np.diff(self._n_highlighted, axis=1, prepend=0) > 0
        # A choice that only counts the events comes last, since it would take room from those that name some.
        for node, choice in sorted(steps, key=lambda step: (not adds_highlight[step], step[1] == 1)):
            before = self._chosen[node]
            self._chosen[node] = max(choice, before)
            if self.width > width or self.height > height:
                self._chosen[node] = before
        return True

    def positions(self, width: float, height: float) -> tuple[Floats, Floats]:
        """Return each node's x and y, spread out to fill a box of at least the size that the diagram needs."""
        x = self._x() - self._left_margin
        is_beyond_root = self._tree.is_leaf & (x > 0)
        room = width - self._left_margin - self._right_margins[is_beyond_root]
        stretch = (room / x[is_beyond_root]).min() if is_beyond_root.any() else 1

        spare = (height - self.height) / len(self._below)
        row_bottoms = np.cumsum(self._above() + self._below + spare)
        y = row_bottoms - self._below - spare / 2
        return self._left_margin + stretch * x, y[self._rows]

    def _x(self) -> Floats:
        """Return each node's x if every branch is just long enough for its texts."""
        texts = np.maximum(self._text_widths[self._nodes, self._chosen], self._least_texts)
        lengths = self.indents + texts + self._ends
        lengths[self._tree.root] = self._left_margin
        return self._tree.path_sums(lengths)

    def _above(self) -> Floats:
        """Return the room that each row needs above its line."""
        return self._by_row(np.maximum(self._text_heights[self._nodes, self._chosen], self._least_above))

    def _by_row(self, values: Floats) -> Floats:
        """Return the greatest of the nodes' `values` in each row."""
        first_nodes: Ints = np.flatnonzero(np.diff(self._rows, prepend=-1))
        return np.maximum.reduceat(values, first_nodes)


def _width_of(lines: list[Label], size: float) -> float:
    """Return the width of the longest of some lines."""
    return max((text_width(line.text, size, bold=line.is_title) for line in lines), default=0)
