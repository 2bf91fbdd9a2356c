"""Taking an unfiltered panel to its informative variants."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from anndata import AnnData

from scphylo_api.pp._removal import remove
from scphylo_core.numerics.arrays import Array, Bools, Floats, Ints
from scphylo_core.runtime.errors import MissingError, check_between, check_count, examples
from scphylo_core.runtime.parallel import blocks
from scphylo_data.inputs.genotypes import find_calls, has_counts
from scphylo_data.inputs.matrices import dense
from scphylo_data.storage.checks import check_adata

# Fewer mutated cells than this are no clone, however small the sample.
_MIN_MUTATED_CELLS = 3
# The variant allele fractions (VAF) from which a variant shows faintly in a cell, and clearly. A true variant is clear
# in more cells than it is faint in, whereas stray reads tail off.
_FAINT_VAF = 0.08
_CLEAR_VAF = 0.35
# The VAF from which a cell counts as homozygous.
_HOMOZYGOUS_VAF = 0.75
# Misaligned reads make a large VAF only where the true reads fail: below this share of the usual depth.
_FAILED_DEPTH_SHARE = 0.35
# Samples are judged apart only if they have about this many cells on average.
_MIN_CELLS_PER_SAMPLE = 10


@dataclass
class _Tallies:
    """Sums over the cells, each as samples by variants.

    Attributes
    ----------
    genotyped
        The cells with enough reads, or with a call.
    mutated, faint_or_more, clear, homozygous
        The genotyped cells whose VAF reaches each of the thresholds.
    reads_of_genotyped, reads_of_mutated
        The reads of those cells.
    """

    genotyped: Floats
    mutated: Floats
    faint_or_more: Floats
    clear: Floats
    homozygous: Floats
    reads_of_genotyped: Floats
    reads_of_mutated: Floats


def filter_panel(
    snvs: AnnData,
    *,
    min_depth: int = 10,
    min_fraction: float = 0.2,
    min_genotyped: float = 0.2,
    min_mutated: float = 0.01,
    keep: Sequence[str] = (),
    key_added: str = "filter_panel",
    copy: bool = False,
) -> AnnData | None:
    """Remove the variants of a targeted panel that tell nothing, and say why each went.

    A variant goes if few cells are genotyped there, if few are mutated, if its reads look like strays or show only
    where the amplicon failed, or if it is homozygous in all cells.
    Heterozygous germline variants stay, since they reveal losses of heterozygosity.

    Parameters
    ----------
    snvs
        Cells by variants. Read counts are judged if there are any, and else the calls.
    min_depth
        The fewest reads of a genotyped cell.
    min_fraction
        The least share of variant reads in a mutated cell.
    min_genotyped
        The least share of the cells that are genotyped.
    min_mutated
        The least share of the genotyped cells that are mutated, in the sample (`obs["sample"]`) that has most.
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
    check_between("min_mutated", min_mutated, 0, 1)
    keep = [keep] if isinstance(keep, str) else list(keep)
    if unknown := [name for name in keep if name not in snvs.var_names]:
        raise MissingError(f"`keep` names {examples(unknown)}, but the variants are named {examples(snvs.var_names)}.")

    tallies = _tally(snvs, min_depth, min_fraction)
    failures = _judge_variants(tallies, min_genotyped_cells=min_genotyped * snvs.n_obs, min_mutated=min_mutated)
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


def _judge_variants(tallies: _Tallies, *, min_genotyped_cells: float, min_mutated: float) -> dict[str, Bools]:
    """For each reason to remove a variant, whether it holds for each variant."""
    n_genotyped = tallies.genotyped.sum(axis=0)
    n_mutated = tallies.mutated.sum(axis=0)
    is_covered = n_genotyped >= min_genotyped_cells
    needed_in_sample = np.maximum(min_mutated * tallies.genotyped, _MIN_MUTATED_CELLS)
    is_common = (tallies.mutated >= needed_in_sample).any(axis=0)
    is_candidate = is_covered & is_common

    n_only_faint = tallies.faint_or_more.sum(axis=0) - n_mutated
    tails_off = n_only_faint > tallies.clear.sum(axis=0)

    # This compares the mean depth of the mutated cells with that of all, multiplied out so as not to divide by zero.
    reads_of_genotyped = tallies.reads_of_genotyped.sum(axis=0)
    reads_of_mutated = tallies.reads_of_mutated.sum(axis=0)
    needs_failed_amplicon = reads_of_mutated * n_genotyped < _FAILED_DEPTH_SHARE * reads_of_genotyped * n_mutated

    is_always_homozygous = tallies.homozygous.sum(axis=0) >= (1 - min_mutated) * n_genotyped
    return {
        "few genotyped cells": ~is_covered,
        "few mutated cells": is_covered & ~is_common,
        "stray reads": is_candidate & tails_off,
        "only in cells of few reads": is_candidate & needs_failed_amplicon,
        "homozygous in all cells": is_candidate & is_always_homozygous,
    }


def _tally(snvs: AnnData, min_depth: int, min_fraction: float) -> _Tallies:
    """The sums over each sample's cells, from the read counts if there are any, and else from the calls."""
    sample_of_cell = _sample_numbers(snvs)
    n_samples = sample_of_cell.max(initial=0) + 1
    tallies = _Tallies(**{field.name: np.zeros((n_samples, snvs.n_vars)) for field in fields(_Tallies)})
    calls = None if has_counts(snvs) else find_calls(snvs)

    for rows in blocks(*snvs.shape):
        if calls is None:
            vaf, depth = _vaf_and_depth(snvs, rows, min_depth)
        else:
            # A call of 1 or 2 stands for a VAF of 0.5 or 1, a missing one stays negative, and all have one depth.
            vaf = calls[rows] / 2
            depth = np.ones(1)
        is_genotyped = vaf >= 0
        is_mutated = vaf >= min_fraction

        # A product with this matrix of samples by cells sums over the cells of each sample.
        membership = (sample_of_cell[rows] == np.arange(n_samples)[:, None]).astype(np.float32)
        tallies.genotyped += membership @ is_genotyped
        tallies.mutated += membership @ is_mutated
        tallies.faint_or_more += membership @ (vaf >= _FAINT_VAF)
        tallies.clear += membership @ (vaf >= _CLEAR_VAF)
        tallies.homozygous += membership @ (vaf >= _HOMOZYGOUS_VAF)
        tallies.reads_of_genotyped += membership @ (is_genotyped * depth)
        tallies.reads_of_mutated += membership @ (is_mutated * depth)
    return tallies


def _sample_numbers(snvs: AnnData) -> Ints:
    """The number of each cell's sample; 0 for all if there are no samples, or if they are too small to judge apart."""
    if "sample" in snvs.obs:
        numbers, _ = snvs.obs["sample"].factorize(use_na_sentinel=False)
        if numbers.max(initial=0) < snvs.n_obs / _MIN_CELLS_PER_SAMPLE:
            return numbers
    return np.zeros(snvs.n_obs, int)


def _vaf_and_depth(snvs: AnnData, rows: slice, min_depth: int) -> tuple[Floats, Array]:
    """The VAF, which is -1 below `min_depth` reads, and the number of reads, each as some cells by variants."""
    alt = np.nan_to_num(dense(snvs.layers["alt"][rows]))
    depth = np.nan_to_num(dense(snvs.layers["total"][rows]))
    vaf = np.where(depth >= min_depth, alt / np.maximum(depth, 1), -1)
    return vaf, depth
