"""What the kernels work on: the clones and their tree, the likelihoods, the rates, and room for messages."""

from typing import NamedTuple

import numpy as np

from scphylo.plugin import kernel
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.numerics.jit import inlined

# In place of a node: no parent, or no second clone.
NONE = -1
# The genotypes. The binary model has only the first two.
WILD_TYPE = 0
HETEROZYGOUS = 1
HOMOZYGOUS = 2
# The two sides of a cell, which are the columns of `Clones.assignments`. Only a doublet uses the second.
FIRST = 0
SECOND = 1

# Spare leaves beyond half the number of clones, which is more than the births of one scan can use.
_SPARE_LEAVES = 16
# Floors that keep logarithms and ratios finite: of an entry's relative likelihood, and of a branch's length.
_LEAST_LIKELIHOOD = 1e-12
_LEAST_LENGTH = 1e-300


class Attachment(NamedTuple):
    """Where a subtree hangs on the rest of the tree.

    Attributes
    ----------
    edge
        The branch that it hangs on, named by the node at its lower end.
    cut
        The share of that branch that lies above the point of attachment.
    length
        The length of the subtree's own branch.
    """

    edge: int
    cut: float
    length: float


class Clones(NamedTuple):
    """A binary tree with a stem, whose leaves are clones.

    With room for c clones, the nodes below c are leaves, the last node is the normal root, and the rest are internal.

    Attributes
    ----------
    parent, length
        For each node, its parent and the length of its branch in mutations per site. The parent is NONE for the
        root and for nodes not in use.
    genotype
        Nodes by sites. The genotypes of internal nodes are drawn afresh where they are needed.
    size
        The number of cells at each leaf; each side of a doublet counts.
    assignments
        Cells by 2: the cell's leaf, and for a doublet its second leaf, else NONE.
    """

    parent: Ints
    length: Floats
    genotype: Ints
    size: Ints
    assignments: Ints


class Likelihoods(NamedTuple):
    """Each entry's likelihood under each genotype, in the two forms that the kernels need.

    Attributes
    ----------
    log_ratios
        Mutated genotypes by cells by sites: the log-likelihood less that of the wild type. Genotype g is row g - 1.
    codes
        Cells by sites: which of the distinct observations was made.
    by_code
        Codes by genotypes: the likelihood, over the highest of its code.
    """

    log_ratios: Floats
    codes: Ints
    by_code: Floats


class Rates(NamedTuple):
    """The parameters of the priors.

    Attributes
    ----------
    concentration
        The parameter of the Chinese restaurant process: the higher, the more clones.
    length_rate
        The rate of the exponential prior of the branch lengths.
    doublet_rate
        The share of doublets; 0 for a model without them.
    exponents, projectors
        The process of mutation. A branch of length t has the transitions I + sum(expm1(t exponent) projector).
    """

    concentration: float
    length_rate: float
    doublet_rate: float
    exponents: Floats
    projectors: Floats


class Workspace(NamedTuple):
    """Room for the messages of the pruning algorithm. Each is genotypes by sites, and scaled freely at each site.

    Attributes
    ----------
    below, lifted
        For each node, the likelihood of its subtree given the genotype at the bottom, and at the top, of its branch.
    above
        For each node, the probability of each genotype at the top of its branch, given all that is not below it.
    middle
        For each node, the probability of each genotype halfway along its branch, given everything.
    subtree, subtree_lifted
        `below` and `lifted` for a subtree that is cut off, and is being placed.
    at_attachment
        The probability of each genotype at the point where that subtree would hang.
    scratch, transitions
        Room for one more message, and for one transition matrix.
    edge_probability
        For each node, the probability that its branch is proposed for that subtree.
    order, first, last
        A preorder, in which the subtree of a node is `order[first[node]:last[node]]`.
    """

    below: Floats
    lifted: Floats
    above: Floats
    middle: Floats
    subtree: Floats
    subtree_lifted: Floats
    at_attachment: Floats
    scratch: Floats
    transitions: Floats
    edge_probability: Floats
    order: Ints
    first: Ints
    last: Ints


def tabulate(codes: Ints, log_table: Floats) -> Likelihoods:
    """The Likelihoods of the entries with these `codes`, from a table of log-likelihoods, codes by genotypes."""
    by_genotype = np.ascontiguousarray(log_table.T)
    log_ratios = (by_genotype[HETEROZYGOUS:] - by_genotype[WILD_TYPE]).astype(np.float32)
    relative = np.exp(by_genotype - by_genotype.max(axis=0)).clip(_LEAST_LIKELIHOOD)
    return Likelihoods(log_ratios.take(codes, axis=1), codes, np.ascontiguousarray(relative.T))


def allocate_workspace(clones: Clones, n_states: int) -> Workspace:
    """A Workspace that fits `clones`."""
    n_nodes, n_sites = clones.genotype.shape
    message = (n_states, n_sites)
    return Workspace(
        below=np.zeros((n_nodes, *message)),
        lifted=np.zeros((n_nodes, *message)),
        above=np.zeros((n_nodes, *message)),
        middle=np.zeros((n_nodes, *message)),
        subtree=np.zeros(message),
        subtree_lifted=np.zeros(message),
        at_attachment=np.zeros(message),
        scratch=np.zeros(message),
        transitions=np.zeros((n_states, n_states)),
        edge_probability=np.zeros(n_nodes),
        order=np.zeros(n_nodes, np.int32),
        first=np.zeros(n_nodes, np.int32),
        last=np.zeros(n_nodes, np.int32),
    )


def comb(labels: Ints, n_sites: int, length: float) -> Clones:
    """Unmutated clones on a comb whose branches all have `length`. Each cell is a singlet in its clone of `labels`."""
    size = np.bincount(labels)
    n_leaves = len(size)
    n_nodes = 2 * n_leaves
    # The first two leaves share the first internal node. Each later leaf joins at the next, on the way to the root.
    leaf_parents = n_leaves + np.maximum(np.arange(n_leaves) - 1, 0)
    internal_parents = np.arange(n_leaves + 1, n_nodes)
    clones = Clones(
        parent=np.concatenate([leaf_parents, internal_parents, [NONE]]).astype(np.int32),
        length=np.full(n_nodes, length),
        genotype=np.zeros((n_nodes, n_sites), np.int8),
        size=size,
        assignments=np.column_stack([labels, np.full(len(labels), NONE)]).astype(np.int32),
    )
    return with_room(clones)


def with_room(clones: Clones, n_spare: int | None = None) -> Clones:
    """A copy of `clones`, numbered from 0, with room for `n_spare` more; by default, more than one scan can use."""
    old_room = len(clones.size)
    leaves = np.flatnonzero(clones.size)
    internal = old_room + np.flatnonzero(clones.parent[old_room:] >= 0)
    if n_spare is None:
        n_spare = _SPARE_LEAVES + len(leaves) // 2
    room = len(leaves) + n_spare
    n_nodes = 2 * room

    old = np.concatenate([leaves, internal, [len(clones.parent) - 1]])
    new = np.concatenate([np.arange(len(leaves)), room + np.arange(len(internal)), [n_nodes - 1]])
    # The one extra entry at the end maps NONE to itself.
    renumbered = np.full(len(clones.parent) + 1, NONE, np.int32)
    renumbered[old] = new

    parent = np.full(n_nodes, NONE, np.int32)
    parent[new] = renumbered[clones.parent[old]]
    length = np.zeros(n_nodes)
    length[new] = clones.length[old]
    genotype = np.zeros((n_nodes, clones.genotype.shape[1]), np.int8)
    genotype[new] = clones.genotype[old]
    size = np.zeros(room, np.int64)
    size[: len(leaves)] = clones.size[leaves]
    return Clones(parent, length, genotype, size, renumbered[clones.assignments])


@inlined
def doublet_genotype(first: int, second: int) -> int:
    """The genotype that a doublet shows: that of both cells if they agree, else heterozygous."""
    return first if first == second else HETEROZYGOUS


@kernel
def list_leaves(size: Ints, leaves: Ints) -> int:
    """Fill the start of `leaves` with the leaves that hold a cell, and return their number."""
    n_leaves = 0
    for leaf in range(len(size)):
        if size[leaf] > 0:
            leaves[n_leaves] = leaf
            n_leaves += 1
    return n_leaves


@kernel
def free_node(parent: Ints, start: int, stop: int) -> int:
    """The first node in the range that is not in use, or NONE."""
    for node in range(start, stop):
        if parent[node] < 0:
            return node
    return NONE


@kernel
def detach(parent: Ints, length: Floats, node: int) -> Attachment:
    """Cut off the subtree of `node`, and return where it hung. Its parent goes, and the two branches there fuse."""
    junction = parent[node]
    sister = 0
    while sister == node or parent[sister] != junction:
        sister += 1
    length[sister] += length[junction]
    parent[sister] = parent[junction]
    parent[junction] = NONE
    parent[node] = NONE
    return Attachment(sister, length[junction] / length[sister], length[node])


@kernel
def attach(parent: Ints, length: Floats, node: int, junction: int, place: Attachment) -> None:
    """Undo :func:`detach`: hang the subtree of `node` at `place`, with the unused node `junction` as its parent."""
    edge = place.edge
    length[node] = place.length
    length[junction] = place.cut * length[edge]
    length[edge] = max(length[edge] - length[junction], _LEAST_LENGTH)
    parent[junction] = parent[edge]
    parent[edge] = junction
    parent[node] = junction


@kernel
def assign(size: Ints, assignments: Ints, cell: int, first: int, second: int) -> None:
    """Move `cell` to these leaves; the second is NONE for a singlet, and both are for no clone."""
    for side in range(2):
        old_leaf = assignments[cell, side]
        new_leaf = first if side == FIRST else second
        if old_leaf >= 0:
            size[old_leaf] -= 1
        if new_leaf >= 0:
            size[new_leaf] += 1
        assignments[cell, side] = new_leaf
