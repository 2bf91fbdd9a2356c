"""Plots as pictures inside the report."""

import base64
from collections.abc import Callable
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

# Shown at this many CSS pixels to the inch, a plot's labels are nearly as large as the page's text.
_PIXELS_PER_INCH = 115


@dataclass(frozen=True)
class Picture:
    """A PNG file as an address that holds its bytes, and the width to show it at, in CSS pixels."""

    source: str
    width: int


def draw_picture(plot: Callable[..., object], *arguments: object, **options: Any) -> Picture:
    """Call one of the plots with these arguments, and return what it draws."""
    from PIL import Image

    with TemporaryDirectory() as folder:
        path = Path(folder, "plot.png")
        plot(*arguments, save=path, **options)
        with Image.open(path) as image:
            inches = image.width / image.info["dpi"][0]
            # A plot has few colours, so a palette makes the file much smaller at no visible cost.
            with_palette = image.convert("RGB").quantize(method=Image.Quantize.MEDIANCUT, dither=Image.Dither.NONE)
    content = BytesIO()
    with_palette.save(content, "png")
    encoded = base64.b64encode(content.getvalue()).decode()
    return Picture(f"data:image/png;base64,{encoded}", round(inches * _PIXELS_PER_INCH))
