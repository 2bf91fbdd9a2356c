"""Opening a file by what it holds rather than by its name: its kind, its compression and its encoding."""

import codecs
import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from copy import copy
from pathlib import Path
from typing import IO, Any

from scphylo_core.runtime.errors import InputError, warn
from scphylo_core.runtime.files import PathLike
from scphylo_data.text.containers import UNPACKING_ERRORS, UnusableFileError, container_of, damage

# The characters in a line beyond which a file would exhaust the memory.
MAX_LINE = 2**26
# While this holds a function, that is called with the path of each input. The command thus guards all that it reads.
ON_OPENING: ContextVar[Callable[[Path], None] | None] = ContextVar("on_opening", default=None)

# The kinds of binary file by their first bytes, once unpacked.
_KIND_BY_MAGIC = {
    b"\x89HDF": "hdf5",
    b"BCF\x02": "bcf",
    b"BAM\x01": "bam",
    **{b"CRAM" + bytes([major_version]): "cram" for major_version in range(1, 5)},
}
# A folder with one of these files is a zarr store, of version 2 or 3.
_ZARR_FILES = (".zgroup", "zarr.json")
# Lines that start so say nothing of a file's format.
_REMARKS = ("#", ";", "track", "browser")

# UTF-32 goes first, since its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# The bytes from which the encoding is guessed. If more than this share of them is 0, the file is no text.
_HEAD_BYTES = 256
_MAX_ZERO_SHARE = 0.05
# Python holds a byte that is not UTF-8 as the code point 0xDC00 above it.
_AS_CP1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


class NoSuchFileError(InputError, FileNotFoundError):
    """The path leads to no file."""


class Source:
    """A file that can be read from its start as often as needed.

    Attributes
    ----------
    kind
        "text", "workbook", "hdf5", "bam", "cram", "bcf" or "folder".
    container
        How it is packed, such as "none", "gzip" or "bgzf".
    encoding
        The encoding of text, as given or as guessed.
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
        if on_opening := ON_OPENING.get():
            on_opening(self.path)
        self.notes: list[str] = []
        self._is_encoding_guessed = encoding is None
        self._has_warned_of_encoding = False

        if self.path.is_dir():
            self.container = "none"
            self.kind = "folder"
        else:
            try:
                self.container, self._opener = container_of(self.path)
            except UnusableFileError as error:
                raise self.error(str(error)) from error
            self.kind = self._identify()

        self.encoding = encoding or ""
        if self.kind == "text" and not encoding:
            self.encoding = self._guess_encoding()
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise InputError(f"{encoding!r} is not an encoding. Try 'utf-8', 'cp1252' or 'utf-16'.") from None

    @property
    def is_zarr(self) -> bool:
        """Whether this is a folder that zarr wrote."""
        return self.kind == "folder" and any((self.path / name).exists() for name in _ZARR_FILES)

    def error(self, problem: str, line: int | None = None) -> InputError:
        """An error that names the file, and the line if one is to blame."""
        if line is None:
            return InputError(f"{self.path}: {problem}")
        unit = "row" if self.kind == "workbook" else "line"
        return InputError(f"{self.path}, {unit} {line}: {problem}")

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
            raise self.error(f"this is of the kind {self.kind!r}, but a text file is needed.")
        number = 0
        # Where UTF-8 is only a guess, other bytes are let through, for `_repaired` to read.
        is_lenient = self._is_encoding_guessed and self.encoding == "utf-8"
        errors = "surrogateescape" if is_lenient else "strict"
        try:
            with io.TextIOWrapper(self.open_bytes(), self.encoding, errors, newline="") as text:
                while line := text.readline(MAX_LINE):
                    number += 1
                    if len(line) == MAX_LINE:
                        raise self.error(f"the line is longer than the limit of {MAX_LINE:,} characters.", number)
                    yield line if line.isascii() else self._repaired(line, number)
        except UnicodeError as error:
            raise self.error(f"the text is not {self.encoding}. Give `encoding=`.", number + 1) from error
        except UNPACKING_ERRORS as error:
            raise self._damaged(error, number + 1) from error

    def first_line(self) -> str:
        """The first line that is no comment, by which formats are told apart; empty if there is none, or no text."""
        if self.kind == "text":
            for line in map(str.strip, self.lines()):
                if line and not line.startswith(_REMARKS):
                    return line
        return ""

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
        """The kind of the file, by its first bytes once unpacked."""
        if self.container == "workbook":
            return "workbook"
        head = self._head()
        kind = next((kind for magic, kind in _KIND_BY_MAGIC.items() if head.startswith(magic)), "text")
        if kind in ("hdf5", "cram") and self.container != "none":
            raise self.error(f"this is {kind.upper()} inside {self.container}, but it is read in place. Unpack it.")
        return kind

    def _head(self) -> bytes:
        """The first bytes, unpacked."""
        try:
            with self.open_bytes() as handle:
                return handle.read(_HEAD_BYTES)
        except UNPACKING_ERRORS as error:
            raise self._damaged(error, 1) from error

    def _guess_encoding(self) -> str:
        """The encoding that a byte-order mark or the pattern of zero bytes shows, or else UTF-8."""
        head = self._head()
        if not head:
            raise self.error("the file is empty.")
        for mark, encoding in _BYTE_ORDER_MARKS.items():
            if head.startswith(mark):
                return encoding
        if _is_utf16(high_bytes=head[1::2], low_bytes=head[::2]):
            return "utf-16-le"
        if _is_utf16(high_bytes=head[::2], low_bytes=head[1::2]):
            return "utf-16-be"
        if head.count(0) > _MAX_ZERO_SHARE * len(head):
            raise self.error("this is a binary file of a kind that cannot be read. Export it as CSV.")
        return "utf-8"

    def _repaired(self, line: str, number: int) -> str:
        """The line without a byte-order mark left by joining files, or with what is not UTF-8 read as Windows would."""
        try:
            line.encode()
        except UnicodeEncodeError:
            self._warn_of_encoding(number)
            return line.translate(_AS_CP1252)
        return line.lstrip("\ufeff")

    def _warn_of_encoding(self, line: int) -> None:
        if self._has_warned_of_encoding:
            return
        self._has_warned_of_encoding = True
        self.note("The text is not UTF-8, and was read as cp1252.")
        warn(f"{self.path}, line {line}: not UTF-8, so read as cp1252. If names look wrong, give `encoding=`.")

    def _damaged(self, error: Exception, line: int | None = None) -> InputError:
        return self.error(damage(error), line)


def _is_utf16(high_bytes: bytes, low_bytes: bytes) -> bool:
    """Whether the bytes pair up as Latin text does in UTF-16: most high bytes are 0, and no low byte is."""
    return high_bytes.count(0) > len(high_bytes) / 2 and low_bytes.count(0) == 0
