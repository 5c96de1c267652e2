"""Every change that the search can offer survives a shell, and does what it says."""

import json
import os
from functools import partial

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pytest import approx

import qwdr
from qwdr.studies.explanation import costly_changes, free_changes
from qwdr.studies.explanation.costly_changes import looser_targets
from qwdr.studies.explanation.explaining import examine
from qwdr.studies.explanation.rerouting import other_routes
from qwdr_scenarios.format.overrides import apply, parse_settings, path_to, written
from qwdr_scenarios.network.channels import mean_rate
from qwdr_scenarios.network.graph import Network, offered_rate
from tests.commands import call

A, B, C, D, E = IDS = ["a-b", "null", 'it\'s "$HOME"', "10.0.1", "é=[x], y"]
CALL, TV, LOG = "call.route", "call", "`log` #1"
MARKOV = {"model": "markov", "good_rate": 4, "bad_rate": 1, "mean_good": 5, "mean_bad": 5}
AWKWARD = {
    "slots": 3000,
    "slot_duration": "1ms",
    "packet_size": 125,
    "policy": "greedy",
    "nodes": [{"id": name, "x": i / 10, "y": 0} for i, name in enumerate(IDS)],
    "links": [
        {"from": A, "to": B, "rate": "3Mbit/s", "loss": 0.05},
        {"from": B, "to": C, "loss": 0.1, "retries": 0},
        {"from": D, "to": B, "channel": MARKOV},
        {"from": A, "to": E, "rate": 2},
        {"from": E, "to": C, "rate": 2},
    ],
    "flows": [
        {
            "name": CALL,
            "destination": C,
            "sources": [{"route": [A, B, C]}, {"source": D, "arrivals": {"rate": "50kbit/s"}}],
            "arrivals": {"process": "constant", "rate": "100kbit/s"},
            "target_delay": "2ms",
        },
        {"name": TV, "route": [A, B, C], "arrivals": {"rate": "0.3Mbit/s"}, "deadline": "3ms"},
        {
            "name": LOG,
            "route": [D, B],
            "arrivals": {"process": "trace", "values": [0, 0, 0, 0, 1], "repeat": True},
        },
    ],
    "events": [{"slot": 1000, "flow": TV, "rate": "0.4Mbit/s"}],
}


@pytest.fixture(scope="module")
def now(tmp_path_factory):
    file = tmp_path_factory.mktemp("awkward") / "my $file.json"
    file.write_text(json.dumps(AWKWARD))
    changes = {"buffer": 2, "load": 0.9, "policy.cycles": 3}
    return examine(file, (), None, policy=None, slots=2000, seed=5, settings=changes)


def pasted(now, ladders, step=-1):
    """What `qwdr run` loads from each ladder's command, after a shell has read it."""
    found = {}
    for ladder in ladders(now):
        command = now.given.command(ladder[step].settings, now.summary)
        script = f"qwdr() {{ printf '%s\\0' \"$@\"; }}; {command}"
        _, file, *words = call("sh", "-c", script, env=os.environ).split("\0")[:-1]
        assert set(words[::2]) == {"--set"}
        scenario = qwdr.load(file, seed=9, settings=parse_settings(words[1::2]))
        assert (scenario.slots, scenario.buffer, scenario.seed) == (2000, 2, 9)
        found[ladder[step].description] = scenario
    assert found
    return found


def test_routes(now):
    scenario = pasted(now, other_routes)[f"Route {TV} along {A} → {E} → {C}"]
    assert (scenario.flows[0], scenario.flows[1].route) == (now.scenario.flows[0], (A, E, C))
    trees = [[r for r, _ in s.flows[0].branches] for s in pasted(now, other_routes).values()]
    assert [(A, E, C), (D, B, C)] in trees


def test_policies_and_dynamic_routes(now):
    assert all(s.policy.cycles is None for s in pasted(now, free_changes.other_policies).values())
    for scenario in pasted(now, free_changes.dynamic_routing).values():
        assert all(map(scenario.is_dynamic, scenario.flows))
        assert [(f.origins, f.end) for f in scenario.flows] == [
            (f.origins, f.end) for f in now.scenario.flows
        ]


def test_retries_reach_a_link_that_has_its_own_limit(now):
    (scenario,) = pasted(now, free_changes.more_retries, 1).values()
    assert {link.retries for link in Network(scenario).directed_links} == {2}


def test_phases_and_buffers(now):
    (scenario,) = pasted(now, free_changes.random_phases).values()
    assert scenario.flows[0].arrivals.phase == "random"
    (scenario,) = pasted(now, costly_changes.larger_buffers, 0).values()
    assert {node.buffer for node in scenario.nodes} == {None, 4}


def test_steady_fading_and_markov_links_become_faster(now):
    def rates(scenario):
        return [mean_rate(link) for link in Network(scenario).directed_links]

    faster = set()
    for text, scenario in pasted(now, costly_changes.better_links, 0).items():
        pairs = list(zip(rates(now.scenario), rates(scenario), strict=True))
        assert all(new >= old for old, new in pairs)
        faster |= {i for i, (old, new) in enumerate(pairs) if new > old}
        assert (" loss" in text) == all(new == old for old, new in pairs)
    assert faster == {0, 1, 2}


@pytest.mark.parametrize(
    ("rate", "wanted"),
    [("3Mbit/s", "from 3 to 4.5Mbit/s"), ("600kbit/s", "from 600 to 900kbit/s")],
)
def test_a_link_is_improved_in_bits_although_flows_count_packets(rate, wanted):
    flow = {"name": "f", "route": ["a", "b"], "packet_size": 750, "arrivals": {"rate": "900/s"}}
    scenario = {"slots": 2000, "slot_duration": "2ms", "packet_size": 1500, "flows": [flow]}
    scenario |= {"nodes": [{"id": "a"}, {"id": "b"}], "links": [{"from": "a", "to": "b"}]}
    scenario["links"][0]["rate"] = rate
    now = examine(qwdr.load(scenario), (), None, policy=None, slots=None, seed=None, settings=None)
    change = next(costly_changes.better_links(now))[1]
    assert change.description == f"Improve a–b {wanted}"
    faster = now.given.load(change.settings).links[0].rate
    assert faster == approx(1.5 * now.scenario.links[0].rate)


def test_traffic_is_cut_in_every_source_trace_and_event(now):
    cut = pasted(now, costly_changes.less_traffic, 5)
    for f, name in enumerate((CALL, TV, LOG)):
        network = Network(cut[f"Cut the traffic of {name} by 50%"])
        ratios = [offered_rate(network, g) / offered_rate(now.network, g) for g in range(3)]
        assert ratios == approx([0.5 if g == f else 1 for g in range(3)])
    assert [s.load for s in pasted(now, costly_changes.less_load, 5).values()] == [0.45]


def test_targets_are_eased_in_the_scenarios_units(now):
    (later,), (fewer,) = (
        pasted(now, partial(looser_targets, keep_deadline=keep), 0).values()
        for keep in (False, True)
    )
    assert later.flows[0].target_delay == approx(1.02 * now.summary.flows[0].ci95[1], rel=0.01)
    assert (later.flows[1].deadline, fewer.flows[1].deadline) == (approx(3.06), 3)


NAMES = st.text("ab.-=\"' ,:[#\\\xa0\u200d😀", min_size=1, max_size=5).filter(str.strip)


@settings(max_examples=150)
@given(st.lists(NAMES, min_size=3, max_size=3, unique=True))
@example([":", '"', ".."])
@example([":", "=", '":"'])
@example(["-", '"-".route', '"-"-""""'])
@example([".", '"=.="', '"."'])
def test_any_name_can_be_written(names):
    data = {
        "flows": [{"name": name} for name in names],
        "links": [{"from": names[i - 1], "to": names[i]} for i in range(3)],
    }
    for section, key in (("flows", "route"), ("links", "rate")):
        for i in range(3):
            ((path, value),) = parse_settings(
                [written(path_to(data, section, i, key), names)]
            ).items()
            assert (value, apply(data, path, value)[1]) == (names, (section, i, key))
