"""Writing text and tables, whole or not at all."""

import gzip
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import pandas as pd

from scphylo_core.runtime.files import PathLike, atomic_path


@contextmanager
def text_file(path: PathLike) -> Iterator[IO[str]]:
    """A file to write, gzipped if its suffix says so, that appears only once it is whole."""
    with atomic_path(path) as scratch:
        opener = gzip.open if scratch.suffix == ".gz" else open
        with opener(scratch, "wt", encoding="utf-8", newline="") as handle:
            yield handle


def _separator(path: PathLike) -> str:
    return "\t" if Path(path).name.lower().removesuffix(".gz").endswith((".tsv", ".txt", ".tab")) else ","


def write_table(table: pd.DataFrame, path: PathLike, sep: str | None = None) -> None:
    """Write CSV, or tab-separated text if the suffix asks for it."""
    with text_file(path) as handle:
        table.to_csv(handle, sep=sep or _separator(path), index=False, lineterminator="\n")
