"""Writing files whole or not at all."""

import errno
import os
import re
import shutil
import stat
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from scphylo_core.runtime._replacing import SCRATCH_PREFIX, replace_together, scratch_beside
from scphylo_core.runtime.errors import InputError

PathLike = str | os.PathLike[str]

_ANY_WRITE_PERMISSION = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH
# File systems round the time of a change, so a scratch file must be this much older to count as left over.
_CLOCK_SLACK_SECONDS = 1
# What a scratch file has before the name of its target. It is repeated where one atomic write runs inside another.
_SCRATCH_PREFIXES = re.compile(rf"^({re.escape(SCRATCH_PREFIX)}[0-9a-f]{{8}}-)+")
# A full disk, a quota that is used up, and a limit on the size of files.
_NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class NoSpaceError(InputError, OSError):
    """A file could not be written for lack of space."""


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
    with atomic_paths([path]) as (scratch,):
        yield scratch


@contextmanager
def atomic_paths(paths: Sequence[PathLike], *, removing: Iterable[Path] = ()) -> Iterator[list[Path]]:
    """Yield a scratch path for each of `paths`, as :func:`atomic_path` does. Either all files are replaced, or none.

    The files in `removing` are deleted in the same step.
    """
    targets = [writable_file(path) for path in paths]
    started = time.time()
    scratch_of = {target: scratch_beside(target) for target in targets}
    try:
        with explaining_lack_of_space(targets[0].parent):
            yield [scratch_of[target] for target in targets]
            for target, scratch in scratch_of.items():
                _finish(scratch, target)
            replace_together(dict.fromkeys(removing) | scratch_of)
    finally:
        for scratch in scratch_of.values():
            scratch.unlink(missing_ok=True)
    for target in targets:
        _remove_leftovers(target, started)


@contextmanager
def explaining_lack_of_space(folder: Path) -> Iterator[None]:
    """Turn a lack of space, while the `with` block writes to `folder`, into a :class:`NoSpaceError`."""
    try:
        yield
    except OSError as error:
        if error.errno not in _NO_SPACE or isinstance(error, NoSpaceError):
            raise
        refusal = NoSpaceError(
            f"There is not enough space to write to {folder} ({error.strerror}), so its files stay as they were. "
            "Free some of the disk or of your quota, or write elsewhere."
        )
        refusal.errno = error.errno
        raise refusal from error


def _finish(scratch: Path, target: Path) -> None:
    """Get a scratch file onto the disk, with the permissions of the file that it will replace."""
    # Otherwise a power cut could leave the new name on an empty file.
    with scratch.open("rb+") as written:
        os.fsync(written.fileno())
    if target.exists():
        shutil.copymode(target, scratch)


def _remove_leftovers(target: Path, before: float) -> None:
    """Remove the scratch files for `target` that killed processes left, if they are older than the time `before`."""
    with suppress(OSError):
        for leftover in target.parent.glob(f"{SCRATCH_PREFIX}*"):
            is_for_target = _SCRATCH_PREFIXES.sub("", leftover.name) == target.name != leftover.name
            if is_for_target and leftover.stat().st_mtime < before - _CLOCK_SLACK_SECONDS:
                leftover.unlink()
