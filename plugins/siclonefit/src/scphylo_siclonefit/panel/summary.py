"""From the searches to clones, genotypes and doublets."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_siclonefit.panel.fitting import Fit, Panel
from scphylo_siclonefit.panel.history import CLONE
from scphylo_siclonefit.panel.search import WINDOW, Search

# The most histories that are averaged, each of which costs a pass over the cells.
_MOST_AVERAGED = 24


@dataclass(frozen=True)
class Cells:
    """What one fit says of each cell. A doublet goes with the more mutated of its two clones, which it looks like.

    Attributes
    ----------
    chances
        The fit's pairs by cells.
    clone_of
        For each pair, the clone that it goes with.
    """

    fit: Fit
    chances: Floats
    clone_of: Ints

    @classmethod
    def of(cls, panel: Panel, fit: Fit) -> "Cells":
        """An ancestor that joins two branches holds cells only if they are worth a clone."""
        history = fit.history
        chances = panel.posterior(fit)
        own = chances[: len(history)].astype(float)
        worth = panel.power * (-np.log1p(-np.minimum(own, 1 - 1e-7)).sum(axis=1) - own.sum(axis=1))
        is_empty = (np.bincount(history.parent[1:], minlength=len(history)) > 1) & (worth < CLONE)
        if is_empty.any():
            fit = replace(fit, history=replace(history, shares=history.shares * np.where(is_empty, 1e-30, 1)))
            chances = panel.posterior(fit)
        pairs = fit.pairs
        load = np.count_nonzero(history.genotypes, axis=1)
        return cls(fit, chances, np.where(load[pairs[:, 0]] > load[pairs[:, 1]], pairs[:, 0], pairs[:, 1]))

    @property
    def membership(self) -> Floats:
        """Clones by cells."""
        return (self.clone_of == np.arange(len(self.fit.history))[:, None]).astype(np.float32) @ self.chances

    @property
    def dosages(self) -> Ints:
        """Pairs by sites."""
        return self.fit.history.genotypes[self.fit.pairs].sum(axis=1)

    @property
    def doublet(self) -> Floats:
        """The probability of holding two different clones."""
        return self.chances[len(self.fit.history) :].sum(axis=0)


def near_best(searches: Sequence[Search]) -> list[Fit]:
    """The distinct histories that the searches found close to their best, from the best down."""
    found: dict[bytes, Fit] = {}
    fits = [fit for search in searches for fit in (search.best, *search.rivals.values()) if fit]
    for fit in sorted(fits, key=lambda fit: -fit.score):
        if fit.score > max(fit.score for fit in fits) - WINDOW:
            found.setdefault(fit.history.key, fit)
    return list(found.values())


def weights_of(fits: Sequence[Fit]) -> Floats:
    """The posterior among the best few of `fits`."""
    weights = np.exp([fit.score - fits[0].score for fit in fits[:_MOST_AVERAGED]])
    return weights / weights.sum()


@dataclass(frozen=True)
class Averages:
    """Means over the histories near the best, by cell.

    Attributes
    ----------
    mutated, pure
        Cells by sites.
    certainty
        The probability of being in the clone that the best history gives the cell.
    """

    mutated: Floats
    pure: Floats
    doublet: Floats
    certainty: Floats


def average(panel: Panel, fits: Sequence[Fit], labels: Ints) -> Averages:
    """Another history's clone counts as the best one's only if most of each one's cells are the other's."""
    sums: list[Floats] = [np.float32(0)] * 4  # type: ignore[list-item]
    for fit, weight in zip(fits, weights_of(fits).astype(np.float32), strict=False):
        cells = Cells.of(panel, fit)
        own = cells.membership
        dosages = cells.dosages
        overlap = own @ (labels[:, None] == np.arange(labels.max() + 1))
        certainty = (own * (overlap.argmax(axis=1)[:, None] == labels)).sum(axis=0)
        parts = cells.chances.T @ (dosages > 0), cells.chances.T @ (dosages == 4), cells.doublet, certainty
        sums = [total + weight * part for total, part in zip(sums, parts, strict=True)]
    return Averages(*(np.minimum(total, 1) for total in sums))


def draw(
    panel: Panel, fits: Sequence[Fit], n_draws: int, random: np.random.Generator
) -> tuple[Ints, dict[str, Floats]]:
    """Draws of a history near the best, and of each cell's clone in it; and the quantities that are traced."""
    weights = weights_of(fits)
    n_cells = panel.seen.known.shape[1]
    chosen = random.choice(len(weights), n_draws, p=weights)
    labels = np.empty((n_draws, n_cells), np.int16)
    traces: dict[str, Floats] = {
        name: np.empty(n_draws) for name in ("log_likelihood", "n_leaves", "doublet_rate", "fn_rate", "fp_rate")
    }
    for which in np.unique(chosen):
        cells = Cells.of(panel, fits[which])
        own = cells.membership
        rows = np.flatnonzero(chosen == which)
        bounds = own.cumsum(axis=0)[:-1]
        fit = cells.fit
        for row in rows:
            labels[row] = (bounds < random.random(n_cells, np.float32)).sum(axis=0)
            sizes = np.bincount(labels[row])
            sizes = sizes[sizes > 0]
            shares = random.dirichlet(sizes)
            drawn = np.log(own[labels[row], np.arange(n_cells)] + 1e-30).sum() + sizes @ np.log(
                shares * n_cells / sizes
            )
            traces["log_likelihood"][row] = (fit.score + panel.cost(fit.history)) / panel.power + drawn
            traces["n_leaves"][row] = len(sizes)
        dropout, _, fp = panel.site_rates(fit.rates).mean(axis=0)
        traces["doublet_rate"][rows] = fit.doublets
        traces["fn_rate"][rows] = dropout
        traces["fp_rate"][rows] = fp
    return labels, traces
