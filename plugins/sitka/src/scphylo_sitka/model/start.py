"""Starting trees: cluster the cells, search binary trees over the clusters, and hang the markers on the best.

The sampler moves one marker at a time and cannot swap two large clades. Here every marker goes to its
best clade with its best error rates, so one regraft moves many markers at once. Each chain clusters afresh,
so chains that agree have found the same tree independently.
"""

import numpy as np
from scipy import sparse
from scipy.cluster.hierarchy import linkage

from scphylo_core.arrays import Array, Floats, Ints
from scphylo_core.jit import inlined, kernel
from scphylo_core.recursions import preorder
from scphylo_core.rng import new_stream, shuffle
from scphylo_sitka.model.evidence import Evidence

_MAX_CLUSTERS = 120
_CELLS_CLUSTERED = 10_000
# Caps clusters^2 x markers, the cost of one round of regrafts.
_WORK = 8e6


def starting_tree(evidence: Evidence, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """The `parent` and `cell_node` of a likely tree."""
    weights = evidence.weights
    n_markers, n_cells = len(weights), len(evidence.cell_start) - 1
    wanted = int(np.clip(np.sqrt(_WORK / max(1, n_markers)), 30, _MAX_CLUSTERS))
    label, means = _k_means(evidence, min(wanted, n_cells), rng)
    n_clusters = len(means)
    joins = np.empty((0, 2), np.int64)
    if n_clusters > 1:
        joins = linkage(means * np.sqrt(weights), "ward")[:, :2].astype(np.int64)

    children = np.concatenate([np.full((n_clusters, 2), -1), joins])
    above = np.full(len(children), -1)
    size, ones = np.zeros(len(children), np.int32), np.zeros((len(children), n_markers), np.int32)
    size[:n_clusters] = np.bincount(label, minlength=n_clusters)
    ones[:n_clusters] = np.rint(means * size[:n_clusters, None])
    for node, pair in enumerate(joins, n_clusters):
        above[pair], size[node], ones[node] = node, size[pair].sum(), ones[pair].sum(axis=0)
    counts = np.arange(n_cells + 1, dtype=np.float64)
    x_log_x = counts * np.log(np.maximum(counts, 1))
    gain = np.empty(ones.shape, np.float32)
    stream, nodes, total = new_stream(rng), np.arange(len(children), dtype=np.int32), ones[-1].copy()
    for _ in range(4):
        if not _regraft_all(above, children, size, ones, total, weights, x_log_x, gain, nodes, stream):
            break

    home = np.where(gain.max(axis=0) > 0, gain.argmax(axis=0), -1)
    parent = np.append(np.full(n_markers, n_markers), -1).astype(np.int32)
    lowest = np.full(len(children) + 1, n_markers)
    for node in preorder(above)[0]:
        run = np.append(lowest[above[node]], np.flatnonzero(home == node))
        parent[run[1:]], lowest[node] = run[:-1], run[-1]
    return parent, lowest[label].astype(np.int32)


def _k_means(evidence: Evidence, k: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Each cell's cluster, and each cluster's share of each marker. Library versions cannot skip missing values."""
    n_markers, n_cells = len(evidence.weights), len(evidence.cell_start) - 1
    bounds = np.append(np.column_stack([evidence.start[:-1], evidence.split]), evidence.start[-1])
    # Column 2l holds the cells that show marker l, and column 2l + 1 those that miss it.
    shown = sparse.csc_array(
        (np.ones(len(evidence.cells), np.float32), evidence.cells, bounds), (n_cells, 2 * n_markers)
    ).tocsr()
    weights = evidence.weights.astype(np.float32)

    def nearest(cells: sparse.csr_array, means: Floats) -> Ints:
        pull = np.stack([2 * weights * means, weights * means**2], axis=2).reshape(len(means), -1)
        closeness = cells @ np.ascontiguousarray(pull.T) - pull[:, 1::2].sum(axis=1)
        return np.unique(closeness.argmax(axis=1), return_inverse=True)[1]

    def average(cells: sparse.csr_array, label: Ints) -> Floats:
        members = sparse.csr_array((np.ones(len(label), np.float32), (label, np.arange(len(label)))))
        sums, sizes = (members @ cells).toarray(), np.bincount(label).astype(np.float32)
        return sums[:, ::2] / np.maximum(sizes[:, None] - sums[:, 1::2], 1)

    sample = shown[rng.permutation(n_cells)[:_CELLS_CLUSTERED]]
    means = average(sample[:k], np.arange(k))
    for _ in range(7):
        means = average(sample, nearest(sample, means))
    label = nearest(shown, means)
    return label, average(shown, label)


@kernel
def _clade_gains(ones: Ints, size: int, total: Ints, weights: Floats, x_log_x: Floats, gains: Floats) -> None:
    """How much likelier each marker is on this clade than on none, with error rates of at most one half."""
    n_cells = len(x_log_x) - 1
    rest = n_cells - size
    shared = x_log_x[n_cells] - x_log_x[size] - x_log_x[rest]
    for marker in range(len(ones)):
        inside, outside = ones[marker], total[marker] - ones[marker]
        gains[marker] = 0.0
        if 2 * inside >= size and 2 * outside <= rest:
            on_clade = x_log_x[inside] + x_log_x[size - inside] + x_log_x[outside] + x_log_x[rest - outside]
            on_none = x_log_x[total[marker]] + x_log_x[n_cells - total[marker]]
            gains[marker] = weights[marker] * (on_clade + shared - on_none)


@kernel
def _regraft_all(
    above: Ints,
    children: Ints,
    size: Ints,
    ones: Ints,
    total: Ints,
    weights: Floats,
    x_log_x: Floats,
    gain: Floats,
    nodes: Ints,
    stream: Array,
) -> int:
    """Move each subtree to its best place, leaving `gain` (nodes by markers) current. Returns how many moved."""
    n_nodes, n_markers = ones.shape
    root = 0
    for node in range(n_nodes):
        _clade_gains(ones[node], size[node], total, weights, x_log_x, gain[node])
        root = node if above[node] < 0 else root
    best_below, best_outside = np.empty_like(gain), np.empty_like(gain)
    joined, order = np.empty(n_markers, np.int32), np.empty(n_nodes, np.int64)
    n_moved = 0
    shuffle(stream, nodes)
    for pruned in nodes:
        if pruned == root:
            continue
        joint = above[pruned]
        sibling = children[joint, 0] + children[joint, 1] - pruned
        root = _substitute(above, children, joint, sibling, root)
        _recount(above[sibling], above, children, size, ones, total, weights, x_log_x, gain)

        n_rest = _breadth_first(children, root, order, 0)
        for i in range(_breadth_first(children, pruned, order, n_rest) - 1, -1, -1):
            node = order[i]
            own, best = gain[node], best_below[node]
            left = right = own
            if children[node, 0] >= 0:
                left, right = best_below[children[node, 0]], best_below[children[node, 1]]
            for marker in range(n_markers):
                best[marker] = max(own[marker], max(left[marker], right[marker]))

        target, target_score = sibling, -np.inf
        for i in range(n_rest):
            node = order[i]
            here, moving, outside, below = ones[node], ones[pruned], best_outside[node], best_below[node]
            for marker in range(n_markers):
                joined[marker] = here[marker] + moving[marker]
            _clade_gains(joined, size[node] + size[pruned], total, weights, x_log_x, outside)
            higher = beside = best_below[pruned]
            if node != root:
                up = above[node]
                higher, beside = best_outside[up], best_below[children[up, 0] + children[up, 1] - node]
            for marker in range(n_markers):
                outside[marker] = max(outside[marker], max(higher[marker], beside[marker]))
            score = 0.1 if node == sibling else 0.0
            for marker in range(n_markers):
                score += max(outside[marker], below[marker])
            if score > target_score:
                target, target_score = node, score

        n_moved += target != sibling
        root = _substitute(above, children, target, joint, root)
        above[target], children[joint, 0], children[joint, 1] = joint, pruned, target
        _recount(joint, above, children, size, ones, total, weights, x_log_x, gain)
    return n_moved


@inlined
def _substitute(above: Ints, children: Ints, old: int, new: int, root: int) -> int:
    """Hang `new` where `old` hangs. Returns the root."""
    up = above[new] = above[old]
    if up < 0:
        return new
    children[up, 0 if children[up, 0] == old else 1] = new
    return root


@inlined
def _breadth_first(children: Ints, top: int, order: Ints, start: int) -> int:
    order[start], stop = top, start + 1
    while start < stop:
        if children[order[start], 0] >= 0:
            order[stop], order[stop + 1] = children[order[start], 0], children[order[start], 1]
            stop += 2
        start += 1
    return stop


@kernel
def _recount(
    node: int,
    above: Ints,
    children: Ints,
    size: Ints,
    ones: Ints,
    total: Ints,
    weights: Floats,
    x_log_x: Floats,
    gain: Floats,
) -> None:
    while node >= 0:
        left, right = children[node, 0], children[node, 1]
        size[node] = size[left] + size[right]
        for marker in range(len(total)):
            ones[node, marker] = ones[left, marker] + ones[right, marker]
        _clade_gains(ones[node], size[node], total, weights, x_log_x, gain[node])
        node = above[node]
