"""The records of a BAM or CRAM file as plain bytes, a few megabytes at a time.

A BAM file is a series of BGZF blocks: gzip members of at most 64 kB, each of which gives its own size, so that threads
can unpack them side by side. Unpacked, it has a header and then the records. A CRAM file is first turned into BAM.
"""

import struct
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import chain
from pathlib import Path
from typing import IO

from scphylo_core.runtime.errors import InputError
from scphylo_core.runtime.parallel import count_threads, run_tasks
from scphylo_data.formats.alignments.headers import Alignments, undecodable
from scphylo_data.text.containers import damage

# Compressed bytes read at a time.
_CHUNK_BYTES = 2**22
# A BGZF block starts with gzip's header. Its extra field, named BC, holds the size of the block less one.
_GZIP_MAGIC = b"\x1f\x8b\x08\x04"
_EXTRA_FIELD_AT = 12
_SIZE_AT = 16
_BLOCK_HEADER_BYTES = 18
_MAX_UNPACKED_BLOCK = 2**16
# zlib's code for a gzip member with the largest window.
_GZIP_WINDOW_BITS = 31
# htslib turns CRAM into BAM.
_DECODER = "import pysam, sys; pysam.view(*sys.argv[1:], catch_stdout=False)"
_CRAM_OPTIONS = ("-u", "--no-PG", "--input-fmt-option", "decode_md=0")
# htslib's bits for all fields of a read, and for its qualities, which are slow to decode.
_ALL_FIELDS = 0x1FFF
_QUALITIES = 0x400


def record_bytes(alignments: Alignments, n_jobs: int | None, *, needs_qualities: bool) -> Iterator[bytes]:
    """All that follows the header, in pieces that may end inside a record."""
    with _as_bam(alignments, needs_qualities) as file:
        pieces = _unpacked(file, alignments.path, count_threads(n_jobs))
        head = b""
        for piece in pieces:
            head += piece
            header_size = _header_size(head)
            if header_size is not None:
                yield head[header_size:]
                break
        yield from pieces


def damaged(path: str, detail: object) -> InputError:
    """The error for a file that cannot be read to its end."""
    return InputError(f"{path}: {damage(detail)}")


@contextmanager
def _as_bam(alignments: Alignments, needs_qualities: bool) -> Iterator[IO[bytes]]:
    """The bytes of a BAM file; or, for a CRAM file, of the BAM that a second process decodes it into."""
    path = Path(alignments.path)
    if alignments.reference is None:
        with path.open("rb") as file:
            yield file
        return

    fields = _ALL_FIELDS if needs_qualities else _ALL_FIELDS & ~_QUALITIES
    options = [*_CRAM_OPTIONS, "--input-fmt-option", f"required_fields={fields:#x}"]
    files = ["-T", str(Path(alignments.reference).absolute()), "-o", "-", str(path.absolute())]
    command = [sys.executable, "-P", "-c", _DECODER, *options, *files]
    with tempfile.TemporaryFile() as log, subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log) as decoder:
        assert decoder.stdout is not None
        try:
            yield decoder.stdout
        except BaseException:
            decoder.kill()
            raise
        if decoder.wait():
            log.seek(0)
            messages = log.read().decode(errors="replace").strip()
            cause, _, _ = messages.partition("\n")
            raise undecodable(alignments, cause)


def _unpacked(file: IO[bytes], path: str, n_threads: int) -> Iterator[bytes]:
    """The unpacked bytes of a BGZF file, a chunk at a time."""
    unpack = partial(_unpack_blocks, path)
    # The start of a block that the last chunk cut off.
    unread = b""
    while chunk := file.read(_CHUNK_BYTES):
        blocks, unread = _split_blocks(memoryview(unread + chunk), path)
        per_thread = 1 + len(blocks) // n_threads
        shares = [blocks[start : start + per_thread] for start in range(0, len(blocks), per_thread)]
        if len(shares) > 1:
            unpacked = run_tasks(unpack, shares, n_jobs=n_threads)
            yield b"".join(chain.from_iterable(unpacked))
        else:
            yield b"".join(unpack(blocks))
    if unread:
        raise damaged(path, "it ends inside a block")


def _split_blocks(data: memoryview, path: str) -> tuple[list[memoryview], bytes]:
    """The whole BGZF blocks at the start of `data`, and the bytes that are left over."""
    blocks = []
    at = 0
    while at + _BLOCK_HEADER_BYTES <= len(data):
        header = data[at : at + _BLOCK_HEADER_BYTES]
        if header[:4] != _GZIP_MAGIC or header[_EXTRA_FIELD_AT : _EXTRA_FIELD_AT + 2] != b"BC":
            raise damaged(path, "a block is not BGZF")
        size = int.from_bytes(header[_SIZE_AT:], "little") + 1
        if at + size > len(data):
            break
        blocks.append(data[at : at + size])
        at += size
    return blocks, bytes(data[at:])


def _unpack_blocks(path: str, blocks: list[memoryview]) -> list[bytes]:
    from isal import isal_zlib

    try:
        return [isal_zlib.decompress(block, _GZIP_WINDOW_BITS, _MAX_UNPACKED_BLOCK) for block in blocks]
    except isal_zlib.error as error:
        raise damaged(path, error) from error


def _header_size(data: bytes) -> int | None:
    """The bytes before the first record; None if that is beyond `data`.

    The header has four magic bytes, the length of its text, the text, and the number of contigs. Each contig has the
    length of its name, the name, and its own length. Every number takes four bytes.
    """

    def number_at(offset: int) -> int:
        return struct.unpack_from("<I", data, offset)[0]

    try:
        text_length = number_at(4)
        at = 8 + text_length
        n_contigs = number_at(at)
        at += 4
        for _ in range(n_contigs):
            name_length = number_at(at)
            at += 4 + name_length + 4
    except struct.error:
        return None
    return at if at <= len(data) else None
