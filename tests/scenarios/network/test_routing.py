import networkx
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.scenarios.samples import network, refusal

A_TO_D = [{"source": "a", "destination": "d"}]


def route(*arguments, **options):
    return "".join(network(*arguments, **options).flows[0].route)


def test_a_tie_goes_to_the_node_listed_first():
    for links in (["ab", "bd", "ac", "cd"], ["dc", "ca", "db", "ba"]):
        assert route(links, A_TO_D, nodes="abcd") == "abd"
        assert route(links, A_TO_D, nodes="acbd") == "acd"


def test_airtime_prefers_fast_links_and_counts_loss():
    direct, fast = ("ad", {"rate": 2}), {"rate": 10}
    assert route([direct, ("ab", fast), ("bd", fast)], A_TO_D) == "ad"
    assert route([direct, ("ab", fast), ("bd", fast)], A_TO_D, routing="airtime") == "abd"
    lossy = [direct, ("ab", fast), ("bd", fast | {"loss": 0.9})]
    assert route(lossy, A_TO_D, routing="airtime") == "ad"


def test_dead_and_opposed_links_are_avoided():
    assert route([("ad", {"rate": 0}), "ab", "bd"], A_TO_D) == "abd"
    assert route([("da", {"rate": 1, "directed": True}), "ab", "bd"], A_TO_D) == "abd"


def test_no_path_is_an_error():
    assert "no path of usable links leads from 'a' to 'd'" in refusal(network, ["ab", "cd"], A_TO_D)


def test_written_routes_must_stay_together_once_they_meet():
    flow = {"sources": [{"route": list("abd")}, {"route": list("bcd")}]}
    assert "part at 'b'" in refusal(network, ["ab", "bd", "bc", "cd"], [flow])


@settings(max_examples=40)
@given(st.integers(0, 10**6))
def test_routes_to_one_destination_are_shortest_and_form_a_tree(seed):
    graph = networkx.connected_watts_strogatz_graph(10, 4, 0.5, seed=seed)
    flow = {"destination": 0, "sources": [{"source": node} for node in range(1, 10)]}
    scenario = network([(ends, {"rate": 1}) for ends in graph.edges], [flow])
    routes = {route[0]: route for route, _ in scenario.flows[0].branches}
    for source, found in routes.items():
        assert len(found) - 1 == networkx.shortest_path_length(graph, int(source), 0)
        assert found[1:] == routes.get(found[1], ("0",))
