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
# Making a file smaller takes about as long as drawing the plot, so it is done only above this size.
_MOST_BYTES = 200_000


@dataclass(frozen=True)
class Picture:
    """A plot for a page.

    Attributes
    ----------
    source
        An address that holds the bytes of a small PNG file.
    width
        The width to show it at, in CSS pixels.
    original
        The PNG file as the plot saved it.
    """

    source: str
    width: int
    original: bytes


def draw_picture(plot: Callable[..., object], *arguments: object, **options: Any) -> Picture:
    """Call one of the plots with these arguments, and return what it draws."""
    from PIL import Image

    with TemporaryDirectory() as folder:
        path = Path(folder, "plot.png")
        plot(*arguments, save=path, **options)
        original = path.read_bytes()
    content = original
    with Image.open(BytesIO(original)) as image:
        inches = image.width / image.info["dpi"][0]
        if len(original) > _MOST_BYTES:
            # A plot has few colours, so a palette makes the file much smaller at no visible cost.
            with_palette = image.convert("RGB").quantize(method=Image.Quantize.MEDIANCUT, dither=Image.Dither.NONE)
            smaller = BytesIO()
            with_palette.save(smaller, "png")
            content = smaller.getvalue()
    encoded = base64.b64encode(content).decode()
    return Picture(f"data:image/png;base64,{encoded}", round(inches * _PIXELS_PER_INCH), original)
