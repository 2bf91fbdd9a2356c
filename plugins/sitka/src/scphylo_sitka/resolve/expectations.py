"""What the messages say about each branch: its changes, and how sure its split is."""

import numpy as np

from scphylo.plugin import kernel
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.numerics.jit import summing
from scphylo_core.numerics.logspace import quick_log
from scphylo_sitka.resolve.messages import GAIN, LOSS, WEIGHT, Messages, lift, sibling

# A plain 1 would turn float32 arithmetic into float64.
_ONE = np.float32(1)


@kernel
def transitions(tree: Messages, node: int, out: Floats) -> None:
    """Per marker, the probabilities that the node's branch has a gain, stays absent, has a loss, stays present."""
    gain = tree.model[GAIN]
    loss = tree.model[LOSS]
    below = tree.below[node]
    above = tree.outside[tree.parent[node]]
    beside = tree.below[sibling(tree, node)]
    gained = out[0]
    absent = out[1]
    lost = out[2]
    present = out[3]
    for i in range(len(below)):
        top0, top1 = lift(beside[i], gain[i], loss[i])
        top1 *= above[i]
        own0, own1 = lift(below[i], gain[i], loss[i])
        scale = _ONE / (top0 * own0 + top1 * own1)
        gained[i] = scale * top0 * gain[i] * below[i]
        absent[i] = scale * top0 * (_ONE - gain[i])
        lost[i] = scale * top1 * loss[i]
        present[i] = scale * top1 * (_ONE - loss[i]) * below[i]


@kernel
def expected_counts(tree: Messages, observed: Ints) -> Floats:
    """Per marker, how often a gain, a loss, a false positive and a false negative (rows) did and did not happen."""
    n_markers = observed.shape[1]
    counts = np.zeros((8, n_markers), np.float32)
    branch = np.empty((4, n_markers), np.float32)
    for node in range(len(tree.parent)):
        if tree.parent[node] < 0:
            continue
        transitions(tree, node, branch)
        for kind in range(4):
            total = counts[kind]
            here = branch[kind]
            for i in range(n_markers):
                total[i] += here[i]
        if node < len(observed):
            calls = observed[node]
            gained = branch[0]
            present = branch[3]
            for kind in range(4):
                total = counts[4 + kind]
                call = 1 if kind in (0, 3) else 0
                for i in range(n_markers):
                    has = gained[i] + present[i]
                    total[i] += np.float32(calls[i] == call) * (has if kind >= 2 else _ONE - has)
    return counts.reshape(4, 2, n_markers)


@kernel
def local_supports(tree: Messages) -> Floats:
    """For each inner branch, the probability of its split against the two that an interchange would give."""
    supports = np.ones(len(tree.parent))
    below = tree.below
    for node in range(len(supports)):
        if tree.parent[node] >= 0 and tree.children[node, 0] >= 0:
            left = below[tree.children[node, 0]]
            right = below[tree.children[node, 1]]
            other = below[sibling(tree, node)]
            outside = tree.outside[tree.parent[node]]
            rivals = np.exp(_interchange(left, right, other, outside, tree.model))
            supports[node] = 1 / (1 + rivals + np.exp(_interchange(right, left, other, outside, tree.model)))
    return supports


@summing
def _interchange(staying: Floats, leaving: Floats, joining: Floats, outside: Floats, model: Floats) -> float:
    """The log-likelihood of ((staying, joining), leaving) less that of ((staying, leaving), joining)."""
    gain = model[GAIN]
    loss = model[LOSS]
    weight = model[WEIGHT]
    total = np.float32(0)
    for i in range(len(outside)):
        g = gain[i]
        h = loss[i]
        s0, s1 = lift(staying[i], g, h)
        l0, l1 = lift(leaving[i], g, h)
        j0, j1 = lift(joining[i], g, h)
        after = l0 * ((_ONE - g) * s0 * j0 + g * s1 * j1) + outside[i] * l1 * (h * s0 * j0 + (_ONE - h) * s1 * j1)
        before = j0 * ((_ONE - g) * s0 * l0 + g * s1 * l1) + outside[i] * j1 * (h * s0 * l0 + (_ONE - h) * s1 * l1)
        total += weight[i] * quick_log(after / before)
    return float(total)
