"""Making the AnnData of cells by variants from what a reader found."""

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from anndata.utils import make_index_unique

from scphylo_core.runtime.errors import InputError, examples
from scphylo_data.formats.grid import Grid
from scphylo_data.formats.variants.fields import AMBIGUOUS
from scphylo_data.genome import chromosome_column
from scphylo_data.inputs.genotypes import find_counts, has_counts
from scphylo_data.inputs.states import MISSING
from scphylo_data.text.source import Source


def to_adata(source: Source, grid: Grid) -> AnnData:
    """The AnnData with any calls in `X` as int8, and with checked read counts. It takes over the grid's matrices."""
    cells = grid.obs.index
    if cells.has_duplicates:
        raise source.error(f"cells are duplicated: {examples(cells[cells.duplicated()])}. Rename or drop them.")
    if grid.var.index.empty:
        source.warn(
            f"It lists {len(cells):,} cells but no variant, so it can only be analysed together with other samples "
            "of the patient. If it should have variants, it may be truncated."
        )
    var = _typed_var(grid.var)

    layers = grid.layers
    calls = layers.pop("X", None)
    if calls is not None:
        if (calls == AMBIGUOUS).any():
            layers["ambiguous"] = calls == AMBIGUOUS
        # Ambiguous calls count as missing in `X`.
        calls = np.ascontiguousarray(np.maximum(calls, MISSING), np.int8)

    adata = AnnData(calls, obs=grid.obs, var=var, layers=layers)
    if has_counts(adata) and not _are_surely_valid(layers["alt"], layers["total"]):
        try:
            find_counts(adata)
        except InputError as error:
            raise source.error(str(error)) from None
    return adata


def _typed_var(var: pd.DataFrame) -> pd.DataFrame:
    """The variants under distinct names, with types that h5ad can store, and without empty `chr`, `ref` and `alt`."""
    # One gene may well name several variants.
    var = var.set_axis(make_index_unique(var.index))

    is_placed = var["chr"].notna().to_numpy()
    if is_placed.any():
        chromosomes = chromosome_column(var["chr"][is_placed])
        codes = np.full(len(var), -1)
        codes[is_placed] = chromosomes.codes
        var["chr"] = pd.Categorical.from_codes(codes, chromosomes.categories.astype(object))
    else:
        del var["chr"]
    var["pos"] = pd.to_numeric(var["pos"]).astype("int64" if var["pos"].notna().all() else "Int64")

    for allele in var.columns.intersection(["ref", "alt"]):
        if var[allele].isna().all():
            del var[allele]
        else:
            var[allele] = var[allele].astype("category")
    return var


def _are_surely_valid(alt: Any, total: Any) -> bool:
    """Whether the counts are dense integers with 0 <= alt <= total, which spares a large panel the full check."""
    are_dense_integers = all(isinstance(counts, np.ndarray) and counts.dtype.kind == "i" for counts in (alt, total))
    return are_dense_integers and alt.min(initial=0) >= 0 and bool((alt <= total).all())
