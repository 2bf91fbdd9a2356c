"""Putting several finished files in their places: all of them, or none."""

import os
import secrets
import shutil
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

# Hidden files with this prefix are still being written, or were left by a process that was killed.
SCRATCH_PREFIX = ".scphylo-"


def scratch_beside(target: Path) -> Path:
    """Return a new hidden name in the folder of `target`, with the same suffixes."""
    return target.with_name(f"{SCRATCH_PREFIX}{secrets.token_hex(4)}-{target.name}")


def replace_together(replacements: Mapping[Path, Path | None]) -> None:
    """Replace each target by its new file, or remove it if that is None. If any of that fails, all of it is undone.

    Windows, for one, does not let a file be replaced while a spreadsheet has it open.
    """
    backups: dict[Path, Path] = {}
    changed = []
    try:
        # A lone replacement happens or fails as a whole.
        if len(replacements) > 1:
            for target in filter(Path.exists, replacements):
                backups[target] = scratch_beside(target)
                _link_or_copy(target, backups[target])
        for target, new_file in replacements.items():
            if new_file is None:
                target.unlink()
            else:
                new_file.replace(target)
            changed.append(target)
    except BaseException:
        if len(replacements) > 1:
            _restore(changed, backups)
        raise
    finally:
        for backup in backups.values():
            with suppress(OSError):
                backup.unlink()


def _link_or_copy(file: Path, backup: Path) -> None:
    """Give a file a second name, which takes no room; or copy it, on a file system without hard links."""
    try:
        os.link(file, backup)
    except OSError:
        shutil.copy2(file, backup)


def _restore(changed: list[Path], backups: dict[Path, Path]) -> None:
    """Put the backups of the `changed` files back, and remove those that are new."""
    for target in changed:
        # A backup that cannot be put back is taken off the list, so that it is not deleted.
        backup = backups.pop(target, None)
        with suppress(OSError):
            if backup is None:
                target.unlink()
            else:
                backup.replace(target)
