"""What `check` says of networks whose links come and go."""

import random

import networkx as nx
import pytest

import qwdr
from qwdr.analysis import reach
from qwdr.views.terminal.analyses import print_check
from qwdr_scenarios.network.channels import ChannelProcess
from qwdr_scenarios.network.graph import Network
from tests.networks import RADIO, flight, random_scenario, waypoints

RELAY = {"id": "relay", "x": 250, "y": 0}


def spans(found, cause="no path"):
    return [(s.start, s.end) for gaps in found.gaps if gaps.cause == cause for s in gaps.spans]


def warned(found, kind):
    return [each.message for each in found.warnings if each.kind == kind]


def test_a_flight_has_its_range_its_gap_and_a_deadline_out_of_reach(capsys):
    found = qwdr.check(flight())
    assert found.ranges[0].metres == pytest.approx(314.3, abs=0.05)
    assert [(gaps.cause, gaps.spans[0].seconds) for gaps in found.gaps] == [
        ("no path", (31.44, 68.57))
    ]
    assert "at most 63.1% of this run's" in warned(found, "deadline")[0]
    assert 0.62 < qwdr.run(flight(), engine="memory").flow("f").on_time <= 0.631
    # The mean over the flight would be 6.3.
    assert found.capacity.max_load_factor == 10
    print_check(found, (), None)
    assert "f from drone: 31.44 to 68.57 s" in capsys.readouterr().out


def test_a_range_is_given_in_the_flows_unit(capsys):
    data = flight(packet_size=125)
    data["flows"][0]["arrivals"]["rate"] = "10kbit/s"
    print_check(qwdr.check(data), (), None)
    assert "314 m at 100 kbit/s" in capsys.readouterr().out


def test_a_fixed_route_that_is_down_is_told_from_there_being_no_path():
    nodes = [*flight()["nodes"], RELAY]
    fixed = qwdr.check(flight(nodes=nodes), settings={"flows.f.route": ["drone", "base"]})
    assert (spans(fixed), spans(fixed, "route down")) == ([], [(3144, 6857)])
    assert "its route is down" in warned(fixed, "deadline")[0]
    assert "is fixed for the run" in fixed.notes[0]
    free = qwdr.check(flight(nodes=nodes))
    assert not free.gaps
    assert not free.warnings


@pytest.mark.parametrize(("deadline", "proved"), [("25s", False), ("5s", True)])
def test_a_ferry_can_meet_a_deadline_with_no_path_at_any_time(deadline, proved):
    path = [[10 * k, 1000 * (k % 2), 0] for k in range(11)]
    nodes = [{"id": "base", "x": 0, "y": 0}, {"id": "drone", "x": 1000, "y": 0}]
    data = flight(nodes=[*nodes, {"id": "ferry", "path": path}])
    data["flows"][0]["deadline"] = deadline
    found = qwdr.check(data)
    assert spans(found) == [(0, 10000)]
    assert bool(warned(found, "deadline")) == proved
    assert not warned(found, "lost flow")


@pytest.mark.parametrize("others", [[], [{"id": "near", "x": 1, "y": 0}]])
@pytest.mark.parametrize("source", ["far", "base"])
def test_a_flow_that_never_has_a_path_is_named(others, source):
    data = flight(slots=500)
    data["nodes"] += [{"id": "far", "x": 9000, "y": 0}, *others]
    data["flows"][0] |= {"source": source, "destination": ({"far", "base"} - {source}).pop()}
    assert len(warned(qwdr.check(data), "lost flow")) == 1
    assert qwdr.run(data, engine="memory").flow("f").verdict != "met"
    with pytest.raises(qwdr.InputError, match="f never has a path"):
        qwdr.schedule(data)


def test_an_overload_is_placed_in_time_though_the_mean_load_fits():
    rates = [{"sensitivity": "-84dBm", "rate": 10}, *RADIO["rates"]]
    found = qwdr.check(flight(radio=RADIO | {"rates": rates}, load=12))
    assert not found.moments.sampled
    assert [(each.span.seconds, round(each.load, 6)) for each in found.moments.overloads] == [
        ((15.76, 31.44), 1.2),
        ((68.57, 84.25), 1.2),
    ]
    assert warned(found, "overload")


def test_under_fading_time_is_sampled_and_an_overload_is_no_proof():
    found = qwdr.check(flight(radio=RADIO | {"fading": "rayleigh"}, load=5))
    assert found.moments.sampled
    assert warned(found, "near capacity")
    assert not warned(found, "overload")


def test_packets_in_step_with_a_trace_are_not_taken_to_meet_its_gaps():
    def check(values):
        arrivals = {"process": "trace", "values": values, "repeat": True}
        channel = {"model": "trace", "values": [1] * 10 + [0] * 90, "repeat": True}
        flow = {"name": "f", "route": ["a", "b"], "deadline": 5, "arrivals": arrivals}
        links = [{"from": "a", "to": "b", "channel": channel}]
        nodes = [{"id": "a"}, {"id": "b"}]
        return qwdr.check({"slots": 1000, "nodes": nodes, "links": links, "flows": [flow]})

    assert spans(check([1] + [0] * 99)) == [(k + 10, k + 100) for k in range(0, 1000, 100)]
    assert not warned(check([1] + [0] * 99), "deadline")
    assert warned(check([0] * 50 + [1] + [0] * 49), "deadline")


@pytest.mark.parametrize("seed", range(4))
def test_gaps_are_the_slots_in_which_the_engines_links_leave_no_path(seed, monkeypatch):
    monkeypatch.setattr(reach, "_BLOCK", 8)
    events = [{"slot": 50, "node": 2, "state": "down"}, {"slot": 200, "node": 2, "state": "up"}]
    radio = RADIO | {"power": "-4dBm"}
    data = waypoints(9, 300, slots=400, seed=seed, events=events, radio=radio)
    network = Network(qwdr.load(data))
    rates = {
        (link.transmitter, link.receiver): ChannelProcess(link, seed).rates(0, 400)
        for link in network.directed_links
    }
    expected = []
    for slot in range(400):
        graph = nx.DiGraph([ends for ends, each in rates.items() if each[slot]])
        graph.add_nodes_from("01")
        expected += [] if nx.has_path(graph, "1", "0") else [slot]
    edges = reach.Reach(network).no_path(1, 0)
    assert expected
    assert [slot for span in reach.pairs(edges) for slot in range(*span)] == expected


def test_too_many_changes_are_said_to_be_left_out(monkeypatch):
    monkeypatch.setattr(reach, "_WORK", 2)
    found = qwdr.check(flight())
    assert (found.gaps, found.gaps_left_out) == ((), ("f",))


def test_what_is_proved_out_of_reach_is_never_met():
    proved = 0
    for seed in (2, 4, 7, 8, 11, 13, 26):
        scenario = random_scenario(random.Random(seed), slots=100, moving=True, extended=True)
        found = qwdr.check(scenario).warnings
        lost = {each.flow for each in found if each.kind in ("deadline", "lost flow")}
        flows = qwdr.run(scenario, engine="memory").flows
        assert not [flow for flow in flows if flow.name in lost and flow.verdict == "met"]
        proved += len(lost)
    assert proved


@pytest.mark.parametrize("cause", ["no path", "route down"])
@pytest.mark.parametrize(
    ("rates", "gaps"),
    [
        ({3000: 0}, []),
        ({0: 0, 7000: 0.1}, []),
        ({4000: 0, 6000: 0.001}, [(3144, 4000), (6000, 6857)]),
    ],
)
def test_gaps_are_only_while_a_flow_sends(cause, rates, gaps):
    data = flight(events=[{"slot": at, "flow": "f", "rate": rate} for at, rate in rates.items()])
    if cause == "route down":
        data["nodes"].append(RELAY)
        data["flows"][0]["route"] = ["drone", "base"]
    found = qwdr.check(data)
    assert spans(found, cause) == gaps
    assert [each.share for each in found.gaps] == [0.1713] * bool(gaps)
    assert bool(warned(found, "deadline")) == bool(gaps)
