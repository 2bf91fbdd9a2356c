"""Pieces of HTML. All text that passes through here is escaped, so users' names stay text."""

from collections.abc import Iterable, Sequence
from html import escape


def paragraph(text: str) -> str:
    """One paragraph."""
    return f"<p>{escape(text)}</p>"


def bullet_list(lines: Iterable[str]) -> str:
    """A list with one item for each line."""
    items = "".join(f"<li>{escape(line)}</li>" for line in lines)
    return f"<ul>{items}</ul>"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A table with a row of headings."""
    body = "".join(_table_row("td", row) for row in rows)
    return f"<table>{_table_row('th', header)}{body}</table>"


def _table_row(tag: str, fields: Sequence[object]) -> str:
    cells = "".join(f"<{tag}>{escape(str(field))}</{tag}>" for field in fields)
    return f"<tr>{cells}</tr>"


def section(title: str, body: str) -> str:
    """A section under a heading. Its `body` is HTML already."""
    return f"<section><h2>{escape(title)}</h2>{body}</section>"
