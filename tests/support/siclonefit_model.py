"""SiCloneFit's model, plainly: its exact posterior for a few cells and sites, and draws from its prior."""

import itertools
from collections import defaultdict
from functools import cache, reduce
from math import gamma, prod

import numpy as np
from scipy.linalg import expm

from scphylo_siclonefit.model.state import Clones, with_room


def generator_matrix(n_states, recurrence, loss):
    back = (recurrence + loss) / 2
    rates = np.array([[0, 1, 0], [back, 0, back], [0, recurrence, 0]])[:n_states, :n_states]
    return rates - np.diag(rates.sum(axis=1))


def partitions(n):
    """Labels in the order of first appearance."""
    return [(0,)] if n == 1 else [(*labels, new) for labels in partitions(n - 1) for new in range(max(labels) + 2)]


def topologies(leaves):
    if len(leaves) == 1:
        return [leaves[0]]
    sides = (side for size in range(len(leaves) - 1) for side in itertools.combinations(leaves[1:], size))
    splits = [((leaves[0], *side), tuple(leaf for leaf in leaves[1:] if leaf not in side)) for side in sides]
    return [pair for left, right in splits for pair in itertools.product(topologies(left), topologies(right))]


def overlay(first, second):
    return np.where((first == 0) & (second == 0), 0, np.where((first == 2) & (second == 2), 2, 1))


def in_order(labels):
    first = {}
    return tuple(-1 if label < 0 else first.setdefault(label, len(first)) for label in labels)


def posterior(calls, errors, concentration, length_rate, rates, doublet_rate=0.0):
    """P(data, assignments), where the assignments list each cell's clone, and its second clone or -1.

    All sites together are one Markov chain, whose mean transitions over an exponential length have a closed form.
    """
    n_states = len(rates)
    n_cells, n_sites = calls.shape
    profiles = np.array(list(itertools.product(range(n_states), repeat=n_sites)))
    eye = np.eye(n_states)
    joint = sum(reduce(np.kron, [rates if i == j else eye for j in range(n_sites)]) for i in range(n_sites))
    edge = length_rate * np.linalg.inv(length_rate * np.eye(len(joint)) - joint)

    def lifted(tree, assigned):
        if isinstance(tree, tuple):
            return (lifted(tree[0], assigned) * lifted(tree[1], assigned)) @ edge.T
        return edge.T[assigned[:, tree]]

    @cache
    def genotype_prior(n_clones):
        assigned = np.array(list(itertools.product(range(len(profiles)), repeat=n_clones)))
        return assigned, np.mean([lifted(tree, assigned)[:, 0] for tree in topologies(tuple(range(n_clones)))], axis=0)

    found = defaultdict(float)
    for flags in itertools.product([0, 1] if doublet_rate else [0], repeat=n_cells):
        n_assigned = n_cells + sum(flags)
        for labels in partitions(n_assigned):
            sizes = np.bincount(labels)
            remaining = iter(labels)
            assignments = [(next(remaining), next(remaining) if flag else -1) for flag in flags]
            prior = concentration ** len(sizes) * prod(map(gamma, sizes)) * gamma(concentration)
            prior *= prod(doublet_rate if flag else 1 - doublet_rate for flag in flags) / gamma(
                concentration + n_assigned
            )
            assigned, weights = genotype_prior(len(sizes))
            for row, (first, second) in zip(calls, assignments, strict=True):
                truth = overlay(profiles[assigned[:, first]], profiles[assigned[:, first if second < 0 else second]])
                weights = weights * np.where(row < 0, 1, errors[truth, row]).prod(axis=1)
            found[sum(assignments, ())] += prior * weights.sum()
    return dict(found)


def total_variation(draws, weights):
    total = sum(weights.values())
    counts = defaultdict(int)
    for draw in draws:
        counts[draw] += 1
    assert set(counts) <= set(weights)
    return sum(abs(counts[key] / len(draws) - weight / total) for key, weight in weights.items()) / 2


def draw_clones(n_cells, n_sites, concentration, length_rate, doublet_rate, rates, random):
    is_doublet = random.random(n_cells) < doublet_rate
    labels = []
    for _ in range(n_cells + is_doublet.sum()):
        is_new = random.random() * (len(labels) + concentration) < concentration
        labels.append(max(labels, default=-1) + 1 if is_new else labels[random.integers(len(labels))])
    assignments = np.full((n_cells, 2), -1, np.int32)
    assignments[:, 0] = labels[:n_cells]
    assignments[is_doublet, 1] = labels[n_cells:]
    n = max(labels) + 1
    parent = np.full(2 * n, -1, np.int32)
    parent[0] = 2 * n - 1
    for leaf in range(1, n):
        edge = random.choice(np.flatnonzero(parent >= 0))
        joint = n + leaf - 1
        parent[joint] = parent[edge]
        parent[edge] = joint
        parent[leaf] = joint
    lengths = random.exponential(1 / length_rate, 2 * n)
    genotypes = np.zeros((2 * n, n_sites), np.int8)
    waiting = [2 * n - 1]
    while waiting:
        above = waiting.pop()
        for node in np.flatnonzero(parent == above):
            genotypes[node] = draw_rows(expm(rates * lengths[node])[genotypes[above]], random)
            waiting.append(node)
    return with_room(Clones(parent, lengths, genotypes, np.bincount(labels), assignments))


def draw_rows(chances, random):
    return (random.random((*chances.shape[:-1], 1)) > chances.cumsum(axis=-1)[..., :-1]).sum(axis=-1)


def call_errors(n_states, fp, fn, allelic_bias=0.5, homozygous_error=0.002):
    """True genotype by call."""
    if n_states == 2:
        return np.array([[1 - fp, fp], [fn, 1 - fn]])
    reference = [1 - fp - fp * fn / 2, fp, fp * fn / 2]
    heterozygous = [fn * allelic_bias, 1 - fn, fn * (1 - allelic_bias)]
    homozygous = [homozygous_error / 2, homozygous_error / 2, 1 - homozygous_error]
    return np.array([reference, heterozygous, homozygous])


def cell_genotypes(clones):
    first, second = clones.assignments.T
    return overlay(clones.genotype[first], clones.genotype[np.where(second < 0, first, second)])
