"""From the histories that fit best to each cell's clone, genotype and probability of being a doublet."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.runtime.parallel import interruptible
from scphylo_panel.fitting import Fit, Panel
from scphylo_panel.history import History
from scphylo_panel.options import Run
from scphylo_panel.prior import clone_cost, count_somatic_events
from scphylo_panel.search import WINDOW, Search

# The most histories that are averaged, each of which costs a pass over the cells.
_MOST_AVERAGED = 24
# The factor on the share of a clone that is to hold no cells. With 0, a cell could be left without any clone.
_EMPTIED = 1e-30
# The highest probability below 1 that single precision can hold, roughly.
_ALMOST_CERTAIN = 1 - 1e-7
# The dosage of a droplet whose two genotypes are both homozygous.
_HOMOZYGOUS_DOSAGE = 4


@dataclass(frozen=True)
class Found:
    """What the search found, with the cells and sites in the model's order.

    Attributes
    ----------
    history
        The best history, without variants at the artefacts.
    labels, is_doublet
        Each cell's clone in it, and whether the cell is probably two.
    supports
        Clones by columns: the support of each event.
    """

    panel: Panel
    history: History
    labels: Ints
    is_doublet: Bools
    supports: Floats


@dataclass(frozen=True)
class CellPosterior:
    """What one fit says of each cell.

    Attributes
    ----------
    probabilities
        Pairs by cells: the probability that the droplet holds each of the fit's pairs of clones.
    clone_of_pair
        The clone that each pair counts for. A doublet goes with the one of its two that has had more events.
    """

    fit: Fit
    n_sites: int
    probabilities: Floats
    clone_of_pair: Ints

    @property
    def membership(self) -> Floats:
        """Clones by cells: the probability that the cell counts for the clone."""
        clones = np.arange(len(self.fit.history))
        counts_for = self.clone_of_pair == clones[:, None]
        return counts_for.astype(np.float32) @ self.probabilities

    @property
    def labels(self) -> Ints:
        """Each cell's likeliest clone."""
        return self.membership.argmax(axis=0)

    @property
    def dosages(self) -> Ints:
        """Pairs by sites: the sum of the pair's two genotypes, from 0 to 4."""
        return self.fit.history.states[self.fit.pairs, : self.n_sites].sum(axis=1)

    @property
    def doublet(self) -> Floats:
        """Each cell's probability of holding two different clones."""
        n_clones = len(self.fit.history)
        return self.probabilities[n_clones:].sum(axis=0)


def cell_posterior(panel: Panel, fit: Fit) -> CellPosterior:
    """The posterior of each cell under `fit`, with no cells at the ancestors that only join branches."""
    history = fit.history
    probabilities = panel.posterior(fit)
    is_empty = _is_bare_ancestor(panel, fit, probabilities)
    if is_empty.any():
        shares = history.shares * np.where(is_empty, _EMPTIED, 1)
        fit = replace(fit, history=replace(history, shares=shares))
        probabilities = panel.posterior(fit)

    first, second = fit.pairs.T
    n_events = count_somatic_events(panel.layout, history)
    further_evolved = np.where(n_events[first] > n_events[second], first, second)
    return CellPosterior(fit, panel.n_sites, probabilities, further_evolved)


def _is_bare_ancestor(panel: Panel, fit: Fit, probabilities: Floats) -> Bools:
    """For each clone, whether it joins several branches and its own cells are not worth the cost of a clone."""
    n_clones = len(fit.history)
    in_clone = probabilities[:n_clones].astype(float)
    # Without the clone, each cell's likelihood shrinks by its probability there, and the other shares grow.
    loss_without_clone = -np.log1p(-np.minimum(in_clone, _ALMOST_CERTAIN)).sum(axis=1)
    gain_of_other_clones = in_clone.sum(axis=1)
    worth = loss_without_clone - gain_of_other_clones
    n_children = np.bincount(fit.history.parent[~fit.history.is_founder], minlength=n_clones)
    return (n_children > 1) & (worth < clone_cost(panel.constants, panel.layout))


def near_best(searches: Sequence[Search]) -> list[Fit]:
    """The fits of the distinct histories that the searches found within `WINDOW` of their best, from the best down."""
    fits: list[Fit] = []
    for search in searches:
        assert search.best is not None
        fits.append(search.best)
        fits.extend(search.rivals.values())
    fits.sort(key=lambda fit: -fit.score)

    lowest_score = fits[0].score - WINDOW
    best_of_history: dict[bytes, Fit] = {}
    for fit in fits:
        if fit.score > lowest_score:
            best_of_history.setdefault(fit.history.key, fit)
    return list(best_of_history.values())


def _posterior_weights(fits: Sequence[Fit]) -> Floats:
    """The posterior probability of each of the first few `fits` among those few, which are the best."""
    weights = np.exp([fit.score - fits[0].score for fit in fits[:_MOST_AVERAGED]])
    return weights / weights.sum()


@dataclass(frozen=True)
class Averages:
    """Each cell's probabilities, averaged over the histories near the best.

    Attributes
    ----------
    mutated, homozygous
        Cells by sites: the probability of having the variant, and of having only the variant.
    doublet
        The probability of holding two different clones.
    clone_probability
        The probability of being in the clone that the best history gives the cell.
    """

    mutated: Floats
    homozygous: Floats
    doublet: Floats
    clone_probability: Floats


def average(panel: Panel, fits: Sequence[Fit], labels: Ints) -> Averages:
    """Average the cells' posteriors over `fits`, by their weights. `labels` is each cell's clone in the best."""
    n_cells = len(labels)
    n_sites = panel.n_sites
    mutated = np.zeros((n_cells, n_sites), np.float32)
    homozygous = np.zeros((n_cells, n_sites), np.float32)
    doublet = np.zeros(n_cells, np.float32)
    clone_probability = np.zeros(n_cells, np.float32)

    for fit, weight in zip(fits, _posterior_weights(fits).astype(np.float32), strict=False):
        cells = cell_posterior(panel, fit)
        dosages = cells.dosages
        mutated += weight * (cells.probabilities.T @ (dosages > 0))
        homozygous += weight * (cells.probabilities.T @ (dosages == _HOMOZYGOUS_DOSAGE))
        doublet += weight * cells.doublet
        clone_probability += weight * _probability_of_labels(cells.membership, labels)

    # Rounding can take a sum just above 1.
    return Averages(
        mutated=np.minimum(mutated, 1),
        homozygous=np.minimum(homozygous, 1),
        doublet=np.minimum(doublet, 1),
        clone_probability=np.minimum(clone_probability, 1),
    )


def _probability_of_labels(membership: Floats, labels: Ints) -> Floats:
    """Each cell's probability of its label, under another history's `membership` (clones by cells).

    Each clone of that history stands for the label that most of its cells have.
    """
    has_label = labels[:, None] == np.arange(labels.max() + 1)
    label_of_clone = (membership @ has_label).argmax(axis=1)
    return (membership * (label_of_clone[:, None] == labels)).sum(axis=0)


def draw_partitions(panel: Panel, searches: Sequence[Search], fits: Sequence[Fit], run: Run) -> Ints:
    """Draws by cells: independent draws of each cell's clone, from each search that ended near the best of `fits`."""
    best_of_history = {fit.history.key: fit for fit in fits}
    partitions = []
    for search in searches:
        # Another search may have fitted the same history better.
        search_fits = [best_of_history.get(fit.history.key, fit) for fit in near_best([search])]
        labels = interruptible(_draw_labels, panel, search_fits, run.n_draws, run.random)
        if search_fits[0].score > fits[0].score - WINDOW:
            partitions.append(labels)
    return np.vstack(partitions)


def _draw_labels(panel: Panel, fits: Sequence[Fit], n_draws: int, random: np.random.Generator) -> Ints:
    """Draws by cells: each draw takes one of `fits` by its weight, and then a clone of it for each cell."""
    weights = _posterior_weights(fits)
    n_cells = panel.n_cells
    fit_of_draw = random.choice(len(weights), n_draws, p=weights)
    labels = np.empty((n_draws, n_cells), np.int16)
    for number in np.unique(fit_of_draw):
        cumulative = cell_posterior(panel, fits[number]).membership.cumsum(axis=0)[:-1]
        for draw in np.flatnonzero(fit_of_draw == number):
            labels[draw] = (cumulative < random.random(n_cells, np.float32)).sum(axis=0)
    return labels
