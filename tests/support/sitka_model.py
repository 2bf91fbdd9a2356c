"""The sitka posterior of tiny cases, by enumeration."""

import itertools
from collections import Counter

import numpy as np
from scipy import special

from support.trees import ancestors


def marker_trees(n_markers):
    """Every rooted tree over the markers, with the root last."""
    for choice in itertools.product(range(n_markers + 1), repeat=n_markers):
        parent = (*choice, -1)
        nodes = list(range(n_markers))
        for _ in range(n_markers):
            nodes = [node if node == n_markers else parent[node] for node in nodes]
        if set(nodes) <= {n_markers}:
            yield parent


def states(n_cells, n_markers):
    return itertools.product(marker_trees(n_markers), itertools.product(range(n_markers + 1), repeat=n_cells))


def carried(parent, cell_nodes):
    return np.array([[m in ancestors(parent, node) for m in range(len(parent) - 1)] for node in cell_nodes])


def counts(observed, weights, state):
    """Wrong and right calls, among cells without and with each marker."""
    x = carried(*state)
    wrong = [(~x & (observed == 1)).sum(axis=0), (x & (observed == 0)).sum(axis=0)]
    right = [(~x & (observed == 0)).sum(axis=0), (x & (observed == 1)).sum(axis=0)]
    return np.array(wrong) * weights, np.array(right) * weights


def at_rates(observed, weights, rates):
    def likelihood(state):
        wrong, right = counts(observed, weights, state)
        return np.prod(rates**wrong * (1 - rates) ** right)

    return likelihood


def over_rates(observed, weights, bounds, shared):
    """The likelihood with the rates integrated over their uniform priors."""

    def likelihood(state):
        a, b = (1 + (c.sum(axis=1, keepdims=True) if shared else c) for c in counts(observed, weights, state))
        return np.prod(special.beta(a, b) * special.betainc(a, b, np.array(bounds)[:, None]))

    return likelihood


def total_variation(draws, likelihood, support):
    exact = {state: likelihood(state) for state in support}
    seen = Counter(draws)
    total = sum(exact.values())
    assert set(seen) <= set(exact)
    return sum(abs(seen[state] / len(draws) - weight / total) for state, weight in exact.items()) / 2
