"""The Tree, its conversions and its reshaping, against slow definitions."""

import pickle

import dendropy
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scphylo import InputError, Tree
from scphylo_core.tree.splits import transfer_supports
from support.trees import ancestors, clade, clades, distances, splits, trees


@given(trees())
def test_traversals_match_their_definitions(tree):
    values = np.arange(tree.n_nodes) ** 2.0
    marked = np.arange(tree.n_nodes) % 3 == 1
    paths = [ancestors(tree.parent, node) for node in range(tree.n_nodes)]
    for node, path in enumerate(paths):
        below = [other for other in range(tree.n_nodes) if node in paths[other]]
        assert set(tree.cells_under(node)) == clade(tree, node)
        assert list(np.flatnonzero(tree.is_under(np.arange(tree.n_nodes), node))) == below
        assert tree.subtree_sums(values)[node] == values[below].sum()
        assert tree.path_sums(values)[node] == values[path].sum()
        assert tree.nearest_marked(marked)[node] == next((v for v in path if marked[v]), -1)


@given(trees(), st.data())
def test_orders_depths_and_ancestors_match_their_definitions(tree, data):
    def postorder(node):
        nodes = []
        for child in tree.children(node):
            nodes += postorder(child)
        return [*nodes, node]

    assert list(tree.postorder) == postorder(tree.root)
    assert list(tree.leaves) == [node for node in range(tree.n_nodes) if node not in tree.parent]
    assert list(tree.depths) == [len(ancestors(tree.parent, node)) - 1 for node in range(tree.n_nodes)]
    cells = data.draw(st.sets(st.sampled_from(list(tree.cells)), min_size=1))
    common_ancestors = [node for node in range(tree.n_nodes) if cells <= clade(tree, node)]
    assert tree.mrca(cells) == max(common_ancestors, key=lambda node: tree.depths[node])


def test_mrca_takes_one_name_and_refuses_none_or_unknown_ones():
    tree = Tree([-1, 0], ["ab", "a", "b"], [1, 0, 0])
    assert tree.mrca("ab") == 1
    for cells, cause in (([], "at least one cell"), (["a", "z"], "not in the tree: 'z'")):
        with pytest.raises(InputError, match=cause):
            tree.mrca(cells)


@given(trees())
def test_newick_and_ete3_round_trips(tree):
    for back in (Tree.from_newick(tree.to_newick()), Tree.from_ete3(tree.to_ete3())):
        assert sorted(back.cells) == sorted(tree.cells)
        assert clades(back) == clades(tree)
    if tree.lengths is not None:
        np.testing.assert_allclose(distances(Tree.from_newick(tree.to_newick())), distances(tree), atol=1e-9)


@given(trees())
def test_dendropy_reads_the_same_tree(tree):
    taxa = dendropy.TaxonNamespace(is_case_sensitive=True)
    options = {"preserve_underscores": True, "case_sensitive_taxon_labels": True, "taxon_namespace": taxa}
    # DendroPy takes even a quoted bracket or comma for syntax if it is the whole name.
    tree = tree.replace(cells="x" + tree.cells)
    dendropy_tree = dendropy.Tree.get(data=tree.to_newick(), schema="newick", **options)
    dendropy_clades = {frozenset(leaf.taxon.label for leaf in node.leaf_iter()) for node in dendropy_tree}
    assert dendropy_clades == clades(tree) | {frozenset([cell]) for cell in tree.cells}


@given(trees(), st.data())
def test_reshaping_keeps_splits_and_distances(tree, data):
    turned = tree.reroot(data.draw(st.integers(0, tree.n_nodes - 1)))
    assert clades(tree.simplify()) == clades(tree.ladderize()) == clades(tree)
    assert splits(turned) == splits(tree)
    assert (tree.simplify().sizes > 0).all()
    if tree.lengths is not None:
        for other in (turned, tree.simplify(), tree.ladderize()):
            np.testing.assert_allclose(distances(other), distances(tree), atol=1e-9)


@given(st.text("(),:;'[]a1 ", max_size=14))
def test_any_text_gives_a_tree_or_an_input_error(text):
    try:
        tree = Tree.from_newick(text)
    except InputError as error:
        assert "Newick" in str(error) or "more than once" in str(error)  # noqa: PT017
    else:
        assert tree.n_nodes > 0


def test_events_follow_their_branches():
    events = pd.DataFrame({"node": [1, 2, 3], "name": ["x", "y:1|2", "empty"]})
    tree = Tree([-1, 0, 1, 0], "abc", [2, 2, 0], events=events)
    assert tree.simplify().events[["node", "name"]].to_numpy().tolist() == [[1, "x"], [1, "y:1|2"]]
    assert list(tree.reroot(2).events["node"]) == [0, 1, 3]
    assert list(Tree.from_newick(tree.to_newick(events=True)).events["name"]) == ["y:1|2", "x"]


def test_labels_comments_and_supports():
    tree = Tree.from_newick("[&R] ((007:1e-1, 'it''s [x]')0.9:2[note],\n(NA,a_b)'12',c d)top;")
    assert list(tree.cells) == ["007", "it's [x]", "NA", "a_b", "c d"]
    assert (tree.supports[1], tree.lengths[2], tree.names[0], tree.names[4]) == (0.9, 0.1, "top", "12")
    assert tree.to_newick(supports=True) == "((007:0.1,'it''s [x]')0.9:2,(NA,a_b),'c d');"


def test_nothing_recurses_on_a_deep_tree():
    n = 20_000
    tree = Tree.from_newick("(" * n + "c" + "".join(f",c{i})" for i in range(n)) + ";")
    reshaped = tree.ladderize().simplify()
    through_ete3 = Tree.from_ete3(reshaped.to_ete3())
    back = pickle.loads(pickle.dumps(through_ete3))
    assert Tree.from_newick(back.to_newick()).path_sums(np.ones(back.n_nodes)).max() == n + 1


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("((a,b),c", "never closed"),
        ("(a,'b);", "never closed"),
        ("(a,b));", "outside all brackets"),
        ("(a:x,b);", "branch length"),
        ("(a,b);\n(c,d);", "line 2.*one tree"),
        ("(a,a);", "more than once"),
        ("", "no tree"),
    ],
)
def test_bad_newick(text, cause):
    with pytest.raises(InputError, match=cause):
        Tree.from_newick(text)


@pytest.mark.parametrize(
    ("parent", "cause"), [([-1, -1], "one root"), ([-1, 2, 1], "cycle"), ([-1, 5], "whole numbers")]
)
def test_bad_parents(parent, cause):
    with pytest.raises(InputError, match=cause):
        Tree(parent)


@given(trees(), st.data())
def test_transfer_supports_match_their_definition(tree, data):
    other = data.draw(trees())
    nodes = np.array([data.draw(st.integers(-1, other.n_nodes - 1)) for _ in tree.cells])
    supports = transfer_supports((tree.parent, tree.cell_nodes), [(other.parent, nodes)])
    is_shared = nodes >= 0
    shared_cells = set(tree.cells[is_shared])
    other = Tree(other.parent, tree.cells[is_shared], nodes[is_shared])
    other_clades = [clade(other, node) for node in range(other.n_nodes)]

    for node in range(tree.n_nodes):
        inside = clade(tree, node) & shared_cells
        outside = shared_cells - inside
        most_moves = min(len(inside), len(outside)) - 1
        moves = [min(len(inside ^ cells), len(outside ^ cells)) for cells in other_clades]
        expected = 1 - min(most_moves, *moves) / most_moves if most_moves > 0 else np.nan
        is_trivial = min(tree.sizes[node], tree.n_cells - tree.sizes[node]) < 2
        np.testing.assert_allclose(supports[node], 1 if is_trivial else expected)


def test_a_leaf_keeps_its_tag_if_its_length_ends_like_its_name():
    tree = Tree(
        [-1, 0, 0], ["1", "2"], [1, 2], lengths=[0, 0.1, 0.1], events=pd.DataFrame({"node": [1, 2], "name": "x"})
    )
    assert tree.to_newick(node_ids=True).count("NHX") == 2
