"""Checking the folder that a command will write to."""

import os
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from scphylo_core.runtime.errors import InputError

Folder = Annotated[Path, Parameter(name=["--output", "-o"])]
# The files that a command may write, beside the h5ad file that is named after its method.
_FILE_NAMES = (
    "tree.nwk",
    "events.csv",
    "tree_events.csv",
    "clones.csv",
    "subclones.csv",
    "clone_events.csv",
    "clone_tree.png",
    "genotypes.csv",
    "removed.csv",
    "regions.csv",
    "people.csv",
    "clone_shares.csv",
    "clone_shares.png",
    "ploidy.png",
    "heatmap.png",
    "report.html",
)


def check_folder(folder: Path, input: Path | None = None, *keys: str) -> None:
    """Refuse, before any work is done, a folder that cannot take the results of `keys` or would lose the input."""
    resolved = folder.resolve()
    nearest_existing = next(path for path in (resolved, *resolved.parents) if path.exists())
    if not nearest_existing.is_dir() or not os.access(nearest_existing, os.W_OK):
        raise InputError(
            f"Cannot write to {folder}: {nearest_existing} is not a writable folder. Choose another with -o."
        )
    names = [*(f"{key}.h5ad" for key in keys), *_FILE_NAMES]
    outputs = [(folder / name).resolve() for name in names]
    if input is not None and input.resolve() in outputs:
        raise InputError(f"The results would replace the input {input}. Choose another folder with -o.")
