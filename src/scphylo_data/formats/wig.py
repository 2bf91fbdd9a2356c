"""Wig files with `fixedStep`, as HMMcopy's programs write them: of GC content, of mappability, or of one cell's reads.

Each chromosome has a line that declares its windows, and then a line with the value of each::

    fixedStep chrom=1 start=1 step=500000 span=500000
    38
    40
"""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Floats
from scphylo_core.runtime.errors import examples
from scphylo_data.formats.coordinates import COORDINATES
from scphylo_data.formats.grid import Grid, check_size, compact, named_cells
from scphylo_data.genome import chromosome_name
from scphylo_data.text.source import Source

_SUFFIX = re.compile(r"\.wig(\.(gz|bz2|xz))?$", re.IGNORECASE)
# No genome has a GC content of three quarters, and none is mostly unmappable.
_ABOVE_ANY_GC_CONTENT = 0.75


class _FixedStep(NamedTuple):
    """What a wig file declares of the next windows: the first `start`, the `step` between two, and their `span`."""

    chr: str
    start: int
    step: int
    span: int


class _Wig(NamedTuple):
    """The `runs` of windows in a file, each as its declaration and its number of windows, and all their `values`."""

    runs: list[tuple[_FixedStep, int]]
    values: Floats

    def windows(self) -> pd.DataFrame:
        """The `chr`, `start` and `end` (1-based, closed) of each window."""
        parts = []
        for declared, n_windows in self.runs:
            starts = declared.start + declared.step * np.arange(n_windows)
            parts.append(pd.DataFrame({"chr": declared.chr, "start": starts, "end": starts + declared.span - 1}))
        return pd.concat(parts, ignore_index=True)

    @property
    def holds_shares(self) -> bool:
        """Whether the values are shares, with -1 where unknown, rather than counts."""
        return bool((self.values <= 1).all() and (self.values % 1 > 0).any())


def is_wig(source: Source) -> bool:
    """Whether this is a wig file, or a folder with such files."""
    if source.kind == "folder":
        return bool(_wig_files(source.path))
    return source.first_line().startswith(("fixedStep", "variableStep"))


def read_wig_track(source: Source) -> pd.DataFrame:
    """The windows of a wig file of shares: `chr`, `start` and `end` (1-based, closed), and `gc` or `map`."""
    wig = _read_wig(source)
    return wig.windows().assign(**{_track_of(source.path.name, wig.values): wig.values})


def read_wig_counts(source: Source) -> Grid:
    """The reads of cells by bins, from a wig file for each cell. Files of shares among them give `gc` and `map`."""
    files = [Source(path) for path in _wig_files(source.path)] if source.kind == "folder" else [source]
    first = _read_wig(files[0])
    check_size(source, len(files), len(first.values))

    var = first.windows()
    counts = {}
    for file in files:
        wig = _read_wig(file)
        if wig.runs != first.runs:
            raise file.error(
                f"its {len(wig.values):,} windows are not the {len(first.values):,} of {files[0].path.name}. One of "
                "the two is truncated, or was made with other windows or chromosomes. Make it again."
            )
        cell = _SUFFIX.sub("", file.path.name)
        if wig.holds_shares:
            track = _track_of(file.path.name, wig.values)
            var[track] = np.where(wig.values < 0, np.nan, wig.values)
            source.note(f"{file.path.name} is no cell. It went to `var[{track!r}]`.")
        elif cell in counts:
            raise file.error(f"another file is of the cell {cell!r} too. Keep one of them.")
        elif not ((wig.values >= 0) & (wig.values % 1 == 0)).all():
            raise file.error("its values are not all whole and positive, so they are no read counts. Take it away.")
        else:
            counts[cell] = compact(wig.values)
    if not counts:
        tracks = examples(var.columns.drop(COORDINATES))
        raise source.error(f"this wig holds the track {tracks}, not read counts. Give it as `genome`.")
    return Grid(named_cells(list(counts)), var, {"X": np.vstack(list(counts.values()))})


def _wig_files(folder: Path) -> list[Path]:
    """The wig files in a folder, but for hidden ones."""
    return sorted(path for path in folder.iterdir() if _SUFFIX.search(path.name) and not path.name.startswith("."))


def _read_wig(source: Source) -> _Wig:
    declarations: list[_FixedStep] = []
    first_windows = []
    values: list[float] = []
    for line, content in enumerate(source.lines(), 1):
        if not content.strip() or content.startswith(("#", "track", "browser")):
            continue
        try:
            if content.startswith("fixedStep") or not declarations:
                declarations.append(_parse_fixed_step(content))
                first_windows.append(len(values))
            else:
                values.append(float(content))
        except (KeyError, ValueError):
            problem = "expected a number, or a wig file's fixedStep with chrom, start and step."
            raise source.error(problem, line) from None
    if not values:
        raise source.error("the wig file has no values. It may be truncated.")
    run_lengths = np.diff([*first_windows, len(values)]).tolist()
    return _Wig(list(zip(declarations, run_lengths, strict=True)), np.array(values))


def _parse_fixed_step(line: str) -> _FixedStep:
    settings = dict(word.split("=", 1) for word in line.split()[1:])
    step = int(settings["step"])
    span = int(settings.get("span", step))
    return _FixedStep(chromosome_name(settings["chrom"]), int(settings["start"]), step, span)


def _track_of(file_name: str, values: Floats) -> str:
    """Which of `gc` and `map` a wig file holds, as its name says or else as its values do."""
    named = {word.lower() for word in re.findall(r"(?i)(?<![a-z])(?:gc|map)", file_name)}
    if len(named) == 1:
        return named.pop()
    upper_quartile = np.nanquantile(values, 0.75)
    return "map" if upper_quartile > _ABOVE_ANY_GC_CONTENT else "gc"
