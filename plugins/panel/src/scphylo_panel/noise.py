"""Measuring a sample's noise on a first tree, so that all searches then climb the same posterior."""

from dataclasses import dataclass, replace

import numpy as np

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_panel.fitting import Fit, Panel
from scphylo_panel.likelihood import DROPOUT, FP, JOINT, LEAN
from scphylo_panel.search import Search
from scphylo_panel.sources import Reads, Shapes

# At this many cells the likelihood's power is a half, and no sample is worth more cells than this.
CELLS_TRUSTED = 500
# The entries that the priors are worth at least, at full power: of each kind of rate, and of doublets.
LEAST_STRENGTH = np.array([4.0, 16.0, 100.0, 2.0, 16.0, 3.0])
# A prior that holds all sites at one rate.
TIED = 1e7
# Rounds of search between which the noise is measured anew.
_ROUNDS = 3


@dataclass(frozen=True)
class Measured:
    """The posterior with the sample's noise, the first tree, and for reads the shapes of their sources."""

    panel: Panel
    fit: Fit
    shapes: Shapes | None


def measure_noise(panel: Panel, reads: Reads | None, order: Ints, errors: str) -> Measured:
    """Alternate between the tree and the noise. `errors` is "site", "global" or "fixed"."""
    search = Search(order)
    shapes = reads.first_shapes() if reads else None
    for _ in range(_ROUNDS):
        search.is_done = False
        search.step(panel)
        assert search.best is not None
        fit = panel.refit(search.best)
        if reads and shapes:
            shapes = reads.fit_shapes(shapes, panel.source_weights(fit))
            panel = replace(panel, seen=panel.seen._replace(sources=reads.sources(shapes)))
        if errors != "fixed":
            panel = _with_sample_priors(panel, fit, is_tied=errors == "global", leans=reads is None)
        search.best = fit
    return Measured(panel, fit, shapes)


def _with_sample_priors(panel: Panel, fit: Fit, *, is_tied: bool, leans: bool) -> Panel:
    """Centre the priors on what is typical of the sites, as firmly as the sites agree.

    Dropout favours neither allele, but a caller may: only then does the prior `lean`.
    """
    counts = panel.error_counts(fit)
    typical = panel.seen.typical.copy()
    strength = panel.seen.strength.copy()
    is_placed = fit.history.genotypes.any(axis=0)
    for kind in (DROPOUT, FP, LEAN):
        hits = counts[:, kind, 0]
        totals = counts[:, kind].sum(axis=1)
        if kind == DROPOUT:
            hits = hits + counts[:, JOINT, 0]
            totals = totals + counts[:, JOINT, 0]
        if kind == FP:
            hits = hits[is_placed]
            totals = totals[is_placed]
        least = LEAST_STRENGTH[kind] / panel.power
        mode, agreement = _pooled(hits, totals, typical[kind], least)
        typical[kind] = mode if kind != LEAN or leans else typical[kind]
        # What a locus drops jointly, its sites must be free not to drop alone.
        is_free = kind == DROPOUT and panel.is_linked.any() and counts[:, JOINT, 0].sum() > 0.2 * hits.sum()
        strength[kind] = TIED if is_tied else least if is_free else max(least, agreement)
    return replace(panel, seen=panel.seen._replace(typical=typical, strength=strength))


def _pooled(hits: Floats, totals: Floats, guess: float, least: float) -> tuple[float, float]:
    """The mean and size of the Beta distribution of the sites' rates, by moments. Few sites show no agreement."""
    weights = totals / (totals + least)
    rates = hits / np.maximum(totals, 1e-9)
    mean = (weights @ rates + 0.5 * guess) / (weights.sum() + 0.5)
    spread = mean * (1 - mean)
    excess = max(weights @ ((rates - mean) ** 2 - spread / np.maximum(totals, 1)), 0)
    variance = (excess + 0.5 * spread / least) / (weights.sum() + 0.5)
    return float(np.clip(mean, 1e-4, 0.9)), float(spread / variance)
