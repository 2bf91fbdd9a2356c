"""The GC content and mappability of a genome, from a FASTA file or a table of windows. Wig files are read in `wig`.

- FASTA has a line such as `>chr1` for each chromosome, and then its bases.
- A table has the columns `chr`, `start` and `end`, with `gc`, `map` or both.
"""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Array, Floats
from scphylo_core.runtime.errors import examples
from scphylo_data.formats.coordinates import one_based
from scphylo_data.formats.fields import chromosome
from scphylo_data.formats.layout import Layout
from scphylo_data.genome import CHROMOSOME_COLUMNS, END_COLUMNS, START_COLUMNS, Bins, chromosome_name
from scphylo_data.text.columns import batches
from scphylo_data.text.containers import UNPACKING_ERRORS, damage
from scphylo_data.text.detection import find_table
from scphylo_data.text.source import Source
from scphylo_data.text.table import NO_ROWS, Table
from scphylo_data.text.tokens import position

# The names that the column of each track, and of each coordinate, may have.
TRACKS = {"gc": ("gc", "gc_content", "gc_fraction", "pct_gc"), "map": ("map", "mappability", "mapability")}
_COORDINATES = {"chr": CHROMOSOME_COLUMNS, "start": START_COLUMNS, "end": END_COLUMNS}

_FASTA_CHUNK_BYTES = 2**24
# The > that starts a record, perhaps after a byte-order mark.
_RECORD_START = re.compile(rb"(?m)^(?:\xef\xbb\xbf)?>")
_WHITE_SPACE = b" \r\n"
# For each value of a byte, whether it is G or C, and whether it is any base but N.
_IS_GC = np.isin(np.arange(256), list(b"GCgc"))
_IS_KNOWN_BASE = np.isin(np.arange(256), list(b"ACGTacgt"))


def holds_tracks(source: Source) -> bool:
    """Whether the file starts like FASTA, wig, or a table with a column of GC content or mappability."""
    line = source.first_line().lower()
    if line.startswith((">", "fixedstep")):
        return True
    words = set(re.split(r"[\s,;\"]+", line))
    return any(words.intersection(spellings) for spellings in TRACKS.values())


def holds_bands(source: Source) -> bool:
    """Whether the file starts like UCSC's cytoBand.txt: with the stain of a band, or a header that names it."""
    line = source.first_line().lower()
    return not line.startswith(">") and bool(re.search(r"\b(gneg|gpos\d*|acen|gvar|stalk|(gie)?stain)\b", line))


def sequences(source: Source) -> Iterator[tuple[str, bytes]]:
    """The standard name and the bases of each record of a FASTA file."""
    name = None
    pieces = []
    for chunk in _chunks_of_lines(source):
        # The search for one byte is much faster than the pattern, and most chunks lie inside a chromosome.
        continued, *records = _RECORD_START.split(chunk) if b">" in chunk else [chunk]
        pieces.append(continued.translate(None, _WHITE_SPACE))
        for record in records:
            if name is not None:
                yield name, b"".join(pieces)
            title, _, bases = record.partition(b"\n")
            name = _record_name(title)
            pieces = [bases.translate(None, _WHITE_SPACE)]
    if name is not None:
        yield name, b"".join(pieces)


def _chunks_of_lines(source: Source) -> Iterator[bytes]:
    """The file in large pieces that each end with a whole line."""
    try:
        with source.open_bytes() as file:
            while chunk := file.read(_FASTA_CHUNK_BYTES) + file.readline():
                yield chunk
    except UNPACKING_ERRORS as error:
        raise source.error(damage(error)) from error


def _record_name(title: bytes) -> str:
    """The chromosome in the first word of a FASTA title."""
    words = title.split()
    return chromosome_name(words[0].decode(errors="replace")) if words else ""


def fasta_gc(source: Source, bins: Bins, snps: pd.DataFrame | None = None) -> Floats:
    """Each bin's share of G and C among its known bases; NaN if it has none.

    The genome must be the one of the bins, and the `ref` of any `snps` must match it.
    """
    gc_content = np.full(len(bins), np.nan)
    unseen = {name: index for index, name in enumerate(bins.chromosomes)}
    n_mismatches = 0
    for name, bases in sequences(source):
        if name not in unseen:
            continue
        index = unseen.pop(name)
        first_bin, stop_bin = bins.edges[index : index + 2]
        last_bin = stop_bin - 1
        if bins.start[last_bin] > len(bases) + bins.widths[last_bin]:
            raise source.error(
                f"its chromosome {name} ends at {len(bases):,}, but bins go on to {bins.end[last_bin]:,}. Give the "
                "genome that the reads were aligned to."
            )

        letters = np.frombuffer(bases, np.uint8)
        for i in range(first_bin, stop_bin):
            start = max(bins.start[i] - 1, 0)
            gc_content[i] = _gc_share(letters[start : bins.end[i]])
        if snps is not None:
            n_mismatches += _count_mismatches(bases, snps[snps["chr"] == name])

    # A genome may lack a sex chromosome or a scaffold that the bins list, but not a numbered chromosome.
    if any(name[0].isdecimal() for name in unseen) or len(unseen) == len(bins.chromosomes):
        raise source.error(f"it has no chromosome {examples(unseen)}. Give the genome that the reads were aligned to.")
    if snps is not None:
        _refuse_other_build(source, n_mismatches, len(snps), "SNPs")
    return gc_content


def check_reference_bases(source: Source, sites: pd.DataFrame) -> None:
    """Refuse a FASTA file that does not have the `ref` of the sites."""
    n_mismatches = sum(_count_mismatches(bases, sites[sites["chr"] == name]) for name, bases in sequences(source))
    _refuse_other_build(source, n_mismatches, len(sites), "sites")


def _refuse_other_build(source: Source, n_mismatches: int, n_sites: int, what: str) -> None:
    # In another build three in four would mismatch, so a tenth leaves room for stray records.
    if n_mismatches > n_sites / 10:
        raise source.error(
            f"the REF of {n_mismatches:,} of the {n_sites:,} {what} does not match this reference. Use {what} of the "
            "genome build that the reads were aligned to."
        )


def _gc_share(letters: Array) -> float:
    counts = np.bincount(letters, minlength=256)
    n_known = counts @ _IS_KNOWN_BASE
    return float((counts @ _IS_GC) / n_known) if n_known else np.nan


def _count_mismatches(bases: bytes, snps: pd.DataFrame) -> int:
    """The number of one chromosome's SNPs at which its sequence has neither their `ref` nor N."""
    n_mismatches = 0
    for pos, ref in zip(snps["pos"], snps["ref"], strict=True):
        if bases[pos - 1 : pos].upper() not in (ref.encode(), b"N"):
            n_mismatches += 1
    return n_mismatches


def read_windows(source: Source) -> pd.DataFrame:
    """A table's `chr`, `start` and `end` (1-based, closed), with its `gc`, its `map` or both."""
    expected = "the columns chr, start and end, with gc or map; or FASTA, or wig."
    layout = find_table(source, _recognise_windows, expected)
    roles = layout.roles

    parts = []
    for batch in batches(layout.table, sorted(roles.values())):
        columns = {
            "chr": batch.parse(roles["chr"], chromosome, object),
            "start": batch.parse(roles["start"], position, np.int64),
            "end": batch.parse(roles["end"], position, np.int64),
        }
        for track in TRACKS:
            if track in roles:
                columns[track] = batch.measurements(roles[track], np.float64)
        parts.append(pd.DataFrame(columns))
    if not parts:
        raise source.error(NO_ROWS)
    return one_based(pd.concat(parts, ignore_index=True), zero_based=None)


def _recognise_windows(table: Table) -> Layout | None:
    """The layout of a table that has all three coordinates and at least one track."""
    columns = {role: table.find(spellings) for role, spellings in (_COORDINATES | TRACKS).items()}
    roles = {role: column for role, column in columns.items() if column is not None}
    has_coordinates = all(role in roles for role in _COORDINATES)
    has_track = any(track in roles for track in TRACKS)
    return Layout("windows", table, roles) if has_coordinates and has_track else None
