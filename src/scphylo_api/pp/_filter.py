"""The filters of cells and bins."""

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_api.pp._qc import all_change_points
from scphylo_api.pp._removal import remove
from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.runtime.errors import InputError, MissingError, check_between, examples
from scphylo_core.runtime.files import PathLike
from scphylo_data.formats.bed import read_bed
from scphylo_data.genome import (
    CHROMOSOME_COLUMNS,
    END_COLUMNS,
    START_COLUMNS,
    Bins,
    chromosome_column,
    find_column,
)
from scphylo_data.inputs.states import States, find_states
from scphylo_methods.copy_number import quality

# The default of `min_mappability`.
_MIN_MAPPABILITY = 0.99
# Mappabilities are often in single precision, in which 0.99 is a little off.
_FLOAT32_TOLERANCE = 1e-6


def filter_cells(
    adata: AnnData,
    *,
    min_quality: float | None = quality.MIN_QUALITY,
    min_reads: int | None = quality.MIN_READS,
    max_missing: float | None = quality.MAX_MISSING,
    max_change_points: int | None = None,
    drop_contaminated: bool = True,
    drop_s_phase: bool = True,
    drop_controls: bool = True,
    drop_noisy: bool = True,
    layer: str | None = None,
    key_added: str = "filter_cells",
    copy: bool = False,
) -> AnnData | None:
    """Remove the cells that would mislead a tree, and say how many went for each reason.

    Metrics are read from `obs`, where :func:`~scphylo.io.add_metrics` puts those of DLP+ or Cell Ranger.
    A check whose column is absent is skipped, and a cell whose value is missing passes. `None` turns a
    threshold off.

    Parameters
    ----------
    adata
        Cells by bins.
    min_quality
        The least `quality`, and the least quality by :func:`~scphylo.tl.call_cn`.
    min_reads
        The least `total_mapped_reads` or `num_mapped_dedup_reads`.
    max_missing
        The largest share of missing states, among the bins that any cell has.
    max_change_points
        The most change points.
    drop_contaminated
        Remove cells with `is_contaminated`.
    drop_s_phase
        Remove cells with `is_s_phase`, or flagged by :func:`flag_replicating`.
    drop_controls
        Remove cells with `is_control`, or with the `experimental_condition` NTC, NCC, gDNA or GM.
    drop_noisy
        Remove cells with `is_noisy`.
    layer
        The layer with the states; by default `"state"`, a caller's result, or `X`.
    key_added
        Key for the record; see :func:`~scphylo.get.removed`.
    copy
        Return the filtered data, leaving `adata` as it was.

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100)
    >>> adata.obs["quality"] = [0.2] + [0.9] * 99
    >>> sp.pp.filter_cells(adata)
    >>> sp.get.removed(adata)["reason"].to_dict()
    {'cell00': 'low quality'}
    """
    _check_threshold("min_quality", min_quality)
    _check_threshold("min_reads", min_reads)
    _check_threshold("max_missing", max_missing, highest=1)
    _check_threshold("max_change_points", max_change_points)
    states = find_states(adata, layer)

    failures: dict[str, Bools | None] = {}
    if min_quality is not None:
        qualities = quality.qualities(adata)
        failures["low quality"] = _is_below(qualities, min_quality, default=quality.MIN_QUALITY, names=quality.QUALITY)
    if min_reads is not None:
        n_reads = quality.metric(adata.obs, quality.READS)
        failures["few reads"] = _is_below(n_reads, min_reads, default=quality.MIN_READS, names=quality.READS)
    if drop_contaminated:
        failures["contaminated"] = quality.flagged(adata.obs, "contaminated")
    if drop_s_phase:
        failures["S phase"] = quality.flagged(adata.obs, "s_phase")
    if drop_controls:
        failures["control"] = quality.flagged(adata.obs, "control")
    if drop_noisy:
        failures["noisy"] = quality.flagged(adata.obs, "noisy")
    if max_missing is not None:
        failures["missing states"] = _lacks_too_many_states(states, max_missing)
    if max_change_points is not None:
        n_change_points = np.diff(all_change_points(states).indptr)
        failures["many change points"] = n_change_points > max_change_points

    params = {
        "min_quality": min_quality,
        "min_reads": min_reads,
        "max_missing": max_missing,
        "max_change_points": max_change_points,
        "drop_contaminated": drop_contaminated,
        "drop_s_phase": drop_s_phase,
        "drop_controls": drop_controls,
        "drop_noisy": drop_noisy,
        "layer": layer,
    }
    return remove(adata, "cells", failures, key=key_added, params=params, copy=copy)


def _is_below(metric: Floats | None, threshold: float, *, default: float, names: tuple[str, ...]) -> Bools | None:
    """Whether each cell's metric is below the threshold; None if `obs` has the metric under none of its `names`.

    Only a check at its `default` is skipped in that way. A threshold that the user chose needs the column.
    """
    if metric is not None:
        return metric < threshold
    if threshold != default:
        raise MissingError(f"`obs` has no column {names[0]!r}. Join the metrics with `sp.io.add_metrics`.")
    return None


def _lacks_too_many_states(states: States, max_missing: float) -> Bools:
    """Whether each cell lacks more than the share `max_missing` of the bins that any cell has."""

    def count_known(_: slice, block: Ints) -> tuple[Ints, Bools]:
        is_known = block >= 0
        return is_known.sum(axis=1), np.asarray(is_known.any(axis=0))

    n_known_by_block, is_bin_known_by_block = zip(*states.map(count_known), strict=True)
    n_known_by_cell = np.concatenate(n_known_by_block)
    n_usable_bins = np.any(is_bin_known_by_block, axis=0).sum()
    return n_known_by_cell < (1 - max_missing) * n_usable_bins


def filter_bins(
    adata: AnnData,
    *,
    min_mappability: float | None = _MIN_MAPPABILITY,
    blacklist: PathLike | pd.DataFrame | None = None,
    max_missing: float | None = 0.5,
    layer: str | None = None,
    key_added: str = "filter_bins",
    copy: bool = False,
) -> AnnData | None:
    """Remove the bins that are hard to sequence, and say how many went for each reason.

    Change points span the gaps that this leaves. `None` turns a threshold off.

    Parameters
    ----------
    adata
        Cells by bins.
    min_mappability
        The least `map` or `mappability`, if `var` has such a column.
    blacklist
        A BED file, or a DataFrame of `chr`, `start` and `end` (1-based, closed). Bins that overlap it go.
    max_missing
        The largest share of cells without a state.
    layer
        The layer with the states; by default `"state"`, a caller's result, or `X`.
    key_added
        Key for the record; see :func:`~scphylo.get.removed`.
    copy
        Return the filtered data, leaving `adata` as it was.
    """
    _check_threshold("min_mappability", min_mappability, highest=1)
    _check_threshold("max_missing", max_missing, highest=1)
    states = find_states(adata, layer)
    bins = states.bins

    failures: dict[str, Bools | None] = {}
    if min_mappability is not None:
        failures["low mappability"] = _maps_badly(adata.var, min_mappability)
    if blacklist is not None:
        failures["blacklisted"] = bins.to_var_order(_is_blacklisted(bins, blacklist))
    if max_missing is not None:
        n_missing_by_block = states.map(lambda _, block: (block < 0).sum(axis=0))
        n_missing = bins.to_var_order(np.sum(n_missing_by_block, axis=0))
        failures["missing states"] = n_missing > max_missing * adata.n_obs

    params = {"min_mappability": min_mappability, "blacklist": blacklist, "max_missing": max_missing, "layer": layer}
    return remove(adata, "bins", failures, key=key_added, params=params, copy=copy)


def _maps_badly(var: pd.DataFrame, min_mappability: float) -> Bools | None:
    """Whether each row of `var` is below the threshold; None if there is no such column and the user chose none."""
    mappability = quality.metric(var, ("map", "mappability"))
    if mappability is not None:
        return mappability < min_mappability - _FLOAT32_TOLERANCE
    if min_mappability != _MIN_MAPPABILITY:
        raise MissingError("`var` has no column 'map' or 'mappability'. Add one, or give a `blacklist`.")
    return None


def _is_blacklisted(bins: Bins, blacklist: PathLike | pd.DataFrame) -> Bools:
    """Whether each bin, in genome order, overlaps a region of the blacklist."""
    regions = blacklist if isinstance(blacklist, pd.DataFrame) else read_bed(blacklist)
    chromosome = find_column(regions, CHROMOSOME_COLUMNS)
    start = find_column(regions, START_COLUMNS)
    end = find_column(regions, END_COLUMNS)
    if chromosome is None or start is None or end is None:
        raise InputError("A `blacklist` table needs the columns 'chr', 'start' and 'end'.")
    chromosomes = np.asarray(chromosome_column(chromosome), object)
    if len(chromosomes) and not np.isin(chromosomes, bins.chromosomes).any():
        raise InputError(
            f"The blacklist's chromosomes ({examples(pd.unique(chromosomes))}) are not the data's. Check the genome."
        )

    starts = start.to_numpy(np.int64)
    ends = end.to_numpy(np.int64)
    overlaps = np.zeros(len(bins), bool)
    for name, its_bins in zip(bins.chromosomes, bins.chromosome_slices, strict=True):
        is_here = chromosomes == name
        # The regions that overlap a bin are those that have begun by its end, less those that ended before its start.
        n_begun = np.searchsorted(np.sort(starts[is_here]), bins.end[its_bins], side="right")
        n_ended = np.searchsorted(np.sort(ends[is_here]), bins.start[its_bins], side="left")
        overlaps[its_bins] = n_begun > n_ended
    return overlaps


def _check_threshold(name: str, threshold: float | None, highest: float = np.inf) -> None:
    """Refuse a threshold that is neither None nor a number from 0 to `highest`."""
    if threshold is not None:
        check_between(name, threshold, 0, highest)
