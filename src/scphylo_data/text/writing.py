"""Writing text and tables, whole or not at all, as what their suffix says."""

import bz2
import gzip
import lzma
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import pandas as pd

from scphylo_core.runtime.errors import InputError, examples, warn
from scphylo_core.runtime.files import PathLike, atomic_path
from scphylo_core.tree.newick import is_number
from scphylo_data.text.tokens import FORMULA_SIGNS

_OPENERS: dict[str, Callable[..., Any]] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
# Suffixes that promise another format than the text that would be written.
_OTHER_FORMATS = {
    ".xlsx", ".xlsm", ".xls", ".ods", ".zip", ".zst", ".7z", ".tar", ".parquet", ".feather", ".json", ".xml", ".html",
    ".h5", ".h5ad", ".zarr", ".loom", ".rds", ".pkl", ".npy", ".npz", ".pdf", ".png", ".svg", ".docx", ".nex", ".nexus",
}  # fmt: skip
_WORKBOOK_ROWS = 1_048_576
_WORKBOOK_COLUMNS = 16_384


@contextmanager
def text_file(path: PathLike) -> Iterator[IO[str]]:
    """A file to write, compressed if its suffix says so, that appears only once it is whole."""
    with atomic_path(path) as scratch:
        if (suffix := _format_suffix(scratch)) in _OTHER_FORMATS:
            raise InputError(f"Cannot write {path}: this is text, not {suffix}. Give it another suffix.")
        with _OPENERS.get(scratch.suffix.lower(), open)(scratch, "wt", encoding="utf-8", newline="") as handle:
            yield handle


def _format_suffix(path: Path) -> str:
    return (path.with_suffix("") if path.suffix.lower() in _OPENERS else path).suffix.lower()


def _is_formula(value: object) -> bool:
    return isinstance(value, str) and len(value) > 1 and value.startswith(FORMULA_SIGNS) and not is_number(value)


def warn_of_formulas(names: Iterable[str]) -> None:
    """For a file that another program reads, in which names must stay as they are."""
    if risky := list(filter(_is_formula, names)):
        warn(f"A spreadsheet would run {examples(risky)} as a formula, so do not open this file in one.")


def write_table(table: pd.DataFrame, path: PathLike, sep: str | None = None) -> None:
    """Write CSV, or tab-separated text or a workbook if the suffix asks for it.

    Text that a spreadsheet would run as a formula gets an apostrophe before it, which our readers take off.
    """
    if str(path).lower().endswith(".xlsx"):
        _write_workbook(table, path)
        return

    def guarded(value: object) -> object:
        return f"'{value}" if _is_formula(value) else value

    table = table.apply(lambda column: column if column.dtype.kind in "biuf" else column.astype(object).map(guarded))
    with text_file(path) as handle:
        sep = sep or ("\t" if _format_suffix(Path(path)) in (".tsv", ".txt", ".tab") else ",")
        table.rename(columns=guarded).to_csv(handle, sep=sep, index=False, lineterminator="\n")


def _write_workbook(table: pd.DataFrame, path: PathLike) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    if len(table) >= _WORKBOOK_ROWS or table.shape[1] > _WORKBOOK_COLUMNS:
        raise InputError(f"Cannot write {path}: a table of the shape {table.shape} does not fit .xlsx. Write CSV.")
    with atomic_path(path) as scratch:
        book = Workbook(write_only=True)
        sheet = book.create_sheet()
        for row in (table.columns, *table.astype(object).where(table.notna(), None).to_numpy()):
            cells = [WriteOnlyCell(sheet, value) for value in row]
            for cell, value in zip(cells, row, strict=True):
                cell.data_type = "s" if isinstance(value, str) else cell.data_type
            sheet.append(cells)
        book.save(scratch)
