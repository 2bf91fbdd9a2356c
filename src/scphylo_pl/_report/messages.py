"""Warnings and notes, which were written for the analyst, in words for a reader who has neither code nor files."""

import re

_SENTENCE_BREAK = re.compile(r"(?<=[a-z0-9%)'`\]]\.)\s+(?=[A-Z`])")
_CODE = re.compile(r"`([^`]*)`")
_FLAG = re.compile(r" ?\(--[\w-]+\)")
# The folders of the file that a reader's warning begins with, and those of an absolute path anywhere else.
_LEADING_FOLDERS = re.compile(r"^(?:[A-Za-z]:)?[^\s:]*[/\\](?:[^:]*[/\\])?(?=[^:]*: )")
_ABSOLUTE_FOLDERS = re.compile(r"(?<![^\s'(])(?:[A-Za-z]:|~)?[/\\](?:[^\s/\\]+[/\\])+")


def in_plain_words(message: str) -> str:
    """Return the message without folders and without code.

    Our messages name the cause first, and then the cure. So the first sentence always stays, and later ones go if they
    quote code.
    """
    text = _LEADING_FOLDERS.sub("", message.removeprefix("scphylo: "))
    text = _ABSOLUTE_FOLDERS.sub("", text)
    cause, *rest = _SENTENCE_BREAK.split(text)
    plain_cause = _CODE.sub(_as_name, _FLAG.sub("", cause))
    if message.startswith("scphylo: "):
        plain_cause = plain_cause[:1].upper() + plain_cause[1:]
    return " ".join([plain_cause, *(sentence for sentence in rest if "`" not in sentence and "--" not in sentence)])


def _as_name(code: re.Match[str]) -> str:
    """Return the name in a piece of code: the column of `obs['kind']`, or the words of the option `n_clones`."""
    quoted = re.search(r"\['(.*)'\]", code[1])
    name = quoted[1] if quoted else code[1].rpartition(".")[2].rstrip("=").replace("_", " ")
    return f"“{name}”"
