"""Checking the calls, rates and priors that users give MO, and bringing them into the model's form."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy.special import expit

from scphylo.plugin import InputError, find_counts
from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.numerics.read_model import site_log_ratios
from scphylo_core.runtime.errors import check_between, examples
from scphylo_mo.model import Block
from scphylo_mo.posterior import Draw

# The paper's rates per unit of length: of a site's first mutation, and in the ternary model of its second.
_FIRST_RATE = 1e-7
_SECOND_RATE = 1e-2
# No entry's reads count for more than this log-likelihood ratio.
_MOST_LOG_RATIO = 15


class Priors(NamedTuple):
    """The Beta parameters for `fp` and `fn`, and the Gamma shape for the mutation rates; None for what is fixed."""

    fp: tuple[float, float] | None
    fn: tuple[float, float] | None
    rate_shape: float | None

    @property
    def has_errors(self) -> bool:
        """Whether an error rate is integrated out."""
        return self.fp is not None or self.fn is not None

    @property
    def has_any(self) -> bool:
        """Whether any parameter is integrated out."""
        return self.has_errors or self.rate_shape is not None


@dataclass(frozen=True)
class Observations:
    """The calls of all mutations, and how they are to be read.

    Attributes
    ----------
    calls, is_ambiguous
        Cells by mutations, in the order of the AnnData. The second is None if the file did not say.
    fp, fn
        The error rates as mutations by cells, where either axis may have length 1.
    rows
        The row of each of the tree's cells in the AnnData.
    keeps_missing
        Whether a branch stays open if it has only missing calls below it.
    """

    calls: Ints
    is_ambiguous: Bools | None
    fp: Floats
    fn: Floats
    rows: Ints
    keeps_missing: bool

    def block(self, mutations: slice) -> Block:
        """Some mutations by the tree's cells."""
        calls = np.ascontiguousarray(self.calls[self.rows, mutations].T)
        is_counted = (calls >= 0) | self.keeps_missing
        if self.is_ambiguous is not None:
            is_counted |= self.is_ambiguous[self.rows, mutations].T
        return Block(calls, is_counted, self._rates_of(self.fp, mutations), self._rates_of(self.fn, mutations))

    def _rates_of(self, rates: Floats, mutations: slice) -> Floats:
        """The error `rates` of some mutations by the tree's cells. An axis of length 1 stays so."""
        if rates.shape[0] > 1:
            rates = rates[mutations]
        if rates.shape[1] > 1:
            rates = rates[:, self.rows]
        return np.ascontiguousarray(rates)


def reads_as_calls(snvs: AnnData) -> tuple[Ints, Floats]:
    """Calls from read counts (cells by mutations), and an error rate for each (mutations by cells).

    Taken as both `fp` and `fn`, that rate gives each call the likelihood ratio of its reads.
    """
    alt, total = find_counts(snvs)
    log_ratios = site_log_ratios(alt, total).clip(-_MOST_LOG_RATIO, _MOST_LOG_RATIO)
    calls = np.where(total.toarray() > 0, (log_ratios > 0).astype(np.int8), np.int8(-1))
    return calls, expit(-np.abs(log_ratios.T))


def find_ambiguous(adata: AnnData) -> Bools | None:
    """Cells by mutations: whether a missing call was ambiguous rather than absent; None if the file did not say."""
    return adata.to_df("ambiguous").to_numpy() == 1 if "ambiguous" in adata.layers else None


def error_rates(snvs: AnnData, name: str, given: Any) -> Floats:
    """The checked argument `name` as rates of mutations by cells, where either axis may have length 1."""
    given = _aligned_by_names(snvs, name, given)
    try:
        rates = np.array(given, float)
    except (TypeError, ValueError):
        rates = np.array(np.nan)

    if rates.ndim == 0:
        rates = rates.reshape(1, 1)
    elif rates.ndim == 1 and snvs.n_obs != snvs.n_vars:
        # Only its length tells whether a flat list is of cells or of sites.
        if len(rates) == snvs.n_obs:
            rates = rates[:, None]
        elif len(rates) == snvs.n_vars:
            rates = rates[None]
    if rates.ndim != 2 or rates.shape[0] not in (1, snvs.n_obs) or rates.shape[1] not in (1, snvs.n_vars):
        raise InputError(
            f"`{name}` has the shape {rates.shape}. Give a number, or an array of the shape {snvs.shape}, "
            f"({snvs.n_obs}, 1) for cells or (1, {snvs.n_vars}) for sites."
        )
    is_valid = (rates >= 0) & (rates <= 1)
    if not is_valid.all():
        raise InputError(
            f"`{name}` must lie from 0 to 1 for every cell and site, but holds {examples(rates[~is_valid])}."
        )
    return np.ascontiguousarray(rates.T)


def _aligned_by_names(snvs: AnnData, name: str, given: Any) -> Any:
    """A column's name, a DataFrame or a labelled Series as values of cells by sites; anything else as it is."""
    if isinstance(given, str):
        if (given in snvs.var) == (given in snvs.obs):
            raise InputError(f"`{name}={given!r}` must name a column of either `var` or `obs`, and of only one.")
        if given in snvs.var:
            return snvs.var[given].to_numpy()[None]
        return snvs.obs[given].to_numpy()[:, None]
    if isinstance(given, pd.DataFrame):
        return given.reindex(index=snvs.obs_names, columns=snvs.var_names)
    if isinstance(given, pd.Series) and not isinstance(given.index, pd.RangeIndex):
        if snvs.var_names.isin(given.index).all():
            return given[snvs.var_names].to_numpy()[None]
        return given.reindex(snvs.obs_names).to_numpy()[:, None]
    return given


def mutation_rates(model: str, rates: Any) -> tuple[float, float]:
    """The checked rates of the first and of the second mutation of a site, per unit of length."""
    if model == "binary":
        first = _FIRST_RATE if rates is None else rates
        check_between("rates", first, 1e-300, 1e6)
        return float(first), 0.0

    if rates is None:
        return _FIRST_RATE, _SECOND_RATE
    if np.shape(rates) != (2,):
        raise InputError(f"The ternary model takes a pair of `rates`, from 0 to 1 and from 1 to 2, not {rates!r}.")
    first, second = rates
    check_between("rates[0]", first, 1e-300, 1e6)
    check_between("rates[1]", second, 0, 1e6)
    return float(first), float(second)


def parameter_draws(
    rates: tuple[float, float], priors: Priors, n_draws: int, random: np.random.Generator
) -> list[Draw]:
    """The fixed parameters as one draw, or `n_draws` from the priors that are given."""
    if not priors.has_any:
        return [Draw(*rates)]
    fp_draws = _draw_error_rates("fp", priors.fp, n_draws, random)
    fn_draws = _draw_error_rates("fn", priors.fn, n_draws, random)
    factors = np.ones((n_draws, 2))
    if priors.rate_shape is not None:
        check_between("rate_shape", priors.rate_shape, 1e-3, np.inf)
        factors = random.gamma(priors.rate_shape, 1 / priors.rate_shape, (n_draws, 2)).clip(1e-100)
    rate_draws = factors * rates
    return [Draw(first, second, fp, fn) for (first, second), fp, fn in zip(rate_draws, fp_draws, fn_draws, strict=True)]


def _draw_error_rates(
    name: str, prior: tuple[float, float] | None, n_draws: int, random: np.random.Generator
) -> list[float | None]:
    """Draws of the error rate `name` from its Beta prior, or None for each draw if it has none."""
    if prior is None:
        return [None] * n_draws
    if np.shape(prior) != (2,) or not min(prior) > 0:
        raise InputError(f"`{name}_prior` must be the two positive parameters of a Beta distribution, not {prior!r}.")
    # The paper's priors are so extreme that draws round to 0 or 1.
    return list(random.beta(*prior, n_draws).clip(1e-300, 1 - 1e-16))
