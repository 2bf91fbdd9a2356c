"""What every variant reader shares: the meaning of fields and of names, and the AnnData at the end."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from anndata.utils import make_index_unique

from scphylo_core.runtime.errors import InputError, examples
from scphylo_data.genome import chromosome_column
from scphylo_data.inputs.genotypes import find_counts, has_counts
from scphylo_data.inputs.states import MISSING
from scphylo_data.text.source import Source
from scphylo_data.text.tokens import BadFieldError, number, text

# The code of a call that the file marks as ambiguous rather than absent.
AMBIGUOUS = -2
# What callers write in place of an allele: none, any other, or one that a deletion upstream removed.
NO_VARIANT = (".", "*", "<*>", "<NON_REF>", "<X>")
_LOCUS = re.compile(
    r"(?:.*?[_:. -])??(?P<chr>chr_?(?:\d+|[XYZW]|MT?)|(?<![^:])(?:\d{1,2}|[XY]|MT))[_:. -](?P<pos>\d{1,12})"
    r"(?:[_:. -]?(?P<ref>[ACGTN]+)[_:./>-](?P<alt>[ACGTN*]+))?(?:[_:. -].*)?",
    re.IGNORECASE,
)


def call(field: str) -> float:
    """0, 1 or 2; MISSING; or AMBIGUOUS."""
    if text(field).lower() in ("?", "m"):
        return AMBIGUOUS
    value = number(field, True)
    if np.isnan(value) or value in (3, MISSING):
        return MISSING
    if value not in (0, 1, 2):
        raise BadFieldError(
            f"{field!r} is not a call: use 0, 1, 2, and 3 or NA for missing. If these are variant read counts, "
            "give the file of total counts as `total=`."
        )
    return value


def count(field: str) -> float:
    """A number of reads; 0 if it is missing."""
    value = number(re.sub(r"(?<=\d)[, '](?=\d{3}\b)", "", field), True)
    if value < 0 or value >= 2**31 or not (np.isnan(value) or value.is_integer()):
        raise BadFieldError(f"{field!r} is not a read count, which is whole and never negative. Use 0 for no reads.")
    return 0 if np.isnan(value) else value


def locus(name: str) -> re.Match[str] | None:
    """The place in a name such as `TP53_chr17_7577548` or `1:115256529:T/A`, if it has one."""
    match = _LOCUS.fullmatch(name)
    # A bare 1_2 is more likely a well of a plate.
    return match if match and (match["chr"][0] in "cC" or match["ref"] or len(match["pos"]) > 3) else None


def variant_table(names: Sequence[str]) -> pd.DataFrame:
    """A `var` with whatever the names tell."""
    places = [match.groupdict() if (match := locus(name)) else {} for name in names]
    return pd.DataFrame(places, columns=["chr", "pos", "ref", "alt"]).set_axis(pd.Index(list(names)))


def named_by_place(var: pd.DataFrame) -> pd.DataFrame:
    """Name variants `chr:pos:ref:alt`."""
    parts = var.assign(chr=np.asarray(chromosome_column(var["chr"]), object)).filter(["chr", "pos", "ref", "alt"])
    return var.set_axis(pd.Index([":".join(map(str, row)) for row in parts.itertuples(index=False)]))


def to_adata(source: Source, obs: pd.DataFrame, var: pd.DataFrame, layers: dict[str, Any]) -> AnnData:
    """The AnnData of matrices of cells by variants. The layer `X` has the calls, if there are any."""
    if obs.index.has_duplicates:
        raise source.error(f"cells are duplicated: {examples(obs.index[obs.index.duplicated()])}. Rename or drop them.")
    # One gene may well name several variants.
    var = var.set_axis(make_index_unique(var.index))
    is_placed = var["chr"].notna().to_numpy()
    chromosomes = chromosome_column(var["chr"][is_placed])
    codes = np.full(len(var), -1)
    codes[is_placed] = chromosomes.codes
    var["chr"] = pd.Categorical.from_codes(codes, chromosomes.categories.astype(object))
    var["pos"] = pd.to_numeric(var["pos"]).astype("int64" if is_placed.all() else "Int64")
    for allele in var.columns.intersection(["ref", "alt"]):
        if var[allele].isna().all():
            del var[allele]
        else:
            var[allele] = var[allele].astype("category")
    if not is_placed.any():
        del var["chr"]
    calls = layers.pop("X", None)
    if calls is not None:
        if (calls == AMBIGUOUS).any():
            layers["ambiguous"] = calls == AMBIGUOUS
        calls = np.ascontiguousarray(np.maximum(calls, MISSING), np.int8)
    adata = AnnData(calls, obs=obs, var=var, layers=layers)
    if has_counts(adata) and not _are_sound(layers["alt"], layers["total"]):
        try:
            find_counts(adata)
        except InputError as error:
            raise source.error(str(error)) from None
    return adata


def _are_sound(alt: Any, total: Any) -> bool:
    """A quick look at dense counts, which spares a large panel the sparse copy that names a fault."""
    is_dense = all(isinstance(counts, np.ndarray) and counts.dtype.kind == "i" for counts in (alt, total))
    return is_dense and alt.min(initial=0) >= 0 and bool((alt <= total).all())
