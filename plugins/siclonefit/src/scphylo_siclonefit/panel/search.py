"""One search: add the sites one by one, and then move sites and clones while the posterior rises."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np

from scphylo_core.numerics.arrays import Ints
from scphylo_siclonefit.panel.fitting import Fit, Panel
from scphylo_siclonefit.panel.history import History
from scphylo_siclonefit.panel.moves import clone_moves, site_moves, splits

# Histories within this of the best are kept as its rivals.
WINDOW = 5.0
# Smaller gains may be only more steps of EM.
_LEAST_GAIN = 0.1
# A bound on the rounds, and on the loci whose rates are fitted again for one move.
_MOST_ROUNDS = 12
_MOST_REFITTED = 3


@dataclass
class Search:
    """A search, which adds the sites in `order` unless it is given a `best` fit to start from.

    Attributes
    ----------
    rivals
        The histories that the last round found close to the best.
    leader
        The number of the search that goes on for this one, since they met.
    """

    order: Ints
    best: Fit | None = None
    rivals: dict[bytes, Fit] = field(default_factory=dict)
    n_rounds: int = 0
    is_done: bool = False
    leader: int | None = None

    @property
    def key(self) -> bytes:
        """That of the best history so far."""
        return self.best.history.key if self.best else b""

    def step(self, panel: Panel) -> None:
        """Find a start, or make one round of all moves."""
        if self.is_done:
            return
        is_new = self.best is None
        best = panel.refit(self.best) if self.best else panel.fit(_unmutated(panel), np.zeros(1, int))
        first = best.history.key
        chances = None
        self.rivals = {}
        for site in self.order.tolist():
            chances = panel.posterior(best)[: len(best.history)] if chances is None else chances
            found = self._best_of(panel, best, site_moves(panel, best, chances, site), site)
            best, chances = found, chances if found is best else None
        node = 0
        while node < len(best.history):
            chances = panel.posterior(best)[: len(best.history)] if chances is None else chances
            histories = chain(
                splits(panel, best, chances, node), clone_moves(panel, best.history, node) if node else ()
            )
            found = self._best_of(panel, best, [replace(best, history=history) for history in histories])
            best, chances, node = found, chances if found is best else None, node + 1
        self.best = best
        self.n_rounds = self.n_rounds + 1
        self.is_done = (not is_new and best.history.key == first) or self.n_rounds >= _MOST_ROUNDS

    def _best_of(self, panel: Panel, present: Fit, moves: Iterable[Fit], site: int | None = None) -> Fit:
        best = present
        tried = set()
        for move in moves:
            if (mark := (move.history.key, move.rates.tobytes())) in tried:
                continue
            tried.add(mark)
            loci = _affected(panel, present.history, move.history, site)
            found = panel.fit(move, loci, best.score - WINDOW)
            if found.score > max(best.score - WINDOW, self.rivals.get(mark[0], replace(found, score=-np.inf)).score):
                self.rivals[mark[0]] = found
            if found.score > best.score + _LEAST_GAIN:
                best = found
        return best


def _unmutated(panel: Panel) -> Fit:
    n_sites = len(panel.seen.sources)
    typical = panel.seen.typical
    shares = np.ones((len(panel.seen.samples) - 1, 1))
    return Fit(
        History(np.array([-1]), np.zeros((1, n_sites), np.int8), shares),
        np.tile(typical[:-1], (n_sites, 1)),
        typical[-1],
    )


def _affected(panel: Panel, old: History, new: History, site: int | None) -> Ints:
    """The loci whose genotypes change in most cells."""
    change = np.abs(old.mean_genotype - new.mean_genotype)
    if site is not None:
        change[site] = np.inf
    sites = np.argsort(-change)[: max(1, min(np.count_nonzero(change > 1e-9), _MOST_REFITTED))]
    return np.array(list(dict.fromkeys(panel.loci_of(sites).tolist())))
