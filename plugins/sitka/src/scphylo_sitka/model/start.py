"""Starting trees: cluster the cells, search binary trees over the clusters, and hang the markers on the best.

The sampler moves one marker at a time and cannot swap two large clades. Here every marker goes to its
best clade with its best error rates, so one regraft moves many markers at once. Each chain clusters afresh,
so chains that agree have found the same tree independently.
"""

import numpy as np
from scipy import sparse
from scipy.cluster.hierarchy import linkage
from scipy.special import xlogy

from scphylo.plugin import kernel, new_stream
from scphylo_core.numerics.arrays import Array, Floats, Ints
from scphylo_core.numerics.jit import inlined, summing, whole
from scphylo_core.numerics.logspace import quick_log
from scphylo_core.numerics.rng import shuffle
from scphylo_core.tree.recursions import preorder
from scphylo_core.tree.splits import Topology
from scphylo_sitka.model.evidence import Evidence

# The most clusters of cells.
_MAX_CLUSTERS = 170
# Cells from which the centres are learnt; the rest only join the nearest. And the steps of k-means.
_CELLS_CLUSTERED = 3000
_STEPS = 4
# Caps clusters^2 x markers, so that many markers get fewer clusters.
_WORK = 4e7
# Nodes whose children are tried as a subtree's new place, beyond those above its old one. The likeliest go first.
# And the rounds of regrafts.
_OPENED = 15
_ROUNDS = 2
# The rows of `totals`: per marker, its cells, its log-likelihood on no clade, its weight, and all cells.
_SEEN, _ON_NONE, _WEIGHT, _CELLS = range(4)


def starting_tree(evidence: Evidence, rng: np.random.Generator) -> Topology:
    """A likely tree."""
    weights = evidence.weights
    n_markers = len(weights)
    n_cells = len(evidence.cell_start) - 1
    wanted = int(np.clip(np.sqrt(_WORK / max(1, n_markers)), 30, _MAX_CLUSTERS))
    label, means = _k_means(evidence, min(wanted, n_cells), rng)
    n_clusters = len(means)
    joins = np.empty((0, 2), np.int64)
    if n_clusters > 1:
        joins = linkage(means * np.sqrt(weights), "ward")[:, :2].astype(np.int64)

    children = np.concatenate([np.full((n_clusters, 2), -1), joins])
    above = np.full(len(children), -1)
    size = np.zeros(len(children), np.int64)
    ones = np.zeros((len(children), n_markers), np.float32)
    size[:n_clusters] = np.bincount(label, minlength=n_clusters)
    ones[:n_clusters] = np.rint(means * size[:n_clusters, None])
    for node, pair in enumerate(joins, n_clusters):
        above[pair] = node
        size[node] = size[pair].sum()
        ones[node] = ones[pair].sum(axis=0)
    seen = ones[-1].astype(float)
    on_none = xlogy(seen, seen / n_cells) + xlogy(n_cells - seen, 1 - seen / n_cells)
    totals = np.array([seen, on_none, weights, np.full(n_markers, n_cells)], np.float32)
    gain = np.empty_like(ones)
    stream = new_stream(rng)
    nodes = np.arange(len(children), dtype=np.int32)
    for _ in range(_ROUNDS if n_markers else 0):
        if not _regraft_all(above, children, size, ones, totals, gain, nodes, _OPENED, stream):
            break

    home = np.where(gain.max(axis=0) > 0, gain.argmax(axis=0), -1)
    parent = np.append(np.full(n_markers, n_markers), -1).astype(np.int32)
    lowest = np.full(len(children) + 1, n_markers)
    for node in preorder(above)[0]:
        run = np.append(lowest[above[node]], np.flatnonzero(home == node))
        parent[run[1:]] = run[:-1]
        lowest[node] = run[-1]
    return Topology(parent, lowest[label].astype(np.int32))


def _k_means(evidence: Evidence, k: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Each cell's cluster, and each cluster's share of each marker. Library versions cannot skip missing values."""
    n_markers = len(evidence.weights)
    n_cells = len(evidence.cell_start) - 1
    # Column 2l holds the cells that show marker l, and column 2l + 1 those that miss it.
    shown = sparse.csr_array(
        (np.ones(len(evidence.entries), np.float32), evidence.entries, evidence.cell_start), (n_cells, 2 * n_markers)
    )
    weights = evidence.weights.astype(np.float32)

    def nearest(cells: sparse.csr_array, means: Floats) -> Ints:
        pull = np.stack([2 * weights * means, weights * means**2], axis=2).reshape(len(means), -1)
        closeness = cells @ np.ascontiguousarray(pull.T) - pull[:, 1::2].sum(axis=1)
        return np.unique(closeness.argmax(axis=1), return_inverse=True)[1]

    def average(cells: sparse.csr_array, label: Ints) -> Floats:
        members = sparse.csr_array((np.ones(len(label), np.float32), (label, np.arange(len(label)))))
        sums = (members @ cells).toarray()
        sizes = np.bincount(label).astype(np.float32)
        return sums[:, ::2] / np.maximum(sizes[:, None] - sums[:, 1::2], 1)

    sample = shown[rng.permutation(n_cells)[:_CELLS_CLUSTERED]]
    means = average(sample[:k], np.arange(k))
    for _ in range(_STEPS):
        means = average(sample, nearest(sample, means))
    label = nearest(shown, means)
    return label, average(shown, label)


@inlined
def _x_log_x(count: np.float32) -> np.float32:
    return count * quick_log(max(count, np.float32(1)))


@inlined
def _clade_gain(inside: np.float32, size: np.float32, total: np.float32, n_cells: np.float32) -> np.float32:
    """The log-likelihood of a marker on a clade, with its best error rates; very low if one exceeds a half."""
    outside = total - inside
    rest = n_cells - size
    fit = _x_log_x(inside) + _x_log_x(size - inside) + _x_log_x(outside) + _x_log_x(rest - outside)
    return fit if (inside + inside >= size) & (outside + outside <= rest) else np.float32(-1e30)


@summing
def _clade_gains(first: Floats, second: Floats, size: float, totals: Floats, gains: Floats) -> None:
    """How much likelier each marker is on the clade with these two parts than on none, or 0."""
    total = totals[_SEEN]
    on_none = totals[_ON_NONE]
    weight = totals[_WEIGHT]
    n_cells = totals[_CELLS, 0]
    n_inside = np.float32(size)
    shared = _x_log_x(n_inside) + _x_log_x(n_cells - n_inside)
    for i in range(len(gains)):
        fit = _clade_gain(first[i] + second[i], n_inside, total[i], n_cells)
        gains[i] = max(weight[i] * (fit - shared - on_none[i]), np.float32(0))


@summing
def _total_gain(outside: Floats, higher: Floats, beside: Floats, below: Floats) -> float:
    """Raise `outside` to the best gains above and beside a node, and sum the best of all."""
    total = np.float32(0)
    for i in range(len(outside)):
        outside[i] = max(outside[i], max(higher[i], beside[i]))
        total += max(outside[i], below[i])
    return float(total)


@kernel
def _regraft_all(
    above: Ints,
    children: Ints,
    size: Ints,
    ones: Floats,
    totals: Floats,
    gain: Floats,
    nodes: Ints,
    n_opened: int,
    stream: Array,
) -> int:
    """Move each subtree to the best place found, leaving `gain` (nodes by markers) current. Returns how many moved."""
    n_nodes = len(ones)
    root = 0
    n_moved = 0
    best_below = np.zeros(gain.shape, np.float32)
    best_outside = np.empty(gain.shape, np.float32)
    waiting = np.empty(n_nodes, np.int64)
    promise = np.empty(n_nodes)
    is_old = np.zeros(n_nodes, np.bool_)
    while above[root] >= 0:
        root = above[root]
    waiting[0] = root
    n_waiting = 1
    for i in range(n_nodes):
        for child in children[waiting[i]]:
            if child >= 0:
                waiting[n_waiting] = child
                n_waiting = n_waiting + 1
    for i in range(n_nodes - 1, -1, -1):
        _recount(waiting[i], above[waiting[i]], above, children, size, ones, totals, gain, best_below)
    shuffle(stream, nodes)
    for pruned in nodes:
        if pruned == root:
            continue
        joint = above[pruned]
        sibling = children[joint, 0] + children[joint, 1] - pruned
        root = _substitute(above, children, joint, sibling, root)
        _recount(above[sibling], whole(-1), above, children, size, ones, totals, gain, best_below)
        node = sibling
        while node >= 0:
            is_old[node] = True
            node = above[node]

        target = sibling
        target_score = -np.inf
        n_left = n_opened
        waiting[0] = root
        n_scored = 0
        n_waiting = 1
        while n_waiting:
            for i in range(n_scored, n_waiting):
                node = waiting[i]
                _clade_gains(ones[node], ones[pruned], size[node] + size[pruned], totals, best_outside[node])
                higher = beside = best_below[pruned]
                if node != root:
                    up = above[node]
                    higher = best_outside[up]
                    beside = best_below[children[up, 0] + children[up, 1] - node]
                # Staying wins ties, and differences that are only rounding.
                score = _total_gain(best_outside[node], higher, beside, best_below[node])
                score = score * (1 + 1e-6) + 0.1 if node == sibling else score
                if score > target_score:
                    target = node
                    target_score = score
                promise[node] = np.inf if is_old[node] else score
                is_old[node] = False
            chosen = 0
            for i in range(n_waiting):
                chosen = i if promise[waiting[i]] > promise[waiting[chosen]] else chosen
            node = waiting[chosen]
            n_waiting = n_waiting - 1
            waiting[chosen] = waiting[n_waiting]
            n_scored = n_waiting
            if children[node, 0] >= 0:
                n_left -= promise[node] < np.inf
                if n_left < 0:
                    break
                waiting[n_waiting] = children[node, 0]
                waiting[n_waiting + 1] = children[node, 1]
                n_waiting += 2

        n_moved += target != sibling
        root = _substitute(above, children, target, joint, root)
        above[target] = joint
        children[joint, 0] = pruned
        children[joint, 1] = target
        _recount(joint, whole(-1), above, children, size, ones, totals, gain, best_below)
    return n_moved


@inlined
def _substitute(above: Ints, children: Ints, old: int, new: int, root: int) -> int:
    """Hang `new` where `old` hangs. Returns the root."""
    up = above[new] = above[old]
    if up < 0:
        return new
    children[up, 0 if children[up, 0] == old else 1] = new
    return root


@kernel
def _recount(
    node: int,
    stop: int,
    above: Ints,
    children: Ints,
    size: Ints,
    ones: Floats,
    totals: Floats,
    gain: Floats,
    best_below: Floats,
) -> None:
    """Bring the nodes from `node` up to below `stop` up to date."""
    while node != stop:
        left = children[node, 0]
        right = children[node, 1]
        own = gain[node]
        best = best_below[node]
        if left < 0:
            _clade_gains(ones[node], np.zeros(len(own), np.float32), size[node], totals, own)
            first = second = own
        else:
            size[node] = size[left] + size[right]
            shown = ones[node]
            one = ones[left]
            other = ones[right]
            for marker in range(len(own)):
                shown[marker] = one[marker] + other[marker]
            _clade_gains(one, other, size[node], totals, own)
            first = best_below[left]
            second = best_below[right]
        for marker in range(len(own)):
            best[marker] = max(own[marker], max(first[marker], second[marker]))
        node = above[node]
