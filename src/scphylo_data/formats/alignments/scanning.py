"""Going through sorted BAM records, and listing each molecule in its bin and at the SNPs that it covers.

Mates that overlap come from one molecule, so the second must not count again. A hash table of the reads that may still
meet their mates tells which that is.
"""

from typing import NamedTuple

import numpy as np

from scphylo_core.numerics.arrays import Array, Ints
from scphylo_core.numerics.jit import inlined, kernel
from scphylo_data.formats.alignments.records import (
    FIXED_BYTES,
    SAME_AS_REFERENCE,
    Record,
    base_at,
    find_tag,
    hash_bytes,
    record_at,
    reference_span,
)

# Why a scan stopped: at the end of the data, for lack of room for hits, or at a fault.
DONE, FULL, DAMAGED, UNSORTED = range(4)
# A place in the genome is one number, with the position in this many low bits and the chromosome above them.
POSITION_BITS = 32

# The bits of a read's flag.
_PAIRED = 0x1
_UNMAPPED = 0x4
_SECONDARY = 0x100
_FAILED_QC = 0x200
_DUPLICATE = 0x400
_SUPPLEMENTARY = 0x800
_UNWANTED = _UNMAPPED | _SECONDARY | _FAILED_QC | _DUPLICATE

# A slot of the table of recent reads: a hash, and the place in the file's order at which it is no longer needed.
RECENT_READ = np.dtype([("key", np.int64), ("expiry", np.int64)], align=True)
# The slots that are searched for one key.
_PROBES = 16
# A prime that gives a read another key at each SNP.
_KEY_STEP = 7919


class Plan(NamedTuple):
    """What to count in one file.

    Attributes
    ----------
    first_bin, bins_in_contig
        For each contig of the file, its first bin and its number of bins, which is 0 if it is not counted.
    n_bins, bin_size
        The number of all bins, and their width in bases.
    snp_places
        Each SNP's 0-based position, with its chromosome's first bin above the `POSITION_BITS`, which is the same in
        every file. They rise, and end with an entry that is higher than any place.
    ref_bases, a_bases, b_bases
        Each SNP's base in the reference and on the haplotypes A and B, in BAM's codes.
    cell_tag
        The two letters of the tag that names the cells, as a little-endian number; 0 for a file of one cell.
    min_mapq, min_base_quality
        The least quality of an alignment, and of its base at a SNP, on the Phred scale.
    """

    first_bin: Ints
    bins_in_contig: Ints
    n_bins: int
    bin_size: int
    snp_places: Ints
    ref_bases: Ints
    a_bases: Ints
    b_bases: Ints
    cell_tag: int
    min_mapq: int
    min_base_quality: int


class Cursor(NamedTuple):
    """Where a scan goes on: the `offset` in the data, the place of the last read, and the first SNP not before it."""

    offset: int
    last_place: int
    next_snp: int


class Hits(NamedTuple):
    """Room for what a scan finds, with an entry for each molecule in a bin and for each of its bases at a SNP.

    Attributes
    ----------
    cell_hash
        The hash of the cell's tag.
    tag_start, tag_stop
        Where the type and the value of that tag lie in the data.
    column
        The bin; or, after all bins, two columns for each SNP, for its haplotypes A and B.
    """

    cell_hash: Ints
    tag_start: Ints
    tag_stop: Ints
    column: Ints


class Scanned(NamedTuple):
    """The `status` with which a scan stopped, the number of hits that it wrote, and where it got to."""

    status: int
    n_hits: int
    cursor: Cursor


@kernel
def _seen_before(recent: Array, key: int, now: int, expiry: int) -> bool:
    """Whether `key` is among the `recent` reads at the place `now`. If not, it is put there until `expiry`.

    The table has a power of two of slots, with linear probing. A new key takes the slot that expires first.
    """
    mask = len(recent) - 1
    first_slot = (key ^ (key >> 32)) & mask
    oldest_slot = first_slot
    for probe in range(_PROBES):
        slot = (first_slot + probe) & mask
        if recent[slot]["key"] == key and recent[slot]["expiry"] > now:
            return True
        if recent[slot]["expiry"] < recent[oldest_slot]["expiry"]:
            oldest_slot = slot
    if expiry > now:
        recent[oldest_slot]["key"] = key
        recent[oldest_slot]["expiry"] = expiry
    return False


@inlined
def is_damaged(record: Record, n_contigs: int) -> bool:
    """Whether a record's parts do not fit into it, or its contig is not in the header."""
    return record.read_length < 0 or record.tags_at > record.stop or record.contig >= n_contigs


@inlined
def is_usable(record: Record, min_mapq: int) -> bool:
    """Whether a read is a primary or supplementary alignment that is good enough to count."""
    return record.flag & _UNWANTED == 0 and record.mapq >= min_mapq and record.contig >= 0 and record.position >= 0


@inlined
def _may_overlap_mate(record: Record, span: int) -> bool:
    """Whether the read has a mate on its contig that starts before the read's end."""
    is_paired = record.flag & _PAIRED != 0
    return is_paired and record.mate_contig == record.contig and record.mate_position < record.position + span


@kernel
def scan(data: Array, plan: Plan, cursor: Cursor, recent: Array, hits: Hits) -> Scanned:
    """Fill `hits` from the whole records in `data`, from the `cursor` on. `recent` lasts from one scan to the next."""
    # The arrays are taken out of their tuples once, which spares the loop the counting of references.
    first_bin = plan.first_bin
    bins_in_contig = plan.bins_in_contig
    snp_places = plan.snp_places
    ref_bases = plan.ref_bases
    a_bases = plan.a_bases
    b_bases = plan.b_bases
    cell_hashes, tag_starts, tag_stops, columns = hits

    offset, last_place, next_snp = cursor
    status = DONE
    n_hits = 0
    while offset + FIXED_BYTES <= len(data):
        record = record_at(data, offset)
        contig = record.contig
        if record.stop > len(data):
            break
        if is_damaged(record, len(bins_in_contig)):
            status = DAMAGED
            break
        if not is_usable(record, plan.min_mapq) or bins_in_contig[contig] == 0:
            offset = record.stop
            continue

        # The file is sorted by its own order of contigs, which need not be that of the bins and the SNPs.
        place = (contig << POSITION_BITS) + record.position
        if place < last_place:
            status = UNSORTED
            break
        if contig != last_place >> POSITION_BITS:
            next_snp = 0
        last_place = place

        # The read covers the SNPs from `next_snp` up to `stop_snp`.
        place_among_snps = (first_bin[contig] << POSITION_BITS) + record.position
        span = reference_span(data, record)
        while snp_places[next_snp] < place_among_snps:
            next_snp += 1
        stop_snp = next_snp
        while snp_places[stop_snp] < place_among_snps + span:
            stop_snp += 1
        n_snps = stop_snp - next_snp
        if n_hits + 1 + n_snps > len(columns):
            status = FULL
            break
        offset = record.stop

        # In a file of one cell, every read has the empty tag.
        tag_start, tag_stop = find_tag(data, record, plan.cell_tag) if plan.cell_tag else (0, 0)
        if tag_start < 0:
            continue
        cell_hash = hash_bytes(data, tag_start, tag_stop)
        may_overlap_mate = _may_overlap_mate(record, span)
        read_key = 0
        if may_overlap_mate or n_snps > 0:
            read_key = hash_bytes(data, record.name_at, record.cigar_at) ^ cell_hash
        first_hit = n_hits

        # The molecule counts in the bin where it starts. A read is remembered only if its mate is still to come.
        expiry = place + span if record.mate_position >= record.position else place
        # A supplementary alignment is a further piece of a read that counts elsewhere, but it covers SNPs of its own.
        is_primary = record.flag & _SUPPLEMENTARY == 0
        if is_primary and not (may_overlap_mate and _seen_before(recent, read_key, place, expiry)):
            bin_in_contig = min(record.position // plan.bin_size, bins_in_contig[contig] - 1)
            columns[n_hits] = first_bin[contig] + bin_in_contig
            n_hits += 1

        # At each SNP, it counts for the haplotype of the first mate that has either base.
        for snp in range(next_snp, stop_snp):
            distance = snp_places[snp] - place_among_snps
            base = base_at(data, record, distance, plan.min_base_quality)
            if base == SAME_AS_REFERENCE:
                base = ref_bases[snp]
            if base != a_bases[snp] and base != b_bases[snp]:
                continue
            snp_key = read_key + _KEY_STEP * (snp + 1)
            if not _seen_before(recent, snp_key, place, place + distance + 1):
                haplotype = 1 if base == b_bases[snp] else 0
                columns[n_hits] = plan.n_bins + 2 * snp + haplotype
                n_hits += 1

        for hit in range(first_hit, n_hits):
            cell_hashes[hit] = cell_hash
            tag_starts[hit] = tag_start
            tag_stops[hit] = tag_stop
    return Scanned(status, n_hits, Cursor(offset, last_place, next_snp))
