"""The sites at which SNVs are counted, from a VCF or BCF file with any number of samples.

Only the first columns are read::

    #CHROM  POS      ID  REF  ALT  QUAL  FILTER
    chr17   7577548  .   C    T    .     PASS
"""

import re
from collections.abc import Mapping

import pandas as pd

from scphylo_data.formats.variants.fields import LOCUS_COLUMNS, NO_VARIANT
from scphylo_data.formats.variants.vcf import ALT, CHROM, FILTER, POS, REF, apply_filters, vcf_lines
from scphylo_data.genome import chromosome_name
from scphylo_data.text.source import Source
from scphylo_data.text.tokens import BadFieldError, position

_CONTIG_LINE = re.compile(r"##contig=<(?=.*\bID=(?P<name>[^,>]+))(?=.*\blength=(?P<length>\d+))")
_BASES = ("A", "C", "G", "T")
_OTHER_BUILD = "Use sites of the genome build that the reads were aligned to."


def read_sites(source: Source, lengths: Mapping[str, int]) -> pd.DataFrame:
    """The `chr`, `pos`, `ref` and `alt` of each SNV that passed the caller's filters, for each alternate base.

    The file must be of the genome whose contigs have these `lengths`.
    """
    rows = []
    n_other_variants = 0
    for line, content in enumerate(vcf_lines(source), 1):
        if content.lstrip('"').startswith("#"):
            _check_contig(source, content, lengths)
            continue
        if not content.strip():
            continue
        fields = content.rstrip().split("\t" if "\t" in content else None)
        if len(fields) <= ALT:
            raise source.error("expected a VCF record, which starts with CHROM, POS, ID, REF and ALT.", line)
        try:
            pos = position(fields[POS])
        except BadFieldError as error:
            raise source.error(f"expected a VCF record, but {error}", line) from None

        ref = fields[REF].upper()
        verdict = fields[FILTER] if len(fields) > FILTER else "."
        for alt in fields[ALT].strip('"').upper().split(","):
            if ref in _BASES and alt in _BASES and alt != ref:
                rows.append((fields[CHROM], pos, ref, alt, verdict))
            elif alt not in NO_VARIANT:
                n_other_variants += 1

    if not rows:
        raise source.error(f"it lists no SNV, and {n_other_variants:,} other variants. Give a VCF with single bases.")
    if n_other_variants:
        source.warn(f"{n_other_variants:,} indels and other variants of several bases are left out; only SNVs count.")
    sites = pd.DataFrame(rows, columns=[*LOCUS_COLUMNS, "filter"])
    sites["chr"] = sites["chr"].map({name: chromosome_name(name) for name in sites["chr"].unique()})
    sites = sites.loc[apply_filters(source, sites["filter"]), LOCUS_COLUMNS].drop_duplicates()

    is_outside = (sites["pos"] < 1) | (sites["pos"] > sites["chr"].map(lengths))
    if is_outside.any():
        site = sites[is_outside].iloc[0]
        raise source.error(f"the site {site['chr']}:{site['pos']} lies outside its chromosome. {_OTHER_BUILD}")
    return sites


def _check_contig(source: Source, header_line: str, lengths: Mapping[str, int]) -> None:
    """Refuse a line of the header that gives a contig another length than the alignments do."""
    match = _CONTIG_LINE.search(header_line)
    if match is None:
        return
    length = int(match["length"])
    aligned_length = lengths.get(chromosome_name(match["name"]), length)
    # The mitochondrion has different lengths in copies of one build.
    if length != aligned_length and chromosome_name(match["name"]) not in ("M", "MT"):
        raise source.error(
            f"its contig {match['name']} has {length:,} bases, but {aligned_length:,} in the alignments. {_OTHER_BUILD}"
        )
