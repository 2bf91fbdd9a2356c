"""Drawing clones as circles, joined by branches that have their events written above them.

The coordinates are points on the page, with y running down. `clone_layout` decides where everything goes.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from scphylo_core.numerics.arrays import Array, Bools, Floats, Ints
from scphylo_core.runtime.errors import warn
from scphylo_core.tree import Tree
from scphylo_core.tree.reshape import keep_nodes, sorted_preorder, under_new_root
from scphylo_data.storage.palette import NORMAL
from scphylo_pl._parts.events import (
    COUNT_COLOUR,
    DOUBTFUL_COLOUR,
    WELL_SUPPORTED,
    Label,
    branch_labels,
    event_legend,
    label_colours,
)
from scphylo_pl._parts.figure import INK, POINTS_PER_INCH, bare_canvas, canvas, height_in_points, width_in_points
from scphylo_pl._parts.resizing import on_resize
from scphylo_pl._parts.text import LINE_SPACING, font_size, text_width
from scphylo_pl._parts.words import counted, shorten
from scphylo_pl._trees.clone_layout import GAP, CloneLayout, Mark

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

# Diameters in units of the font's size: of a root that is no clone, of an empty clone, and of the largest clone.
_ROOT_DIAMETER = 0.9
_SMALLEST_DIAMETER = 1.7
_LARGEST_DIAMETER = 3.3
# A longer name does not fit in its circle.
_LONGEST_INNER_NAME = 3
_MOST_GERMLINE_NAMES = 3
# A branch that lacks room for all its events falls back to at most this many.
_MOST_CHOICES = 8
# How much red, green and blue add to a colour's brightness.
_LUMA = (0.3, 0.59, 0.11)
# In the same unit: the width of a legend's mark with the gaps on both sides, and the height of its rows.
_LEGEND_MARK_WIDTH = 3.2
_LEGEND_ROW_HEIGHT = 1.6
# In the same unit, the least width of a figure of our own.
_NARROWEST_FIGURE = 35

Point = tuple[float, float]


class Diagram(NamedTuple):
    """A tree of clones, with what is shown at its nodes. The arrays and the captions have one entry for each node.

    Attributes
    ----------
    names
        The name of each clone; empty for a node that is no clone, and gets no circle.
    sizes
        The size of each clone in any unit, which decides the area of its circle.
    captions
        The text beside each circle.
    sibling_keys
        Siblings are drawn from the top down in the order of these numbers.
    people
        The title of each person by the node that founds their tree; empty if the cells are of one person.
    """

    tree: Tree
    names: Array
    sizes: Floats
    captions: list[str]
    sibling_keys: Array
    people: Mapping[int, str]


def draw_diagram(
    ax: Axes | None, diagram: Diagram, palette: Mapping[str, str], max_events: int, *, supports: bool, legend: bool
) -> Axes:
    """Fit the diagram into `ax`, or draw it in a new figure of the size that it needs, and return the axes."""
    # One person's germline variants belong to no branch, so the legend lists them. Several people's are only counted.
    events = diagram.tree.events
    is_germline = events["kind"] == "germline"
    germline_names = [] if diagram.people else list(events["name"][is_germline])
    n_germline = np.bincount(events["node"][is_germline], minlength=diagram.tree.n_nodes)
    diagram = diagram._replace(tree=diagram.tree.replace(events=events[~is_germline]))
    if _needs_normal_root(diagram):
        diagram = _under_normal_root(diagram)

    # Node i of the tree that is drawn is the node source[i] of the diagram.
    source = _drawn_nodes(diagram)
    tree = keep_nodes(diagram.tree, source)
    names = diagram.names[source]
    titles = {
        node: _person_labels(diagram.people[original], n_germline[original])
        for node, original in enumerate(source.tolist())
        if original in diagram.people
    }
    choices = _label_choices(tree, titles, max_events)
    marks = _marks(diagram, source)
    support_texts = _support_texts(tree) if supports else [""] * tree.n_nodes
    layout = CloneLayout(tree, marks, support_texts, choices, font_size())
    colours = [palette.get(name, "white") for name in names]
    drawing = _Drawing(tree, layout, colours, _germline_title(germline_names), has_legend=legend)

    if ax is None:
        width = max(layout.width, _NARROWEST_FIGURE * layout.size)
        height = layout.height + drawing.legend_height(width)
        # A point to spare keeps rounding from costing a branch its events.
        panel = bare_canvas(((width + 1) / POINTS_PER_INCH, (height + 1) / POINTS_PER_INCH))
    else:
        panel = canvas(ax, (0, 0))
    panel.set_axis_off()
    size = drawing.fill(panel)
    if size < layout.size:
        warn(f"The clones need more room than `ax` has, so their text is only {size:.1f} pt. Give larger axes.")
    on_resize(panel, partial(drawing.fill, panel))
    return panel


@dataclass
class _Drawing:
    """All that is shown of a tree in preorder, to be drawn at any size. `colours` has one for each node."""

    tree: Tree
    layout: CloneLayout
    colours: list[str]
    legend_title: str | None
    has_legend: bool
    _artists: list[Artist] = field(default_factory=list)

    def legend_height(self, width: float) -> float:
        """Return the points that the legend needs at most, under a diagram of this width."""
        return _legend_shape(list(self._legend_for(self.layout.all_labels)), self.legend_title, width).height

    def fill(self, panel: Axes) -> float:
        """Draw as much as fits the panel, in place of any earlier drawing. Returns the size of the text in points."""
        for artist in self._artists:
            artist.remove()
        others = set(panel.get_children())

        width = width_in_points(panel)
        height = height_in_points(panel)
        room = height - self.legend_height(width)
        for layout in self.layout.fallbacks():
            if layout.fit_into(width, room):
                break
        self._draw(panel, layout, *layout.positions(width, room))
        _add_legend(panel, self._legend_for(layout.labels), self.legend_title, width)
        panel.set(xlim=(0, width), ylim=(height, 0))

        self._artists = [artist for artist in panel.get_children() if artist not in others]
        for artist in self._artists:
            # All of it lies within the panel, so a figure's layout need not make room for it.
            artist.set_in_layout(False)
        return layout.size

    def _draw(self, panel: Axes, layout: CloneLayout, x: Floats, y: Floats) -> None:
        tree = self.tree
        size = layout.size
        labels = layout.labels
        is_doubtful = _doubtful_branches(tree)
        for node in tree.preorder[1:].tolist():
            parent = tree.parent[node]
            _draw_branch(panel, (x[parent], y[parent]), (x[node], y[node]), is_dashed=is_doubtful[node])
            start = (x[parent] + layout.indents[node], y[node])
            _write_events(panel, start, labels[node], size)
            _write(panel, layout.supports[node], start, (0, -GAP * size), size, va="top", color=COUNT_COLOUR)
        for node, mark in enumerate(layout.marks):
            _draw_mark(panel, mark, (x[node], y[node]), self.colours[node], size, is_leaf=tree.is_leaf[node])

    def _legend_for(self, labels: Mapping[int, list[Label]]) -> dict[str, Line2D]:
        has_dashes = bool(_doubtful_branches(self.tree).any())
        return _legend_handles(labels, has_dashes=has_dashes) if self.has_legend else {}


def _label_choices(tree: Tree, titles: Mapping[int, list[Label]], max_events: int) -> list[list[list[Label]]]:
    """Return for each node the sets of lines that its branch can have, from the fewest to the most."""
    most_on_a_branch = int(np.bincount(tree.events["node"]).max(initial=0))
    counts = sorted({*range(min(max_events, most_on_a_branch, _MOST_CHOICES) + 1), max_events})
    in_full = [branch_labels(tree.events, count) for count in counts]
    in_brief = [{node: list(map(_brief, lines)) for node, lines in labels.items()} for labels in in_full]
    # Even without room for a count, a branch must not seem to have no events.
    elided = {node: [Label("…", COUNT_COLOUR)] for node in in_full[-1]}
    by_count = [elided, *in_brief, in_full[-1]]
    return [[titles.get(node, []) + labels.get(node, []) for labels in by_count] for node in range(tree.n_nodes)]


def _brief(label: Label) -> Label:
    """Return the label with its shorter text, if it has one."""
    return label._replace(text=label.brief or label.text)


def _marks(diagram: Diagram, source: Ints) -> list[Mark]:
    """Return the mark of each of the diagram's nodes that are drawn. The first of them is the root."""
    diameters = _diameters(diagram.sizes)
    marks = []
    for node in source.tolist():
        name = diagram.names[node]
        caption = diagram.captions[node]
        if not name:
            marks.append(Mark(0, "", ""))
        elif len(name) <= _LONGEST_INNER_NAME:
            # Three wide letters need a larger circle than a small clone has.
            marks.append(Mark(max(diameters[node], text_width(name, 1, bold=True) + 0.3), name, caption))
        else:
            marks.append(Mark(diameters[node], "", f"{shorten(name)}\n{caption}"))
    # Several people descend from no common cell, so their root has no mark.
    if not diagram.names[source[0]] and not diagram.people:
        marks[0] = Mark(_ROOT_DIAMETER, "", NORMAL)
    return marks


def _support_texts(tree: Tree) -> list[str]:
    """Return the support of each node's branch as text; empty where it is not known."""
    supports = np.full(tree.n_nodes, np.nan) if tree.supports is None else tree.supports
    # Rounding down keeps a doubtful branch from reading as 0.90.
    return ["" if np.isnan(support) else f"{np.floor(100 * support + 1e-9) / 100:.2f}" for support in supports]


def _person_labels(title: str, n_germline: int) -> list[Label]:
    """Return the lines on the branch that founds a person's tree."""
    return [Label(title, INK, is_title=True), Label(counted(n_germline, "germline variant"), COUNT_COLOUR)]


def _needs_normal_root(diagram: Diagram) -> bool:
    """Whether the root has events, which need a branch above it, or is a clone of tumour cells."""
    tree = diagram.tree
    if tree.root in tree.events["node"].to_numpy():
        return True
    is_named_clone = diagram.names[tree.root] not in ("", NORMAL)
    # In a tree of genotypes, a root without events is the unmutated clone, whatever its name.
    is_of_genotypes = "genotype" in tree.events
    return is_named_clone and not is_of_genotypes


def _under_normal_root(diagram: Diagram) -> Diagram:
    """Return the diagram with one more node, the last, above its root. That node stands for the normal cell."""
    tree = diagram.tree
    supports = None if tree.supports is None else np.append(tree.supports, np.nan)
    return Diagram(
        tree=Tree(under_new_root(tree.parent), events=tree.events, supports=supports),
        names=np.append(diagram.names, ""),
        sizes=np.append(diagram.sizes, 0),
        captions=[*diagram.captions, ""],
        sibling_keys=np.append(diagram.sibling_keys, 0),
        people=diagram.people,
    )


def _drawn_nodes(diagram: Diagram) -> Ints:
    """Return the root, the clones, the founders of people and the nodes with events, in the preorder of the picture."""
    tree = diagram.tree
    has_events = np.isin(np.arange(tree.n_nodes), tree.events["node"])
    is_founder = np.isin(np.arange(tree.n_nodes), list(diagram.people))
    is_drawn = (tree.parent < 0) | (diagram.names != "") | has_events | is_founder
    preorder = sorted_preorder(tree, diagram.sibling_keys)
    return preorder[is_drawn[preorder]]


def _diameters(sizes: Floats) -> Floats:
    """Return the diameter of each clone's circle in units of the font's size. It grows with the clone's size."""
    # The floor avoids a division by zero when no clone has cells.
    relative_sizes = sizes / max(float(sizes.max()), 1e-9)
    return _SMALLEST_DIAMETER + (_LARGEST_DIAMETER - _SMALLEST_DIAMETER) * np.sqrt(relative_sizes)


def _doubtful_branches(tree: Tree) -> Bools:
    """Return whether each node has a branch with a known, low support; shape (n_nodes,)."""
    if tree.supports is None:
        return np.zeros(tree.n_nodes, bool)
    return (tree.supports < WELL_SUPPORTED) & (tree.parent >= 0)


def _draw_branch(panel: Axes, parent: Point, child: Point, *, is_dashed: bool) -> None:
    """Draw a line down from the parent to the child's row, and another along that row to the child."""
    parent_x, parent_y = parent
    child_x, child_y = child
    line_style = "--" if is_dashed else "-"
    panel.plot([parent_x, parent_x], [parent_y, child_y], color=INK, linewidth=1, zorder=1)
    panel.plot([parent_x, child_x], [child_y, child_y], line_style, color=INK, linewidth=1, zorder=1)


def _write(panel: Axes, text: str, place: Point, offset: Point, size: float, **style: Any) -> None:
    """Write any text at an `offset` in points from a `place`, with y running up."""
    if text:
        panel.annotate(text, place, offset, textcoords="offset points", size=size, annotation_clip=False, **style)


def _write_events(panel: Axes, start: Point, lines: list[Label], size: float) -> None:
    """Write the lines above a branch from `start` on, with a bracket beside mutations whose order is open."""
    from matplotlib.transforms import offset_copy

    # Levels count upwards from the branch.
    line_height = LINE_SPACING * size
    mutation_levels = []
    for level, label in enumerate(reversed(lines)):
        offset = (0, GAP * size + line_height * level)
        weight = "bold" if label.is_title else "normal"
        _write(panel, label.text, start, offset, size, va="bottom", color=label.colour, weight=weight)
        if label.is_mutation:
            mutation_levels.append(level)

    if _has_bracket(lines):
        x, y = start
        bottom = y - line_height * mutation_levels[0]
        top = y - line_height * (mutation_levels[-1] + 0.75)
        tips = x + size / 4
        beside_text = offset_copy(panel.transData, panel.figure.figure, -size / 2, GAP * size, units="points")
        panel.plot([tips, x, x, tips], [bottom, bottom, top, top], color=INK, linewidth=0.6, transform=beside_text)


def _has_bracket(lines: list[Label]) -> bool:
    """Whether a branch names several mutations. No cell tells in which order those arose."""
    return sum(label.is_mutation for label in lines) > 1


def _draw_mark(panel: Axes, mark: Mark, centre: Point, colour: str, size: float, *, is_leaf: bool) -> None:
    """Draw a clone's circle with its name, and its caption where no branch runs."""
    from matplotlib.colors import to_rgb

    if not mark.diameter:
        return
    diameter = mark.diameter * size
    panel.scatter(*centre, s=diameter**2, c=colour, edgecolors=INK, lw=0.6, zorder=2, clip_on=False)
    brightness = np.dot(to_rgb(colour), _LUMA)
    ink = "white" if brightness < 0.6 else "black"
    _write(panel, mark.name, centre, (0, 0), size, ha="center", va="center_baseline", color=ink, weight="bold")

    beside = diameter / 2 + GAP * size
    line_height = LINE_SPACING * size
    lines = mark.caption.splitlines()
    top = len(lines) * line_height / 2 if is_leaf else -GAP * size
    for number, line in enumerate(lines):
        offset = (beside if is_leaf else -beside, top - (number + 0.5) * line_height)
        _write(panel, line, centre, offset, size, ha="left" if is_leaf else "right", va="center")


def _legend_handles(labels: Mapping[int, list[Label]], *, has_dashes: bool) -> dict[str, Line2D]:
    """Return a sample of each colour and mark that the diagram uses, by its meaning."""
    from matplotlib.lines import Line2D

    handles = {title: Line2D([], [], color=colour, lw=3) for title, colour in event_legend(labels).items()}
    if DOUBTFUL_COLOUR in label_colours(labels):
        handles["doubtful, with its support"] = Line2D([], [], color=DOUBTFUL_COLOUR, lw=3)
    if has_dashes:
        handles["doubtful branch"] = Line2D([], [], color=INK, lw=1, ls="--")
    if any(_has_bracket(lines) for lines in labels.values()):
        handles["order open"] = Line2D([], [], color=INK, ls="", marker="|", markersize=9)
    return handles


class _LegendShape(NamedTuple):
    """A legend's number of columns, and its height in points."""

    n_columns: int
    height: float


def _legend_shape(entries: list[str], title: str | None, width: float) -> _LegendShape:
    """Return the shape of the legend with the most columns that fit a width in points."""
    size = font_size("legend.fontsize")
    widths = np.array([text_width(entry, size) + _LEGEND_MARK_WIDTH * size for entry in entries])
    if not len(widths):
        return _LegendShape(1, 0)
    for n_columns in range(len(widths), 0, -1):
        columns = np.array_split(widths, n_columns)
        if sum(column.max() for column in columns) <= width:
            break
    n_rows = len(columns[0]) + (title is not None)
    return _LegendShape(n_columns, (n_rows * _LEGEND_ROW_HEIGHT + GAP) * size)


def _add_legend(panel: Axes, handles: Mapping[str, Line2D], title: str | None, width: float) -> None:
    """Explain the colours and marks at the bottom of the panel."""
    if not handles:
        return
    panel.legend(
        handles.values(),
        handles.keys(),
        title=title,
        ncols=_legend_shape(list(handles), title, width).n_columns,
        handlelength=1.4,
        handletextpad=0.6,
        columnspacing=1.2,
        borderpad=0,
        borderaxespad=0,
        loc="lower left",
        alignment="left",
    )


def _germline_title(names: list[str]) -> str | None:
    """Return a line that names the first germline variants and counts the rest; None if there are none."""
    if not names:
        return None
    listed = [shorten(name) for name in names[:_MOST_GERMLINE_NAMES]]
    title = f"germline: {', '.join(listed)}"
    if len(names) > len(listed):
        title += f" and {len(names) - len(listed)} more"
    return title
