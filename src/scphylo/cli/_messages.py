"""The lines that a command prints, and the warnings that it has shown."""

import sys
from typing import Any

from anndata import AnnData

from scphylo_pl._report.sentences import describe_reading

# The width of the first column, which names a line's subject.
_SUBJECT_WIDTH = 8
# The warnings of the command that is running, for its report.
WARNINGS: list[str] = []


def say(subject: str, text: str) -> None:
    """Print one line at once, as the next step may take long."""
    print(f"{subject:<{_SUBJECT_WIDTH}}{text}", flush=True)


def say_reading(adata: AnnData) -> None:
    """Print what was understood of the input."""
    first, *others = describe_reading(adata)
    say("read", first)
    for line in others:
        say("", line)


def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    """Print a warning without Python's file and line, and keep it for the report."""
    WARNINGS.append(str(message))
    print(f"scphylo: warning: {message}", file=sys.stderr)
