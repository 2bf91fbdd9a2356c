"""Reading genomic regions from BED files, and from the tables that people keep in their place.

A BED line has a chromosome, a start counted from 0, an end that is not included, and perhaps a name and further fields.
A table with the name first, such as inferCNV's order of genes, counts from 1 instead::

    chr17   7571719   7590868   TP53
    TP53    chr17     7571720   7590868

Either may have a header, which then says which column is which.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal, NamedTuple

import pandas as pd

from scphylo_core.runtime.files import PathLike
from scphylo_data.formats.fields import chromosome, refuse_totals
from scphylo_data.genome import CHROMOSOME_COLUMNS, END_COLUMNS, START_COLUMNS, chromosome_name
from scphylo_data.text.detection import find_table
from scphylo_data.text.source import Source
from scphylo_data.text.table import COMMENT_SIGNS, Table, raw_rows
from scphylo_data.text.tokens import BadFieldError, position, text

# The names that each column may have, the most telling first. The longer ones are BioMart's and UCSC's.
_CHROMOSOME_NAMES = (*CHROMOSOME_COLUMNS, "chromosome_name", "chromosome/scaffold name")
_ENSEMBL_START_NAMES = ("start_position", "gene_start", "gene start (bp)")
_START_NAMES = (*START_COLUMNS, *_ENSEMBL_START_NAMES, "txStart", "from", "begin")
_END_NAMES = (*END_COLUMNS, "end_position", "gene_end", "gene end (bp)", "txEnd", "to")
_LABEL_NAMES = (
    *("gene_name", "gene_symbol", "symbol", "hgnc_symbol", "external_gene_name", "gene", "genes"),
    *("name2", "name", "band", "gene_id", "id"),
)
_STAIN_NAMES = ("stain", "gieStain")
# Lines for a genome browser.
_BROWSER_LINE = re.compile(r"(track|browser)(\s|$)", re.IGNORECASE)
# A line that starts so is meant as a region, and must not pass for a title if the rest of it is wrong.
_CHROMOSOME = re.compile(r"[1-9]\d?|X|Y|MT")
_STRANDS = ("+", "-")
_EXPECTED = "lines of a chromosome, a start and an end, as in BED; a name may come before or after them."


class _Columns(NamedTuple):
    """A `table` of regions, and the column of each field. Any row may lack its `name`, and the field `more`."""

    table: Table
    has_header: bool
    chr: int
    start: int
    end: int
    name: int | None
    more: int | None

    @property
    def counts_from_zero(self) -> bool:
        """Whether the starts count as in BED. They do, but for inferCNV's order of fields and Ensembl's headings."""
        return not self.table.has(*_ENSEMBL_START_NAMES) if self.has_header else self.chr == 0


class _Region(NamedTuple):
    """One `line` of the file, with 1-based, closed coordinates. The `name` is None if the line has no such field."""

    line: int
    chr: str
    start: int
    end: int
    name: str | None
    more: str


def read_bed(path: PathLike) -> pd.DataFrame:
    r"""Read the regions of a BED file, plain or compressed, as `chr`, `start` and `end` (1-based, closed).

    Parameters
    ----------
    path
        The file, which may also be CSV or a workbook. Titles, comments, and `track` and `browser` lines are passed
        over. If there is a header, the columns may be in any order.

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
    """A table of `chr`, `start`, `end` and `name`, with a band's stain, or else the field after the name, as `more`.

    `what` says in an error what the names stand for, such as "gene".
    """
    rows = []
    for region in _regions(source):
        if region.name is None or region.name in _STRANDS or (region.name in ("", ".") and not may_be_blank):
            raise source.error(
                f"the region has no name. The fourth field, or a column with the heading 'name', must name the {what}.",
                region.line,
            )
        rows.append((region.chr, region.start, region.end, region.name, region.more))
    return pd.DataFrame(rows, columns=["chr", "start", "end", "name", "more"])


def _regions(source: Source) -> Iterator[_Region]:
    """Each region that holds at least one base."""
    if source.kind == "text" and not source.first_line():
        return
    columns = find_table(source, _recognise, _EXPECTED)
    table = columns.table
    lines_passed_over = table.header_line if columns.has_header else 0
    n_needed = 1 + max(columns.chr, columns.start, columns.end)

    for line, row in raw_rows(source, table.sep, table.sheet, lines_passed_over):
        fields = [text(field) for field in row[table.margin :]]
        if not any(fields) or _is_remark(fields) or _is_header(fields, columns):
            continue
        if len(fields) < n_needed:
            # Lines that were added by hand often have another separator.
            fields = _words(fields)
        is_title = line < table.header_line and _order_of_fields(fields) is None
        if is_title:
            continue
        if len(fields) < n_needed:
            raise source.error("a BED line needs a chromosome, a start and an end. It may be truncated.", line)

        try:
            refuse_totals(fields[columns.chr])
            name = chromosome(fields[columns.chr])
            start = position(fields[columns.start], table.groups_by_dots)
            end = position(fields[columns.end], table.groups_by_dots)
        except BadFieldError as error:
            raise source.error(str(error), line) from None
        if end < start:
            raise source.error("the region ends before its start. Mend its coordinates.", line)
        first_base = start + 1 if columns.counts_from_zero else max(start, 1)
        if end >= first_base:
            label = _optional(fields, columns.name)
            yield _Region(line, name, first_base, end, label, _optional(fields, columns.more) or "")


def _recognise(table: Table) -> _Columns | None:
    """The columns, if the supposed header names them or is itself the first region."""
    # Rows that are longer than the header have row names before them, if R wrote them, and else further fields after.
    if not table.header[0] and table.sample and not _fits_header(table):
        table = replace(table, header=table.header[1:])
    chr_column = table.find(_CHROMOSOME_NAMES)
    start_column = table.find(_START_NAMES)
    end_column = table.find(_END_NAMES)
    if chr_column is not None and start_column is not None and end_column is not None:
        name_column = _column_of_names(table, coordinates=(chr_column, start_column, end_column))
        return _Columns(table, True, chr_column, start_column, end_column, name_column, table.find(_STAIN_NAMES))

    fields = table.header if table.header[0] else table.header[1:]
    order = None if _is_remark(fields) else _order_of_fields(fields)
    if order == "name first":
        return _Columns(table, False, chr=1, start=2, end=3, name=0, more=None)
    if order == "bed":
        return _Columns(table, False, chr=0, start=1, end=2, name=3, more=4)
    return None


def _fits_header(table: Table) -> bool:
    """Whether the first row has positions under the headings of the start and the end."""
    row = table.sample[0]
    return all(_is_position(_optional(row, table.find(names)) or "") for names in (_START_NAMES, _END_NAMES))


def _order_of_fields(fields: list[str]) -> Literal["bed", "name first"] | None:
    """The order in which a row gives a region; None if it gives none."""
    if len(fields) < 3:
        return None
    if _is_chromosome(fields[0]):
        return "bed" if _has_digits(fields[1:3]) else None
    if len(fields) > 3 and _is_chromosome(fields[1]) and _is_position(fields[3]):
        return "name first"
    if len(fields) > 3 and not _is_position(fields[1]) and _is_position(fields[2]) and _has_digits(fields[3:4]):
        return "name first"
    return "bed" if _are_coordinates(fields[:3]) else None


def _column_of_names(table: Table, coordinates: tuple[int, ...]) -> int | None:
    """The column with a heading for names, or else the first that holds words; None if there is neither."""
    column = table.find(_LABEL_NAMES)
    if column is not None:
        return column
    for column in range(len(table.header)):
        fields = table.sample_of(column)
        if column not in coordinates and any(character.isalpha() for character in "".join(fields)):
            return column
    # A BED file's fourth field is its name, whatever it holds.
    return 3 if coordinates == (0, 1, 2) else None


def _are_coordinates(fields: list[str]) -> bool:
    """Whether three fields could be a chromosome, a start and an end."""
    return len(fields) == 3 and _is_position(fields[1]) and _is_position(fields[2])


def _is_chromosome(field: str) -> bool:
    return _CHROMOSOME.fullmatch(chromosome_name(field)) is not None


def _is_position(field: str) -> bool:
    try:
        position(field)
    except BadFieldError:
        return False
    return True


def _has_digits(fields: list[str]) -> bool:
    return any(character.isdecimal() for character in "".join(fields))


def _is_remark(fields: list[str]) -> bool:
    """Whether a row is a comment, or a line for a genome browser."""
    return fields[0].startswith(COMMENT_SIGNS) or _BROWSER_LINE.match(fields[0]) is not None


def _is_header(fields: list[str], columns: _Columns) -> bool:
    """Whether a row is a header, as stands in the middle of two files that were joined."""
    return str(_optional(fields, columns.chr)).lower() in _CHROMOSOME_NAMES


def _words(fields: list[str]) -> list[str]:
    """The fields, cut again at every kind of separator."""
    return [word.strip('"') for word in re.split(r"[\s;,]+", " ".join(fields).strip())]


def _optional(fields: list[str], column: int | None) -> str | None:
    return fields[column] if column is not None and column < len(fields) else None
