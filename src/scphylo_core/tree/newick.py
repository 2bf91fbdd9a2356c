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
    r"""(?P<punctuation>[(),:;])
      | \[(?P<comment>[^\]]*)\]
      | '(?P<single_quoted>[^']*(?:''[^']*)*)'                  # a quote inside is doubled
      | "(?P<double_quoted>[^"]*)"(?=\s*(?:[(),:;\[]|$))        # only if the quotes enclose the whole label
      | (?P<bare>[^\s(),:;\['](?:[^(),:;\[\r\n]*[^\s(),:;\[])?) # may hold spaces, but not at its ends
      | (?P<unclosed>\S)                                        # what is left: a lone quote or bracket
    """,
    re.VERBOSE,
)
_NEEDS_QUOTES = re.compile(r"""[\s(),:;\[\]'"{}=\\]|^$""")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")

_MISPLACED = "expected a comma or ')'; quote names that hold punctuation"
# The characters that an error message shows on each side of the fault.
_CONTEXT = 20


@dataclass
class Nodes:
    """The nodes of a Newick tree in the order of the text, which puts parents first.

    Attributes
    ----------
    parent
        Each node's parent, or -1 for the root, which is node 0.
    label
        Each node's label without its quotes, or None.
    length
        The length of the branch above each node, or NaN.
    quoted
        The nodes whose labels were in quotes.
    comments
        The texts in square brackets, for each node that has any.
    """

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
    """Return whether `text` is a decimal number. Unlike `float`, this refuses 'nan' and '1_000'."""
    return _NUMBER.fullmatch(text) is not None


def parse(text: str) -> Nodes:
    """Return the nodes of the one tree in `text`. The closing semicolon may be absent."""
    nodes = Nodes()
    root = nodes.add(-1)
    node = root
    # A node is written as `(children)label:length`, and each part is optional. This is its latest part so far.
    last_read = "nothing"
    for token in _TOKEN.finditer(text):
        kind = token.lastgroup or ""
        value = token[kind]
        if kind == "comment":
            nodes.comments.setdefault(node, []).append(value)
        elif last_read == "semicolon":
            raise _syntax_error(text, token.start(), "more follows the end of the tree; keep one tree per file")
        elif kind == "unclosed":
            raise _syntax_error(text, token.start(), f"this {value} is never closed; the text may be cut short")
        elif last_read == "colon":
            if kind != "bare" or not is_number(value):
                raise _syntax_error(text, token.start(), "expected a branch length; quote names that hold a colon")
            nodes.length[node] = float(value)
            last_read = "length"
        elif kind != "punctuation":
            if last_read not in ("nothing", "children"):
                raise _syntax_error(text, token.start(), _MISPLACED)
            nodes.label[node] = value.replace("''", "'") if kind == "single_quoted" else value
            if kind != "bare":
                nodes.quoted.add(node)
            last_read = "label"
        elif value == "(":
            if last_read != "nothing":
                raise _syntax_error(text, token.start(), _MISPLACED)
            node = nodes.add(node)
        elif value == ":":
            if last_read == "length":
                raise _syntax_error(text, token.start(), _MISPLACED)
            last_read = "colon"
        elif value == ";":
            last_read = "semicolon"
        elif node == root:
            raise _syntax_error(text, token.start(), f"'{value}' stands outside all brackets")
        elif value == ",":
            node = nodes.add(nodes.parent[node])
            last_read = "nothing"
        else:  # a closing bracket
            node = nodes.parent[node]
            last_read = "children"

    if node != root or last_read == "colon":
        raise _syntax_error(text, len(text), "the tree is never closed; the text may be cut short")
    if len(nodes.parent) == 1 and nodes.label[root] is None:
        raise InputError("The Newick text holds no tree.")
    return nodes


def _syntax_error(text: str, position: int, problem: str) -> InputError:
    """Return an error that gives the line and column of `position`, and the text around it."""
    line = text.count("\n", 0, position) + 1
    column = position - text.rfind("\n", 0, position)
    excerpt = text[max(0, position - _CONTEXT) : position + _CONTEXT].strip()
    return InputError(f"Bad Newick at line {line}, column {column}, near {excerpt!r}: {problem}.")


def quote(name: str, *, always: bool = False) -> str:
    """Return the label that reads back as `name`. It has quotes if it needs them, or with `always=True`."""
    if always or _NEEDS_QUOTES.search(name):
        return "'" + name.replace("'", "''") + "'"
    return name


def assemble(parent: Sequence[int], suffix: Sequence[str]) -> str:
    """Return the Newick text of nodes that are numbered in preorder.

    Parameters
    ----------
    parent
        Each node's parent, or -1 for the root.
    suffix
        The text that follows each node's children: its label, length and comment.
    """
    parts: list[str] = []
    open_nodes: list[int] = []
    for node, above in enumerate(parent):
        while open_nodes and open_nodes[-1] != above:
            parts.append(")" + suffix[open_nodes.pop()])

        # In preorder, a first child comes right after its parent.
        follows_sibling = node > 0 and above != node - 1
        if follows_sibling:
            parts.append(",")
        has_children = node + 1 < len(parent) and parent[node + 1] == node
        if has_children:
            parts.append("(")
            open_nodes.append(node)
        else:
            parts.append(suffix[node])

    parts.extend(")" + suffix[node] for node in reversed(open_nodes))
    return "".join(parts) + ";"
