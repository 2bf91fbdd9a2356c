"""What a sequencing design can resolve: the lengths of bins and blocks, and the size of clones."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.numerics.rng import Seed, generator
from scphylo_core.runtime.errors import InputError, MissingError, check_between, check_count
from scphylo_data.storage.checks import check_adata
from scphylo_data.storage.store import in_memory_copy
from scphylo_methods.clones.keys import labels_column

# The lengths of bins and of SNP blocks that are tabulated, in bases.
_BINS = (500_000, 1_000_000, 2_000_000, 3_000_000, 5_000_000, 10_000_000, 20_000_000)
_BLOCKS = (10_000, 25_000, 50_000, 100_000, 200_000)


def length_power(coverage: float, n_cells: int, *, snp_density: float = 1.6e6 / 3e9, rng: Seed = 0) -> pd.DataFrame:
    """Tabulate the power of bins and of SNP blocks of several lengths. Take the shortest with 0.95 or more.

    Parameters
    ----------
    coverage
        The depth of one cell.
    n_cells
        The cells whose reads are pooled to phase blocks.
    snp_density
        Heterozygous SNPs per base.
    rng
        Seed or Generator for the simulated errors.

    Returns
    -------
    By `unit` and `length`, the SNP `reads` and the `power`. For a bin, that is the chance that one cell's
    balanced bin shows more minor reads than a bin with two and one copies. For a block, it is the chance of
    phasing it rightly at a pooled share of 0.52; `mean_error` and `max_error` are those of the estimated share
    in a balanced bin of 5 Mb, over 100 simulations.

    Examples
    --------
    >>> round(float(sp.tl.length_power(0.025, 2000).loc[("bin", 5_000_000), "power"]), 2)
    0.97
    """
    from scipy.stats import binom

    from scphylo_core.numerics.allele_share import balanced_estimates

    check_between("coverage", coverage, 1e-9, 1e3)
    check_between("snp_density", snp_density, 1e-9, 1)
    check_count("n_cells", n_cells)
    random = generator(rng)
    rows: dict[tuple[str, int], tuple[Any, ...]] = {}
    for length in _BINS:
        reads = np.arange(round(snp_density * length * coverage) + 1)
        rows["bin", length] = (
            reads[-1],
            binom.pmf(reads, reads[-1], 1 / 3) @ binom.sf(reads, reads[-1], 1 / 2),
            np.nan,
            np.nan,
        )
    for length in _BLOCKS:
        n_reads = round(snp_density * length * coverage * n_cells)
        errors = 0.5 - balanced_estimates(np.full(5_000_000 // length, float(n_reads)), 100, random)
        rows["block", length] = (n_reads, binom.sf(n_reads // 2, n_reads, 0.52), errors.mean(), errors.max())
    index = pd.MultiIndex.from_tuples(rows, names=["unit", "length"])
    return pd.DataFrame(list(rows.values()), index, ["reads", "power", "mean_error", "max_error"])


def smallest_clone(
    adata: AnnData,
    clone: str,
    method: Callable[[AnnData], Any],
    *,
    key: str = "chisel_clone",
    clones: str | None = None,
    sizes: Sequence[int] = (5, 10, 15, 20, 30),
    n_repeats: int = 3,
    rng: Seed = 0,
) -> pd.DataFrame:
    """Thin one clone to a few cells, find clones again, and see whether it is still found.

    Parameters
    ----------
    adata
        Holds the clones. It is not changed.
    clone
        The label of the clone to thin.
    method
        Writes those clones in the AnnData that it is given, such as `sp.tl.chisel`. Its own least size of a
        clone bounds what can be found.
    key
        Where the clones were stored; by default, by :func:`chisel`.
    clones
        The column of `obs` with the clones, instead.
    sizes
        How many cells to keep; those above the clone's size are skipped.
    n_repeats
        Runs per size.
    rng
        Seed or Generator for the cells that are kept.

    Returns
    -------
    For each `size` and `repeat`, the `precision` and `recall` of the best-matching clone; 0 if there is none.
    """
    check_adata(adata)
    check_count("n_repeats", n_repeats)
    key = labels_column(adata, clones or key)
    if key not in adata.obs:
        raise MissingError(f"`obs` has no column {key!r}. Find clones first, or give `key=`.")
    members = np.flatnonzero(adata.obs[key].astype(str) == str(clone))
    random = generator(rng)
    rows = []
    if not len(members) or min(sizes) > len(members):
        raise InputError(f"The clone {clone!r} has {len(members)} cells, fewer than any of `sizes`.")
    for size in (size for size in sizes if size <= len(members)):
        for repeat in range(n_repeats):
            kept = np.setdiff1d(np.arange(adata.n_obs), random.permutation(members)[size:])
            method(thinned := in_memory_copy(adata[kept]))
            found = pd.Series(np.isin(kept, members)).groupby(thinned.obs[key].to_numpy()).agg(["sum", "size"])
            scores = [(hits / whole, hits / size) for hits, whole in found.to_numpy()]
            rows.append((size, repeat, *max(scores, key=np.prod, default=(0.0, 0.0))))
    return pd.DataFrame(rows, columns=["size", "repeat", "precision", "recall"])
