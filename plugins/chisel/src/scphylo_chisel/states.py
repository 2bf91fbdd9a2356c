"""Each cell's scale and allele-specific states, given clusters of bins, by the original program's rules.

A cell's scale turns its depth ratios into copy numbers. The candidates give its largest group of balanced bins
2, 4, ... copies. At each, every cluster takes its likeliest state under a normal model, and the BIC chooses the scale
(equations 36 to 42 of the supplement). An allele share is always the mirrored one here, from 0 to a half.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from scphylo.plugin import kernel
from scphylo_chisel.signals import Signals
from scphylo_core.numerics.allele_share import minor_share
from scphylo_core.numerics.arrays import Array, Floats, Ints
from scphylo_core.numerics.jit import inlined

# The most copies that are called, so that states fit in int8.
MAX_STATE = 120

# A cluster is balanced if its allele share is this near to a half. The limit widens by steps until one is.
_BALANCE_LIMIT = 0.05
_BALANCE_STEP = 0.025
_N_BALANCE_STEPS = 19
# Mirroring takes a noisy share further from a half, so the plain mean may miss the limit by this much.
_MIRRORING_BIAS = 0.2
# Balanced clusters whose depth ratios are this close have the same state.
_SAME_DEPTH = 0.05
# The variance of a state that no bin has, and the least that a floor can be.
_EMPTY_STATE_VARIANCE = 0.001
_LEAST_VARIANCE = 1e-12
# The BIC counts the states up to the highest total that covers this share of the genome.
_COMMON_SHARE = 0.02
# A scale at which this share of the genome has no copy is chosen only if all are like it.
_MOST_DELETED = 0.2
_PROHIBITIVE = 1e9

# What one cell shows in one cluster of bins.
_CLUSTER = np.dtype(
    [
        ("n_bins", float),
        ("length", float),  # in bases
        ("mean_ratio", float),  # weighted by all reads
        ("mean_share", float),  # weighted by the SNP reads
        ("ratio_sum", float),
        ("ratio_squares", float),
        ("share_sum", float),
        ("share_squares", float),
    ]
)
# The bins that have one state, and their summed squared distances from the ratio and the share of that state.
_SCATTER = np.dtype([("n_bins", float), ("ratios", float), ("shares", float)])


class CellStates(NamedTuple):
    """The `major` and `minor` copy numbers (cells by bins), and the BIC weight of each cell's scale over the next."""

    major: Ints
    minor: Ints
    ploidy_score: Floats


class _ClusterCalls(NamedTuple):
    """The `total` and `minor` copy numbers (cells by clusters), and the BIC by which each scale beat the next."""

    total: Ints
    minor: Ints
    bic_lead: Floats


class _SortedBins(NamedTuple):
    """The `widths` of bins sorted by cluster. Cluster s has the bins from `bounds[s]` up to `bounds[s + 1]`."""

    widths: Floats
    bounds: Ints


class _Variances(NamedTuple):
    """The variance of a bin's depth ratio, and that of its allele share."""

    ratio: float
    share: float


@dataclass(frozen=True)
class Caller:
    """Calls a block of cells by the original's rules, given the `labels` of the bins' clusters."""

    labels: Ints
    widths: Floats
    sensitivity: float
    max_ploidy: int

    def __call__(self, signals: Signals) -> CellStates:
        """The states of the cells whose `signals` these are."""
        order = np.argsort(self.labels, kind="stable")
        cluster_sizes = np.bincount(self.labels)
        bins = _SortedBins(self.widths[order], np.append(0, np.cumsum(cluster_sizes)))
        sorted_signals = Signals(*(matrix.take(order, axis=1) for matrix in signals))

        n_cells = len(signals.ratios)
        shape = (n_cells, len(cluster_sizes))
        calls = _ClusterCalls(np.empty(shape, np.int8), np.empty(shape, np.int8), np.empty(n_cells))
        _call_cells(sorted_signals, bins, self.sensitivity, self.max_ploidy, calls)
        major = calls.total - calls.minor
        return CellStates(major[:, self.labels], calls.minor[:, self.labels], special.expit(calls.bic_lead / 2))


@kernel
def _call_cells(signals: Signals, bins: _SortedBins, sensitivity: float, max_ploidy: int, out: _ClusterCalls) -> None:
    """Fill `out` with each cell's states at the scale of lowest BIC."""
    n_cells, n_clusters = out.total.shape
    n_scales = max(1, max_ploidy // 2)
    cost_per_state = 2 * sensitivity * np.log(len(bins.widths))
    totals = np.zeros((n_scales, n_clusters), np.int8)
    minors = np.zeros((n_scales, n_clusters), np.int8)
    for cell in range(n_cells):
        b = signals.b[cell]
        reads = signals.a[cell] + b
        clusters = _summarise(signals.ratios[cell], signals.counts[cell], b, reads, bins)
        diploid_scale = 2 / _balanced_depth(clusters, b, reads, bins.bounds)

        # All scales share the largest floors, so that their likelihoods can be compared.
        ratio_floor = _LEAST_VARIANCE
        share_floor = _LEAST_VARIANCE
        for candidate in range(n_scales):
            variances = _mean_variances(clusters, diploid_scale * (candidate + 1))
            ratio_floor = max(ratio_floor, variances.ratio)
            share_floor = max(share_floor, variances.share)
        floors = _Variances(ratio_floor, share_floor)

        best = 0
        lowest_bic = np.inf
        second_bic = np.inf
        for candidate in range(n_scales):
            scale = diploid_scale * (candidate + 1)
            log_likelihood = _choose_states(clusters, scale, floors, totals[candidate], minors[candidate])
            bic = _penalty(clusters, scale, totals[candidate], cost_per_state) - 2 * log_likelihood
            second_bic = min(second_bic, max(bic, lowest_bic))
            if bic < lowest_bic:
                best = candidate
                lowest_bic = bic

        for s in range(n_clusters):
            out.total[cell, s] = totals[best, s]
            out.minor[cell, s] = minors[best, s]
        out.bic_lead[cell] = second_bic - lowest_bic


@kernel
def _summarise(ratios: Floats, counts: Floats, b: Floats, reads: Floats, bins: _SortedBins) -> Array:
    """A `_CLUSTER` record for each cluster, from one cell's signals. Of its SNP `reads`, `b` are on haplotype B."""
    widths, bounds = bins
    clusters = np.zeros(len(bounds) - 1, _CLUSTER)
    for s in range(len(clusters)):
        cluster = clusters[s]
        n_reads = 0.0
        n_snp_reads = 0.0
        weighted_ratios = 0.0
        weighted_shares = 0.0
        for i in range(bounds[s], bounds[s + 1]):
            share = min(b[i], reads[i] - b[i]) / reads[i] if reads[i] else 0.5
            n_reads += counts[i]
            n_snp_reads += reads[i]
            weighted_ratios += counts[i] * ratios[i]
            weighted_shares += reads[i] * share
            cluster["n_bins"] += 1
            cluster["length"] += widths[i]
            cluster["ratio_sum"] += ratios[i]
            cluster["ratio_squares"] += ratios[i] ** 2
            cluster["share_sum"] += share
            cluster["share_squares"] += share**2
        cluster["mean_ratio"] = weighted_ratios / n_reads if n_reads else 0.0
        cluster["mean_share"] = weighted_shares / n_snp_reads if n_snp_reads else 0.5
    return clusters


@kernel
def _balanced_depth(clusters: Array, b: Floats, reads: Floats, bounds: Ints) -> float:
    """The mean depth ratio of the longest group of balanced clusters of like depth; 1 if none is balanced."""
    n_clusters = len(clusters)
    # The EM estimate of a share is costly, so it is made only when first needed.
    em_shares = np.full(n_clusters, -1.0)
    is_balanced = np.zeros(n_clusters, np.bool_)
    for step in range(_N_BALANCE_STEPS):
        # The last term keeps a share that lies exactly at the limit from being lost to rounding.
        limit = _BALANCE_LIMIT + _BALANCE_STEP * step + 1e-12
        for s in range(n_clusters):
            if clusters[s]["mean_ratio"] > 0 and 0.5 - clusters[s]["mean_share"] <= _MIRRORING_BIAS + limit:
                if em_shares[s] < 0:
                    inside = slice(bounds[s], bounds[s + 1])
                    em_shares[s] = minor_share(b[inside], reads[inside], 0.5 - _BALANCE_LIMIT)
                is_balanced[s] = 0.5 - em_shares[s] <= limit
        if is_balanced.any():
            break

    depth = 1.0
    longest = 0.0
    for s in range(n_clusters):
        if not is_balanced[s]:
            continue
        length = 0.0
        weighted_depths = 0.0
        for t in range(n_clusters):
            other = clusters[t]
            if is_balanced[t] and abs(other["mean_ratio"] - clusters[s]["mean_ratio"]) <= _SAME_DEPTH:
                length += other["length"]
                weighted_depths += other["length"] * other["mean_ratio"]
        if length > longest:
            depth = weighted_depths / length
            longest = length
    return depth


@inlined
def _rounded_total(ratio: float, scale: float) -> int:
    """The total copy number that is nearest to a depth ratio."""
    return min(MAX_STATE, int(scale * ratio + 0.5))


@kernel
def _highest_total(clusters: Array, scale: float) -> int:
    """The highest rounded copy number of any cluster."""
    highest = 0
    for s in range(len(clusters)):
        highest = max(highest, _rounded_total(clusters[s]["mean_ratio"], scale))
    return highest


@inlined
def _squared_distances(n: float, total: float, squares: float, centre: float) -> float:
    """The summed squared distances from `centre` of `n` values, given their sum and the sum of their squares."""
    if not n:
        return 0.0
    about_mean = max(0.0, squares - total**2 / n)
    return about_mean + n * (total / n - centre) ** 2


@kernel
def _mean_variances(clusters: Array, scale: float) -> _Variances:
    """The variances about a state, averaged over all states up to the highest. Each cluster counts for its nearest."""
    highest = max(1, _highest_total(clusters, scale))
    scatters = np.zeros((highest + 1, highest // 2 + 1), _SCATTER)
    for s in range(len(clusters)):
        cluster = clusters[s]
        n_bins = cluster["n_bins"]
        total = max(1, _rounded_total(cluster["mean_ratio"], scale))
        minor = min(total // 2, int(cluster["mean_share"] * total + 0.5))
        scatter = scatters[total, minor]
        scatter["n_bins"] += n_bins
        scatter["ratios"] += _squared_distances(n_bins, cluster["ratio_sum"], cluster["ratio_squares"], total / scale)
        scatter["shares"] += _squared_distances(n_bins, cluster["share_sum"], cluster["share_squares"], minor / total)

    ratio_variances = 0.0
    share_variances = 0.0
    n_states = 0
    for total in range(1, highest + 1):
        for minor in range(total // 2 + 1):
            scatter = scatters[total, minor]
            n_states += 1
            if scatter["n_bins"]:
                degrees_of_freedom = max(1, scatter["n_bins"] - 1)
                ratio_variances += scatter["ratios"] / degrees_of_freedom
                share_variances += scatter["shares"] / degrees_of_freedom
            else:
                ratio_variances += _EMPTY_STATE_VARIANCE
                share_variances += _EMPTY_STATE_VARIANCE
    return _Variances(ratio_variances / n_states, share_variances / n_states)


@inlined
def _normal_log_likelihood(n: float, squared_distances: float, floor: float) -> float:
    """The log-likelihood of `n` normal values, whose variance is estimated from them but is at least `floor`."""
    variance = max(floor, squared_distances / max(1, n - 1))
    return -0.5 * (n * np.log(2 * np.pi * variance) + squared_distances / variance)


@kernel
def _choose_states(clusters: Array, scale: float, floors: _Variances, totals: Ints, minors: Ints) -> float:
    """Fill in each cluster's best state within one copy of its rounded depth, and return the log-likelihood of all."""
    highest = _highest_total(clusters, scale)
    log_likelihood = 0.0
    for s in range(len(clusters)):
        cluster = clusters[s]
        totals[s] = 0
        minors[s] = 0
        if cluster["mean_ratio"] == 0:
            continue
        n_bins = cluster["n_bins"]
        nearest = _rounded_total(cluster["mean_ratio"], scale)
        best_fit = -np.inf
        for total in range(max(0, nearest - 1), min(highest, nearest + 1) + 1):
            ratio_misfit = _squared_distances(n_bins, cluster["ratio_sum"], cluster["ratio_squares"], total / scale)
            ratio_fit = _normal_log_likelihood(n_bins, ratio_misfit, floors.ratio)
            for minor in range(total // 2, -1, -1):
                share = minor / total if total else 0.5
                share_misfit = _squared_distances(n_bins, cluster["share_sum"], cluster["share_squares"], share)
                fit = ratio_fit + _normal_log_likelihood(n_bins, share_misfit, floors.share)
                if fit >= best_fit:
                    best_fit = fit
                    totals[s] = total
                    minors[s] = minor
        log_likelihood += best_fit
    return log_likelihood


@kernel
def _penalty(clusters: Array, scale: float, totals: Ints, cost_per_state: float) -> float:
    """The BIC's charge for all states up to the highest common total; vast if a fifth of the genome is deleted."""
    length_at_total = np.zeros(MAX_STATE + 1)
    whole_length = 0.0
    read_length = 0.0
    deleted_length = 0.0
    for s in range(len(clusters)):
        length = clusters[s]["length"]
        whole_length += length
        if totals[s] == 0:
            deleted_length += length
        if clusters[s]["mean_ratio"] > 0:
            length_at_total[totals[s]] += length
            read_length += length

    highest_common = _highest_total(clusters, scale)
    for total in range(MAX_STATE + 1):
        if read_length > 0 and length_at_total[total] >= _COMMON_SHARE * read_length:
            highest_common = total
    # The scale is one parameter, and each state up to that total is another.
    n_parameters = 1
    for total in range(highest_common + 1):
        n_parameters += total // 2 + 1

    penalty = cost_per_state * n_parameters
    if deleted_length >= _MOST_DELETED * whole_length:
        penalty += _PROHIBITIVE
    return penalty
