"""Draws a scene with ete3. This file is run as a program, and imports nothing of scphylo, so that it starts quickly."""

import math
import os
import pickle
import sys
import tempfile
import traceback
from pathlib import Path
from typing import Any

try:
    import ete3
    from PyQt5 import QtCore, QtGui, QtSvg  # noqa: F401
except ImportError:
    traceback.print_exc()
    sys.exit(3)

FONT = "DejaVu Sans"
INK = "#333333"
# The side of a picture with few leaves, and the most pixels that a bitmap may have.
SIDE = 700
MOST_PIXELS = 80_000_000
# Aligned columns that are filled in, so that a user's layout may use any of them.
_SPARE_COLUMNS = 20


class Picture(ete3.Face):
    """A face that shows a ready image."""

    def __init__(self, image: Any) -> None:
        super().__init__()
        self.pixmap = QtGui.QPixmap.fromImage(image)

    def update_pixmap(self) -> None:
        """There is nothing to update."""


class Drawing:
    """The ete3 tree of a scene, with its faces and style.

    Every leaf needs a whole pixel, so a large tree is a large scene, and text grows with it by the factor `zoom`.
    """

    def __init__(self, scene: dict[str, Any], own_style: Any) -> None:
        self.scene = scene
        self.style = own_style or ete3.TreeStyle()
        if scene["mode"] is not None:
            self.style.mode = scene["mode"][0]
        self.is_round = self.style.mode == "c"
        self.n_leaves = sum(cell is not None for cell in scene["cell"])
        length = SIDE * (3 if self.is_round else 1)
        self.row = max(1, min(22, length // self.n_leaves), 13 * bool(scene["names"]))
        self.zoom = 1.0 if scene["names"] else max(1.0, self.row * self.n_leaves / length)
        self.zoom *= 1.6 if self.is_round and not scene["names"] else 1
        self.strip_width = round(self.zoom * SIDE * (0.25 if self.is_round else 0.9))
        self.nodes = self._build()
        if own_style is None:
            self._set_style()
        self._add_keys()

    def text(self, words: str, colour: str = "black", size: float = 8, *, bold: bool = False) -> Any:
        """A face of text in our font."""
        face = ete3.TextFace(words, ftype=FONT, fsize=round(size * self.zoom), fgcolor=colour, bold=bold)
        face.margin_left = face.margin_right = round(3 * self.zoom)
        return face

    def _build(self) -> list[Any]:
        nodes: list[Any] = []
        scene = self.scene
        leaf = 0
        for above, node, cell, length, colour in zip(
            *(scene[key] for key in ("parent", "node", "cell", "length", "colour")), strict=True
        ):
            new = ete3.Tree() if above < 0 else nodes[above].add_child()
            new.name = cell or ""
            new.dist = length * (scene["scale"] or [1])[0]
            new.add_features(node_id=node, events=scene["events"].get(node, []))
            width = (
                max(1, round((1.3 if self.is_round else 0.8) * self.zoom))
                if cell is None
                else max(1, min(self.row // 6, 2))
            )
            new.set_style(
                ete3.NodeStyle(
                    size=0, hz_line_color=colour, vt_line_color=colour, hz_line_width=width, vt_line_width=width
                )
            )
            for words, tint in scene["texts"].get(node, []):
                new.add_face(self.text(words, tint, 7), 0, "branch-top")
            if node == scene["shortened"] >= 0:
                new.add_face(self.text("//" if self.is_round else "// shortened", "#777777", 7), 0, "branch-bottom")
            if cell is not None:
                self._dress(new, leaf)
                leaf += 1
            nodes.append(new)
        return nodes

    def _dress(self, node: Any, leaf: int) -> None:
        scene = self.scene
        node.add_features(
            **{name: values[leaf] for name, values in scene["features"].items() if not hasattr(node, name)}
        )
        faces = [self.text(scene["names"][leaf])] if scene["names"] else []
        for colours in scene["bars"].values():
            image = QtGui.QImage(round(12 * self.zoom), self.row, QtGui.QImage.Format_RGB32)
            image.fill(QtGui.QColor(colours[leaf]))
            faces.append(Picture(image))
        if scene["strip"]:
            faces.append(Picture(self._strip(scene["strip"]["rows"][leaf])))
        for column, face in enumerate(faces):
            face.margin_left = round(3 * self.zoom)
            node.add_face(face, column, "aligned")

    def _strip(self, row: bytes) -> Any:
        image = QtGui.QImage(row, len(row), 1, len(row), QtGui.QImage.Format_Indexed8)
        image.setColorTable([QtGui.QColor(colour).rgb() for colour in self.scene["strip"]["palette"]])
        image = image.convertToFormat(QtGui.QImage.Format_RGB32).scaled(self.strip_width, self.row)
        painter = QtGui.QPainter(image)
        for _, start, _ in self.scene["strip"]["borders"][1 : None if not self.is_round else 0]:
            painter.fillRect(
                int(start * self.strip_width), 0, max(1, round(self.zoom / 2)), self.row, QtGui.QColor(INK)
            )
        painter.end()
        return image

    def _chromosomes(self) -> Any:
        font = QtGui.QFont(FONT)
        line = round(11 * self.zoom)
        font.setPixelSize(round(9 * self.zoom))
        image = QtGui.QImage(self.strip_width, 2 * line, QtGui.QImage.Format_RGB32)
        image.fill(QtGui.QColor("white"))
        painter = QtGui.QPainter(image)
        free_from = [0.0, 0.0]
        painter.setFont(font)
        for name, start, end in self.scene["strip"]["borders"]:
            width = painter.fontMetrics().horizontalAdvance(name)
            left = min((start + end) / 2 * self.strip_width - width / 2, self.strip_width - width)
            if (level := next((level for level in (0, 1) if left >= free_from[level]), None)) is not None:
                painter.drawText(round(left), line * (level + 1) - 1, name)
                free_from[level] = left + width + 2 * self.zoom
        painter.end()
        return image

    def _set_style(self) -> None:
        style = self.style
        scale = self.scene["scale"]
        style.show_leaf_name = style.show_scale = False
        style.margin_left = style.margin_right = style.margin_top = style.margin_bottom = round(10 * self.zoom)
        style.draw_guiding_lines = self.row >= 8
        style.guiding_lines_color = "#cccccc"
        # Otherwise every short branch that bears a label is stretched to hold it, and all others in proportion.
        style.optimal_scale_level = "mid"
        depth = self.zoom * SIDE * (0.35 if self.scene["strip"] else 0.6)
        if self.is_round:
            depth = max(self.row * self.n_leaves / (2 * math.pi), SIDE / 4)
            style.allow_face_overlap = not self.scene["texts"] and not self.scene["names"]
            style.root_opening_factor = 0.1
            # ete3 moves crowded leaves outwards, on lines that would outshine the tree.
            style.extra_branch_line_type = 0
            style.extra_branch_line_color = "transparent" if style.allow_face_overlap else "#bbbbbb"
        style.scale = depth / (scale[0] if scale else 1)

    def _add_keys(self) -> None:
        scene = self.scene
        style = self.style
        side = round(10 * self.zoom)
        if scene["title"]:
            style.title.add_face(self.text(scene["title"], size=12), 0)
        if scene["strip"] and scene["strip"]["borders"] and not self.is_round:
            face = Picture(self._chromosomes())
            face.margin_left = round(3 * self.zoom)
            style.aligned_foot.add_face(face, bool(scene["names"]) + len(scene["bars"]))
        # ete3 fails on a gap between aligned columns, which a user's layout cannot foresee beside ours.
        for column in range(_SPARE_COLUMNS):
            style.aligned_header.add_face(ete3.RectFace(0, 0, None, None), column)
        rows = list(scene["legends"].items())
        if rows or (scene["scale"] and not style.show_scale and style.scale):
            style.legend_position = 3
            style.legend.add_face(ete3.StaticItemFace(self._legend(rows, side)), 0)

    def _legend(self, rows: list[tuple[str, dict[str, str]]], side: int) -> Any:
        """A line for the scale bar, and one for each key, wrapped to the width of a picture."""
        from PyQt5.QtWidgets import QGraphicsRectItem, QGraphicsSimpleTextItem

        holder = QGraphicsRectItem()
        nothing = QtGui.QPen(QtCore.Qt.NoPen)
        y = 1.0 * side

        def write(words: str, x: float, *, bold: bool = False) -> float:
            item = QGraphicsSimpleTextItem(words, holder)
            font = QtGui.QFont(FONT, round(8 * self.zoom))
            font.setBold(bold)
            item.setFont(font)
            item.setPos(x, y + (side - item.boundingRect().height()) / 2)
            return float(x + item.boundingRect().width() + side)

        def fill(x: float, top: float, width: float, height: float, colour: str) -> None:
            item = QGraphicsRectItem(x, top, width, height, holder)
            item.setBrush(QtGui.QColor(colour))
            item.setPen(QtGui.QPen(QtGui.QColor("#bbbbbb"), 0) if colour == "#ffffff" else nothing)

        if self.scene["scale"] and not self.style.show_scale and self.style.scale:
            reach, unit = self.scene["scale"]
            power = 10 ** math.floor(math.log10(reach / 4))
            length = power * max(step for step in (1, 2, 5) if step * power <= reach / 4 * 1.001)
            fill(side, y + side / 2, length * self.style.scale, self.zoom, INK)
            write(
                f"{length:g} {unit.removesuffix('s') if length == 1 else unit}", length * self.style.scale + 1.5 * side
            )
            y += 1.8 * side
        for title, entries in rows:
            x = start = write(title, side, bold=True)
            for label, colour in entries.items():
                if x > SIDE * self.zoom:
                    x = start
                    y = y + 1.5 * side
                fill(x, y, side, side, colour)
                x = write(label, x + 1.3 * side)
            y += 1.8 * side
        holder.setRect(0, 0, holder.childrenBoundingRect().right(), y)
        holder.setPen(nothing)
        return holder


def main() -> None:
    """Read a job from standard input, and write its files."""
    job = pickle.load(sys.stdin.buffer)
    with tempfile.TemporaryDirectory() as folder:
        # ete3 starts Qt at its first rendering. Without a font, labels would vanish unnoticed, so we bring one.
        ete3.Tree().render(str(Path(folder, "start.png")), w=10)
    # The caller reads this to tell a crash of Qt itself from one that the drawing caused.
    print("Qt started", flush=True)
    for font in job["fonts"]:
        QtGui.QFontDatabase.addApplicationFont(font)
    drawings = []
    for file in job["files"]:
        own_style, own_layout = pickle.loads(job["own"])
        drawing = Drawing(job["scene"], own_style)
        drawing.style.layout_fn = [*drawing.style.layout_fn, own_layout or (lambda node: None)]
        height = drawing.row * drawing.n_leaves / (SIDE * drawing.zoom) if not drawing.is_round else 1
        width = min(job["scene"]["width"], math.sqrt(MOST_PIXELS / max(height, 1e-9)))
        drawing.nodes[0].render(file, w=width, tree_style=drawing.style)
        drawings.append(drawing)
    # Qt may crash while Python tears its objects down, and the files are complete.
    os._exit(0)


if __name__ == "__main__":
    # ete3 recurses over the tree.
    sys.setrecursionlimit(100_000)
    main()
