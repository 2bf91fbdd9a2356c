"""Joining per-cell metrics to `obs`."""

from typing import Literal

import pandas as pd
from anndata import AnnData

from scphylo_core.runtime.files import PathLike
from scphylo_data.formats.metrics import metrics_for
from scphylo_data.inputs.samples import with_sheet_columns
from scphylo_data.storage.checks import check_adata
from scphylo_data.storage.store import writable


def add_metrics(
    adata: AnnData,
    metrics: PathLike | pd.DataFrame,
    *,
    cell_column: str | None = None,
    sep: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    copy: bool = False,
) -> AnnData | None:
    """Join a table with one row per cell, such as DLP+ or Cell Ranger metrics or clone labels, to `obs`.

    Cells without a row get missing values and a warning. Rows of other cells are ignored. A column that
    `obs` already has with other values is added as `<name>_metrics`. A column such as `Sample` is also stored as
    `sample`, where the tools look for it, and the samples keep the order of the table.

    Parameters
    ----------
    adata
        The cells.
    metrics
        The path of a table, saved in any of the ways that :func:`read_cn` accepts, or a DataFrame.
    cell_column
        The column of cell names; by default, the one that matches the most cells.
    sep
        The separator; `" "` for any run of spaces.
    decimal
        The decimal point.
    encoding
        The encoding of the text.
    sheet
        The sheet of a workbook.
    copy
        Work on a copy and return it, leaving `adata` as it was.

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100, n_clones=3)
    >>> adata.obs[[]].assign(library="L1").to_csv("metrics.csv", index_label="cell_id")
    >>> sp.io.add_metrics(adata, "metrics.csv")
    >>> set(adata.obs["library"])
    {'L1'}
    """
    check_adata(adata)
    joined = metrics_for(adata.obs, metrics, cell_column, encoding, sep=sep, decimal=decimal, sheet=sheet)

    obs = with_sheet_columns(adata.obs, joined, suffix="_metrics")

    adata = writable(adata, copy)
    adata.obs = obs
    return adata if copy else None
