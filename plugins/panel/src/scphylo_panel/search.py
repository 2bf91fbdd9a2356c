"""One search, a hill climb: add the sites one by one, and then move events and clones while the objective rises."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from scphylo_core.numerics.arrays import Ints
from scphylo_panel.clone_moves import clone_moves, other_people, rare_clones, same_clones, splits
from scphylo_panel.coverage import Levels
from scphylo_panel.fitting import Fit, Panel
from scphylo_panel.history import History
from scphylo_panel.region_moves import branch_changes, buds
from scphylo_panel.site_moves import site_moves

# Histories within this many log units of the best are kept as its rivals.
WINDOW = 5.0
# Smaller gains may be only more steps of EM.
_LEAST_GAIN = 0.1
# A bound on the rounds, and on the loci whose rates are fitted again for one move.
_MOST_ROUNDS = 12
_MOST_REFITTED = 3
# The most rivals from which a finished search looks further, and the most sites that it moves in each.
_MOST_RIVALS_EXPLORED = 4
_MOST_SITES_EXPLORED = 4
# The regions' levels are fitted in so many steps, unless a move is so far behind, on the scale of the slack.
_LEVEL_STEPS = 6
_GAIN_FROM_LEVELS = 20.0
# A smaller change in a column's mean state is only rounding.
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
        self.rivals = {}
        best = _fit_unmutated(panel) if self.best is None else panel.refit(self.best)
        best = self._move_sites(panel, best)
        if panel.evidence.coverage.precisions.any():
            best = self._move_regions(panel, best)
        self.best = self._move_clones(panel, best)
        self.n_rounds += 1
        self.is_done = self.key == key_before or self.n_rounds >= _MOST_ROUNDS
        if self.is_done:
            self._look_beyond_rivals(panel, self.best)

    def _look_beyond_rivals(self, panel: Panel, best: Fit) -> None:
        """Move the disputed sites of the nearest rivals too, so that the supports count histories two moves away."""
        rivals = [
            fit for key, fit in self.rivals.items() if key != best.history.key and fit.score > best.score - WINDOW
        ]
        rivals = sorted(rivals, key=lambda fit: -fit.score)[:_MOST_RIVALS_EXPLORED]
        disputed = _disputed_sites(panel, best.history, [rival.history for rival in rivals])
        for rival in rivals:
            in_clone = panel.clone_probabilities(rival)
            for site in disputed[:_MOST_SITES_EXPLORED].tolist():
                self._best_of(panel, rival, site_moves(panel, rival, in_clone, site), site)
        self.best = max([best, *self.rivals.values()], key=lambda fit: fit.score - _LEAST_GAIN * (fit is not best))

    def _move_sites(self, panel: Panel, best: Fit) -> Fit:
        """The best fit after trying, for each site in turn, to place its events anew."""
        in_clone = panel.clone_probabilities(best)
        for site in self.order.tolist():
            moved = self._best_of(panel, best, site_moves(panel, best, in_clone, site), site)
            if moved is not best:
                best = moved
                in_clone = panel.clone_probabilities(best)
        return best

    def _move_regions(self, panel: Panel, best: Fit) -> Fit:
        """The best fit after trying to change the regions on the present branches, and then in new clones."""
        best = self._best_of(panel, best, branch_changes(panel, best, panel.clone_probabilities(best)))
        in_clone = panel.clone_probabilities(best)
        moves = (bud for node in range(len(best.history)) for bud in buds(panel, best, in_clone, node))
        return self._best_of(panel, best, moves)

    def _move_clones(self, panel: Panel, best: Fit) -> Fit:
        """The best fit after trying, for each clone in turn, to split, merge, reorder or move it."""
        in_clone = panel.clone_probabilities(best)
        node = 0
        # A move can change the number of clones.
        while node < len(best.history):
            history = best.history
            histories = list(splits(panel, best, in_clone, node))
            if not history.is_founder[node]:
                histories.extend(clone_moves(panel, history, node))
            for alike in (same_clones(history, node), other_people(panel, history, node)):
                histories.extend(_cheapest(panel, history, alike))
            moves = [replace(best, history=history) for history in histories]
            moved = self._best_of(panel, best, [*moves, *rare_clones(panel, best, in_clone, node)])
            if moved is not best:
                best = moved
                in_clone = panel.clone_probabilities(best)
            node += 1
        return best

    def _best_of(self, panel: Panel, present: Fit, moves: Iterable[Fit], site: int | None = None) -> Fit:
        """Fit each of `moves`, note the rivals among them, and return the best; or `present`, if none beats it."""
        best = present
        best_loci = None
        tried = {(present.history.key, present.rates.tobytes())}
        for move in moves:
            key = move.history.key
            attempt = (key, move.rates.tobytes())
            if attempt in tried:
                continue
            tried.add(attempt)

            lowest_score = best.score - WINDOW
            loci = _affected_loci(panel, present.history, move.history, site)
            fitted = _fit_move(panel, present.history, move, loci, lowest_score)
            is_best_of_its_history = key not in self.rivals or fitted.score > self.rivals[key].score
            if fitted.score > lowest_score and is_best_of_its_history:
                self.rivals[key] = fitted
            if fitted.score > best.score + _LEAST_GAIN:
                best = fitted
                best_loci = loci

        # A narrow win may come from the further steps of EM alone, so the present history gets them too.
        if best_loci is not None and best.score < present.score + WINDOW * panel.slack:
            polished = panel.fit(present, best_loci)
            if best.score <= polished.score + _LEAST_GAIN:
                return polished
        return best


def _disputed_sites(panel: Panel, best: History, rivals: list[History]) -> Ints:
    """The sites that some rival gives to other cells than the `best` history does, the most different first."""
    differences = np.zeros(panel.n_sites)
    for rival in rivals:
        differences += np.abs(rival.mean_state - best.mean_state)[: panel.n_sites]
    n_disputed = np.count_nonzero(differences * panel.n_cells >= 1)
    return np.argsort(-differences, kind="stable")[:n_disputed]


def _cheapest(panel: Panel, present: History, histories: Iterable[History]) -> list[History]:
    """The cheapest of some histories that fit about as well as the `present` one, if it could be a rival."""
    cheapest = min((history for history in histories if history.key != present.key), key=panel.cost, default=None)
    if cheapest is None or panel.cost(cheapest) > panel.cost(present) + WINDOW:
        return []
    return [cheapest]


def _fit_unmutated(panel: Panel) -> Fit:
    """The start of a search: one clone without events, fitted from error rates at the modes of their priors."""
    n_samples, n_columns = panel.layout.is_read.shape
    n_regions = n_columns - panel.n_sites
    history = History(parent=np.array([-1]), states=np.zeros((1, n_columns), np.int8), shares=np.ones((n_samples, 1)))
    levels = Levels(normal=np.ones((n_regions, n_samples)), spread=np.ones(n_regions))
    unfitted = Fit(history, panel.evidence.alleles.typical.copy(), levels, panel.evidence.typical_doublets)
    return panel.fit(unfitted, np.zeros(1, int))


def _affected_loci(panel: Panel, old: History, new: History, site: int | None) -> Ints:
    """The few loci whose genotypes change in the most cells, beginning with that of the moved `site`."""
    change = np.abs(old.mean_state - new.mean_state)[: panel.n_sites]
    if site is not None:
        change[site] = np.inf
    n_changed = np.count_nonzero(change > _LEAST_CHANGE)
    n_refitted = max(1, min(n_changed, _MOST_REFITTED))
    loci = panel.loci_of(np.argsort(-change)[:n_refitted])
    return np.array(list(dict.fromkeys(loci.tolist())))


def _fit_move(panel: Panel, old: History, move: Fit, loci: Ints, wanted: float) -> Fit:
    """Fit the shares, the rates of `loci`, and the levels of the regions in which `move` differs from `old`."""
    is_changed = np.abs(old.mean_state - move.history.mean_state)[panel.n_sites :] > _LEAST_CHANGE
    regions = np.flatnonzero(is_changed & move.history.states[:, panel.n_sites :].any(axis=0))
    if not len(regions) or panel.cost(move.history) == np.inf:
        return panel.fit(move, loci, wanted)

    fitted = move
    for step in range(_LEVEL_STEPS):
        levels = panel.next_levels(fitted, panel.posterior(fitted), regions)
        score_before = fitted.score if step else -np.inf
        fitted = panel.fit(replace(fitted, levels=levels), loci)
        hoped_gain = min(_GAIN_FROM_LEVELS * panel.slack, _LEVEL_STEPS * (fitted.score - score_before))
        if fitted.score + hoped_gain < wanted or fitted.score < score_before + _LEAST_GAIN:
            break
    return fitted
