"""What a file is packed in, and whether all of it is there. Every input passes through here before it is read."""

import bz2
import gzip
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

UNPACKING_ERRORS = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, OSError)
# The bytes of an unpacked workbook beyond which it would exhaust the memory.
MAX_UNPACKED_WORKBOOK = 2**31

# The first bytes of a file tell how it is packed.
_MAGIC_BYTES = 16
_GZIP_MAGIC = b"\x1f\x8b"
_XZ_MAGIC = b"\xfd7zXZ"
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_ZIP_MAGIC = b"PK\x03\x04"
_OLD_EXCEL_MAGIC = b"\xd0\xcf\x11\xe0"
# "BZh" could start a text too, so the usual block size or the mark of the first block must follow.
_BZIP2_MAGIC = re.compile(rb"BZh(9|.1AY&SY)", re.DOTALL)
# BGZF, which bgzip writes, is a series of gzip members that each have an extra field named BC.
_BGZF_MAGIC = re.compile(rb"\x1f\x8b\x08\x04.{8}BC", re.DOTALL)
# The versions of CRAM that end in a marker: 2.1, and all of 3.
_CRAM_WITH_MARKER = re.compile(rb"CRAM(\x02\x01|\x03)")

# Both formats consist of blocks that are whole in themselves, so only a marker shows that no more should follow.
# BGZF's is an empty block (SAM specification, section 4.1.2). CRAM's is an empty container that starts at "EOF".
_BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
_CRAM_END = b"\xe0EOF"
_TAIL_BYTES = 38


class UnusableFileError(ValueError):
    """A file cannot be opened. The reader adds its name."""


class Container(NamedTuple):
    """How a file is packed.

    Attributes
    ----------
    name
        "none", "gzip", "bgzf", "xz", "bzip2", "zip" or "workbook".
    open
        A function of the path that opens the unpacked bytes.
    """

    name: str
    open: Callable[[Path], Any]


def container_of(path: Path) -> Container:
    """The container of the file at `path`. A pipe is refused, and so is a file that lacks its format's end marker."""
    # This is told without opening it, which would wait for a writer.
    if not path.is_file():
        raise UnusableFileError(
            "this is a pipe or a device, which can be read only once, and so cannot be looked at first. Give the "
            "path of a file, which may be compressed."
        )
    try:
        with path.open("rb") as file:
            magic = file.read(_MAGIC_BYTES)
            size = file.seek(0, os.SEEK_END)
            file.seek(max(0, size - _TAIL_BYTES))
            tail = file.read()
    except OSError as error:
        raise UnusableFileError(f"the file cannot be opened ({error.strerror}).") from error

    if _BGZF_MAGIC.match(magic):
        _check_end(tail.endswith(_BGZF_END), "BGZF")
        return Container("bgzf", gzip.open)
    if _CRAM_WITH_MARKER.match(magic):
        _check_end(_CRAM_END in tail, "CRAM")
    if magic.startswith(_GZIP_MAGIC):
        return Container("gzip", gzip.open)
    if magic.startswith(_XZ_MAGIC):
        return Container("xz", lzma.open)
    if _BZIP2_MAGIC.match(magic):
        return Container("bzip2", bz2.open)
    if magic.startswith(_ZIP_MAGIC):
        return _archive(path)
    if magic.startswith(_OLD_EXCEL_MAGIC):
        raise UnusableFileError("this is an old or password-protected Excel file. Save it as plain xlsx or CSV.")
    if magic.startswith(_ZSTD_MAGIC):
        raise UnusableFileError("this file is compressed with Zstandard. Unpack it with `zstd -d`.")
    return Container("none", _open_plain)


def damage(detail: object) -> str:
    """The message for a file that cannot be read to its end."""
    return f"the file is truncated or damaged ({detail}). Copy or download it again."


def _check_end(has_marker: bool, format: str) -> None:
    if not has_marker:
        raise UnusableFileError(damage(f"it lacks the marker that ends a {format} file"))


def _open_plain(path: Path) -> Any:
    return path.open("rb")


def _archive(path: Path) -> Container:
    """The container of a zip archive, which must be an xlsx workbook or hold one file."""
    try:
        with zipfile.ZipFile(path) as archive:
            entries = archive.infolist()
    except UNPACKING_ERRORS as error:
        raise UnusableFileError(damage(error)) from error
    # macOS adds files of its own to an archive.
    members = [entry for entry in entries if not entry.is_dir() and "__MACOSX" not in entry.filename]

    if any(member.filename == "xl/workbook.xml" for member in members):
        if sum(member.file_size for member in members) > MAX_UNPACKED_WORKBOOK:
            raise UnusableFileError("the workbook unpacks to more than the limit of 2 GiB. Save it as CSV.")
        return Container("workbook", _open_plain)
    if len(members) != 1:
        raise UnusableFileError(f"the archive holds {len(members)} files. Unpack the one to read, or save it as CSV.")
    return Container("zip", lambda archive: zipfile.Path(archive, members[0].filename).open("rb"))
