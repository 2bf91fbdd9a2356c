"""The neighbours of a history in which regions are lost or gained: on its branches, or in a new clone.

Gains are estimated here with normal distributions, which have sums in place of cells. The search fits the best in full.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.special import entr, expit, logit

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_panel.coverage import DEGREES_OF_FREEDOM, EXPECTED_ROOT, Levels
from scphylo_panel.fitting import Fit, Panel
from scphylo_panel.history import GAINED, HETEROZYGOUS, HOMOZYGOUS, LOST, N_STATES, NORMAL, WILD, History

# A change is fitted in full unless it is estimated to lose more than this.
_NEAR = 10.0
# A new clone is sought among the cells of a clone that has this many, starting from those that lie so many standard
# deviations out on one chromosome. Depths are cut off further out, so that a few outliers make no group.
_FEWEST_CELLS = 30
_SEED_SCORE = 1.0
_LARGEST_SCORE = 3.0
_BUD_STEPS = 12
_MOST_BUDS = 2
# Two groups of cells differ in a region if the roots of their depths do by this much, which is half of a gain.
_LEAST_DIFFERENCE = (EXPECTED_ROOT[GAINED] - 1) / 2
# The first guess at a spread leaves some of the scatter unexplained.
_MOST_EXPLAINED = 0.7
_TINY = 1e-6


def with_region_states(panel: Panel, fit: Fit, states: Ints) -> Fit:
    """The tidy fit with these `states`, and with first guesses at the levels of the regions that change."""
    history = fit.history
    regions = np.flatnonzero((states != history.states)[:, panel.n_sites :].any(axis=0))
    roots = EXPECTED_ROOT[states[:, panel.n_sites + regions]]
    levels = Levels(fit.levels.normal.copy(), fit.levels.spread.copy())
    # The mean cell of each sample has the depth 1.
    levels.normal[regions] = 1 / (history.shares @ roots).T
    # The states explain a part of the scatter, which was 1 without them.
    shares = history.shares.mean(axis=0)
    relative = roots / (shares @ roots)
    precisions = panel.evidence.coverage.precisions[regions].mean(axis=1)
    explained = precisions * (shares @ (relative - 1) ** 2) * (DEGREES_OF_FREEDOM - 2) / DEGREES_OF_FREEDOM
    levels.spread[regions] = np.sqrt(1 - explained.clip(0, _MOST_EXPLAINED))
    return replace(fit, history=replace(history, states=states).tidy(), levels=levels)


def _with_and_without_loh(panel: Panel, fit: Fit) -> Iterator[Fit]:
    """The fit, and the same with the likelier allele kept at each heterozygous site in a lost region."""
    yield fit
    history = fit.history
    region = panel.layout.region
    has_one_copy = (history.states[:, region] == LOST) & (region >= 0)
    is_at_odds = has_one_copy & (history.states[:, : panel.n_sites] == HETEROZYGOUS)
    if not is_at_odds.any():
        return
    in_clone = panel.clone_probabilities(fit)
    states = history.states.copy()
    for site in np.flatnonzero(is_at_odds.any(axis=0)).tolist():
        clones = is_at_odds[:, site]
        fits = np.log(panel.state_likelihoods(site, fit.rates, fit.levels)) @ in_clone[clones].sum(axis=0)
        states[clones, site] = HOMOZYGOUS if fits[HOMOZYGOUS] > fits[WILD] else WILD
    yield replace(fit, history=replace(history, states=states).tidy())


@dataclass(frozen=True)
class _Sums:
    """Sums over the cells, weighted by their precisions and by their probabilities of being in each clone.

    Attributes
    ----------
    weights, depths
        Samples by clones by regions: the sums of 1 and of the depth.
    squares, n_cells
        For each region, the sum of the squared depth, and the number of cells.
    """

    weights: Floats
    depths: Floats
    squares: Floats
    n_cells: Floats

    @classmethod
    def of(cls, panel: Panel, in_clone: Floats) -> "_Sums":
        coverage = panel.evidence.coverage
        weighted = coverage.precisions * coverage.depths
        samples = [slice(low, high) for low, high in pairwise(panel.evidence.samples)]
        is_single = in_clone.sum(axis=0).astype(float)
        return cls(
            weights=np.array([in_clone[:, cells].astype(float) @ coverage.precisions[:, cells].T for cells in samples]),
            depths=np.array([in_clone[:, cells].astype(float) @ weighted[:, cells].T for cells in samples]),
            squares=(weighted * coverage.depths) @ is_single,
            n_cells=(coverage.precisions > 0) @ is_single,
        )

    def log_likelihoods(self, states: Ints) -> Floats:
        """For each region, the log-likelihood of the `states` (clones by regions) at the best level and spread."""
        roots = EXPECTED_ROOT[states]
        explained = (roots * self.depths).sum(axis=1) ** 2 / ((roots**2 * self.weights).sum(axis=1) + _TINY)
        return -self.n_cells / 2 * np.log(np.maximum(self.squares - explained.sum(axis=0), _TINY))


def branch_changes(panel: Panel, fit: Fit, in_clone: Floats) -> Iterator[Fit]:
    """The promising ways to place the regions' events anew on the present branches: all at once, and by chromosome."""
    history = fit.history
    sums = _Sums.of(panel, in_clone)
    sample_sizes = np.diff(panel.evidence.samples)

    def worth(states: Ints) -> Floats:
        """For each region, the log-likelihood of these states, less the margins that the cells pay for them."""
        information = sum(entr(history.shares @ (states == state)) for state in range(N_STATES))
        return sums.log_likelihoods(states) - panel.constants.copy_margin * sample_sizes @ information

    def n_events(states: Ints) -> Ints:
        return (states != np.where(history.is_founder[:, None], NORMAL, states[history.parent])).sum(axis=0)

    # Each region gets the best states other than its present ones. An event is taken to be shared by two regions.
    event_cost = panel.constants.copy_change / 2
    present = history.states[:, panel.n_sites :]
    best = present.copy()
    best_value = np.full(present.shape[1], -np.inf)
    for states in _other_region_states(history, present):
        value = worth(states) - event_cost * n_events(states)
        is_better = (value > best_value) & (states != present).any(axis=0)
        best[:, is_better] = states[:, is_better]
        best_value[is_better] = value[is_better]

    gains = worth(best) - worth(present)
    is_gaining = best_value > worth(present) - event_cost * n_events(present)
    chromosome = panel.layout.chromosome[panel.n_sites :]
    groups = [np.flatnonzero(is_gaining)]
    groups += [np.flatnonzero(is_gaining & (chromosome == number)) for number in np.unique(chromosome[is_gaining])]
    # The near misses of the present events give their supports.
    is_near_miss = present.any(axis=0) & ~is_gaining & (gains > -2 * _NEAR)
    groups += list(np.argwhere(is_near_miss))

    cost_before = panel.cost(history)
    for regions in groups:
        states = history.states.copy()
        states[:, panel.n_sites + regions] = best[:, regions]
        move = with_region_states(panel, fit, states)
        if len(regions) and gains[regions].sum() + cost_before - panel.cost(move.history) > -_NEAR:
            yield from _with_and_without_loh(panel, move)


def _other_region_states(history: History, present: Ints) -> Iterator[Ints]:
    """States (clones by regions) in which one clade changes wherever it can, with or without the other events."""
    unchanged = np.zeros_like(present)
    yield unchanged
    has_several_people = history.is_founder.sum() > 1
    for node in np.flatnonzero(~history.is_founder | has_several_people).tolist():
        clade = history.under(node)[:, None]
        is_free = history.inherited[node, -present.shape[1] :] == NORMAL
        for state in (LOST, GAINED):
            yield np.where(clade, np.int8(state), unchanged)
        if present.any():
            for state in (NORMAL, LOST, GAINED):
                yield np.where(clade & is_free, np.int8(state), present)


def buds(panel: Panel, fit: Fit, in_clone: Floats, node: int) -> Iterator[Fit]:
    """The promising ways for some cells of a clone to form a new clone below it, by their depths alone."""
    history = fit.history
    coverage = panel.evidence.coverage
    cells = np.flatnonzero(in_clone[node] > 0.5)
    is_normal = history.states[node, panel.n_sites :] == NORMAL
    regions = np.flatnonzero(is_normal & coverage.precisions[:, cells].any(axis=1))
    if len(cells) < _FEWEST_CELLS or not len(regions):
        return

    depths = coverage.depths[np.ix_(regions, cells)]
    centres = depths.mean(axis=1, keepdims=True)
    # Noisy droplets are far out everywhere, and would form a group if they were not scaled down.
    precisions = coverage.precisions[np.ix_(regions, cells)]
    residuals = (depths - centres) * np.sqrt(precisions / precisions.mean(axis=1, keepdims=True))
    spreads = residuals.std(axis=1, keepdims=True) + np.float32(_TINY)
    scores = (residuals / spreads).clip(-_LARGEST_SCORE, _LARGEST_SCORE)
    least_differences = _LEAST_DIFFERENCE * (centres / spreads).T
    groups = _two_groups(scores, _seeds(scores, panel.layout.chromosome[panel.n_sites + regions]), least_differences)

    n_changed = np.count_nonzero(groups.differences, axis=1)
    information = len(cells) * (entr(groups.shares) + entr(1 - groups.shares))
    constants = panel.constants
    margins = (constants.margin + constants.copy_margin * n_changed) * information
    event_costs = constants.copy_change * (1 + n_changed) / 2
    net_gains = groups.gains - margins - event_costs - constants.unmarked_margin * panel.n_cells
    tried: set[bytes] = set()
    for seed in np.argsort(-net_gains)[: np.count_nonzero(net_gains > 0)].tolist():
        directions = np.sign(groups.differences[seed]).astype(int)
        if directions.tobytes() in tried:
            continue
        # Either of the two groups may be the new one.
        share = float(groups.shares[seed])
        for own_share, own_directions in ((share, directions), (1 - share, -directions)):
            tried.add(own_directions.tobytes())
            budded = history.with_clone(node, node, own_share, np.empty(0, int))
            states = budded.states.copy()
            states[-1, panel.n_sites + regions[own_directions < 0]] = LOST
            states[-1, panel.n_sites + regions[own_directions > 0]] = GAINED
            yield from _with_and_without_loh(panel, with_region_states(panel, replace(fit, history=budded), states))
        if len(tried) >= 2 * _MOST_BUDS:
            return


def _seeds(scores: Floats, chromosome: Ints) -> Floats:
    """Seeds by cells: 1 for the cells whose depth is low on one chromosome, and then for those where it is high."""
    is_on = (np.unique(chromosome)[:, None] == chromosome).astype(np.float32)
    means = is_on @ scores
    means /= means.std(axis=1, keepdims=True) + np.float32(_TINY)
    return np.vstack([means < -_SEED_SCORE, means > _SEED_SCORE]).astype(np.float32)


@dataclass(frozen=True)
class _TwoGroups:
    """For each seed: its group's share of the cells, its differences from the others by region, and the gain in fit."""

    shares: Floats
    differences: Floats
    gains: Floats


def _two_groups(scores: Floats, members: Floats, least_differences: Floats) -> _TwoGroups:
    """Fit two normal distributions to the standard `scores` (regions by cells) by EM, from each row of `members`."""
    n_cells = scores.shape[1]
    scores = scores - scores.mean(axis=1, keepdims=True)
    total_variances = scores.var(axis=1) + np.float32(_TINY)
    for _ in range(_BUD_STEPS):
        shares = members.mean(axis=1, keepdims=True).clip(1 / n_cells, 1 - 1 / n_cells)
        differences = members @ scores.T / (n_cells * shares * (1 - shares))
        differences *= np.abs(differences) > least_differences
        variances = np.maximum(total_variances - shares * (1 - shares) * differences**2, total_variances / 100)
        midpoints = (0.5 - shares) * differences
        slopes = differences / variances
        log_odds = logit(shares) + slopes @ scores - (slopes * midpoints).sum(axis=1, keepdims=True)
        members = expit(log_odds)

    # The log-likelihood is that with all cells among the others, plus what each gains from the seed's group.
    squared_distances = (total_variances + (shares * differences) ** 2) / variances
    among_others = -n_cells / 2 * (np.log(variances / total_variances) + squared_distances - 1).sum(axis=1)
    from_group = np.logaddexp(0, log_odds).sum(axis=1) + n_cells * np.log(1 - shares[:, 0])
    return _TwoGroups(shares[:, 0], differences, among_others + from_group)
