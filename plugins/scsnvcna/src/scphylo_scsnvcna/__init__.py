"""The SCsnvcna back end: SNVs from one set of cells on a copy-number tree from another."""

from pathlib import Path

from anndata import AnnData

from scphylo.plugin import Backend, InputError, Reader, hookimpl, read_scsnvcna, read_snv
from scphylo_scsnvcna.entry import scsnvcna


@hookimpl
def scphylo_backends() -> list[Backend]:
    """Offer `sp.tl.scsnvcna`."""
    citation = "Zhang et al. (2023), Genome Research 33, 2002. doi:10.1101/gr.277249.122"
    return [Backend("scsnvcna", scsnvcna, reads="unpaired", citation=citation)]


@hookimpl
def scphylo_readers() -> list[Reader]:
    """Offer the reader through which the command line takes either kind of input."""
    return [Reader("unpaired", read_unpaired)]


def read_unpaired(
    path: Path,
    *,
    format: str | None = None,
    tree_table: Path | None = None,
    overlap_table: Path | None = None,
    reveal_table: Path | None = None,
) -> AnnData:
    """Read any variant file as :func:`read_snv` does, or with a tree as :func:`read_scsnvcna` does.

    Parameters
    ----------
    path
        The variants.
    format
        Their layout, if it cannot be told.
    tree_table
        The copy-number tree, as the original program takes it.
    overlap_table
        Its table of the copy losses over each SNV.
    reveal_table
        Its table of the cells that must sit under each node.

    Examples
    --------
    >>> snvs = sp.io.read_unpaired("D.tsv", tree_table="tree.tsv")  # doctest: +SKIP
    """
    if tree_table is not None:
        return read_scsnvcna(path, tree_table, overlaps=overlap_table, reveal=reveal_table)
    if overlap_table or reveal_table:
        raise InputError("The tables of overlaps and of revealed cells refer to the tree's table. Give that too.")
    return read_snv(path, format=format)
