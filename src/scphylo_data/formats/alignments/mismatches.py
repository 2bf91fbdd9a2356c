"""Going through BAM records, and listing each good base that differs from the reference."""

from typing import NamedTuple

import numpy as np

from scphylo_core.numerics.arrays import Array, Ints
from scphylo_core.numerics.jit import kernel
from scphylo_data.formats.alignments.records import (
    FIXED_BYTES,
    Record,
    base_of_read,
    cigar_range,
    cigar_step,
    find_tag,
    hash_bytes,
    record_at,
)
from scphylo_data.formats.alignments.scanning import DAMAGED, DONE, FULL, is_damaged, is_usable

# A mismatch: its 0-based place in all chromosomes laid end to end, a hash of its cell, its base, and its read's strand.
MISMATCH = np.dtype([("place", np.int64), ("cell", np.int32), ("base", np.uint8), ("is_reverse", np.bool_)])
# The bit of a read's flag for the reverse strand.
_REVERSE = 0x10


class Search(NamedTuple):
    """Where to look in one file.

    Attributes
    ----------
    genome
        All chromosomes end to end, in BAM's codes, with 0 for an unknown base.
    contig_starts, contig_lengths
        The place of each of the file's contigs in `genome`, and its length, which is 0 if it is not searched.
    cell_tag, min_mapq, min_base_quality
        As in :class:`Plan`.
    file_number
        Is added to the hashes of the cells, so that those of two files differ.
    """

    genome: Array
    contig_starts: Ints
    contig_lengths: Ints
    cell_tag: int
    min_mapq: int
    min_base_quality: int
    file_number: int


class Searched(NamedTuple):
    """The `status` with which a search stopped at `offset`, the mismatches that it wrote, and the bases compared."""

    status: int
    offset: int
    n_mismatches: int
    n_bases: int


@kernel
def find_mismatches(data: Array, offset: int, search: Search, found: Array) -> Searched:
    """Fill `found`, an array of `MISMATCH`, from the whole records in `data`, from `offset` on."""
    status = DONE
    n_found = 0
    n_bases = 0
    while offset + FIXED_BYTES <= len(data):
        record = record_at(data, offset)
        if record.stop > len(data):
            break
        if is_damaged(record, len(search.contig_lengths)):
            status = DAMAGED
            break
        if n_found + record.read_length > len(found):
            status = FULL
            break
        offset = record.stop
        if not is_usable(record, search.min_mapq):
            continue
        tag_start, tag_stop = find_tag(data, record, search.cell_tag) if search.cell_tag else (0, 0)
        if tag_start < 0:
            continue

        n_differing, n_compared = _compare(data, record, search, found[n_found:])
        cell = hash_bytes(data, tag_start, tag_stop) + search.file_number
        for i in range(n_found, n_found + n_differing):
            found[i]["cell"] = cell
            found[i]["is_reverse"] = record.flag & _REVERSE != 0
        n_found += n_differing
        n_bases += n_compared
    return Searched(status, offset, n_found, n_bases)


@kernel
def _compare(data: Array, record: Record, search: Search, found: Array) -> tuple[int, int]:
    """Write the places and bases of one read's mismatches. Returns their number, and that of its good bases."""
    genome = search.genome
    contig_start = search.contig_starts[record.contig]
    contig_length = search.contig_lengths[record.contig]
    n_differing = 0
    n_compared = 0
    # Where the present operation starts, in the read and in the contig.
    in_read = 0
    in_contig = record.position
    start, stop = cigar_range(data, record)
    for at in range(start, stop, 4):
        along_read, along_contig = cigar_step(data, at)
        n_aligned = min(along_read, along_contig, record.read_length - in_read, contig_length - in_contig)
        for step in range(n_aligned):
            place = contig_start + in_contig + step
            if data[record.qualities_at + in_read + step] < search.min_base_quality or genome[place] == 0:
                continue
            n_compared += 1
            base = base_of_read(data, record, in_read + step)
            # The codes of A, C, G and T have one bit each. "=" has none, and N and other doubtful bases several.
            is_definite = base != 0 and base & (base - 1) == 0
            if is_definite and base != genome[place]:
                found[n_differing]["place"] = place
                found[n_differing]["base"] = base
                n_differing += 1
        in_read += along_read
        in_contig += along_contig
    return n_differing, n_compared
