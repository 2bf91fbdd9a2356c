"""Opening a file by what it holds rather than by its name: compression, encoding, workbook."""

import bz2
import codecs
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import copy
from pathlib import Path
from typing import IO, Any

from scphylo_core.runtime.errors import InputError, warn
from scphylo_core.runtime.files import PathLike

# Characters in a line, and bytes in an unpacked workbook, beyond which a file would exhaust the memory.
MAX_LINE = 2**26
MAX_UNPACKED_WORKBOOK = 2**31
UNPACKING_ERRORS = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, OSError)

_OPENERS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh9": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# Python holds a byte that is not UTF-8 as the code point 0xDC00 above it.
_AS_CP1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


class NoSuchFileError(InputError, FileNotFoundError):
    """The path leads to no file."""


class Source:
    """A file that can be read from its start as often as needed.

    Attributes
    ----------
    kind
        "text", "workbook", "hdf5", "bcf" or "folder".
    notes
        What readers dropped or converted.
    """

    def __init__(self, path: PathLike, encoding: str | None = None) -> None:
        try:
            self.path = Path(path).expanduser()
        except TypeError:
            raise InputError(f"Expected the path of a file, not {type(path).__name__}.") from None
        if not self.path.exists():
            raise NoSuchFileError(f"There is no file {self.path}. Check the path and the working directory.")
        self._opener: Callable[[Path], Any] = lambda path: path.open("rb")
        self._is_guess = encoding is None
        self._warned = False
        self.notes: list[str] = []
        self.kind = self._identify()
        if self.kind == "text" and self._head().startswith(b"BCF\x02"):
            self.kind = "bcf"
        self.encoding = encoding or (self._sniff_encoding() if self.kind == "text" else "")
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise InputError(f"{encoding!r} is not an encoding. Try 'utf-8', 'cp1252' or 'utf-16'.") from None

    def error(self, problem: str, line: int | None = None) -> InputError:
        """An error that names the file, and the line if one is to blame."""
        place = "" if line is None else f", {'row' if self.kind == 'workbook' else 'line'} {line}"
        return InputError(f"{self.path}{place}: {problem}")

    def note(self, remark: str) -> None:
        """Keep a remark for the record of the reading."""
        if remark not in self.notes:
            self.notes.append(remark)

    def warn(self, remark: str) -> None:
        """Keep a remark, and make it known at once."""
        if remark not in self.notes:
            self.note(remark)
            warn(f"{self.path}: {remark}")

    def refuse(self, what: str, **arguments: object) -> None:
        """Refuse the first of `arguments` that was given, since none does anything for this kind of file."""
        for name, value in arguments.items():
            if value is not None:
                raise self.error(f"`{name}` does not apply to {what}. Drop it.")

    def rewritten(self, text: str) -> "Source":
        """A source with the same path and notes that holds `text` instead."""
        other = copy(self)
        content = text.encode()
        other._opener = lambda _: io.BytesIO(content)
        other.encoding = "utf-8"
        return other

    def open_bytes(self) -> IO[bytes]:
        """The unpacked bytes."""
        return self._opener(self.path)

    def lines(self) -> Iterator[str]:
        """The decoded lines, with their line ends."""
        if self.kind != "text":
            raise self.error(f"this is a {self.kind}, but a text file is needed.")
        number = 0
        errors = "surrogateescape" if self._is_guess and self.encoding == "utf-8" else "strict"
        try:
            with io.TextIOWrapper(self.open_bytes(), self.encoding, errors, newline="") as text:
                while line := text.readline(MAX_LINE):
                    number += 1
                    if len(line) == MAX_LINE:
                        raise self.error(f"the line is longer than the limit of {MAX_LINE:,} characters.", number)
                    yield line if line.isascii() else self._mend(line, number)
        except UnicodeError as error:
            raise self.error(f"the text is not {self.encoding}. Give `encoding=`.", number + 1) from error
        except UNPACKING_ERRORS as error:
            raise self._damaged(error, number + 1) from error

    @contextmanager
    def workbook(self) -> Iterator[Any]:
        """The openpyxl workbook, with values in place of formulas."""
        import openpyxl

        with self.path.open("rb") as handle:
            try:
                book = openpyxl.load_workbook(handle, read_only=True, data_only=True)
            except (*UNPACKING_ERRORS, KeyError, SyntaxError, ValueError) as error:
                raise self._damaged(error) from error
            try:
                yield book
            except (*UNPACKING_ERRORS, SyntaxError) as error:
                raise self._damaged(error) from error
            finally:
                book.close()

    def first_sheet(self) -> str | None:
        """The name of a workbook's first sheet; None for text."""
        if self.kind != "workbook":
            return None
        with self.workbook() as book:
            return str(book.sheetnames[0])

    def _identify(self) -> str:
        if self.path.is_dir():
            return "folder"
        try:
            with self.path.open("rb") as handle:
                magic = handle.read(10)
        except OSError as error:
            raise self.error(f"the file cannot be opened ({error.strerror}).") from error
        if magic.startswith(b"\x89HDF"):
            return "hdf5"
        if magic.startswith(b"\xd0\xcf\x11\xe0"):
            raise self.error("this is an old or password-protected Excel file. Save it as plain xlsx or CSV.")
        if magic.startswith(b"PK\x03\x04"):
            return self._identify_archive()
        magic = b"BZh9" if magic.startswith(b"BZh") and magic[4:] == b"1AY&SY" else magic
        self._opener = next((op for start, op in _OPENERS.items() if magic.startswith(start)), self._opener)
        return "text"

    def _identify_archive(self) -> str:
        try:
            with zipfile.ZipFile(self.path) as archive:
                members = [m for m in archive.infolist() if not m.is_dir() and "__MACOSX" not in m.filename]
        except UNPACKING_ERRORS as error:
            raise self._damaged(error) from error
        if any(member.filename == "xl/workbook.xml" for member in members):
            if sum(member.file_size for member in members) > MAX_UNPACKED_WORKBOOK:
                raise self.error("the workbook unpacks to more than the limit of 2 GiB. Save it as CSV.")
            return "workbook"
        if len(members) != 1:
            raise self.error(f"the archive holds {len(members)} files. Unpack the one to read, or save it as CSV.")
        self._opener = lambda path: zipfile.Path(path, members[0].filename).open("rb")
        return "text"

    def _head(self) -> bytes:
        try:
            with self.open_bytes() as handle:
                return handle.read(256)
        except UNPACKING_ERRORS as error:
            raise self._damaged(error, 1) from error

    def _sniff_encoding(self) -> str:
        head = self._head()
        if not head:
            raise self.error("the file is empty.")
        for mark, encoding in _MARKS.items():
            if head.startswith(mark):
                return encoding
        for order, high, low in (("le", head[1::2], head[::2]), ("be", head[::2], head[1::2])):
            if high.count(0) > len(high) / 2 and not low.count(0):
                return f"utf-16-{order}"
        if head.count(0) > len(head) / 20:
            raise self.error("this is a binary file of a kind that cannot be read. Export it as CSV.")
        return "utf-8"

    def _mend(self, line: str, number: int) -> str:
        """Drop byte-order marks left by joining files, and read what is not UTF-8 as Windows would."""
        try:
            line.encode()
        except UnicodeEncodeError:
            if not self._warned:
                self._warned = True
                self.note("The text is not UTF-8, and was read as cp1252.")
                warn(
                    f"{self.path}, line {number}: not UTF-8, so read as cp1252. If names look wrong, give `encoding=`."
                )
            return line.translate(_AS_CP1252)
        return line.lstrip("\ufeff")

    def _damaged(self, error: Exception, line: int | None = None) -> InputError:
        return self.error(f"the file is truncated or damaged ({error}). Copy or download it again.", line)
