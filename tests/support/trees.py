"""Random trees, and slow definitions of what trees do."""

import numpy as np
from hypothesis import strategies as st

from scphylo import Tree

names = st.text(st.characters(exclude_categories=["Cs", "Cc"]) | st.sampled_from("'(),:;[] _"), min_size=1, max_size=6)


@st.composite
def trees(draw, max_nodes=12, min_cells=1, cell_names=names):
    """Trees with nodes in any order, polytomies, empty branches, and cells anywhere."""
    n = draw(st.integers(1, max_nodes))
    ids = draw(st.permutations(range(n)))
    parent = [-1] * n
    for i in range(1, n):
        parent[ids[i]] = ids[draw(st.integers(0, i - 1))]
    cells = draw(st.lists(cell_names, min_size=min_cells, max_size=12, unique=True))
    nodes = [draw(st.integers(0, n - 1)) for _ in cells]
    lengths = draw(st.none() | st.lists(st.floats(0, 1e3), min_size=n, max_size=n))
    return Tree(parent, cells, nodes, lengths=lengths)


def ancestors(parent, node):
    """`node` and all above it."""
    path = []
    while node >= 0:
        path.append(int(node))
        node = parent[node]
    return path


def clade(tree, node):
    return frozenset(c for c, at in zip(tree.cells, tree.cell_nodes, strict=True) if node in ancestors(tree.parent, at))


def clades(tree):
    """The sets of two or more cells that lie under a node."""
    return {cells for node in range(tree.n_nodes) if len(cells := clade(tree, node)) > 1}


def splits(tree):
    everyone = frozenset(tree.cells)
    return {frozenset([cells, everyone - cells]) for cells in clades(tree) if len(everyone - cells) > 1}


def distances(tree):
    """Path lengths between all cells, in the order of their names."""
    paths = [set(ancestors(tree.parent, node)) for node in tree.cell_nodes[np.argsort(tree.cells)]]
    return np.array([[sum(tree.lengths[v] for v in a ^ b) for a in paths] for b in paths])
