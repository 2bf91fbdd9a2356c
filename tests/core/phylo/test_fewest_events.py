"""The fewest events, against a search over all profiles."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scphylo_core.phylo.fewest_events import (
    align_change_points,
    count_events,
    doubled_distance,
    event_distance,
    fill_ancestors,
    lineage_of,
    overrule_regains,
    shortest_script,
)
from support.events import all_distances, applied

BRANCH = lineage_of([-1, 0], [1, 1])


def random_lineage(n_leaves, random):
    """A lineage without doublings, grown by splitting random leaves in two or three, and its leaves."""
    parent = [-1, 0]
    leaves = [1]
    while len(leaves) < n_leaves:
        n_children = min(random.choice([2, 2, 3]), n_leaves - len(leaves) + 1)
        split_leaf = leaves.pop(random.integers(len(leaves)))
        parent += [split_leaf] * n_children
        leaves += range(len(parent) - n_children, len(parent))
    return lineage_of(parent, [1] * len(parent)), leaves


def test_distances_are_shortest_paths():
    profiles, numbers, distances = all_distances(5, 4)
    for before, after in profiles[np.random.default_rng(0).integers(len(profiles), size=(3000, 2))]:
        after = after * (before > 0)
        assert event_distance(before, after, 1) == distances[before @ numbers, after @ numbers]


def test_a_missing_state_is_whichever_needs_fewest_events():
    profiles, numbers, distances = all_distances(4, 6)
    random = np.random.default_rng(1)
    for before, after in random.integers(1, 4, (200, 2, 4)).astype(np.int16):
        after[random.integers(4)] = -1
        fits = ((profiles == after) | (after < 0)).all(axis=1)
        assert event_distance(before, after, 1) == distances[before @ numbers, fits].min()


def test_a_doubling_lies_where_it_saves_most():
    profiles, numbers, distances = all_distances(4, 6)
    halves = profiles[profiles.max(axis=1) <= 3]
    random = np.random.default_rng(2)
    for _ in range(200):
        before = random.integers(3, size=4).astype(np.int16)
        after = (random.integers(6, size=4) * (before > 0)).astype(np.int16)
        events_before_doubling = distances[before @ numbers, halves @ numbers]
        events_after_doubling = distances[2 * halves @ numbers, after @ numbers]
        assert doubled_distance(before, after) == (events_before_doubling + events_after_doubling).min()


@given(st.lists(st.tuples(st.integers(0, 9), st.integers(-1, 9), st.sampled_from([1, 1, 6])), min_size=1, max_size=12))
def test_a_script_is_as_short_as_the_distance_and_gives_the_profile(runs):
    before, after, widths = np.array(runs, np.int16).T
    before, after = np.repeat([before, np.where(before > 0, after, 0)], widths, axis=1)
    states = np.array([before, after])
    profile = before
    places = np.arange(len(before))
    script = shortest_script(BRANCH, states)
    n_events = 0
    for _, first, last, change in script:
        profile = applied(profile, (places >= first) & (places <= last), change)
        n_events += abs(change)
    assert n_events == event_distance(before, after, 1)
    assert list(profile) == list(states[1]) == list(np.where(after < 0, profile, after))


def test_a_dip_does_not_cut_a_long_gain_in_two():
    states = np.array([[2] * 11, [3] * 5 + [2] + [3] * 5], np.int16)
    assert shortest_script(BRANCH, states).tolist() == [[1, 5, 5, -1], [1, 0, 10, 1]]


@pytest.mark.parametrize("seed", range(4))
def test_small_trees_need_no_more_events_than_a_full_search_finds(seed):
    profiles, numbers, distances = all_distances(4, 4)
    random = np.random.default_rng(seed)
    for case in range(100):
        lineage, leaves = random_lineage(random.integers(2, 6), random)
        states = np.full((len(lineage.parent), 4), -1, np.int16)
        states[0] = 1 + case % 2
        states[leaves] = random.choice(4, (len(leaves), 4), p=[0.15, 0.3, 0.3, 0.25])
        costs = np.zeros((len(states), len(profiles)))
        for node in range(len(states) - 1, 0, -1):
            below = distances[:, states[node] @ numbers] if node in leaves else (distances + costs[node]).min(axis=1)
            costs[lineage.parent[node]] += below
        fill_ancestors(lineage, states)
        assert count_events(lineage, states) == costs[0, states[0] @ numbers]


@pytest.mark.parametrize(("trust", "expected"), [(2.5, 0), (20, 1)])
def test_one_cell_that_has_what_six_lack(trust, expected):
    states = np.array([[2], [-1], [1], *[[0]] * 6], np.int16)
    overrule_regains(lineage_of([-1, 0, *[1] * 7], [1] * 9), states, trust)
    assert states[2, 0] == expected


def test_strays_go_back_and_new_events_stay():
    rows = ["2222222222222", "2223333332222", "2223333332222", "2333333333222", "2222233322122", "2223333332222"]
    states = np.array([list(map(int, row)) for row in rows], np.int16)
    expected = states[[0, 1, 1, 1, 1, 1]]
    expected[4, 10] = 1
    states[1] = -1
    align_change_points(lineage_of([-1, 0, 1, 1, 1, 1], [1] * 6), states, 2)
    np.testing.assert_array_equal(states[2:], expected[2:])
