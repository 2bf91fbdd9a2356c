"""What a BAM or CRAM file says of itself: its chromosomes, and how it names its cells."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from scphylo_core.runtime.errors import InputError, examples
from scphylo_data.genome import chromosome_name

SUFFIXES = (".bam", ".cram")
# The first reads of a file, which are searched for the tag of the cells.
_READS_SEARCHED = 5000


class Header(NamedTuple):
    """The `lengths` of the contigs in their order, and the `samples` of the read groups by their ids."""

    lengths: dict[str, int]
    samples: dict[str, str]

    def chromosome_lengths(self) -> dict[str, int]:
        """The lengths of the contigs under their standard names."""
        return {chromosome_name(name): length for name, length in self.lengths.items()}


def is_cram(path: str) -> bool:
    """Whether the file starts as CRAM does."""
    with Path(path).open("rb") as handle:
        return handle.read(4) == b"CRAM"


@contextmanager
def _opened(path: str, reference: str | None) -> Iterator[Any]:
    """The file as pysam opens it, with htslib's messages silenced and its errors turned into InputErrors."""
    try:
        import pysam
    except ImportError as error:
        raise InputError("Reading alignments needs pysam: install scphylo with its extra `bam`.") from error
    verbosity = pysam.set_verbosity(0)
    try:
        # Without one, htslib would try to download the reference.
        if is_cram(path) and reference is None:
            raise InputError(f"{path}: a CRAM file needs its FASTA as `reference=`.")
        with pysam.AlignmentFile(path, reference_filename=reference) as file:
            if not (file.is_bam or file.is_cram):
                raise InputError(f"{path}: this is SAM. Convert it with `samtools sort -o cells.bam`.")
            yield file
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: the file is absent, truncated, or no aligned BAM or CRAM ({error}).") from error
    finally:
        pysam.set_verbosity(verbosity)


def read_header(path: str, reference: str | None) -> Header:
    """The header of a BAM or CRAM file."""
    with _opened(path, reference) as file:
        lengths = dict(zip(file.references, file.lengths, strict=True))
        samples = {group["ID"]: group.get("SM", group["ID"]) for group in _read_groups(file)}
    return Header(lengths, samples)


def _read_groups(file: Any) -> list[dict[str, str]]:
    return file.header.to_dict().get("RG", [])


def find_cell_tag(path: str, reference: str | None, chosen: str | None) -> str:
    """The tag that names the cells in a file of many: `chosen`, else `CB`, else the read group if there are several."""
    tags: set[str] = set()
    with _opened(path, reference) as file:
        for read in islice(file.fetch(until_eof=True), _READS_SEARCHED):
            tags.update(tag for tag, _ in read.get_tags())
        if chosen:
            options = [chosen]
        elif len(_read_groups(file)) > 1:
            options = ["CB", "RG"]
        else:
            options = ["CB"]

    for tag in options:
        if tag in tags:
            return tag
    raise InputError(
        f"{path}: its first reads have no tag {' or '.join(options)}, only {examples(sorted(tags), 12) or 'none'}. "
        "Name the tag of the cells with `cell_tag=`, or give a folder or a list of files, one for each cell."
    )
