"""Removing cells and bins, with a record of why."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_api.pp._qc import all_change_points
from scphylo_core.numerics.arrays import Bools
from scphylo_core.runtime.errors import InputError, MissingError, check_between, examples
from scphylo_core.runtime.files import PathLike
from scphylo_core.runtime.progress import notify
from scphylo_data.formats.bed import read_bed
from scphylo_data.genome import (
    CHROMOSOME_COLUMNS,
    END_COLUMNS,
    START_COLUMNS,
    Bins,
    chromosome_column,
    find_column,
)
from scphylo_data.inputs.states import find_states
from scphylo_data.storage.result import Result
from scphylo_data.storage.store import become, check_key, in_memory_copy, read_result, write_result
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
    params = {name: value for name, value in locals().items() if name not in ("adata", "key_added", "copy")}
    _check_thresholds(params, min_quality=np.inf, min_reads=np.inf, max_missing=1, max_change_points=np.inf)
    states = find_states(adata, layer)
    checks: dict[str, Bools | None] = {}
    for reason, spellings, least, usual in (
        ("low quality", quality.QUALITY, min_quality, quality.MIN_QUALITY),
        ("few reads", quality.READS, min_reads, quality.MIN_READS),
    ):
        if least is not None:
            values = quality.qualities(adata) if spellings == quality.QUALITY else quality.metric(adata.obs, spellings)
            if values is None and least != usual:
                raise MissingError(f"`obs` has no column {spellings[0]!r}. Join the metrics with `sp.io.add_metrics`.")
            checks[reason] = None if values is None else values < least
    wanted = zip(quality.FLAGS, (drop_contaminated, drop_s_phase, drop_controls, drop_noisy), strict=True)
    checks |= {flag.replace("s_", "S "): quality.flagged(adata.obs, flag) for flag, is_wanted in wanted if is_wanted}
    if max_missing is not None:
        known, anywhere = zip(*states.map(lambda _, b: ((b >= 0).sum(axis=1), (b >= 0).any(axis=0))), strict=True)
        checks["missing states"] = np.concatenate(known) < (1 - max_missing) * np.any(anywhere, axis=0).sum()
    if max_change_points is not None:
        checks["many change points"] = np.diff(all_change_points(states).indptr) > max_change_points
    return remove(adata, "cells", checks, key_added, params, copy)


def filter_bins(
    adata: AnnData,
    *,
    min_mappability: float | None = 0.99,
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
    params = {name: value for name, value in locals().items() if name not in ("adata", "key_added", "copy")}
    _check_thresholds(params, min_mappability=1, max_missing=1)
    states = find_states(adata, layer)
    in_var = np.argsort(states.bins.columns)
    checks: dict[str, Bools | None] = {}
    if min_mappability is not None:
        values = quality.metric(adata.var, ("map", "mappability"))
        if values is None and min_mappability != 0.99:
            raise MissingError("`var` has no column 'map' or 'mappability'. Add one, or give a `blacklist`.")
        # Values are often single precision, in which 0.99 is a little off.
        checks["low mappability"] = None if values is None else values < min_mappability - 1e-6
    if blacklist is not None:
        checks["blacklisted"] = _overlaps(states.bins, blacklist)[in_var]
    if max_missing is not None:
        absent = np.sum(states.map(lambda _, block: (block < 0).sum(axis=0)), axis=0)
        checks["missing states"] = absent[in_var] > max_missing * adata.n_obs
    return remove(adata, "bins", checks, key_added, params, copy)


def _check_thresholds(params: Mapping[str, Any], **highest: float) -> None:
    for name, high in highest.items():
        if params[name] is not None:
            check_between(name, params[name], 0, high)


def _overlaps(bins: Bins, regions: PathLike | pd.DataFrame) -> Bools:
    if not isinstance(regions, pd.DataFrame):
        regions = read_bed(regions)
    columns = [find_column(regions, spellings) for spellings in (CHROMOSOME_COLUMNS, START_COLUMNS, END_COLUMNS)]
    chromosome, start, end = columns
    if chromosome is None or start is None or end is None:
        raise InputError("A `blacklist` table needs the columns 'chr', 'start' and 'end'.")
    names = np.asarray(chromosome_column(chromosome), object)
    if len(names) and not np.isin(names, bins.chromosomes).any():
        raise InputError(
            f"The blacklist's chromosomes ({examples(pd.unique(names))}) are not the data's. Check the genome."
        )
    hit = np.zeros(len(bins), bool)
    for name, low, high in zip(bins.chromosomes, bins.edges, bins.edges[1:], strict=False):
        starts, ends = (np.sort(column.to_numpy(np.int64)[names == name]) for column in (start, end))
        # Regions that have begun by a bin's end, less those that were over before its start.
        hit[low:high] = np.searchsorted(starts, bins.end[low:high], "right") > np.searchsorted(
            ends, bins.start[low:high]
        )
    return hit


def remove(
    adata: AnnData,
    what: str,
    checks: Mapping[str, Bools | None],
    key: str,
    params: Mapping[str, Any],
    copy: bool,
) -> AnnData | None:
    """Drop the cells, or the columns, that fail any of `checks`, and record and report why."""
    check_key(adata, key)
    names = adata.obs_names if what == "cells" else adata.var_names
    failed = pd.DataFrame({reason: bad for reason, bad in checks.items() if bad is not None}, index=names, dtype=bool)
    is_gone = failed.any(axis=1).to_numpy()
    counts = ", ".join(f"{count:,} {reason}" for reason, count in failed.sum().items() if count)
    if is_gone.all():
        raise InputError(f"All {len(names):,} {what} would be removed: {counts}. Loosen or turn off those checks.")
    reasons = [", ".join(failed.columns[row]) for row in failed.to_numpy()[is_gone]]
    record = pd.DataFrame({"reason": np.array(reasons, object)}, index=names[is_gone])
    with suppress(InputError):
        record = pd.concat([read_result(adata, key).table("removed"), record])
    kept = in_memory_copy(adata) if adata.isbacked else adata
    kept = (kept[~is_gone] if what == "cells" else kept[:, ~is_gone]).copy()
    write_result(kept, key, Result(tables={"removed": record}), tool=f"filter_{what}", params=params)
    unchecked = ", ".join(reason for reason, bad in checks.items() if bad is None)
    notify(
        f"scphylo: removed {is_gone.sum():,} of {len(names):,} {what}{f' ({counts})' if counts else ''}."
        + (f" No column to check for: {unchecked}." if unchecked else "")
    )
    if copy:
        return kept
    become(adata, kept)
    return None
