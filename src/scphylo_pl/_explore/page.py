"""One HTML file with the viewer's script, its style and its data."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

from scphylo_core.runtime.files import PathLike, atomic_path

# The modules, each after those that it imports.
_SCRIPTS = ("data", "state", "draw", "panel", "search", "input", "main")


@dataclass(frozen=True, repr=False)
class Page:
    """A whole page, which a notebook shows inline."""

    html: str

    def __repr__(self) -> str:
        return f"Page({len(self.html) / 1e6:.1f} MB of HTML; show it in a notebook, or give `save=`)"

    def _repr_html_(self) -> str:
        return f'<iframe srcdoc="{escape(self.html)}" style="width: 100%; height: 720px; border: 0"></iframe>'

    def save(self, path: PathLike) -> None:
        """Write it, whole or not at all."""
        with atomic_path(path) as scratch:
            scratch.write_text(self.html, encoding="utf-8", errors="replace")


def build_page(title: str, data: Mapping[str, Any], notices: Sequence[str], sections: str = "") -> Page:
    """`sections` is HTML for below the viewer; all else is text."""

    def read(name: str) -> str:
        return (files("scphylo_pl._explore") / "web" / name).read_text(encoding="utf-8")

    # A page that is a file cannot import others, so the modules become one.
    script = re.sub(r"(?m)^import .*;\n|^export ", "", "\n".join(read(f"{name}.js") for name in _SCRIPTS))
    html = Template(read("page.html")).substitute(
        title=escape(title),
        style=read("page.css"),
        notices="".join(f'<p class="notice">{escape(notice)}</p>' for notice in notices),
        sections=sections,
        data=json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
        script=script,
    )
    return Page(html)
