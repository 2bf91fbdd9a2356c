"""Resampling the place of each marker (the paper's section 9.4.3).

With the marker taken out, the weight of putting it below node v is the product of 1 + exp(S) over
the children of v, cells included, where S is the log ratio of the child's cells having it or not.
"""

import numpy as np

from scphylo.plugin import categorical, integer, kernel, softplus, uniform
from scphylo_core.numerics.arrays import Array, Floats, Ints
from scphylo_core.numerics.jit import inlined, whole
from scphylo_core.numerics.logspace import LOG2, logistic
from scphylo_core.numerics.rng import shuffle
from scphylo_core.phylo.linked import Linked, contract, insert, touch
from scphylo_sitka.model.evidence import Evidence

# What a cell shows of a marker, as a row of the tables of ratios and of carriers.
ZERO = 0
ONE = 1
MISSING = 2
# The proposal weight of a node with no sign of the marker below it, whose true weight is at least 1.
_UNTOUCHED_LOG_WEIGHT = 0.5


@kernel
def move_markers(
    evidence: Evidence,
    tree: Linked,
    markers: Ints,
    ratio: Floats,
    carriers: Ints,
    sparse: bool,
    stream: Array,
) -> None:
    """Move each of `markers` once, in random order.

    `ratio[code, l]` is the log ratio of having marker l to lacking it, for a cell that shows ZERO or ONE.
    `carriers[code, l]` receives the number of cells under marker l that show each code.

    Without `sparse` this is the paper's Gibbs move, which weighs every node. With it, only the ancestors
    of cells that show something are weighed; the rest share one proposal weight, and a
    Metropolis-Hastings test makes up for the difference.
    """
    start = evidence.start
    split = evidence.split
    cells = evidence.cells
    parent, first_child, next_sibling, own, size, cell_node, _, _ = tree
    n_nodes = len(parent)
    code = np.zeros(len(cell_node), np.uint8)
    ones = np.zeros(n_nodes, np.int32)
    missing = np.zeros(n_nodes, np.int32)
    is_touched = np.zeros(n_nodes, np.bool_)
    takes = np.zeros(n_nodes, np.bool_)
    touched = np.empty(n_nodes, np.int32)
    log_weight = np.empty(n_nodes + 1)
    chance = np.empty(3)

    shuffle(stream, markers)
    for marker in markers:
        w0 = ratio[ZERO, marker]
        w1 = ratio[ONE, marker]
        former = parent[marker]
        contract(tree, marker)

        n_touched = touch(parent, n_nodes - 1, is_touched, touched, 0)
        for i in range(start[marker], start[marker + 1]):
            cell = cells[i]
            node = cell_node[cell]
            if i < split[marker]:
                code[cell] = ONE
                ones[node] += 1
            else:
                code[cell] = MISSING
                missing[node] += 1
            if not is_touched[node]:
                n_touched = touch(parent, node, is_touched, touched, n_touched)
        if not sparse:
            for node in range(n_nodes):
                if node != marker and not is_touched[node]:
                    n_touched = touch(parent, node, is_touched, touched, n_touched)

        # Children come first here, so `ones` and `missing` turn into subtree counts on the way up.
        soft0 = softplus(w0)
        soft1 = softplus(w1)
        for i in range(n_touched - 1, -1, -1):
            node = touched[i]
            total = own[node] * soft0 + ones[node] * (soft1 - soft0) + missing[node] * (LOG2 - soft0)
            child = first_child[node]
            while child >= 0:
                total += softplus((size[child] - ones[child] - missing[child]) * w0 + ones[child] * w1)
                ones[node] += ones[child]
                missing[node] += missing[child]
                child = next_sibling[child]
            log_weight[i] = total

        n_untouched = n_nodes - 1 - n_touched
        log_weight[n_touched] = _UNTOUCHED_LOG_WEIGHT + np.log(n_untouched)
        choice = categorical(stream, log_weight, n_touched + 1)
        log_odds = 0.0
        if choice < n_touched:
            above = touched[choice]
        else:
            above = marker
            while above == marker or is_touched[above]:
                above = integer(stream, n_nodes)
            log_odds += _untouched_excess(tree, above, w0, soft0)
        if not is_touched[former]:
            log_odds -= _untouched_excess(tree, former, w0, soft0)
        if log_odds < 0 and np.log(uniform(stream)) > log_odds:
            above = former

        child = first_child[above]
        while child >= 0:
            gain = (size[child] - ones[child] - missing[child]) * w0 + ones[child] * w1
            takes[child] = uniform(stream) < logistic(gain)
            child = next_sibling[child]
        chance[ZERO] = logistic(w0)
        chance[ONE] = logistic(w1)
        chance[MISSING] = 0.5
        insert(tree, whole(marker), above, takes, code, chance, stream)

        n_ones = n_missing = 0
        child = first_child[marker]
        while child >= 0:
            n_ones += ones[child]
            n_missing += missing[child]
            child = next_sibling[child]
        for i in range(start[marker], start[marker + 1]):
            cell = cells[i]
            if cell_node[cell] == marker:
                n_ones += code[cell] == ONE
                n_missing += code[cell] == MISSING
            code[cell] = ZERO
        carriers[ZERO, marker] = size[marker] - n_ones - n_missing
        carriers[ONE, marker] = n_ones
        carriers[MISSING, marker] = n_missing
        for i in range(n_touched):
            node = touched[i]
            is_touched[node] = False
            ones[node] = missing[node] = 0


@inlined
def _untouched_excess(tree: Linked, node: int, w0: float, soft0: float) -> float:
    """The true log weight of a node whose cells all show ZERO, less the one that proposed it."""
    total = tree.own[node] * soft0 - _UNTOUCHED_LOG_WEIGHT
    child = tree.first_child[node]
    while child >= 0:
        total += softplus(tree.size[child] * w0)
        child = tree.next_sibling[child]
    return total
