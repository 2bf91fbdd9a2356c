"""Telling the user what a call is doing."""

import sys

from tqdm import tqdm

from scphylo_core.settings import settings


def progress_bar(description: str, total: int | None, unit: str = "it") -> tqdm:
    """A bar that appears only if the work takes a while, and leaves nothing behind."""
    return tqdm(
        desc=description, total=total, unit=unit, leave=False, delay=0.25, disable=not settings.progress
    )


def notify(message: str) -> None:
    """Print one line without breaking a running bar."""
    if settings.progress:
        tqdm.write(message, file=sys.stderr)
