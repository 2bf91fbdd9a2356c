"""The clones of one or several people with their states, and the ways to edit them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from scphylo.plugin import kernel
from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.tree.recursions import traverse

# The states of a site, and those of a region.
WILD, HETEROZYGOUS, HOMOZYGOUS = range(3)
NORMAL, LOST, GAINED = range(3)
N_STATES = 3


@dataclass(frozen=True)
class History:
    """A tree of clones for each person. Once it is tidy, the clones are in preorder.

    Attributes
    ----------
    parent
        Each clone's parent. It is -1 for a founder, which is the clone that all others of its person descend from.
    states
        Clones by columns: the genotype at each site, and then the state of each region.
    shares
        Samples by clones: the share of the sample's cells.
    """

    parent: Ints
    states: Ints
    shares: Floats

    def __len__(self) -> int:
        return len(self.parent)

    @cached_property
    def is_founder(self) -> Bools:
        """Whether each clone is the first of its person."""
        return self.parent < 0

    @cached_property
    def founder(self) -> Ints:
        """The founder that each clone descends from. In preorder, that is the last one up to the clone."""
        founders = np.flatnonzero(self.is_founder)
        return founders[np.cumsum(self.is_founder) - 1]

    @cached_property
    def inherited(self) -> Ints:
        """Clones by columns: the states at the top of each clone's branch, which are 0 above a founder."""
        return np.where(self.is_founder[:, None], np.int8(0), self.states[self.parent])

    @cached_property
    def is_event(self) -> Bools:
        """Clones by columns: whether the state changes on the clone's branch."""
        return self.states != self.inherited

    @cached_property
    def key(self) -> bytes:
        """A key that is equal for histories with the same clones and branches, in any order."""
        above = np.where(self.is_founder[:, None], np.int8(N_STATES), self.inherited)
        branches = N_STATES * above + self.states
        return b"".join(sorted(map(bytes, branches)))

    @cached_property
    def mean_state(self) -> Floats:
        """The mean over the cells of each column's state."""
        return self.shares.mean(axis=0) @ self.states

    def under(self, node: int) -> Bools:
        """Whether each clone is at or below `node`."""
        is_under = np.arange(len(self)) == node
        for other in range(node + 1, len(self)):
            is_under[other] = self.parent[other] >= 0 and is_under[self.parent[other]]
        return is_under

    def with_clone(self, above: int, donor: int, share: float, children: Ints | Bools) -> "History":
        """With one more clone, like `above` and below it, that takes `children` and a share of `donor`'s cells.

        The new clone is last, so the result must be tidied.
        """
        parent = np.append(self.parent, above)
        parent[:-1][children] = len(self)
        shares = np.column_stack([self.shares, share * self.shares[:, donor]])
        shares[:, donor] *= 1 - share
        return History(parent, np.vstack([self.states, self.states[above]]), shares)

    def with_states(self, where: int | tuple[object, ...], values: Ints | int) -> "History":
        """The tidy history in which `states[where]` is set to `values`."""
        states = self.states.copy()
        states[where] = values  # type: ignore[index]
        return replace(self, states=states).tidy()

    def with_parent(self, node: int, above: int) -> "History":
        """The tidy history in which `node` hangs from `above`, or founds a person if that is -1. No state changes."""
        parent = self.parent.copy()
        parent[node] = above
        return replace(self, parent=parent).tidy()

    def replayed(self, parent: Ints, before: Ints, after: Ints) -> "History":
        """On the tree `parent`, with the states that these events give. An event that finds another state is void."""
        return replace(self, parent=parent, states=_replay(parent, before, after)).tidy()

    def tidy(self) -> "History":
        """In preorder, and with each clone that is like its parent merged into it."""
        return History(*tidied(self.parent, self.states, self.shares))


@kernel
def _preorder(parent: Ints) -> Ints:
    """The clones in preorder, one person after another."""
    n_clones = len(parent)
    joined = np.empty(n_clones + 1, np.int32)
    for node in range(n_clones):
        joined[node] = parent[node] if parent[node] >= 0 else n_clones
    joined[n_clones] = -1
    order = np.empty(n_clones + 1, np.int32)
    traverse(joined, order, np.empty_like(order), np.empty_like(order))
    return order[1:]


@kernel
def _replay(parent: Ints, before: Ints, after: Ints) -> Ints:
    """Clones by columns: the states that result if each branch turns the state `before` into the state `after`."""
    states = np.empty_like(after)
    for node in _preorder(parent):
        for column in range(after.shape[1]):
            inherited = states[parent[node], column] if parent[node] >= 0 else 0
            states[node, column] = after[node, column] if inherited == before[node, column] else inherited
    return states


@kernel
def tidied(parent: Ints, states: Ints, shares: Floats) -> tuple[Ints, Ints, Floats]:
    """The fields of :meth:`History.tidy`."""
    new_node = np.empty(len(parent), np.int64)
    new_parent = np.empty(len(parent), np.int64)
    new_states = np.empty_like(states)
    n_kept = 0
    for node in _preorder(parent):
        above = parent[node]
        differs = above < 0
        for column in range(states.shape[1]):
            new_states[n_kept, column] = states[node, column]
            differs |= states[node, column] != states[above, column]
        if differs:
            new_parent[n_kept] = new_node[above] if above >= 0 else -1
            new_node[node] = n_kept
            n_kept += 1
        else:
            new_node[node] = new_node[above]

    new_shares = np.zeros((len(shares), n_kept))
    for sample in range(len(shares)):
        for node in range(len(parent)):
            new_shares[sample, new_node[node]] += shares[sample, node]
    return new_parent[:n_kept], new_states[:n_kept], new_shares
