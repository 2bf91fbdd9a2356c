"""Whether a branch explains more than it costs to say which cells are below it.

Any noisy marker can be fitted by a clade of the cells that show it, and gains just what choosing them costs. So a
branch pays only if changes on several chromosomes agree, or if one change is too long for jitter and too common for
false segments.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.tree.recursions import add_up, subtree_sums
from scphylo_methods.refinement.profiles import Changes, Counts, Profiles, change_cost, list_changes
from scphylo_methods.refinement.rules import BranchRules
from scphylo_methods.refinement.sites import Sites


class BranchEvidence(NamedTuple):
    """How well the markers support each branch, in natural log units.

    Attributes
    ----------
    change_gains
        For each change, in the order of :func:`list_changes`: what it explains, less the cost of naming it.
    gains
        For each node, the sum over the chromosomes of the best gain on its branch.
    margins
        For each node, that sum less the cost of choosing the clade's cells. A branch stays if this is positive.
    """

    change_gains: Floats
    gains: Floats
    margins: Floats


class Tally(NamedTuple):
    """For each change, the cells of some group that show the new state, and those whose call is known."""

    n_changed: Floats
    n_known: Floats


def choice_cost(chosen: Floats, among: Floats) -> Floats:
    """The natural log units that it takes to say which `chosen` of `among` cells are meant: `among` entropies."""
    share = chosen / np.maximum(among, np.finfo(float).tiny)
    return -xlogy(chosen, share) - xlogy(among - chosen, 1 - share)


def weigh_branches(
    parent: Ints, counts: Counts, profiles: Profiles, sites: Sites, rules: BranchRules
) -> BranchEvidence:
    """The evidence for each branch of a tree whose parents come before their children."""
    n_nodes = len(parent)
    n_cells = float(counts.cells.sum())
    changes = list_changes(parent, profiles.has)
    inside, beside = tally_changes(parent, counts, changes)
    background = with_usual_errors(beside, changes, profiles, rules)

    is_broad = is_broad_change(changes, sites)
    unchanged_beside = without_parallel_clades(beside, parent, counts, profiles.has, changes, is_broad)
    false_segments = with_usual_errors(unchanged_beside, changes, profiles, rules)
    least_rate = false_segment_rate(profiles, sites, n_cells, rules)
    as_false_segments = excess_over_false_segments(inside, false_segments, least_rate)
    is_long = is_long_change(changes, sites)
    explained = np.where(is_long, as_false_segments, enrichment(inside, background))
    explained[could_be_jitter(changes, is_long, sites)] = 0
    change_gains = explained - change_cost(n_cells)

    # One event, or one false segment, changes many markers of its chromosome, so only the best of them counts.
    best_gains = np.zeros((n_nodes, sites.block.max() + 1))
    np.maximum.at(best_gains, (changes.node, sites.block[changes.marker]), change_gains)
    gains = best_gains.sum(axis=1)

    clade_sizes = subtree_sums(parent, np.arange(n_nodes), counts.cells)
    margins = gains - choice_cost(clade_sizes, clade_sizes + counts.cells[parent])
    margins[0] = np.inf
    return BranchEvidence(change_gains, gains, margins)


def tally_changes(parent: Ints, counts: Counts, changes: Changes) -> tuple[Tally, Tally]:
    """The calls at each change inside the clade that has it, and in the rest of its parent's clade."""
    order = np.arange(len(parent), dtype=np.int32)
    shown = counts.shown.copy()
    lacked = counts.lacked.copy()
    add_up(parent.astype(np.int32), order, shown)
    add_up(parent.astype(np.int32), order, lacked)

    def tally_below(nodes: Ints) -> Tally:
        n_shown = shown[nodes, changes.marker].astype(float)
        n_lacked = lacked[nodes, changes.marker].astype(float)
        return Tally(np.where(changes.is_gained, n_shown, n_lacked), n_shown + n_lacked)

    inside = tally_below(changes.node)
    whole = tally_below(parent[changes.node])
    return inside, Tally(whole.n_changed - inside.n_changed, whole.n_known - inside.n_known)


def without_parallel_clades(
    beside: Tally, parent: Ints, counts: Counts, has: Bools, changes: Changes, is_broad: Bools
) -> Tally:
    """The cells beside each clade; for a broad change, without those whose own profile in `has` shares it.

    Whole chromosomes are gained again and again. Were the cells of one such clade taken for false segments, they would
    speak against the next, and both would be lost. A short change that turns up in many clades is more likely noise.
    """
    broad = np.flatnonzero(is_broad)
    markers, columns = np.unique(changes.marker[broad], return_inverse=True)
    is_carrier = has.take(markers, axis=1)
    shown_by_carriers = counts.shown.take(markers, axis=1) * is_carrier
    lacked_by_carriers = counts.lacked.take(markers, axis=1) * is_carrier
    is_gained = changes.is_gained[broad]
    _, carriers_beside = tally_changes(
        parent,
        Counts(shown_by_carriers, lacked_by_carriers, counts.cells),
        Changes(changes.node[broad], columns, is_gained),
    )

    unchanged = Tally(beside.n_changed.copy(), beside.n_known.copy())
    for total, of_carriers in zip(unchanged, carriers_beside, strict=True):
        total[broad] = np.where(is_gained, total[broad] - of_carriers, of_carriers)
    return unchanged


def with_usual_errors(beside: Tally, changes: Changes, profiles: Profiles, rules: BranchRules) -> Tally:
    """The cells beside each clade, joined by imagined ones, so that a clade with few relatives can be judged."""
    false_positive = profiles.rates.false_positive[changes.marker]
    false_negative = profiles.rates.false_negative[changes.marker]
    error_rate = np.where(changes.is_gained, false_positive, false_negative)
    return Tally(beside.n_changed + rules.background_cells * error_rate, beside.n_known + rules.background_cells)


def enrichment(inside: Tally, background: Tally) -> Floats:
    """The log-likelihood ratio of two rates against one, as in the G-test; 0 unless the rate inside is higher."""
    pooled = choice_cost(inside.n_changed + background.n_changed, inside.n_known + background.n_known)
    apart = choice_cost(*inside) + choice_cost(*background)
    is_enriched = inside.n_changed * background.n_known >= background.n_changed * inside.n_known
    return (pooled - apart) * is_enriched


def is_long_change(changes: Changes, sites: Sites) -> Bools:
    """Whether each change is part of a run of changed levels on its branch that is longer than jitter makes.

    Such a change can pay for a branch without help from other chromosomes. Without jitter, any change can.
    """
    if not sites.stray_length:
        return np.ones(len(changes.node), bool)
    return run_lengths(changes, sites) >= sites.stray_length


def is_broad_change(changes: Changes, sites: Sites) -> Bools:
    """Whether each change is part of a run of changed levels on its branch that covers most of its chromosome."""
    return 2 * run_lengths(changes, sites) > sites.chromosome_bins[changes.marker]


def run_lengths(changes: Changes, sites: Sites) -> Ints:
    """For each change of a level, the bins in the run of adjoining levels that change on its branch; 0 for others."""
    lengths = np.zeros(len(changes.node), int)
    levels = np.flatnonzero(sites.n_bins[changes.marker])
    if not len(levels):
        return lengths

    # The branches are laid end to end, so that no run spans two.
    branch_span = (sites.position + sites.n_bins).max() + 1
    starts = changes.node * branch_span + sites.position[changes.marker]
    levels = levels[np.argsort(starts[levels], kind="stable")]
    starts = starts[levels]
    reached = np.maximum.accumulate(starts + sites.n_bins[changes.marker[levels]])
    opens_run = np.append(True, starts[1:] > reached[:-1])
    closes_run = np.append(opens_run[1:], True)
    length_of_run = reached[closes_run] - starts[opens_run]
    run_of_level = np.cumsum(opens_run) - 1
    lengths[levels] = length_of_run[run_of_level]
    return lengths


def could_be_jitter(changes: Changes, is_long: Bools, sites: Sites) -> Bools:
    """Whether a stray call of a change point could make each change, which is then no evidence for its branch."""
    is_short_level = (sites.n_bins[changes.marker] > 0) & ~is_long
    return is_short_level | sites.is_near_commoner[changes.marker]


def excess_over_false_segments(inside: Tally, background: Tally, least_rate: float) -> Floats:
    """The log-likelihood ratio of the rate inside against that of the background, taken as known.

    A long segment is seldom called falsely, so many cells that show one did not come together by chance.
    """
    rate = np.clip(background.n_changed / background.n_known, least_rate, 0.5)
    n_unchanged = inside.n_known - inside.n_changed
    as_errors = inside.n_changed * np.log(rate) + n_unchanged * np.log1p(-rate)
    is_enriched = inside.n_changed > rate * inside.n_known
    return (-choice_cost(*inside) - as_errors) * is_enriched


def false_segment_rate(profiles: Profiles, sites: Sites, n_cells: float, rules: BranchRules) -> float:
    """The share of a cell's genome that long false segments raise; they are taken to lower as much."""
    wrong_bins = float(profiles.n_wrong @ (sites.n_bins * sites.is_long))
    cells_wrong_per_bin = wrong_bins / (2 * sites.genome_bins)
    return (cells_wrong_per_bin + rules.prior_errors) / (n_cells + rules.prior_cells)
