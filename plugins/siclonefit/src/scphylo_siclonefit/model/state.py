"""What the kernels work on: the clones and their tree, the data, the rates, and room for messages."""

from typing import NamedTuple

import numpy as np

from scphylo.plugin import kernel
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.numerics.jit import inlined

# In place of a node: no parent, or no second clone.
NONE = -1


class Attachment(NamedTuple):
    """Where a subtree hangs: an `edge`, the share of it above the joint (`cut`), and the subtree's branch `length`."""

    edge: int
    cut: float
    length: float


class Clones(NamedTuple):
    """A binary tree with a stem, whose leaves are clones.

    With room for c clones, nodes below c are leaves, the last node is the normal root, and the rest are joints.

    Attributes
    ----------
    parent, length
        Per node; the parent is NONE for the root and for nodes not in use.
    genotype
        Nodes by sites. Those of joints are drawn afresh where they are needed.
    size
        The cells of each leaf; each half of a doublet counts.
    assignments
        Cells by 2: the cell's leaf, and for a doublet its second leaf, else NONE.
    """

    parent: Ints
    length: Floats
    genotype: Ints
    size: Ints
    assignments: Ints


class Data(NamedTuple):
    """Each entry's likelihood, in two forms.

    Attributes
    ----------
    ratios
        Genotypes from 1 up, by cells by sites: the log-likelihood less that of genotype 0.
    codes, chance
        Cells by sites: which distinct observation was made. Those by genotypes: the likelihood over its highest.
    """

    ratios: Floats
    codes: Ints
    chance: Floats


def tabulate(codes: Ints, log_table: Floats) -> Data:
    """The Data for a table of log-likelihoods, codes by genotypes."""
    by_state = np.ascontiguousarray(log_table.T)
    ratios = (by_state[1:] - by_state[0]).astype(np.float32).take(codes, axis=1)
    return Data(ratios, codes, np.ascontiguousarray(np.exp(by_state - by_state.max(axis=0)).clip(1e-12).T))


class Rates(NamedTuple):
    """The parameters of the priors. A branch of length t has the transitions I + sum(expm1(t exponent) projector)."""

    concentration: float
    length_rate: float
    doublet_rate: float
    exponents: Floats
    projectors: Floats


class Workspace(NamedTuple):
    """Room for messages, each genotypes by sites, and scaled freely at each site.

    Attributes
    ----------
    below, lifted
        Per node, the likelihood of its subtree given the state at the bottom, and at the top, of its branch.
    above
        Per node, the chances of the state at the top of its branch, given all that is not below.
    middle
        Per node, the chances of the state halfway along its branch, given everything.
    evidence, incoming, joint, spare
        For a subtree that is being placed: its likelihood, the same from the top of its branch, and the chances
        of the state where it would hang.
    walk
        The rows `order`, `first` and `last` of a traversal.
    """

    below: Floats
    lifted: Floats
    above: Floats
    middle: Floats
    evidence: Floats
    incoming: Floats
    joint: Floats
    spare: Floats
    matrix: Floats
    weights: Floats
    walk: Ints


def allocate_workspace(clones: Clones, n_states: int) -> Workspace:
    """Room that fits `clones`."""
    n_nodes, n_sites = clones.genotype.shape
    below, lifted, above, middle = np.zeros((4, n_nodes, n_states, n_sites))
    evidence, incoming, joint, spare = np.zeros((4, n_states, n_sites))
    matrix = np.zeros((n_states, n_states))
    weights = np.zeros(n_nodes)
    walk = np.zeros((3, n_nodes), np.int32)
    return Workspace(below, lifted, above, middle, evidence, incoming, joint, spare, matrix, weights, walk)


def comb(labels: Ints, n_sites: int, length: float) -> Clones:
    """Singlets in the clones `labels`, which count from 0, unmutated and on a comb."""
    size = np.bincount(labels)
    n = len(size)
    parent = np.concatenate([n + np.maximum(np.arange(n) - 1, 0), n + 1 + np.arange(n - 1), [NONE]]).astype(np.int32)
    assignments = np.column_stack([labels, np.full(len(labels), NONE)]).astype(np.int32)
    return with_room(Clones(parent, np.full(2 * n, length), np.zeros((2 * n, n_sites), np.int8), size, assignments))


def with_room(clones: Clones, n_spare: int | None = None) -> Clones:
    """The same clones, numbered from 0, with room for `n_spare` more; by default, more than one scan can use."""
    leaves = np.flatnonzero(clones.size)
    joints = len(clones.size) + np.flatnonzero(clones.parent[len(clones.size) :] >= 0)
    room = len(leaves) + (16 + len(leaves) // 2 if n_spare is None else n_spare)
    old = np.concatenate([leaves, joints, [len(clones.parent) - 1]])
    new = np.concatenate([np.arange(len(leaves)), room + np.arange(len(joints)), [2 * room - 1]])
    renamed = np.full(len(clones.parent) + 1, NONE, np.int32)
    renamed[old] = new
    parent = np.full(2 * room, NONE, np.int32)
    length = np.zeros(2 * room)
    genotype = np.zeros((2 * room, clones.genotype.shape[1]), np.int8)
    size = np.zeros(room, np.int64)
    parent[new] = renamed[clones.parent[old]]
    length[new] = clones.length[old]
    genotype[new] = clones.genotype[old]
    size[: len(leaves)] = clones.size[leaves]
    return Clones(parent, length, genotype, size, renamed[clones.assignments])


@inlined
def combined(first: int, second: int) -> int:
    """The genotype that a doublet shows: that of both cells if they agree, else heterozygous."""
    return first if first == second else 1


@kernel
def list_leaves(size: Ints, leaves: Ints) -> int:
    """Fill `leaves` with those that hold a cell, and count them."""
    count = 0
    for leaf in range(len(size)):
        if size[leaf] > 0:
            leaves[count] = leaf
            count += 1
    return count


@kernel
def free_node(parent: Ints, start: int, stop: int) -> int:
    """The first node in the range that is not in use, or NONE."""
    for node in range(start, stop):
        if parent[node] < 0:
            return node
    return NONE


@kernel
def detach(parent: Ints, length: Floats, node: int) -> Attachment:
    """Cut off the subtree of `node`, fusing the two edges at its joint, and say where it hung."""
    joint = parent[node]
    sister = 0
    while sister == node or parent[sister] != joint:
        sister += 1
    length[sister] += length[joint]
    parent[sister] = parent[joint]
    parent[joint] = parent[node] = NONE
    return Attachment(sister, length[joint] / length[sister], length[node])


@kernel
def attach(parent: Ints, length: Floats, node: int, joint: int, place: Attachment) -> None:
    """Undo :func:`detach`, by way of the unused node `joint`."""
    edge, cut, length[node] = place
    parent[joint] = parent[edge]
    length[joint] = cut * length[edge]
    length[edge] = max(length[edge] - length[joint], 1e-300)
    parent[edge] = parent[node] = joint


@kernel
def assign(size: Ints, assignments: Ints, cell: int, first: int, second: int) -> None:
    """Move `cell` to these leaves; the second is NONE for a singlet, and both for no clone."""
    for side in range(2):
        leaf = second if side else first
        if assignments[cell, side] >= 0:
            size[assignments[cell, side]] -= 1
        if leaf >= 0:
            size[leaf] += 1
        assignments[cell, side] = leaf
