import itertools
import math

import networkx
import pytest
from pytest import approx

from qwdr.analysis.capacity import capacity
from qwdr.importing import drafting
from qwdr.importing.generating import generate, generate_draft
from qwdr.importing.settings import Design, GraphShape
from qwdr_scenarios.loading import load
from tests.scenarios.samples import refusal


def graph(scenario):
    return networkx.Graph((link.start, link.end) for link in scenario.links)


@pytest.mark.parametrize(
    ("kind", "nodes", "expected"),
    [
        ("line", 5, networkx.path_graph(5)),
        ("ring", 7, networkx.cycle_graph(7)),
        ("grid", 12, networkx.grid_2d_graph(3, 4)),
        ("tree", 10, networkx.full_rary_tree(2, 10)),
    ],
)
def test_regular_shapes(kind, nodes, expected):
    assert networkx.is_isomorphic(graph(generate(kind, nodes)), expected)


@pytest.mark.parametrize("kind", GraphShape)
@pytest.mark.parametrize(("nodes", "options"), [(3, {"fading": True}), (23, {"two_hop": True})])
def test_every_shape_is_connected_and_at_the_asked_load(kind, nodes, options):
    scenario = generate(kind, nodes, 4, load=0.25, **options)
    assert len(graph(scenario)) == nodes and networkx.is_connected(graph(scenario))
    assert len(scenario.flows) == 4 and load(scenario) == scenario
    room = capacity(scenario).max_load_factor  # Moving nodes are loaded by a lower bound on it.
    assert room >= 4 if kind is GraphShape.WAYPOINT else room == approx(4, rel=0.01)


def test_a_random_network_links_exactly_the_nodes_in_range():
    scenario = generate("random", 60, degree=4)
    pairs = itertools.combinations(scenario.nodes, 2)
    close = {(a.id, b.id) for a, b in pairs if math.dist(a.position, b.position) <= 1}
    assert {(link.start, link.end) for link in scenario.links} == close


def test_density_and_route_length_do_not_grow_with_size():
    for nodes in (100, 600):
        scenario = generate("random", nodes, nodes // 5, max_hops=3)
        assert 6 < 2 * len(scenario.links) / nodes < 8.5
        assert max(len(flow.route) - 1 for flow in scenario.flows) == 3


def test_the_seed_decides_everything():
    assert generate("random", 20, seed=5) == generate("random", 20, seed=5)
    assert generate("random", 20, seed=5).nodes != generate("random", 20, seed=6).nodes


@pytest.mark.parametrize("two_hop", [False, True])
def test_a_large_fading_network_is_scaled_by_a_lower_bound(monkeypatch, two_hop):
    monkeypatch.setattr(drafting, "_MOST_FADING_LINKS", 0)
    scenario = generate("grid", 9, 3, fading=True, two_hop=two_hop)
    assert 2 <= capacity(scenario).max_load_factor < 4


@pytest.mark.parametrize(
    ("arguments", "options", "words"),
    [
        (("gird", 9), {}, "Did you mean 'grid'?"),
        (("ring", 2), {}, "--nodes 2"),
        (("line", 10**9), {}, "--nodes"),
        (("line", 5, 0), {}, "--flows 0"),
        (("line", 5), {"load": math.nan}, "--load nan"),
        (("random", 5), {"degree": 1}, "--degree 1"),
    ],
)
def test_bad_choices_are_refused(arguments, options, words):
    assert words in refusal(generate, *arguments, **options)


def test_a_full_load_is_no_overload_and_a_denser_network_is_mentioned():
    design = Design(flows=7, max_hops=4, rate=1, load=1, seed=11)
    draft = generate_draft(GraphShape.RANDOM, 14, design, degree=4)
    assert 1 <= capacity(draft.scenario).max_load_factor < 1.001
    assert f"has {2 * len(draft.scenario.links) / 14:.1f} neighbours" in draft.notes[0].text
    assert "neighbours" not in str(generate_draft(GraphShape.RANDOM, 14, design, degree=8).notes)
