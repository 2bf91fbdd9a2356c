"""Random numbers, arithmetic on logarithms and small algorithms on trees, against plain definitions."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from sklearn.metrics import adjusted_rand_score

from scphylo_core.numerics import logspace, rng
from scphylo_core.numerics.partitions import adjusted_rand_index
from scphylo_core.phylo.cutting import CladePartition
from scphylo_core.phylo.parsimony import ancestral_states
from scphylo_core.tree.splits import chain_agreement, quartet_margins, split_supports
from support.trees import ancestors, clade, splits, trees


@pytest.fixture
def stream():
    return rng.new_stream(np.random.default_rng(0))


def test_uniform_is_xoshiro256pp(stream):
    def rotated(x, k):
        return (x << k | x >> (64 - k)) % 2**64

    s = [int(word) for word in stream]
    for _ in range(20):
        bits = (rotated((s[0] + s[3]) % 2**64, 23) + s[0]) % 2**64
        shifted = (s[1] << 17) % 2**64
        s[2] ^= s[0]
        s[3] ^= s[1]
        s[1] ^= s[2]
        s[0] ^= s[3]
        s[2] ^= shifted
        s[3] = rotated(s[3], 45)
        assert rng.uniform(stream) == ((bits >> 12) + 0.5) / 2**52


def test_categorical_and_shuffle(stream):
    weights = np.array([-np.inf, 1000, 1001, 900, 999.0])
    drawn = np.bincount([rng.categorical(stream, weights.copy(), 5) for _ in range(20_000)], minlength=5)
    np.testing.assert_allclose(drawn / 20_000, special.softmax(weights), atol=0.01)
    orders = []
    for _ in range(6000):
        items = np.arange(3, dtype=np.int32)
        rng.shuffle(stream, items)
        orders.append(tuple(items))
    assert all(900 < orders.count(order) < 1100 for order in itertools.permutations(range(3)))


@pytest.mark.parametrize(("hits", "misses", "bound"), [(0, 0, 0.5), (3, 20, 0.1), (30_000, 70_000, 0.1)])
def test_slice_sampler_even_far_in_the_tail(stream, hits, misses, bound):
    rate = bound / 2
    drawn = []
    for _ in range(12_000):
        rate = rng.slice_rate(stream, rate, float(hits), float(misses), bound)
        drawn.append(rate)
    grid = np.linspace(0, bound, 400_001)[1:]
    cdf = np.cumsum(special.softmax(hits * np.log(grid) + misses * np.log1p(-grid)))
    assert stats.kstest(drawn[2000:], lambda x: np.interp(x, grid, cdf)).statistic < 0.02


@given(st.floats(-800, 800), st.floats(-800, 800))
def test_log_space(a, b):
    assert logspace.softplus(a) == pytest.approx(np.logaddexp(0, a), abs=1e-10)
    assert logspace.log_add(a, b) == pytest.approx(np.logaddexp(a, b), abs=1e-10)
    assert logspace.logistic(a) == pytest.approx(special.expit(a))


@given(st.floats(2.0**-100, 2.0**100, width=32))
def test_quick_log(x):
    assert logspace.quick_log(np.float32(x)) == pytest.approx(np.log(x), abs=2.5e-6, rel=2e-7)


@given(trees(max_nodes=6), st.data())
def test_parsimony_equals_enumeration(tree, data):
    known = np.array(data.draw(st.lists(st.integers(-1, 3), min_size=tree.n_nodes, max_size=tree.n_nodes)))

    def cost(states):
        pairs = [(states[up], states[v]) for v, up in enumerate(tree.parent) if up >= 0]
        n_regains = sum(before == 0 and after > 0 for before, after in pairs)
        n_changes = sum(abs(before - after) for before, after in pairs)
        return n_regains, n_changes

    inferred = ancestral_states(tree.parent, tree.preorder, known[:, None]).ravel()
    assert (inferred[known >= 0] == known[known >= 0]).all()
    possible_states = [[state] if state >= 0 else range(4) for state in known]
    assert cost(inferred) == min(map(cost, itertools.product(*possible_states)))


@given(trees(min_cells=4))
def test_first_cut_is_the_best_clade(tree):
    values = np.random.default_rng(0).normal(size=(tree.n_cells, 3))

    def within(inside):
        return sum(((values[side] - values[side].mean(axis=0)) ** 2).sum() for side in (inside, ~inside))

    sides = [np.isin(tree.cells, np.array(list(clade(tree, v)), object)) for v in range(tree.n_nodes)]
    options = [within(inside) for inside in sides if 2 <= inside.sum() <= tree.n_cells - 2]
    partition = CladePartition(tree, values, smallest=2)
    assert (partition.cut() is not None) == bool(options)
    assert partition.within() == pytest.approx(min(options, default=partition.total))


def branches_between(pair, other_pair):
    """The number of branches above both cells of one pair and neither of the other. A cell is its set of ancestors."""
    only_above_pair = set.intersection(*pair) - set.union(*other_pair)
    only_above_other_pair = set.intersection(*other_pair) - set.union(*pair)
    return len(only_above_pair) + len(only_above_other_pair)


@given(trees(min_cells=4), st.randoms(use_true_random=False))
def test_supports_and_quartets_match_their_definitions(tree, random):
    other = tree.replace(cell_nodes=[node if random.random() < 0.8 else 0 for node in tree.cell_nodes])
    supports = split_supports((tree.parent, tree.cell_nodes), [(t.parent, t.cell_nodes) for t in (tree, other)])
    for node in np.flatnonzero((tree.sizes > 1) & (tree.sizes < tree.n_cells - 1)):
        split = frozenset([clade(tree, node), frozenset(tree.cells) - clade(tree, node)])
        assert supports[node] == (1 if split in splits(other) else 0.5)
    a, b, c, d = (set(ancestors(tree.parent, node)) for node in tree.cell_nodes[:4])
    expected = [branches_between((a, b), (c, d)), branches_between((a, c), (b, d)), branches_between((a, d), (b, c))]
    (margins,) = quartet_margins(tree.parent, tree.cell_nodes, np.array([[0, 1, 2, 3]]))
    assert list(margins) == expected


def test_agreement_counts_only_large_and_well_supported_clades():
    parent = np.array([-1, 0, 1, 2, 3])
    cells = np.arange(200)
    halves = 4 * (cells < 100)
    crossed = 4 * (cells % 2)
    strays = np.where(cells % 50 == 0, 4 - halves, halves)
    assert chain_agreement([[(parent, halves)], [(parent, strays)]], 200) > 0.9
    assert chain_agreement([[(parent, halves)], [(parent, crossed)]], 200) < 0.3
    assert chain_agreement([[(parent, halves // 4)], [(parent, crossed // 4)]], 200) == 1


@given(st.lists(st.tuples(st.integers(0, 3), st.sampled_from("abc")), min_size=1, max_size=30))
def test_the_adjusted_rand_index_is_scikit_learns(pairs):
    first, second = zip(*pairs, strict=True)
    assert adjusted_rand_index(first, second) == pytest.approx(adjusted_rand_score(first, second))
