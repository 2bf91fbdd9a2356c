"""The beta-binomial likelihood of read counts, and the moves of its parameters."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scphylo.plugin import kernel
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.numerics.jit import inlined
from scphylo_siclonefit.model.rates import Beta, log_prior, metropolis_step

# Reads up to which rising factorials come from a table; deeper entries use lgamma.
_TABULATED = 400
# The rows of that table, by what they count.
_HITS = 0
_MISSES = 1
_ALL_READS = 2
# A scatter is known about as well from this many entries as a mean is from one, which sets the size of its steps.
_ENTRIES_PER_SCATTER_EVENT = 20


class ScatteredRate(NamedTuple):
    """A rate that varies between entries, with a Beta distribution.

    Attributes
    ----------
    mean
        One value, or one for each site.
    scatter
        One value, 1 / (1 + a + b) for the parameters a and b: 0 for a fixed rate, and 1/3 for a uniform one.
    """

    mean: Floats
    scatter: Floats


def move_scattered_rate(
    random: np.random.Generator,
    rate: ScatteredRate,
    log_likelihood: Callable[[ScatteredRate], Floats],
    *,
    mean_prior: Beta,
    scatter_prior: Beta,
    n_entries: Floats,
) -> ScatteredRate:
    """The rate after a Metropolis step for each of its means, and then one for the scatter that they share.

    `log_likelihood` returns a value for each mean, and `n_entries` is the number of entries that inform each.
    """

    def mean_density(proposed: Floats) -> Floats:
        return log_likelihood(ScatteredRate(proposed, rate.scatter)) + log_prior(mean_prior, proposed)

    mean = metropolis_step(random, rate.mean, mean_density, n_entries)

    def scatter_density(proposed: Floats) -> Floats:
        return log_likelihood(ScatteredRate(mean, proposed)).sum() + log_prior(scatter_prior, proposed)

    scatter = metropolis_step(random, rate.scatter, scatter_density, n_entries.sum() / _ENTRIES_PER_SCATTER_EVENT)
    return ScatteredRate(mean, scatter)


@kernel
def log_beta_binomial(site: Ints, hits: Ints, misses: Ints, mean: Floats, size: float, wanted: Floats) -> Floats:
    """For each code, the log probability of its reads in the order that they came; 0 where `wanted` is 0.

    The codes are sorted by `site`. The Beta distribution has a `mean` for each site, and its parameters sum to `size`.
    """
    logs = np.zeros(len(site))
    tables = np.zeros((3, _TABULATED))
    n_filled = np.zeros(3, np.int64)
    present_site = -1
    prior_hits = 0.0
    prior_misses = 0.0
    for code in range(len(site)):
        if not wanted[code]:
            continue
        if site[code] != present_site:
            present_site = site[code]
            prior_hits = mean[present_site] * size
            prior_misses = (1 - mean[present_site]) * size
            # Only the row of all reads holds for every site.
            n_filled[_HITS] = 0
            n_filled[_MISSES] = 0
        logs[code] = (
            _log_rising(tables, n_filled, _HITS, prior_hits, hits[code])
            + _log_rising(tables, n_filled, _MISSES, prior_misses, misses[code])
            - _log_rising(tables, n_filled, _ALL_READS, size, hits[code] + misses[code])
        )
    return logs


@inlined
def _log_rising(tables: Floats, n_filled: Ints, row: int, base: float, n_factors: int) -> float:
    """The log of the rising factorial base (base + 1) ... (base + n_factors - 1), from a row that grows as needed."""
    if n_factors >= _TABULATED:
        return math.lgamma(base + n_factors) - math.lgamma(base)
    for factor in range(n_filled[row], n_factors):
        tables[row, factor + 1] = tables[row, factor] + np.log(base + factor)
    n_filled[row] = max(n_filled[row], n_factors)
    return tables[row, n_factors]
