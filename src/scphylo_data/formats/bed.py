"""Reading genomic regions from BED files.

A line has a chromosome, a start counted from 0, an end that is not included, and perhaps a name and further fields::

    chr17   7571719   7590868   TP53

The format calls for tabs, but semicolons, commas and spaces are read too.
"""

import csv
import re
from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from scphylo_core.runtime.files import PathLike
from scphylo_data.formats.fields import chromosome
from scphylo_data.genome import CHROMOSOME_COLUMNS
from scphylo_data.text.source import Source
from scphylo_data.text.tokens import BadFieldError, position

_HEADER = re.compile("|".join(("track", "browser", *CHROMOSOME_COLUMNS)), re.IGNORECASE)
# The chromosome, the start and the end.
_N_REQUIRED = 3


class _Region(NamedTuple):
    """One `line` of the file, with 1-based, closed coordinates and the `optional` fields that follow them."""

    line: int
    chr: str
    start: int
    end: int
    optional: list[str]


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
    rows = [(region.chr, region.start, region.end) for region in _regions(Source(path))]
    return pd.DataFrame(rows, columns=["chr", "start", "end"])


def named_regions(source: Source, what: str, *, may_be_blank: bool = False) -> pd.DataFrame:
    """A table of `chr`, `start` and `end`, with the fourth field as `name` and the fifth, if any, as `more`.

    `what` says in an error what the names stand for, such as "gene".
    """
    rows = []
    for region in _regions(source):
        name = region.optional[0] if region.optional else None
        if name is None or (name in ("", ".") and not may_be_blank):
            raise source.error(f"the region has no name. The fourth field must name the {what}.", region.line)
        more = region.optional[1] if len(region.optional) > 1 else ""
        rows.append((region.chr, region.start, region.end, name, more))
    return pd.DataFrame(rows, columns=["chr", "start", "end", "name", "more"])


def _regions(source: Source) -> Iterator[_Region]:
    """Each region that holds at least one base."""
    for line, content in enumerate(source.lines(), 1):
        fields = _split(content.strip())
        if not fields[0] or fields[0].startswith("#") or _HEADER.fullmatch(fields[0]):
            continue
        if len(fields) < _N_REQUIRED:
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
            yield _Region(line, name, start + 1, end, fields[_N_REQUIRED:])


def _split(content: str) -> list[str]:
    """The line cut at the first kind of separator that gives three fields, so that names may hold the others."""
    for separator in "\t;,":
        padded_fields = next(csv.reader([content], delimiter=separator), [])
        fields = [field.strip() for field in padded_fields]
        if len(fields) >= _N_REQUIRED and not re.search(r"\s", fields[0]):
            return fields
    return [field.strip('"') for field in re.split(r"[\s;,]+", content)]
