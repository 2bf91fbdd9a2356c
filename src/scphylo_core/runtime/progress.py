"""Telling the user what a call is doing."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from tqdm import tqdm

from scphylo_core.runtime.settings import settings

# The list that `recording_remarks` is filling, if any.
_REMARKS: ContextVar[list[str] | None] = ContextVar("remarks", default=None)


class _Bar(tqdm):
    """A tqdm bar without a monitoring thread, and with a lock for this process alone.

    tqdm's own lock is shared with forked processes, so one that is killed while holding it would hang the rest.
    """

    monitor_interval = 0
    _lock = threading.RLock()


def progress_bar(description: str, total: int | None, unit: str = "it") -> tqdm:
    """Return a bar that appears only if the work takes a while, and leaves nothing behind.

    Use it in a `with` block, and call its `update` after each step. `total` is the number of steps, if that is known.
    """
    in_notebook = "ipykernel" in sys.modules
    in_terminal = hasattr(sys.stderr, "isatty") and sys.stderr.isatty()
    if in_notebook or in_terminal:
        seconds_until_shown = 0.25
        seconds_between_updates = 0.1
    else:
        # A log file cannot redraw a line, so it gets few updates.
        seconds_until_shown = 2
        seconds_between_updates = 5
    return _Bar(
        desc=description,
        total=total,
        unit=unit,
        leave=False,
        miniters=1,
        disable=not settings.progress,
        delay=seconds_until_shown,
        mininterval=seconds_between_updates,
    )


def notify(message: str) -> None:
    """Print a remark on the analysis to standard error, unless `settings.progress` is off.

    During :func:`~scphylo.run`, the remark is also kept for the report.
    """
    remarks = _REMARKS.get()
    if remarks is not None:
        remarks.append(message)
    show_status(message)


@contextmanager
def recording_remarks(remarks: list[str]) -> Iterator[None]:
    """Append to `remarks` what `notify` is given within the `with` block."""
    token = _REMARKS.set(remarks)
    try:
        yield
    finally:
        _REMARKS.reset(token)


def show_status(message: str) -> None:
    """Print a line that no report needs, without breaking a running bar, unless `settings.progress` is off."""
    if settings.progress:
        _Bar.write(message, file=sys.stderr)
