"""Reading the tree in a NEXUS file, whose format is by Maddison, Swofford and Maddison (Systematic Biology, 1997)."""

import re
from collections.abc import Iterator

from scphylo_core.runtime.errors import InputError
from scphylo_core.tree import newick

# A quoted or a bare word.
_WORD = re.compile(r"""'(?:[^']|'')*'|"[^"]*"|[^\s,;'"\[]+""")
# Everything up to the next semicolon that is outside quotes and comments.
_COMMAND = re.compile(r"""(?:'[^']*'|"[^"]*"|\[[^\]]*\]|[^;'"\[])++;""")
# A comment, or else quoted text, whose square brackets start no comment.
_COMMENT = re.compile(r"""(?P<quoted>'[^']*'|"[^"]*")|\[[^\]]*\]""")
# The command `tree name = ...` or `utree name = ...`, with comments anywhere.
_TREE = re.compile(r"""(?is)\s*(?:\[[^\]]*\]\s*)*+u?tree\b(?:'[^']*'|\[[^\]]*\]|[^='\[])*+=(?P<newick>.*)""")
_TRANSLATE = "translate"
_TAXLABELS = "taxlabels"


def parse(text: str) -> newick.Nodes:
    """Return the nodes of the file's one tree, with the leaves renamed by its `translate` command.

    A taxon may also go by its place in the command `taxlabels`, counted from 1, unless another has that for its name.
    """
    trees = []
    translation = {}
    taxa = []
    for command in _commands(text):
        tree_command = _TREE.match(command)
        if tree_command:
            trees.append(tree_command["newick"])
            continue
        without_comments = _COMMENT.sub(r"\g<quoted>", command).strip()
        if without_comments[: len(_TRANSLATE)].lower() == _TRANSLATE:
            translation = _translation_table(without_comments[len(_TRANSLATE) :])
        elif without_comments[: len(_TAXLABELS)].lower() == _TAXLABELS:
            taxa = _words(without_comments[len(_TAXLABELS) :])
    if len(trees) != 1:
        raise InputError(f"this NEXUS file holds {len(trees)} whole trees. Keep one, such as the consensus.")

    nodes = newick.parse(trees[0])
    inner_nodes = set(nodes.parent)
    taxon_by_number = {str(number): taxon for number, taxon in enumerate(taxa, 1)}
    taxon_by_token = taxon_by_number | dict(zip(taxa, taxa, strict=True))
    for node, label in enumerate(nodes.label):
        if node not in inner_nodes and label is not None:
            token = translation.get(label, label)
            nodes.label[node] = taxon_by_token.get(token, token)
    return nodes


def _commands(text: str) -> Iterator[str]:
    """Yield each command with its semicolon. Text after the last whole command is left out."""
    position = 0
    while command := _COMMAND.match(text, position):
        yield command.group()
        position = command.end()


def _translation_table(text: str) -> dict[str, str]:
    """Return the name for each leaf label, from text such as `1 cell_a, 2 'cell b';`."""
    words = _words(text)
    labels = words[::2]
    names = words[1::2]
    return dict(zip(labels, names, strict=False))


def _words(text: str) -> list[str]:
    """Return the words of a command, without their quotes."""
    return [_unquoted(word) for word in _WORD.findall(text)]


def _unquoted(word: str) -> str:
    """Return a word without the quotes around it, if it has any."""
    if word.startswith(("'", '"')):
        return word[1:-1].replace("''", "'")
    return word
