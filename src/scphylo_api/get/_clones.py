"""Clones and ancestors: their profiles, their tree, and how sure a sampler is of them."""

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_api.get._keys import find_result
from scphylo_api.get._names import GenesLike, at_genes
from scphylo_core.runtime.errors import InputError, MissingError, check_choice
from scphylo_core.tree import Tree
from scphylo_data.genome import Bins
from scphylo_data.inputs.kinds import holds_variants
from scphylo_data.inputs.states import ALLELES
from scphylo_data.inputs.trees import stored_tree
from scphylo_data.storage.store import Stored, read_result
from scphylo_methods.clones.keys import clone_column, clone_key
from scphylo_methods.clones.shares import count_clones

# The most cells in a table of all pairs, which then takes 400 MB.
_MOST_PAIRED = 10_000


def clone_profiles(
    adata: AnnData, key: str | None = None, *, allele: str | None = None, genes: GenesLike | None = None
) -> pd.DataFrame:
    """The consensus states of the clones, clones by bins in genome order or by variants; -1 is missing.

    Parameters
    ----------
    adata
        Holds the result of :func:`~scphylo.tl.clones`, or of a back end that finds clones, such as
        :func:`~scphylo.tl.panel_tree`.
    key
        Where it was stored; by default `"clone"`, or else the only result with clones.
    allele
        `"A"` or `"B"` for one haplotype's states instead of the total.
    genes
        Give clones by genes instead, with the state that covers most of each: a BED, GTF or GFF3 file, or a table of
        :func:`~scphylo.io.read_genes`.

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100, n_clones=3)
    >>> sp.tl.clones(adata)
    >>> list(sp.get.clone_profiles(adata).index)
    ['A', 'B', 'C', 'normal']
    """
    stored = read_result(adata, clone_key(adata, key))
    if "clones" not in stored.record["tables"]:
        raise _no_clone_tree(stored)
    profiles = _profiles(stored, allele).set_axis(stored.table("clones").index)
    return profiles if genes is None else at_genes(profiles, adata, genes)


def ancestral_profiles(adata: AnnData, key: str = "ancestors", *, allele: str | None = None) -> pd.DataFrame:
    """The inferred states of a tree's nodes, node ids by bins in genome order.

    Parameters
    ----------
    adata
        Holds the result of :func:`~scphylo.tl.ancestral_profiles`.
    key
        Where it was stored.
    allele
        `"A"` or `"B"` for one haplotype's states instead of the total.

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100, n_clones=3)
    >>> sp.tl.ancestral_profiles(adata)
    >>> sp.get.ancestral_profiles(adata).shape[1] == adata.n_vars
    True
    """
    return _profiles(read_result(adata, key), allele).rename_axis("node")


def _profiles(stored: Stored, allele: str | None) -> pd.DataFrame:
    """A result's stored profiles, with a column for each variant, or for each bin in genome order."""
    check_choice("allele", allele, (None, *ALLELES))
    adata = stored.adata
    name = f"profile_{allele}" if allele else "profile"
    profiles = np.asarray(stored.get("varm", name))
    table = pd.DataFrame(profiles.T, columns=adata.var_names)
    return table if holds_variants(adata) else table.iloc[:, Bins.from_var(adata.var).columns]


def clone_tree(adata: AnnData, key: str | None = None) -> Tree:
    """The tree of the clones, rooted at the normal genome, with gains and losses on its branches.

    A clone's node bears its name and holds its cells; unnamed nodes are inferred ancestors.

    Parameters
    ----------
    adata
        Holds the result of :func:`~scphylo.tl.clones`, or of a back end that finds clones, such as
        :func:`~scphylo.tl.panel_tree`.
    key
        Where it was stored; by default `"clone"`, or else the only result with clones.

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100, n_clones=3)
    >>> sp.tl.clones(adata)
    >>> sorted(filter(None, map(str, sp.get.clone_tree(adata).names)))
    ['A', 'B', 'C', 'normal']
    """
    stored = read_result(adata, clone_key(adata, key))
    stored.check_clones()
    tree = stored_tree(stored)
    if tree.names is None:
        raise _no_clone_tree(stored)
    return tree


def _no_clone_tree(stored: Stored) -> MissingError:
    """The error for a result that has no tree or profiles of clones."""
    if clone_column(stored.adata, stored.key):
        return MissingError(
            f"The clones of {stored.key!r} are labels alone. They get profiles, a tree and events if the back end "
            "returns `Result(tree=..., clones=...)`. Otherwise, cut a tree of these cells with `sp.tl.clones`."
        )
    if "tree" in stored.record:
        return MissingError(f"The result {stored.key!r} is a tree of cells. Cut it with `sp.tl.clones` first.")
    return MissingError(f"The result {stored.key!r} has no clones. Cut a tree with `sp.tl.clones` first.")


def clone_shares(adata: AnnData, by: str = "sample", *, key: str | None = None) -> pd.DataFrame:
    """The share of each clone (columns) in each sample or at each time point (rows). Likely doublets do not count.

    Nor do cells without a clone, so a sample that has only such cells has no row.

    Parameters
    ----------
    adata
        The cells.
    by
        The column of `obs` with the sample or the time. Ordered categories keep their order; other labels
        are sorted with their numbers as numbers, so that X2 comes before X10.
    key
        Where the clones were stored, or their column of `obs`; by default `"clone"`, or else the only inferred ones.

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100)
    >>> float(sp.get.clone_shares(adata, key="true_clone").iloc[0].sum().round(6))
    1.0
    """
    counts = count_clones(adata, by, key)
    return counts.div(counts.sum(axis=1), axis=0)


def co_clustering(snvs: AnnData, key: str | None = None) -> pd.DataFrame:
    """The posterior probability that two cells are of one clone, cells by cells.

    It is NaN for a cell that has no clone, because no variant was read in its sample.

    Parameters
    ----------
    snvs
        Holds the result of :func:`~scphylo.tl.panel_tree` or :func:`~scphylo.tl.siclonefit`. Subset it to at most
        10,000 cells.
    key
        Where it was stored; by default `"siclonefit"`, or else the only such result.

    Examples
    --------
    >>> snvs = sp.datasets.panel(40, n_sites=10)
    >>> sp.tl.siclonefit(snvs)
    >>> sp.get.co_clustering(snvs).shape
    (40, 40)
    """
    stored = find_result(
        snvs,
        key,
        has_part=lambda stored: stored.has("obsm", "partitions"),
        part="sample of clones",
        cure="Run `sp.tl.panel_tree` or `sp.tl.siclonefit` first.",
        usual_key="siclonefit",
    )
    draws = np.asarray(stored.get("obsm", "partitions"))
    if snvs.n_obs > _MOST_PAIRED:
        raise InputError(
            f"{snvs.n_obs:,} cells make too many pairs. Pass at most {_MOST_PAIRED:,}, as in `snvs[cells]`."
        )
    together = np.zeros((snvs.n_obs, snvs.n_obs), np.float32)
    for labels in np.ascontiguousarray(draws.T):
        together += labels[:, None] == labels
    is_left_out = (draws < 0).all(axis=1)
    together[is_left_out] = np.nan
    together[:, is_left_out] = np.nan
    return pd.DataFrame(together / draws.shape[1], snvs.obs_names, snvs.obs_names)
