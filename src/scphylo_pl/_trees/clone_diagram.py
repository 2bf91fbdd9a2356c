"""Drawing clones as circles, joined by branches that have their events written above them.

The coordinates are inches on the page, with y running down, so that the figure can be made as large as its text.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Array, Bools, Floats, Ints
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
from scphylo_pl._parts.figure import FONT, INK, POINTS_PER_INCH, canvas
from scphylo_pl._parts.words import counted, shorten

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# In inches: the height of a line of text, the width of a character, and the radius that is kept free for a circle.
_LINE_HEIGHT = 1.2 * FONT / POINTS_PER_INCH
_CHARACTER_WIDTH = 0.58 * (FONT - 1) / POINTS_PER_INCH
_CIRCLE_RADIUS = 0.2
# Diameters in points: of a root that is no clone, of an empty clone, and of the largest clone.
_ROOT_DIAMETER = 7
_SMALLEST_DIAMETER = 13
_LARGEST_DIAMETER = 27
# A longer name does not fit in its circle.
_LONGEST_INNER_NAME = 3
_MOST_GERMLINE_NAMES = 3
_MOST_LEGEND_COLUMNS = 4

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


class Circle(NamedTuple):
    """The mark of one clone. Its diameter is in points."""

    centre: Point
    diameter: float
    colour: str
    name: str
    caption: str


def draw_diagram(ax: Axes | None, diagram: Diagram, palette: Mapping[str, str], max_events: int) -> Axes:
    """Draw the diagram in `ax`, or in a new figure of the size that it needs, and return the axes."""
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
    diameters = _diameters(diagram.sizes)[source]
    labels = branch_labels(tree.events, max_events)
    for node, original in enumerate(source.tolist()):
        if original in diagram.people:
            labels[node] = _person_labels(diagram.people[original], n_germline[original]) + labels.get(node, [])
    x = _node_x(tree, labels)
    y = _node_y(tree, labels, has_two_line_captions=any("\n" in caption for caption in diagram.captions))

    right_margin = _caption_width(diagram)
    panel = canvas(ax, (float(x.max()) + right_margin + 0.9, float(y.max()) + 1.25))
    is_doubtful = _doubtful_branches(tree)
    # The nodes are in preorder, so node 0 is the root.
    for node in range(1, tree.n_nodes):
        parent = tree.parent[node]
        _draw_branch(panel, (x[parent], y[parent]), (x[node], y[node]), is_dashed=is_doubtful[node])
        _write_events(panel, (x[parent], y[node]), labels.get(node, []))

    # Several people descend from no common cell, so their root has no mark.
    if not names[0] and not diagram.people:
        root = Circle((x[0], y[0]), _ROOT_DIAMETER, colour="white", name="", caption="normal")
        _draw_circle(panel, root, tree.n_children[0])
    for node in np.flatnonzero(names != "").tolist():
        circle = Circle(
            centre=(x[node], y[node]),
            diameter=diameters[node],
            colour=palette.get(names[node], "white"),
            name=names[node],
            caption=diagram.captions[source[node]],
        )
        _draw_circle(panel, circle, tree.n_children[node])

    _add_legend(panel, labels, germline_names, has_dashes=bool(is_doubtful.any()))
    panel.set(xlim=(-0.7, x.max() + right_margin), ylim=(y.max() + 0.55, 0))
    panel.set_axis_off()
    return panel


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
    """Return the diameter of each clone's circle in points, which grows with the square root of its size."""
    # The floor avoids a division by zero when no clone has cells.
    relative_sizes = sizes / max(float(sizes.max()), 1e-9)
    return _SMALLEST_DIAMETER + (_LARGEST_DIAMETER - _SMALLEST_DIAMETER) * np.sqrt(relative_sizes)


def _caption_width(diagram: Diagram) -> float:
    """Return the inches to keep free to the right of the tips, for the longest caption with the longest name."""
    caption_lines = "\n".join(diagram.captions).splitlines()
    longest_line = max(map(len, caption_lines))
    longest_name = max(len(shorten(name)) for name in diagram.names)
    return 0.5 + _CHARACTER_WIDTH * longest_line + _CHARACTER_WIDTH * longest_name


def _doubtful_branches(tree: Tree) -> Bools:
    """Return whether each node has a branch with a known, low support; shape (n_nodes,)."""
    if tree.supports is None:
        return np.zeros(tree.n_nodes, bool)
    return (tree.supports < WELL_SUPPORTED) & (tree.parent >= 0)


def _node_x(tree: Tree, labels: Mapping[int, list[Label]]) -> Floats:
    """Return each node's x in inches, with every branch long enough for its text; shape (n_nodes,)."""
    longest_line = np.zeros(tree.n_nodes)
    for node, lines in labels.items():
        longest_line[node] = max(len(label.text) for label in lines)
    branch_lengths = 2 * _CIRCLE_RADIUS + 0.2 + _CHARACTER_WIDTH * longest_line
    branch_lengths[tree.root] = 0
    return tree.path_sums(branch_lengths)


def _node_y(tree: Tree, labels: Mapping[int, list[Label]], *, has_two_line_captions: bool) -> Floats:
    """Return each node's y in inches, for a tree that is numbered in preorder; shape (n_nodes,).

    Each leaf has a row, and a node lies level with its first child, so labels above branches never meet.
    """
    # In preorder, a node shares its row with the next leaf.
    row_of_node: Ints = np.cumsum(tree.is_leaf) - tree.is_leaf
    text_heights = pd.Series([_LINE_HEIGHT * len(labels.get(node, [])) for node in range(tree.n_nodes)])
    room_above = text_heights.groupby(row_of_node).max().clip(lower=_CIRCLE_RADIUS).to_numpy()

    second_line = _LINE_HEIGHT if has_two_line_captions else 0
    # A row has room for its events, for the lower half of a circle with its caption, and for a gap.
    row_heights = room_above + 0.34 + second_line
    row_bottoms = np.cumsum(row_heights)
    return row_bottoms[row_of_node] - _CIRCLE_RADIUS - second_line


def _draw_branch(panel: Axes, parent: Point, child: Point, *, is_dashed: bool) -> None:
    """Draw a line down from the parent to the child's row, and another along that row to the child."""
    parent_x, parent_y = parent
    child_x, child_y = child
    line_style = "--" if is_dashed else "-"
    panel.plot([parent_x, parent_x], [parent_y, child_y], color=INK, linewidth=1, zorder=1)
    panel.plot([parent_x, child_x], [child_y, child_y], line_style, color=INK, linewidth=1, zorder=1)


def _write_events(panel: Axes, start: Point, lines: list[Label]) -> None:
    """Write the lines above the branch that begins at `start`, with a bracket beside mutations whose order is open."""
    from matplotlib.transforms import offset_copy

    # Levels count upwards from the branch.
    mutation_levels = []
    for level, label in enumerate(reversed(lines)):
        offset = (20, 3 + POINTS_PER_INCH * _LINE_HEIGHT * level)
        weight = "bold" if label.is_title else "normal"
        panel.annotate(
            label.text, start, offset, textcoords="offset points", size=FONT - 1, color=label.colour, weight=weight
        )
        if label.is_mutation:
            mutation_levels.append(level)

    if _has_bracket(lines):
        x, y = start
        bottom = y - _LINE_HEIGHT * mutation_levels[0]
        top = y - _LINE_HEIGHT * (mutation_levels[-1] + 0.7)
        tips = x + 0.03
        beside_text = offset_copy(panel.transData, panel.figure.figure, 16, 2.5, units="points")
        panel.plot([tips, x, x, tips], [bottom, bottom, top, top], color=INK, linewidth=0.6, transform=beside_text)


def _has_bracket(lines: list[Label]) -> bool:
    """Whether a branch names several mutations. No cell tells in which order those arose."""
    return sum(label.is_mutation for label in lines) > 1


def _draw_circle(panel: Axes, circle: Circle, n_children: int) -> None:
    """Draw a clone's circle with its name, and its caption where no branch runs."""
    from matplotlib.patheffects import withStroke

    x, y = circle.centre
    radius = circle.diameter / 2
    panel.scatter(x, y, s=circle.diameter**2, c=circle.colour, edgecolors=INK, lw=0.6, zorder=2, clip_on=False)

    def write_beside(text: str, offset: Point, ha: str, va: str) -> None:
        panel.annotate(text, circle.centre, offset, textcoords="offset points", size=FONT - 1, ha=ha, va=va)

    caption = circle.caption
    if len(circle.name) <= _LONGEST_INNER_NAME:
        halo = [withStroke(linewidth=1.2, foreground=INK)]
        panel.text(
            x, y, circle.name, ha="center", va="center", color="white", weight="bold", size=FONT, path_effects=halo
        )
    elif circle.name == NORMAL:
        write_beside(circle.name, (0, radius + 2), ha="center", va="baseline")
    else:
        caption = f"{shorten(circle.name)}: {caption}"

    if n_children == 0:
        write_beside(caption, (radius + 3, 0), ha="left", va="center")
    elif n_children == 1:
        write_beside(caption, (0, -radius - 2), ha="center", va="top")
    else:
        # The line to the later children runs down from the circle.
        write_beside(caption, (-3, -radius - 2), ha="right", va="top")


def _add_legend(panel: Axes, labels: Mapping[int, list[Label]], germline_names: list[str], *, has_dashes: bool) -> None:
    """Explain, below the diagram, the colours and marks that it uses."""
    from matplotlib.lines import Line2D

    handles = {title: Line2D([], [], color=colour, lw=3) for title, colour in event_legend(labels).items()}
    if DOUBTFUL_COLOUR in label_colours(labels):
        handles["doubtful, with its support"] = Line2D([], [], color=DOUBTFUL_COLOUR, lw=3)
    if has_dashes:
        handles["doubtful branch"] = Line2D([], [], color=INK, lw=1, ls="--")
    if any(_has_bracket(lines) for lines in labels.values()):
        handles["order open"] = Line2D([], [], color=INK, ls="", marker="|", markersize=9)
    if not handles:
        return

    panel.legend(
        handles.values(),
        handles.keys(),
        title=_germline_title(germline_names),
        title_fontsize=FONT - 1,
        ncols=min(len(handles), _MOST_LEGEND_COLUMNS),
        handlelength=1.4,
        loc="upper left",
        bbox_to_anchor=(0, 0),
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
