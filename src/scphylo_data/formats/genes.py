"""Reading genes from GTF and GFF3 files, and from BED files and other tables, whose lines `bed` reads.

GTF and GFF3 have a line of nine tab-separated fields for each feature, such as a gene, a transcript or an exon. They
differ in how the last field lists the attributes::

    chr17  HAVANA  gene  7565097  7590856  .  -  .  gene_id "ENSG00000141510"; gene_name "TP53";
    chr17  RefSeq  gene  7571720  7590868  .  -  .  ID=gene-TP53;Name=TP53
"""

import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple
from urllib.parse import unquote

import pandas as pd

from scphylo_core.runtime.errors import examples
from scphylo_core.runtime.files import PathLike
from scphylo_data.formats.bed import named_regions
from scphylo_data.formats.fields import chromosome
from scphylo_data.text.source import Source
from scphylo_data.text.tokens import BadFieldError, position

# The fields of a GTF or GFF3 line.
_CHROMOSOME = 0
_TYPE = 2
_START = 3
_END = 4
_ATTRIBUTES = 8
# The eight fields before the attributes, and the lines that are searched for them, since the comments may be many.
_FEATURE_LINE = re.compile(r"(?:[^\t]*\t){3}\d+\t\d+\t[^\t]*\t[-+.?]\t[.012]\t")
_LINES_SEARCHED = 2000
# A key with its value, as GFF3's key=value, or as GTF's key "value" or key value.
_ATTRIBUTE = re.compile(r'(\w+)(?:=([^;]*)|\s+"([^"]*)"|\s+([^;\s]+))')
# The attributes that name a gene, the most readable first: GTF's and GENCODE's, RefSeq's, GFF3's, and then ids.
_NAME_KEYS = ("gene_name", "gene", "Name", "gene_id", "ID")
# Parts with one name that lie further apart than any gene is long are separate copies.
_LONGEST_GENE = 3_000_000
# What spreadsheets make of names such as MARCH1 and SEPT2: 1-Mar, Sep-02, 2026-03-01 or 3/1/2026.
_DATE = r"\d{1,2}[-. ]+[A-Z][a-z]{2}([-. ]+\d+)?|[A-Z][a-z]{2}-\d\d|\d{1,4}([-/.]\d{1,4}){2}( [\d:]+)?"


class _Feature(NamedTuple):
    """A gene or a part of one, with 1-based, closed coordinates."""

    chr: str
    start: int
    end: int
    name: str
    is_gene: bool


def read_genes(path: PathLike) -> pd.DataFrame:
    r"""Read genes as `chr`, `start`, `end` (1-based, closed) and `name`. The transcripts or exons of one are joined.

    Parameters
    ----------
    path
        A BED file with names in its fourth column; a table of names, chromosomes, starts and ends, with or without a
        header; or a GTF or GFF3 file. It may be compressed, and a table may be a workbook.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("genes.bed").write_text("chr17\t7571719\t7590868\tTP53\n")
    >>> sp.io.read_genes("genes.bed")["name"].tolist()
    ['TP53']
    """
    source = Source(path)
    first_lines = islice(source.lines(), _LINES_SEARCHED) if source.kind == "text" else []
    if any(map(_FEATURE_LINE.match, first_lines)):
        parts = pd.DataFrame(_features(source), columns=_Feature._fields)
        # Only files that list no genes as such need their parts, which in GFF3 have names of their own.
        if parts["is_gene"].any():
            parts = parts[parts["is_gene"]]
    else:
        parts = named_regions(source, "gene")
    if parts.empty:
        raise source.error("it holds no genes. Give a BED file with names, or a GTF or GFF3 file.")
    dates = parts["name"][parts["name"].str.fullmatch(_DATE)]
    if len(dates):
        source.warn(
            f"The genes {examples(dates)} are named like dates, as a spreadsheet rewrites MARCH1 or SEPT2. Format the "
            "column as text, and type their names again."
        )
    return _join_parts(parts)


def _join_parts(parts: pd.DataFrame) -> pd.DataFrame:
    """One row for each copy of each gene, from the start of its first part to the end of its last."""
    parts = parts.sort_values(["chr", "name", "start"])
    end_so_far = parts.groupby(["chr", "name"])["end"].cummax()
    # This is NaN for a gene's first part, which therefore continues nothing.
    previous_end = end_so_far.groupby([parts["chr"], parts["name"]]).shift()
    continues_copy = parts["start"] - previous_end < _LONGEST_GENE
    gene_copy = (~continues_copy).cumsum()

    genes = parts.groupby(gene_copy).agg({"chr": "first", "start": "min", "end": "max", "name": "first"})
    return genes.sort_values(["chr", "start", "name"], ignore_index=True)


def _features(source: Source) -> Iterator[_Feature]:
    """The named features of a GTF or GFF3 file. From the first gene on, only genes are parsed."""
    has_genes = False
    for line, content in enumerate(source.lines(), 1):
        if content.startswith("##FASTA"):
            return
        if not content.strip() or content.startswith(("#", "track", "browser")):
            continue
        fields = content.rstrip("\r\n").split("\t")
        if len(fields) <= _ATTRIBUTES:
            raise source.error("a GTF or GFF3 line needs nine fields, parted by tabs. It may be truncated.", line)

        is_gene = fields[_TYPE].endswith("gene")
        has_genes |= is_gene
        if has_genes and not is_gene:
            continue
        name = _gene_name(fields[_ATTRIBUTES])
        if not name:
            continue
        try:
            yield _Feature(
                chromosome(fields[_CHROMOSOME]), position(fields[_START]), position(fields[_END]), name, is_gene
            )
        except BadFieldError as error:
            raise source.error(str(error), line) from None


def _gene_name(attributes: str) -> str:
    """The most readable name among a feature's attributes; empty if it has none."""
    values = {}
    for key, gff_value, quoted_value, bare_value in _ATTRIBUTE.findall(attributes):
        # Only one of the three has matched.
        values[key] = unquote(gff_value) or quoted_value or bare_value
    for key in _NAME_KEYS:
        if values.get(key):
            return values[key]
    return ""
