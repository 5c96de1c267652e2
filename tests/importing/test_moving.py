"""Importing and generating nodes that move."""

import pytest
from pytest import approx

from qwdr import InputError, load
from qwdr.analysis.capacity import capacity
from qwdr.importing.drafting import import_topology
from qwdr.importing.settings import Design, Reading
from tests.commands import qwdr_json
from tests.scenarios.samples import write

TABLE = "node,time,x,y\nbase,0,0,0\ndrone,0,10,0\ndrone,50,500,0\n"
NS2 = "".join(f"$node_({n}) set {axis}_ {50 * n}\n" for n in range(4) for axis in "XY")


def test_a_flight_with_a_radio_and_a_table_of_flows(tmp_path):
    flows, out = write(tmp_path, "source,rate\ndrone,5/s\n", "flows.csv"), tmp_path / "out.yaml"
    report = qwdr_json(
        *("import", write(tmp_path, TABLE, "log.csv"), "--out", out, "--power", "4mW"),
        *("--sensitivity", "-90dBm=1", "--sensitivity", "-70dBm=400/s", "--flows", flows),
        *("--destination", "base", "--deadline", "200ms", "--slot-duration", "20ms"),
    )
    scenario = load(out)
    assert scenario.radio.ranges == ((approx(62.9, abs=0.1), 8), (approx(628.7, abs=0.1), 1))
    assert (scenario.slots, scenario.routing, scenario.policy.name) == (
        2500,
        "dynamic",
        "delay-aware",
    )
    assert scenario.nodes[1].path == ((0, 10, 0), (50, 500, 0))
    assert (scenario.flows[0].deadline, scenario.flows[0].arrivals.rate) == (10, approx(0.1))
    assert "--frequency 2.4GHz" in report["warnings"][0]
    assert "--power" not in report["warnings"][0]


def test_scaled_flows_fit(tmp_path):
    scenario = import_topology(write(tmp_path, NS2, "a.scen"), design=Design(load=1)).scenario
    assert [node.id for node in scenario.nodes] == list("0123")
    assert 1 <= capacity(scenario).max_load_factor <= 6.1


def test_generated_waypoints_follow_the_seed(tmp_path):
    out = tmp_path / "out.yaml"
    qwdr_json(
        "generate", "waypoint", "--nodes", 8, "--speed", "2,36km/h", "--pause", 1, "--out", out
    )
    scenario = load(out)
    assert (scenario.movement.speed, scenario.movement.pause) == (approx((2, 10)), (1, 1))
    assert scenario.movement.area == approx((557, 557), abs=1)
    assert scenario.nodes[0].path != load(out, seed=2).nodes[0].path


@pytest.mark.parametrize(
    ("text", "reading", "design", "said"),
    [
        (TABLE, {"range": 5}, {}, "--range: .* holds paths"),
        (TABLE, {}, {"power": "14"}, "--power: give"),
        (TABLE, {}, {"sensitivity": ["-90dBm"]}, "give its rate"),
        (TABLE, {}, {"sensitivity": ["90=1"]}, "--sensitivity: give"),
        (TABLE, {}, {"power": "-60dBm"}, "no two nodes ever"),
        (TABLE.replace("base,0,0,0\n", ""), {}, {}, "has one node"),
        ("source,target\na,b\n", {}, {"power": "0dBm"}, "for nodes that move"),
    ],
)
def test_refusals(tmp_path, text, reading, design, said):
    with pytest.raises(InputError, match=said):
        import_topology(write(tmp_path, text, "a.csv"), Reading(**reading), Design(**design))
