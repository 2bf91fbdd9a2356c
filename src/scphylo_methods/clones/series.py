"""The cells of each clone over time, in each arm of an experiment."""

import re
from collections.abc import Hashable, Iterator
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.numerics.arrays import Bools, Floats
from scphylo_core.runtime.errors import InputError, examples, warn
from scphylo_data.inputs.samples import in_order
from scphylo_data.storage.checks import obs_column
from scphylo_data.storage.palette import NORMAL
from scphylo_methods.clones.shares import find_clones

_NUMBER = re.compile(r"((?<![\w])-\d+\.?\d*|\d+\.?\d*)")
_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T][\d:]+)?")


class TimeSeries(NamedTuple):
    """One arm of an experiment.

    Attributes
    ----------
    group
        Its value in the column `by`; None if there is no such column.
    counts
        The cells at each time point (rows, in order, under their labels) of each clone that it has (columns).
    times
        The time points as numbers, shape (n_times,).
    """

    group: Hashable
    counts: pd.DataFrame
    times: Floats


def time_series(
    adata: AnnData, time: str, *, by: str | None = None, clones: str | None = None, founder: Any = None
) -> list[TimeSeries]:
    """Return the clones' cells over time, for each group of cells. Normal cells and likely doublets do not count.

    Parameters
    ----------
    adata
        The cells.
    time
        The column of `obs` with the time: numbers, dates, labels with one number such as `X4`, or ordered categories.
    by
        The column of `obs` with the arms or patients; by default, all cells are one series.
    clones
        A column of `obs`, or the key of a result; by default `"clone"`, or else the only inferred clones.
    founder
        A time point whose cells belong to every group.
    """
    labels = find_clones(adata, clones)
    labels = labels.mask(labels == NORMAL)
    points = in_order(obs_column(adata, time).where(labels.notna()))
    if points.isna().all():
        raise InputError(f"No cell of a clone has a time in `obs[{time!r}]`. Check the sample sheet.")
    time_of_point = _as_times(points, is_ordered=getattr(adata.obs[time].dtype, "ordered", False))
    is_founder = _is_founder(points, time_of_point, founder)

    series = []
    for group, is_member in cell_groups(adata, by):
        rows = is_member | is_founder
        counts = pd.crosstab(points[rows], labels[rows])
        counts = counts.loc[counts.sum(axis=1) > 0, counts.sum() > 0]
        if len(counts):
            times = time_of_point[list(counts.index)].sort_values()
            series.append(TimeSeries(group, counts.loc[list(times.index)], times.to_numpy(float)))
    return series


def cell_groups(adata: AnnData, by: str | None) -> Iterator[tuple[Hashable, Bools]]:
    """Yield each value of a column of `obs`, in order, and whether each cell has it.

    A value that is no number comes as text, so that a stored table can hold it.

    Parameters
    ----------
    adata
        The cells.
    by
        The column. If it is None, there is one group of all cells, whose value is None.
    """
    if by is None:
        yield None, np.ones(adata.n_obs, bool)
        return
    groups = in_order(obs_column(adata, by))
    for code, group in enumerate(groups.cat.categories):
        value: Any = group if isinstance(group, Real) else str(group)
        yield value, (groups.cat.codes == code).to_numpy()


def _as_times(points: pd.Series, *, is_ordered: bool) -> pd.Series:
    """The number that each category of `points` stands for. Dates give days."""
    labels = points.cat.categories
    texts = [str(label) for label in labels]
    if labels.dtype.kind in "iuf":
        times = labels.to_numpy(float)
    elif labels.dtype.kind == "m":
        times = (labels / pd.Timedelta(days=1)).to_numpy(float)
    elif labels.dtype.kind == "M" or all(map(_DATE.fullmatch, texts)):
        dates = pd.to_datetime(labels, format="ISO8601")
        times = ((dates - dates.min()) / pd.Timedelta(days=1)).to_numpy(float)
    elif (numbers := _numbers_in(texts)) is not None:
        times = numbers
    elif is_ordered or len(labels) == 1:
        times = np.arange(len(labels), dtype=float)
        if len(labels) > 2:
            warn(
                f"The times {examples(texts, 5)} are no numbers, so they are taken as equal steps, in this order. "
                "Give a column of numbers if the steps differ."
            )
    else:
        raise InputError(
            f"The times {examples(texts, 5)} in `obs[{points.name!r}]` have no order. Give numbers, dates, or ordered "
            "categories, as `sp.io.add_samples` makes them."
        )
    if not np.isfinite(times).all() or len(set(times)) < len(times):
        raise InputError(f"The times {examples(texts, 10)} must be finite, and each must have one spelling.")
    return pd.Series(times, index=list(labels))


def _numbers_in(labels: list[str]) -> Floats | None:
    """The number in each label, if that is all in which they differ, as with X4 and X10; otherwise None."""
    # Splitting by a group gives the words at even places, and the numbers at odd ones.
    pieces = [_NUMBER.split(label) for label in labels]
    if len({len(piece) for piece in pieces}) > 1:
        return None
    varying = [place for place, column in enumerate(zip(*pieces, strict=True)) if len(set(column)) > 1]
    if len(varying) != 1 or varying[0] % 2 == 0:
        return None
    return np.array([float(piece[varying[0]]) for piece in pieces])


def _is_founder(points: pd.Series, time_of_point: pd.Series, founder: Any) -> Bools:
    """Whether each cell is of the time point `founder`, which must be the first."""
    if founder is None:
        return np.zeros(len(points), bool)
    first = time_of_point.idxmin()
    # A command line gives a number as text.
    if founder != first and str(founder) not in (str(first), f"{time_of_point[first]:g}"):
        raise InputError(f"`founder` must be the first time point, which is {first!r}, not {founder!r}.")
    return (points == first).to_numpy()
