import itertools
import math

from hypothesis import given, settings
from hypothesis import strategies as st

from qwdr_scenarios.network.conflicts import colouring, pairs_within
from qwdr_scenarios.network.graph import Network
from tests.scenarios.samples import network


def conflicts(interference):
    """The pairs of links that share a set, on a line of five nodes 1 apart."""
    nodes = [{"id": node, "x": i, "y": 0} for i, node in enumerate("abcde")]
    line = Network(network(["ab", "bc", "cd", "de"], ["abcde"], nodes, interference=interference))
    names = [line.ids[e.transmitter] + line.ids[e.receiver] for e in line.elements]
    return {f"{names[a]} {names[b]}" for s in line.sets for a, b in itertools.combinations(s, 2)}


ADJACENT = {"ab bc", "bc cd", "cd de"}


def test_links_that_share_a_node_conflict():
    assert conflicts({}) == ADJACENT


def test_two_hop_adds_links_joined_by_a_link():
    assert conflicts({"model": "two-hop"}) == ADJACENT | {"ab cd", "bc de"}


def test_range_adds_links_whose_ends_are_close():
    assert conflicts({"model": "range", "range": 0.9}) == ADJACENT
    assert conflicts({"model": "range", "range": 1}) == conflicts({"model": "two-hop"})
    assert "ab de" in conflicts({"model": "range", "range": 2})


def test_a_listed_set_holds_both_directions_of_its_links():
    assert conflicts({"sets": [[["b", "a"], ["d", "e"]]]}) == ADJACENT | {"ab de"}


def test_flows_on_one_link_are_separate_elements_of_the_same_sets():
    shared = Network(network(["ab", "bc"], ["abc", "ab", "ba"]))
    assert [(e.transmitter, e.receiver, e.flow) for e in shared.elements] == [
        (0, 1, 0),
        (0, 1, 1),
        (1, 0, 2),
        (1, 2, 0),
    ]
    assert shared.sets == [(0, 1, 2), (0, 1, 2, 3), (3,)]


@settings(max_examples=50)
@given(st.lists(st.tuples(*[st.integers(-9, 9)] * 3), max_size=25), st.sampled_from([1, 2.5, 5]))
def test_the_grid_finds_the_pairs_that_a_full_search_finds(spots, reach):
    pairs = itertools.combinations(range(len(spots)), 2)
    close = [(a, b) for a, b in pairs if math.dist(spots[a], spots[b]) <= reach]
    assert sorted(pairs_within(spots, reach)) == close


def test_neighbours_get_different_colours():
    ring = [[(i - 1) % 5, (i + 1) % 5] for i in range(5)]
    assert colouring(ring) == [0, 1, 0, 1, 2]
