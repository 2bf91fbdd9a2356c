"""One cell's scale and allele-specific states, given clusters of bins, by the original program's rules."""

import numpy as np

from scphylo.plugin import kernel
from scphylo_core.numerics.allele_share import minor_share
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.numerics.jit import inlined

# The rows of a cell's summary of each cluster. X and Y are the depth ratio and the mirrored allele share.
BINS, SIZE, MEAN_X, MEAN_Y, SUM_X, SQUARES_X, SUM_Y, SQUARES_Y = range(8)
# The most copies that are called, so that states fit in int8.
MAX_STATE = 120


@kernel
def call_cells(
    x: Floats,
    counts: Floats,
    a: Floats,
    b: Floats,
    widths: Floats,
    bounds: Ints,
    sensitivity: float,
    max_ploidy: int,
    states: Ints,
    scores: Floats,
) -> None:
    """Call each row. Bins are sorted by cluster, and cluster s has those from `bounds[s]` up to `bounds[s + 1]`.

    `states[cell, s]` receives the major and the minor copy number, and `scores[cell]` the scale and the BIC by
    which it beat the next.
    """
    n_clusters = len(bounds) - 1
    n_scales = max(1, max_ploidy // 2)
    summary = np.empty((8, n_clusters))
    tried = np.zeros((n_scales, n_clusters, 2), np.int8)
    for cell in range(len(x)):
        reads = a[cell] + b[cell]
        _summarise(x[cell], counts[cell], b[cell], reads, widths, bounds, summary)
        unit = 2 / _balanced_depth(summary, b[cell], reads, bounds)
        floor_x = floor_y = 0.0
        for candidate in range(n_scales):
            spread_x, spread_y = _variance_floors(summary, unit * (candidate + 1))
            floor_x = max(floor_x, spread_x)
            floor_y = max(floor_y, spread_y)
        best = 0
        least = np.inf
        second = np.inf
        for candidate in range(n_scales):
            fit = _choose_states(
                summary,
                unit * (candidate + 1),
                max(floor_x, 1e-12),
                max(floor_y, 1e-12),
                tried[candidate],
            )
            score = (
                _penalty(summary, unit * (candidate + 1), tried[candidate], 2 * sensitivity * np.log(len(widths)))
                - 2 * fit
            )
            second = min(second, max(score, least))
            if score < least:
                best = candidate
                least = score
        for cluster in range(n_clusters):
            states[cell, cluster, 0] = tried[best, cluster, 0]
            states[cell, cluster, 1] = tried[best, cluster, 1]
        scores[cell, 0] = unit * (best + 1)
        scores[cell, 1] = second - least


@kernel
def _summarise(
    x: Floats,
    counts: Floats,
    b: Floats,
    reads: Floats,
    widths: Floats,
    bounds: Ints,
    summary: Floats,
) -> None:
    for cluster in range(len(bounds) - 1):
        own = summary[:, cluster]
        n_counted = 0.0
        n_read = 0.0
        for row in range(8):
            own[row] = 0.0
        for i in range(bounds[cluster], bounds[cluster + 1]):
            y = min(b[i], reads[i] - b[i]) / reads[i] if reads[i] else 0.5
            n_counted = n_counted + counts[i]
            n_read = n_read + reads[i]
            own[BINS] += 1
            own[SIZE] += widths[i]
            own[MEAN_X] += counts[i] * x[i]
            own[MEAN_Y] += reads[i] * y
            own[SUM_X] += x[i]
            own[SQUARES_X] += x[i] ** 2
            own[SUM_Y] += y
            own[SQUARES_Y] += y**2
        own[MEAN_X] = own[MEAN_X] / n_counted if n_counted else 0.0
        own[MEAN_Y] = own[MEAN_Y] / n_read if n_read else 0.5


@kernel
def _balanced_depth(summary: Floats, b: Floats, reads: Floats, bounds: Ints) -> float:
    """The depth ratio of the largest group of balanced clusters; the bar for balance drops until there is one."""
    n_clusters = summary.shape[1]
    depth = summary[MEAN_X]
    shares = np.full(n_clusters, -1.0)
    is_balanced = np.zeros(n_clusters, np.bool_)
    for step in range(19):
        slack = 0.05 + 0.025 * step + 1e-12
        for s in range(n_clusters):
            if depth[s] > 0 and 0.5 - summary[MEAN_Y, s] <= 0.2 + slack:
                if shares[s] < 0:
                    shares[s] = minor_share(b[bounds[s] : bounds[s + 1]], reads[bounds[s] : bounds[s + 1]], 0.45)
                is_balanced[s] = 0.5 - shares[s] <= slack
        if is_balanced.any():
            break
    best = 1.0
    largest = 0.0
    for s in range(n_clusters):
        size = total = 0.0
        for other in range(n_clusters if is_balanced[s] else 0):
            if is_balanced[other] and abs(depth[other] - depth[s]) <= 0.05:
                size = size + summary[SIZE, other]
                total = total + summary[SIZE, other] * depth[other]
        if size > largest:
            best = total / size
            largest = size
    return best


@inlined
def _rounded(summary: Floats, cluster: int, scale: float) -> int:
    return min(MAX_STATE, int(scale * summary[MEAN_X, cluster] + 0.5))


@kernel
def _highest(summary: Floats, scale: float) -> int:
    highest = 0
    for cluster in range(summary.shape[1]):
        highest = max(highest, _rounded(summary, cluster, scale))
    return highest


@inlined
def _squares(n: float, total: float, squares: float, mean: float) -> float:
    """The sum of squared distances from `mean`."""
    return max(0.0, squares - total**2 / n) + n * (total / n - mean) ** 2 if n else 0.0


@kernel
def _variance_floors(summary: Floats, scale: float) -> tuple[float, float]:
    """The mean variance about all states up to the highest, with each cluster in its roughly nearest one."""
    top = max(1, _highest(summary, scale))
    sums = np.zeros((top + 1, top // 2 + 1, 3))
    for s in range(summary.shape[1]):
        total = max(1, _rounded(summary, s, scale))
        minor = min(total // 2, int(summary[MEAN_Y, s] * total + 0.5))
        sums[total, minor, 0] += summary[BINS, s]
        sums[total, minor, 1] += _squares(summary[BINS, s], summary[SUM_X, s], summary[SQUARES_X, s], total / scale)
        sums[total, minor, 2] += _squares(summary[BINS, s], summary[SUM_Y, s], summary[SQUARES_Y, s], minor / total)
    floor_x = floor_y = n_states = 0.0
    for total in range(1, top + 1):
        for minor in range(total // 2 + 1):
            own = sums[total, minor]
            n_states = n_states + 1
            floor_x += own[1] / max(1, own[0] - 1) if own[0] else 0.001
            floor_y += own[2] / max(1, own[0] - 1) if own[0] else 0.001
    return floor_x / n_states, floor_y / n_states


@inlined
def _normal_fit(n: float, squares: float, floor: float) -> float:
    variance = max(floor, squares / max(1, n - 1))
    return -0.5 * (n * np.log(2 * np.pi * variance) + squares / variance)


@kernel
def _choose_states(summary: Floats, scale: float, floor_x: float, floor_y: float, states: Ints) -> float:
    """Give each cluster its best state within one copy of its rounded depth; returns the log-likelihood."""
    top = _highest(summary, scale)
    whole = 0.0
    for s in range(summary.shape[1]):
        states[s, 0] = states[s, 1] = 0
        if summary[MEAN_X, s] == 0:
            continue
        near = _rounded(summary, s, scale)
        best = -np.inf
        n = summary[BINS, s]
        for total in range(max(0, near - 1), min(top, near + 1) + 1):
            fit_x = _normal_fit(n, _squares(n, summary[SUM_X, s], summary[SQUARES_X, s], total / scale), floor_x)
            for minor in range(total // 2, -1, -1):
                share = minor / total if total else 0.5
                fit = fit_x + _normal_fit(n, _squares(n, summary[SUM_Y, s], summary[SQUARES_Y, s], share), floor_y)
                if fit >= best:
                    best = fit
                    states[s, 0] = total - minor
                    states[s, 1] = minor
        whole += best
    return whole


@kernel
def _penalty(summary: Floats, scale: float, states: Ints, per_state: float) -> float:
    """The BIC's charge for all states up to the highest common total; vast if a fifth of the genome is gone."""
    covered = np.zeros(MAX_STATE + 1)
    genome = 0.0
    gone = 0.0
    for s in range(summary.shape[1]):
        total = states[s, 0] + states[s, 1]
        gone += summary[SIZE, s] * (total == 0)
        if summary[MEAN_X, s] > 0:
            covered[total] += summary[SIZE, s]
            genome += summary[SIZE, s]
    top = _highest(summary, scale)
    n_states = 1
    for total in range(MAX_STATE + 1):
        top = total if covered[total] >= 0.02 * genome > 0 else top
    for total in range(top + 1):
        n_states += total // 2 + 1
    return per_state * n_states + (1e9 if gone >= 0.2 * summary[SIZE].sum() else 0.0)
