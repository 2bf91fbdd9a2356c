"""Copy-number events by their plain definitions."""

import itertools
from functools import cache

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

import scphylo as sp


def applied(profile, where, change):
    """One event: it passes over what is at 0."""
    return np.where(where & (profile > 0), np.maximum(profile + change, 0), profile)


@cache
def all_distances(n_segments, top):
    """Every profile up to the state `top`, the weights that number them, and the fewest events between any two."""
    profiles = np.array(list(itertools.product(range(top + 1), repeat=n_segments)), np.int16)
    numbers = (top + 1) ** np.arange(n_segments)[::-1]
    places = np.arange(n_segments)
    steps = []
    for (first, stop), change in itertools.product(itertools.combinations(range(n_segments + 1), 2), (1, -1)):
        after = applied(profiles, (places >= first) & (places < stop), change)
        is_allowed = after.max(axis=1) <= top
        steps.append([np.flatnonzero(is_allowed), after[is_allowed] @ numbers])
    rows, columns = np.hstack(steps)
    graph = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(len(profiles),) * 2)
    return profiles, numbers, shortest_path(graph, unweighted=True)


def replayed(adata, tree, allele=""):
    """Nodes by bins: a diploid genome after the stored events, row after row."""
    events = sp.get.events(adata, "ancestors")
    var = adata.var
    events = events[(events["allele"] == allele) | (events["kind"] == "wgd")]
    profiles = np.empty((tree.n_nodes, adata.n_vars), int)
    for node in tree.preorder:
        profile = profiles[tree.parent[node]] if node != tree.root else np.full(adata.n_vars, 1 if allele else 2)
        for event in events[events["node"] == node].itertuples():
            where = ((var["chr"] == event.chr) & var["start"].between(event.start, event.end)).to_numpy()
            profile = 2 * profile if event.kind == "wgd" else applied(profile, where, event.change)
        profiles[node] = profile
    return profiles
