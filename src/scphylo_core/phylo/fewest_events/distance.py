"""The fewest events between two profiles of one chromosome (Schwarz et al. 2014; Zeira, Zehavi and Shamir 2017).

An event adds or removes one copy over a run of segments, and passes over those at 0. A script is a list of
events. Some shortest script has all losses before all gains, so it is enough to know their cover: how many of each
lie over each segment.

Going along the chromosome, the events that are open can be extended for free. What they are worth fits in three
numbers: the `losses` and the `gains` that are open, and the `pairs` of one more of each that could be open for the
price of one event.
"""

import numpy as np

from scphylo_core.numerics.arrays import Ints
from scphylo_core.numerics.jit import inlined, kernel, whole
from scphylo_core.phylo.fewest_events.lineage import Lineage

# More events than any history has: the price of regaining a segment from 0.
IMPOSSIBLE = 1 << 24
# A gap is short if the events on both sides are this many times as long.
_FLANK_PER_GAP = 4
# A script first gets room for this many events on each branch, and is made again if that is too little.
_EVENTS_PER_BRANCH = 4
# The columns of a script.
_NODE = 0
_FIRST_SEGMENT = 1
_LAST_SEGMENT = 2
_CHANGE = 3
_N_COLUMNS = 4


@inlined
def advance(before: int, after: int, losses: int, gains: int, pairs: int) -> tuple[int, int, int, int]:
    """Take one step of the distance along a chromosome, over one segment.

    Parameters
    ----------
    before
        The segment's copy number in the ancestor.
    after
        Its copy number in the descendant, or -1 if that is missing.
    losses, gains
        The events that are open from the previous segment, and can be extended for free.
    pairs
        The further pairs of a loss and a gain that could be open, each for the price of one event.

    Returns
    -------
    The number of events that the segment adds, and the new `losses`, `gains` and `pairs`.
    """
    cost = 0
    if after > 0 and before == 0:
        cost = IMPOSSIBLE
    elif after == 0:
        # All copies must be lost. Gains pass over a segment at 0, so a new loss may come with its paired gain.
        cost = max(before - losses, 0)
        pairs_taken = min(cost, pairs)
        losses = losses + cost
        gains = gains + pairs_taken
        pairs = pairs - pairs_taken
    elif after > 0:
        # The gains over the segment must exceed the losses by `change`, and the losses must leave one copy.
        change = after - before
        most_losses = before - 1
        losses_matching_gains = gains - change
        free_losses = min(losses, losses_matching_gains)
        new_losses = min(max(free_losses, -change, 0), most_losses)
        new_gains = new_losses + change

        losses_opened = new_losses - losses
        gains_opened = new_gains - gains
        cost = max(0, losses_opened, gains_opened, losses_opened + gains_opened - pairs)

        # An open event that is not extended could be, if one of the other kind were opened against it.
        losses_with_pairs = max(losses, losses_matching_gains) + pairs
        pairs = min(max(losses_with_pairs, new_losses), most_losses) - new_losses
        losses = new_losses
        gains = new_gains
    return cost, losses, gains, pairs


@kernel
def event_distance(before: Ints, after: Ints, factor: int) -> int:
    """Return the fewest gains and losses that turn `factor` times the profile `before` into `after`.

    Both profiles have the shape (n_segments,), and `after` may have missing states (-1). The result is at least
    `IMPOSSIBLE` if a segment would have to be regained from 0.
    """
    n_events = 0
    losses = 0
    gains = 0
    pairs = 0
    for i in range(len(before)):
        cost, losses, gains, pairs = advance(factor * whole(before[i]), whole(after[i]), losses, gains, pairs)
        n_events += cost
    return n_events


@kernel
def count_events(lineage: Lineage, states: Ints) -> int:
    """Return the number of gains and losses on all branches, for `states` of shape (n_nodes, n_segments)."""
    n_events = 0
    for node in range(1, len(states)):
        n_events += event_distance(states[lineage.parent[node]], states[node], lineage.factor[node])
    return n_events


def shortest_script(lineage: Lineage, states: Ints) -> Ints:
    """List the fewest gains and losses on all branches. Within a branch, any doubling applies first, then the losses.

    Parameters
    ----------
    lineage
        The tree.
    states
        Copy numbers, shape (n_nodes, n_segments). Missing ones (-1) are set, in place, to what the events give them.

    Returns
    -------
    An array of shape (n_rows, 4), whose columns are the node, the first segment, the last segment, and the change in
    copies. A change of two copies stands for two events.
    """
    n_rows = _EVENTS_PER_BRANCH * len(states)
    while True:
        script = np.empty((n_rows, _N_COLUMNS), np.int64)
        n_rows = _write_script(lineage.parent, lineage.factor, states, script)
        if n_rows <= len(script):
            return script[:n_rows]


@kernel
def _write_script(parent: Ints, factor: Ints, states: Ints, script: Ints) -> int:
    """Write the events of all branches into `script`, as far as they fit, and return the number of rows needed."""
    n_segments = states.shape[1]
    n_rows = whole(0)
    profile = np.empty(n_segments, np.int64)
    loss_cover = np.empty(n_segments, np.int64)
    gain_cover = np.empty(n_segments, np.int64)
    for node in range(1, len(parent)):
        for i in range(n_segments):
            profile[i] = factor[node] * states[parent[node], i]
        _find_cover(profile, states[node], loss_cover, gain_cover)
        _bridge_gaps(loss_cover, loss_cover, gain_cover, profile)
        _bridge_gaps(gain_cover, loss_cover, gain_cover, profile)

        n_rows = _apply_cover(node, whole(-1), loss_cover, profile, script, n_rows)
        n_rows = _apply_cover(node, whole(1), gain_cover, profile, script, n_rows)
        for i in range(n_segments):
            states[node, i] = profile[i]
    return n_rows


@kernel
def _find_cover(before: Ints, after: Ints, loss_cover: Ints, gain_cover: Ints) -> None:
    """Fill in how many losses and gains cover each segment in a shortest script, with the least overlap."""
    n_segments = len(before)

    # Forwards, as for the distance: the losses and pairs that are open at each segment.
    open_pairs = np.empty(n_segments, np.int64)
    losses = 0
    gains = 0
    pairs = 0
    for i in range(n_segments):
        _, losses, gains, pairs = advance(before[i], whole(after[i]), losses, gains, pairs)
        loss_cover[i] = losses
        open_pairs[i] = pairs

    # Backwards: of the covers that are as cheap from the left, take one that extends the events on the right.
    losses = 0
    gains = 0
    for i in range(n_segments - 1, -1, -1):
        if after[i] == 0:
            losses = max(losses, before[i])
        elif after[i] > 0:
            change = after[i] - before[i]
            open_losses = loss_cover[i]
            losses_matching_gains = gains - change
            with_pairs = min(losses, losses_matching_gains, open_losses + open_pairs[i])
            without_pairs = min(max(losses, losses_matching_gains, -change, 0), open_losses)
            losses = max(with_pairs, without_pairs)
            gains = losses + change
        loss_cover[i] = losses
        gain_cover[i] = gains

    # Events were carried leftwards over segments that are missing or at 0, whether or not they are needed there.
    # Forwards again, keep those that go on from the left, and the losses that bring a segment to 0.
    losses = 0
    gains = 0
    for i in range(n_segments):
        if after[i] <= 0:
            needed_losses = before[i] if after[i] == 0 else 0
            loss_cover[i] = max(min(loss_cover[i], losses), needed_losses)
            gain_cover[i] = min(gain_cover[i], gains)
        losses = loss_cover[i]
        gains = gain_cover[i]


@kernel
def _bridge_gaps(searched: Ints, loss_cover: Ints, gain_cover: Ints, before: Ints) -> None:
    """Replace two long events that have a short gap by one event and a short opposite one, which are as few.

    So a chromosome with a dip at its centromere is gained whole, not arm by arm. `searched` is the one of the two
    covers in which gaps are sought, and both are changed.
    """
    n_segments = len(searched)
    start = 0
    for stop in range(1, n_segments):
        if searched[stop] == searched[start]:
            continue
        # The run from `start` to `stop` is a gap if more events cover the segments on both sides of it.
        flank_start = start
        while flank_start > 0 and searched[flank_start - 1] > searched[start]:
            flank_start -= 1
        flank_stop = stop
        while flank_stop < n_segments and searched[flank_stop] > searched[start]:
            flank_stop += 1
        shorter_flank = min(start - flank_start, flank_stop - stop)
        is_short_gap = _FLANK_PER_GAP * (stop - start) <= shorter_flank

        survives_another_loss = True
        for i in range(start, stop):
            survives_another_loss &= loss_cover[i] + 1 < before[i]
        if is_short_gap and survives_another_loss:
            for i in range(start, stop):
                loss_cover[i] += 1
                gain_cover[i] += 1
        start = stop


@kernel
def _apply_cover(node: int, sign: int, cover: Ints, profile: Ints, script: Ints, n_rows: int) -> int:
    """Turn a cover of losses (`sign` -1) or gains (+1) into nested events, the widest first, and use it up.

    Each event is applied to `profile` and written to `script` after its first `n_rows` rows. Returns the new number of
    rows, which also counts those that did not fit.
    """
    n_segments = len(cover)
    for start in range(n_segments):
        while cover[start]:
            # The widest event from here ends where the cover does, and changes as many copies as its thinnest part.
            stop = start
            n_copies = cover[start]
            while stop < n_segments and cover[stop]:
                n_copies = min(n_copies, cover[stop])
                stop += 1

            # The event is listed from the first to the last segment that it changes, and those at 0 stay there.
            first_changed = n_segments
            last_changed = -1
            for i in range(start, stop):
                cover[i] -= n_copies
                if profile[i]:
                    first_changed = min(first_changed, i)
                    last_changed = i
                    profile[i] = max(0, profile[i] + sign * n_copies)

            if last_changed >= 0:
                if n_rows < len(script):
                    script[n_rows, _NODE] = node
                    script[n_rows, _FIRST_SEGMENT] = first_changed
                    script[n_rows, _LAST_SEGMENT] = last_changed
                    script[n_rows, _CHANGE] = sign * n_copies
                n_rows += 1
    return n_rows
