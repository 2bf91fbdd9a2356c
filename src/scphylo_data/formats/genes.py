"""Reading genes from BED, GTF and GFF3 files."""

import re
from collections.abc import Iterator
from itertools import islice
from urllib.parse import unquote

import pandas as pd

from scphylo_core.runtime.files import PathLike
from scphylo_data.formats.bed import named_regions
from scphylo_data.formats.grid import chromosome
from scphylo_data.text.source import Source
from scphylo_data.text.tokens import BadFieldError, position

# The attributes that name a gene, the most readable first: GTF's and GENCODE's, RefSeq's, GFF3's, and then ids.
_NAMES = ("gene_name", "gene", "Name", "gene_id", "ID")
_ATTRIBUTE = re.compile(r'(\w+)(?:=([^;]*)|\s+"([^"]*)"|\s+([^;\s]+))')
_FEATURE = re.compile(r"(?:[^\t]*\t){3}\d+\t\d+\t[^\t]*\t[-+.?]\t[.012]\t")
# Parts with one name that lie further apart than any gene is long are separate copies.
_LONGEST_GENE = 3_000_000


def read_genes(path: PathLike) -> pd.DataFrame:
    r"""Read genes as `chr`, `start`, `end` (1-based, closed) and `name`. The transcripts or exons of one are joined.

    Parameters
    ----------
    path
        A BED file with names in its fourth column, or a GTF or GFF3 file; plain or compressed.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("genes.bed").write_text("chr17\t7571719\t7590868\tTP53\n")
    >>> sp.io.read_genes("genes.bed")["name"].tolist()
    ['TP53']
    """
    source = Source(path)
    if any(map(_FEATURE.match, islice(source.lines(), 2000))):
        parts = pd.DataFrame(_features(source), columns=["chr", "start", "end", "name", "is_gene"])
        # Only files that list no genes as such need their parts, which in GFF3 have names of their own.
        parts = parts[parts["is_gene"]] if parts["is_gene"].any() else parts
    else:
        parts = named_regions(source, "gene")
    if parts.empty:
        raise source.error("it holds no genes. Give a BED file with names, or a GTF or GFF3 file.")
    parts = parts.sort_values(["chr", "name", "start"])
    reached = parts.groupby(["chr", "name"])["end"].cummax().groupby([parts["chr"], parts["name"]]).shift()
    copies = parts.groupby((~(parts["start"] - reached < _LONGEST_GENE)).cumsum())
    genes = copies.agg({"chr": "first", "start": "min", "end": "max", "name": "first"})
    return genes.sort_values(["chr", "start", "name"], ignore_index=True)


def _features(source: Source) -> Iterator[tuple[str, int, int, str, bool]]:
    has_genes = False
    for line, content in enumerate(source.lines(), 1):
        if content.startswith("##FASTA"):
            return
        if not content.strip() or content.startswith(("#", "track", "browser")):
            continue
        fields = content.rstrip("\r\n").split("\t")
        if len(fields) < 9:
            raise source.error("a GTF or GFF3 line needs nine fields, parted by tabs. It may be truncated.", line)
        is_gene = fields[2].endswith("gene")
        has_genes |= is_gene
        if has_genes and not is_gene:
            continue
        named = {key: unquote(gff) or quoted or bare for key, gff, quoted, bare in _ATTRIBUTE.findall(fields[8])}
        if name := next((named[key] for key in _NAMES if named.get(key)), ""):
            try:
                yield chromosome(fields[0]), position(fields[3]), position(fields[4]), name, is_gene
            except BadFieldError as error:
                raise source.error(str(error), line) from None
