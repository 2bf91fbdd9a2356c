"""What the messages say about each branch: its expected changes, and how sure its split is."""

from typing import NamedTuple

import numpy as np

from scphylo.plugin import kernel
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.numerics.jit import summing, whole
from scphylo_core.numerics.logspace import quick_log
from scphylo_sitka.resolve.messages import GAIN, LOSS, UNITY, WEIGHT, Messages, at_branch_top, sibling

# The rows of the expected counts are GAIN, LOSS and these two.
FALSE_POSITIVE = 2
FALSE_NEGATIVE = 3
N_EVENT_KINDS = 4


class Transitions(NamedTuple):
    """For each marker, the posterior probabilities of the four things that can happen to it on one branch."""

    gained: Floats
    stays_absent: Floats
    lost: Floats
    stays_present: Floats


class EventCounts(NamedTuple):
    """How often an event is expected to have `happened`, and to have been possible but `avoided`.

    Both are kinds of event (GAIN, LOSS, FALSE_POSITIVE, FALSE_NEGATIVE) by markers, as float32.
    """

    happened: Floats
    avoided: Floats


def empty_transitions(n_markers: int) -> Transitions:
    """Room for :func:`find_transitions` to write to."""
    return Transitions(*np.empty((len(Transitions._fields), n_markers), np.float32))


@kernel
def find_transitions(tree: Messages, node: int, out: Transitions) -> None:
    """Fill in `out` for the branch above `node`."""
    gain = tree.model[GAIN]
    loss = tree.model[LOSS]
    below = tree.below[node]
    parent_outside = tree.outside[tree.parent[node]]
    sibling_below = tree.below[sibling(tree, node)]
    gained, stays_absent, lost, stays_present = out
    for i in range(len(below)):
        parent_absent, parent_present = at_branch_top(sibling_below[i], gain[i], loss[i])
        parent_present *= parent_outside[i]
        clade_if_absent, clade_if_present = at_branch_top(below[i], gain[i], loss[i])
        scale = UNITY / (parent_absent * clade_if_absent + parent_present * clade_if_present)
        gained[i] = scale * parent_absent * gain[i] * below[i]
        stays_absent[i] = scale * parent_absent * (UNITY - gain[i])
        lost[i] = scale * parent_present * loss[i]
        stays_present[i] = scale * parent_present * (UNITY - loss[i]) * below[i]


def expected_counts(tree: Messages, calls: Ints) -> EventCounts:
    """The E step of expectation maximisation: each marker's expected gains, losses and wrong calls.

    `calls` is cells by markers. If it has no rows, only gains and losses are counted.
    """
    n_markers = calls.shape[1]
    counts = EventCounts(
        happened=np.zeros((N_EVENT_KINDS, n_markers), np.float32),
        avoided=np.zeros((N_EVENT_KINDS, n_markers), np.float32),
    )
    _count_events(tree, calls, empty_transitions(n_markers), counts)
    return counts


@kernel
def _count_events(tree: Messages, calls: Ints, branch: Transitions, counts: EventCounts) -> None:
    """Add the events of every branch and of every cell to `counts`. `branch` is working space."""
    happened, avoided = counts
    n_markers = calls.shape[1]
    present = np.empty(n_markers, np.float32)
    absent = np.empty(n_markers, np.float32)
    for node in range(len(tree.parent)):
        if tree.parent[node] < 0:
            continue
        find_transitions(tree, node, branch)
        _add(happened[GAIN], branch.gained)
        _add(avoided[GAIN], branch.stays_absent)
        _add(happened[LOSS], branch.lost)
        _add(avoided[LOSS], branch.stays_present)

        if node < len(calls):
            for i in range(n_markers):
                present[i] = branch.gained[i] + branch.stays_present[i]
                absent[i] = UNITY - present[i]
            cell_calls = calls[node]
            _add_where_called(happened[FALSE_POSITIVE], absent, cell_calls, whole(1))
            _add_where_called(avoided[FALSE_POSITIVE], absent, cell_calls, whole(0))
            _add_where_called(happened[FALSE_NEGATIVE], present, cell_calls, whole(0))
            _add_where_called(avoided[FALSE_NEGATIVE], present, cell_calls, whole(1))


@kernel
def _add(totals: Floats, probabilities: Floats) -> None:
    """Add each marker's probability to its total. This loop compiles much faster than `+=` on arrays."""
    for i in range(len(totals)):
        totals[i] += probabilities[i]


@kernel
def _add_where_called(totals: Floats, probabilities: Floats, cell_calls: Ints, call: int) -> None:
    """Add each marker's probability to its total if the cell has this `call` of it."""
    for i in range(len(totals)):
        totals[i] += np.float32(cell_calls[i] == call) * probabilities[i]


@kernel
def local_supports(tree: Messages) -> Floats:
    """For each node, the probability of its split against the two that a nearest-neighbour interchange would give.

    It is 1 for the leaves and the root.
    """
    supports = np.ones(len(tree.parent))
    below = tree.below
    for node in range(len(supports)):
        if tree.parent[node] >= 0 and tree.children[node, 0] >= 0:
            left = below[tree.children[node, 0]]
            right = below[tree.children[node, 1]]
            beside = below[sibling(tree, node)]
            outside = tree.outside[tree.parent[node]]
            odds_if_right_leaves = np.exp(_interchange(left, right, beside, outside, tree.model))
            odds_if_left_leaves = np.exp(_interchange(right, left, beside, outside, tree.model))
            supports[node] = 1 / (1 + odds_if_right_leaves + odds_if_left_leaves)
    return supports


@summing
def _interchange(staying: Floats, leaving: Floats, joining: Floats, outside: Floats, model: Floats) -> float:
    """The log-likelihood of ((staying, joining), leaving) less that of ((staying, leaving), joining).

    The three clades are given by their messages `below`, and `outside` is that of their common ancestor.
    """
    gains = model[GAIN]
    losses = model[LOSS]
    weight = model[WEIGHT]
    total = np.float32(0)
    for i in range(len(outside)):
        gain = gains[i]
        loss = losses[i]
        stay_absent, stay_present = at_branch_top(staying[i], gain, loss)
        leave_absent, leave_present = at_branch_top(leaving[i], gain, loss)
        join_absent, join_present = at_branch_top(joining[i], gain, loss)

        # The likelihood of the inner pair, if the marker is absent and if it is present at the common ancestor.
        new_pair_absent = (UNITY - gain) * stay_absent * join_absent + gain * stay_present * join_present
        new_pair_present = loss * stay_absent * join_absent + (UNITY - loss) * stay_present * join_present
        after = leave_absent * new_pair_absent + outside[i] * leave_present * new_pair_present

        old_pair_absent = (UNITY - gain) * stay_absent * leave_absent + gain * stay_present * leave_present
        old_pair_present = loss * stay_absent * leave_absent + (UNITY - loss) * stay_present * leave_present
        before = join_absent * old_pair_absent + outside[i] * join_present * old_pair_present
        total += weight[i] * quick_log(after / before)
    return float(total)
