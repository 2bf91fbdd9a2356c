"""Newick text to arrays and back, at any depth.

Quotes follow the Newick standard: a quoted label doubles its own quotes. Double quotes are read too, as some
programs write them. One departure: an underscore in an unquoted label stays an underscore, because cell names are
full of them and the field's tools write them bare.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from scphylo_core.runtime.errors import InputError

_TOKEN = re.compile(
    r"""(?P<mark>[(),:;])
      | \[(?P<comment>[^\]]*)\]
      | '(?P<quoted>[^']*(?:''[^']*)*)'
      | "(?P<double>[^"]*)"(?=\s*(?:[(),:;\[]|$))
      | (?P<bare>[^\s(),:;\['](?:[^(),:;\[\r\n]*[^\s(),:;\[])?)
      | (?P<broken>\S)""",
    re.VERBOSE,
)
_NEEDS_QUOTES = re.compile(r"""[\s(),:;\[\]'"{}=\\]|^$""")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


@dataclass
class Nodes:
    """The nodes of a Newick tree in the order of the text, which puts parents first."""

    parent: list[int] = field(default_factory=list)
    label: list[str | None] = field(default_factory=list)
    length: list[float] = field(default_factory=list)
    quoted: set[int] = field(default_factory=set)
    comments: dict[int, list[str]] = field(default_factory=dict)

    def add(self, parent: int) -> int:
        """Append a blank node and return its id."""
        self.parent.append(parent)
        self.label.append(None)
        self.length.append(math.nan)
        return len(self.parent) - 1


def is_number(text: str) -> bool:
    """Whether `text` is a decimal number; unlike `float`, this refuses 'nan' and '1_000'."""
    return _NUMBER.fullmatch(text) is not None


def parse(text: str) -> Nodes:
    """Read one tree. The closing semicolon may be absent."""
    nodes = Nodes()
    node = nodes.add(-1)
    # What the node has had so far: "", then ")", "label", ":", "length"; ";" ends the tree.
    had = ""
    for token in _TOKEN.finditer(text):
        kind = token.lastgroup or ""
        value = token[kind]
        if kind == "comment":
            nodes.comments.setdefault(node, []).append(value)
        elif had == ";":
            raise _fault(text, token.start(), "more follows the end of the tree; keep one tree per file")
        elif kind == "broken":
            raise _fault(text, token.start(), f"this {value} is never closed; the text may be cut short")
        elif had == ":":
            if kind != "bare" or not is_number(value):
                raise _fault(text, token.start(), "expected a branch length; quote names that hold a colon")
            nodes.length[node] = float(value)
            had = "length"
        elif kind != "mark" and had in ("", ")"):
            nodes.label[node] = value
            had = "label"
            if kind != "bare":
                nodes.label[node] = value.replace("''", "'") if kind == "quoted" else value
                nodes.quoted.add(node)
        elif kind != "mark" or (value == "(" and had) or (value == ":" and had == "length"):
            raise _fault(text, token.start(), "expected a comma or ')'; quote names that hold punctuation")
        elif value in ",)" and node == 0:
            raise _fault(text, token.start(), f"'{value}' stands outside all brackets")
        elif value in "(,":
            node = nodes.add(node if value == "(" else nodes.parent[node])
            had = ""
        else:
            node = nodes.parent[node] if value == ")" else node
            had = value
    if node != 0 or had == ":":
        raise _fault(text, len(text), "the tree is never closed; the text may be cut short")
    if len(nodes.parent) == 1 and nodes.label[0] is None:
        raise InputError("The Newick text holds no tree.")
    return nodes


def _fault(text: str, position: int, problem: str) -> InputError:
    line = text.count("\n", 0, position) + 1
    column = position - text.rfind("\n", 0, position)
    near = text[max(0, position - 20) : position + 20].strip()
    return InputError(f"Bad Newick at line {line}, column {column}, near {near!r}: {problem}.")


def quote(name: str, *, always: bool = False) -> str:
    """The label that reads back as `name`."""
    return "'" + name.replace("'", "''") + "'" if always or _NEEDS_QUOTES.search(name) else name


def assemble(parent: Sequence[int], suffix: Sequence[str]) -> str:
    """Write nodes that are given in preorder; `suffix` is each node's label, length and comment."""
    parts: list[str] = []
    opened: list[int] = []
    for node, above in enumerate(parent):
        while opened and opened[-1] != above:
            parts.append(")" + suffix[opened.pop()])
        if node and above != node - 1:
            parts.append(",")
        if node + 1 < len(parent) and parent[node + 1] == node:
            parts.append("(")
            opened.append(node)
        else:
            parts.append(suffix[node])
    parts.extend(")" + suffix[node] for node in reversed(opened))
    return "".join(parts) + ";"
