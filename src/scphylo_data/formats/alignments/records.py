"""Reading the fields of BAM records in place, by section 4.2 of the SAM specification.

A record has 36 bytes of little-endian numbers, and then four parts of varying length::

    fixed fields | read name | CIGAR, 4 bytes an operation | bases, 4 bits each, and qualities | optional fields

Every function takes the unpacked bytes as `data`, and offsets into them.
"""

from typing import NamedTuple

import numpy as np

from scphylo_core.numerics.arrays import Array
from scphylo_core.numerics.jit import inlined, kernel, whole

# The offsets of the fixed fields. The first, at 0, is the size of the rest of the record.
_CONTIG = 4
_POSITION = 8
_NAME_LENGTH = 12
_MAPQ = 13
_N_OPERATIONS = 16
_FLAG = 18
_READ_LENGTH = 20
_MATE_CONTIG = 24
_MATE_POSITION = 28
FIXED_BYTES = 36

# BAM's codes of four bits for the bases.
BASE_CODES = {"A": 1, "C": 2, "G": 4, "T": 8}
# The code of "=", which `samtools calmd -e` writes for a base that is the reference's.
SAME_AS_REFERENCE = 0
# By CIGAR operation (MIDNSHP=X, from the right), a bit for whether it moves along the read, and along the reference.
_CONSUMES_READ = 0b110010011
_CONSUMES_REFERENCE = 0b110001101
_SOFT_CLIP = 4
# A CIGAR of over 65,535 operations is kept in the tag CG. The record's own then has two, and clips the whole read.
_LONG_CIGAR_TAG = int.from_bytes(b"CG", "little")
# The operations in that tag follow its type, the type of its elements, and their number.
_ARRAY_HEADER_BYTES = 6

# An optional field is a tag of two letters, a letter for its type, and the value.
_ONE_BYTE_TYPES = tuple(b"AcC")
_TWO_BYTE_TYPES = tuple(b"sS")
_STRING_TYPES = tuple(b"ZH")
_ARRAY_TYPE = ord("B")

# The constants of the 64-bit FNV-1a hash, the first as a signed number.
_FNV_OFFSET = -3750763034362895579
_FNV_PRIME = 1099511628211


class Record(NamedTuple):
    """The fixed fields of one alignment, and where its other parts lie.

    Attributes
    ----------
    contig, position, mate_contig, mate_position
        Counted from 0, and -1 where there is none.
    name_at, cigar_at, bases_at, qualities_at, tags_at, stop
        The offsets in `data` at which each part starts, and at which the next record does.
    """

    contig: int
    position: int
    mapq: int
    flag: int
    read_length: int
    mate_contig: int
    mate_position: int
    name_at: int
    cigar_at: int
    bases_at: int
    qualities_at: int
    tags_at: int
    stop: int


@kernel
def _uint16(data: Array, at: int) -> int:
    return whole(data[at]) | (whole(data[at + 1]) << 8)


@kernel
def _int32(data: Array, at: int) -> int:
    return whole(np.int32(_uint16(data, at) | (_uint16(data, at + 2) << 16)))


@inlined
def record_at(data: Array, at: int) -> Record:
    """The record that starts at `at`. Only its fixed fields need to lie within `data`."""
    read_length = _int32(data, at + _READ_LENGTH)
    name_at = at + FIXED_BYTES
    cigar_at = name_at + whole(data[at + _NAME_LENGTH])
    bases_at = cigar_at + 4 * _uint16(data, at + _N_OPERATIONS)
    qualities_at = bases_at + (read_length + 1) // 2
    return Record(
        contig=_int32(data, at + _CONTIG),
        position=_int32(data, at + _POSITION),
        mapq=whole(data[at + _MAPQ]),
        flag=_uint16(data, at + _FLAG),
        read_length=read_length,
        mate_contig=_int32(data, at + _MATE_CONTIG),
        mate_position=_int32(data, at + _MATE_POSITION),
        name_at=name_at,
        cigar_at=cigar_at,
        bases_at=bases_at,
        qualities_at=qualities_at,
        tags_at=qualities_at + read_length,
        stop=at + 4 + _int32(data, at),
    )


@kernel
def hash_bytes(data: Array, start: int, stop: int) -> int:
    """The 64-bit FNV-1a hash of `data[start:stop]`."""
    value = whole(_FNV_OFFSET)
    for at in range(start, stop):
        value = (value ^ whole(data[at])) * _FNV_PRIME
    return value


@inlined
def _cigar_operation(data: Array, at: int) -> tuple[int, int]:
    """The kind of a CIGAR operation, from its low four bits, and its length in bases, from the others."""
    packed = _int32(data, at) & 0xFFFFFFFF
    return packed & 0xF, packed >> 4


@inlined
def cigar_step(data: Array, at: int) -> tuple[int, int]:
    """The bases by which a CIGAR operation moves along the read, and along the reference."""
    kind, length = _cigar_operation(data, at)
    return length * ((_CONSUMES_READ >> kind) & 1), length * ((_CONSUMES_REFERENCE >> kind) & 1)


@inlined
def reference_span(data: Array, record: Record) -> int:
    """The number of reference bases that the alignment covers."""
    span = 0
    for at in range(record.cigar_at, record.bases_at, 4):
        _, along_reference = cigar_step(data, at)
        span += along_reference
    return span


@inlined
def base_of_read(data: Array, record: Record, index: int) -> int:
    """The code of the read's base at this index."""
    two_bases = whole(data[record.bases_at + index // 2])
    return two_bases & 0xF if index % 2 else two_bases >> 4


@kernel
def cigar_range(data: Array, record: Record) -> tuple[int, int]:
    """The offsets at which the read's true CIGAR starts and stops."""
    if record.bases_at - record.cigar_at == 2 * 4:
        kind, length = _cigar_operation(data, record.cigar_at)
        if kind == _SOFT_CLIP and length == record.read_length:
            type_at, stop = find_tag(data, record, whole(_LONG_CIGAR_TAG))
            if type_at >= 0 and data[type_at] == _ARRAY_TYPE:
                start = type_at + _ARRAY_HEADER_BYTES
                return start, stop - (stop - start) % 4
    return record.cigar_at, record.bases_at


@kernel
def base_at(data: Array, record: Record, distance: int, min_quality: int) -> int:
    """The code of the read's base at this distance along the reference from its start.

    It is -1 if the read has no base there, or one below `min_quality`. A read without qualities has 255 for each.
    """
    # Where the present operation starts, in the read and in the reference.
    in_read = 0
    in_reference = 0
    start, stop = cigar_range(data, record)
    for at in range(start, stop, 4):
        along_read, along_reference = cigar_step(data, at)
        in_operation = distance - in_reference
        if in_operation < along_reference:
            index = in_read + in_operation
            if not along_read or index >= record.read_length or data[record.qualities_at + index] < min_quality:
                return -1
            return base_of_read(data, record, index)
        in_read += along_read
        in_reference += along_reference
    return -1


@kernel
def _number_size(kind: int) -> int:
    """The bytes of a value of a type other than text and arrays."""
    if kind in _ONE_BYTE_TYPES:
        return 1
    if kind in _TWO_BYTE_TYPES:
        return 2
    return 4


@kernel
def find_tag(data: Array, record: Record, tag: int) -> tuple[int, int]:
    """The offsets at which the type of the optional field `tag` stands, or -1 if there is none, and its value ends.

    `tag` is its two letters as a little-endian number. A field that runs past the record's end is none.
    """
    stop = record.stop
    at = record.tags_at
    type_at = -1
    end = -1
    while type_at < 0 and at + 4 <= stop:
        kind = whole(data[at + 2])
        end = at + 3
        if kind in _STRING_TYPES:
            while end < stop and data[end] != 0:
                end += 1
            end += 1
        elif kind == _ARRAY_TYPE:
            # A byte for the type of the elements and four for their number come before them.
            elements_at = end + 5
            n_bytes = 0
            if elements_at <= stop:
                n_bytes = _number_size(whole(data[end])) * max(_int32(data, end + 1), 0)
            end = elements_at + n_bytes
        else:
            end += _number_size(kind)

        if _uint16(data, at) == tag and end <= stop:
            type_at = at + 2
        at = end
    return type_at, end


def tag_text(field: bytes) -> str:
    """The value of an optional field as text, from its bytes that start with the type. Signed types are lower case."""
    kind = field[:1]
    value = field[1:]
    if kind in b"AZH":
        return value.rstrip(b"\0").decode(errors="replace")
    return str(int.from_bytes(value, "little", signed=kind.islower()))
