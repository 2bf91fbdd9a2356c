"""Reading BAM records in place, by section 4.2 of the SAM specification."""

from typing import NamedTuple

import numpy as np

from scphylo_core.numerics.arrays import Array, Ints
from scphylo_core.numerics.jit import kernel, whole

# Unmapped, secondary, failing quality checks, or a duplicate.
_UNWANTED = 0x4 | 0x100 | 0x200 | 0x400
_PAIRED = 0x1
# By CIGAR operation (MIDNSHP=X), a bit for whether it moves along the read, and along the reference.
_ON_READ = 0b110010011
_ON_REFERENCE = 0b110001101
# Slots of the table of recent reads that are searched for one name.
_PROBES = 16
# Why a scan stopped.
DONE, FULL, DAMAGED, UNSORTED = range(4)


class Plan(NamedTuple):
    """What to count in one file.

    Attributes
    ----------
    first_bin, n_bins
        For each contig of the file, its bins; none if it is not counted.
    snps
        Each SNP as its chromosome's first bin shifted left by 32, plus its 0-based position; rising, with a last
        entry that is higher than all.
    bases
        SNPs by haplotypes, in BAM's codes of four bits.
    tag
        The two letters of the tag that names the cells, as a little-endian number; 0 for a file of one cell.
    """

    first_bin: Ints
    n_bins: Ints
    bin_size: int
    snps: Ints
    bases: Ints
    tag: int
    min_mapq: int


@kernel
def _u16(data: Array, at: int) -> int:
    return whole(data[at]) | whole(data[at + 1]) << 8


@kernel
def _i32(data: Array, at: int) -> int:
    return whole(np.int32(_u16(data, at) | _u16(data, at + 2) << 16))


@kernel
def _hash(data: Array, start: int, stop: int) -> int:
    """FNV-1a, in 64 bits."""
    value = whole(-3750763034362895579)
    for at in range(start, stop):
        value = (value ^ whole(data[at])) * 1099511628211
    return value


@kernel
def _value_size(kind: int) -> int:
    """The bytes of the types A, c and C; s and S; and i, I and f."""
    return 1 if kind in (65, 99, 67) else 2 if kind in (115, 83) else 4


@kernel
def _find_tag(data: Array, at: int, stop: int, tag: int) -> tuple[int, int]:
    """Where the type of the field `tag` stands, and where its value ends; -1 if the record has none."""
    found = end = -1
    while found < 0 and at + 4 <= stop:
        kind = whole(data[at + 2])
        end = at + 3
        if kind in (90, 72):
            while end < stop and data[end]:
                end += 1
            end += 1
        elif kind == 66:
            end += 5 + (_value_size(whole(data[end])) * max(_i32(data, end + 1), 0) if end + 5 <= stop else stop)
        else:
            end += _value_size(kind)
        found = at + 2 if _u16(data, at) == tag and end <= stop else -1
        at = end
    return found, end


@kernel
def _base_at(data: Array, cigar: int, n_operations: int, length: int, distance: int) -> int:
    """The code of the read's base this far along the reference from its start; -1 if it has none there."""
    offset = 0
    base = -1
    for at in range(cigar, cigar + 4 * n_operations, 4):
        kind = data[at] & 15
        size = (_i32(data, at) & 0xFFFFFFFF) >> 4
        on_read = _ON_READ >> kind & 1
        on_reference = _ON_REFERENCE >> kind & 1
        if on_read and on_reference and 0 <= distance < size and offset + distance < length:
            pair = whole(data[cigar + 4 * n_operations + (offset + distance) // 2])
            base = pair & 15 if (offset + distance) % 2 else pair >> 4
        offset = offset + size * on_read
        distance = distance - size * on_reference
    return base


@kernel
def _is_recent(recent: Ints, key: int, now: int, until: int) -> bool:
    """Whether `key` is in the table of (key, expiry) at the place `now`. If not, it is put there `until` then."""
    mask = len(recent) - 1
    home = spare = (key ^ key >> 32) & mask
    for probe in range(_PROBES):
        slot = (home + probe) & mask
        if recent[slot, 0] == key and recent[slot, 1] > now:
            return True
        spare = slot if recent[slot, 1] < recent[spare, 1] else spare
    if until > now:
        recent[spare, 0] = key
        recent[spare, 1] = until
    return False


@kernel
def scan(data: Array, plan: Plan, recent: Ints, state: Ints, found: Ints) -> tuple[int, int]:
    """List the molecules in `data`. Returns why it stopped, and how many columns of `found` it filled.

    `state` holds the byte to go on from, the place of the last read, and the next SNP. The rows of `found` are a
    hash of the cell's name, where that name starts and ends, and a bin; or, for a base at a SNP, -1 less twice the
    SNP's number and its haplotype.
    """
    at = state[0]
    last = state[1]
    snp = state[2]
    n_found = 0
    why = DONE
    first_bin = plan.first_bin
    n_bins = plan.n_bins
    snps = plan.snps
    bases = plan.bases
    while at + 36 <= len(data):
        stop = at + 4 + _i32(data, at)
        if stop > len(data):
            break
        contig = _i32(data, at + 4)
        position = _i32(data, at + 8)
        flag = _u16(data, at + 18)
        cigar = at + 36 + whole(data[at + 12])
        n_operations = _u16(data, at + 16)
        length = _i32(data, at + 20)
        fields = cigar + 4 * n_operations + (length + 1) // 2 + length
        if length < 0 or fields > stop or contig >= len(n_bins):
            why = DAMAGED
            break
        if flag & _UNWANTED or data[at + 13] < plan.min_mapq or min(contig, position) < 0 or not n_bins[contig]:
            at = stop
            continue
        now = (contig << 32) + position
        place = (first_bin[contig] << 32) + position
        if now < last:
            why = UNSORTED
            break
        snp = snp if now >> 32 == last >> 32 else 0
        last = now
        span = 0
        while snps[snp] < place:
            snp += 1
        for operation in range(cigar, cigar + 4 * n_operations, 4):
            span += (_ON_REFERENCE >> (data[operation] & 15) & 1) * ((_i32(data, operation) & 0xFFFFFFFF) >> 4)
        beyond = snp
        while snps[beyond] < place + span:
            beyond += 1
        if n_found + 1 + beyond - snp > found.shape[1]:
            why = FULL
            break
        name, name_end = _find_tag(data, fields, stop, plan.tag) if plan.tag else (0, 0)
        if name >= 0:
            cell = _hash(data, name, name_end)
            first = n_found
            mate = _i32(data, at + 28)
            may_overlap = flag & _PAIRED and _i32(data, at + 24) == contig and mate < position + span
            read = _hash(data, at + 36, cigar) ^ cell if may_overlap or beyond > snp else 0
            if not (may_overlap and _is_recent(recent, read, now, now + span * (mate >= position))):
                found[3, n_found] = first_bin[contig] + min(position // plan.bin_size, n_bins[contig] - 1)
                n_found += 1
            for site in range(snp, beyond):
                distance = snps[site] - place
                base = _base_at(data, cigar, n_operations, length, distance)
                is_known = base == bases[site, 0] or base == bases[site, 1]
                if is_known and not _is_recent(recent, read + 7919 * (site + 1), now, now + distance + 1):
                    found[3, n_found] = -1 - 2 * site - (base == bases[site, 1])
                    n_found += 1
            for entry in range(first, n_found):
                found[0, entry] = cell
                found[1, entry] = name
                found[2, entry] = name_end
        at = stop
    state[0] = at
    state[1] = last
    state[2] = snp
    return why, n_found
