"""One search, a hill climb: add the sites one by one, and then move sites and clones while the posterior rises."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_panel.fitting import Fit, Panel
from scphylo_panel.history import History
from scphylo_panel.moves import clone_moves, site_moves, splits

# Histories within this many log units of the best are kept as its rivals.
WINDOW = 5.0
# Smaller gains may be only more steps of EM.
_LEAST_GAIN = 0.1
# A bound on the rounds, and on the loci whose rates are fitted again for one move.
_MOST_ROUNDS = 12
_MOST_REFITTED = 3
# A smaller change in a site's mean genotype is only rounding.
_LEAST_CHANGE = 1e-9


@dataclass
class Search:
    """A search, which adds the sites in `order` unless it is given a `best` fit to start from.

    Attributes
    ----------
    rivals
        The fits that the last round found close to the best, by the keys of their histories.
    n_rounds
        The rounds of moves that this search has made itself.
    merged_into
        The number of the search that goes on in place of this one, since the two met at one history.
    """

    order: Ints
    best: Fit | None = None
    rivals: dict[bytes, Fit] = field(default_factory=dict)
    n_rounds: int = 0
    is_done: bool = False
    merged_into: int | None = None

    @property
    def key(self) -> bytes:
        """The key of the best history so far; empty before the first round."""
        return self.best.history.key if self.best else b""

    def step(self, panel: Panel) -> None:
        """Make one round of all moves. The search is done once a round leaves its history as it was."""
        if self.is_done:
            return
        key_before = self.key
        start = _fit_unmutated(panel) if self.best is None else panel.refit(self.best)

        self.rivals = {}
        self.best = self._move_clones(panel, self._move_sites(panel, start))
        self.n_rounds += 1
        self.is_done = self.key == key_before or self.n_rounds >= _MOST_ROUNDS

    def _move_sites(self, panel: Panel, best: Fit) -> Fit:
        """The best fit after trying, for each site in turn, to place its events anew."""
        probabilities = _clone_probabilities(panel, best)
        for site in self.order.tolist():
            moved = self._best_of(panel, best, site_moves(panel, best, probabilities, site), site)
            if moved is not best:
                best = moved
                probabilities = _clone_probabilities(panel, best)
        return best

    def _move_clones(self, panel: Panel, best: Fit) -> Fit:
        """The best fit after trying, for each clone in turn, to split, merge, reorder or move it."""
        probabilities = _clone_probabilities(panel, best)
        node = 0
        # A move can change the number of clones.
        while node < len(best.history):
            histories = list(splits(panel, best, probabilities, node))
            if node > 0:
                histories.extend(clone_moves(panel, best.history, node))
            moved = self._best_of(panel, best, [replace(best, history=history) for history in histories])
            if moved is not best:
                best = moved
                probabilities = _clone_probabilities(panel, best)
            node += 1
        return best

    def _best_of(self, panel: Panel, present: Fit, moves: Iterable[Fit], site: int | None = None) -> Fit:
        """Fit each of `moves`, note the rivals among them, and return the best; or `present`, if none beats it."""
        best = present
        tried = set()
        for move in moves:
            key = move.history.key
            attempt = (key, move.rates.tobytes())
            if attempt in tried:
                continue
            tried.add(attempt)

            lowest_score = best.score - WINDOW
            loci = _affected_loci(panel, present.history, move.history, site)
            fitted = panel.fit(move, loci, lowest_score)
            is_best_of_its_history = key not in self.rivals or fitted.score > self.rivals[key].score
            if fitted.score > lowest_score and is_best_of_its_history:
                self.rivals[key] = fitted
            if fitted.score > best.score + _LEAST_GAIN:
                best = fitted
        return best


def _clone_probabilities(panel: Panel, fit: Fit) -> Floats:
    """Clones by cells: the probability that the droplet holds this clone alone."""
    return panel.posterior(fit)[: len(fit.history)]


def _fit_unmutated(panel: Panel) -> Fit:
    """The start of a search: one clone without mutations, fitted from error rates at the modes of their priors."""
    n_sites = len(panel.seen.sources)
    n_samples = len(panel.seen.samples) - 1
    *error_rates, doublet_rate = panel.seen.typical
    history = History(parent=np.array([-1]), genotypes=np.zeros((1, n_sites), np.int8), shares=np.ones((n_samples, 1)))
    unfitted = Fit(history, np.tile(error_rates, (n_sites, 1)), doublet_rate)
    first_locus = np.zeros(1, int)
    return panel.fit(unfitted, first_locus)


def _affected_loci(panel: Panel, old: History, new: History, site: int | None) -> Ints:
    """The few loci whose genotypes change in the most cells, beginning with that of the moved `site`."""
    change = np.abs(old.mean_genotype - new.mean_genotype)
    if site is not None:
        change[site] = np.inf
    n_changed = np.count_nonzero(change > _LEAST_CHANGE)
    n_refitted = max(1, min(n_changed, _MOST_REFITTED))
    loci = panel.loci_of(np.argsort(-change)[:n_refitted])
    return np.array(list(dict.fromkeys(loci.tolist())))
