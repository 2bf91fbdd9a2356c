"""Telling the user what a call is doing."""

import sys
import threading

from tqdm import tqdm

from scphylo_core.runtime.settings import settings


class _Bar(tqdm):
    """tqdm's own lock is shared with forked processes, so one that is killed while holding it would hang the rest."""

    monitor_interval = 0
    _lock = threading.RLock()


def progress_bar(description: str, total: int | None, unit: str = "it") -> tqdm:
    """A bar that appears only if the work takes a while, and leaves nothing behind."""
    # A log file cannot redraw a line, so it gets few updates.
    is_live = "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()
    pace = {"delay": 0.25, "mininterval": 0.1} if is_live else {"delay": 2, "mininterval": 5}
    return _Bar(
        desc=description, total=total, unit=unit, leave=False, miniters=1, disable=not settings.progress, **pace
    )


def notify(message: str) -> None:
    """Print one line without breaking a running bar."""
    if settings.progress:
        _Bar.write(message, file=sys.stderr)
