"""What the calls and the names of variants mean, in any file."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from scphylo_data.genome import chromosome_column
from scphylo_data.inputs.states import MISSING
from scphylo_data.text.tokens import BadFieldError, number, text

# SCITE and Tapestri write 3 for a missing call.
NO_CALL = 3
# The code of a call that the file marks as ambiguous rather than absent.
AMBIGUOUS = -2
# What callers write in place of an allele: none, any other, or one that a deletion upstream removed.
NO_VARIANT = (".", "*", "<*>", "<NON_REF>", "<X>")
# The columns of `var` that place a variant.
LOCUS_COLUMNS = ["chr", "pos", "ref", "alt"]

_LOCUS = re.compile(
    r"(?:.*?[_:. -])??"  # Perhaps a gene.
    r"(?P<chr>chr_?(?:\d+|[XYZW]|MT?)|(?<![^:])(?:\d{1,2}|[XY]|MT))"  # Without "chr", only first or after a colon.
    r"[_:. -](?P<pos>\d{1,12})"
    r"(?:[_:. -]?(?P<ref>[ACGTN]+)[_:./>-](?P<alt>[ACGTN*]+))?"
    r"(?:[_:. -].*)?",  # Perhaps a remark.
    re.IGNORECASE,
)


def call(field: str) -> float:
    """A genotype call: 0, 1 or 2; MISSING; or AMBIGUOUS."""
    if text(field).lower() in ("?", "m"):
        return AMBIGUOUS
    value = number(field, decimal_comma=True)
    if np.isnan(value) or value in (NO_CALL, MISSING):
        return MISSING
    if value not in (0, 1, 2):
        raise BadFieldError(
            f"{field!r} is not a call: use 0, 1, 2, and 3 or NA for missing. If these are variant read counts, "
            "give the file of total counts as `total=`."
        )
    return value


def locus(name: str) -> re.Match[str] | None:
    """The `chr`, `pos`, `ref` and `alt` in a name such as `TP53_chr17_7577548` or `1:115256529:T/A`, if it has them."""
    match = _LOCUS.fullmatch(name)
    if match is None:
        return None
    # A bare 1_2 is more likely a well of a plate.
    has_prefix = match["chr"].lower().startswith("chr")
    has_long_position = len(match["pos"]) > 3
    return match if has_prefix or has_long_position or match["ref"] else None


def variant_table(names: Sequence[str]) -> pd.DataFrame:
    """A `var` with the `chr`, `pos`, `ref` and `alt` that the names tell."""
    rows = [match.groupdict() if match else {} for match in map(locus, names)]
    return pd.DataFrame(rows, columns=LOCUS_COLUMNS).set_axis(pd.Index(list(names)))


def named_by_place(var: pd.DataFrame) -> pd.DataFrame:
    """The table with its variants named `chr:pos:ref:alt`, as far as it has those columns."""
    standard_chromosomes = np.asarray(chromosome_column(var["chr"]), object)
    parts = var.assign(chr=standard_chromosomes).filter(LOCUS_COLUMNS)
    names = [":".join(map(str, row)) for row in parts.itertuples(index=False)]
    return var.set_axis(pd.Index(names))
