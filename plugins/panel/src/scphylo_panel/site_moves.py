"""The neighbours of a history in which the events of one site are placed anew."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scphylo_core.numerics.arrays import Array, Floats, Ints
from scphylo_panel.fitting import Fit, Panel
from scphylo_panel.history import HETEROZYGOUS, HOMOZYGOUS, LOST, NORMAL, WILD, History
from scphylo_panel.prior import loh_events
from scphylo_panel.region_moves import with_region_states
from scphylo_panel.screening import SHARE_OF_BEST, CellEvidence, Clones, Costs, apply_change, screen, total_cost

# A change is fitted in full if the screen gives it its share of the best gain, less so much on the scale of the slack.
_NEAR = 6.0
_MOST_FITTED = 3
# With fewer sites than this, doublets and error rates can hide much from the screen, and up to so many times more is
# let through.
_FEW_SITES = 40
_MOST_EFFORT = 5
# A site's rates are unusual if one differs from the typical by more than this, in the log.
_UNUSUAL = 0.3


class _Candidate(NamedTuple):
    """A change that the screen lists, as an array of one, and the site's genotypes that it is made to."""

    gain: float
    change: Array
    base: Ints


def site_moves(panel: Panel, fit: Fit, in_clone: Floats, site: int) -> Iterator[Fit]:
    """The promising changes at a site. `in_clone` (clones by cells) has the probabilities under `fit`."""
    history = fit.history
    clones = Clones(history.parent, history.states, history.shares)
    present = np.ascontiguousarray(history.states[:, site])
    event_nodes = np.flatnonzero(history.is_event[:, site])
    simpler = [_without_event(history, site, node) for node in event_nodes.tolist()] if len(event_nodes) > 1 else []
    wild = np.zeros_like(present)
    all_bases = (present, wild, np.minimum(present, HETEROZYGOUS), np.ones_like(present), *simpler)
    bases = list({base.tobytes(): base for base in all_bases}.values())

    effort = float(np.clip(_FEW_SITES / panel.n_sites, 1, _MOST_EFFORT))
    leniency = _NEAR * effort * panel.slack
    best_gain = 0.0
    without_site = in_clone / panel.state_likelihoods(site, fit.rates, fit.levels)[present]
    doublet = 1 - in_clone.sum(axis=0)
    for rates in _rates_to_try(panel, fit, site):
        cells = CellEvidence(without_site, panel.state_likelihoods(site, rates, fit.levels), doublet)
        tried = {history.key}
        for candidate in _screened(panel, history, site, bases, cells, leniency):
            best_gain = max(best_gain, candidate.gain)
            if len(tried) > _MOST_FITTED * np.sqrt(effort) or candidate.gain < SHARE_OF_BEST * best_gain - leniency:
                break
            moved = History(*apply_change(clones, site, candidate.base, candidate.change))
            if moved.key not in tried:
                tried.add(moved.key)
                move = replace(fit, history=moved, rates=rates)
                yield move
                yield from _wider_losses(panel, move, site)

    # The screen cannot see what the error rates would take up, so the removal of an event is always fitted.
    for genotypes in simpler:
        yield replace(fit, history=history.with_states((..., site), genotypes))
    has_own_clone = (history.is_event[event_nodes].sum(axis=1) == 1).all()
    if has_own_clone and best_gain < _NEAR * panel.slack:
        yield replace(fit, history=history.with_states((..., site), wild))


def _without_event(history: History, site: int, node: int) -> Ints:
    """The site's genotypes if the clade of `node` kept the one that it inherits."""
    return np.where(history.under(node), history.inherited[node, site], history.states[:, site])


def _rates_to_try(panel: Panel, fit: Fit, site: int) -> list[Array]:
    """The present rates, and the typical ones if those differ, as a site's own may have taken up the sought event."""
    typical = panel.evidence.alleles.typical[site]
    usual = fit.rates.copy()
    names = ["dropout", "bias", "burst", "false"]
    for name in names:
        usual[name][site] = typical[name]
    is_unusual = any(abs(np.log(typical[name] / fit.rates[name][site])) > _UNUSUAL for name in names)
    return [fit.rates, usual] if is_unusual else [fit.rates]


def _screened(
    panel: Panel, history: History, site: int, bases: list[Ints], cells: CellEvidence, leniency: float
) -> Iterator[_Candidate]:
    """The changes to any of the `bases` that may gain, from the best down."""
    # An LOH is extended to the sites beside it later, so here it does not pay for sparing them.
    constants = panel.constants
    layout = panel.layout._replace(neighbourhood=np.arange(panel.n_sites))
    costs = Costs(constants, layout, np.diff(panel.evidence.samples))
    clones = Clones(history.parent, history.states, history.shares)

    # A change that fits far worse cannot make up for that by more than the site costs now.
    unmutated = history.with_states((..., site), WILD)
    site_cost = total_cost(costs, clones) - total_cost(
        costs, Clones(unmutated.parent, unmutated.states, unmutated.shares)
    )
    least_fit = -leniency - max(site_cost, 0) - constants.clone

    found = [screen(costs, clones, site, base, cells, least_fit) for base in bases]
    changes = np.concatenate(found)
    base_of_change = np.repeat(np.arange(len(bases)), [len(own) for own in found])
    for row in np.argsort(-changes["gain"], kind="stable").tolist():
        yield _Candidate(changes["gain"][row], changes[row : row + 1], bases[base_of_change[row]])


def _wider_losses(panel: Panel, fit: Fit, site: int) -> Iterator[Fit]:
    """The fit with the site's LOH extended to its neighbourhood, to its chromosome, or to a deletion of its region."""
    history = fit.history
    layout = panel.layout
    nodes = np.flatnonzero(loh_events(layout, history.parent, history.states)[:, site])
    if not len(nodes):
        return

    region = layout.region[site]
    if region >= 0 and panel.evidence.coverage.precisions[region - panel.n_sites].any():
        states = history.states.copy()
        for node in nodes[history.states[nodes, region] == NORMAL].tolist():
            states[history.under(node), region] = LOST
        yield with_region_states(panel, fit, states)

    genotypes = history.states[:, : panel.n_sites]
    is_on_chromosome = layout.chromosome[: panel.n_sites] == layout.chromosome[site]
    is_spared = (genotypes[nodes] == HETEROZYGOUS) & ~history.is_event[nodes, : panel.n_sites] & is_on_chromosome
    if not is_spared.any():
        return
    in_clone = panel.clone_probabilities(fit)
    narrow = history.states.copy()
    wide = history.states.copy()
    for row, other in np.argwhere(is_spared).tolist():
        clade = history.under(nodes[row])
        fits = np.log(panel.state_likelihoods(other, fit.rates, fit.levels)) @ in_clone[clade].sum(axis=0)
        kept = HOMOZYGOUS if fits[HOMOZYGOUS] > fits[WILD] else WILD
        is_near = layout.neighbourhood[other] == layout.neighbourhood[site]
        if is_near:
            narrow[clade, other] = kept
        if is_near or fits.argmax() != HETEROZYGOUS:
            wide[clade, other] = kept
    for states in (narrow, wide):
        yield replace(fit, history=replace(history, states=states).tidy())
