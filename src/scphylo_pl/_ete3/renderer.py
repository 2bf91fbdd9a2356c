"""Draws a scene with ete3. This file is run as a program, and loads nothing of scphylo, so that it starts quickly.

ete3 calls anything that it attaches to a node or a margin a face. Lengths are in pixels of ete3's scene, which is
scaled to the width that was asked for at the end.
"""

from __future__ import annotations

import math
import os
import pickle
import re
import sys
import tempfile
import traceback
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from scphylo_pl._ete3.scene import Job, Scale, Scene, SceneNode, Strip

# `process.py` knows this exit code and this line of output.
_QT_FAILED = 3
_QT_STARTED = "Qt started"

try:
    import ete3
    from PyQt5 import QtCore, QtGui, QtSvg, QtWidgets  # noqa: F401
except ImportError:
    traceback.print_exc()
    sys.exit(_QT_FAILED)

_FONT = "DejaVu Sans"
_INK = "#333333"
# The side of a picture with few leaves, and the most pixels that a bitmap may have.
_SIDE = 700
_MOST_PIXELS = 80_000_000
# The resolution of print, as in `scene.py`.
_PIXELS_PER_INCH = 300
_MM_PER_INCH = 25.4
# With more leaves than this, strips are bitmaps, since a PDF or SVG file would have too many rectangles.
_MOST_VECTOR_LEAVES = 1000
# The width of a named variant's column.
_VARIANT_COLUMN = 13
# The greatest height of a leaf's row, the least that holds a name, and the least that has room for a guiding line.
_TALLEST_ROW = 22
_NAMED_ROW = 13
_GUIDED_ROW = 8
# Aligned columns that are filled in, so that a user's layout may use any of them.
_SPARE_COLUMNS = 20
# ete3's code for the lower left corner.
_LOWER_LEFT = 3


class Blocks(QtWidgets.QGraphicsRectItem):
    """A row of coloured blocks, given as positions in a `palette`, with a line at each of `rules` along it."""

    def __init__(
        self, row: bytes, palette: list[QtGui.QColor], size: QtCore.QSizeF, rules: list[QtCore.QRectF]
    ) -> None:
        super().__init__(QtCore.QRectF(QtCore.QPointF(0, 0), size))
        self._row = row
        self._palette = palette
        self._rules = rules
        self.is_bitmap = False
        self.overlap = 0.0

    def paint(self, painter: Any, *_: Any) -> None:
        """Fill one rectangle for each run of a colour, which stays sharp at any size."""
        # Rows overlap a little, since neighbours that only touch show a seam, above all around a circle.
        box = self.rect().adjusted(0, -self.overlap, 0, self.overlap)
        painter.setRenderHint(QtGui.QPainter.Antialiasing, False)
        painter.setRenderHint(QtGui.QPainter.SmoothPixmapTransform, False)
        if self.is_bitmap:
            image = QtGui.QImage(self._row, len(self._row), 1, len(self._row), QtGui.QImage.Format_Indexed8)
            image.setColorTable([colour.rgb() for colour in self._palette])
            painter.drawImage(box, image)
        else:
            left = 0.0
            for code, run in groupby(self._row):
                # Each block reaches to the end and is painted over, as viewers show a seam between two that only touch.
                painter.fillRect(QtCore.QRectF(left, box.top(), box.width() - left, box.height()), self._palette[code])
                left += len(list(run)) * box.width() / len(self._row)
        for rule in self._rules:
            painter.fillRect(rule.adjusted(0, -self.overlap, 0, self.overlap), QtGui.QColor(_INK))


class Drawing:
    """The ete3 tree of a scene, with its faces and style.

    Every leaf needs a whole pixel, so a large tree is a large scene. Text and lines grow with it by the factor `zoom`.
    """

    def __init__(self, scene: Scene, user_style: ete3.TreeStyle | None) -> None:
        self.scene = scene
        self.style = user_style or ete3.TreeStyle()
        if scene["mode"] is not None:
            self.style.mode = "c" if scene["mode"] == "circular" else "r"
        self.is_circular = self.style.mode == "c"

        self.n_leaves = sum(node["cell"] is not None for node in scene["nodes"])
        self.row_height, self.zoom = self._row_height_and_zoom()
        self.strip_width = self._strip_width()
        self.palettes = [list(map(QtGui.QColor, strip["palette"])) for strip in scene["strips"]]

        self.root = self._build_tree()
        if user_style is None:
            self._set_default_style()
        self._add_margin_faces()

    def render(self, file: str, user_layout: Any) -> None:
        """Write the picture, narrower than was asked for if it would otherwise have too many pixels."""
        # The list is never left empty, or ete3 would fall back on a layout of its own.
        layout = user_layout or (lambda node: None)
        self.style.layout_fn = [*self.style.layout_fn, layout]

        height_per_width = 1 if self.is_circular else self.row_height * self.n_leaves / (_SIDE * self.zoom)
        greatest_width = math.sqrt(_MOST_PIXELS / height_per_width)
        width = min(self.scene["width"], greatest_width) if file.endswith(".png") else self.scene["width"]
        self.root.render(file, w=width, dpi=_PIXELS_PER_INCH, tree_style=self.style)
        if file.endswith(".svg"):
            _set_size_in_print(Path(file))

    def _strip_width(self) -> int:
        """Return the width of each strip. One of named variants is as wide as their names need."""
        strips = self.scene["strips"]
        if self.is_circular:
            return round(self.zoom * _SIDE * 0.25 / max(1, len(strips)))
        if strips and strips[0]["is_of_variants"] and strips[0]["sections"]:
            return self._zoomed(_VARIANT_COLUMN) * len(strips[0]["sections"])
        return round(self.zoom * _SIDE * (0.6 if len(strips) > 1 or self.scene["texts"] else 0.9))

    def _row_height_and_zoom(self) -> tuple[int, float]:
        """Return the height of each leaf's row, and the factor by which text and lines grow."""
        # Around a circle, the leaves have about three times the room.
        room = 3 * _SIDE if self.is_circular else _SIDE
        fitting_height = min(_TALLEST_ROW, room // self.n_leaves)
        if self.scene["names"]:
            return max(_NAMED_ROW, fitting_height), 1.0

        row_height = max(1, fitting_height)
        zoom = max(1.0, row_height * self.n_leaves / room)
        if self.is_circular:
            zoom *= 1.6
        return row_height, zoom

    def _zoomed(self, length: float) -> int:
        """Return a length or a font's size, grown with the scene, as a whole number."""
        return round(length * self.zoom)

    def _text_face(self, text: str, colour: str = "black", size: float = 8) -> ete3.TextFace:
        """Return a face of text in our font."""
        face = ete3.TextFace(text, ftype=_FONT, fsize=self._zoomed(size), fgcolor=colour)
        face.margin_left = self._zoomed(3)
        face.margin_right = self._zoomed(3)
        return face

    def _build_tree(self) -> ete3.Tree:
        """Return the root of an ete3 tree with the scene's nodes."""
        built: list[ete3.Tree] = []
        leaf = 0
        for description in self.scene["nodes"]:
            parent = description["parent"]
            node = ete3.Tree() if parent < 0 else built[parent].add_child()
            self._set_up_branch(node, description)
            if description["cell"] is not None:
                self._set_up_leaf(node, leaf)
                leaf += 1
            built.append(node)
        return built[0]

    def _tree_width(self) -> float:
        """Return the width of the tree in the unit of its branch lengths; 1 if it is not drawn to scale."""
        scale = self.scene["scale"]
        return 1 if scale is None else scale["width"]

    def _set_up_branch(self, node: ete3.Tree, description: SceneNode) -> None:
        """Give a node its name, length, features and line style, and write its events above its branch."""
        node_id = description["node_id"]
        node.name = description["cell"] or ""
        node.dist = description["length"] * self._tree_width()
        node.add_features(node_id=node_id, events=self.scene["events"].get(node_id, []))

        colour = description["colour"]
        width = self._line_width(is_leaf=description["cell"] is not None)
        style = ete3.NodeStyle(
            size=0, hz_line_color=colour, vt_line_color=colour, hz_line_width=width, vt_line_width=width
        )
        node.set_style(style)

        for text, text_colour in self.scene["texts"].get(node_id, []):
            node.add_face(self._text_face(text, text_colour, size=7), 0, "branch-top")
        if node_id >= 0 and node_id == self.scene["shortened"]:
            note = "//" if self.is_circular else "// shortened"
            node.add_face(self._text_face(note, "#777777", size=7), 0, "branch-bottom")

    def _line_width(self, *, is_leaf: bool) -> int:
        """Return the width of a branch's line. That of a leaf follows its row, so that neighbours stay apart."""
        if is_leaf:
            return 2 if self.row_height >= 12 else 1
        return max(1, self._zoomed(1.3 if self.is_circular else 0.8))

    def _set_up_leaf(self, node: ete3.Tree, leaf: int) -> None:
        """Give the node of the leaf numbered `leaf` its features, and its name, bars and strip in aligned columns."""
        scene = self.scene
        for name, values in scene["features"].items():
            # A column of `obs` must not replace an attribute that ete3 needs.
            if not hasattr(node, name):
                node.add_feature(name, values[leaf])

        faces = []
        if scene["names"]:
            faces.append(self._text_face(scene["names"][leaf]))
        for colours in scene["bars"].values():
            size = QtCore.QSizeF(self._zoomed(12), self.row_height)
            faces.append(ete3.StaticItemFace(Blocks(b"\0", [QtGui.QColor(colours[leaf])], size, rules=[])))
        for strip, palette in zip(scene["strips"], self.palettes, strict=True):
            faces.append(ete3.StaticItemFace(self._strip_row(strip, palette, leaf)))

        for column, face in enumerate(faces):
            if isinstance(getattr(face, "item", None), Blocks):
                face.item.overlap = self.zoom if self.is_circular else 0.2
            face.margin_left = self._zoomed(3)
            node.add_face(face, column, "aligned")

    def _strip_row(self, strip: Strip, palette: list[QtGui.QColor], leaf: int) -> Blocks:
        """Return one leaf's row of a strip, with lines between the chromosomes unless the tree is circular."""
        ruled = [] if self.is_circular or strip["is_of_variants"] else strip["sections"][1:]
        line_width = 0.5 * self.zoom
        rules = [
            QtCore.QRectF(section["start"] * self.strip_width, 0, line_width, self.row_height) for section in ruled
        ]
        row = Blocks(strip["rows"][leaf], palette, QtCore.QSizeF(self.strip_width, self.row_height), rules)
        row.is_bitmap = self.n_leaves > _MOST_VECTOR_LEAVES
        return row

    def _section_names(self, strip: Strip) -> ete3.StaticItemFace:
        """Return the names for below a strip. A chromosome's name that fits on neither of two lines is left out."""
        box = QtWidgets.QGraphicsRectItem()
        box.setPen(QtGui.QPen(QtCore.Qt.NoPen))
        line_ends = [0.0, 0.0]
        for section in strip["sections"]:
            item = QtWidgets.QGraphicsSimpleTextItem(section["name"])
            item.setFont(QtGui.QFont(_FONT, self._zoomed(7)))
            extent = item.boundingRect()
            middle = (section["start"] + section["end"]) / 2 * self.strip_width
            if strip["is_of_variants"]:
                item.setRotation(-90)
                item.setPos(middle - extent.height() / 2, extent.width() + 3 * self.zoom)
                item.setParentItem(box)
                continue
            left = min(middle - extent.width() / 2, self.strip_width - extent.width())
            line = next((line for line, end in enumerate(line_ends) if left >= end), None)
            if line is not None:
                item.setPos(left, line * extent.height())
                item.setParentItem(box)
                line_ends[line] = left + extent.width() + 2 * self.zoom
        box.setRect(0, 0, self.strip_width, box.childrenBoundingRect().bottom())
        return ete3.StaticItemFace(box)

    def _set_default_style(self) -> None:
        """Set the margins, the guiding lines and the scale, for a user who gave no style."""
        style = self.style
        style.show_leaf_name = False
        style.show_scale = False
        margin = self._zoomed(10)
        style.margin_left = margin
        style.margin_right = margin
        style.margin_top = margin
        style.margin_bottom = margin
        style.draw_guiding_lines = self.row_height >= _GUIDED_ROW
        style.guiding_lines_color = "#cccccc"
        # Otherwise every short branch that bears a label is stretched to hold it, and all others in proportion.
        style.optimal_scale_level = "mid"

        if self.is_circular:
            circumference = self.row_height * self.n_leaves
            pixels_to_tips = max(circumference / (2 * math.pi), _SIDE / 4)
            style.allow_face_overlap = not self.scene["texts"] and not self.scene["names"]
            style.root_opening_factor = 0.1
            style.extra_branch_line_type = 0
            style.extra_branch_line_color = "#bbbbbb"
            if style.allow_face_overlap:
                # ete3 has no setting for this, and the process is ours alone.
                ete3.treeview.qt4_circular_render.get_min_radius = _unmoved_radius
        else:
            share_for_tree = 0.35 if self.scene["strips"] else 0.6
            pixels_to_tips = self.zoom * _SIDE * share_for_tree
        style.scale = pixels_to_tips / self._tree_width()

    def _add_margin_faces(self) -> None:
        """Add what surrounds the tree: the title, the names below the strips, and the legend."""
        scene = self.scene
        style = self.style
        if scene["title"]:
            style.title.add_face(self._text_face(scene["title"], size=12), 0)

        first_strip_column = bool(scene["names"]) + len(scene["bars"])
        for column, strip in enumerate([] if self.is_circular else scene["strips"], first_strip_column):
            face = self._section_names(strip)
            face.margin_left = self._zoomed(3)
            face.vt_align = 0
            style.aligned_foot.add_face(face, column)
        # ete3 fails on a gap between aligned columns, which a user's layout cannot foresee beside ours.
        for column in range(_SPARE_COLUMNS):
            style.aligned_header.add_face(ete3.RectFace(0, 0, None, None), column)
        self._add_legend()

    def _add_legend(self) -> None:
        """Add the scale bar and the keys to the colours below the tree, if there are any."""
        style = self.style
        # A user's style may show ete3's own scale bar, or leave the scale for ete3 to choose later.
        scale = self.scene["scale"] if style.scale and not style.show_scale else None
        if scale is None and not self.scene["legends"]:
            return

        legend = LegendBox(self.zoom)
        if scale is not None:
            legend.add_scale_bar(scale, pixels_per_unit=style.scale)
        for title, entries in self.scene["legends"].items():
            legend.add_key(title, entries)
        style.legend_position = _LOWER_LEFT
        style.legend.add_face(legend.as_face(), 0)


class LegendBox:
    """A box of Qt items, filled line by line from the top."""

    def __init__(self, zoom: float) -> None:
        self._zoom = zoom
        self._box = QtWidgets.QGraphicsRectItem()
        # The side of a coloured square, which is also the unit of all spacing.
        self._side = round(10 * zoom)
        self._line_top = float(self._side)

    def add_scale_bar(self, scale: Scale, pixels_per_unit: float) -> None:
        """Add a line with a bar of a round length, of at most a quarter of the tree's width."""
        length = _round_down(scale["width"] / 4)
        unit = scale["unit"].removesuffix("s") if length == 1 else scale["unit"]
        bar_width = length * pixels_per_unit
        bar = QtCore.QRectF(self._side, self._line_top + self._side / 2, bar_width, self._zoom)
        self._fill(bar, _INK)
        self._write(f"{length:g} {unit}", bar_width + 1.5 * self._side)
        self._line_top += 1.8 * self._side

    def add_key(self, title: str, entries: dict[str, str]) -> None:
        """Add a title, and after it a square and a label for each entry, wrapped to the width of a picture."""
        first_x = self._write(title, self._side, bold=True)
        x = first_x
        for label, colour in entries.items():
            if x > _SIDE * self._zoom:
                x = first_x
                self._line_top += 1.5 * self._side
            self._fill(QtCore.QRectF(x, self._line_top, self._side, self._side), colour)
            x = self._write(label, x + 1.3 * self._side)
        self._line_top += 1.8 * self._side

    def as_face(self) -> ete3.StaticItemFace:
        """Return the box, sized to what it holds, as a face."""
        self._box.setRect(0, 0, self._box.childrenBoundingRect().right(), self._line_top)
        self._box.setPen(QtGui.QPen(QtCore.Qt.NoPen))
        return ete3.StaticItemFace(self._box)

    def _write(self, text: str, x: float, *, bold: bool = False) -> float:
        """Write `text` from `x` on the current line, and return the x at which the next item may start."""
        font = QtGui.QFont(_FONT, round(8 * self._zoom))
        font.setBold(bold)
        item = QtWidgets.QGraphicsSimpleTextItem(text, self._box)
        item.setFont(font)
        extent = item.boundingRect()
        item.setPos(x, self._line_top + (self._side - extent.height()) / 2)
        return float(x + extent.width() + self._side)

    def _fill(self, rectangle: QtCore.QRectF, colour: str) -> None:
        """Fill a rectangle. A white one gets an outline, without which it could not be seen."""
        item = QtWidgets.QGraphicsRectItem(rectangle, self._box)
        item.setBrush(QtGui.QColor(colour))
        if colour == "#ffffff":
            item.setPen(QtGui.QPen(QtGui.QColor("#bbbbbb"), 0))
        else:
            item.setPen(QtGui.QPen(QtCore.Qt.NoPen))


def _unmoved_radius(width: float, height: float, angle: float, parent_radius: float) -> tuple[float, float]:
    """Return a node's radius, and 0 for how far it is moved out. ete3 moves a narrow clade until its line has room."""
    return parent_radius + width, 0


def _set_size_in_print(path: Path) -> None:
    """Give an SVG file the size that its pixels have in print. Qt takes them for points."""
    text = path.read_text()
    view = re.search(r'viewBox="0 0 ([\d.]+) ([\d.]+)"', text)
    assert view is not None
    width, height = (float(pixels) / _PIXELS_PER_INCH * _MM_PER_INCH for pixels in view.groups())
    size = f'width="{width:.2f}mm" height="{height:.2f}mm"'
    path.write_text(re.sub(r'width="[^"]*"\s+height="[^"]*"', size, text, count=1))


def _round_down(limit: float) -> float:
    """Return the largest number up to `limit` that is 1, 2 or 5 times a power of ten."""
    power = 10 ** math.floor(math.log10(limit))
    # The tolerance keeps a limit that is itself round from losing a step to rounding errors.
    factor = max(factor for factor in (1, 2, 5) if factor * power <= limit * 1.001)
    return power * factor


def _start_qt(fonts: list[str]) -> None:
    """Start Qt, and load the font files, since without a font the labels would vanish unnoticed."""
    # ete3 starts Qt at its first rendering.
    with tempfile.TemporaryDirectory() as folder:
        ete3.Tree().render(str(Path(folder, "start.png")), w=10)
    # The caller reads this to tell a crash of Qt itself from one that the drawing caused.
    print(_QT_STARTED, flush=True)
    for font in fonts:
        QtGui.QFontDatabase.addApplicationFont(font)


def main() -> None:
    """Read a job from standard input, and write its files."""
    job: Job = pickle.load(sys.stdin.buffer)
    _start_qt(job["fonts"])

    # Qt may crash while Python tears its objects down. So all drawings are kept, and the process exits abruptly.
    drawings = []
    for file in job["files"]:
        # A drawing changes its style, so each gets a fresh copy.
        user_style, user_layout = pickle.loads(job["user_style"])
        drawing = Drawing(job["scene"], user_style)
        drawing.render(file, user_layout)
        drawings.append(drawing)
    os._exit(0)


if __name__ == "__main__":
    # ete3 recurses over the tree.
    sys.setrecursionlimit(100_000)
    main()
