"""What a BAM or CRAM file says of itself: its chromosomes, and how it names its cells."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any, NamedTuple

from scphylo_core.runtime.errors import InputError, examples
from scphylo_data.genome import chromosome_name
from scphylo_data.text.source import Source

SUFFIXES = (".bam", ".cram")
# The first reads of a file, which are searched for the tag of the cells.
_READS_SEARCHED = 5000
# The fields of a read group that can name its cell: its sample, its library, and its own id.
GROUP_FIELDS = ("SM", "LB", "ID")


class Alignments(NamedTuple):
    """A BAM or CRAM file that has been checked and whose header has been read.

    Attributes
    ----------
    path
        The file.
    reference
        The FASTA file against which a CRAM file is decoded; None for BAM.
    lengths
        The bases of each contig, in the order of the file.
    read_groups
        The fields of each read group.
    """

    path: str
    reference: str | None
    lengths: dict[str, int]
    read_groups: list[dict[str, str]]

    def chromosome_lengths(self) -> dict[str, int]:
        """The lengths of the contigs under their standard names."""
        return {chromosome_name(name): length for name, length in self.lengths.items()}


def open_alignments(source: Source, fasta: Source | None) -> Alignments:
    """Check that a file is BAM, or CRAM with a usable `fasta`, and read its header."""
    if source.kind == "bam" and source.container != "bgzf":
        raise source.error(
            "this BAM is not compressed as BGZF, but with plain gzip or not at all. Convert it with `samtools view -b`."
        )
    reference = None
    if source.kind == "cram":
        if fasta is None:
            raise source.error("a CRAM file needs its FASTA as `reference=`.")
        if fasta.container not in ("none", "bgzf"):
            raise fasta.error("the reference of a CRAM file must be plain, or compressed by `bgzip`. Unpack it first.")
        reference = str(fasta.path)
    elif source.kind != "bam":
        raise source.error(
            "this is no aligned BAM or CRAM. If it is SAM, convert it with `samtools sort -o cells.bam`."
        )

    unread = Alignments(str(source.path), reference, lengths={}, read_groups=[])
    with _opened(unread) as file:
        lengths = dict(zip(file.references, file.lengths, strict=True))
        read_groups = file.header.to_dict().get("RG", [])
    return unread._replace(lengths=lengths, read_groups=read_groups)


def undecodable(alignments: Alignments, detail: object) -> InputError:
    """The error for a file that htslib cannot read. For CRAM, it names any contigs that the reference lacks."""
    path = alignments.path
    reference = alignments.reference
    if reference is None:
        return InputError(f"{path}: the file is truncated, or no aligned BAM or CRAM ({detail}). Copy it again.")
    with _quiet_pysam() as pysam:
        try:
            with pysam.FastaFile(reference) as fasta:
                sequences = list(fasta.references)
        except (OSError, ValueError) as error:
            return InputError(
                f"{reference}: this is no FASTA file with an index ({error}). Run `samtools faidx` on it."
            )
    lacking = [contig for contig in alignments.lengths if contig not in sequences]
    if lacking:
        return InputError(
            f"{path}: the reference {reference} lacks {examples(lacking)}; it has {examples(sequences)}. CRAM needs "
            "the very FASTA file that the reads were aligned to, with the same names."
        )
    return InputError(f"{path}: the file is damaged, or {reference} is not its reference ({detail}).")


@contextmanager
def _quiet_pysam() -> Iterator[Any]:
    """The module pysam, with htslib's messages silenced."""
    try:
        import pysam
    except ImportError as error:
        raise InputError(
            "Reading alignments needs pysam: install scphylo with its extra `bam`. On Windows, do so under WSL."
        ) from error
    verbosity = pysam.set_verbosity(0)
    try:
        yield pysam
    finally:
        pysam.set_verbosity(verbosity)


@contextmanager
def _opened(alignments: Alignments) -> Iterator[Any]:
    """The file as pysam opens it, with its errors turned into InputErrors."""
    with _quiet_pysam() as pysam:
        try:
            with pysam.AlignmentFile(alignments.path, reference_filename=alignments.reference) as file:
                yield file
        except (OSError, ValueError) as error:
            raise undecodable(alignments, error) from error


def find_cell_tag(alignments: Alignments, chosen: str | None) -> str:
    """The tag that names the cells in a file of many: `chosen`, else `CB`, else the read group if there are several.

    A field of the read groups may be chosen too. The reads then have it through their tag `RG`.
    """
    tags: set[str] = set()
    with _opened(alignments) as file:
        for read in islice(file.fetch(until_eof=True), _READS_SEARCHED):
            tags.update(tag for tag, _ in read.get_tags())

    if chosen in GROUP_FIELDS and any(chosen in group for group in alignments.read_groups):
        # Some aligners use these letters for tags of their own, as SM for a mapping quality.
        options = ["RG", chosen]
    elif chosen:
        options = [chosen]
    elif len(alignments.read_groups) > 1:
        options = ["CB", "RG"]
    else:
        options = ["CB"]
    for tag in options:
        if tag in tags:
            return tag
    if not tags and not _has_reads(alignments):
        raise InputError(f"{alignments.path}: the file holds no reads. Check the step that made it.")
    raise InputError(
        f"{alignments.path}: its first reads have no tag {' or '.join(options)}, only "
        f"{examples(sorted(tags), 12) or 'none'}. Name the tag of the cells with `cell_tag=`, or give a folder or a "
        "list of files, one for each cell."
    )


def holds_many_cells(alignments: Alignments) -> bool:
    """Whether the file's read groups are of several samples, or its first reads have several barcodes."""
    if len({group.get("SM") for group in alignments.read_groups}) > 1:
        return True
    with _opened(alignments) as file:
        reads = islice(file.fetch(until_eof=True), _READS_SEARCHED)
        return len({read.get_tag("CB") for read in reads if read.has_tag("CB")}) > 1


def _has_reads(alignments: Alignments) -> bool:
    with _opened(alignments) as file:
        return next(file.fetch(until_eof=True), None) is not None


def cells_of_read_groups(source: Source, read_groups: list[dict[str, str]], chosen: str | None) -> dict[str, str]:
    """The name of each read group's cell, by the group's id.

    That is its `chosen` field, if this is one of `GROUP_FIELDS`; else its sample, if there are several; else its id.
    """
    samples = {group.get("SM", group["ID"]) for group in read_groups}
    if chosen in GROUP_FIELDS:
        field = chosen
    else:
        field = "SM" if len(samples) > 1 else "ID"
    cells = {group["ID"]: group.get(field, group["ID"]) for group in read_groups}

    n_cells = len(set(cells.values()))
    if n_cells == len(cells):
        return cells
    remark = f"The {len(cells):,} read groups were joined by their field {field} into {n_cells:,} cells."
    # The lanes of one cell share its library. Libraries that share a sample are more likely the cells of a biopsy.
    libraries = {(cells[group["ID"]], group["LB"]) for group in read_groups if "LB" in group}
    if chosen not in GROUP_FIELDS and len(libraries) > n_cells:
        source.warn(
            f"{remark} But those samples have {len(libraries):,} libraries. If each library is a cell, give "
            "`cell_tag='LB'`; if each sample is, give `cell_tag='SM'`."
        )
    else:
        source.note(remark)
    return cells
