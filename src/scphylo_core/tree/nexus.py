"""The tree in a NEXUS file, by Maddison, Swofford and Maddison (Systematic Biology, 1997)."""

import re

from scphylo_core.runtime.errors import InputError
from scphylo_core.tree import newick

_WORD = r"""'(?:[^']|'')*'|"[^"]*"|[^\s,;'"\[]+"""
_COMMAND = re.compile(r"""(?:'[^']*'|"[^"]*"|\[[^\]]*\]|[^;'"\[])++;""")
_COMMENT = re.compile(r"""('[^']*'|"[^"]*")|\[[^\]]*\]""")
_TREE = re.compile(r"""(?is)\s*(?:\[[^\]]*\]\s*)*+u?tree\b(?:'[^']*'|\[[^\]]*\]|[^='\[])*+=(.*)""")


def parse(text: str) -> newick.Nodes:
    """The file's one tree, with its leaves under their translated names."""
    trees = []
    names = {}
    end = 0
    while command := _COMMAND.match(text, end):
        end = command.end()
        plain = _COMMENT.sub(r"\1", command[0]).strip()
        if tree := _TREE.match(command[0]):
            trees.append(tree[1])
        elif plain[:9].lower() == "translate":
            words = [_unquoted(word) for word in re.findall(_WORD, plain[9:])]
            names = dict(zip(words[::2], words[1::2], strict=False))
    if len(trees) != 1:
        raise InputError(f"this NEXUS file holds {len(trees)} whole trees. Keep one, such as the consensus.")
    nodes = newick.parse(trees[0])
    inner = set(nodes.parent)
    nodes.label = [
        label if v in inner or label is None else names.get(label, label) for v, label in enumerate(nodes.label)
    ]
    return nodes


def _unquoted(word: str) -> str:
    return word[1:-1].replace("''", "'") if word[0] in "'\"" else word
