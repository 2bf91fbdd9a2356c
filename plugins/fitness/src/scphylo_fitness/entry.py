"""The estimation of fitness as users call it."""

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo.plugin import InputError, Result, TimeSeries, generator, time_series, warn
from scphylo_core.runtime.blas import one_blas_thread
from scphylo_core.runtime.errors import examples

_N_DRAWS = 10_000
# The time of a fit grows with the cube of the number of counts, and is about a minute here.
_MOST_COUNTS = 2000
_COLUMNS = ("clone", "n_cells", "fitness", "low", "high", "p_fittest", "reference")


def fitness(
    adata: AnnData,
    time: str,
    *,
    by: str | None = None,
    clones: str | None = None,
    reference: str | None = None,
    founder: Any = None,
    rng: int | np.random.Generator | None = 0,
) -> Result:
    """Estimate each clone's fitness from its share of the cells over time, allowing for drift.

    A clone's fitness is its selection coefficient: how much faster its logarithmic size grows than that of a reference
    clone. Shares also change by chance, most of all those of rare clones, and the intervals allow for that. Normal
    cells and likely doublets do not count.

    Parameters
    ----------
    adata
        The cells, of any kind. Only `obs` is read.
    time
        The column of `obs` with the time: numbers, dates, labels with one number such as `X4`, or ordered categories.
    by
        The column of `obs` with the arms or patients, each of which is fitted alone.
    clones
        The column of `obs` with the clones; by default `"clone"`, or else the only inferred ones.
    reference
        The clone whose fitness is 0; by default, in each group, the largest at the first time.
    founder
        The first time point, if all groups descend from it. Its cells then start every group's series.
    rng
        Seed or Generator for the draws from which the intervals come.

    Returns
    -------
    `None`, or the copy if `copy=True`. :func:`~scphylo.get.fitness` then gives the table, and
    :func:`~scphylo.pl.fitness` draws it.

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100)
    >>> adata.obs["passage"] = [1, 2, 3, 4] * 25
    >>> sp.tl.fitness(adata, "passage", clones="true_clone")
    >>> table = sp.get.fitness(adata)
    >>> bool(((table["low"] <= 0) & (0 <= table["high"])).all())
    True
    """
    if by in _COLUMNS:
        raise InputError(f"`by` cannot be a column called {by!r}, as the result has one. Rename it.")
    random = generator(rng)
    all_series = _usable(time_series(adata, time, by=by, clones=clones, founder=founder), time)
    references = [_reference_of(series, reference) for series in all_series]

    tables = []
    with one_blas_thread():
        for series, own_reference in zip(all_series, references, strict=True):
            table = _summary(series, own_reference, random)
            if by is not None:
                table.insert(0, by, series.group)
            tables.append(table)
    return Result(tables={"fitness": pd.concat(tables, ignore_index=True)})


def _usable(all_series: list[TimeSeries], time: str) -> list[TimeSeries]:
    """The series with two time points and two clones or more. The others get a warning, or an error if all do."""
    usable = [series for series in all_series if min(series.counts.shape) >= 2]
    if not usable:
        n_times = max((len(series.times) for series in all_series), default=0)
        lack = "one time point" if n_times < 2 else "one clone"
        raise InputError(
            f"Fitness needs two or more clones at two or more time points, but each series has only {lack}. Check "
            f"`obs[{time!r}]`, `by` and `clones`."
        )
    for series in usable:
        if series.counts.size > _MOST_COUNTS:
            n_times, n_clones = series.counts.shape
            raise InputError(
                f"{n_times:,} time points by {n_clones:,} clones are past the limit of {_MOST_COUNTS:,} counts. Check "
                f"that `obs[{time!r}]` has one value for each sample, or use fewer clones."
            )

    left_out = [series.group for series in all_series if min(series.counts.shape) < 2]
    if left_out:
        warn(f"The groups {examples(left_out, 10)} are left out, as each has only one time point or one clone.")
    short = [series.group for series in usable if len(series.times) == 2]
    if short:
        subject = "There are" if short == [None] else f"In {examples(short, 10)} there are"
        warn(
            f"{subject} only two time points, which cannot tell selection from drift. The intervals rest on the prior."
        )
    return usable


def _reference_of(series: TimeSeries, reference: str | None) -> int:
    """The column of the reference clone."""
    if reference is None:
        return int(series.counts.to_numpy()[0].argmax())
    names = [str(name) for name in series.counts.columns]
    if str(reference) not in names:
        place = "" if series.group is None else f" in {series.group!r}"
        raise InputError(
            f"The reference clone {reference!r} has no cells{place}. The clones are {examples(names, 20)}."
        )
    return names.index(str(reference))


def _summary(series: TimeSeries, reference: int, random: np.random.Generator) -> pd.DataFrame:
    """A row for each clone of one series."""
    from scphylo_fitness.model import draw_growth_rates

    counts = series.counts.to_numpy(float)
    names = [str(name) for name in series.counts.columns]
    rates = draw_growth_rates(counts, series.times, _N_DRAWS, random)
    advantages = rates - rates[:, [reference]]
    low, high = np.quantile(advantages, [0.025, 0.975], axis=0)
    return pd.DataFrame(
        {
            "clone": names,
            "n_cells": counts.sum(axis=0).astype(int),
            "fitness": advantages.mean(axis=0),
            "low": low,
            "high": high,
            "p_fittest": np.bincount(rates.argmax(axis=1), minlength=len(names)) / _N_DRAWS,
            "reference": names[reference],
        }
    )
