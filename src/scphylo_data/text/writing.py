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
_TAB_SEPARATED = (".tsv", ".txt", ".tab")
# The size of a sheet in Excel.
_WORKBOOK_ROWS = 1_048_576
_WORKBOOK_COLUMNS = 16_384


@contextmanager
def text_file(path: PathLike) -> Iterator[IO[str]]:
    """A file to write, compressed if its suffix says so, that appears only once it is whole."""
    with atomic_path(path) as scratch:
        suffix = _format_suffix(scratch)
        if suffix in _OTHER_FORMATS:
            raise InputError(f"Cannot write {path}: this is text, not {suffix}. Give it another suffix.")
        opener = _OPENERS.get(scratch.suffix.lower(), open)
        with opener(scratch, "wt", encoding="utf-8", newline="") as handle:
            yield handle


def _format_suffix(path: Path) -> str:
    """The suffix before that of any compression, in lower case: `.tsv` for `cells.TSV.gz`."""
    if path.suffix.lower() in _OPENERS:
        path = path.with_suffix("")
    return path.suffix.lower()


def _is_formula(value: object) -> bool:
    """Whether a spreadsheet would run the value. A lone sign and a signed number are harmless."""
    return isinstance(value, str) and len(value) > 1 and value.startswith(FORMULA_SIGNS) and not is_number(value)


def _escaped(value: object) -> object:
    return f"'{value}" if _is_formula(value) else value


def _escaped_column(column: pd.Series) -> pd.Series:
    is_numeric = column.dtype.kind in "biuf"
    return column if is_numeric else column.astype(object).map(_escaped)


def warn_of_formulas(names: Iterable[str]) -> None:
    """Warn of names that a spreadsheet would run, in a file for another program, where they cannot be escaped."""
    formulas = [name for name in names if _is_formula(name)]
    if formulas:
        warn(f"A spreadsheet would run {examples(formulas)} as a formula, so do not open this file in one.")


def write_table(table: pd.DataFrame, path: PathLike, sep: str | None = None) -> None:
    """Write CSV, or tab-separated text or a workbook if the suffix asks for it.

    Text that a spreadsheet would run as a formula gets an apostrophe before it, which our readers take off.
    """
    if str(path).lower().endswith(".xlsx"):
        _write_workbook(table, path)
        return

    if not sep:
        sep = "\t" if _format_suffix(Path(path)) in _TAB_SEPARATED else ","
    escaped = table.apply(_escaped_column).rename(columns=_escaped)
    with text_file(path) as handle:
        escaped.to_csv(handle, sep=sep, index=False, lineterminator="\n")


def _write_workbook(table: pd.DataFrame, path: PathLike) -> None:
    """Write one sheet, in which missing values are empty."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    n_rows, n_columns = table.shape
    if n_rows >= _WORKBOOK_ROWS or n_columns > _WORKBOOK_COLUMNS:
        raise InputError(f"Cannot write {path}: a table of the shape {table.shape} does not fit .xlsx. Write CSV.")

    with atomic_path(path) as scratch:
        book = Workbook(write_only=True)
        sheet = book.create_sheet()

        def sheet_cell(value: object) -> Any:
            cell = WriteOnlyCell(sheet, value)
            if isinstance(value, str):
                # Otherwise openpyxl stores text that starts with = as a formula.
                cell.data_type = "s"
            return cell

        rows = table.astype(object).where(table.notna(), None).to_numpy()
        for row in (table.columns, *rows):
            sheet.append([sheet_cell(value) for value in row])
        book.save(scratch)
