"""Joining a sheet of libraries or samples to `obs`."""

import re
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.numerics.arrays import Array, Ints
from scphylo_core.runtime.errors import InputError, MissingError, examples, warn
from scphylo_core.runtime.files import PathLike
from scphylo_data.formats.annotations import typed_columns
from scphylo_data.formats.metrics import warn_of_twin_labels
from scphylo_data.formats.metrics_header import recognise_metrics
from scphylo_data.genome import find_column
from scphylo_data.inputs.samples import LIBRARY, SAMPLE, in_order_of_rows, with_sheet_columns
from scphylo_data.storage.checks import check_adata
from scphylo_data.storage.store import writable
from scphylo_data.text.detection import find_table
from scphylo_data.text.source import Source

# The columns of `obs` that a sheet's column may agree with under another name.
_NAMING_COLUMNS = (LIBRARY, "library_id", SAMPLE, "sample_id")
# A word of a cell's name, which any other sign ends.
_WORD = re.compile(r"[^\W_]+")
# The header is looked for by the parts of this many names, each of at most so many words.
_NAMES_SEARCHED = 5000
_MOST_WORDS = 3


def add_samples(
    adata: AnnData,
    samples: PathLike | pd.DataFrame,
    *,
    on: str | Sequence[str] | None = None,
    sep: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    copy: bool = False,
) -> AnnData | None:
    """Join a sample sheet, with one row for each library or sample, to `obs`.

    A column of the sheet matches a cell if its value is that of the cell in `obs`, or a part of the cell's name, as
    `A96213A` is of `SA501X6-A96213A-R03-C07`. A cell gets the row that it matches in all columns `on`. Cells without
    a row get missing values and a warning. Labels become ordered categories, so all tables and plots keep the order
    of the sheet.

    Parameters
    ----------
    adata
        The cells.
    samples
        The path of a table, saved in any of the ways that :func:`read_cn` accepts, or a DataFrame.
    on
        The columns of the sheet by which rows are matched; by default, all that agree with the cells. So a library
        that holds two samples is told apart by the sample in its cells' names.
    sep
        The separator; `" "` for any run of spaces.
    encoding
        The encoding of the text.
    sheet
        The sheet of a workbook.
    copy
        Work on a copy and return it, leaving `adata` as it was.

    Returns
    -------
    `None`, or the copy if `copy=True`. Writes the sheet's columns to `.obs`. One that `obs` already has with other
    values is added as `<name>_sheet`, except that `sample` replaces the names of files that stood in for samples.

    Examples
    --------
    >>> import pandas as pd
    >>> adata = sp.datasets.tumour(n_cells=100)[:4].copy()
    >>> adata.obs_names = ["L1-R1", "L1-R2", "L2-R1", "L2-R2"]
    >>> sp.io.add_samples(adata, pd.DataFrame({"library": ["L2", "L1"], "site": ["breast", "liver"]}))
    >>> adata.obs["site"].tolist()
    ['liver', 'liver', 'breast', 'breast']
    """
    check_adata(adata)
    if isinstance(samples, pd.DataFrame):
        has_names = samples.index.name is not None or samples.index.dtype.kind not in "iu"
        table = samples.reset_index(drop=not has_names).rename(columns=str)
    else:
        table = _read_sheet(Source(samples, encoding), adata.obs, sep=sep, sheet=sheet)
    table = table.drop_duplicates().reset_index(drop=True)
    origin = "The sheet" if isinstance(samples, pd.DataFrame) else str(samples)

    keys = _cell_keys(adata.obs, table, on, origin)
    row_of_cell = _rows_of_cells(table, keys, origin)
    has_no_row = row_of_cell < 0
    if has_no_row.any():
        warn(
            f"{origin}: {has_no_row.sum():,} of {adata.n_obs:,} cells match no row in {examples(keys, 5)}, such as "
            f"{examples(adata.obs_names[has_no_row])}. They have missing values."
        )
    joined = _for_cells(table, row_of_cell).set_axis(adata.obs_names)
    warn_of_twin_labels(joined, origin)

    obs = with_sheet_columns(adata.obs, joined, suffix="_sheet", sample_columns=(SAMPLE, "sample_id"))
    adata = writable(adata, copy)
    adata.obs = obs
    return adata if copy else None


def _read_sheet(source: Source, obs: pd.DataFrame, **dialect: str | None) -> pd.DataFrame:
    """The sheet with its types. Its header is found as that of metrics is, with libraries in the place of cells."""
    step = 1 + len(obs) // _NAMES_SEARCHED
    known = {part for name in obs.index[::step] for part in _parts(name, range(1, _MOST_WORDS + 1))}
    # A bare word such as "cell" or "sample" may be part of every name, and a heading too.
    known = {part for part in known if not part.isalpha() and not part.isdecimal()}
    for name in obs.columns.intersection(_NAMING_COLUMNS):
        known.update(obs[name].dropna().astype(str))
    recognise = partial(recognise_metrics, obs=pd.DataFrame(index=sorted(known)), cell_column=None)
    expected = "a header, and below it libraries or samples as they are in `obs` or in the names of the cells."
    table = find_table(source, recognise, expected, **dialect)
    typed = typed_columns(table.header, [fields for _, fields in table.rows()], table.decimal_comma)
    return typed.drop(columns="unnamed") if "unnamed" in typed and typed["unnamed"].dtype.kind in "if" else typed


def _cell_keys(obs: pd.DataFrame, table: pd.DataFrame, on: str | Sequence[str] | None, origin: str) -> dict[str, Array]:
    """For each column by which rows are matched, the value that each cell has in it; None where it has none."""
    chosen = [on] if isinstance(on, str) else list(on or ())
    if lacking := [name for name in chosen if name not in table]:
        raise MissingError(f"{origin}: there is no column {examples(lacking)}, only {examples(table.columns, 10)}.")

    keys = {name: _values_of_cells(obs, table[name], is_chosen=bool(chosen)) for name in chosen or table.columns}
    n_matched = {name: int(pd.notna(values).sum()) for name, values in keys.items()}
    if not any(n_matched.values()) or (chosen and not all(n_matched.values())):
        name = min(n_matched, key=n_matched.__getitem__, default="")
        raise InputError(
            f"{origin}: no column agrees with the cells. They are named {examples(obs.index)}, and the column {name!r} "
            f"has {examples(table.get(name, ()))}. The sheet needs a column whose values are in `obs['library']`, or "
            "are parts of the cells' names."
        )
    if chosen:
        return keys
    # A column that matches far fewer cells than another does so by chance.
    return {name: values for name, values in keys.items() if 2 * n_matched[name] > max(n_matched.values())}


def _values_of_cells(obs: pd.DataFrame, column: pd.Series, *, is_chosen: bool) -> Array:
    """The value of a sheet's column that each cell has, as text, from whichever source has most; or else None."""
    values = set(_as_text(column.dropna()))
    sources = [find_column(obs, [str(column.name)])]
    # A passage or a dose may equal the number in a cell's name by chance.
    may_name_cells = is_chosen or column.dtype.kind not in "biuf"
    if may_name_cells:
        sources += [obs.get(name) for name in _NAMING_COLUMNS]
    candidates = [_as_text(source) for source in sources if source is not None]
    candidates = [text.where(text.isin(values)) for text in candidates]
    if may_name_cells and not any(candidate.notna().all() for candidate in candidates):
        candidates.append(_values_in_names(obs.index, values))
    best = max(candidates, key=lambda candidate: candidate.count(), default=pd.Series(None, obs.index, object))
    return best.to_numpy(object, na_value=None)


def _as_text(column: pd.Series) -> pd.Series:
    """The values as text, with whole numbers written as such whatever their type. Missing values stay missing."""

    def spelling(value: object) -> str:
        return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)

    return column.astype(object).map(spelling, na_action="ignore").astype(object)


def _values_in_names(names: pd.Index, values: set[str]) -> pd.Series:
    """For each name, the longest of the `values` that is a part of it; missing if none is."""
    word_counts = sorted({len(_WORD.findall(value)) for value in values} - {0}, reverse=True)
    found = [next((part for part in _parts(name, word_counts) if part in values), None) for name in names]
    return pd.Series(found, names, dtype=object)


def _parts(name: str, word_counts: Sequence[int]) -> list[str]:
    """The runs of whole words in a name that have one of these numbers of words."""
    spans = [word.span() for word in _WORD.finditer(name)]
    parts = []
    for n_words in word_counts:
        for first in range(len(spans) - n_words + 1):
            start, _ = spans[first]
            _, stop = spans[first + n_words - 1]
            parts.append(name[start:stop])
    return parts


def _rows_of_cells(table: pd.DataFrame, keys: dict[str, Array], origin: str) -> Ints:
    """The row that each cell matches in all the `keys`; -1 if there is none."""
    of_rows = pd.DataFrame({name: _as_text(table[name]) for name in keys}).dropna()
    of_cells = pd.DataFrame(keys)
    used = of_rows[pd.MultiIndex.from_frame(of_rows).isin(pd.MultiIndex.from_frame(of_cells.dropna()))]
    if used.empty:
        raise InputError(f"{origin}: no cell matches a row in all of {examples(keys, 5)}. Choose columns with `on=`.")
    if used.duplicated().any():
        repeated = used[used.duplicated()].iloc[0]
        raise InputError(
            f"{origin}: several rows have {examples(repeated, 5)} but differ elsewhere, and nothing in `obs` or in the "
            "names says which of them a cell is from. Add that column to `obs`, or keep one of the rows."
        )
    matched = of_cells.astype(object).merge(used.astype(object).assign(_row=used.index), how="left", on=list(keys))
    return matched["_row"].fillna(-1).to_numpy(int)


def _for_cells(table: pd.DataFrame, row_of_cell: Ints) -> pd.DataFrame:
    """A row of the table for each cell, with labels as categories in the order of the table."""
    columns = {}
    for name, column in table.items():
        if column.dtype.kind == "b" and (row_of_cell < 0).any():
            column = column.astype("boolean")
        elif column.dtype.kind not in "biuf":
            column = in_order_of_rows(column)
        of_cells = column.reindex(row_of_cell).reset_index(drop=True)
        is_label = isinstance(of_cells.dtype, pd.CategoricalDtype)
        columns[name] = of_cells.cat.remove_unused_categories() if is_label else of_cells
    return pd.DataFrame(columns, index=np.arange(len(row_of_cell)))
