"""The neighbours of a history: with a site's events placed anew, or with its clones rearranged."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import expit, logit

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_panel.fitting import Fit, Panel
from scphylo_panel.history import History
from scphylo_panel.likelihood import JOINT
from scphylo_panel.screening import ABOVE, LEAF, CellEvidence, PresentTree, changed, screen

# Changes are fitted in full if the screen puts them within this of the best, up to so many at a time.
_NEAR = 6.0
_MOST_FITTED = 3
# With fewer sites than this, doublets and error rates can hide much from the screen, and more is fitted.
_FEW_SITES = 40
# Cells from which the split of a branch is tried.
_SEEDS = 6


def lost_heterozygosity(panel: Panel, history: History) -> Bools:
    """Clones by sites: where a branch needs a loss of heterozygosity."""
    before = history.inherited
    after = history.genotypes
    is_pure = (after == 2) & (history.parent >= 0)[:, None] & (panel.sites.pure_cost > 0)
    return (before != after) & ((before == 1) | is_pure)


def site_moves(panel: Panel, fit: Fit, chances: Floats, site: int) -> Iterator[Fit]:
    """The promising changes at a site. `chances` are those of the fit's clones for each cell."""
    history = fit.history
    sites = panel.sites
    present = np.ascontiguousarray(history.genotypes[:, site])
    is_beside = (sites.chromosome == sites.chromosome[site]) & (np.arange(len(sites.region)) != site)
    is_event = history.genotypes != history.inherited
    is_event[:, site] = False
    nearby = lost_heterozygosity(panel, history) & is_beside
    others = np.array([is_event & (history.inherited == 0), is_event, nearby]).sum(axis=2)
    events = np.flatnonzero(present != history.inherited[:, site])
    simpler = [_without_event(history, present, node) for node in events.tolist()] if len(events) > 1 else []
    bases = list(
        {
            states.tobytes(): states
            for states in (present, 0 * present, np.minimum(present, 1), np.ones_like(present), *simpler)
        }.values()
    )
    own = panel.genotype_likelihoods(site, fit.rates)
    tree = PresentTree(history.parent, present, others)

    # A site's own rates may have taken up the very event that is sought, so the sample's are tried too.
    usual = fit.rates.copy()
    usual[site, :JOINT] = panel.seen.typical[:JOINT]
    is_unusual = np.abs(np.log(usual[site] / fit.rates[site])).max() > 0.3
    top = 0.0
    effort = np.clip(_FEW_SITES / len(is_beside), 1, 5)
    for rates in (fit.rates, usual)[: 1 + is_unusual]:
        shown = np.vstack([own if rates is fit.rates else panel.genotype_likelihoods(site, rates), own])
        cells = CellEvidence(chances, shown, panel.power)
        found = [screen(sites, site, tree, base, cells) for base in bases]
        table = np.vstack(found)
        which = np.repeat(np.arange(len(bases)), list(map(len, found)))
        tried = {history.key}
        top = float(table[:, 0].max(initial=top))
        for row in np.argsort(-table[:, 0]).tolist():
            gain, node, state, where, share = table[row]
            if len(tried) > _MOST_FITTED * np.sqrt(effort) or gain < 0.7 * top - _NEAR * effort:
                break
            base = bases[which[row]]
            new = _applied(history, site, base, node=int(node), state=int(state), where=int(where), share=share)
            if new.key not in tried:
                tried.add(new.key)
                yield from _with_neighbours(panel, Fit(new, rates, fit.doublets), site, is_beside)
    is_alone = not is_event[events].any() and top < _NEAR
    for states in [*simpler, *([0 * present] if is_alone else [])]:
        genotypes = history.genotypes.copy()
        genotypes[:, site] = states
        yield replace(fit, history=replace(history, genotypes=genotypes).tidy())


def _without_event(history: History, states: Ints, node: int) -> Ints:
    return np.where(history.under(node), states[history.parent[node]] if node else np.int8(0), states)


def _applied(history: History, site: int, base: Ints, *, node: int, state: int, where: int, share: float) -> History:
    """The history with the site's states `base`, after one of the changes that the screen lists."""
    parent, states = changed(history.parent, base, node, state, where)
    if where >= LEAF:
        above = history.parent[node] if where == ABOVE else node
        history = history.with_clone(above, above, share, parent[:-1] == len(history))
    genotypes = history.genotypes.copy()
    genotypes[:, site] = states
    return replace(history, genotypes=genotypes).tidy()


def _with_neighbours(panel: Panel, fit: Fit, site: int, is_beside: Bools) -> Iterator[Fit]:
    """The fit, and the same with the site's losses of heterozygosity extended over its region or its chromosome."""
    yield fit
    history = fit.history
    if not is_beside.any():
        return
    nodes = np.flatnonzero(lost_heterozygosity(panel, history)[:, site])
    is_spared = (history.inherited[nodes] == 1) & (history.genotypes[nodes] == 1) & is_beside
    if not is_spared.any():
        return
    chances = panel.posterior(fit)[: len(history)]
    is_near = panel.sites.region == panel.sites.region[site]
    narrow = history.genotypes.copy()
    wide = history.genotypes.copy()
    for node, other in zip(nodes[np.nonzero(is_spared)[0]], np.nonzero(is_spared)[1], strict=True):
        clade = history.under(node)
        fits = np.log(panel.genotype_likelihoods(int(other), fit.rates)) @ chances[clade].sum(axis=0)
        if is_near[other]:
            narrow[clade, other] = 2 * (fits[2] > fits[0])
        if is_near[other] or fits.argmax() != 1:
            wide[clade, other] = 2 * (fits[2] > fits[0])
    for genotypes in (narrow, wide):
        yield replace(fit, history=replace(history, genotypes=genotypes).tidy())


def clone_moves(panel: Panel, history: History, node: int) -> Iterator[History]:
    """The histories in which a clone is merged, reordered or moved, or one of its chromosomes stays heterozygous."""
    parent = history.parent
    before = history.inherited
    after = history.genotypes
    above = parent[node]
    is_event = before[node] != after[node]

    def edited(*rows: tuple[int, Ints, Ints]) -> History:
        old = before.copy()
        new = after.copy()
        for row, was, becomes in rows:
            old[row] = was
            new[row] = becomes
        return history.replayed(parent, old, new)

    # Its events join those of its parent, or those of its children, or change places with its parent's.
    joined = np.where(before[above] == after[above], before[node], before[above])
    yield edited((above, joined, after[node]), (node, after[node], after[node]))
    yield _with_genotype(history, node, after[above])
    if above:
        yield edited((above, before[node], after[node]), (node, before[above], after[above]))
    is_struck = lost_heterozygosity(panel, history)[node]
    for chromosome in np.unique(panel.sites.chromosome[is_struck]):
        undone = is_struck & (panel.sites.chromosome == chromosome)
        if undone.sum() > 1:
            kept = np.where(undone, np.int8(1), after[node])
            yield edited((node, before[node], kept))
            if above:
                yield edited(
                    (node, before[node], kept),
                    (
                        above,
                        np.where(undone & (before[above] == after[above]), before[node], before[above]),
                        np.where(undone, after[node], after[above]),
                    ),
                )

    is_free = ~history.under(node)
    is_near = (parent == above) | (parent[parent] == above) & (parent > 0) | (parent == parent[above])
    is_near[max(parent[above], 0)] = True
    for target in np.flatnonzero(is_free & is_near & (np.arange(len(history)) != above)):
        moved = parent.copy()
        moved[node] = target
        yield history.replayed(moved, before, after)
    if is_event.any():
        yield from sorted(_same_clones(history, node, is_free), key=panel.cost)[:1]


def splits(panel: Panel, fit: Fit, chances: Floats, node: int) -> Iterator[History]:
    """With a clone between `node` and its parent, which lacks several of the events at once.

    One at a time they may all pass for dropout. The missing ones are seeded from the cells that suggest them most.
    """
    history = fit.history
    sites = np.flatnonzero(history.genotypes[node] != history.inherited[node])
    if len(sites) < 2:
        return
    weight = chances[node] + (chances[history.parent[node]] if node else 0)
    cells = np.flatnonzero(weight > 0.05)
    ends = zip(sites.tolist(), history.inherited[node, sites], history.genotypes[node, sites], strict=True)
    shown = np.log([panel.genotype_likelihoods(site, fit.rates)[[old, new]][:, cells] for site, old, new in ends])
    against = shown[:, 0] - shown[:, 1]
    weight = weight[cells]
    # Cells that suggest lacking all are the parent's, unless there is none.
    doubt = np.maximum(against, 0).sum(axis=0) * ((against < 0).any(axis=0) | (node == 0))
    found = {}
    for seed in np.argsort(-weight * doubt)[:_SEEDS]:
        is_lacking = against[:, seed] > 0
        share = 0.05
        for _ in range(4):
            own = is_lacking @ against
            rival = np.logaddexp(0, against.sum(axis=0) if node else -np.inf)
            belongs = weight * expit(logit(share) + own - rival)
            share = float(np.clip(belongs.sum() / weight.sum(), 1e-4, 0.9))
            flipped = np.log1p(0.99 * belongs * np.expm1(np.where(is_lacking[:, None], -against, against))).sum(axis=1)
            is_lacking ^= flipped > 0
        found[sites[is_lacking].tobytes()] = sites[is_lacking], share
    for lacking, share in found.values():
        grown = history.with_clone(node, node, 1 - share, history.parent == node)
        upper = history.genotypes[node].copy()
        upper[lacking] = history.inherited[node, lacking]
        yield _with_genotype(grown, node, upper)


def _with_genotype(history: History, node: int, genotype: Ints) -> History:
    genotypes = history.genotypes.copy()
    genotypes[node] = genotype
    return replace(history, genotypes=genotypes).tidy()


def _same_clones(history: History, node: int, is_free: Bools) -> Iterator[History]:
    """Other trees over the same genotypes, with a new common ancestor where that would spare events."""
    parent = history.parent
    genotypes = history.genotypes
    nearest = np.argsort(np.where(is_free, (genotypes != genotypes[node]).sum(axis=1), np.inf), kind="stable")[:4]
    for target in nearest[is_free[nearest]]:
        if target != parent[node]:
            moved = parent.copy()
            moved[node] = target
            yield replace(history, parent=moved).tidy()
        shared = np.where(genotypes[node] == genotypes[target], genotypes[node], history.inherited[target])
        if target and (shared != history.inherited[target]).any() and (shared != genotypes[target]).any():
            joined = history.with_clone(parent[target], target, 1e-3, np.array([node, target]))
            yield _with_genotype(joined, len(history), shared)
    turned = parent.copy()
    turned[node] = parent[parent[node]]
    turned[parent[node]] = node
    yield replace(history, parent=turned).tidy()
