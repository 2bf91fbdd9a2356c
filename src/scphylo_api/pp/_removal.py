"""The step that all filters share: dropping what failed a check, with a record of why."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, Literal

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.numerics.arrays import Array, Bools
from scphylo_core.runtime.errors import InputError, check_between
from scphylo_core.runtime.progress import show_status
from scphylo_data.inputs.samples import LIBRARY, SAMPLE
from scphylo_data.storage.result import Result
from scphylo_data.storage.store import become, check_key, in_memory_copy, read_result, write_result

# For each reason, whether each cell, bin or variant fails; None if the column that the check reads is absent.
Failures = Mapping[str, Bools | None]


def remove(
    adata: AnnData,
    what: Literal["cells", "bins", "variants"],
    failures: Failures,
    *,
    key: str,
    params: Mapping[str, Any],
    copy: bool,
    columns: Mapping[str, Array] | None = None,
) -> AnnData | None:
    """Drop the cells, bins or variants that fail for any reason, record why under `key`, and report how many went.

    `columns` have a value for each cell, and are stored in `obs` for those that stay. Returns the filtered copy
    if `copy` is set, else None.
    """
    check_key(adata, key)
    names = adata.obs_names if what == "cells" else adata.var_names
    if names.empty:
        raise InputError(f"There are no {what} to filter. Check the input, or read it together with other samples.")
    checked = {reason: fails for reason, fails in failures.items() if fails is not None}
    unchecked = [reason for reason in failures if reason not in checked]
    failed = pd.DataFrame(checked, index=names, dtype=bool)
    is_removed = failed.any(axis=1).to_numpy()
    counts_by_reason = ", ".join(f"{count:,} {reason}" for reason, count in failed.sum().items() if count)
    if is_removed.all():
        raise InputError(
            f"All {len(names):,} {what} would be removed: {counts_by_reason}. Loosen or turn off those checks."
        )

    record = _extended_record(adata, key, failed[is_removed], what)
    source = in_memory_copy(adata) if adata.isbacked else adata
    view = source[~is_removed] if what == "cells" else source[:, ~is_removed]
    filtered = view.copy()
    obs = {name: values[~is_removed] for name, values in (columns or {}).items()}
    result = Result(obs=obs, tables={"removed": record}, uns=_record_of_checks(adata, key, list(checked), unchecked))
    write_result(filtered, key, result, tool=f"filter_{what}", params=params)

    message = f"scphylo: removed {is_removed.sum():,} of {len(names):,} {what}"
    message += f" ({counts_by_reason})." if counts_by_reason else "."
    if unchecked:
        message += f" No column to check for: {', '.join(unchecked)}."
    show_status(message)

    if copy:
        return filtered
    become(adata, filtered)
    return None


def _extended_record(adata: AnnData, key: str, failed: pd.DataFrame, what: str) -> pd.DataFrame:
    """The `reason` for each removal: those that earlier calls stored under `key`, then one for each row of `failed`."""
    reasons = [", ".join(failed.columns[row]) for row in failed.to_numpy()]
    record = pd.DataFrame({"reason": np.array(reasons, object)}, index=failed.index)
    if what == "cells":
        for name in adata.obs.columns.intersection([LIBRARY, SAMPLE]):
            record[name] = adata.obs.loc[failed.index, name].astype(object).map(str, na_action="ignore").astype(object)
    # There may be no earlier record, or only a stale one.
    with suppress(InputError):
        earlier = read_result(adata, key).table("removed")
        record = pd.concat([earlier, record])
    return record.astype(object).where(record.notna(), "")


def _record_of_checks(adata: AnnData, key: str, checked: list[str], unchecked: list[str]) -> dict[str, Any]:
    """The checks that any call under `key` has made, those that none could make, and the number of those calls."""
    n_calls = 1
    with suppress(InputError):
        earlier = read_result(adata, key).extra
        n_calls += int(earlier.get("n_calls", 1))
        checked = list(dict.fromkeys([*earlier.get("checked", ()), *checked]))
    unchecked = [reason for reason in unchecked if reason not in checked]
    return {"checked": np.array(checked, object), "unchecked": np.array(unchecked, object), "n_calls": n_calls}


def check_threshold(name: str, threshold: float | None, highest: float = np.inf) -> None:
    """Refuse a threshold that is neither None nor a number from 0 to `highest`."""
    if threshold is not None:
        check_between(name, threshold, 0, highest)
