"""The records of a BAM or CRAM file as plain bytes, a few megabytes at a time."""

import struct
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from scphylo_core.runtime.errors import InputError
from scphylo_core.runtime.parallel import count_threads, run_tasks
from scphylo_data.formats.alignments.headers import is_cram

# Compressed bytes read at a time.
_CHUNK = 1 << 22
# What starts every BGZF block, and where its size less one stands.
_MAGIC = b"\x1f\x8b\x08\x04"
_SIZE_AT = 16
# htslib turns CRAM into BAM. Its bits here ask for all fields but the qualities, which are slow to decode.
_DECODER = "import pysam, sys; pysam.view(*sys.argv[1:], catch_stdout=False)"
_CRAM_OPTIONS = ("-u", "--no-PG", "--input-fmt-option", "required_fields=0x1BFF", "--input-fmt-option", "decode_md=0")


def record_bytes(path: str, reference: str | None, n_jobs: int | None) -> Iterator[bytes]:
    """All that follows the header, in pieces that may end inside a record."""
    head: bytes | None = b""
    with _as_bam(path, reference) as file:
        for piece in _inflated(file, path, count_threads(n_jobs)):
            if head is None:
                yield piece
            elif (size := _header_size(head := head + piece)) is not None:
                yield head[size:]
                head = None


def damaged(path: str, detail: object) -> InputError:
    """The error for a file that cannot be read to its end."""
    return InputError(f"{path}: the file is truncated or damaged ({detail}). Copy it again.")


@contextmanager
def _as_bam(path: str, reference: str | None) -> Iterator[IO[bytes]]:
    if not is_cram(path):
        with Path(path).open("rb") as file:
            yield file
        return
    files = ["-T", str(Path(str(reference)).absolute()), "-o", "-", str(Path(path).absolute())]
    command = [sys.executable, "-P", "-c", _DECODER, *_CRAM_OPTIONS, *files]
    with tempfile.TemporaryFile() as log, subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log) as decoder:
        assert decoder.stdout is not None
        try:
            yield decoder.stdout
        except BaseException:
            decoder.kill()
            raise
        if decoder.wait():
            log.seek(0)
            cause = log.read().decode(errors="replace").strip().partition("\n")[0]
            raise InputError(f"{path}: the file is damaged, or {reference} is not its reference ({cause}).")


def _inflated(file: IO[bytes], path: str, n_threads: int) -> Iterator[bytes]:
    from isal import isal_zlib

    def inflate(blocks: list[memoryview]) -> list[bytes]:
        try:
            return [isal_zlib.decompress(block, 31, 1 << 16) for block in blocks]
        except isal_zlib.error as error:
            raise damaged(path, error) from error

    rest = b""
    while more := file.read(_CHUNK):
        data = memoryview(rest + more)
        at = 0
        blocks = []
        while at + _SIZE_AT + 2 <= len(data):
            if data[at : at + 4] != _MAGIC or data[at + 12 : at + 14] != b"BC":
                raise damaged(path, "a block is not BGZF")
            if (stop := at + struct.unpack_from("<H", data, at + _SIZE_AT)[0] + 1) > len(data):
                break
            blocks.append(data[at:stop])
            at = stop
        rest = bytes(data[at:])
        step = 1 + len(blocks) // n_threads
        parts = [blocks[start : start + step] for start in range(0, len(blocks), step)]
        inflated = run_tasks(inflate, parts, n_jobs=n_threads) if len(parts) > 1 else list(map(inflate, parts))
        yield b"".join(block for part in inflated for block in part)
    if rest:
        raise damaged(path, "it ends inside a block")


def _header_size(data: bytes) -> int | None:
    """Where the records start; None if that is beyond `data`."""
    try:
        at = 8 + struct.unpack_from("<I", data, 4)[0]
        n_contigs = struct.unpack_from("<I", data, at)[0]
        at = at + 4
        for _ in range(n_contigs):
            at += 8 + struct.unpack_from("<I", data, at)[0]
    except struct.error:
        return None
    return at if at <= len(data) else None
