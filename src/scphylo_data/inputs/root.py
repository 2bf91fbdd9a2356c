"""The copy number of the normal genome, at the root of every tree."""

from numbers import Real

from anndata import AnnData

from scphylo_core.runtime.errors import InputError

# The entry of `uns` that holds it.
ROOT_KEY = "root_copy_number"
DIPLOID = 2
# Ploidies are computed from states that are capped a little above this.
_MOST_COPIES = 6


def checked_root(copies: object) -> int:
    """`copies` as an int. It is refused unless it is a possible copy number of a normal genome."""
    is_number = isinstance(copies, Real) and not isinstance(copies, bool)
    for possible in range(1, _MOST_COPIES + 1):
        if is_number and copies == possible:
            return possible
    raise InputError(
        f"`{ROOT_KEY}` is the number of copies of each autosome in a normal cell, from 1 to {_MOST_COPIES}, not "
        f"{copies!r}. Give 1 for haploid cells, or leave it out for diploid ones."
    )


def root_copy_number(adata: AnnData, allele: str = "") -> int:
    """The copies of an autosome in the normal genome: in total, or of the haplotype `allele`.

    The total is `uns["root_copy_number"]`, or 2 if there is no such entry.
    """
    total = checked_root(adata.uns.get(ROOT_KEY, DIPLOID))
    if not allele:
        return total
    if total % 2:
        raise InputError(
            f"A `{ROOT_KEY}` of {total} cannot be shared equally by two haplotypes. To analyse the totals alone, "
            "delete the layers of the haplotypes A and B."
        )
    return total // 2
