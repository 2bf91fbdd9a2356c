"""Taking an unfiltered panel to its informative variants."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_api.pp._removal import check_threshold, remove
from scphylo_core.numerics.arrays import Array, Bools, Floats, Ints
from scphylo_core.runtime.errors import MissingError, check_between, check_count, examples
from scphylo_core.runtime.parallel import blocks
from scphylo_data.inputs.genotypes import find_calls, has_counts
from scphylo_data.inputs.matrices import dense
from scphylo_data.inputs.samples import sample_of_cells
from scphylo_data.storage.checks import check_adata

# Fewer mutated cells than this are no clone, however small the sample.
_MIN_MUTATED_CELLS = 3
# The variant allele fractions (VAF) from which a variant shows faintly in a cell, and clearly.
# Below the first, the errors of single reads swamp everything else.
_FAINT_VAF = 0.1
_CLEAR_VAF = 0.3
# An error that arises one cycle of amplification later is in half as many reads, and has twice as many molecules to
# arise in. So the number of cells in which stray reads pass a VAF is proportional to 1 / VAF - 1, and this share of
# those in which they show is clear.
_CLEAR_SHARE_OF_STRAYS = (1 / _CLEAR_VAF - 1) / (1 / _FAINT_VAF - 1)
# The expected share of the kept variants that are only stray reads.
_FALSE_DISCOVERY_RATE = 0.05
# The share of the calls that may be false. It stands in for the test of stray reads where there are no reads.
_CALL_ERROR_RATE = 0.01
# The VAF from which a cell counts as homozygous.
_HOMOZYGOUS_VAF = 0.75
# Where an amplicon all but fails in a cell, a few misaligned reads make a large VAF. So a cell is no evidence for
# a variant if it has less than this share of the variant's mean depth in its sample.
_FAILED_DEPTH_SHARE = 0.35


@dataclass
class _Tallies:
    """Sums over the cells, each as samples by variants.

    Attributes
    ----------
    cells
        All cells.
    genotyped
        The cells with enough reads, or with a call.
    mutated, homozygous
        The genotyped cells whose VAF reaches each of those thresholds.
    faint_or_more, clear
        Likewise, but without the cells in which the amplicon failed.
    """

    cells: Floats
    genotyped: Floats
    mutated: Floats
    homozygous: Floats
    faint_or_more: Floats
    clear: Floats


def filter_panel(
    snvs: AnnData,
    *,
    min_depth: int = 10,
    min_fraction: float = 0.2,
    min_genotyped: float = 0.2,
    min_mutated: float | None = None,
    keep: Sequence[str] = (),
    key_added: str = "filter_panel",
    copy: bool = False,
) -> AnnData | None:
    """Remove the variants of a targeted panel that tell nothing, and say why each went.

    A variant goes if few cells are genotyped there, if few are mutated, if its reads look like strays, or if it is
    homozygous in all cells. Heterozygous germline variants stay, since they reveal losses of heterozygosity.

    A variant may be in any small share of the cells. It is kept if it is clear in more cells than the tail of its
    stray reads explains, by a binomial test with a false discovery rate of 5%.

    Parameters
    ----------
    snvs
        Cells by variants. Read counts are judged if there are any, and else the calls.
    min_depth
        The fewest reads of a genotyped cell.
    min_fraction
        The least share of variant reads in a mutated cell.
    min_genotyped
        The least share of the cells that are genotyped, in the sample (`obs["sample"]`) that has most.
    min_mutated
        The least share of the genotyped cells that are mutated, in the sample that has most. By default none is asked
        of read counts, and 1% of calls, which do not show whether they come from stray reads.
    keep
        Variants to keep in any case, such as known drivers.
    key_added
        Key for the record; see :func:`~scphylo.get.removed`.
    copy
        Return the filtered data, leaving `snvs` as it was.

    Examples
    --------
    >>> snvs = sp.sim.clonal_snvs(200, n_sites=20)
    >>> snvs.layers["alt"][:, 0] = 0
    >>> sp.pp.filter_panel(snvs)
    >>> sp.get.removed(snvs, "filter_panel")["reason"].tolist()
    ['few mutated cells']
    """
    check_adata(snvs)
    check_count("min_depth", min_depth)
    check_between("min_fraction", min_fraction, 0, 1)
    check_between("min_genotyped", min_genotyped, 0, 1)
    check_threshold("min_mutated", min_mutated, 1)
    keep = [keep] if isinstance(keep, str) else list(keep)
    if unknown := [name for name in keep if name not in snvs.var_names]:
        raise MissingError(f"`keep` names {examples(unknown)}, but the variants are named {examples(snvs.var_names)}.")

    tallies = _tally(snvs, min_depth, min_fraction)
    failures = _judge_variants(
        tallies, min_genotyped=min_genotyped, min_mutated=min_mutated, has_reads=has_counts(snvs)
    )
    is_protected = snvs.var_names.isin(keep)
    failures = {reason: fails & ~is_protected for reason, fails in failures.items()}

    params = {
        "min_depth": min_depth,
        "min_fraction": min_fraction,
        "min_genotyped": min_genotyped,
        "min_mutated": min_mutated,
        "keep": keep,
    }
    return remove(snvs, "variants", failures, key=key_added, params=params, copy=copy)


def _judge_variants(
    tallies: _Tallies, *, min_genotyped: float, min_mutated: float | None, has_reads: bool
) -> dict[str, Bools]:
    """For each reason to remove a variant, whether it holds for each variant."""
    n_genotyped = tallies.genotyped.sum(axis=0)
    is_covered = (tallies.genotyped >= min_genotyped * tallies.cells).any(axis=0)

    default_share = 0 if has_reads else _CALL_ERROR_RATE
    min_share = default_share if min_mutated is None else min_mutated
    needed_in_sample = np.maximum(min_share * tallies.genotyped, _MIN_MUTATED_CELLS)
    is_common = (tallies.mutated >= needed_in_sample).any(axis=0)
    # Cells in which the amplicon failed do not count. Testing such variants would only make the test stricter.
    is_common &= tallies.faint_or_more.sum(axis=0) >= _MIN_MUTATED_CELLS
    is_candidate = is_covered & is_common
    tails_off = has_reads & ~_exceeds_stray_reads(tallies, is_candidate)

    min_other_share = _CALL_ERROR_RATE if min_mutated is None else min_mutated
    is_always_homozygous = tallies.homozygous.sum(axis=0) >= (1 - min_other_share) * n_genotyped
    return {
        "few genotyped cells": ~is_covered,
        "few mutated cells": is_covered & ~is_common,
        "stray reads": is_candidate & tails_off,
        "homozygous in all cells": is_candidate & is_always_homozygous,
    }


def _exceeds_stray_reads(tallies: _Tallies, is_tested: Bools) -> Bools:
    """For each variant, whether it is clear in more cells than stray reads explain; False for those not tested.

    Were it only stray reads, its clear cells would be a binomial draw from those in which it shows. This is tested
    in all cells and in each sample, and the procedure of Benjamini and Hochberg allows for the number of variants.
    """
    from scipy import stats

    n_showing = tallies.faint_or_more[:, is_tested]
    n_clear = tallies.clear[:, is_tested]
    if len(n_clear) > 1:
        n_showing = np.vstack([n_showing, n_showing.sum(axis=0)])
        n_clear = np.vstack([n_clear, n_clear.sum(axis=0)])
    p_values = stats.binom.sf(n_clear - 1, n_showing, _CLEAR_SHARE_OF_STRAYS)
    # Bonferroni's correction for taking the best of the groups of cells that show the variant.
    n_groups = np.maximum(np.count_nonzero(n_showing, axis=0), 1)
    best_p_values = np.minimum(p_values.min(axis=0) * n_groups, 1)

    exceeds = np.zeros_like(is_tested)
    exceeds[is_tested] = stats.false_discovery_control(best_p_values) <= _FALSE_DISCOVERY_RATE
    return exceeds


def _tally(snvs: AnnData, min_depth: int, min_fraction: float) -> _Tallies:
    """The sums over each sample's cells, from the read counts if there are any, and else from the calls."""
    sample_of_cell, _ = pd.factorize(sample_of_cells(snvs))
    n_samples = sample_of_cell.max(initial=0) + 1
    tallies = _Tallies(**{field.name: np.zeros((n_samples, snvs.n_vars)) for field in fields(_Tallies)})
    calls = None if has_counts(snvs) else find_calls(snvs)
    mean_depths = _mean_depths(snvs, sample_of_cell, min_depth) if calls is None else np.zeros_like(tallies.cells)

    for rows in blocks(*snvs.shape):
        if calls is None:
            vaf, depth = _vaf_and_depth(snvs, rows, min_depth)
        else:
            # A call of 1 or 2 stands for a VAF of 0.5 or 1, a missing one stays negative, and all have one depth.
            vaf = calls[rows] / 2
            depth = np.ones(1)
        is_amplified = depth >= _FAILED_DEPTH_SHARE * mean_depths[sample_of_cell[rows]]

        membership = _membership(sample_of_cell, rows)
        tallies.cells += membership.sum(axis=1, keepdims=True)
        tallies.genotyped += membership @ (vaf >= 0)
        tallies.mutated += membership @ (vaf >= min_fraction)
        tallies.homozygous += membership @ (vaf >= _HOMOZYGOUS_VAF)
        tallies.faint_or_more += membership @ (is_amplified & (vaf >= _FAINT_VAF))
        tallies.clear += membership @ (is_amplified & (vaf >= _CLEAR_VAF))
    return tallies


def _mean_depths(snvs: AnnData, sample_of_cell: Ints, min_depth: int) -> Floats:
    """Samples by variants: the mean number of reads in the genotyped cells; 0 if there are none."""
    n_reads = np.zeros((sample_of_cell.max(initial=0) + 1, snvs.n_vars))
    n_genotyped = np.zeros_like(n_reads)
    for rows in blocks(*snvs.shape):
        depth = np.nan_to_num(dense(snvs.layers["total"][rows]))
        is_genotyped = depth >= min_depth
        membership = _membership(sample_of_cell, rows)
        n_reads += membership @ (is_genotyped * depth)
        n_genotyped += membership @ is_genotyped
    return n_reads / np.maximum(n_genotyped, 1)


def _membership(sample_of_cell: Ints, rows: slice) -> Floats:
    """Samples by the cells at `rows`: 1 where the cell is of the sample. A product with it sums over each sample."""
    samples = np.arange(sample_of_cell.max(initial=0) + 1)
    return (sample_of_cell[rows] == samples[:, None]).astype(np.float32)


def _vaf_and_depth(snvs: AnnData, rows: slice, min_depth: int) -> tuple[Floats, Array]:
    """The VAF, which is -1 below `min_depth` reads, and the number of reads, each as some cells by variants."""
    alt = np.nan_to_num(dense(snvs.layers["alt"][rows]))
    depth = np.nan_to_num(dense(snvs.layers["total"][rows]))
    vaf = np.where(depth >= min_depth, alt / np.maximum(depth, 1), -1)
    return vaf, depth
