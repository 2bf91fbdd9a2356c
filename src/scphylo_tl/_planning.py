"""What a sequencing design can resolve: the lengths of bins and blocks, and the size of clones."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.numerics.arrays import Bools
from scphylo_core.numerics.rng import Seed, generator
from scphylo_core.runtime.errors import InputError, MissingError, check_between, check_count
from scphylo_data.storage.checks import check_adata, one_of
from scphylo_data.storage.store import in_memory_copy
from scphylo_methods.clones.keys import labels_column

# The lengths of bins and of SNP blocks that are tabulated, in bases.
_BIN_LENGTHS = (500_000, 1_000_000, 2_000_000, 3_000_000, 5_000_000, 10_000_000, 20_000_000)
_BLOCK_LENGTHS = (10_000, 25_000, 50_000, 100_000, 200_000)
# A block is to be phased when its commoner haplotype has this share of the pooled reads.
_POOLED_SHARE = 0.52
# The errors of the estimated share are simulated this many times, in a balanced bin of this many bases.
_N_SIMULATIONS = 100
_SIMULATED_BIN = 5_000_000
# The column of `obs` in which `sp.tl.chisel` stores its clones by default.
_CHISEL_CLONES = "chisel_clone"


class _Power(NamedTuple):
    """One row of the table of :func:`length_power`."""

    reads: int
    power: float
    mean_error: float = np.nan
    max_error: float = np.nan


class _Recovery(NamedTuple):
    """One row of the table of :func:`smallest_clone`."""

    size: int
    repeat: int
    precision: float
    recall: float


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
    By `unit` and `length`, the SNP `reads` and the `power`. For a bin, that is the probability that one cell's
    balanced bin shows more minor reads than a bin with two and one copies. For a block, it is the probability of
    phasing it rightly at a pooled share of 0.52; `mean_error` and `max_error` are those of the estimated share
    in a balanced bin of 5 Mb, over 100 simulations.

    Examples
    --------
    >>> round(float(sp.metrics.length_power(0.025, 2000).loc[("bin", 5_000_000), "power"]), 2)
    0.97
    """
    check_between("coverage", coverage, 1e-9, 1e3)
    check_between("snp_density", snp_density, 1e-9, 1)
    check_count("n_cells", n_cells)
    random = generator(rng)

    rows = {}
    for length in _BIN_LENGTHS:
        reads_of_one_cell = round(snp_density * length * coverage)
        rows["bin", length] = _bin_power(reads_of_one_cell)
    for length in _BLOCK_LENGTHS:
        pooled_reads = round(snp_density * length * coverage * n_cells)
        rows["block", length] = _block_power(pooled_reads, length, random)
    index = pd.MultiIndex.from_tuples(rows, names=["unit", "length"])
    return pd.DataFrame(list(rows.values()), index=index)


def _bin_power(n_reads: int) -> _Power:
    """The power of a bin with `n_reads` SNP reads: P(X > Y) for X ~ Binomial(n, 1/2) and Y ~ Binomial(n, 1/3)."""
    # This module is slow to import, and only these tables need it.
    from scipy.stats import binom

    minor_reads = np.arange(n_reads + 1)
    if_unbalanced = binom.pmf(minor_reads, n_reads, 1 / 3)
    more_if_balanced = binom.sf(minor_reads, n_reads, 1 / 2)
    return _Power(n_reads, if_unbalanced @ more_if_balanced)


def _block_power(n_reads: int, length: int, random: np.random.Generator) -> _Power:
    """The power of a block of `length` bases with `n_reads` pooled SNP reads, and the errors that it leads to."""
    from scipy.stats import binom

    from scphylo_core.numerics.allele_share import balanced_estimates

    # A block is phased rightly if its commoner haplotype gets most of its reads.
    power = binom.sf(n_reads // 2, n_reads, _POOLED_SHARE)
    reads_by_block = np.full(_SIMULATED_BIN // length, float(n_reads))
    errors = 0.5 - balanced_estimates(reads_by_block, _N_SIMULATIONS, random)
    return _Power(n_reads, power, float(errors.mean()), float(errors.max()))


def smallest_clone(
    adata: AnnData,
    clone: str,
    method: Callable[[AnnData], Any],
    *,
    key: str | None = None,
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
        Where the clones were stored; by default `"chisel_clone"`, those of :func:`~scphylo.tl.chisel`.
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
    column = labels_column(adata, one_of(key=key, clones=clones) or _CHISEL_CLONES)
    if column not in adata.obs:
        raise MissingError(f"`obs` has no column {column!r}. Find clones first, or give `key=`.")
    members = np.flatnonzero(adata.obs[column].astype(str) == str(clone))
    random = generator(rng)
    if not len(members) or min(sizes) > len(members):
        raise InputError(f"The clone {clone!r} has {len(members)} cells, fewer than any of `sizes`.")

    recoveries = []
    for size in sizes:
        if size > len(members):
            continue
        for repeat in range(n_repeats):
            dropped = random.permutation(members)[size:]
            kept = np.setdiff1d(np.arange(adata.n_obs), dropped)
            thinned = in_memory_copy(adata[kept])
            method(thinned)
            precision, recall = _best_match(thinned.obs[column], np.isin(kept, members))
            recoveries.append(_Recovery(size, repeat, precision, recall))
    return pd.DataFrame(recoveries, columns=_Recovery._fields)


def _best_match(labels: pd.Series, is_member: Bools) -> tuple[float, float]:
    """The precision and recall for the members of that clone in `labels` which has the highest product of the two."""
    by_clone = pd.Series(is_member).groupby(labels.to_numpy())
    n_members_in_clone = by_clone.sum().to_numpy()
    if not len(n_members_in_clone):
        return 0.0, 0.0
    precision = n_members_in_clone / by_clone.size().to_numpy()
    recall = n_members_in_clone / np.count_nonzero(is_member)
    best = np.argmax(precision * recall)
    return precision[best], recall[best]
