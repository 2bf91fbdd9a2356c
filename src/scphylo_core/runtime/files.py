"""Writing files whole or not at all."""

import os
import re
import secrets
import shutil
import stat
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from scphylo_core.runtime.errors import InputError

PathLike = str | os.PathLike[str]

_ANY_WRITE_PERMISSION = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH
# File systems round the time of a change, so a scratch file must be this much older to count as left over.
_CLOCK_SLACK_SECONDS = 1


def writable_file(path: PathLike) -> Path:
    """Return `path` as an absolute path, or raise an error that says why no file can be written there."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file to write, not {path!r}.")
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {path}: the folder {target.parent} does not exist. Create it first.")
    if target.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder. Give the name of a file.")
    if target.exists() and not target.is_file():
        raise InputError(
            f"Cannot write {path}: it is a pipe or a device, which a whole file cannot replace. Name a file."
        )
    if target.exists() and _is_read_only(target):
        raise InputError(f"Cannot write {path}: the file is read-only. Choose another name, or allow writing to it.")
    if not os.access(target.parent, os.W_OK):
        raise InputError(f"Cannot write {path}: the folder {target.parent} is read-only. Choose another.")
    return target


def _is_read_only(file: Path) -> bool:
    """Return whether we may not write to `file`, or it is marked so that nobody should, which root could ignore."""
    return not os.access(file, os.W_OK) or not file.stat().st_mode & _ANY_WRITE_PERMISSION


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path to write to, whose file replaces `path` only if the `with` block succeeds.

    The scratch path lies in the same folder and has the same suffixes.
    """
    target = writable_file(path)
    started = time.time()
    scratch = target.with_name(f".scphylo-{secrets.token_hex(4)}-{target.name}")
    try:
        yield scratch
        # Otherwise a power cut could leave the new name on an empty file.
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)
    _remove_leftovers(target, started)


def _remove_leftovers(target: Path, before: float) -> None:
    """Remove the scratch files for `target` that killed processes left, if they are older than the time `before`."""
    # The prefix is repeated where one atomic write ran inside another.
    pattern = re.compile(rf"(\.scphylo-[0-9a-f]{{8}}-)+{re.escape(target.name)}")
    with suppress(OSError):
        for leftover in target.parent.glob(".scphylo-*"):
            if pattern.fullmatch(leftover.name) and leftover.stat().st_mtime < before - _CLOCK_SLACK_SECONDS:
                leftover.unlink()
