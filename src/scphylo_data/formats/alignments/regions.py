"""Counting the reads of one region of one alignment file."""

from bisect import bisect_left
from collections import Counter
from typing import Any, NamedTuple

from scphylo_core.runtime.errors import InputError

# Unmapped, secondary, failing quality checks, or a duplicate.
_UNWANTED = 0x4 | 0x100 | 0x200 | 0x400


class Region(NamedTuple):
    """What to count, with 0-based positions.

    Attributes
    ----------
    tag
        The tag that names a read's cell; None if the file is one cell's, whose name is then empty.
    positions, bases
        The SNPs in order, and for each the bases of haplotypes A and B.
    """

    path: str
    reference: str | None
    contig: str
    start: int
    stop: int
    tag: str | None
    min_mapq: int
    positions: list[int]
    bases: list[str]


def open_alignments(path: str, reference: str | None) -> Any:
    """An indexed BAM or CRAM file."""
    try:
        import pysam
    except ImportError as error:
        raise InputError("Reading alignments needs pysam: install it with `pip install pysam`.") from error
    try:
        with open(path, "rb") as handle:  # noqa: PTH123
            # Without one, htslib would try to download the reference.
            if handle.read(4) == b"CRAM" and reference is None:
                raise InputError(f"{path}: a CRAM file needs its FASTA as `reference=`.")
        alignments = pysam.AlignmentFile(path, reference_filename=reference)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: the file is absent, truncated, or no BAM or CRAM ({error}).") from error
    if not alignments.has_index():
        alignments.close()
        raise InputError(f"{path}: the file has no index. Sort it by position and run `samtools index`.")
    return alignments


def count_region(region: Region) -> tuple[Counter[str], Counter[tuple[str, int, int]]]:
    """Reads by cell; and fragments by cell, SNP and haplotype. Overlapping mates count once at a SNP."""
    reads: Counter[str] = Counter()
    alleles: Counter[tuple[str, int, int]] = Counter()
    positions, tag, min_mapq, cell = [*region.positions, 2**62], region.tag, region.min_mapq, ""
    seen: set[tuple[str, int]] = set()
    with open_alignments(region.path, region.reference) as alignments:
        try:
            for read in alignments.fetch(region.contig, region.start, region.stop):
                if read.flag & _UNWANTED or read.mapping_quality < min_mapq:
                    continue
                if tag:
                    try:
                        cell = read.get_tag(tag)
                    except KeyError:
                        continue
                reads[cell] += 1
                snp, end = bisect_left(positions, read.reference_start), read.reference_end or 0
                while positions[snp] < end:
                    side = region.bases[snp].find(_base_at(read, positions[snp]))
                    if side >= 0 and (read.query_name, snp) not in seen:
                        seen.add((read.query_name, snp))
                        alleles[cell, snp, side] += 1
                    snp += 1
        except OSError as error:
            raise InputError(
                f"{region.path}: truncated or damaged in {region.contig}:{region.start + 1} ({error})."
            ) from error
    return reads, alleles


def _base_at(read: Any, position: int) -> str:
    """The read's base at a position of the reference; N if it has none there."""
    offset, at = 0, read.reference_start
    for operation, length in read.cigartuples:
        on_read, on_reference = operation in (0, 1, 4, 7, 8), operation in (0, 2, 3, 7, 8)
        if on_reference and position < at + length:
            return read.query_sequence[offset + position - at] if on_read and read.query_sequence else "N"
        offset, at = offset + length * on_read, at + length * on_reference
    return "N"
