"""How small a clone could have been seen, if one new mutation were all that marked it."""

from typing import NamedTuple

import numpy as np
from scipy.special import comb, rel_entr

from scphylo_core.numerics.arrays import Floats
from scphylo_panel.alleles import EVEN, FALSE_ALONE, REFERENCE, VARIANT, VARIANT_BURST, SiteRates
from scphylo_panel.fitting import Fit, Panel
from scphylo_panel.noise import Measured
from scphylo_panel.prior import clone_cost
from scphylo_panel.sources import Entries, Reads, Shapes, call_sources, source_chances

# The shares of the cells that are tried.
_SHARES = np.geomspace(1e-4, 0.5, 75)
# The parts of a clone that the site's rate of errors may take up if the clone is left out.
_TAKEN_UP = np.array([0, 0.25, 0.5, 0.75, 1])
# A site's depths are represented by so many quantiles.
_N_DEPTHS = 8


class _Outcomes(NamedTuple):
    """The chances of all that a cell can show at a site: if it is wild, if it is mutant, and if it makes an error."""

    wild: Floats
    mutant: Floats
    error: Floats


def detection_limits(noise: Measured, reads: Reads | None, best: Fit) -> Floats:
    """For each site, the least share of the cells at which a clone with a variant like it is expected to be kept.

    It is the share at which the expected gain in the objective reaches 0, and NaN if even half of the cells do not.
    """
    panel = noise.panel
    alleles = panel.evidence.alleles
    # Without the clone, its reads would be put down to bursts, and its calls to false alleles.
    error_rate = "burst" if reads else "false"
    limits = np.empty(panel.n_sites)
    for site, rates in enumerate(panel.site_rates(best.rates)):
        if reads and noise.shapes:
            chances = _read_chances(reads, noise.shapes, site, panel.constants.burst_tail)
        else:
            calls = np.arange(3 if panel.layout.is_ternary else 2)[None]
            chances = call_sources(calls, is_ternary=panel.layout.is_ternary)[0] * np.mean(alleles.risk[site] > 0)
        outcomes = _outcomes(chances, rates, has_reads=reads is not None)
        prior = _ErrorPrior(rates[error_rate], alleles.typical[error_rate][site], alleles.worth[error_rate][site])
        limits[site] = _least_share(panel, outcomes, prior)
    return limits


class _ErrorPrior(NamedTuple):
    """A site's present `rate` of the error that imitates a clone, and the `mode` and `worth` of its prior."""

    rate: float
    mode: float
    worth: float

    def cost(self, rates: Floats) -> Floats:
        """The negative log density of the prior at these rates, over that at its mode."""
        return self.worth * (rel_entr(self.mode, rates) + rel_entr(1 - self.mode, 1 - rates))


def _read_chances(reads: Reads, shapes: Shapes, site: int, burst_tail: float) -> Floats:
    """Sources by outcomes: the chance of each pair of variant and total reads, at the site's depths."""
    depths = np.quantile(reads.total[site], (np.arange(_N_DEPTHS) + 0.5) / _N_DEPTHS, method="lower").astype(int)
    total = np.repeat(depths, depths + 1)
    alt = np.concatenate([np.arange(depth + 1) for depth in depths])
    in_order = source_chances(shapes, site, Entries(alt, total, np.ones(len(total))), burst_tail)
    return in_order * comb(total, alt) / _N_DEPTHS


def _outcomes(chances: Floats, rates: SiteRates, *, has_reads: bool) -> _Outcomes:
    """Mix the sources' `chances` by the site's error rates."""
    false = (1 - FALSE_ALONE) * chances[EVEN] + FALSE_ALONE * chances[VARIANT]
    true = (1 - rates["burst"]) * chances[REFERENCE] + rates["burst"] * chances[VARIANT_BURST]
    dropped = rates["bias"] * chances[REFERENCE] + (1 - rates["bias"]) * chances[VARIANT]
    return _Outcomes(
        wild=(1 - rates["false"]) * true + rates["false"] * false,
        mutant=(1 - rates["dropout"]) * chances[EVEN] + rates["dropout"] * dropped,
        error=chances[VARIANT_BURST] if has_reads else false,
    )


def _least_share(panel: Panel, outcomes: _Outcomes, prior: _ErrorPrior) -> float:
    """The least of `_SHARES` from which the clone is expected to gain more than it costs, however errors replace it."""
    constants = panel.constants
    with_clone = outcomes.wild + _SHARES[:, None] * (outcomes.mutant - outcomes.wild)
    gains = []
    for part in _TAKEN_UP:
        added_rate = part * _SHARES
        without_clone = outcomes.wild + added_rate[:, None] * (outcomes.error - outcomes.wild)
        misfit = panel.n_cells * rel_entr(with_clone, without_clone).sum(axis=1)
        gains.append(misfit + prior.cost(prior.rate + added_rate) - prior.cost(np.array(prior.rate)))

    margins = panel.n_cells * _SHARES * (constants.margin * (1 - np.log(_SHARES)) + constants.branch_margin)
    is_kept = np.min(gains, axis=0) > margins + clone_cost(constants, panel.layout)
    return float(_SHARES[is_kept.argmax()]) if is_kept.any() else np.nan
