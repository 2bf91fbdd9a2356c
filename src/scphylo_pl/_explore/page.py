"""One HTML file with the viewer's script, its style and its data."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from importlib.resources import files
from typing import Any

from scphylo_core.runtime.files import PathLike, atomic_path
from scphylo_pl._parts.words import counted, listed

VIEWER_TEMPLATE = "_explore/web/page.html"
# The modules of the script, each after those that it imports.
_MODULES = (
    "data", "range", "cells", "state", "frame", "axis", "branches", "draw", "elements", "places", "legend",
    "comparison", "panel", "search", "saving", "pointer", "keys", "main",
)  # fmt: skip
# A whole import statement, or the keyword that exports a name.
_MODULE_SYNTAX = re.compile(r"^import [^;]*;\n|^export ", re.MULTILINE)


@dataclass(frozen=True, repr=False)
class Page:
    """A whole page, which a notebook shows inline. `pictures` has the PNG files of some of its plots, by name."""

    html: str
    pictures: Mapping[str, bytes] = field(default_factory=dict, compare=False)

    def __repr__(self) -> str:
        return f"Page({len(self.html) / 1e6:.1f} MB of HTML; show it in a notebook, or give `save=`)"

    def _repr_html_(self) -> str:
        """Return the page inside a frame, which keeps its script and style apart from the notebook's."""
        return f'<iframe srcdoc="{escape(self.html)}" style="width: 100%; height: 720px; border: 0"></iframe>'

    def save(self, path: PathLike) -> None:
        """Write the page to `path`, whole or not at all."""
        with atomic_path(path) as scratch:
            scratch.write_text(self.html, encoding="utf-8", errors="replace")


def build_page(template: str, title: str, data: Mapping[str, Any], notices: Sequence[str], **facts: object) -> Page:
    """Return the page whose viewer shows `data`, with `notices` above it.

    `template` is the path of a Jinja template within this package, and `facts` are any further values that it uses.
    Jinja escapes all of them, so users' names stay text.
    """
    from jinja2 import Environment, PackageLoader, StrictUndefined

    environment = Environment(
        loader=PackageLoader("scphylo_pl", ""),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["counted"] = counted
    environment.filters["listed"] = listed
    html = environment.get_template(template).render(
        title=title, notices=notices, data_as_json=_embeddable_json(data), script=_joined_script(), **facts
    )
    return Page(html)


def _joined_script() -> str:
    """Return the modules as one script, since a page that is a file cannot import others.

    They then share one scope, so no two of them may declare the same name at their top level.
    """
    folder = files("scphylo_pl._explore") / "web"
    sources = [(folder / f"{name}.js").read_text(encoding="utf-8") for name in _MODULES]
    return _MODULE_SYNTAX.sub("", "\n".join(sources))


def _embeddable_json(data: Mapping[str, Any]) -> str:
    """Return `data` as JSON without any `<`, so that no name in it can end the script element that holds it."""
    text = json.dumps(data, separators=(",", ":"), allow_nan=False)
    return text.replace("<", "\\u003c")
