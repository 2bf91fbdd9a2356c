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

# The modules of the script, each after those that it imports.
_MODULES = ("data", "range", "state", "frame", "axis", "branches", "draw", "panel", "search", "pointer", "keys", "main")
# A whole import statement, or the keyword that exports a name.
_MODULE_SYNTAX = re.compile(r"^import [^;]*;\n|^export ", re.MULTILINE)


@dataclass(frozen=True, repr=False)
class Page:
    """A whole page, which a notebook shows inline."""

    html: str

    def __repr__(self) -> str:
        return f"Page({len(self.html) / 1e6:.1f} MB of HTML; show it in a notebook, or give `save=`)"

    def _repr_html_(self) -> str:
        """Return the page inside a frame, which keeps its script and style apart from the notebook's."""
        return f'<iframe srcdoc="{escape(self.html)}" style="width: 100%; height: 720px; border: 0"></iframe>'

    def save(self, path: PathLike) -> None:
        """Write the page to `path`, whole or not at all."""
        with atomic_path(path) as scratch:
            scratch.write_text(self.html, encoding="utf-8", errors="replace")


def build_page(title: str, data: Mapping[str, Any], notices: Sequence[str], sections: str = "") -> Page:
    """Return the page that shows `data`, with `notices` above the viewer and `sections` below it.

    `sections` is HTML, and goes in as it is. The title and the notices are plain text.
    """
    template = Template(_read_web_file("page.html"))
    html = template.substitute(
        title=escape(title),
        style=_read_web_file("page.css"),
        notices="".join(f'<p class="notice">{escape(notice)}</p>' for notice in notices),
        sections=sections,
        data=_embeddable_json(data),
        script=_joined_script(),
    )
    return Page(html)


def _read_web_file(name: str) -> str:
    """Return the text of a file in the folder `web`."""
    return (files("scphylo_pl._explore") / "web" / name).read_text(encoding="utf-8")


def _joined_script() -> str:
    """Return the modules as one script, since a page that is a file cannot import others.

    They then share one scope, so no two of them may declare the same name at their top level.
    """
    sources = [_read_web_file(f"{name}.js") for name in _MODULES]
    return _MODULE_SYNTAX.sub("", "\n".join(sources))


def _embeddable_json(data: Mapping[str, Any]) -> str:
    """Return `data` as JSON without any `<`, so that no name in it can end the script element that holds it."""
    text = json.dumps(data, separators=(",", ":"), allow_nan=False)
    return text.replace("<", "\\u003c")
