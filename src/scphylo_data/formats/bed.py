"""Reading genomic regions."""

import csv
import re
from collections.abc import Iterator

import pandas as pd

from scphylo_core.runtime.files import PathLike
from scphylo_data.formats.grid import chromosome
from scphylo_data.genome import CHROMOSOME_COLUMNS
from scphylo_data.text.source import Source
from scphylo_data.text.tokens import BadFieldError, position

_HEADER = re.compile("|".join(("track", "browser", *CHROMOSOME_COLUMNS)), re.IGNORECASE)


def read_bed(path: PathLike) -> pd.DataFrame:
    r"""Read the regions of a BED file, plain or compressed, as `chr`, `start` and `end` (1-based, closed).

    Parameters
    ----------
    path
        The file. Comments, `track` and `browser` lines, and a header are passed over.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("blacklist.bed").write_text("chr1\t0\t1000\n")
    >>> sp.io.read_bed("blacklist.bed").to_numpy().tolist()
    [['1', 1, 1000]]
    """
    regions = [(name, start, end) for _, name, start, end, _ in _regions(Source(path))]
    return pd.DataFrame(regions, columns=["chr", "start", "end"])


def named_regions(source: Source, what: str, *, may_be_blank: bool = False) -> pd.DataFrame:
    """The regions with the `name` in their fourth field, and what `more` is in the fifth."""
    regions = []
    for line, chromosome_name, start, end, rest in _regions(source):
        name, more = [*rest, "", ""][:2]
        if not rest or (name in ("", ".") and not may_be_blank):
            raise source.error(f"the region has no name. The fourth field must name the {what}.", line)
        regions.append((chromosome_name, start, end, name, more))
    return pd.DataFrame(regions, columns=["chr", "start", "end", "name", "more"])


def _regions(source: Source) -> Iterator[tuple[int, str, int, int, list[str]]]:
    """The line, chromosome, start, end and further fields of each region."""
    for line, content in enumerate(source.lines(), 1):
        fields = _fields(content.strip())
        if not fields[0] or fields[0][0] == "#" or _HEADER.fullmatch(fields[0]):
            continue
        if len(fields) < 3:
            raise source.error("a BED line needs a chromosome, a start and an end. It may be truncated.", line)
        try:
            name = chromosome(fields[0])
            start = position(fields[1])
            end = position(fields[2])
        except BadFieldError as error:
            raise source.error(str(error), line) from None
        if end < start:
            raise source.error("the region ends before its start. Mend its coordinates.", line)
        if end > start:
            yield line, name, start + 1, end, fields[3:]


def _fields(content: str) -> list[str]:
    """The line cut at the first kind of separator that gives three fields, so that names may hold the others."""
    for separator in "\t;,":
        fields = [field.strip() for field in next(csv.reader([content], delimiter=separator), [])]
        if len(fields) >= 3 and not re.search(r"\s", fields[0]):
            return fields
    return [field.strip('"') for field in re.split(r"[\s;,]+", content)]
