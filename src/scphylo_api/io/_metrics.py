"""Joining per-cell metrics to `obs`."""

from typing import Literal

import pandas as pd
from anndata import AnnData

from scphylo_core.runtime.errors import examples, warn
from scphylo_core.runtime.files import PathLike
from scphylo_data.formats.metrics import metrics_for
from scphylo_data.genome import find_column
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
    `sample`, where the tools look for it.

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

    samples = find_column(joined, ["sample"])
    if samples is not None and "sample" not in joined and "sample" not in adata.obs:
        joined["sample"] = samples

    shared = [name for name in joined if name in adata.obs]
    identical = [name for name in shared if joined[name].astype(str).equals(adata.obs[name].astype(str))]
    renamed = {name: f"{name}_metrics" for name in shared if name not in identical}
    if renamed:
        warn(f"`obs` has other values under {examples(renamed)}, so the new columns end in '_metrics'.")
    new_columns = joined.drop(columns=identical).rename(columns=renamed)
    # A DataFrame's columns may be numbered, but h5ad needs names.
    obs = adata.obs.assign(**new_columns.rename(columns=str))

    adata = writable(adata, copy)
    adata.obs = obs
    return adata if copy else None
