"""Trees from linkage matrices, against SciPy's own reading of them."""

import numpy as np
import pytest
from hypothesis import given, seed
from hypothesis import strategies as st
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from scphylo import InputError, Tree
from support.trees import distances

MONOTONIC_METHODS = ["single", "complete", "average", "weighted", "ward"]


@st.composite
def linkages(draw, methods):
    """Clusterings of points on a small grid, so that ties and identical cells are common."""
    coordinate = st.integers(0, 6)
    points = draw(st.lists(st.tuples(coordinate, coordinate, coordinate), min_size=2, max_size=15))
    method = draw(st.sampled_from(methods))
    return hierarchy.linkage(np.array(points, float), method, optimal_ordering=draw(st.booleans()))


def names_for(merges):
    return [f"cell{row:02}" for row in range(len(merges) + 1)]


def as_newick(cluster, names):
    if cluster.is_leaf():
        return names[cluster.id]
    branches = []
    for child in (cluster.left, cluster.right):
        length = max(cluster.dist - child.dist, 0)
        branches.append(f"{as_newick(child, names)}:{length}")
    return f"({','.join(branches)})"


@seed(0)
@given(linkages([*MONOTONIC_METHODS, "centroid", "median"]))
def test_a_linkage_gives_the_same_arrays_as_the_newick_of_scipys_tree(merges):
    names = names_for(merges)
    tree = Tree.from_linkage(merges, names)
    expected = Tree.from_newick(as_newick(hierarchy.to_tree(merges), names))
    for field in ("parent", "cells", "cell_nodes", "lengths", "supports", "names"):
        np.testing.assert_array_equal(getattr(tree, field), getattr(expected, field), strict=True)


@seed(0)
@given(linkages(MONOTONIC_METHODS))
def test_paths_are_twice_the_cophenetic_distances(merges):
    tree = Tree.from_linkage(merges, names_for(merges))
    np.testing.assert_allclose(distances(tree), 2 * squareform(hierarchy.cophenet(merges)), atol=1e-9)


def test_an_inversion_gives_a_branch_of_length_zero():
    merges = hierarchy.linkage([[0, 0], [2, 0], [1, 1.75]], "centroid")
    assert not hierarchy.is_monotonic(merges)
    tree = Tree.from_linkage(merges, ["a", "b", "c"])
    assert tree.to_newick(lengths=False) == "(c,(a,b));"
    np.testing.assert_allclose(tree.lengths, [np.nan, 1.75, 0, 2, 2])


def test_a_comb_of_100_000_cells():
    n_cells = 100_000
    rows = np.arange(n_cells - 1)
    grown_clusters = np.append(0, n_cells + rows[:-1])
    merges = np.column_stack([grown_clusters, rows + 1, rows + 1, rows + 2])
    tree = Tree.from_linkage(merges, map(str, range(n_cells)))
    assert tree.depths.max() == n_cells - 1
    assert tree.cells_under(tree.mrca(["0", "2"])) == ["0", "1", "2"]


@pytest.mark.parametrize(
    ("merges", "cause"),
    [
        ("(a,b,c);", "matrix of numbers"),
        ([1.0, 2.0, 3.0], "four columns"),
        (np.zeros((3, 3)), "four columns"),
        (np.zeros((0, 4)), "one or more rows"),
        ([[0, 3, 1, 2], [1, 2, 2, 3]], "Row 0 .* cluster 3, but only the clusters 0 to 2"),
        ([[0, 1, 1, 2], [-1, 3, 2, 3]], "Row 1 .* cluster -1"),
        ([[0, 1.5, 1, 2], [2, 3, 2, 3]], "cluster 1.5"),
        ([[0, np.nan, 1, 2], [2, 3, 2, 3]], "cluster nan"),
        ([[0, 1, 1, 2], [1, 3, 2, 3]], "cluster 1 more than once"),
        ([[0, 1, -1, 2], [2, 3, 2, 3]], "Row 0 .* height -1"),
        ([[0, 1, 1, 2], [2, 3, np.inf, 3]], "Row 1 .* height inf"),
    ],
)
def test_bad_linkages(merges, cause):
    with pytest.raises(InputError, match=cause):
        Tree.from_linkage(merges, ["a", "b", "c"])


@pytest.mark.parametrize(
    ("names", "cause"),
    [(["a", "b"], "joins 3 cells, but `cell_names` has 2"), (["a", "b", "a"], "more than once in the tree: 'a'")],
)
def test_bad_names(names, cause):
    with pytest.raises(InputError, match=cause):
        Tree.from_linkage([[0, 1, 1, 2], [2, 3, 2, 3]], names)
