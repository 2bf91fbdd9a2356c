"""The neighbours of a history in which a clone is split, merged, reordered or moved, or becomes another person's."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import expit, logit

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_panel.fitting import Fit, Panel
from scphylo_panel.history import HETEROZYGOUS, WILD, History
from scphylo_panel.prior import loh_events

# The split of a branch is tried from so many cells, each for so many steps, and starts at this share of the clone.
_SEEDS = 6
_SPLIT_STEPS = 4
_FIRST_SHARE = 0.05
_SHARE_BOUNDS = (1e-4, 0.9)
# No cell is taken to be in the new clone more surely than this, so that none can forbid a change.
_MOST_CERTAIN = 0.99
# A cell takes part in a split if it has this probability of being in one of the two clones.
_LEAST_PROBABILITY = 0.05
# A clone is tried beside so many of the clones that are most like it.
_MOST_ALIKE = 4
# A clone with a smaller share than this of every sample counts as empty. A new ancestor starts at this share.
_EMPTY = 1e-3


def clone_moves(panel: Panel, history: History, node: int) -> Iterator[History]:
    """The histories in which the events of a clone that has a parent are moved, or the clone is."""
    yield from _merged_or_swapped(history, node)
    yield from _without_loh_runs(panel, history, node)
    yield from _regrafted(history, node)


def _with_branches(history: History, branches: dict[int, tuple[Ints, Ints]]) -> History:
    """The history in which the given branches turn the first of their two states into the second."""
    before = history.inherited.copy()
    after = history.states.copy()
    for node, (old, new) in branches.items():
        before[node] = old
        after[node] = new
    return history.replayed(history.parent, before, after)


def _merged_or_swapped(history: History, node: int) -> Iterator[History]:
    """The clone is merged with its parent in one of three ways, or their events change places."""
    before = history.inherited
    after = history.states
    above = int(history.parent[node])
    before_both = np.where(history.is_event[above], before[above], before[node])
    yield _with_branches(history, {above: (before_both, after[node]), node: (after[node], after[node])})
    yield history.with_states(node, after[above])
    yield history.with_states(above, after[node])
    if not history.is_founder[above]:
        yield _with_branches(history, {above: (before[node], after[node]), node: (before[above], after[above])})


def _without_loh_runs(panel: Panel, history: History, node: int) -> Iterator[History]:
    """An LOH of several sites is undone, or moves to the parent's branch. No move of one site at a time gets there."""
    before = history.inherited
    after = history.states
    above = int(history.parent[node])
    chromosomes = panel.layout.chromosome
    is_struck = np.zeros(len(chromosomes), bool)
    is_struck[: panel.n_sites] = loh_events(panel.layout, history.parent, history.states)[node]
    for chromosome in np.unique(chromosomes[is_struck]):
        is_undone = is_struck & (chromosomes == chromosome)
        if is_undone.sum() == 1:
            continue
        without_loh = {node: (before[node], np.where(is_undone, np.int8(HETEROZYGOUS), after[node]))}
        yield _with_branches(history, without_loh)
        if not history.is_founder[above]:
            parent_before = np.where(is_undone & ~history.is_event[above], before[node], before[above])
            parent_after = np.where(is_undone, after[node], after[above])
            yield _with_branches(history, without_loh | {above: (parent_before, parent_after)})


def _regrafted(history: History, node: int) -> Iterator[History]:
    """The clade keeps its events, and hangs from a sibling, a sibling's child, an uncle or the grandparent."""
    parent = history.parent
    above = parent[node]
    grandparent = parent[above]
    is_sibling = parent == above
    is_near = is_sibling | (is_sibling[parent] & ~history.is_founder)
    if grandparent >= 0:
        is_near |= parent == grandparent
        is_near[grandparent] = True
    is_near[above] = False
    for target in np.flatnonzero(is_near & ~history.under(node)):
        moved = parent.copy()
        moved[node] = target
        yield history.replayed(moved, history.inherited, history.states)


def same_clones(history: History, node: int) -> Iterator[History]:
    """Other histories with the same clones, apart from empty ancestors. They fit alike, and differ in their cost."""
    parent = history.parent
    states = history.states
    is_outside = ~history.under(node)
    distances = np.where(is_outside, (states != states[node]).sum(axis=1), np.inf)
    most_alike = np.argsort(distances, kind="stable")[:_MOST_ALIKE]
    for target in most_alike[is_outside[most_alike]].tolist():
        if target != parent[node]:
            yield history.with_parent(node, target)
        if history.is_founder[target]:
            continue
        # A new common ancestor may spare events.
        shared = np.where(states[node] == states[target], states[node], history.inherited[target])
        if (shared != history.inherited[target]).any() and (shared != states[target]).any():
            joined = history.with_clone(parent[target], target, _EMPTY, np.array([node, target]))
            yield joined.with_states(len(history), shared)
    if not history.is_founder[node]:
        turned = parent.copy()
        turned[node] = parent[parent[node]]
        turned[parent[node]] = node
        yield replace(history, parent=turned).tidy()


def other_people(panel: Panel, history: History, node: int) -> Iterator[History]:
    """The histories in which the clade is another person's, or in which a founder's people are parted or joined."""
    if history.is_founder[node]:
        yield _without_empty_founders(history)
        founders = np.flatnonzero(history.is_founder)
        for other in founders[founders != node].tolist():
            yield _with_common_ancestor(panel, history, np.array([node, other]))
        if len(founders) > 2:
            yield _with_common_ancestor(panel, history, founders)
        return
    uprooted = history.with_parent(node, -1)
    yield uprooted
    yield _without_empty_founders(uprooted)


def _with_common_ancestor(panel: Panel, history: History, founders: Ints) -> History:
    """The history in which these founders descend from a new and empty one."""
    genotypes = history.states[founders, : panel.n_sites]
    is_shared = (genotypes == genotypes[0]).all(axis=0)
    # A variant that only some have was either lost by the others, or arose later.
    was_there = panel.layout.is_common | (genotypes != WILD).all(axis=0)
    ancestral = np.zeros_like(history.states[0])
    ancestral[: panel.n_sites] = np.where(is_shared, genotypes[0], HETEROZYGOUS * was_there)

    joined = history.with_clone(founders[0], founders[0], _EMPTY, founders)
    joined.parent[-1] = -1
    return joined.with_states(len(history), ancestral)


def _without_empty_founders(history: History) -> History:
    """The history whose founders are the first clones that have cells."""
    is_removed = history.shares.max(axis=0) < _EMPTY
    for node in np.flatnonzero(~history.is_founder):
        is_removed[node] &= is_removed[history.parent[node]]
    kept = np.flatnonzero(~is_removed)
    new_node = np.full(len(history) + 1, -1)
    new_node[kept] = np.arange(len(kept))
    shares = history.shares[:, kept] / history.shares[:, kept].sum(axis=1, keepdims=True)
    return History(new_node[history.parent[kept]], history.states[kept], shares).tidy()


def splits(panel: Panel, fit: Fit, in_clone: Floats, node: int) -> Iterator[History]:
    """The histories with a new clone between `node` and its parent, which lacks several of the events at once.

    One at a time, they may all pass for dropout. The missing events are seeded from the cells that suggest them most.
    """
    history = fit.history
    columns = np.flatnonzero(history.is_event[node])
    if len(columns) < 2:
        return
    is_founder = bool(history.is_founder[node])
    weights = in_clone[node] if is_founder else in_clone[node] + in_clone[history.parent[node]]
    cells = np.flatnonzero(weights > _LEAST_PROBABILITY)
    weights = weights[cells]

    # Events by cells: the log-likelihood ratio for lacking the event.
    against = np.empty((len(columns), len(cells)), np.float32)
    for row, column in enumerate(columns.tolist()):
        likelihoods = panel.state_likelihoods(column, fit.rates, fit.levels)[:, cells]
        against[row] = np.log(likelihoods[history.inherited[node, column]] / likelihoods[history.states[node, column]])
    # Cells that suggest lacking all events are the parent's, unless there is none.
    suggestion = np.maximum(against, 0).sum(axis=0) * ((against < 0).any(axis=0) | is_founder)

    found = {}
    for seed in np.argsort(-weights * suggestion)[:_SEEDS]:
        is_lacking, share = _grow_group(against, weights, against[:, seed] > 0, has_parent=not is_founder)
        found[is_lacking.tobytes()] = (columns[is_lacking], share)
    for lacking, share in found.values():
        divided = history.with_clone(node, node, 1 - share, history.parent == node)
        yield divided.with_states((node, lacking), history.inherited[node, lacking])


def rare_clones(panel: Panel, fit: Fit, in_clone: Floats, node: int) -> Iterator[Fit]:
    """The fits with a new leaf under `node` that has several of the variants which are not on the tree.

    In a few cells, each of them alone may pass for bursts of stray reads.
    """
    history = fit.history
    sites = np.flatnonzero(panel.layout.is_seen & ~history.states[:, : panel.n_sites].any(axis=0))
    cells = np.flatnonzero(in_clone[node] > _LEAST_PROBABILITY)
    if len(sites) < 2 or not len(cells):
        return
    rates = fit.rates.copy()
    rates[sites] = panel.evidence.alleles.typical[sites]
    # Sites by cells: the log-likelihood ratio for having the variant.
    in_favour = np.empty((len(sites), len(cells)), np.float32)
    for row, site in enumerate(sites.tolist()):
        likelihoods = panel.state_likelihoods(site, rates, fit.levels)[:, cells]
        in_favour[row] = np.log(likelihoods[HETEROZYGOUS] / likelihoods[WILD])

    weights = in_clone[node, cells]
    second_clearest = np.sort(in_favour, axis=0)[-2]
    seed = np.argmax(weights * second_clearest)
    has_variant, share = _grow_group(in_favour, weights, in_favour[:, seed] > 0, has_parent=False)
    if has_variant.sum() > 1:
        budded = history.with_clone(node, node, share, np.empty(0, int))
        yield replace(fit, history=budded.with_states((len(history), sites[has_variant]), HETEROZYGOUS), rates=rates)


def _grow_group(log_ratios: Floats, weights: Floats, is_changed: Bools, *, has_parent: bool) -> tuple[Bools, float]:
    """Which changes a new clone has, and its share of the cells, by alternating between the two from a first guess.

    `log_ratios` (changes by cells) speaks for each change. With `has_parent`, a clone with all of them exists already.
    """
    as_old_clone = np.logaddexp(0, log_ratios.sum(axis=0)) if has_parent else 0
    share = _FIRST_SHARE
    for _ in range(_SPLIT_STEPS):
        belongs = weights * expit(logit(share) + is_changed @ log_ratios - as_old_clone)
        share = float(np.clip(belongs.sum() / weights.sum(), *_SHARE_BOUNDS))
        if_flipped = np.where(is_changed[:, None], -log_ratios, log_ratios)
        gains = np.log1p(_MOST_CERTAIN * belongs * np.expm1(if_flipped)).sum(axis=1)
        is_changed = is_changed ^ (gains > 0)
    return is_changed, share
