"""The filter of cells."""

import numpy as np
from anndata import AnnData

from scphylo_api.pp._qc import all_change_points
from scphylo_api.pp._removal import check_threshold, remove
from scphylo_api.pp._sparing import S_PHASE, spare_groups
from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.runtime.errors import MissingError, warn
from scphylo_data.inputs.root import root_copy_number
from scphylo_data.inputs.states import PART_CELLS, States, find_states
from scphylo_methods.copy_number import quality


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
    keep_groups: bool = True,
    layer: str | None = None,
    key_added: str = "filter_cells",
    copy: bool = False,
) -> AnnData | None:
    """Remove the cells that would mislead a tree, and say how many went for each reason.

    Metrics are read from `obs`, where :func:`~scphylo.io.add_metrics` puts those of DLP+ or Cell Ranger.
    A check whose column is absent is skipped, and a cell whose value is missing passes. `None` turns a
    threshold off.

    A score can be wrong about a whole aneuploid clone. So if most of a group of cells that share a profile fail
    the check of quality, reads, S phase or noise, they are kept, with a warning. A threshold other than the default
    is always obeyed.

    Parameters
    ----------
    adata
        Cells by bins.
    min_quality
        The least `quality`, and the least quality by :func:`~scphylo.tl.call_cn`.
    min_reads
        The least `total_mapped_reads` or `num_mapped_dedup_reads`.
    max_missing
        The largest share of missing states, among the bins that any cell has. The same holds for bins without any
        copy, which fill the profile of an empty well.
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
    keep_groups
        Keep the groups that share a profile and mostly fail a check. `.obs[key_added + "_spared"]` then marks the
        cells that would have gone.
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
    check_threshold("min_quality", min_quality)
    check_threshold("min_reads", min_reads)
    check_threshold("max_missing", max_missing, highest=1)
    check_threshold("max_change_points", max_change_points)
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
        failures[S_PHASE] = quality.flagged(adata.obs, "s_phase")
    if drop_controls:
        failures["control"] = quality.flagged(adata.obs, "control")
    if drop_noisy:
        failures["noisy"] = quality.flagged(adata.obs, "noisy")
    if max_missing is not None:
        lacks_states = _lacks_too_many_bins(states, max_missing, least_state=0)
        failures["missing states"] = lacks_states
        if _is_total_copy_number(states):
            failures["no copies"] = _lacks_too_many_bins(states, max_missing, least_state=1) & ~lacks_states
    if max_change_points is not None:
        n_change_points = np.diff(all_change_points(states).indptr)
        failures["many change points"] = n_change_points > max_change_points

    fallible_checks = _fallible_checks(min_quality, min_reads) if keep_groups else []
    sparing = spare_groups(states, failures, fallible_checks)
    for message in sparing.messages:
        warn(message)
    columns = {quality.SPARED: sparing.is_spared} if sparing.is_spared.any() else {}

    params = {
        "min_quality": min_quality,
        "min_reads": min_reads,
        "max_missing": max_missing,
        "max_change_points": max_change_points,
        "drop_contaminated": drop_contaminated,
        "drop_s_phase": drop_s_phase,
        "drop_controls": drop_controls,
        "drop_noisy": drop_noisy,
        "keep_groups": keep_groups,
        "layer": layer,
    }
    return remove(adata, "cells", sparing.failures, key=key_added, params=params, copy=copy, columns=columns)


def _fallible_checks(min_quality: float | None, min_reads: int | None) -> list[str]:
    """The checks that can be wrong about a whole clone. The others are facts, or thresholds that the user chose."""
    checks = [S_PHASE, "noisy"]
    if min_quality == quality.MIN_QUALITY:
        checks.append("low quality")
    if min_reads == quality.MIN_READS:
        checks.append("few reads")
    return checks


def _is_below(metric: Floats | None, threshold: float, *, default: float, names: tuple[str, ...]) -> Bools | None:
    """Whether each cell's metric is below the threshold; None if `obs` has the metric under none of its `names`.

    Only a check at its `default` is skipped in that way. A threshold that the user chose needs the column.
    """
    if metric is not None:
        return metric < threshold
    if threshold != default:
        raise MissingError(f"`obs` has no column {names[0]!r}. Join the metrics with `sp.io.add_metrics`.")
    return None


def _is_total_copy_number(states: States) -> bool:
    """Whether no living cell could be mostly at 0, as it can on one haplotype, or in a table of markers."""
    highest_state = states.sample(PART_CELLS).max(initial=0)
    return not states.is_haplotype and bool(highest_state >= root_copy_number(states.adata))


def _lacks_too_many_bins(states: States, max_missing: float, least_state: int) -> Bools:
    """Whether each cell is below `least_state` in more than the share `max_missing` of the bins in which any is not."""

    def count_known(_: slice, block: Ints) -> tuple[Ints, Bools]:
        is_known = block >= least_state
        return is_known.sum(axis=1), np.asarray(is_known.any(axis=0))

    n_known_by_block, is_bin_known_by_block = zip(*states.map(count_known), strict=True)
    n_known_by_cell = np.concatenate(n_known_by_block)
    n_usable_bins = np.any(is_bin_known_by_block, axis=0).sum()
    return n_known_by_cell < (1 - max_missing) * n_usable_bins
